"""Partitions of the rows by a design's factors, as the methods of proof use them.

A partition is an array with the number of each row's part. What is found here only suggests a
structure. Whatever a proof then rests on is checked in exact arithmetic.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.numerics.factors import find_factors

# A vector counts as within a span if it departs from it by less than this share of its length.
# That is far above rounding error, and far below any real departure.
TOLERANCE = 1e-6


def numbered(values: Floats | Ints) -> Ints:
    """Number the distinct values from zero."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def crossed(first: Ints, second: Ints) -> Ints:
    """Return the partition in which two rows share a part only if they do in both of these."""
    return numbered(first * (second.max() + 1) + second)


def sums_by(parts: Ints, values: Floats) -> Floats:
    """Add up the rows of each part."""
    order = np.argsort(parts, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(parts[order], prepend=-1)))


def members(parts: Ints) -> list[Ints]:
    """Return the positions in each part."""
    return np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])


def maximal_factors(x: Floats, intercept: int | None) -> list[tuple[list[int], Ints]]:
    """Return the columns and the partition of each factor, the one with most levels first.

    Factors whose interaction is in the model count as one, with a level for each combination. In a
    design without an intercept, a factor may have one column fewer than it has levels.
    """
    factors = _with_interactions(x, intercept)
    if intercept is None:
        rest = sorted(set(range(x.shape[1])).difference(*(columns for columns, _ in factors)))
        with_ones = np.column_stack([x[:, rest], np.ones(len(x))]).copy()
        for columns, levels in _with_interactions(with_ones, len(rest)):
            factors.append(([rest[k] for k in columns[:-1]], levels))
    return sorted(factors, key=lambda factor: -len(factor[0]))


def _with_interactions(x: Floats, intercept: int | None) -> list[tuple[list[int], Ints]]:
    found = find_factors(x, intercept, fewest=2)
    factors = [(factor.columns.tolist(), factor.levels) for factor in found]
    if all(np.isin(factor.coding, (0, 1)).all() for factor in found):
        return factors  # Among dummies, `find_factors` has already taken in the interactions.
    while True:
        pairs = (_merged(x, *pair) for pair in combinations(factors, 2))
        if (merged := next(filter(None, pairs), None)) is None:
            return factors
        factors = [merged, *(each for each in factors if not set(each[0]) <= set(merged[0]))]


def _merged(
    x: Floats, first: tuple[list[int], Ints], second: tuple[list[int], Ints]
) -> tuple[list[int], Ints] | None:
    """Return the combination of two factors, if the design has a column for each of its levels."""
    levels = crossed(first[1], second[1])
    if levels.max() >= x.shape[1]:
        return None
    examples = x[np.unique(levels, return_index=True)[1]]
    columns = np.flatnonzero((x == examples[levels]).all(axis=0)).tolist()
    return (columns, levels) if len(columns) == len(examples) else None


class Factors:
    """The structure of a design matrix.

    `partitions` are those of `maximal_factors`, and `columns` lists all their columns and the
    intercept. `levels` has a partition for every column of the design, by its values.
    """

    def __init__(self, x: Floats, intercept: int | None) -> None:
        factors, self._x = maximal_factors(x, intercept), x
        if not any(len(columns) > levels.max() for columns, levels in factors):
            factors = []  # The design does not span a constant, so it spans no factor either.
        self.partitions = [levels for _, levels in factors]
        constant = set() if intercept is None else {intercept}
        self.columns = sorted(constant.union(*(columns for columns, _ in factors)))
        self.levels = [numbered(column) for column in x.T]

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns with the same span as the design's."""
        return np.asarray(np.linalg.qr(self._x / np.abs(self._x).max(axis=0))[0])

    def spans(self, parts: Ints, column: Floats) -> Bools:
        """Tell for each part whether the design spans the column, set to zero outside that part.

        A vector's product with `_residual_noise` is normal, with its distance from the span as the
        standard deviation. So it is tiny for a vector within the span, and hardly ever otherwise.
        """
        products = np.bincount(parts, column * self._residual_noise)
        return np.asarray(products**2 <= TOLERANCE**2 * np.bincount(parts, column**2))

    @cached_property
    def _residual_noise(self) -> Floats:
        noise = np.random.default_rng(0).normal(size=len(self._x))
        return noise - self.basis @ (noise @ self.basis)


def independent_columns(columns: Floats, tolerance: float = TOLERANCE) -> list[int]:
    """Return the columns that do not depend on those before them, beyond rounding."""
    rest, chosen = columns / np.abs(columns).max(axis=0, initial=1e-300), []
    rest /= np.maximum(np.linalg.norm(rest, axis=0), 1.0)
    for j in np.flatnonzero(rest.any(axis=0)).tolist():
        length = np.linalg.norm(rest[:, j])
        if length > tolerance:
            chosen.append(j)
            rest = rest - np.outer(rest[:, j], rest[:, j] @ rest / length**2)
    return chosen
