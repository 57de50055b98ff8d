"""Judging every row by a fit, and least squares on the rows that pass."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.special import stdtrit

from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.caching import cached_property
from robustlqs.estimators.lts import trimmed_variance
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.scale import CLASSIC_CUTOFF
from robustlqs.numerics.least_squares import least_squares
from robustlqs.problem import Problem

Rule = Literal["calibrated", "classic", "rival"]

_FALSE_ALARMS = 0.004  # Trimming this share of normal errors leaves an efficiency of 96%.
_TRUNCATION = trimmed_variance(1 - _FALSE_ALARMS)
# This limit is only a guard against cycles, since the kept rows usually settle within five rounds.
_FREE_ROUNDS = 20
_SETTLED = 1e-4  # A change in this share of the rows is not worth another fit.


class RowFit:
    """Least squares on chosen rows, with the weighted residuals of all the rows.

    `truncation` is the variance of the chosen rows' errors, as a share of untrimmed ones'. `scale`
    is the standard deviation of the untrimmed errors, and zero if the rows lie on one hyperplane.
    """

    def __init__(
        self, problem: Problem, rows: Bools, start: Floats, start_resid: Floats, truncation: float
    ) -> None:
        target = start_resid if problem.weights is None else start_resid / problem.root_weights
        self.problem, self.rows = problem, rows
        self.least_squares = least_squares(problem, rows, start, target)
        self.params, self.basis = self.least_squares.params, self.least_squares.basis
        self.resid = problem.residuals(self.params)
        self.size = int(np.count_nonzero(rows))
        self.df_resid = self.size - self.basis.rank
        self.norm = 0.0  # The root of the rows' sum of squares, which itself might overflow.
        if self.df_resid > 0 and not (
            problem.all_on_fit(start, rows) or problem.all_on_fit(self.params, rows)
        ):
            self.norm = float(dnrm2(self.resid[rows]))
        self._set_truncation(truncation)

    def as_calibrated(self) -> "RowFit":
        """Return this fit with the scale that it has if the calibrated rule chose its rows."""
        other = object.__new__(RowFit)
        vars(other).update(vars(self))
        vars(other).pop("studentised", None)
        other._set_truncation(_TRUNCATION)
        return other

    def refit(self, rows: Bools) -> "RowFit":
        """Fit other rows, which the calibrated rule has chosen."""
        return RowFit(self.problem, rows, self.params, self.resid, _TRUNCATION)

    def _set_truncation(self, truncation: float) -> None:
        self.truncation = truncation
        self.scale = self.norm / math.sqrt(max(self.df_resid, 1) * truncation)

    @cached_property
    def studentised(self) -> tuple[Floats, float]:
        """The standardised residuals, and the calibrated rule's cut-off for them.

        Rows outside the fit are allowed the error of predicting them. That allowance is capped,
        or a row could get in by being remote enough in x.
        """
        std_resid = _standardise(self.problem, self.params, self.resid, self.scale)
        if self.size < len(self.rows):
            outside = (~self.rows).nonzero()[0]
            leverage = self.basis.leverage_at(outside, self.problem.root_weights)
            std_resid[outside] /= np.sqrt(1 + np.minimum(leverage, 1))
        return std_resid, _cutoff(self.df_resid)


@dataclass(frozen=True, eq=False)
class Reweighting:
    """A rule's verdict: it keeps the rows whose ``std_resid`` is within ``cutoff``.

    ``slopes`` is the derivative of the rule's psi at each row, if it allows for the trimming.
    """

    fit: RowFit
    std_resid: Floats
    cutoff: float
    slopes: Floats | None = None

    @cached_property
    def estimate(self) -> Estimate:
        """Least squares on the kept rows."""
        fit = self.fit
        return Estimate(
            fit.least_squares, fit.rows, fit.scale, 1 / fit.truncation, None, self.slopes
        )

    @property
    def kept(self) -> Bools:
        """The rows of weight 1."""
        return self.fit.rows

    @property
    def size(self) -> int:
        """The number of rows kept."""
        return self.fit.size


def classic(problem: Problem, params: Floats, resid: Floats, scale: float) -> Reweighting:
    """Apply PROGRESS's rule: drop the rows beyond 2.5 scales of the raw fit, once."""
    std_resid = _standardise(problem, params, resid, scale)
    kept = np.abs(std_resid) <= CLASSIC_CUTOFF
    return Reweighting(RowFit(problem, kept, params, resid, 1.0), std_resid, CLASSIC_CUTOFF)


def settle(fit: RowFit, eligible: Bools | None = None, fewest: float = 0) -> Reweighting:
    """Alternate between choosing rows, among any `eligible` ones, and fitting them.

    It gives up once fewer than `fewest` are left.
    """
    rounds = 0
    while True:
        std_resid, cutoff = fit.studentised
        kept = np.abs(std_resid) <= cutoff
        if eligible is not None:
            kept &= eligible
        rounds += 1
        if rounds > _FREE_ROUNDS:  # From here rows only enter, which ends any cycle.
            kept |= fit.rows
        changes = np.count_nonzero(kept != fit.rows)
        if changes == 0:
            break
        following = fit.refit(kept)
        if following.scale == 0:  # A discrete response would lose all but its commonest value.
            break
        fit = following
        if changes <= _SETTLED * len(kept) or fit.size < fewest:
            break
    return Reweighting(fit, std_resid, cutoff)


def _standardise(problem: Problem, params: Floats, resid: Floats, scale: float) -> Floats:
    """Divide the residuals by the scale.

    If the scale is zero, the result is 0 for the rows on the fit and infinite for all others.
    """
    if scale > 0:
        return resid / scale
    return np.where(problem.rows_on_fit(params), 0.0, np.copysign(np.inf, resid))


@lru_cache(maxsize=1000)
def _cutoff(df_resid: int) -> float:
    return float(stdtrit(df_resid, 1 - _FALSE_ALARMS / 2))
