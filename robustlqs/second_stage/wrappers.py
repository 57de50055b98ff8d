"""The reweighted and the one-step estimate, as statsmodels results."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.regression.linear_model import (
    OLS,
    OLSResults,
    PredictionResults,
    RegressionResultsWrapper,
)
from statsmodels.robust.norms import TukeyBiweight

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.caller import warn
from robustlqs.design.design import Design, NewRows
from robustlqs.errors import RobustLQSWarning, UndeterminedWarning
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.one_step import Norm
from robustlqs.inference.reweighting import Rule
from robustlqs.report import wording
from robustlqs.report.document import Summary
from robustlqs.report.escaped import EscapedSummary
from robustlqs.report.summary import summarise_one_step

_FEWEST_FOR_NORMALITY_TEST = 8  # SciPy's test of skewness refuses fewer rows.
_NOTE_WIDTH = 74  # The width of statsmodels' tables, less that of a note's number.


class _SecondStage(LikelihoodModelResults):
    """Predicts through the design's own encoder, and gives NaN for what an estimate voids."""

    _design: Design
    _estimate: Estimate
    _rows: Bools

    @property
    def fittedvalues(self) -> Floats:
        """The fitted values, with any offset."""
        return self._mean(self._new_rows(None, True))

    @property
    def tvalues(self) -> Floats:
        """The t statistics; NaN for a coefficient that has no variance."""
        return np.asarray(self.params / np.where(self.bse > 0, self.bse, np.nan))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the coefficients or of contrasts, NaN where it is void."""
        covariance = super().cov_params(r_matrix, column, scale, cov_p, other)
        if cov_p is not None:
            return covariance
        if r_matrix is None:
            r_matrix = np.eye(len(self.params))[slice(None) if column is None else column]
        left, right = np.atleast_2d(r_matrix, r_matrix if other is None else other)
        void = self._estimate.is_void(left)[:, None] | self._estimate.is_void(right)
        return np.where(void.reshape(np.shape(covariance)), np.nan, covariance)[()]

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predict at new data, or with ``transform=False`` at the rows of a design matrix."""
        rows = self._new_rows(exog, transform)
        mean = self._mean(rows)
        return mean if rows.labels is None else pd.Series(mean, index=rows.labels)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None
    ) -> PredictionResults:
        """Predict with intervals. `weights` divide the error variance of new observations."""
        rows = self._new_rows(exog, transform)
        return PredictionResults(
            self._mean(rows),
            self._variance(rows.x),
            self._estimate.scale**2 / (1.0 if weights is None else np.asarray(weights)),
            df=getattr(self, "df_resid_inference", self.df_resid),
            dist="t" if self.use_t else "norm",
            row_labels=rows.labels if row_labels is None else row_labels,
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of the model, with all the columns of a factor together."""
        unit = np.eye(len(self.params))
        terms = [(term.name, unit[term.start : term.stop]) for term in self._design.terms]
        tests = [(name, rows) for name, rows in terms if len(rows) > skip_single]
        for part in combine_terms or ():
            tests.append((part, np.vstack([rows for name, rows in terms if part in name])))
        return super().wald_test_terms(True, [*tests, *(extra_constraints or ())], None, scalar)

    def _new_rows(self, exog: Any, transform: bool) -> NewRows:
        design = self._design
        if exog is None:
            offset = None if design.offset is None else design.offset[self._rows]
            labels = design.labels[self._rows] if design.labelled else None
            return NewRows(design.x[self._rows], offset, labels)
        if transform:
            return design.new_rows(exog)
        matrix, labels = self._transform_predict_exog(exog, transform=False)
        return NewRows(matrix.astype(float), None, labels)

    def _mean(self, rows: NewRows) -> Floats:
        return np.asarray(rows.x @ self.params + (0.0 if rows.offset is None else rows.offset))

    def _variance(self, x: Floats) -> Floats:
        return self._estimate.variance(x)


@portable
class ReweightedResults(_SecondStage, OLSResults):
    """Least squares on the kept rows. As in statsmodels' OLS, ``scale`` is a variance."""

    _rule: Rule

    @property
    def fvalue(self) -> float:
        """The F statistic of all slopes; NaN where constraints bear on it or the fit is exact."""
        fit = self._estimate.fit
        if fit.bound.any() or fit.basis.rank < len(fit.params) or self.scale == 0:
            return np.nan
        if self._has_own_covariance:
            return float(self.mse_model / (self._estimate.inflation * self.scale))
        return float(OLSResults.fvalue.fget(self))

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: Any = None, **kwds: Any) -> Any:
        """Return these results with a sandwich covariance of the kept rows."""
        results = super().get_robustcov_results(cov_type, use_t, **kwds)
        for name in ("_design", "_estimate", "_rows", "_rule"):
            setattr(results, name, getattr(self, name))
        if not cov_type.startswith("fixed"):
            results.scale = self.scale
            results.cov_params_default = results.cov_params_default * self._estimate.inflation**2
        return results

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> EscapedSummary:
        """Return statsmodels' summary, with names that stay text in HTML and LaTeX."""
        title = title or f"Reweighted Least Squares: {self._rule} rule"
        slim = bool(slim or self.scale == 0 or self.nobs < _FEWEST_FOR_NORMALITY_TEST)
        with np.errstate(all="ignore"):
            return EscapedSummary(super().summary(yname, xname, title, alpha, slim))

    @property
    def _has_own_covariance(self) -> bool:
        return self.cov_type in ("nonrobust", "calibrated")

    def _variance(self, x: Floats) -> Floats:
        if self._has_own_covariance:
            return super()._variance(x)
        variance = (x @ self.cov_params_default * x).sum(axis=1)
        return np.where(self._estimate.is_void(x), np.nan, variance)


