"""Likelihoods and tests between two least-squares fits, which hold only for the same rows."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc
from statsmodels.regression import linear_model
from statsmodels.stats.sandwich_covariance import S_hac_simple

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs.errors import InputError, RobustLQSWarning
from robustlqs.inference.wald import OUTSIDE
from robustlqs.second_stage.base import SecondStage

_WAY_OUT = "Compare fits with robustlqs.anova(small, large)."
# statsmodels returns a plain tuple before 0.15, and a named one since.
_lr_result = getattr(linear_model, "CompareLRTestResult", lambda *parts: parts)


class Comparisons(SecondStage, linear_model.OLSResults):
    """The model comparisons of statsmodels. Each allows for the trimming, or is refused."""

    @property
    def llf(self) -> float:
        """The log-likelihood of the kept rows, from which AIC and BIC follow."""
        dropped = np.count_nonzero(~self._estimate.rows)
        message = (
            f"This fit drops {dropped} of the rows, and another may drop others. The likelihood, "
            f"AIC and BIC of the kept rows favour whichever drops more. {_WAY_OUT}"
        )
        if dropped and self._rule != "classic":
            raise AttributeError(
                f"{message} If they kept the same rows, results.model.fit() has these figures."
            )
        # The classic rule offers every result of OLS on the kept rows, so it only warns.
        if dropped:
            warn(message, RobustLQSWarning)
        return self._kept_llf

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test against a smaller fit that kept the same rows: return F, its p-value and df."""
        extra = self._extra_directions(restricted)
        df = extra.shape[1]
        effects = extra.T @ self._coordinates(restricted.wresid - self.wresid)
        basis = self._estimate.fit.basis
        # These contrasts measure the coefficients along the extra directions.
        contrasts = (basis.orthonormal @ extra).T @ self.model.wexog
        root = self._root(contrasts)
        if np.isnan(root).any() or not root.any():
            return np.nan, np.nan, float(df)
        statistic = float(np.sum(np.square(np.linalg.lstsq(root, effects)[0]))) / df
        return statistic, float(fdtrc(df, self._df, statistic)), float(df)

    def compare_lr_test(self, restricted: Any, large_sample: bool = False) -> Any:
        """Test the likelihood ratio to a smaller fit that kept the same rows."""
        if large_sample:
            return _lr_result(*self.compare_lm_test(restricted, use_lr=True))
        df = self._extra_directions(restricted).shape[1]
        if not self._has_own_covariance:
            raise InputError(f"A likelihood ratio assumes errors of one variance. {_WAY_OUT}")
        statistic = self.nobs * np.log(restricted.ssr / self.ssr) * self._shrinkage
        return _lr_result(statistic, float(chdtrc(df, statistic)), float(df))

    def compare_lm_test(
        self, restricted: Any, demean: bool = True, use_lr: bool = False
    ) -> tuple[float, float, float]:
        """Make the score test against a smaller fit that kept the same rows."""
        df = self._extra_directions(restricted).shape[1]
        resid, basis = np.asarray(restricted.wresid), self._estimate.fit.basis.orthonormal
        score = basis.T @ resid
        terms = basis * (self.wresid if use_lr else resid)[:, None]
        terms -= terms.mean(axis=0) if demean and not use_lr else 0.0
        if self._has_own_covariance:
            variance = np.eye(len(score)) * np.mean(resid**2) / self._shrinkage
        elif self.cov_type.startswith("HC"):
            variance = terms.T @ terms
        elif self.cov_type == "HAC":
            variance = S_hac_simple(terms, self.cov_kwds.get("maxlags"))
        else:
            raise InputError(f"There is no score test with cov_type={self.cov_type!r}. {_WAY_OUT}")
        statistic = float(score @ np.linalg.lstsq(variance, score)[0])
        return statistic, float(chdtrc(df, statistic)), float(df)

    @property
    def _has_own_covariance(self) -> bool:
        return self.cov_type in ("nonrobust", "calibrated")

    @property
    def _shrinkage(self) -> float:
        """The error variance of plain least squares, divided by the one in this fit's tests."""
        return float(self.mse_resid / (self._estimate.inflation * self.scale))

    @cached_property
    def _kept_llf(self) -> float:
        return float(self.model.loglike(self.params)) if self._estimate.scale else np.inf

    def _coordinates(self, vectors: Any) -> Floats:
        return np.asarray(self._estimate.fit.basis.orthonormal.T @ np.asarray(vectors))

    def _extra_directions(self, restricted: Any) -> Floats:
        """Return the part of this fit's span that the restricted fit lacks, in coordinates."""
        self._need_data()
        ours, other = self._estimate, getattr(restricted, "_estimate", None)
        if not hasattr(restricted, "wresid") or restricted.wresid is None:
            raise InputError(f"restricted must be a least-squares fit with its data. {_WAY_OUT}")
        if other is None:
            same = np.array_equal(restricted.model.wendog, self.model.wendog)
        else:
            same = np.array_equal(restricted._kept_response, self._kept_response)
        if not same:
            raise InputError(
                "The two fits kept different rows, or differ in their response or weights, so "
                f"their sums of squares cannot be compared. {_WAY_OUT}"
            )
        if ours.fit.bound.any() or (other is not None and other.fit.bound.any()):
            raise InputError("This test does not hold while an inequality constraint is active.")
        if other is None:
            span = np.linalg.svd(restricted.model.wexog, full_matrices=False)[0]
            span = span[:, : int(restricted.model.rank)]
        else:
            span = other.fit.basis.orthonormal
        shift = np.asarray(restricted.wresid) - self.wresid
        vectors = np.column_stack([span, shift / (np.linalg.norm(restricted.wresid) or 1.0)])
        inside = self._coordinates(vectors)
        outside = np.linalg.norm(vectors - ours.fit.basis.orthonormal @ inside, axis=0)
        if span.shape[1] >= len(inside) or outside.max() > OUTSIDE:
            raise InputError("restricted must be a special case of this model, and smaller.")
        return np.asarray(np.linalg.svd(inside[:, :-1])[0][:, span.shape[1] :])

    @property
    def _kept_response(self) -> Floats:
        return np.asarray(self.model.whiten(self._design.response[self._rows]))
