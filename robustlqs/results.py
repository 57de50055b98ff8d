"""The results of a fit. Everything beyond the coefficients is computed when first asked for."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustlqs.certificate import Certificate
from robustlqs.fitting import Fit
from robustlqs.inference import scale
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem

if TYPE_CHECKING:
    from robustlqs.model import LQS


class LQSResults:
    """A least quantile of squares or least trimmed squares fit, with its certificate."""

    def __init__(self, model: "LQS", problem: Problem, fit: Fit) -> None:
        self.model = model
        self._problem = problem
        self._fit = fit

    @cached_property
    def _analysis(self) -> Analysis:
        categorical = np.zeros(self._problem.p, dtype=bool)
        for term in self.model.design.terms:
            categorical[term.start : term.stop] = term.categorical
        return Analysis(self._problem, self._fit.params, categorical)

    def _by_row(self, values: np.ndarray) -> Any:
        design = self.model.design
        return pd.Series(values, index=design.labels) if design.labelled else values

    @property
    def params(self) -> Any:
        """The coefficients."""
        design, values = self.model.design, self._fit.params.copy()
        return pd.Series(values, index=design.names) if design.labelled else values

    @property
    def certificate(self) -> Certificate:
        """What is known about how good the fit is."""
        return self._fit.certificate

    @property
    def objective(self) -> float:
        """The q-th smallest absolute residual, or the trimmed sum of squares for `lts`."""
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
    def resid(self) -> Any:
        """The residuals."""
        return self._by_row(self._problem.residuals(self._fit.params))

    @property
    def fittedvalues(self) -> Any:
        """The fitted values, with any offset."""
        offset = self.model.design.offset
        return self._by_row(self._problem.x @ self._fit.params + (0 if offset is None else offset))

    @property
    def covered(self) -> Any:
        """Flags the q rows that define the fit."""
        rows = self._problem.covered_rows(self._fit.params)
        return self._by_row(np.isin(np.arange(self.nobs), rows))

    @property
    def weights(self) -> Any:
        """The 0/1 weights of the calibrated rule."""
        return self._by_row(self._analysis.reweighting("calibrated").kept.astype(float))

    @property
    def scale_preliminary(self) -> float:
        """The standard deviation that the objective implies."""
        return self._analysis.scale_preliminary

    @property
    def scale(self) -> float:
        """The standard deviation of the residuals close to the fit."""
        return self._analysis.scale

    @property
    def rsquared(self) -> float:
        """The robust R-squared."""
        return scale.robust_rsquared(self._problem, self._fit.params)

    @property
    def breakdown_point(self) -> float:
        """The least share of rows that can carry the coefficients off."""
        return scale.breakdown_point(self._problem)

    @property
    def objective_breakdown_point(self) -> float:
        """The least share of rows that can make the objective unbounded."""
        return (self.nobs - self.q + 1) / self.nobs

    @property
    def exact_fit(self) -> bool:
        """Whether q rows lie on the fit, up to rounding."""
        return self._problem.is_exact_fit(self._fit.params)

    def predict(self, exog: Any = None) -> Any:
        """Predict from the raw coefficients."""
        if exog is None:
            return self.fittedvalues
        rows = self.model.design.new_rows(exog)
        values = rows.x @ self._fit.params + (0 if rows.offset is None else rows.offset)
        return values if rows.labels is None else pd.Series(values, index=rows.labels)

    def outliers(self, rule: Rule = "calibrated") -> pd.DataFrame:
        """Classify every row."""
        return self._analysis.outliers(rule, self.model.design.labels)
