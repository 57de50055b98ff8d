"""Finding the directions in which the slopes can move without changing a claim's residuals.

Floating-point arithmetic suggests which rows are independent. The directions are then computed in
exact arithmetic, and so is the *drift*: how fast any other row's residual still changes along them.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import compress

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.solvers.exact.elimination import Integers, as_integers, null_space
from robustlqs.solvers.exact.lqs.claims import Cell, Claim, Reduced
from robustlqs.solvers.exact.lqs.kernels.ties import DEPENDENCE

# For rows of length one, a singular value below this may be due to rounding alone.
_ROUNDING_LEVEL = 1e-12
# The most rows that are counted as covered in order to leave the others dependent. With more, the
# lemma is usually false, and slow to refute.
_MOST_INDEPENDENT_ROWS = 4
# A row of leverage one can always be covered. An error in this test costs no validity, because any
# row may be counted as covered.
_FREE_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Directions:
    """The slopes that a lemma searches, and a direction for each slope that it has `dropped`.

    A direction has whole entries, and moves only its own slope and the searched ones. `drift` has a
    row for each line and a column for each direction. It bounds the change in the line's residual,
    beyond what its cell's intercept takes up, when the direction's own slope changes by one.
    """

    searched: list[int]
    dropped: list[int]
    vectors: list[list[int]]
    drift: Floats


def without_free_rows(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Claim, Floats]:
    """Move to the bonuses the rows that can be covered whatever becomes of the others.

    That loses nothing, and leaves a claim of lower rank that closes more boxes. `slopes` has the
    slopes of the claim's lines in any basis, and comes back with the claim.
    """
    while len(slopes):
        centred, own = _centre(data, claim, slopes)
        vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
        leverage = own + np.square(vectors[:, values > DEPENDENCE]).sum(axis=1)
        kept = leverage < _FREE_LEVERAGE
        if kept.all():
            break
        claim, kept = _keep(claim, kept)
        slopes = slopes[kept]
    return claim, slopes


def dependent_core(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Claim, Floats] | None:
    """Return a stronger claim whose rows are dependent up to rounding, or None if none is near.

    Cells that overlap are merged, and the few rows that break the dependence are counted as
    covered, in the bonuses. Rows just past a spline's knot are of that kind: halving would take
    many levels to tell them from the rows before the knot.
    """
    if _line_that_breaks_dependence(data, claim, slopes) is None:
        return claim, slopes
    slopes_of = dict(zip(claim.lines.tolist(), slopes, strict=True))
    cells: list[Cell] = []
    for cell in claim.cells:
        if cells and cells[-1].group == cell.group and cells[-1].members & cell.members:
            last = cells.pop()
            cell = Cell(cell.group, max(cell.bonus, last.bonus), np.union1d(cell.rows, last.rows))
        cells.append(cell)
    claim = Claim(cells, claim.floors, claim.constraints)
    slopes = np.array([slopes_of[line] for line in claim.lines.tolist()])
    for _ in range(_MOST_INDEPENDENT_ROWS + 1):
        if len(slopes) <= slopes.shape[1]:
            return None
        if (line := _line_that_breaks_dependence(data, claim, slopes)) is None:
            return claim, slopes
        claim, kept = _keep(claim, np.arange(len(slopes)) != line)
        slopes = slopes[kept]
    return None


def _line_that_breaks_dependence(data: Reduced, claim: Claim, slopes: Floats) -> int | None:
    """Return the line that contributes most to the smallest singular value above rounding.

    Return None if the lines are clearly dependent already.
    """
    vectors, values, _ = np.linalg.svd(_centre(data, claim, slopes)[0], full_matrices=False)
    rank = np.count_nonzero(values > _ROUNDING_LEVEL)
    is_clear = rank < len(values) and (values[:rank] > DEPENDENCE).all()
    return None if is_clear else int(np.abs(vectors[:, rank - 1]).argmax())


def free_directions(data: Reduced, claim: Claim, slopes: Floats, ranges: Floats) -> Directions:
    """Find the directions by elimination on the original columns.

    Each pivot is the column that moves its line most, when the slopes vary over their `ranges`.
    """
    bases = _bases(data, claim)
    differences = slopes - np.where(bases[:, None] >= 0, slopes[bases], 0.0)
    sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0), np.abs(differences).max(axis=1))
    pivots = _independent_lines(differences / np.where(sizes > 0, sizes, 1.0)[:, None])
    lines = np.column_stack([data.values[claim.lines, :-1], data.divisors[claim.lines]])
    # A line without an intercept is compared with a line of zeros, whose divisor is one.
    pairs = np.stack([lines, np.vstack([lines, np.eye(lines.shape[1])[-1]])[bases]], axis=1)

    def choose(entries: Integers, columns: list[int]) -> int:
        effects = [abs(a) * Fraction(ranges.item(j)) for a, j in zip(entries, columns, strict=True)]
        return max(np.flatnonzero(entries).tolist(), key=effects.__getitem__)

    vectors, dropped, _ = null_space(_exact_differences(pairs[pivots])[0], choose)
    drift = _drift(pairs, vectors, dropped)
    searched = [j for j in range(len(ranges)) if j not in dropped]
    return Directions(searched, dropped, vectors.tolist(), drift)


def _drift(pairs: Floats, vectors: Integers, dropped: list[int]) -> Floats:
    """Return `Directions.drift`, rounded up, for the pairs of a line and its cell's first line.

    Exact arithmetic is slow, so it is spent only on the columns that some direction moves, and only
    once on lines that agree in those columns. With factors and ties, few distinct lines are left.
    """
    moved = np.flatnonzero((vectors != 0).any(axis=0))
    pairs = np.ascontiguousarray(pairs[:, :, [*moved, -1]])
    as_bytes = pairs.reshape(len(pairs), -1).view(f"V{pairs[0].nbytes}").ravel()
    _, firsts, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
    numerators, denominators = _exact_differences(pairs[firsts])
    drift = np.zeros((len(firsts), len(dropped)))
    for k, (vector, slope) in enumerate(zip(vectors, dropped, strict=True)):
        change = numerators @ vector[moved]
        moving = np.flatnonzero(change)
        rates = np.abs(change[moving] / (denominators[moving] * vector[slope])).astype(float)
        drift[moving, k] = np.nextafter(rates, np.inf)  # The quotient was rounded once.
    return drift[kinds]


def _bases(data: Reduced, claim: Claim) -> Ints:
    """Return for each line the position of its cell's first line, or -1 without an intercept."""
    sizes = claim.sizes
    free = [not data.absorption.pinned[cell.group] for cell in claim.cells]
    return np.repeat(np.where([*free, False], np.cumsum(sizes) - sizes, -1), sizes)


