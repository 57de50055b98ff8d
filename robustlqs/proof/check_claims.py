"""The lines that a proof speaks of, and the claims that it makes about them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.proof.reader import Header, integer, integers, listed, matrix, require, vector

_PRIME = 2_147_483_629  # Below 2**31, so that products of residues fit in an int64.
_MOST_CELLS = 64  # A citation compares every pair of a group's cells.


@dataclass(frozen=True, eq=False)
class Lines:
    """The rows and then the constraints.

    `whole` has all their columns and then the response or limit. `values` leaves out the absorbed
    columns, and ends with the weight.
    """

    whole: Floats
    values: Floats
    groups: Ints
    pinned: Bools


class Cell(NamedTuple):
    """Rows that share an intercept, and a number that is added to those it covers."""

    group: int
    bonus: int
    rows: Ints


@dataclass(frozen=True, eq=False)
class Claim:
    """No slopes in `region` that meet `constraints` let the groups' scores add up to q.

    They are written as ``origin + basis @ w / t`` plus a multiple of each of `directions`.
    """

    cells: list[Cell]
    floors: Ints
    constraints: Ints
    region: Floats | None
    origin: Floats
    searched: Ints
    basis: Floats
    directions: dict[int, list[int]]
    centres: Floats

    @property
    def lines(self) -> Ints:
        """The cells' rows and then the constraints."""
        return np.concatenate([*(cell.rows for cell in self.cells), self.constraints])


def make_lines(header: Header, y: Floats, x: Floats) -> Lines:
    """Group the rows by the absorbed columns, and append the constraints."""
    limits = header.linear
    if len(header.cuts):
        outside = np.delete(header.cuts, header.l1_columns, axis=1)
        require(header.l1_bound is not None and not outside.any(), "a cut is not an L1 bound's")
        bound = np.full(len(header.cuts), header.l1_bound)
        limits = np.vstack([limits, np.column_stack([header.cuts, bound])])
    require(not limits[:, header.absorbed].any(), "a constraint mentions an absorbed column")

    patterns, weights = x[:, header.absorbed], np.ones(len(y) + len(limits))
    if len(header.absorbed) == 1:
        weights[: len(y)] = np.where(patterns[:, 0] != 0, patterns[:, 0], 1.0)
        patterns = patterns != 0
    numbers: dict[tuple[float, ...], int] = {}
    groups = [numbers.setdefault(tuple(row), len(numbers)) for row in patterns.tolist()]
    require(len(numbers) <= len(header.absorbed) + 1, "its absorbed columns make too many groups")
    whole = np.vstack([np.column_stack([x, y]), limits])
    values = np.column_stack([np.delete(whole, header.absorbed, axis=1), weights])
    pinned = np.array([not any(pattern) for pattern in numbers])
    return Lines(whole, values, np.array(groups), pinned)


def read_claim(record: dict[str, Any], lines: Lines, is_main: bool) -> Claim:
    """Read a claim, and check that its change of variables is invertible.

    What the main claim says comes from the data alone, whatever the file may hold.
    """
    n, groups, slopes = len(lines.groups), len(lines.pinned), lines.values.shape[1] - 2
    if is_main:
        cells = [Cell(group, 0, np.flatnonzero(lines.groups == group)) for group in range(groups)]
        floors, constraints = np.zeros(groups, np.int64), np.arange(n, len(lines.values))
        region, vectors = None, []
    else:
        cells = [_read_cell(entry, lines) for entry in listed(record.get("cells"), "cells")]
        floors = integers(record.get("floors"), "floors", length=groups)
        crowding = np.bincount([cell.group for cell in cells] or [0]).max()
        require(crowding <= _MOST_CELLS, "a lemma has too many cells in one group")
        assumed = record.get("constraints")
        constraints = integers(assumed, "constraints", n, len(lines.values), distinct=True)
        region = record.get("region")
        region = None if region is None else matrix(region, "region", 2, slopes)
        vectors = record.get("directions", [])

    searched = integers(record.get("searched"), "searched", 0, slopes, distinct=True)
    d, dropped = len(searched), np.delete(np.arange(slopes), searched).tolist()
    basis = matrix(record.get("basis"), "basis", d, d)
    directions = dict(zip(dropped, listed(vectors, "directions", len(dropped)), strict=True))
    invertible = _is_invertible(basis)
    for own, direction in directions.items():
        entries = listed(direction, "directions", slopes)
        require(all(type(entry) is int for entry in entries), "directions is malformed")
        invertible &= all((entries[j] != 0) == (j == own) for j in dropped)
    require(invertible, "a change of variables may not be invertible")
    origin = vector(record.get("origin"), "origin", slopes)
    centres = matrix(record.get("centres"), "centres", len(cells), d + 1)
    return Claim(cells, floors, constraints, region, origin, searched, basis, directions, centres)


def _is_invertible(basis: Floats) -> bool:
    """Eliminate modulo a prime. A determinant that is not zero there is not zero."""
    ratios = [value.as_integer_ratio() for value in basis.ravel().tolist()]
    residues = [numerator * pow(power, -1, _PRIME) % _PRIME for numerator, power in ratios]
    rest = np.array(residues, np.int64).reshape(basis.shape)
    while len(rest) and rest[:, 0].any():
        pivot = rest[:, 0].argmax()
        rest = np.delete(rest * rest[pivot, 0] - np.outer(rest[:, 0], rest[pivot]), pivot, axis=0)
        rest = rest[:, 1:] % _PRIME
    return len(rest) == 0


def _read_cell(entry: Any, lines: Lines) -> Cell:
    group, bonus, rows = listed(entry, "cells", 3)
    cell = Cell(
        integer(group, "cells", 0, len(lines.pinned)),
        integer(bonus, "cells", 0, 2**31),
        integers(rows, "cells", 0, len(lines.groups), distinct=True),
    )
    require(len(cell.rows), "a cell has no rows")
    require((lines.groups[cell.rows] == cell.group).all(), "a cell holds another group's row")
    return cell
