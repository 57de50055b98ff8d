"""A fit with the fields of MASS's class "lqs"."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats, Ints
from robustlqs.design.design import Design
from robustlqs.estimators.s import K0
from robustlqs.fitting.options import UnknownOptionError
from robustlqs.inference.scale import final_scale
from robustlqs.mass.arguments import Method
from robustlqs.mass.printing import format_fit
from robustlqs.problem import Problem
from robustlqs.results import LQSResults
from robustlqs.solvers.interface import Trials

# A term below this share of the largest one is rounding error: some tens of units in the last
# place.
_NEGLIGIBLE_SHARE = 1e-14


@portable
@dataclass(frozen=True, eq=False, repr=False)
class MassResult:
    """What `mass.lqs` returns. Printing it gives MASS's print-out.

    Attributes
    ----------
    coefficients : Series
        The coefficients under R's names, such as "(Intercept)".
    crit : float
        The minimised criterion: the h-th smallest squared residual for "lqs" and "lms", the sum
        of the h smallest for "lts", and the scale for "S".
    scale : ndarray
        The scale that `crit` implies at the normal distribution, and the standard deviation of
        the residuals within 2.5 times that. "S" has only its own scale.
    residuals, fitted_values : Series or ndarray
        With the caller's row labels, if the data had any. The fitted values include any offset.
    bestone : ndarray
        Positions among the rows used, counting from 1: the rows of the winning trial, or without
        an elemental search the p rows closest to the fit.
    sing : str
        How many of the elemental search's subsets were singular.
    method : {"lts", "lqs", "lms", "S"}
        The estimator.
    call : str
        The call, without its data.
    results : LQSResults
        The same fit with its certificate, summary, outliers, inference and plots.
    """

    coefficients: pd.Series
    crit: float
    scale: Floats
    residuals: Any
    fitted_values: Any
    bestone: Ints
    sing: str
    method: Method
    call: str
    results: LQSResults

    def __repr__(self) -> str:
        covered = self.results.model.exog[np.asarray(self.results.covered)]
        terms = np.abs(covered).max(axis=0) * np.abs(self.results.params)
        # A zero that rounding has turned into 1e-16 would put every number in scientific form.
        shown = np.where(
            (terms > 0) & (terms < _NEGLIGIBLE_SHARE * terms.max()), 0.0, self.coefficients
        )
        return format_fit(self.call, list(self.coefficients.index), shown, self.scale)

    def predict(self, newdata: Any = None, **unknown: Any) -> Any:
        """Predict from the coefficients.

        Parameters
        ----------
        newdata : DataFrame, dict or array_like, optional
            The formula's variables, or new rows of `x` without the constant.

        Returns
        -------
        Series or ndarray
            A value for each row, NaN if it is incomplete. Without `newdata`, the fitted values.
        """
        for name in unknown:
            raise UnknownOptionError(
                f"Unknown option {name!r}: predict takes only newdata. For intervals and standard "
                "errors use results.reweighted().get_prediction(newdata)."
            )
        return self.fitted_values.copy() if newdata is None else self.results.predict(newdata)

    def summary(self) -> Any:
        """Summarise the full results.

        Returns
        -------
        Summary
            The same as ``results.summary()``.
        """
        return self.results.summary()


def describe(
    results: LQSResults,
    problem: Problem,
    trials: Trials | None,
    method: Method,
    k0: float,
    call: str,
    *,
    keep_gaps: bool,
) -> MassResult:
    """Express the results in MASS's conventions. `keep_gaps` pads them as na.exclude does."""
    design, params = results.model.design, np.array(results.params)
    if method == "S":
        crit = 0.0 if results.exact_fit else results.objective * (K0 / k0)
        scale = [crit]
    else:
        objective = results.objective
        crit = problem.estimator.in_squares(objective)
        first = problem.estimator.consistent_scale(objective, problem.n, problem.q)
        first = 0.0 if results.exact_fit else first
        scale = [first, final_scale(problem, params, problem.residuals(params), first)]
    if trials is None:
        closest = np.argsort(np.abs(problem.residuals(params)), kind="stable")[: problem.p]
        trials = Trials(np.sort(closest), tried=0, singular=0)
    return MassResult(
        coefficients=pd.Series(params, index=design.r_names),
        crit=crit,
        scale=np.array(scale),
        residuals=_padded(results.resid, design) if keep_gaps else results.resid,
        fitted_values=_padded(results.fittedvalues, design) if keep_gaps else results.fittedvalues,
        bestone=trials.rows + 1,
        sing=f"{trials.singular} singular samples of size {len(trials.rows)} out of {trials.tried}",
        method=method,
        call=call,
        results=results,
    )


def _padded(values: Any, design: Design) -> Any:
    padded = np.full(len(design.complete), np.nan)
    padded[design.complete] = values
    return pd.Series(padded, index=design.selected) if design.labelled else padded
