"""A second-stage estimate, with its covariance and the limits of that covariance."""

import math
from dataclasses import dataclass

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs.numerics.cancellation import clean_product
from robustlqs.numerics.least_squares import LeastSquares

FULL_LEVERAGE = 1 - 1e-9  # A row of higher leverage has a residual of zero, whatever its error.
# Losing a smaller share of a variance shortens the standard error by a tenth at most.
_UNSEEN_SHARE = 0.2


@portable
@dataclass(frozen=True, eq=False)
class Estimate:
    """A least-squares fit to some rows, of covariance ``inflation * scale**2 * inv(X'WX)``.

    W holds the precision weights, times the ``robustness`` weights of an M-estimate. ``slopes``
    is the derivative of the estimator's psi at every row. A sandwich replaces that covariance by
    ``sandwich_root @ sandwich_root.T``, on ``sandwich_df`` degrees of freedom.

    ``is_clipped`` tells that a sandwich had negative eigenvalues that mattered, and ``lone`` has a
    column for each direction of the basis that one cluster alone determines. The standard
    MM-estimate keeps the standardised residuals of its S-estimate in ``s_std_resid``.
    """

    fit: LeastSquares
    rows: Bools
    scale: float
    inflation: float
    robustness: Floats | None = None
    slopes: Floats | None = None
    sandwich_root: Floats | None = None
    sandwich_df: float | None = None
    is_clipped: bool = False
    lone: Floats | None = None
    s_std_resid: Floats | None = None

    @property
    def params(self) -> Floats:
        """The coefficients."""
        return self.fit.params

    @property
    def df_resid(self) -> int:
        """The rows used, less the directions that they determine."""
        return int(np.count_nonzero(self.rows)) - self.fit.basis.rank

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of Student's t, for intervals and tests."""
        return self.df_resid if self.sandwich_df is None else self.sandwich_df

    @property
    def weights(self) -> Floats:
        """The robustness weight of every row: 0 or 1 for a rule."""
        return self.rows.astype(float) if self.robustness is None else self.robustness

    @property
    def leverage(self) -> Floats:
        """The leverage of each row in the fit."""
        return self.fit.basis.hat_values

    @property
    def root(self) -> Floats:
        """A matrix R for which the covariance is ``R @ R.T``.

        Variances that are computed from R keep their digits if x holds a time stamp, whereas those
        computed from the covariance do not.
        """
        if self.sandwich_root is not None:
            return self.sandwich_root
        return math.sqrt(self.inflation) * self.scale * self.fit.basis.determined

    @property
    def covariance(self) -> Floats:
        """The covariance of the coefficients, even of those that `is_void` flags."""
        return self.root @ self.root.T

    def is_void(self, contrasts: Floats) -> Bools:
        """Flag contrasts that the rows leave free, or that involve an active inequality."""
        free = clean_product(contrasts, self.fit.basis.free).any(axis=1)
        return np.asarray(free | contrasts[:, self.fit.bound].any(axis=1))

    def rests_on_lone_clusters(self, directions: Floats) -> Bools:
        """Flag the rows of `directions`, in the basis, whose error a clustered sandwich misses."""
        if self.lone is None:
            return np.zeros(len(directions), dtype=bool)
        unseen, whole = (np.square(m).sum(axis=1) for m in (directions @ self.lone, directions))
        return np.asarray(unseen > _UNSEEN_SHARE * whole)

    def variance(self, contrasts: Floats) -> Floats:
        """Return the variance of each row of `contrasts` times the coefficients; NaN if void."""
        variance = np.square(contrasts @ self.root).sum(axis=1)
        return np.where(self.is_void(contrasts), np.nan, variance)
