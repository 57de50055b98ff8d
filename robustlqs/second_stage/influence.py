"""Influence measures of the kept rows, with their weights and within equality constraints."""

from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.stats.outliers_influence import OLSInfluence

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate

_FULL_LEVERAGE = 1e-10  # Nearer to 1, a leverage leaves only rounding noise in the residual.


@portable
class Influence(OLSInfluence):
    """statsmodels' measures, from the closed forms for deleting a row (Belsley et al., 1980).

    As in R, the residuals are weighted. A row that alone determines a coefficient gets NaN.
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
        self._hat = estimate.leverage
        self.resid = np.where(self._hat < 1 - _FULL_LEVERAGE, results.wresid, np.nan)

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

    @cached_property
    def _res_looo(self) -> dict[str, Floats]:
        """What statsmodels would get by refitting without each row."""
        results = self.results
        variances = (results.ssr - self.resid * self.resid_press) / (results.df_resid - 1)
        ratios = (variances / self.scale) ** self.k_vars / (1 - self._hat)
        return {
            "params": results.params - self.dfbeta,
            "mse_resid": variances,
            "det_cov_params": ratios * np.linalg.det(self.scale * self._basis.inverse),
        }
