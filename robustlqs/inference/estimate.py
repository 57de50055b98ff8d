"""A second-stage estimate, with its covariance and the limits of that covariance."""

from dataclasses import dataclass

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs.solvers.numerics.basis import clean_product
from robustlqs.solvers.numerics.least_squares import LeastSquares


@portable
@dataclass(frozen=True, eq=False)
class Estimate:
    """A least-squares fit to some rows, of covariance ``inflation * scale**2 * inv(X'X)``."""

    fit: LeastSquares
    rows: Bools
    scale: float
    inflation: float

    @property
    def params(self) -> Floats:
        """The coefficients."""
        return self.fit.params

    @property
    def df_resid(self) -> int:
        """The rows used, less the directions that they determine."""
        return int(np.count_nonzero(self.rows)) - self.fit.basis.rank

    @property
    def covariance(self) -> Floats:
        """The covariance of the coefficients, with its void entries left in."""
        return self.inflation * self.scale**2 * self.fit.basis.inverse

    def is_void(self, contrasts: Floats) -> Bools:
        """Flag contrasts that the rows leave free, or that involve an active inequality."""
        free = clean_product(contrasts, self.fit.basis.free).any(axis=1)
        return np.asarray(free | contrasts[:, self.fit.bound].any(axis=1))

    def variance(self, contrasts: Floats) -> Floats:
        """Return the variance of each row of `contrasts` times the coefficients; NaN if void."""
        variance = self.inflation * self.scale**2 * self.fit.basis.leverage(contrasts)
        return np.where(self.is_void(contrasts), np.nan, variance)
