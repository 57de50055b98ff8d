"""The statements that the search proves, and the data that they are about."""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caching import cached_property
from robustlqs.problem import Problem
from robustlqs.solvers.exact.limits import linear_limits
from robustlqs.solvers.exact.lqs.absorption import Absorption


class Reduced(NamedTuple):
    """The problem without its absorbed columns. The remaining columns are the `slopes`.

    Line i of `values` holds row i's entries in those columns, and then its response. After the n
    rows, each constraint ``a @ b <= c`` follows as a line [a, c]. The last of these stand in for
    the L1 bound, one for each vector of signs in `cuts`.

    `limits` has the constraints' lines with all p columns. `divisors` and `root_weights` have an
    entry for every line, which is one for a constraint.
    """

    problem: Problem
    absorption: Absorption
    slopes: list[int]
    values: Floats
    divisors: Floats
    root_weights: Floats
    limits: Floats
    cuts: Ints


@dataclass(frozen=True, eq=False)
class Cell:
    """Rows of one group that share an intercept.

    Its score is the number of these rows that the best intercept covers, plus its `bonus`.
    """

    group: int
    bonus: int
    rows: Ints

    @cached_property
    def members(self) -> int:
        """The rows as a set, with a bit for each."""
        return int.from_bytes(np.packbits(np.bincount(self.rows), bitorder="little").data, "little")


@dataclass(frozen=True, eq=False)
class Claim:
    """The statement that no slopes which meet `constraints` let the groups' scores add up to q.

    A group scores the best of its cells, and at least its entry in `floors`. The cells are sorted
    by group, and `constraints` lists lines of `Reduced.values`.
    """

    cells: list[Cell]
    floors: Ints
    constraints: Ints

    @cached_property
    def lines(self) -> Ints:
        """The cells' rows and then the constraints."""
        return np.concatenate([*(cell.rows for cell in self.cells), self.constraints])

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows in each cell, and then of constraints."""
        return np.array([*(len(cell.rows) for cell in self.cells), len(self.constraints)])

    @cached_property
    def cell_of(self) -> Ints:
        """The number of each line's cell. The constraints count as a last cell."""
        return np.arange(len(self.sizes)).repeat(self.sizes)


# The fits of many responses on one design share its absorption, and so its main claim.
_main_claims: WeakKeyDictionary[Absorption, Claim] = WeakKeyDictionary()


def reduce_problem(problem: Problem, params: Floats, absorption: Absorption) -> Reduced:
    """Take out the absorbed columns, and add lines for the constraints, as eased for `params`."""
    limits, cuts = linear_limits(problem.constraints, params)
    absorbed = set(absorption.columns)
    slopes = [column for column in range(problem.p) if column not in absorbed]
    values = np.empty((problem.n, len(slopes) + 1))
    values[:, :-1], values[:, -1] = problem.x.take(slopes, axis=1), problem.y
    divisors, roots = absorption.divisors, problem.root_weights
    if len(limits):
        values, ones = np.vstack([values, limits[:, [*slopes, -1]]]), np.ones(len(limits))
        divisors, roots = np.concatenate([divisors, ones]), np.concatenate([roots, ones])
    return Reduced(problem, absorption, slopes, values, divisors, roots, limits, cuts)


def main_claim(data: Reduced) -> Claim:
    """Return the claim that no coefficients cover q rows."""
    if (claim := _main_claims.get(data.absorption)) is None:
        cells = [Cell(group, 0, rows) for group, rows in enumerate(data.absorption.members)]
        constraints = np.arange(data.problem.n, len(data.values))
        claim = Claim(cells, np.zeros(len(cells), np.int64), constraints)
        _main_claims[data.absorption] = claim
    return claim
