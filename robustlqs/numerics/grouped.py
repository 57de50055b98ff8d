"""A design matrix as one factor and the dense rest, and weighted least squares on it.

A factor with hundreds of levels then costs about what its rows cost. A model without such a factor
takes the same path: its intercept is a factor of one level, and without that there are no levels.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caching import cached_property
from robustlqs.numerics.cancellation import CANCELLED, clean_product
from robustlqs.numerics.factors import FEWEST_LEVELS, Factor, find_factors
from robustlqs.numerics.grouped_kernels import fit_coefficients, whiten_rows
from robustlqs.numerics.weighted_step import Workspace, new_workspace

_SPARSE_FROM = 8  # A sparse product costs about this many times a dense one for each entry.
_NO_ENTRIES = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class GroupedMatrix:
    """The matrix x, of which ``x[:, factor.columns]`` equals ``factor.coding[factor.levels]``.

    The other columns are the ``dense`` ones. The *effects* are what the factor adds to the fitted
    values of each level, whatever the contrasts: ``factor.coding @ params[factor.columns]``.
    """

    x: Floats
    factor: Factor
    dense: Ints

    @classmethod
    def of(cls, x: Floats, intercept: int | None) -> Self:
        """Split a matrix by its largest factor. The matrix is not copied."""
        # Without an intercept, only centring within a factor keeps the digits of a time stamp.
        fewest = 2 if intercept is None else FEWEST_LEVELS
        if factors := find_factors(x, intercept, fewest):
            return cls(x, factors[0], np.delete(np.arange(x.shape[1]), factors[0].columns))
        columns = np.array([] if intercept is None else [intercept], np.int64)
        dense = np.array([j for j in range(x.shape[1]) if j != intercept], np.int64)
        coding = x[: len(columns)].take(columns, axis=1)
        return cls(x, Factor(np.zeros(len(x), np.int64), columns, coding, 1 / coding), dense)

    @property
    def level_count(self) -> int:
        """The number of levels."""
        return len(self.factor.columns)

    def to_params(self, values: Floats) -> Floats:
        """Turn slopes followed by effects into coefficients."""
        params, d, factor = np.empty(values.shape), len(self.dense), self.factor
        params[self.dense], params[factor.columns] = values[:d], factor.decoding @ values[d:]
        return params

    def new_workspace(self) -> Workspace:
        """Return the arrays for a `weighted_step` on this matrix."""
        return new_workspace(len(self.x), len(self.dense), self.level_count)

    def solve(self, weights: Floats, target: Floats) -> "WeightedFit":
        """Minimise ``sum(weights * (target - x @ step)**2)``. Weights may be zero."""
        return WeightedFit(self, weights, target)


class WeightedFit:
    """A weighted least-squares fit, with the decomposition that gave it.

    Write Z for ``x @ determined``, so that Z'WZ is the unit matrix. Its first columns come from
    the dense ones, and the others are the scaled indicators of the levels that have weight.

    `step` has the coefficients, and `rank` is the number of directions that the rows with weight
    determine. A slope that they leave free is zero, and a level without weight moves as the
    heaviest level does. A row of Z has at most `row_entries` entries that are not zero.
    """

    def __init__(self, matrix: GroupedMatrix, weights: Floats, target: Floats) -> None:
        x, (levels, columns, _, decoding) = matrix.x, matrix.factor
        self.matrix, self._work, self.step = matrix, matrix.new_workspace(), np.empty(x.shape[1])
        self._slope_count, self._level_count = fit_coefficients(
            x, matrix.dense, levels, columns, decoding, weights, target, self._work, self.step
        )
        self.rank = self._slope_count + self._level_count
        self.row_entries = self._slope_count + (self._level_count > 0)

    @cached_property
    def determined(self) -> Floats:
        """A factor D, of shape (p, rank), of the inverse of X'WX: that is ``D @ D.T``."""
        matrix, k, axes = self.matrix, self._slope_count, self._work.axes
        if k < len(axes):
            axes = axes[self._work.triangle.diagonal()[:-1] > 0]
        columns, decoding = matrix.factor.columns, matrix.factor.decoding
        directions = np.zeros((matrix.x.shape[1], self.rank))
        directions[matrix.dense, :k] = axes.T
        directions[columns, :k] = decoding @ (self._means @ -axes.T)
        if self._lacks_levels:
            decoding = decoding @ (self._stand_ins[:, None] == self._levels)
        directions[columns, k:] = decoding / np.sqrt(self._work.masses[self._levels])
        return directions

    @cached_property
    def free(self) -> Floats:
        """Directions, as columns, that move no row with weight. What cancels is exactly zero."""
        matrix, work = self.matrix, self._work
        directions = np.zeros((matrix.x.shape[1], matrix.x.shape[1] - self.rank))
        if not directions.size:
            return directions
        axes = work.axes[work.triangle.diagonal()[:-1] == 0]
        # The last row of the triangle holds the lengths of the centred columns.
        terms = np.abs(axes) * work.triangle[-1, :-1]
        axes[terms < CANCELLED * terms.max(axis=1, keepdims=True, initial=0)] = 0.0
        sizes = np.abs(matrix.factor.decoding)
        largest = sizes.max(axis=1, keepdims=True, initial=0)
        decoding = np.where(sizes > CANCELLED * largest, matrix.factor.decoding, 0.0)
        effects = clean_product(self._means, -axes.T)
        directions[matrix.dense, : len(axes)] = axes.T
        directions[matrix.factor.columns, : len(axes)] = clean_product(decoding, effects)
        directions[matrix.factor.columns, len(axes) :] = decoding[:, work.masses == 0]
        return directions

    def leverages(self, positions: Ints, factors: Floats) -> Floats:
        """Return the squared lengths of `rows`. One that overflows is infinite."""
        return self._whiten(positions, factors, _NO_ENTRIES)

    def rows(self, positions: Ints, factors: Floats) -> Any:
        """Return these rows of Z, times their entries in `factors`, which has one for every row.

        With many levels the array is sparse.
        """
        k, entries = self._slope_count, np.empty((len(positions), self.row_entries))
        self._whiten(positions, factors, entries)
        if self._level_count <= 1:
            return entries
        levels = self._stand_ins[self.matrix.factor.levels[positions]]
        level_columns = k + np.searchsorted(self._levels, levels)
        if self.rank <= _SPARSE_FROM * (k + 1):
            rows = np.zeros((len(positions), self.rank))
            rows[:, :k], rows[np.arange(len(rows)), level_columns] = entries[:, :k], entries[:, k]
            return rows
        from scipy.sparse import csr_array

        columns = np.tile(np.arange(k + 1), (len(positions), 1))
        columns[:, k], starts = level_columns, np.arange(0, entries.size + 1, k + 1)
        return csr_array((entries.ravel(), columns.ravel(), starts), (len(positions), self.rank))

    def _whiten(self, positions: Ints, factors: Floats, entries: Floats) -> Floats:
        x, dense, levels = self.matrix.x, self.matrix.dense, self.matrix.factor.levels
        centred, squares = np.empty(len(dense)), np.empty(len(positions))
        whiten_rows(x, dense, levels, positions, factors, self._work, centred, entries, squares)
        return squares

    @property
    def _lacks_levels(self) -> bool:
        return 0 < self._level_count < self.matrix.level_count

    @cached_property
    def _levels(self) -> Ints:
        """The levels that have weight."""
        return self._work.masses.nonzero()[0]

    @cached_property
    def _stand_ins(self) -> Ints:
        """The level that stands in for each level: itself, or the heaviest if it has no weight."""
        masses = self._work.masses
        return np.where(masses > 0, np.arange(len(masses)), masses.argmax())

    @property
    def _means(self) -> Floats:
        """The weighted means of the dense columns, a row for each level."""
        matrix, work = self.matrix, self._work
        means = matrix.x[work.anchors[:, None], matrix.dense] + work.offsets[:, :-1]
        return np.asarray(means[self._stand_ins] if self._lacks_levels else means)
