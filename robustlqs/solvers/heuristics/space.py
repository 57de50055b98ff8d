"""The variables in which a search works: slopes on the dense columns, and an effect for each level.

The largest factor of a model is *absorbed*: its columns give way to a level for each row, so that a
pass over the rows costs the same however many levels there are. A *fit* is a vector of the slopes
followed by the effects. Without an absorbed factor every column is dense, the intercept included.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel
from robustlqs.numerics.factors import Factor, find_factors
from robustlqs.numerics.minimax import pack_limits
from robustlqs.numerics.order import kth_smallest
from robustlqs.numerics.whitening import WHITENING_ROWS
from robustlqs.problem import Problem, once_per_design
from robustlqs.solvers.heuristics.selection import distances_from

# A factor is absorbed only if it has at least this many levels. With fewer, random sets of p rows
# still fit every level well, and dense steps are cheap.
_FEWEST_ABSORBED_LEVELS = 8
_NO_LEVELS, _NO_ENDS, _NO_SCALES = np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0)


class Rows(NamedTuple):
    """Data on which a fit must cover q rows, in the form that the kernels take.

    The residuals are ``scales * (y - x @ slopes - effects[levels])``. The rows are sorted by level,
    and those of level k run from ``ends[k]`` to ``ends[k + 1]``. Without an absorbed factor,
    `levels` and `scales` are empty, and x and y already hold the roots of any weights.
    """

    x: Floats
    y: Floats
    q: int
    levels: Ints = _NO_LEVELS
    ends: Ints = _NO_ENDS
    scales: Floats = _NO_SCALES

    @property
    def level_count(self) -> int:
        """The number of effects."""
        return len(self.ends) - 1

    @property
    def p(self) -> int:
        """The length of a fit."""
        return self.x.shape[1] + self.level_count

    def residuals(self, fit: Floats) -> Floats:
        """Return the residuals of a fit."""
        d = self.x.shape[1]
        residuals = self.y - np.einsum("ij,j", self.x, fit[:d])  # BLAS would wake its threads.
        return (residuals - fit[d:][self.levels]) * self.scales if len(self.levels) else residuals

    def distances(self, fit: Floats) -> Floats:
        """Return the absolute residuals of a fit, with infinity in place of NaN."""
        if not len(self.levels):
            return distances_from(self.x, self.y, fit)
        d = self.x.shape[1]
        return distances_from(self.x, self.y - fit[d:][self.levels], fit[:d]) * self.scales

    def take(self, positions: Ints, q: int) -> "Rows":
        """Return the rows at these positions, of which a fit must cover q."""
        if not len(self.levels):
            return Rows(self.x[positions], self.y[positions], q)
        positions = np.sort(positions)
        levels, ends = self.levels[positions], np.searchsorted(positions, self.ends)
        return Rows(self.x[positions], self.y[positions], q, levels, ends, self.scales[positions])


@dataclass(frozen=True, eq=False)
class Space:
    """A problem's rows, and the map ``origin + basis @ fit`` from fits to its coefficients.

    The problem's residuals, in the `order` of the rows here, are `unit` times those of `rows`.
    `inverse` undoes `basis`. `limits` has the constraints on the slopes, as `pack_limits` does.
    """

    problem: Problem
    rows: Rows
    limits: Floats
    origin: Floats
    basis: Floats
    inverse: Floats
    unit: float = 1.0
    order: Ints | None = None

    @classmethod
    def absorbing(cls, problem: Problem) -> Self | None:
        """Absorb the largest factor that no constraint mentions, if it is large enough."""
        if problem.p < _FEWEST_ABSORBED_LEVELS:
            return None
        limits = pack_limits(problem.constraints, problem.p)
        factors = (each for each in _factors_of(problem) if not limits[:, each.columns].any())
        factor = next(factors, None)
        if factor is None:
            return None
        dense, d = np.delete(np.arange(problem.p), factor.columns), problem.p - len(factor.columns)
        narrow = factor.levels.astype(np.min_scalar_type(len(factor.columns)))  # For a radix sort.
        order = narrow.argsort(kind="stable")
        levels, ends = factor.levels[order], np.append(0, np.bincount(factor.levels).cumsum())
        data = np.vstack([problem.x[:, dense].T, problem.y]).take(order, axis=1)
        centres = level_medians(data, ends)
        data -= centres[:, levels]
        sizes = _typical_sizes(data)
        data /= sizes[:, None]
        unit, slope_units = float(sizes[d]), sizes[d] / sizes[:d]

        origin, (basis, inverse) = np.zeros(problem.p), np.zeros((2, problem.p, problem.p))
        origin[factor.columns] = factor.decoding @ centres[d]
        basis[dense, :d], inverse[:d, dense] = np.diag(slope_units), np.diag(1 / slope_units)
        basis[factor.columns, :d] = -factor.decoding @ centres[:d].T * slope_units
        basis[factor.columns, d:] = unit * factor.decoding
        inverse[d:, dense], inverse[d:, factor.columns] = centres[:d].T / unit, factor.coding / unit
        limits = np.column_stack([limits[:, dense] * slope_units, limits[:, -1]])
        scales = problem.root_weights[order]
        rows = Rows(data[:d].T.copy(), data[d].copy(), problem.q, levels, ends, scales)
        return cls(problem, rows, np.ascontiguousarray(limits), origin, basis, inverse, unit, order)

    @classmethod
    def raw(cls, problem: Problem) -> Self:
        """Take the coefficients themselves as the variables, which spares a copy of the data."""
        scaled, identity = problem.scaled, np.eye(problem.p)
        rows, limits = Rows(scaled.x, scaled.y, scaled.q), pack_limits(scaled.constraints, scaled.p)
        return cls(problem, rows, limits, np.zeros(problem.p), identity, identity)

    @classmethod
    def standardised(cls, problem: Problem) -> Self:
        """Centre the data by medians if there is an intercept, and give them unit size.

        The space's `limits` leave the intercept out of an L1 bound, as centring shifts it.
        """
        scaled, p = problem.scaled, problem.p
        stride, intercept = 1 + scaled.n // WHITENING_ROWS, scaled.intercept
        sample = np.vstack([scaled.x[::stride].T, scaled.y[::stride]])
        centres = np.zeros(p + 1)
        if intercept is not None:
            centres = np.sort(sample)[:, sample.shape[1] // 2]
            centres[intercept] = 0.0
        sizes = _typical_sizes(sample - centres[:, None])
        x, unit = scaled.x - centres[:p], float(sizes[p])
        x /= sizes[:p]
        origin, basis, inverse = np.zeros(p), np.diag(unit / sizes[:p]), np.diag(sizes[:p] / unit)
        if intercept is not None:
            shifts = centres / scaled.x[0, intercept]
            origin[intercept] = shifts[p]
            basis[intercept] -= shifts[:p] * unit / sizes[:p]
            inverse[intercept] += shifts[:p] * sizes[intercept] / unit
        limits = pack_limits(problem.constraints, p)
        limits[:-1, -1] -= limits[:-1, :-1] @ origin
        limits[:-1, :-1] = limits[:-1, :-1] @ basis
        limits[-1, :-1] *= basis.diagonal() * (np.arange(p) != intercept)
        rows = Rows(x, (scaled.y - centres[p]) / unit, scaled.q)
        return cls(problem, rows, limits, origin, basis, inverse, unit)

    def params(self, fit: Floats) -> Floats:
        """Return the coefficients that a fit stands for."""
        return self.origin + self.basis @ fit

    def locate(self, params: Floats) -> Floats:
        """Return the fit that stands for these coefficients."""
        return self.inverse @ (params - self.origin)


@once_per_design
def _factors_of(problem: Problem) -> list[Factor]:
    return find_factors(problem.x, problem.intercept, _FEWEST_ABSORBED_LEVELS)


@kernel
def level_medians(table: Floats, ends: Ints) -> Floats:
    """Return, for each line of the table, the median within each level; zero for an empty one."""
    medians = np.empty((len(table), len(ends) - 1))
    for line in range(len(table)):
        for level in range(len(ends) - 1):
            values = table[line][ends[level] : ends[level + 1]]
            count = len(values)
            medians[line, level] = kth_smallest(values, (count + 1) // 2) if count else 0.0
    return medians


def _typical_sizes(deviations: Floats) -> Floats:
    """Return the lower quartile of the non-zero absolute values in each line, or else 1.

    With a response that is mostly zero, over half of the other values may be gross errors.
    """
    ordered = np.sort(np.abs(deviations))
    zeros, last = (ordered == 0).sum(axis=1), ordered.shape[1] - 1
    sizes = ordered[np.arange(len(ordered)), np.minimum(zeros + (last - zeros + 1) // 4, last)]
    return np.where(sizes > 0, sizes, 1.0)
