"""Choosing the columns that need no branching.

Given the other coefficients, the rows that agree on the *absorbed* columns form a group with an
intercept of its own, which stabbing finds. Absorbing a factor saves an axis for each level.
A single absorbed column may hold any values: each row is divided by its own, its *divisor*.
"""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.limits import linear_limits

_PEEK = 64  # Rows enough to show most continuous columns for what they are, without a sort of all.
_WIDEST_DIVISORS = 1e20  # Dividing by these cannot take ordinary data out of the range of floats.


@dataclass(frozen=True, eq=False)
class Absorption:
    """The absorbed columns, and each row's group and divisor.

    Groups are numbered as they first appear. One that is zero on those columns is `pinned`.
    """

    columns: list[int]
    groups: Ints
    divisors: Floats
    pinned: Bools


def absorb(problem: Problem, params: Floats) -> Absorption:
    """Absorb a factor, else the intercept, else the column that is most nearly constant.

    The last is judged on the rows that `params` cover. A column that a constraint mentions stays.
    """
    x, intercept = problem.x, problem.intercept
    allowed = np.asarray(~linear_limits(problem.constraints, params)[0][:, :-1].any(axis=0))
    constant = [] if intercept is None or not allowed[intercept] else [intercept]
    columns, groups = _largest_factor(x, allowed, constant)
    divisors = np.ones(problem.n)
    if len(columns) < 2:
        columns = constant or _most_even_column(x, allowed, problem.covered_rows(params))
        groups = np.zeros(problem.n, np.int64)
        if columns:
            present = x[:, columns[0]] != 0
            groups[present != present[0]] = 1
            divisors[present] = x[present, columns[0]]
    if not groups.any():
        return Absorption(columns, groups, divisors, np.asarray(~x[:1, columns].any(axis=1)))
    return by_groups(x, columns, groups, divisors)


def by_groups(x: Floats, columns: list[int], groups: Ints, divisors: Floats) -> Absorption:
    """Absorb the columns that make these groups, which are numbered from zero."""
    firsts = np.unique(groups, return_index=True)[1]
    pinned = np.asarray(~x[np.sort(firsts)][:, columns].any(axis=1))
    return Absorption(columns, np.argsort(np.argsort(firsts))[groups], divisors, pinned)


def _largest_factor(x: Floats, allowed: Bools, constant: list[int]) -> tuple[list[int], Ints]:
    """Return the longest run of columns that has no more non-zero patterns than columns."""
    n, p = x.shape
    peeked = np.count_nonzero(np.diff(np.sort(x[: _PEEK + p], axis=0), axis=0), axis=0) + 1
    levels = {
        column: np.unique(x[:, column], return_inverse=True)[1]
        for column in np.flatnonzero(allowed & (peeked <= p + 1)).tolist()
        if column not in constant
    }
    discrete = list(levels)
    best: tuple[list[int], Ints] = [], np.zeros(n, np.int64)
    start = 0
    while len(constant) + len(discrete) - start > len(best[0]):
        groups, nonzero = np.zeros(n, np.int64), np.full(n, bool(constant))
        following = start + 1
        for stop, column in enumerate(discrete[start:], start + 1):
            patterns, groups = np.unique(groups * n + levels[column], return_inverse=True)
            nonzero |= x[:, column] != 0
            columns, free = constant + discrete[start:stop], len(patterns) - (not nonzero.all())
            if free > len(constant) + len(discrete) - start:
                break
            if free == len(columns):
                following = stop
                best = max(best, (sorted(columns), groups), key=lambda found: len(found[0]))
        start = following
    return best


def _most_even_column(x: Floats, allowed: Bools, covered: Ints) -> list[int]:
    sizes = np.abs(x)
    largest = sizes.max(axis=0)
    smallest = sizes.min(axis=0, where=sizes > 0, initial=np.inf)
    usable = allowed & (largest < _WIDEST_DIVISORS) & (smallest > 1 / _WIDEST_DIVISORS)
    sizes = sizes[covered] / largest
    evenness = sizes.sum(axis=0) / (np.sqrt(np.square(sizes).sum(axis=0)) + np.finfo(float).tiny)
    return [int(np.argmax(np.where(usable, evenness, -1)))] if usable.any() else []
