"""The rules that decide which rows to keep, and least squares on those rows."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtri, stdtrit

from robustlqs._util.arrays import Bools, Floats
from robustlqs.estimators.lts import trimmed_variance
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.scale import CLASSIC_CUTOFF
from robustlqs.problem import Problem
from robustlqs.solvers.numerics.least_squares import least_squares

Rule = Literal["calibrated", "classic"]

_FALSE_ALARMS = 0.004
_TRUNCATION = trimmed_variance(1 - _FALSE_ALARMS)
_FALSE_CONTRADICTIONS = 0.01
_UNTESTABLE = 1e-14
_FREE_ROUNDS = 20
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class Reweighting:
    """A rule's verdict: it keeps the rows whose ``std_resid`` is within ``cutoff``.

    ``overruled`` counts the leverage points that are dropped although they fit when included.
    """

    estimate: Estimate
    std_resid: Floats
    cutoff: float
    overruled: int = 0

    @property
    def kept(self) -> Bools:
        """The rows of weight 1."""
        return self.estimate.rows


def classic(problem: Problem, params: Floats, scale: float) -> Reweighting:
    """Apply PROGRESS's rule: drop the rows beyond 2.5 scales of the raw fit, once."""
    std_resid = standardise(problem, params, scale)
    kept = np.abs(std_resid) <= CLASSIC_CUTOFF
    return Reweighting(_refit(problem, kept, params, 1.0), std_resid, CLASSIC_CUTOFF)


def calibrated(problem: Problem, start: Reweighting, remote: Bools) -> Reweighting:
    """Refit and judge every row again until the kept rows settle, allowing for the trimming.

    A cluster of `remote` rows can tilt even the optimal raw fit, and then looks regular. So if
    the other rows contradict the remote ones, they alone are the judges.
    """
    if start.estimate.scale == 0:
        return start
    everyone = np.ones(problem.n, dtype=bool)
    verdict = _settle(problem, start.kept, start.estimate.params, everyone)
    if not _contradicted(problem, verdict.estimate, remote):
        return verdict
    central = _settle(problem, verdict.kept & ~remote, verdict.estimate.params, ~remote)
    kept = np.abs(central.std_resid) <= central.cutoff
    suspects = verdict.kept & remote
    overruled = int(np.count_nonzero(suspects & ~kept))
    if np.count_nonzero(kept) < problem.q or 2 * overruled < np.count_nonzero(suspects):
        return verdict
    estimate = _refit(problem, kept, central.estimate.params, _TRUNCATION)
    if min(estimate.scale, central.estimate.scale) == 0:
        return verdict
    return Reweighting(estimate, central.std_resid, central.cutoff, overruled)


def _settle(problem: Problem, rows: Bools, start: Floats, eligible: Bools) -> Reweighting:
    """Alternate between fitting the rows and choosing them, among the `eligible` ones."""
    estimate = _refit(problem, rows, start, _TRUNCATION)
    rounds = 0
    while True:
        std_resid = _studentise(problem, estimate)
        cutoff = float(stdtrit(estimate.df_resid, 1 - _FALSE_ALARMS / 2))
        kept = eligible & (np.abs(std_resid) <= cutoff)
        rounds += 1
        if rounds > _FREE_ROUNDS:  # From here rows only enter, which ends any cycle.
            kept |= estimate.rows
        changes = np.count_nonzero(kept != estimate.rows)
        if changes == 0:
            break
        following = _refit(problem, kept, estimate.params, _TRUNCATION)
        if following.scale == 0:  # A discrete response would lose all but its commonest value.
            break
        estimate = following
        if changes <= _SETTLED * problem.n:
            break
    return Reweighting(estimate, std_resid, cutoff)


def _contradicted(problem: Problem, estimate: Estimate, remote: Bools) -> bool:
    """Tell whether an F test finds that the remote rows need coefficients of their own.

    It spends its power on the directions in which they outweigh all the other rows.
    """
    basis = estimate.fit.basis.orthonormal
    resid = problem.residuals(estimate.params)[estimate.rows]
    resid -= basis @ (basis.T @ resid)
    central, resid = basis[~remote[estimate.rows]], resid[~remote[estimate.rows]]
    shares, axes = np.linalg.eigh(central.T @ central)
    shares, axes = shares[shares > _UNTESTABLE], axes[:, shares > _UNTESTABLE]
    outweighed = shares < 0.5
    tested, spare = int(np.count_nonzero(outweighed)), len(resid) - problem.p
    if tested == 0 or spare < 1:
        return False
    # What refitting the central rows alone takes off their sum of squares, along each axis.
    gains = np.square(resid @ central @ axes) / shares
    statistic = np.sum(gains[outweighed] / (1 - shares[outweighed])) / tested
    variance = (resid @ resid - gains.sum()) / spare
    return bool(statistic > variance * fdtri(tested, spare, 1 - _FALSE_CONTRADICTIONS))


def standardise(problem: Problem, params: Floats, scale: float) -> Floats:
    """Divide the residuals by the scale: at scale zero, 0 on the fit and infinite off it."""
    resid = problem.residuals(params)
    if scale > 0:
        return resid / scale
    return np.where(problem.rows_on_fit(params), 0.0, np.copysign(np.inf, resid))


def _studentise(problem: Problem, estimate: Estimate) -> Floats:
    """Standardise, allowing rows outside the fit for the error of predicting them.

    That allowance is capped, or a row could get in by being remote enough in x.
    """
    std_resid = standardise(problem, estimate.params, estimate.scale)
    outside = ~estimate.rows
    with np.errstate(over="ignore"):
        leverage = estimate.fit.basis.leverage(problem.x[outside])
    std_resid[outside] /= np.sqrt(1 + np.minimum(leverage, 1))
    return std_resid


def _refit(problem: Problem, rows: Bools, start: Floats, truncation: float) -> Estimate:
    """Fit the rows, whose errors have `truncation` times the variance of untrimmed ones."""
    fit = least_squares(problem, rows, start)
    scale = 0.0
    if not (problem.rows_on_fit(start)[rows].all() or problem.rows_on_fit(fit.params)[rows].all()):
        resid = problem.residuals(fit.params)[rows]
        scale = math.sqrt(resid @ resid / (len(resid) - fit.basis.rank) / truncation)
    return Estimate(fit, rows, scale, 1 / truncation)
