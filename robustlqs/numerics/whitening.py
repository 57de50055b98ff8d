"""Variables around a fit in which the data are of unit size, as LP and MIO solvers need."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.feasible import lift, lifted_inequalities
from robustlqs.numerics.linalg import DEPENDENCE
from robustlqs.problem import Problem

WHITENING_ROWS = 4000  # This many rows give a covariance to about 2%; more would only cost time.


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coefficients ``origin + basis @ w`` leave the residuals ``unit * (r - z @ w)``.

    ``condition`` is the factor by which forming z may have magnified rounding errors.
    """

    problem: Problem
    origin: Floats
    unit: float
    basis: Floats
    z: Floats
    r: Floats
    condition: float = 1.0

    @classmethod
    def raw(cls, problem: Problem, origin: Floats) -> Self:
        """Move the origin, and keep the units of the data."""
        return cls(problem, origin, 1.0, np.eye(problem.p), problem.x, problem.residuals(origin))

    @classmethod
    def whitened(cls, problem: Problem, origin: Floats, unit: float, rows: Ints) -> Self:
        """Give z uncorrelated columns of unit mean square on these rows."""
        rows = rows[:: 1 + len(rows) // WHITENING_ROWS]
        x, centring = centre_columns(problem.x, problem.x[rows], problem.intercept)
        size = np.abs(x[rows]).max(axis=0)
        size[size == 0] = np.abs(x[:, size == 0]).max(axis=0)
        size[size == 0] = 1.0
        spread, axes = principal_axes(x[rows] / size)
        spread /= np.sqrt(len(rows))
        spread[spread <= DEPENDENCE * spread[0]] = 1.0
        whitening = axes.T / spread / size[:, None]
        z, r = x @ whitening, problem.residuals(origin) / unit
        return cls(problem, origin, unit, unit * centring @ whitening, z, r, 1 / spread.min())

    def params(self, w: Floats) -> Floats:
        """Return the coefficients at w, ignoring any entries that follow it."""
        return self.origin + self.basis @ w[: self.basis.shape[1]]

    def locate(self, params: Floats) -> Floats:
        """Return the point (w, t) of `inequalities` that stands for these coefficients."""
        w = np.linalg.solve(self.basis, params - self.origin).astype(np.float64)
        constraints = self.problem.constraints
        if constraints is None:
            return w
        caps = (lift(constraints, params) - lift(constraints, self.origin))[self.problem.p :]
        return np.concatenate([w, caps / self._cap_units()])

    def inequalities(self) -> tuple[Floats, Floats]:
        """Return the constraints as ``A @ (w, t) <= c`` in unit rows; t serves the L1 bound."""
        constraints, p = self.problem.constraints, self.problem.p
        if constraints is None:
            return np.zeros((0, p)), np.zeros(0)
        matrix, limits = lifted_inequalities(constraints)
        limits = limits - matrix @ lift(constraints, self.origin)
        matrix = np.hstack([matrix[:, :p] @ self.basis, matrix[:, p:] * self._cap_units()])
        length = np.linalg.norm(matrix, axis=1)
        kept = length > 0
        return matrix[kept] / length[kept, None], limits[kept] / length[kept]

    def _cap_units(self) -> Floats:
        constraints = self.problem.constraints
        if constraints is None or constraints.l1_bound is None:
            return np.zeros(0)
        return np.linalg.norm(self.basis[constraints.l1_columns], axis=1)


def centre_columns(x: Floats, typical: Floats, intercept: int | None) -> tuple[Floats, Floats]:
    """Return x less the medians of `typical`, given an intercept; and the matrix that does it."""
    transform = np.eye(x.shape[1])
    if intercept is None or not len(typical):
        return x, transform
    centre = np.partition(typical, len(typical) // 2, axis=0)[len(typical) // 2]
    centre[intercept] = 0.0
    transform[intercept] -= centre / typical[0, intercept]
    return x - centre, transform


def principal_axes(x: Floats) -> tuple[Floats, Floats]:
    """Return a singular value for each column of x, and the right singular vectors as rows."""
    _, values, axes = np.linalg.svd(x, full_matrices=len(x) < x.shape[1])
    return np.pad(values, (0, len(axes) - len(values))), axes
