"""Influence measures of the kept rows, with their weights and within equality constraints."""

from typing import Any

import numpy as np
from statsmodels.stats.outliers_influence import OLSInfluence

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.errors import InputError
from robustlqs.inference.estimate import FULL_LEVERAGE, Estimate


@portable
class Influence(OLSInfluence):
    """statsmodels' measures, from the closed forms for deleting a row (Belsley et al., 1980).

    As in R, the residuals are weighted. A row that alone determines a coefficient gets NaN, and so
    does every row of an exact fit.
    """

    def __init__(self, results: Any, estimate: Estimate) -> None:
        if estimate.fit.bound.any():
            raise InputError(
                "Deleting a row can release an active inequality, so these measures do not hold. "
                "Fit it as an equality, or use outliers() of the raw fit."
            )
        super().__init__(results)
        self._basis = estimate.fit.basis
        self._varies = estimate.variance(np.eye(len(estimate.params))) > 0
        self.k_vars = self._basis.rank
        self._hat = np.minimum(estimate.leverage, 1 - EPSILON)
        informative = (self._hat < FULL_LEVERAGE) & (estimate.scale > 0)
        self.resid = np.where(informative, results.wresid, np.nan)

    @property
    def hat_matrix_diag(self) -> Floats:
        """The leverages."""
        return np.asarray(self._hat)

    @property
    def dfbeta(self) -> Floats:
        """What each row adds to each coefficient."""
        return np.asarray(
            (self._basis.orthonormal * self.resid_press[:, None]) @ self._basis.determined.T
        )

    @property
    def dfbetas(self) -> Floats:
        """`dfbeta` in standard errors; NaN for a coefficient that has none."""
        variances = np.where(self._varies, np.diag(self._basis.inverse), np.nan)
        return np.asarray(self.dfbeta / np.sqrt(self.sigma2_not_obsi[:, None] * variances))

    @property
    def cov_ratio(self) -> Floats:
        """The factor by which deleting each row changes the covariance's determinant."""
        return np.asarray((self.sigma2_not_obsi / self.scale) ** self.k_vars / (1 - self._hat))

    @property
    def params_not_obsi(self) -> Floats:
        """The coefficients without each row."""
        return np.asarray(self.results.params - self.dfbeta)

    @property
    def sigma2_not_obsi(self) -> Floats:
        """The residual variance without each row."""
        ssr = np.maximum(self.results.ssr - self.resid * self.resid_press, 0)
        return np.asarray(ssr / (self.results.df_resid - 1 or np.nan))

    @property
    def det_cov_params_not_obsi(self) -> Floats:
        """The determinant of the least-squares covariance without each row."""
        return np.asarray(self.cov_ratio * np.linalg.det(self.scale * self._basis.inverse))
