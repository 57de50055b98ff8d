"""The statsmodels model that a second stage's results hold: its rows, less any offset.

statsmodels' diagnostics refit such a model through its class. Where that would lose the weights,
the constraints or the offset, they are refused.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData, PandasData
from statsmodels.regression.linear_model import OLS, WLS, RegressionModel

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.hints import refusal
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate
from robustlqs.numerics.basis import Basis
from robustlqs.problem import Problem


class _Data(ModelData):
    has_offset = False

    model_spec = design_info = refusal(
        "A second stage has no statsmodels formula, so anova_lm cannot split it into terms. "
        "Use robustlqs.anova(fit) for a table of terms, or robustlqs.anova(small, large)."
    )

    @property
    def endog(self) -> Any:
        """The response. linear_reset reads it here, and pairs it with the fitted values."""
        if self.has_offset:
            raise AttributeError(
                "The fitted values include the offset and the model's response does not. Give "
                "linear_reset the plain least-squares fit, results.model.fit()."
            )
        return vars(self)["endog"]

    @endog.setter
    def endog(self, values: Any) -> None:
        self.__dict__["endog"] = values


@portable
class ArrayData(_Data):
    """The rows of a model from arrays."""


@portable
class LabelledData(_Data, PandasData):
    """The rows of a model from a table."""


class _Refitted(RegressionModel):
    """Fits a plain copy of itself, since a fit writes to its model and knows no constraints."""

    _constrained = False
    # The basis of a least-squares fit to exactly the rows of this model.
    _basis: Basis | None = None

    @cached_property
    def pinv_wexog(self) -> Floats | None:
        """The map from the weighted response to the coefficients of the fit."""
        return None if self._basis is None else self._basis.determined @ self._basis.orthonormal.T

    @cached_property
    def wexog_singular_values(self) -> Floats:
        """The singular values of the weighted rows."""
        if self._basis is None:
            raise AttributeError("Only the model of a least-squares fit has singular values.")
        return np.linalg.svd(self.wexog, compute_uv=False)

    def fit(self, *arguments: Any, **options: Any) -> Any:
        """Fit plain least squares to these rows, with no allowance for how they were chosen."""
        return self._plain().fit(*arguments, **options)

    def fit_regularized(self, *arguments: Any, **options: Any) -> Any:
        """Fit penalised least squares to these rows."""
        return self._plain().fit_regularized(*arguments, **options)

    def _plain(self) -> RegressionModel:
        if self._constrained:
            raise InputError(
                "statsmodels would refit these rows without the constraints. If you mean that, "
                "call statsmodels.api.WLS(model.endog, model.exog, model.weights).fit()."
            )
        endog, exog = self.data.orig_endog, self.data.orig_exog
        model = OLS(endog, exog) if isinstance(self, OLS) else WLS(endog, exog, self.weights)
        model.data.xnames, model.data.ynames = self.exog_names, self.endog_names
        return model


@portable
class SecondStageOLS(_Refitted, OLS):
    """Rows without weights or constraints."""


@portable
class SecondStageWLS(_Refitted, WLS):
    """Rows with weights or constraints."""

    def __init__(self, endog: Any, exog: Any, weights: Any = None, **options: Any) -> None:
        if weights is None:
            raise InputError(
                "This diagnostic would refit the rows without their weights or constraints. For "
                "influence use results.get_influence(). To test for curvature add the term to "
                "the model, and use robustlqs.anova(small, large)."
            )
        super().__init__(endog, exog, weights, **options)


def linear_model(design: Design, problem: Problem, estimate: Estimate, rows: Bools) -> _Refitted:
    """Return the model of the rows, with the rank and degrees of freedom of the estimate."""
    endog: Any = design.y[rows]
    exog: Any = design.x[rows]
    if design.labelled:
        labels = design.labels[rows]
        endog = pd.Series(endog, labels, name=design.response_name)
        exog = pd.DataFrame(exog, labels, list(design.names), copy=False)
    constant = True if design.intercept is not None else None
    model: _Refitted
    limits = problem.constraints
    constrained = limits is not None and bool(len(limits.a_eq) or estimate.fit.bound.any())
    if design.weights is None and not constrained:
        model = SecondStageOLS(endog, exog, hasconst=constant)
    else:
        weights = np.ones(len(endog)) if design.weights is None else design.weights[rows]
        model = SecondStageWLS(endog, exog, weights, hasconst=constant)
    model._constrained = constrained
    model.__dict__.pop("pinv_wexog", None)  # statsmodels' placeholder would hide the property.
    data = model.data
    data.xnames, data.ynames = list(design.names), design.response_name
    if design.intercept is not None:
        data.const_idx = design.intercept
    data.__class__ = LabelledData if design.labelled else ArrayData
    data.has_offset = design.offset is not None
    model.rank = estimate.fit.basis.rank
    model.df_model = float(max(model.rank - model.k_constant, 0))
    model.df_resid = float(estimate.df_resid)
    return model