def _centre(data: Reduced, claim: Claim, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the lines less their cells' weighted means, and each line's share in its cell's mean.

    Each line is also divided by its size, so that a far leverage point does not decide the rank.
    """
    bases = _bases(data, claim)
    sizes = np.abs(slopes).max(axis=1)
    typical = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] or sizes.max() or 1.0
    weights = 1 / np.where(bases >= 0, np.maximum(sizes, typical), sizes + (sizes == 0))
    pull = np.where(bases >= 0, (weights * typical) ** 2, 0.0)
    own = pull / np.maximum(np.bincount(bases + 1, pull)[bases + 1], np.finfo(float).tiny)
    means = np.zeros((len(slopes) + 1, slopes.shape[1]))
    np.add.at(means, bases, own[:, None] * slopes)
    return (slopes - means[bases]) * weights[:, None], own


def _keep(claim: Claim, kept: Bools) -> tuple[Claim, Bools]:
    """Return the claim in which all but the `kept` rows count as covered, and the lines left in it.

    A cell that can then no longer rise above its group's floor is left out as well.
    """
    *flags, constraints = np.split(kept, np.cumsum(claim.sizes[:-1]))
    floors, cells = claim.floors.copy(), []
    for cell, flag in zip(claim.cells, flags, strict=True):
        bonus = cell.bonus + int(np.count_nonzero(~flag))
        floors[cell.group] = max(floors[cell.group], bonus)
        cells.append(Cell(cell.group, bonus, cell.rows[flag]))
    useful = [cell.bonus + len(cell.rows) > floors[cell.group] for cell in cells]
    smaller = Claim(list(compress(cells, useful)), floors, claim.constraints[constraints])
    return smaller, kept & np.repeat([*useful, True], claim.sizes)


def _independent_lines(lines: Floats) -> list[int]:
    """Return the positions of some lines that span them all, by Gram-Schmidt with pivoting."""
    chosen = []
    for _ in range(lines.shape[1]):
        lengths = np.linalg.norm(lines, axis=1)
        pivot = int(lengths.argmax())
        if not lengths[pivot] > DEPENDENCE:
            break
        chosen.append(pivot)
        direction = lines[pivot] / lengths[pivot]
        lines = lines - np.outer(lines @ direction, direction)
    return chosen


def _exact_differences(pairs: Floats) -> tuple[Integers, Integers]:
    """Return the differences within pairs of lines, each divided by its last entry, as fractions.

    The numerators have a row for each pair, whose entries share one denominator.
    """
    whole = as_integers(pairs.reshape(-1, pairs.shape[2]), axis=1)
    own, base = whole[::2], whole[1::2]
    return own[:, :-1] * base[:, -1:] - base[:, :-1] * own[:, -1:], own[:, -1] * base[:, -1]
