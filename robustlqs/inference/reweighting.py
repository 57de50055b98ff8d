"""Judging every row by a fit, and least squares on the rows that pass."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from robustlqs._util.arrays import Bools, Floats
from robustlqs.estimators.lts import trimmed_variance
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.scale import CLASSIC_CUTOFF
from robustlqs.numerics.least_squares import least_squares
from robustlqs.problem import Problem

Rule = Literal["calibrated", "classic", "rival"]

_FALSE_ALARMS = 0.004  # Trimming this share of normal errors leaves an efficiency of 96%.
_TRUNCATION = trimmed_variance(1 - _FALSE_ALARMS)
_FREE_ROUNDS = 20  # Only a guard against cycles: the rows usually settle within five rounds.
_SETTLED = 1e-4  # A change in this share of the rows is not worth another fit.


@dataclass(frozen=True, eq=False)
class Reweighting:
    """A rule's verdict: it keeps the rows whose ``std_resid`` is within ``cutoff``."""

    estimate: Estimate
    std_resid: Floats
    cutoff: float

    @property
    def kept(self) -> Bools:
        """The rows of weight 1."""
        return self.estimate.rows

    @property
    def size(self) -> int:
        """The number of rows kept."""
        return int(np.count_nonzero(self.kept))


def classic(problem: Problem, params: Floats, scale: float) -> Reweighting:
    """Apply PROGRESS's rule: drop the rows beyond 2.5 scales of the raw fit, once."""
    std_resid = standardise(problem, params, scale)
    kept = np.abs(std_resid) <= CLASSIC_CUTOFF
    return Reweighting(fit_rows(problem, kept, params, 1.0), std_resid, CLASSIC_CUTOFF)


def settle(problem: Problem, estimate: Estimate, eligible: Bools, fewest: float = 0) -> Reweighting:
    """Alternate between choosing rows, among the `eligible` ones, and fitting them.

    It gives up once fewer than `fewest` are left.
    """
    rounds = 0
    while True:
        std_resid, cutoff = studentise(problem, estimate)
        kept = eligible & (np.abs(std_resid) <= cutoff)
        rounds += 1
        if rounds > _FREE_ROUNDS:  # From here rows only enter, which ends any cycle.
            kept |= estimate.rows
        changes = np.count_nonzero(kept != estimate.rows)
        if changes == 0:
            break
        following = fit_rows(problem, kept, estimate.params)
        if following.scale == 0:  # A discrete response would lose all but its commonest value.
            break
        estimate = following
        if changes <= _SETTLED * problem.n or np.count_nonzero(kept) < fewest:
            break
    return Reweighting(estimate, std_resid, cutoff)


def standardise(problem: Problem, params: Floats, scale: float) -> Floats:
    """Divide the residuals by the scale: at scale zero, 0 on the fit and infinite off it."""
    resid = problem.residuals(params)
    if scale > 0:
        return resid / scale
    return np.where(problem.rows_on_fit(params), 0.0, np.copysign(np.inf, resid))


def studentise(problem: Problem, estimate: Estimate) -> tuple[Floats, float]:
    """Return standardised residuals, and the calibrated rule's cut-off for them.

    Rows outside the fit are allowed the error of predicting them. That allowance is capped, or a
    row could get in by being remote enough in x.
    """
    std_resid = standardise(problem, estimate.params, estimate.scale)
    if len(outside := np.flatnonzero(~estimate.rows)):
        leverage = estimate.fit.basis.leverage_at(outside, problem.root_weights)
        std_resid[outside] /= np.sqrt(1 + np.minimum(leverage, 1))
    return std_resid, float(stdtrit(estimate.df_resid, 1 - _FALSE_ALARMS / 2))


def fit_rows(
    problem: Problem, rows: Bools, start: Floats, truncation: float = _TRUNCATION
) -> Estimate:
    """Fit the rows, whose errors have `truncation` times the variance of untrimmed ones."""
    fit = least_squares(problem, rows, start)
    df_resid, scale = np.count_nonzero(rows) - fit.basis.rank, 0.0
    if df_resid > 0 and not any(problem.rows_on_fit(at)[rows].all() for at in (start, fit.params)):
        resid = problem.residuals(fit.params)[rows]
        scale = math.sqrt(resid @ resid / df_resid / truncation)
    return Estimate(fit, rows, scale, 1 / truncation)