@portable
class OneStepResults(_SecondStage):
    """A one-step M-estimate. As in statsmodels' RLM, ``scale`` is a standard deviation."""

    _norm: str

    @property
    def resid(self) -> Floats:
        """The residuals of all rows."""
        return np.asarray(self._design.response - self.fittedvalues)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the estimate, with intervals at level ``1 - alpha``."""
        return summarise_one_step(self._design, self._estimate, self._norm, alpha)


@portable
class ReweightedWrapper(RegressionResultsWrapper):
    """Labels the output for pandas input."""


@portable
class OneStepWrapper(LikelihoodResultsWrapper):
    """Labels the output for pandas input."""


populate_wrapper(ReweightedWrapper, ReweightedResults)
populate_wrapper(OneStepWrapper, OneStepResults)
_ReweightedWrapper, _OneStepWrapper = ReweightedWrapper, OneStepWrapper  # As old pickles name them.


def reweighted_results(design: Design, analysis: Analysis, rule: Rule) -> ReweightedWrapper:
    """Dress a reweighted estimate as statsmodels' OLS results."""
    estimate = analysis.reweighting(rule).estimate
    model = _model(design, estimate, estimate.rows)
    basis = estimate.fit.basis
    model.pinv_wexog = basis.determined @ basis.orthonormal.T
    model.wexog_singular_values = np.linalg.svd(model.exog, compute_uv=False)
    results = ReweightedResults(model, estimate.params.copy(), basis.inverse)
    results.scale = np.float64(estimate.scale**2)
    results._rule = rule
    if rule == "calibrated":
        results.cov_type = rule
    notes = [wording.RULES[rule]] if estimate.scale else []
    notes += wording.caveats(estimate, design.names)
    results.cov_kwds = {"description": textwrap.fill(" ".join(notes), _NOTE_WIDTH)}
    _attach(results, design, estimate, estimate.rows)
    return ReweightedWrapper(results)


def one_step_results(design: Design, analysis: Analysis, norm: Norm | None) -> OneStepWrapper:
    """Dress a one-step estimate as statsmodels results."""
    norm = TukeyBiweight() if norm is None else norm
    estimate, rows = analysis.one_step(norm), np.ones(len(design.x), dtype=bool)
    model = _model(design, estimate, rows)
    inverse = estimate.fit.basis.inverse
    results = OneStepResults(model, estimate.params.copy(), inverse, estimate.scale, use_t=True)
    results.nobs, results.df_model, results.df_resid = model.nobs, model.df_model, model.df_resid
    results._norm = type(norm).__name__
    _attach(results, design, estimate, rows)
    return OneStepWrapper(results)


def _model(design: Design, estimate: Estimate, rows: Bools) -> OLS:
    endog: Any = design.y[rows]
    exog: Any = design.x[rows]
    if design.labelled:
        labels = design.labels[rows]
        endog = pd.Series(endog, labels, name=design.response_name)
        exog = pd.DataFrame(exog, labels, list(design.names))
    model = OLS(endog, exog, hasconst=True if design.intercept is not None else None)
    model.data.xnames, model.data.ynames = list(design.names), design.response_name
    if design.intercept is not None:
        model.data.const_idx = design.intercept
    model.rank = estimate.fit.basis.rank
    model.df_model = float(max(model.rank - model.k_constant, 0))
    model.df_resid = float(estimate.df_resid)
    return model


def _attach(results: _SecondStage, design: Design, estimate: Estimate, rows: Bools) -> None:
    results._design, results._estimate, results._rows = design, estimate, rows
    if estimate.inflation != 1 or isinstance(results, OneStepResults):
        results.cov_params_default = estimate.covariance
    if message := wording.active_constraint(estimate, design.names):
        warn(message, RobustLQSWarning)
    if message := wording.left_free(estimate, design.names):
        warn(message, UndeterminedWarning)
