"""Least squares on the kept rows, as statsmodels' OLS results."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import kurtosis, skew
from statsmodels.iolib.summary import Summary
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.stattools import durbin_watson

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.inference.sandwich import with_meat
from robustlqs.report import cautions, wording
from robustlqs.report.escaped import EscapedSummary
from robustlqs.report.standard_errors import is_pooled
from robustlqs.report.summary import Facts, number, row_facts
from robustlqs.second_stage.comparison import Comparisons
from robustlqs.second_stage.covariance import covariance_of
from robustlqs.second_stage.influence import Influence
from robustlqs.second_stage.linear_model import linear_model

_NOTE_WIDTH = 74  # The width of statsmodels' tables, less that of a note's number.


def _sandwich(kind: str, errors: bool) -> property:
    def compute(results: "ReweightedResults") -> Floats:
        other = results.get_robustcov_results(kind)
        return other.bse if errors else np.asarray(other.cov_params())

    what = "standard errors" if errors else "covariance"
    return property(compute, doc=f"The {what} of ``reweighted(cov_type={kind!r})``.")


@portable
class ReweightedResults(Comparisons):
    """Least squares on the kept rows. As in statsmodels' OLS, ``scale`` is a variance."""

    _pooled: Estimate  # The estimate before any other covariance or scale was chosen.

    cov_HC0, HC0_se = _sandwich("HC0", False), _sandwich("HC0", True)
    cov_HC1, HC1_se = _sandwich("HC1", False), _sandwich("HC1", True)
    cov_HC2, HC2_se = _sandwich("HC2", False), _sandwich("HC2", True)
    cov_HC3, HC3_se = _sandwich("HC3", False), _sandwich("HC3", True)

    def __init__(
        self,
        design: Design,
        analysis: Analysis,
        rule: Rule,
        cov_type: str | None,
        cov_kwds: Mapping[str, Any] | None,
    ) -> None:
        estimate = analysis.reweighting(rule).estimate
        covariance = covariance_of(design, analysis.problem, estimate, rule, cov_type, cov_kwds)
        model = linear_model(design, analysis.problem, estimate, estimate.rows)
        super().__init__(model, estimate.params.copy(), estimate.fit.basis.inverse)
        model._basis = estimate.fit.basis
        del self._wexog_singular_values  # The property of this name computes them on first use.
        self._rule, self._pooled = rule, estimate
        self._adopt(covariance)
        self._attach(design, analysis, estimate.rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_pooled" not in state:  # A version 1 pickle holds a sandwich only as a matrix.
            self._pooled = self._estimate
            if not self._has_own_covariance:
                matrix = self.cov_params_default
                sizes = np.sqrt(np.diag(matrix).clip(np.finfo(float).tiny))
                correlation = np.nan_to_num(matrix / sizes / sizes[:, None])
                df = state.get("df_resid_inference") or self._pooled.df_resid
                self._estimate = with_meat(self._pooled, np.diag(sizes), correlation, df)
            if self.cov_type.startswith("fixed"):
                self._estimate = replace(self._estimate, scale=self.cov_kwds["scale"] ** 0.5)

    @property
    def scale(self) -> float:
        """The variance of the errors, for a row of weight 1."""
        return np.float64(self._error_variance)

    @scale.setter
    def scale(self, _: float) -> None:
        """Ignore the placeholder that statsmodels' constructor sets."""

    @property
    def wresid(self) -> Floats | None:
        """The residuals, times the roots of any weights."""
        return self.model.whiten(self.resid) if self._has_data else None

    @property
    def resid_pearson(self) -> Floats | None:
        """`wresid` in standard deviations; zero for an exact fit."""
        wresid = self.wresid
        return None if wresid is None else wresid / (np.sqrt(self.scale) or np.inf)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> "ReweightedResults":
        """Return these results, unlabelled as in statsmodels, with another covariance."""
        return self._with_covariance(self._pooled, self._rule, cov_type, use_t, kwds)

    def get_influence(self) -> Influence:
        """Return the influence measures of the kept rows. `outliers()` judges the others."""
        self._need_data()
        return Influence(self, self._pooled)

    def el_test(self, b0_vals: Any, param_nums: Any, *options: Any, **named: Any) -> Any:
        """Test by empirical likelihood, for the classic rule without weights or constraints."""
        self._need_data()
        if self._rule != "classic" or not isinstance(self.model, OLS):
            raise InputError(
                "Empirical likelihood would ignore the trimming, and any weights or constraints. "
                "Use t_test or conf_int of reweighted(cov_type='HC3')."
            )
        return super().el_test(b0_vals, param_nums, *options, **named)

    def remove_data(self) -> None:
        """Drop all that has a value for each row. Tests, summaries and new predictions remain."""
        if self._has_data:
            sums = ("nobs", "ssr", "centered_tss", "uncentered_tss")
            for name in (*sums, "eigenvals", "_kept_llf", "_shape"):
                getattr(self, name)
        super().remove_data()
        self._pooled = self._estimate
        # Results that were loaded from an older pickle may have these values in their cache.
        for name in ("resid", "wresid", "resid_pearson"):
            self._cache.pop(name, None)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> EscapedSummary:
        """Return a statsmodels summary, with names that stay text in HTML and LaTeX."""
        report = Summary()
        self._add_facts(report, self._named_facts(yname), title or self._title)
        report.add_table_params(self, yname, self._coefficient_names(xname), alpha, self.use_t)
        if not slim and self.scale:
            self._add_facts(report, (self._shape[:2], self._shape[2:]), "")
        notes = (textwrap.fill(note, _NOTE_WIDTH, break_on_hyphens=False) for note in self._notes())
        report.add_extra_txt(["Notes:", *(f"[{k}] {note}" for k, note in enumerate(notes, 1))])
        return EscapedSummary(report)

    def _add_facts(self, report: Summary, halves: tuple[Facts, Facts], title: str) -> None:
        left, right = ([(f"{name}:", [value]) for name, value in half] for half in halves)
        report.add_table_2cols(self, title, left, right)

    @property
    def _title(self) -> str:
        return f"Reweighted Least Squares: {self._rule} rule"

    @property
    def _stage(self) -> cautions.Stage:
        return "pooled" if is_pooled(self.cov_type) else "sandwich"

    @cached_property
    def _facts(self) -> tuple[Facts, Facts]:
        design = self._design
        left = [
            ("Dep. Variable", design.response_name),
            ("Model", "OLS" if design.weights is None else "WLS"),
            ("No. Observations", f"{self.nobs:.0f}"),
            ("Dropped as outliers", str(np.count_nonzero(self._dropped))),
            *row_facts(design),
            ("Df Residuals", f"{self.df_resid:.0f}"),
            ("Df Model", f"{self.df_model:.0f}"),
        ]
        with np.errstate(all="ignore"):
            right = [
                ("R-squared", f"{self.rsquared:.3f}"),
                ("Adj. R-squared", f"{self.rsquared_adj:.3f}"),
                ("F-statistic", number(self.fvalue, 4)),
                ("Prob (F-statistic)", number(self.f_pvalue, 3)),
                ("Residual std. dev.", number(self._estimate.scale, 5)),
                ("Covariance Type", self.cov_type),
            ]
        return left, right

    @cached_property
    def _wexog_singular_values(self) -> Floats:
        return np.asarray(self.model.wexog_singular_values)

    @cached_property
    def _shape(self) -> Facts:
        """Describe the kept residuals. Tests of their normality would detect the trimming."""
        if not self._pooled.scale:
            return []
        resid = self.resid_pearson
        return [
            ("Skew", f"{skew(resid):.3f}"),
            ("Kurtosis", f"{kurtosis(resid, fisher=False):.3f}"),
            ("Durbin-Watson", f"{durbin_watson(resid):.3f}"),
            ("Cond. No.", number(self.condition_number, 3)),
        ]

    def _notes(self) -> list[str]:
        return [
            *wording.rsquared(bool(self._dropped.any()), bool(self.k_constant)),
            *super()._notes(),
        ]

    def _rescaling(self, scale: float) -> float:
        return scale / self.scale if self._has_own_covariance and self.scale else 1.0
