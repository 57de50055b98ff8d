"""Checking that each leaf of a claim's trees is closed or cites a lemma that applies."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import reduce
from operator import and_, or_

from robustlqs.proof.reference.lqs.claims import Claim, DriftError, check_applies, set_of
from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.rational import dot, whole
from robustlqs.proof.reference.reader import Piece, require
from robustlqs.proof.reference.trees import Box, leaves

Interval = tuple[int, int]


def check_boxes(
    claim: Claim,
    lines: Lines,
    pieces: Iterable[Piece],
    lemmas: list[Claim],
    conflicts: list[list[int]],
) -> None:
    """Require that the leaves cover all slopes, and that no slopes in any of them score q."""
    table = whole(_tabulate(claim, lines))[0]
    sizes = [[abs(factor) for factor in form] for form in table]
    masks = [set_of(rows) for rows in conflicts]
    for box, cited in leaves(len(claim.searched), pieces):
        intervals = iter(_intervals(table, sizes, box))
        possible = [
            _possible(cell.rows, intervals, lines.pinned[cell.group]) for cell in claim.cells
        ]
        breaks_a_constraint = any(high < 0 for _, high in intervals)
        if breaks_a_constraint or _falls_short(claim, possible, lines.q, masks):
            continue
        require(cited is not None, "a box that it calls closed may hold a fit that covers q rows")
        lemma = lemmas[cited or 0]
        check_applies(lemma, claim, [box])
        excess = _excess(claim, possible, lemma)
        require(excess <= 0, "a lemma is cited for a box whose scores may exceed its own")


def _tabulate(claim: Claim, lines: Lines) -> list[list[Fraction]]:
    """Return two linear forms in (w, t) for each line: (-z, r - h), and then (-z, r + h)."""
    origin = [Fraction(value) for value in claim.origin]
    axes = [[Fraction(value) for value in axis] for axis in zip(*claim.basis, strict=True)]
    parts = [
        (cell.rows, None if lines.pinned[cell.group] else centre)
        for cell, centre in zip(claim.cells, claim.centres, strict=True)
    ]
    table = []
    for members, centre in [*parts, (claim.constraints, None)]:
        *c, c0 = map(Fraction, centre or [0.0] * (len(axes) + 1))
        for line in members:
            *u, y = _divided(lines, line)
            moved = [u[slope] for slope in claim.searched]
            form = [shift - dot(moved, axis) for axis, shift in zip(axes, c, strict=True)]
            r = y - dot(u, origin) - c0
            h = Fraction(lines.level if line < lines.n else 0) / Fraction(lines.roots[line])
            h /= abs(Fraction(lines.divisors[line]))
            if centre and claim.directions:  # The intercept takes up the first row's drift.
                u = [a - b for a, b in zip(u, _divided(lines, members[0]), strict=False)]
            h += _drift(claim, u)
            table += [[*form, r - h], [*form, r + h]]
    return table


def _divided(lines: Lines, line: int) -> list[Fraction]:
    """Return a line's slope columns and its response, divided by its divisor."""
    divisor = Fraction(lines.divisors[line])
    return [Fraction(lines.values[line][column]) / divisor for column in [*lines.slopes, -1]]


def _drift(claim: Claim, u: list[Fraction]) -> Fraction:
    """Return the most that the directions can move a residual within the claim's region."""
    total = Fraction(0)
    for slope, direction in claim.directions.items():
        rate = abs(dot(u, direction) / direction[slope])
        reason = "a lemma leaves out a direction on which its rows depend"
        require(claim.region or not rate, reason, DriftError)
        origin = Fraction(claim.origin[slope])
        reaches = (abs(Fraction(ends[slope]) - origin) for ends in claim.region or ())
        total += rate * max(reaches, default=0)
    return total


def _intervals(table: list[list[int]], sizes: list[list[int]], box: Box) -> list[Interval]:
    """Return the least value of each line's first form over the box, and its second's greatest.

    All of them are multiplied by one positive number.
    """
    ends = list(zip(*whole(box)[0], strict=True))
    middle, radius = [low + high for low, high in ends], [high - low for low, high in ends]
    values = [(dot(f, middle), dot(size, radius)) for f, size in zip(table, sizes, strict=True)]
    return [(a - b, c + d) for (a, b), (c, d) in zip(values[::2], values[1::2], strict=True)]


def _possible(rows: list[int], intervals: Iterator[Interval], pinned: bool) -> list[int]:
    """Return sets of rows that are possible together, using up these rows' intervals.

    The rows that are possible at any one intercept lie within one of the sets.
    """
    own = list(zip(rows, intervals, strict=False))
    if pinned:
        return [set_of(row for row, (low, high) in own if low <= 0 <= high)]
    ends = sorted((end, closes, row) for row, pair in own for closes, end in enumerate(pair))
    sets, current = [], 0
    for _, closes, row in ends:
        current ^= 1 << row
        if not closes:
            sets.append(current)
    return sets


def _falls_short(claim: Claim, possible: list[list[int]], q: int, conflicts: list[int]) -> bool:
    """Tell whether the scores stay below q, or reach it only with all the rows of a conflict."""
    scores, needed = list(claim.floors), []
    for cell, sets in zip(claim.cells, possible, strict=True):
        most = max(rows.bit_count() for rows in sets)
        scores[cell.group] = max(scores[cell.group], cell.bonus + most)
        needed.append(reduce(and_, (rows for rows in sets if rows.bit_count() == most)))
    is_conflict = any(not conflict & ~reduce(or_, needed) for conflict in conflicts)
    return sum(scores) < q or (sum(scores) == q and is_conflict)


def _excess(claim: Claim, possible: list[list[int]], lemma: Claim) -> int:
    """Bound the claim's total score less the lemma's, at the same slopes."""
    excess = [floor - least for floor, least in zip(claim.floors, lemma.assured, strict=True)]
    for cell, sets in zip(claim.cells, possible, strict=True):
        rivals = [(c.members, c.bonus) for c in lemma.cells if c.group == cell.group]
        rivals.append((0, lemma.assured[cell.group]))
        for rows in sets:
            lead = min((rows & ~shared).bit_count() - bonus for shared, bonus in rivals)
            excess[cell.group] = max(excess[cell.group], cell.bonus + lead)
    return sum(excess)
