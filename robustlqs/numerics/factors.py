"""Finding the factors of a model in its numeric design matrix, whatever their contrasts.

If k independent columns are constant on each of k groups of rows, they span the indicators of those
groups, and the groups are the levels of a factor. Values are compared exactly, so the rows must
not have been multiplied by weights.
"""

from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.jit import lean_kernel

# A factor with fewer levels than this saves little work. Leaving it dense also means that a model
# with no larger factor compiles none of these kernels.
FEWEST_LEVELS = 5
# Columns count as a factor only if the condition number of their coding is below this. The usual
# contrasts stay far below it. Dependent columns, or powers of a year, are better left dense.
_WORST_CONDITION = 1e4


class Factor(NamedTuple):
    """The level of each row, from zero, and as many columns as levels, which span the levels.

    ``x[:, columns]`` equals ``coding[levels]``, and `decoding` is the inverse of `coding`.
    """

    levels: Ints
    columns: Ints
    coding: Floats
    decoding: Floats


def find_factors(x: Floats, intercept: int | None, fewest: int = FEWEST_LEVELS) -> list[Factor]:
    """Return the factors of at least `fewest` levels, the one with most levels first.

    Factors may share columns, as all share the intercept.
    """
    p = x.shape[1]
    if p < fewest:
        return []
    # The column of a factor has at most p values, so it repeats some in any 2 p rows.
    head = np.sort(x[: 2 * p], axis=0)
    is_discrete = np.count_nonzero(head[1:] != head[:-1], axis=0) < p
    if np.count_nonzero(is_discrete) < fewest:
        return []
    if intercept is not None:
        is_discrete[intercept] = False
    discrete = np.flatnonzero(is_discrete)
    factors, is_used = [], np.zeros(p, dtype=bool)
    for place, column in enumerate(discrete):
        if is_used[column]:
            continue
        factor = _factor_from(x, intercept, np.roll(discrete, -place))
        if factor is not None:
            is_used[factor.columns] = True
            factors.append(factor)
    factors.sort(key=lambda factor: -len(factor.columns))
    return [factor for factor in factors if len(factor.columns) >= fewest]


def _factor_from(x: Floats, intercept: int | None, candidates: Ints) -> Factor | None:
    """Group the rows by the first candidate, and refine the groups by the others that fit in."""
    values = np.unique(x[:, candidates[0]])
    if len(values) > len(candidates) + 1:
        return None
    levels, is_member = np.searchsorted(values, x[:, candidates[0]]), np.zeros(x.shape[1], bool)
    count = _refine(x, candidates, levels, len(values), is_member, np.empty(2 * x.shape[1] + 1))
    if intercept is not None:
        is_member[intercept] = True
    columns = np.flatnonzero(is_member)
    if len(columns) != count:
        return None
    members = np.empty(count, np.int64)
    members[levels] = np.arange(len(x))
    coding = x[np.ix_(members, columns)]
    try:
        decoding = np.ascontiguousarray(np.linalg.inv(coding), np.float64)
    except np.linalg.LinAlgError:
        return None
    condition = (np.abs(decoding).max(axis=1) * np.abs(coding).max(axis=0)).max()
    return Factor(levels, columns, coding, decoding) if condition < _WORST_CONDITION else None


@lean_kernel
def _refine(
    x: Floats, candidates: Ints, levels: Ints, count: int, is_member: Bools, values: Floats
) -> int:
    """Flag each candidate that adds at most one level, add that level, and return their count.

    A column of a crossed factor, or a covariate, splits many levels at once. The candidates are
    tried again while any joins, since a main effect may fit in only after its interactions.
    """
    has_grown = True
    while has_grown:
        has_grown = False
        for column in candidates:
            if is_member[column]:
                continue
            for level in range(count):
                values[level] = np.nan
            split, new_value, fits_in = -1, 0.0, True
            for i in range(len(levels)):
                level, value = levels[i], x[i, column]
                if values[level] != values[level]:
                    values[level] = value
                elif values[level] != value:
                    if split >= 0 and (split != level or new_value != value):
                        fits_in = False
                        break
                    split, new_value = level, value
            if fits_in:
                is_member[column] = has_grown = True
            if fits_in and split >= 0:
                for i in range(len(levels)):
                    if levels[i] == split and x[i, column] == new_value:
                        levels[i] = count
                count += 1
    return count
