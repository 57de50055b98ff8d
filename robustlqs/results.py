"""The results of a fit. Everything beyond the coefficients is computed when first asked for."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.compensated import residuals_of
from robustlqs._util.hints import refusal
from robustlqs.certificate import Certificate
from robustlqs.fitting.run import Fit
from robustlqs.inference import scale
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.one_step import Norm
from robustlqs.inference.psi import PsiName
from robustlqs.inference.reweighting import Rule
from robustlqs.inference.uniqueness import undetermined
from robustlqs.problem import Problem
from robustlqs.report import plots
from robustlqs.report.document import Summary
from robustlqs.report.summary import summarise_fit
from robustlqs.second_stage.coefficients import DEFAULT_EFFICIENCY
from robustlqs.second_stage.covariance import CovType, covariance_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robustlqs.model import LQS
    from robustlqs.second_stage.wrappers import MMWrapper, OneStepWrapper, ReweightedWrapper

Vector = pd.Series | Floats


def _second_stage_only(name: str) -> property:
    return refusal(
        f"The raw coefficients have no standard errors. Use reweighted().{name}, which "
        "belongs to least squares on the rows that are not outliers."
    )


@portable
class LQSResults:
    """A fit of `lqs`, `lms`, `lts` or `sreg`, with its certificate.

    The raw fit finds the outliers, and `reweighted` or `mm` gives coefficients to report. Vectors
    are labelled Series if the data came as a table, and arrays otherwise.

    Attributes
    ----------
    model : LQS
        The model that was fitted.
    """

    bse = _second_stage_only("bse")
    tvalues = _second_stage_only("tvalues")
    pvalues = _second_stage_only("pvalues")
    conf_int = _second_stage_only("conf_int")
    cov_params = _second_stage_only("cov_params")
    t_test = _second_stage_only("t_test")
    f_test = _second_stage_only("f_test")
    get_prediction = _second_stage_only("get_prediction")

    def __init__(self, model: "LQS", problem: Problem, fit: Fit) -> None:
        self.model = model
        self._problem = problem
        self._fit = fit

    def __repr__(self) -> str:
        status = self.certificate.status + " (claimed)" * self.certificate.unverified
        return (
            f"<LQSResults: {self._problem.criterion}, n={self.nobs}, q={self.q}, "
            f"objective={self.objective:.6g}, {status}, {self.certificate.scope}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("model", "_problem", "_fit")}

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._problem, self._fit.params, self.model.design.categorical)

    def _by_row(self, values: np.ndarray) -> pd.Series | np.ndarray:
        design = self.model.design
        return pd.Series(values, index=design.labels) if design.labelled else values

    @property
    def params(self) -> Vector:
        """The coefficients."""
        design, values = self.model.design, self._fit.params.copy()
        return pd.Series(values, index=design.names) if design.labelled else values

    @property
    def certificate(self) -> Certificate:
        """What is known about how good the fit is."""
        return self._fit.certificate

    @property
    def objective(self) -> float:
        """The q-th smallest absolute residual, `lts`'s sum of squares or `sreg`'s scale."""
        return self.certificate.upper_bound

    @property
    def q(self) -> int:
        """The number of covered rows."""
        return self._problem.q

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._problem.n

    @property
    def df_model(self) -> int:
        """The number of coefficients besides the constant."""
        return self.model.df_model

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.model.df_resid

    @property
    def resid(self) -> Vector:
        """The residuals, not multiplied by any weights."""
        return self._by_row(residuals_of(self._problem.x, self._problem.y, self._fit.params))

    @property
    def fittedvalues(self) -> Vector:
        """The fitted values, with any offset."""
        offset = self.model.design.offset
        return self._by_row(self._problem.x @ self._fit.params + (0 if offset is None else offset))

    @property
    def covered(self) -> pd.Series | Bools:
        """Flags the q rows that define the fit."""
        covered = np.zeros(self.nobs, dtype=bool)
        covered[self._problem.covered_rows(self._fit.params)] = True
        return self._by_row(covered)

    @property
    def weights(self) -> Vector:
        """0 for the default rule's outliers, else 1. Precision weights are ``model.weights``."""
        return self._by_row(self._analysis.reweighting("calibrated").kept.astype(float))

    @property
    def scale_preliminary(self) -> float:
        """The standard deviation that the objective Q implies, for a row of weight 1.

        With z the normal quantile at (n + q) / 2n, it is ``(1 + 10 (1 - q/n) / (n - p)) Q / z``,
        as in PROGRESS (Rousseeuw and Hubert, 1997). At q = n, z is taken at q = n - 1/2. For
        `lts` it is ``sqrt(Q / q) / sqrt(1 - 2 n z phi(z) / q)``, and for `sreg` Q itself.
        """
        return self._analysis.scale_preliminary

    @property
    def scale(self) -> float:
        """The standard deviation of the residuals close to the fit, for a row of weight 1.

        It is ``sqrt(sum(w * r**2) / (m - p))`` over the m rows within 2.5 preliminary scales.
        """
        return self._analysis.scale

    @property
    def rsquared(self) -> float:
        """The robust R-squared, ``1 - (Q / Q0)**2``, or ``1 - Q / Q0`` for `lts`.

        Q0 is the best objective of a constant alone, or without an intercept that of zero
        coefficients. It is never negative, and is NaN if Q0 is zero.
        """
        return scale.robust_rsquared(self._problem, self._fit.params)

    @property
    def breakdown_point(self) -> float:
        """The least share of rows that can carry the coefficients off.

        It is ``min(q - p + 1, n - q + 1) / n`` for data in general position. Factors and ties
        lower it.
        """
        return scale.breakdown_point(self._problem)

    @property
    def objective_breakdown_point(self) -> float:
        """The least share of rows that can make the objective unbounded, ``(n - q + 1) / n``."""
        return scale.objective_breakdown_point(self._problem)

    @property
    def exact_fit(self) -> bool:
        """Whether q rows lie on one hyperplane, to within the rounding of the data.

        A residual must be within the rounding error of its terms, and too small to be noise. The
        manual's page on the proof format has the rule.
        """
        return self._problem.is_exact_fit(self._fit.params)

    @property
    def aliased(self) -> list[str]:
        """The names of the formula's columns that were left out as redundant. Usually empty.

        They are those that R's `lm` reports as NA: each is zero, or a linear combination of the
        columns before it, in the rows used. They have no entry in `params`, and p omits them.
        """
        return self.model.aliased

    @property
    def undetermined(self) -> list[str]:
        """The names of the coefficients that could be far off at no cost to the objective."""
        names = self.model.design.names
        return [names[column] for column in undetermined(self._problem, self._fit.params)]

    def predict(self, exog: Any = None) -> Vector:
        """Predict from the raw coefficients. For intervals use ``reweighted().get_prediction``.

        Parameters
        ----------
        exog : table or array_like, optional
            New data in the form that the model was given; by default, the rows of the fit.

        Returns
        -------
        Series or ndarray
            One value for each row, under its label. It is NaN for an incomplete row, and for one
            that would need the coefficient of an aliased column.
        """
        if exog is None:
            return self.fittedvalues
        rows = self.model.design.new_rows(exog)
        values = rows.x @ self._fit.params + (0 if rows.offset is None else rows.offset)
        return values if rows.labels is None else pd.Series(values, index=rows.labels)

    def reweighted(
        self,
        rule: Rule = "calibrated",
        *,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> "ReweightedWrapper":
        """Fit least squares to the rows that are not outliers, within any constraints.

        Parameters
        ----------
        rule : {"calibrated", "classic", "rival"}
            "calibrated" refits until the kept rows settle, and its standard errors allow for the
            trimming. "classic" is PROGRESS's rule: it drops the rows beyond 2.5 scales once, and
            its intervals are too short in small samples. "rival" is the other fit, where the
            summary says that the data hold two.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}, optional
            By default the errors have one variance. "HC3" allows for unequal variances, "cluster"
            for correlation within groups, and "HAC" for correlation along the rows. The other
            types of statsmodels' OLS work too.
        cov_kwds : dict, optional
            ``{"groups": data["g"]}`` for "cluster", with one or two whole columns of the data; a
            Series is matched by label. ``{"maxlags": 4}`` for "HAC", if the default will not do.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResultsWrapper
            OLS results on the kept rows. ``predict`` and ``get_prediction`` take new data.

        Warns
        -----
        RobustLQSWarning
            If an active constraint voids standard errors, which are then NaN.
        UndeterminedWarning
            If the kept rows leave a coefficient free.
        """
        from robustlqs.second_stage.wrappers import ReweightedResults, ReweightedWrapper

        design, analysis = self.model.design, self._analysis
        return ReweightedWrapper(ReweightedResults(design, analysis, rule, cov_type, cov_kwds))

    def mm(
        self,
        *,
        psi: PsiName = "lqq",
        efficiency: float = DEFAULT_EFFICIENCY,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> "MMWrapper":
        """Iterate from the raw fit to the MM-estimate (Yohai, 1987), within any constraints.

        It lowers a row's weight gradually, so it suits heavy tails and unequal variances.

        Parameters
        ----------
        psi : {"lqq", "bisquare"}
            "lqq" follows Koller and Stahel (2011), as R's ``lmrob(setting="KS2014")`` does, and is
            the more reliable in small samples. "bisquare" is the standard MM-estimate of a default
            ``lmrob`` call: an S-estimate, and then an M-estimate at its scale. It is less biased by
            a large group of outliers. After `sreg` its S-estimate is the proved one.
        efficiency : float
            Its efficiency for normal errors. A lower one resists moderate outliers better.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC", "lmrob"}, optional
            As for `reweighted`, but the default is "HC3". With ``psi="bisquare"``, "lmrob" gives
            the standard errors that ``lmrob`` reports.
        cov_kwds : dict, optional
            As for `reweighted`.

        Returns
        -------
        statsmodels.base.model.LikelihoodResultsWrapper
            With ``params``, ``bse``, ``pvalues``, ``conf_int``, ``get_prediction`` and
            ``summary``. ``weights`` run from 0 to 1, ``scale`` is a standard deviation, and
            ``rsquared`` is the robust R-squared of Renaud and Victoria-Feser (2010).
        """
        from robustlqs.second_stage.wrappers import MMResults, MMWrapper

        design, analysis = self.model.design, self._analysis
        return MMWrapper(MMResults(design, analysis, psi, efficiency, cov_type, cov_kwds))

    def one_step(self, norm: Norm | None = None) -> "OneStepWrapper":
        """Take one M-estimation step (Bickel, 1975) from the raw fit and its scale.

        Bad leverage points take no part in the step, which keeps to any constraints.

        Parameters
        ----------
        norm : statsmodels.robust.norms.RobustNorm, optional
            By default ``TukeyBiweight()``.

        Returns
        -------
        statsmodels.base.model.LikelihoodResultsWrapper
            With ``params``, ``bse``, ``pvalues``, ``conf_int``, ``predict`` and ``summary``.
        """
        from robustlqs.second_stage.wrappers import OneStepResults, OneStepWrapper

        return OneStepWrapper(OneStepResults(self.model.design, self._analysis, norm))

    def outliers(self, rule: Rule = "calibrated") -> pd.DataFrame:
        """Classify every row by its residual and by the robust distance of its regressors.

        Parameters
        ----------
        rule : {"calibrated", "classic", "rival"}
            The rule that finds the outliers, as for `reweighted`.

        Returns
        -------
        DataFrame
            Under the caller's row labels: ``resid`` of the raw fit, ``std_resid`` as the rule
            judged it, ``robust_distance``, ``weight``, ``outlier``, and ``kind``, which is
            "regular", "vertical outlier", "good leverage" or "bad leverage".
        """
        return self._analysis.outliers(rule, self.model.design.labels)

    def summary(
        self,
        rule: Rule = "calibrated",
        *,
        alpha: float = 0.05,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> Summary:
        """Report the fit, what is proved about it, the reweighted inference and the outliers.

        Parameters
        ----------
        rule : {"calibrated", "classic", "rival"}
            The rule that finds the outliers, as for `reweighted`.
        alpha : float
            The intervals have level ``1 - alpha``.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}, optional
            The covariance of the reweighted fit, as for `reweighted`.
        cov_kwds : dict, optional
            As for `reweighted`.

        Returns
        -------
        Summary
            It prints as text, and has ``as_text``, ``as_html`` and ``as_latex``.

        Notes
        -----
        A caution appears when over 15% of the rows are dropped, or over half of a level; when
        the response has under eight values, or steps larger than the errors; when 5% of the
        rows pile up at its limit; and when a test of the kept residuals finds a curve, skewness,
        heavy tails, or a spread that changes by half with the fitted value, a regressor or a level.
        Others say when the data hold two rival fits, and when the variables lie so far from zero
        that rounding matters.

        A fit from an archive has its certificate verified first, if the fit was a quick one.
        """
        design, estimate = self.model.design, self._analysis.reweighting(rule).estimate
        covariance = covariance_of(design, self._problem, estimate, rule, cov_type, cov_kwds)
        self.certificate._evidence.verify_if_quick(self.certificate)
        return summarise_fit(design, self._analysis, self.certificate, rule, covariance, alpha)

    def plot_fit(self, ax: "Axes | None" = None, *, rule: Rule = "calibrated") -> "Axes":
        """Plot the data of one regressor with the raw, reweighted and OLS lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on and return; by default, those of a new figure.
        rule : {"calibrated", "classic", "rival"}
            The rule that finds the outliers, as for `reweighted`.
        """
        return plots.plot_fit(ax, self.model.design, self._analysis, rule)

    def plot_residuals(
        self,
        ax: "Axes | None" = None,
        *,
        rule: Rule = "calibrated",
        against: Literal["position", "fitted"] = "position",
    ) -> "Axes":
        """Plot the standardised residuals, with the rule's cut-offs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on and return; by default, those of a new figure.
        rule : {"calibrated", "classic", "rival"}
            The rule that finds the outliers, as for `reweighted`.
        against : {"position", "fitted"}
            The horizontal axis. Fitted values show a curve or unequal variances.
        """
        return plots.plot_residuals(ax, self.model.design, self._analysis, rule, against)

    def plot_outlier_map(self, ax: "Axes | None" = None, *, rule: Rule = "calibrated") -> "Axes":
        """Plot standardised residuals against robust distances, and label the worst points.

        Up to 20 points carry their row labels, or 5 beyond 2,000 rows. An axis turns logarithmic
        beyond the cut-off when a point lies more than 20 cut-offs out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on and return; by default, those of a new figure.
        rule : {"calibrated", "classic", "rival"}
            The rule that finds the outliers, as for `reweighted`.
        """
        return plots.plot_outlier_map(ax, self.model.design, self._analysis, rule)

    def plot_bounds(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the best objective and the lower bound over the time of the search.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on and return; by default, those of a new figure.
        """
        return plots.plot_bounds(ax, self.certificate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its certificate and the data that it used to an archive, atomically.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        from robustlqs.archive import write_archive

        write_archive(path, self.model.design, self._problem, self._fit)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LQSResults":
        """Read an archive written by `save`.

        A saved formula is code, which runs when the results meet new data: load only files
        that you trust.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        LQSResults
            The results as they were saved.

        Raises
        ------
        FileFormatError
            If the file is damaged, of another kind, or from a newer release.
        """
        from robustlqs.archive import read_archive
        from robustlqs.model import model_of

        design, problem, fit = read_archive(path)
        return cls(model_of(design, problem.q, problem.criterion), problem, fit)
