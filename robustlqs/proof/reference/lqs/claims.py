"""The claims that a proof makes about the lines, and where a lemma may be cited."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import sub
from typing import Any

from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.nearby import orthogonal_nearby
from robustlqs.proof.reference.rational import is_invertible
from robustlqs.proof.reference.reader import (
    ProofError,
    Record,
    integer,
    integers,
    listed,
    matrix,
    positions,
    require,
    vector,
)
from robustlqs.proof.reference.trees import Box

_MOST_CELLS = 64  # This limits the work of a citation, which compares every pair of cells.
# A node is one byte, which can name no more axes than this.
_MOST_AXES = 254
_MOST_SCORE = 2**31  # Sums of such scores are exact in the compiled checker's floats.


class DriftError(ProofError):
    """A lemma without a region has a direction that moves one of its lines."""


def set_of(rows: Iterable[int]) -> int:
    """Return a set of rows as an integer, with a bit for each."""
    return sum(1 << row for row in rows)


@dataclass(frozen=True)
class Cell:
    """Rows that share an intercept. The cell scores its `bonus` plus the rows that are covered."""

    group: int
    bonus: int
    rows: list[int]

    @cached_property
    def members(self) -> int:
        """The rows as a set."""
        return set_of(self.rows)


@dataclass(frozen=True)
class Claim:
    """No slopes in `region` that meet `constraints` let the groups' scores add up to q.

    They are written as ``origin + basis @ w / t`` plus a multiple of each of `directions`.
    A region that `fills_scope` holds all the slopes that the proof speaks of.
    """

    cells: list[Cell]
    floors: list[int]
    constraints: list[int]
    region: Box | None
    origin: list[float]
    searched: list[int]
    basis: list[list[float]]
    directions: dict[int, list[int]]
    centres: list[list[float]]
    boxes: int
    fills_scope: bool = False

    @cached_property
    def lines(self) -> list[int]:
        """The cells' rows and then the constraints."""
        return [row for cell in self.cells for row in cell.rows] + self.constraints

    @cached_property
    def assured(self) -> list[int]:
        """The least that each group scores."""
        scores = list(self.floors)
        for cell in self.cells:
            scores[cell.group] = max(scores[cell.group], cell.bonus)
        return scores


def read_claim(record: Record, lines: Lines, is_main: bool) -> Claim:
    """Read a claim, and check that its change of variables is invertible.

    What the main claim says comes from the data alone, whatever the file may hold.
    """
    groups, slopes = len(lines.pinned), len(lines.slopes)
    if is_main:
        cells = [Cell(group, 0, []) for group in range(groups)]
        for row, group in enumerate(lines.groups):
            cells[group].rows.append(row)
        floors, constraints = [0] * groups, list(range(lines.n, len(lines.values)))
        region, vectors = None, []
    else:
        cells = [_read_cell(entry, lines) for entry in listed(record.get("cells"), "cells")]
        crowding = max(Counter(cell.group for cell in cells).values(), default=0)
        require(crowding <= _MOST_CELLS, "a lemma has too many cells in one group")
        floors = integers(record.get("floors"), "floors", groups, 0, _MOST_SCORE)
        constraints = positions(
            record.get("constraints"), "constraints", len(lines.values), lines.n
        )
        region, vectors = record.get("region"), record.get("directions", [])
        region = None if region is None else matrix(region, "region", 2, slopes)

    searched = positions(record.get("searched"), "searched", slopes)
    d, unsearched = len(searched), sorted(set(range(slopes)) - set(searched))
    require(d < _MOST_AXES, "a claim has too many axes")
    basis = matrix(record.get("basis"), "basis", d, d)
    require(is_invertible(basis), "a change of variables may not be invertible")
    directions = {}
    for own, entry in zip(unsearched, listed(vectors, "directions", slopes - d), strict=True):
        directions[own] = integers(entry, "directions", slopes)
        moved = [slope for slope in unsearched if directions[own][slope]]
        require(moved == [own], "a lemma's directions may not reach all slopes")
    origin = vector(record.get("origin"), "origin", slopes)
    centres = matrix(record.get("centres"), "centres", len(cells), d + 1)
    boxes = integer(record.get("boxes"), "boxes")
    fills = region is not None and lines.scope is not None and _holds(region, lines.scope)
    return Claim(
        cells,
        floors,
        constraints,
        region,
        origin,
        searched,
        basis,
        directions,
        centres,
        boxes,
        fills,
    )


def _read_cell(entry: Any, lines: Lines) -> Cell:
    group, bonus, rows = listed(entry, "cells", 3)
    cell = Cell(
        integer(group, "cells", 0, len(lines.pinned)),
        integer(bonus, "cells", 0, _MOST_SCORE),
        positions(rows, "cells", lines.n),
    )
    groups = {lines.groups[row] for row in cell.rows}
    require(groups == {cell.group}, "a cell is empty, or holds another group's row")
    return cell


def without_drift(lemma: Claim, lines: Lines) -> Claim:
    """Return the lemma with directions next to its own that move none of its lines, if any do."""

    def slopes_of(line: int) -> list[Fraction]:
        divisor = Fraction(lines.divisors[line])
        return [Fraction(lines.values[line][column]) / divisor for column in lines.slopes]

    rows = [slopes_of(line) for line in lemma.constraints]
    for cell in lemma.cells:
        first = [0] * len(lines.slopes) if lines.pinned[cell.group] else slopes_of(cell.rows[0])
        rows += [list(map(sub, slopes_of(line), first)) for line in cell.rows]
    directions = {
        slope: orthogonal_nearby(direction, rows, lemma.searched)
        for slope, direction in lemma.directions.items()
    }
    return replace(lemma, directions=directions)


def check_applies(lemma: Claim, claim: Claim, boxes: list[Box]) -> None:
    """Require that what the lemma assumes holds throughout these boxes of the claim."""
    assumed = set(lemma.constraints) <= set(claim.constraints)
    require(assumed, "a lemma assumes a constraint that does not hold where it is cited")
    if lemma.region is None or lemma.fills_scope:
        return
    for slopes in [claim.region] if claim.region else (_slopes(claim, box) for box in boxes):
        require(_holds(lemma.region, slopes), "a lemma is cited outside its region")


def _holds(outer: Box, inner: Box) -> bool:
    ends = zip(outer[0], *inner, outer[1], strict=True)
    return all(least <= low and high <= most for least, low, high, most in ends)


def _slopes(claim: Claim, box: Box) -> list[list[Any]]:
    """Return bounds on ``origin + basis @ w / t`` throughout the box."""
    *ranges, times = ([Fraction(end) for end in axis] for axis in zip(*box, strict=True))
    require(times[0] > 0, "a lemma with a region is cited for unbounded slopes")
    corners = [[w / t for w in ends for t in times] for ends in ranges]
    extremes = [(min(axis), max(axis)) for axis in corners]
    lows, highs = list(map(Fraction, claim.origin)), list(map(Fraction, claim.origin))
    for slope, factors in zip(claim.searched, claim.basis, strict=True):
        for factor, ends in zip(factors, extremes, strict=True):
            terms = [Fraction(factor) * end for end in ends]
            lows[slope] += min(terms)
            highs[slope] += max(terms)
    return [lows, highs]
