"""The one-step M-estimate and the MM-estimate, as statsmodels results."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.robust.norms import TukeyBiweight

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.compensated import residuals_of
from robustlqs._util.hints import refusal
from robustlqs.design.design import Design
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.mm import PSI_FUNCTIONS, weighted_rsquared
from robustlqs.inference.one_step import Norm
from robustlqs.inference.psi import PsiName
from robustlqs.report import cautions
from robustlqs.report.document import Summary
from robustlqs.report.standard_errors import ONE_STEP, Covariance
from robustlqs.report.summary import Facts, data_facts, number, summarise_estimate
from robustlqs.second_stage.base import SecondStage
from robustlqs.second_stage.covariance import covariance_of
from robustlqs.second_stage.linear_model import linear_model

# A row is reported as dropped if its weight is below this, a tenth of a good row's weight.
_NEGLIGIBLE_WEIGHT = 0.1


class _MEstimate(SecondStage):
    """Residuals and fitted values cover all rows. As in RLM, ``scale`` is a standard deviation."""

    llf = aic = bic = refusal(
        "An M-estimate has no likelihood. Compare fits with robustlqs.anova(small, large)."
    )

    def __init__(self, design: Design, analysis: Analysis, covariance: Covariance) -> None:
        estimate, rows = covariance.estimate, np.ones(len(design.x), dtype=bool)
        model = linear_model(design, analysis.problem, estimate, rows)
        super().__init__(model, estimate.params.copy(), estimate.fit.basis.inverse, estimate.scale)
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self._adopt(covariance)
        self._attach(design, analysis, rows)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
    ) -> Summary:
        """Report the estimate, with intervals at level ``1 - alpha``.

        As in statsmodels, `yname`, `xname` and `title` replace the names of the response, the
        coefficients and the report.
        """
        df = self._df if self.use_t else np.inf
        head = (*self._named_facts(yname), title or self._title)
        names = self._coefficient_names(xname)
        return summarise_estimate(head, names, self._estimate, df, alpha, self._notes())

    def _halves(self, own_left: Facts, own_right: Facts) -> tuple[Facts, Facts]:
        scale = [("Scale", number(self.scale)), ("Df Residuals", f"{self.df_resid:.0f}")]
        return [*data_facts(self._design), *own_left], [*own_right, *scale]


@portable
class OneStepResults(_MEstimate):
    """One M-estimation step from the raw fit."""

    _title = "One-Step M-Estimate"
    _norm: str

    get_robustcov_results = refusal(
        "The one-step estimate has only one covariance. Use mm(cov_type=...)."
    )
    rsquared = rsquared_adj = refusal("The one-step estimate has no R-squared. Use mm().rsquared.")

    def __init__(self, design: Design, analysis: Analysis, norm: Norm | None) -> None:
        norm = TukeyBiweight() if norm is None else norm
        estimate = analysis.one_step(norm)
        description = ONE_STEP if estimate.scale else ""
        super().__init__(design, analysis, Covariance(estimate, "nonrobust", description))
        self._norm = type(norm).__name__

    @cached_property
    def _facts(self) -> tuple[Facts, Facts]:
        used = str(np.count_nonzero(self._estimate.rows))
        return self._halves([("Rows in the step", used)], [("Norm", self._norm)])

    def _notes(self) -> list[str]:
        few = cautions.too_few_for_one_step(int(self.nobs), len(self.params)) if self.scale else []
        return [*super()._notes(), *few]


@portable
class MMResults(_MEstimate):
    """The MM-estimate from the raw fit."""

    _title = "MM-Estimate"
    _psi: PsiName = "lqq"

    def __init__(
        self,
        design: Design,
        analysis: Analysis,
        psi: PsiName,
        efficiency: float,
        cov_type: str | None,
        cov_kwds: Mapping[str, Any] | None,
    ) -> None:
        estimate = analysis.mm(efficiency, psi)
        covariance = covariance_of(design, analysis.problem, estimate, psi, cov_type, cov_kwds)
        super().__init__(design, analysis, covariance)
        self._psi, self._efficiency = psi, efficiency

    @cached_property
    def rsquared(self) -> float:
        """The robust R-squared of Renaud and Victoria-Feser (2010), as lmrob reports it.

        It compares sums of squares under the robustness `weights`. As in lmrob, the model's own
        weights take no part in those sums, and an offset counts as explained.
        """
        self._need_data()
        psi = PSI_FUNCTIONS[self._psi].of_efficiency(float(self._efficiency))
        resid = residuals_of(self._problem.x, self._problem.y, self.params)
        response, weights = self._design.response, self._estimate.weights
        if self._estimate.fit.basis.rank == self.k_constant and len(self.params) == 1:
            return 0.0
        return weighted_rsquared(response, resid, weights, psi, bool(self.k_constant))

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of coefficients as in least squares."""
        df_resid = self.nobs - self._estimate.fit.basis.rank
        return float(1 - (1 - self.rsquared) * (self.nobs - self.k_constant) / df_resid)

    @property
    def weights(self) -> Floats | None:
        """How much each row counts, from 0 to 1, apart from any weights of the model."""
        return self._estimate.weights.copy() if self._has_data else None

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> "MMResults":
        """Return these results, unlabelled as in statsmodels, with another covariance."""
        return self._with_covariance(self._estimate, self._psi, cov_type, use_t, kwds)

    def remove_data(self) -> None:
        """Drop all that has a value for each row. Tests, summaries and new predictions remain."""
        if self._has_data:
            _ = self.rsquared
        super().remove_data()

    def _adopt(self, covariance: Covariance) -> None:
        super()._adopt(covariance)
        # lmrob counts the rows of weight zero among its residual degrees of freedom.
        is_lmrob = covariance.cov_type == "lmrob"
        self.df_resid = self._df if is_lmrob else float(covariance.estimate.df_resid)

    @property
    def _dropped(self) -> Bools:
        return np.asarray(self._estimate.weights < _NEGLIGIBLE_WEIGHT)

    def _examine(self, analysis: Analysis) -> cautions.Findings:
        pooled = analysis.mm(self._efficiency, self._psi)
        return super()._examine(analysis) | cautions.disagreement(self._design, analysis, pooled)

    @property
    def _stage(self) -> cautions.Stage:
        return "pooled mm" if self.cov_type == "nonrobust" else "mm"

    @cached_property
    def _facts(self) -> tuple[Facts, Facts]:
        dropped = (f"Rows of weight < {_NEGLIGIBLE_WEIGHT}", str(np.count_nonzero(self._dropped)))
        rsquared = (
            "Robust R-squared",
            "undefined" if np.isnan(self.rsquared) else f"{self.rsquared:.4f}",
        )
        options = [
            ("Psi function", self._psi),
            ("Efficiency", f"{100 * self._efficiency:g}%"),
            ("Covariance", self.cov_type),
        ]
        return self._halves([dropped, rsquared], options)
