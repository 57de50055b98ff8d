"""A design matrix as one factor and the dense rest, and weighted least squares on it.

A factor with hundreds of levels then costs about what its rows cost. A model without such a factor
takes the same path: its intercept is a factor of one level, and without that there are no levels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.cancellation import CANCELLED, clean_product
from robustlqs.numerics.factors import FEWEST_LEVELS, Factor, find_factors
from robustlqs.numerics.weighted_step import Workspace, new_workspace, weighted_step, whiten_rows

_SPARSE_FROM = 8  # A sparse product costs about this many times a dense one for each entry.


@dataclass(frozen=True, eq=False)
class GroupedMatrix:
    """The matrix x, of which ``x[:, factor.columns]`` equals ``coding[factor.levels]``.

    The other columns are the ``dense`` ones. The *effects* ``coding @ params[factor.columns]``
    are what the factor adds to the fitted values of each level, whatever the contrasts.
    """

    x: Floats
    factor: Factor
    dense: Ints
    coding: Floats
    decoding: Floats

    @classmethod
    def of(cls, x: Floats, intercept: int | None, factors: list[Factor] | None = None) -> Self:
        """Split a matrix by its largest factor. The matrix is not copied."""
        # Without an intercept, only centring within a factor keeps the digits of a time stamp.
        fewest = 2 if intercept is None else FEWEST_LEVELS
        factors = find_factors(x, intercept, fewest) if factors is None else factors
        if factors:
            factor = factors[0]
            dense = np.delete(np.arange(x.shape[1]), factor.columns)
            return cls(x, factor, dense, factor.coding, factor.decoding)
        columns = np.array([] if intercept is None else [intercept], np.int64)
        dense = np.array([j for j in range(x.shape[1]) if j != intercept], np.int64)
        coding = x[: len(columns), columns]
        factor = Factor(np.zeros(len(x), np.int64), columns, coding, 1 / coding)
        return cls(x, factor, dense, factor.coding, factor.decoding)

    @property
    def level_count(self) -> int:
        """The number of levels."""
        return len(self.coding)

    def fitted(self, params: Floats) -> Floats:
        """Return ``x @ params``, in plain floating point."""
        if self.level_count <= 1:
            return self.x @ params
        effects = self.coding @ params[self.factor.columns]
        return self._dense_part @ params[self.dense] + effects[self.factor.levels]

    def to_params(self, values: Floats) -> Floats:
        """Turn slopes followed by effects into coefficients; a matrix has them in each column."""
        params, d = np.empty(values.shape), len(self.dense)
        params[self.dense], params[self.factor.columns] = values[:d], self.decoding @ values[d:]
        return params

    def from_params(self, params: Floats) -> Floats:
        """Undo `to_params`."""
        return np.concatenate([params[self.dense], self.coding @ params[self.factor.columns]])

    def solve(self, weights: Floats, target: Floats) -> "WeightedFit":
        """Minimise ``sum(weights * (target - x @ step)**2)``. Weights may be zero."""
        work = new_workspace(len(self.x), len(self.dense), self.level_count)
        weighted_step(self.x, self.dense, self.factor.levels, weights, target, 0.0, work)
        return WeightedFit(self, work)

    def smoother(self) -> Callable[[Floats, Floats], Floats]:
        """Return a function of weights and a target that gives the least-squares fitted values.

        It is quicker than `solve` in a loop, and its values hold only for rows that have weight.
        """
        work = new_workspace(len(self.x), len(self.dense), self.level_count)
        slopes, effects = work.step[: len(self.dense)], work.step[len(self.dense) :]

        def fitted(weights: Floats, target: Floats) -> Floats:
            weighted_step(self.x, self.dense, self.factor.levels, weights, target, 0.0, work)
            if self.level_count > 1:
                return self._dense_part @ slopes + effects[self.factor.levels]
            return self.x @ self.to_params(work.step)

        return fitted

    @cached_property
    def _dense_part(self) -> Floats:
        return self.x.take(self.dense, axis=1)


class WeightedFit:
    """A weighted least-squares fit, with the decomposition that gave it.

    Write Z for ``x @ determined``, so that Z'WZ is the unit matrix. Its first columns come from
    the dense ones, and the others are the scaled indicators of the levels that have weight.

    The rows say nothing of a level without weight. It moves as the heaviest level does, which
    depends neither on the contrasts nor on the origin of any column.
    """

    def __init__(self, matrix: GroupedMatrix, work: Workspace) -> None:
        self.matrix, self._work = matrix, work
        pivots = work.triangle.diagonal()[:-1]
        is_full = np.count_nonzero(pivots) == len(pivots)
        self._axes = work.axes if is_full else work.axes[pivots > 0]
        self._levels = work.masses.nonzero()[0]
        # The number of directions that the rows with weight determine.
        self.rank = len(self._axes) + len(self._levels)

    @property
    def step(self) -> Floats:
        """The coefficients. A slope that the rows leave free is zero."""
        step, d = self._work.step, len(self.matrix.dense)
        if self._lacks_levels:
            step = np.concatenate([step[:d], step[d:][self._stand_ins]])
        return self.matrix.to_params(step)

    @cached_property
    def determined(self) -> Floats:
        """A factor D, of shape (p, rank), of the inverse of X'WX: that is ``D @ D.T``."""
        matrix, k = self.matrix, len(self._axes)
        columns, decoding = matrix.factor.columns, matrix.decoding
        directions = np.zeros((matrix.x.shape[1], self.rank))
        directions[matrix.dense, :k] = self._axes.T
        directions[columns, :k] = decoding @ (self._means @ -self._axes.T)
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
        largest = np.abs(matrix.decoding).max(axis=1, keepdims=True, initial=0)
        decoding = np.where(np.abs(matrix.decoding) > CANCELLED * largest, matrix.decoding, 0.0)
        effects = clean_product(self._means, -axes.T)
        directions[matrix.dense, : len(axes)] = axes.T
        directions[matrix.factor.columns, : len(axes)] = clean_product(decoding, effects)
        directions[matrix.factor.columns, len(axes) :] = decoding[:, work.masses == 0]
        return directions

    @property
    def row_entries(self) -> int:
        """The most entries of a row of Z that are not zero."""
        return len(self._axes) + bool(len(self._levels))

    def rows(self, positions: Ints, factors: Floats) -> Any:
        """Return these rows of Z, each times its factor. With many levels the array is sparse."""
        matrix, work, k = self.matrix, self._work, len(self._axes)
        levels, entries = (
            matrix.factor.levels[positions],
            np.empty((len(positions), self.row_entries)),
        )
        if self._lacks_levels:
            levels = self._stand_ins[levels]
        axes = self._axes.T.copy()
        whiten_rows(matrix.x, matrix.dense, positions, levels, factors, axes, work, entries)
        if len(self._levels) <= 1:
            return entries
        level_columns = k + np.searchsorted(self._levels, levels)
        if self.rank <= _SPARSE_FROM * (k + 1):
            rows = np.zeros((len(positions), self.rank))
            rows[:, :k], rows[np.arange(len(rows)), level_columns] = entries[:, :k], entries[:, k]
            return rows
        from scipy.sparse import csr_array

        columns = np.tile(np.arange(k + 1), (len(positions), 1))
        columns[:, k], starts = level_columns, np.arange(0, entries.size + 1, k + 1)
        return csr_array((entries.ravel(), columns.ravel(), starts), (len(positions), self.rank))

    @property
    def _lacks_levels(self) -> bool:
        return 0 < len(self._levels) < self.matrix.level_count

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
