"""A design matrix as one factor and the dense rest, and weighted least squares on it.

A factor with hundreds of levels then costs about what its rows cost. A model without such a factor
takes the same path: its intercept is a factor of one level, and without that there are no levels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.numerics.factors import Factor, find_factors
from robustlqs.numerics.weighted_step import Workspace, new_workspace, weighted_step

_CHUNK_ENTRIES = 1 << 16  # Half a megabyte at a time stays in the cache, and bounds the memory.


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
        factors = find_factors(x, intercept) if factors is None else factors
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

    @cached_property
    def _dense_part(self) -> Floats:
        return self.x.take(self.dense, axis=1)


@dataclass(frozen=True, eq=False)
class WeightedFit:
    """A weighted least-squares fit, with the decomposition that gave it.

    Write Z for ``x @ determined``, so that Z'WZ is the unit matrix. Its first columns come from
    the dense ones, and the others are the scaled indicators of the levels that have weight. The
    methods work with Z on all the rows, with or without weight, and never form it whole.
    """

    matrix: GroupedMatrix
    work: Workspace

    @property
    def step(self) -> Floats:
        """The coefficients. An effect or a slope that the rows leave free is zero."""
        return self.matrix.to_params(self.work.step)

    @property
    def rank(self) -> int:
        """The number of directions that the rows with weight determine."""
        return len(self._axes) + len(self._weighted_levels)

    @cached_property
    def determined(self) -> Floats:
        """A factor D, of shape (p, rank), of the inverse of X'WX: that is ``D @ D.T``."""
        levels = self._weighted_levels
        return self._directions(self._axes, levels, self._level_scales[levels])

    @cached_property
    def free(self) -> Floats:
        """Directions, as columns, that move no row with weight. Zeros may carry rounding error."""
        levels = np.flatnonzero(self.work.masses == 0)
        return self._directions(self.work.axes[~self._is_independent], levels, np.ones(len(levels)))

    def leverage(self) -> Floats:
        """Return the squared length of each row of Z. Times the weight, that is its hat value."""
        leverage = np.empty(len(self.matrix.x))
        for rows, dense in self._chunks():
            leverage[rows] = np.vecdot(dense, dense)
        if self.matrix.level_count:
            leverage += np.square(self._level_scales)[self.matrix.factor.levels]
        return leverage

    def times(self, coordinates: Floats) -> Floats:
        """Return ``Z @ coordinates``, for a vector."""
        product, k = np.empty(len(self.matrix.x)), len(self._axes)
        for rows, dense in self._chunks():
            product[rows] = dense @ coordinates[:k]
        if self.matrix.level_count:
            effects = self._level_scales.copy()
            effects[self._weighted_levels] *= coordinates[k:]
            product += effects[self.matrix.factor.levels]
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """Return ``Z.T @ values``, for a vector."""
        of_dense = sum(values[rows] @ dense for rows, dense in self._chunks())
        return np.concatenate([of_dense, self._level_sums(values, slice(None))])

    def gram(self, values: Floats) -> Floats:
        """Return ``Z.T @ diag(values) @ Z``, such as a sandwich's meat or bread."""
        gram, k = np.zeros((self.rank, self.rank)), len(self._axes)
        for rows, dense in self._chunks():
            scaled = dense.T * values[rows]
            gram[:k, :k] += scaled @ dense
            for j in range(k):
                gram[j, k:] += self._level_sums(scaled[j], rows)
        gram[k:, :k] = gram[:k, k:].T
        scales = self._level_scales[self._weighted_levels]
        np.fill_diagonal(gram[k:, k:], scales * self._level_sums(values, slice(None)))
        return gram

    def rows(self, rows: Ints) -> Floats:
        """Return these rows of Z in full."""
        dense = self.dense_rows(rows)
        indicators = self.matrix.factor.levels[rows, None] == self._weighted_levels
        return np.hstack([dense, indicators * self._level_scales[self._weighted_levels]])

    def dense_rows(self, rows: Ints | slice) -> Floats:
        """Return these rows of Z, without the columns of the levels."""
        matrix = self.matrix
        if isinstance(rows, slice):
            dense = matrix.x[rows].take(matrix.dense, axis=1)
        else:
            dense = matrix.x[np.ix_(rows, matrix.dense)]
        if matrix.level_count:
            levels = matrix.factor.levels[rows] if matrix.level_count > 1 else 0
            dense -= self._anchor_rows[levels]
            dense -= self.work.offsets[levels, :-1]
        return dense @ self._axes.T

    def _chunks(self) -> Iterator[tuple[slice, Floats]]:
        size = 1 + _CHUNK_ENTRIES // (1 + len(self.matrix.dense))
        for first in range(0, len(self.matrix.x), size):
            rows = slice(first, first + size)
            yield rows, self.dense_rows(rows)

    def _level_sums(self, values: Floats, rows: slice) -> Floats:
        """Multiply the values of these rows by Z's columns for the levels."""
        if self.matrix.level_count <= 1:
            return np.asarray(values.sum() * self._level_scales[self._weighted_levels])
        sums = np.bincount(self.matrix.factor.levels[rows], values, self.matrix.level_count)
        return np.asarray(sums * self._level_scales)[self._weighted_levels]

    def _directions(self, axes: Floats, levels: Ints, sizes: Floats) -> Floats:
        """Return as coefficients the axes, with each level's mean held still, and level moves."""
        matrix = self.matrix
        means = self._anchor_rows + self.work.offsets[:, :-1]
        directions = np.zeros((matrix.x.shape[1], len(axes) + len(levels)))
        directions[:, : len(axes)] = matrix.to_params(np.vstack([axes.T, -means @ axes.T]))
        directions[matrix.factor.columns, len(axes) :] = matrix.decoding[:, levels] * sizes
        return directions

    @cached_property
    def _is_independent(self) -> Bools:
        return self.work.triangle.diagonal()[:-1] > 0

    @cached_property
    def _axes(self) -> Floats:
        return self.work.axes[self._is_independent]

    @cached_property
    def _anchor_rows(self) -> Floats:
        """The dense part of each level's anchor, and zeros for a level without weight."""
        rows = self.matrix.x[self.work.anchors[:, None], self.matrix.dense]
        return np.asarray(rows * (self.work.masses > 0)[:, None])

    @cached_property
    def _weighted_levels(self) -> Ints:
        return self.work.masses.nonzero()[0]

    @cached_property
    def _level_scales(self) -> Floats:
        """One over the root of each level's mass, and zero for a level without weight."""
        masses = self.work.masses
        return np.asarray((masses > 0) / np.sqrt(masses + (masses == 0)))
