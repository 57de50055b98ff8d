"""What the results of every second stage share."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.regression.linear_model import PredictionResults

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.caller import warn
from robustlqs._util.compensated import residuals_of
from robustlqs.design import masks
from robustlqs.design.design import Design, NewRows
from robustlqs.errors import InputError, RobustLQSWarning
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem
from robustlqs.report import cautions, wording
from robustlqs.report.standard_errors import Covariance
from robustlqs.report.summary import Facts, check_alpha
from robustlqs.second_stage.coefficients import warn_of_void_errors
from robustlqs.second_stage.covariance import covariance_of
from robustlqs.second_stage.hypotheses import LinearHypotheses
from robustlqs.second_stage.linear_model import linear_model
from robustlqs.second_stage.removal import emptied, without_data


@portable
class UnweightedPredictions(PredictionResults):
    """Predictions of a weighted fit, for new rows whose weights nobody gave."""

    @property
    def se_obs(self) -> Floats:
        """The standard error of a new observation, of weight 1."""
        warn(
            "The fit is weighted, and the new rows have no weights, so the intervals for new "
            "observations assume a weight of 1. Pass get_prediction(new, weights=...).",
            RobustLQSWarning,
        )
        return np.asarray(super().se_obs)


class SecondStage(LinearHypotheses):
    """The tests and predictions of every second stage. They outlast `remove_data`."""

    model: Any
    _rows: Bools  # The rows that the statsmodels model holds.
    _analysis: Analysis | None = None  # Never pickled: `_findings` holds what is needed of it.
    _has_data = True
    _rule: Rule = "calibrated"  # The rule whose verdict the cautions examine.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_findings": self._findings, "_analysis": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # In a version 1 pickle, remove_data has emptied only the model, which is now rebuilt.
        if self._has_data and self.model.exog is None:
            self.model = linear_model(self._design, self._problem, self._estimate, self._rows)
            self._cache: dict[str, Any] = {}

    @property
    def fittedvalues(self) -> Floats | None:
        """The fitted values, with any offset."""
        return self._mean(self._new_rows(None, True)) if self._has_data else None

    @property
    def resid(self) -> Floats | None:
        """The residuals, not weighted."""
        if not self._has_data:
            return None
        return residuals_of(self._problem.x, self._problem.y, self.params)[self._rows]

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the intervals of the coefficients, at level ``1 - alpha``."""
        check_alpha(alpha)
        return np.asarray(super().conf_int(alpha))

    def predict(self, exog: Any = None, transform: bool = True) -> pd.Series | Floats:
        """Predict at new data, or with ``transform=False`` at the rows of a design matrix."""
        rows = self._new_rows(exog, transform)
        mean = self._mean(rows)
        return mean if rows.labels is None else pd.Series(mean, index=rows.labels)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None
    ) -> PredictionResults:
        """Predict with intervals.

        `weights` divide the error variance of new observations. If the fit's weights were named
        in text, they are by default computed from the new data.
        """
        design, rows = self._design, self._new_rows(exog, transform)
        if weights is None and exog is None:
            weights = None if design.weights is None else design.weights[self._rows]
        elif weights is not None or transform:
            weights = design.new_weights(exog, rows, weights)
        unknown = weights is None and design.weights is not None
        with np.errstate(divide="ignore"):
            error_variance = self._error_variance / (1.0 if weights is None else weights)
        return (UnweightedPredictions if unknown else PredictionResults)(
            self._mean(rows),
            self._estimate.variance(rows.x),
            error_variance,
            df=self._df,
            dist="t" if self.use_t else "norm",
            row_labels=rows.labels if row_labels is None else row_labels,
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """Return the summary in statsmodels' second format, whose tables are frames."""
        left, right = self._named_facts(yname)
        report = summary2.Summary()
        report.add_title(title or self._title)
        report.add_dict({f"{name}:": value for name, value in [*left, *right]}, align="l")
        names = self._coefficient_names(xname)
        coefficients = summary2.summary_params(self, xname=names, alpha=alpha, use_t=self.use_t)
        report.add_df(coefficients, float_format=float_format)
        for note in self._notes():
            report.add_text(note)
        return report

    def remove_data(self) -> None:
        """Drop all that has a value for each row. Tests, summaries and new predictions remain."""
        if not self._has_data:
            return
        for name in ("_facts", "_findings", "_slope_contrasts"):
            getattr(self, name)
        counts = {len(self._rows), len(self._design.selected), int(self._estimate.rows.sum())}
        self._estimate = emptied(self._estimate, counts, keep="rows")
        self._design = emptied(self._design, counts, keep="encoder")
        self.cov_kwds = {k: v for k, v in self._cov_kwds.items() if k not in ("groups", "time")}
        self._analysis, self._has_data, self._rows = None, False, self._rows[:0].copy()
        self.__dict__.pop("_problem", None)
        self.model = without_data(self.model)

    def _attach(self, design: Design, analysis: Analysis, rows: Bools) -> None:
        """Take the raw fit's parts, and warn of the standard errors that are void."""
        self._design, self._analysis, self._rows = design, analysis, rows
        self._problem = analysis.problem
        warn_of_void_errors(self._estimate, design.names)

    def _adopt(self, covariance: Covariance) -> None:
        """Take a covariance, and forget all that followed from an earlier one."""
        self._estimate = estimate = covariance.estimate
        self.cov_type, self.use_t = covariance.cov_type, covariance.use_t
        self.cov_kwds = covariance.options | {"description": covariance.description}
        self.cov_params_default = estimate.covariance
        self._cache = {}
        for name in ("df_resid_inference", "_facts"):
            self.__dict__.pop(name, None)
        if estimate.df_inference != estimate.df_resid:
            self.df_resid_inference = estimate.df_inference

    def _with_covariance(
        self, estimate: Estimate, stage: Any, cov_type: str, use_t: Any, kwds: dict[str, Any]
    ) -> Self:
        self._need_data()
        kwds = kwds | {"use_t": self.use_t if use_t is None else use_t}
        results = object.__new__(type(self))
        results.__dict__.update(vars(self), params=self.params.copy())
        results._adopt(covariance_of(self._design, self._problem, estimate, stage, cov_type, kwds))
        return results

    @cached_property
    def _problem(self) -> Problem:
        """The numeric problem, rebuilt from the design for a version 1 pickle, which lacks it."""
        self._need_data()
        design = self._design
        return Problem(design.x, design.y, len(design.x), design.intercept)

    @cached_property
    def _findings(self) -> cautions.Findings:
        return {} if self._analysis is None else self._examine(self._analysis)

    def _examine(self, analysis: Analysis) -> cautions.Findings:
        return cautions.examine(self._design, analysis, self._dropped, self._rule)

    @cached_property
    def _facts(self) -> tuple[Facts, Facts]:
        """The two halves of a summary's head."""
        raise NotImplementedError

    @property
    def _title(self) -> str:
        raise NotImplementedError

    @property
    def _dropped(self) -> Bools:
        return ~self._estimate.rows

    @property
    def _stage(self) -> cautions.Stage:
        return "pooled"

    @property
    def _cov_kwds(self) -> dict[str, Any]:
        return dict(getattr(self, "cov_kwds", {}))

    @property
    def _error_variance(self) -> float:
        return self._estimate.scale**2

    def _named_facts(self, yname: str | None) -> tuple[Facts, Facts]:
        (first, *left), right = self._facts
        return [(first[0], yname or first[1]), *left], right

    def _coefficient_names(self, xname: Any) -> list[str]:
        if xname is None:
            return list(self._design.names)
        if isinstance(xname, str) or len(xname) != len(self.params):
            raise InputError(f"xname must list {len(self.params)} names, one for each coefficient.")
        return [str(name) for name in xname]

    def _notes(self) -> list[str]:
        """Return the paragraphs under the coefficients."""
        description = self._cov_kwds.get("description")
        return [
            *([description] if description else []),
            *wording.aliased(self._design),
            *wording.caveats(self._estimate, self._design.names),
            *cautions.cautions(self._findings, self._stage),
        ]

    def _need_data(self) -> None:
        if not self._has_data:
            raise InputError("This needs the rows of the fit, which remove_data() has dropped.")

    def _new_rows(self, exog: Any, transform: bool) -> NewRows:
        design = self._design
        if exog is None:
            self._need_data()
            offset = None if design.offset is None else design.offset[self._rows]
            labels = design.labels[self._rows] if design.labelled else None
            return NewRows(design.x[self._rows], offset, labels)
        if transform:
            return design.new_rows(exog)
        if isinstance(exog, pd.DataFrame | pd.Series):
            by_name = set(exog.keys()) == set(design.names)
            exog = exog[list(design.names)] if by_name else exog
        values, mask = masks.split(exog)
        matrix, width = np.asarray(values, dtype=float), len(self.params)
        matrix = matrix if mask is None else np.where(mask, np.nan, matrix)
        matrix = matrix[:, None] if matrix.ndim == 1 == width else np.atleast_2d(matrix)
        if matrix.shape[1:] != (width,):
            raise InputError(f"With transform=False, new rows must have {width} columns.")
        labelled = isinstance(exog, pd.DataFrame | pd.Series) and len(exog) == len(matrix)
        return NewRows(matrix, None, exog.index if labelled else None)

    def _mean(self, rows: NewRows) -> Floats:
        return np.asarray(rows.x @ self.params + (0.0 if rows.offset is None else rows.offset))
