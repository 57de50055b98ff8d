"""Choosing the columns that need no branching.

Given the other coefficients, the rows that agree on the *absorbed* columns form a group with an
intercept of its own, which stabbing finds. Absorbing a factor saves an axis for each level.
A single absorbed column may hold any values: each row is divided by its own, its *divisor*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.problem import Problem, once_per_design
from robustlqs.solvers.exact.limits import linear_limits
from robustlqs.solvers.exact.lqs.factors import maximal_factors, members

# Dividing by values within this factor of one cannot take ordinary data out of the range of floats.
_WIDEST_DIVISORS = 1e20


@dataclass(frozen=True, eq=False)
class Absorption:
    """The absorbed columns, and each row's group and divisor.

    Groups are numbered as they first appear. A group whose rows are zero in all those columns has
    no intercept to choose, and is flagged as `pinned`.
    """

    columns: list[int]
    groups: Ints
    divisors: Floats
    pinned: Bools

    @cached_property
    def members(self) -> list[Ints]:
        """The rows of each group."""
        return members(self.groups) if len(self.pinned) > 1 else [np.arange(len(self.groups))]


def absorb(problem: Problem, params: Floats) -> Absorption:
    """Absorb a factor, else the intercept, else the column that is most nearly constant.

    The last is judged on the rows that `params` cover. A column that a constraint mentions stays.
    """
    if (absorption := absorb_levels(problem)) is not None:
        return absorption
    x, groups, divisors = problem.x, np.zeros(problem.n, np.int64), np.ones(problem.n)
    columns = _most_even_column(x, _unconstrained(problem), problem.covered_rows(params))
    if columns:
        present = x[:, columns[0]] != 0
        groups[~present] = 1
        divisors[present] = x[present, columns[0]]
    return by_groups(x, columns, groups, divisors)


@once_per_design
def absorb_levels(problem: Problem) -> Absorption | None:
    """Absorb the factor with most levels or else the intercept, or return None if there is none."""
    x, n, intercept = problem.x, problem.n, problem.intercept
    allowed = _unconstrained(problem).nonzero()[0].tolist()
    free = x if len(allowed) == problem.p else np.ascontiguousarray(x[:, allowed])
    place = allowed.index(intercept) if intercept in allowed else None
    for columns, levels in maximal_factors(free, place):
        # A factor that lacks a column will do if it has a level at which all its columns are zero.
        is_complete = len(columns) > levels.max() or not free[:, columns].any(axis=1).all()
        if is_complete and len(columns) > 1:
            return by_groups(x, [allowed[k] for k in columns], levels, np.ones(n))
    if place is None:
        return None
    return Absorption(
        [allowed[place]], np.zeros(n, np.int64), x[:, intercept].copy(), np.zeros(1, bool)
    )


def _unconstrained(problem: Problem) -> Bools:
    """Flag the columns that no constraint mentions."""
    if problem.constraints is None:
        return np.ones(problem.p, bool)
    limits = linear_limits(problem.constraints, np.zeros(problem.p))[0]
    return np.asarray(~limits[:, :-1].any(axis=0))


def by_groups(x: Floats, columns: list[int], groups: Ints, divisors: Floats) -> Absorption:
    """Absorb the columns that make these groups, which are numbered from zero."""
    firsts = np.unique(groups, return_index=True)[1]
    pinned = np.asarray(~x[np.sort(firsts)][:, columns].any(axis=1))
    return Absorption(columns, np.argsort(np.argsort(firsts))[groups], divisors, pinned)


def _most_even_column(x: Floats, allowed: Bools, covered: Ints) -> list[int]:
    """Return the allowed column whose sizes vary least on the covered rows, if any is usable."""
    sizes = np.abs(x)
    largest = sizes.max(axis=0)
    smallest = sizes.min(axis=0, where=sizes > 0, initial=np.inf)
    usable = allowed & (largest < _WIDEST_DIVISORS) & (smallest > 1 / _WIDEST_DIVISORS)
    sizes = sizes[covered] / largest
    evenness = sizes.sum(axis=0) / (np.sqrt(np.square(sizes).sum(axis=0)) + np.finfo(float).tiny)
    return [int(np.argmax(np.where(usable, evenness, -1)))] if usable.any() else []
