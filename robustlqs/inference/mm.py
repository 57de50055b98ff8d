"""The MM-estimator (Yohai, 1987) with the design-adapted scale of Koller and Stahel (2011)."""

import math
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats
from robustlqs.estimators import ESTIMATORS
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.lqq import LQQ, lqq_of
from robustlqs.numerics.least_squares import LeastSquares, least_squares
from robustlqs.problem import Problem

_TOLERANCE = 1e-10  # In scales: the estimating equations then hold to about ten digits.
_MOST_ROUNDS = 1000  # Only a guard: at 95% efficiency a round gains nearly a digit.


def mm(problem: Problem, start: Estimate, efficiency: float, eligible: Bools) -> Estimate:
    """Take an M-scale, an M-estimate, the design-adapted scale and another M-estimate.

    `start` is a high-breakdown fit with a positive scale. It is returned if so many rows share one
    plane that a scale collapses. Only `eligible` rows get a weight. The covariance is the one for
    equal variances.
    """
    lqq = lqq_of(efficiency)
    n, p = problem.n, start.fit.basis.rank
    distances = np.where(problem.rows_on_fit(start.params), 0, problem.residuals(start.params))
    scale = ESTIMATORS["S"].objectives(np.abs(distances)[None], (n + p + 1) // 2, p)[0]
    scale = float(scale) or start.scale
    fit, weights = m_estimate(problem, start.params, scale, lqq, eligible)
    leverage = np.zeros(n)
    leverage[weights > 0] = np.square(fit.basis.orthonormal).sum(axis=1)
    resid = problem.residuals(fit.params)
    scale = design_adapted_scale(resid[eligible], leverage[eligible], scale, lqq)
    if scale <= _TOLERANCE * start.scale:
        return start
    fit, weights = m_estimate(problem, fit.params, scale, lqq, eligible)
    rows = weights > 0
    if np.count_nonzero(rows) <= fit.basis.rank or problem.rows_on_fit(fit.params)[rows].all():
        return start
    std_resid = problem.residuals(fit.params) / scale
    psi, slopes = lqq.psi(std_resid) * eligible, lqq.slope(std_resid) * eligible
    # X'WX estimates X'X times the mean weight.
    inflation = psi @ psi / (rows.sum() - fit.basis.rank) * weights[rows].mean()
    return Estimate(fit, rows, scale, inflation / slopes[rows].mean() ** 2, weights, slopes)


def m_estimate(
    problem: Problem, params: Floats, scale: float, lqq: LQQ, eligible: Bools
) -> tuple[LeastSquares, Floats]:
    """Descend by reweighted least squares. Return the last fit, and its robustness weights."""
    resid, change = problem.residuals(params), math.inf
    # Beside a time stamp, rounding exceeds the tolerance. The descent then ends when it stalls.
    rounding = problem.p * EPSILON * (np.abs(problem.scaled.x) @ np.abs(params))
    for _ in range(_MOST_ROUNDS):
        weights = lqq.weights(resid / scale) * eligible
        rows = weights > 0
        fit = least_squares(downweighted(problem, weights), rows, params)
        params, before, resid = fit.params, resid, problem.residuals(fit.params)
        last, change = change, np.abs(resid - before)[rows].max()
        if change <= _TOLERANCE * scale or last <= change <= rounding[rows].max():
            break
    return fit, weights


def downweighted(problem: Problem, robustness: Floats) -> Problem:
    """Multiply the weights by those of `robustness`, but for its zeros: fits omit those rows."""
    weights = np.where(robustness > 0, robustness, 1.0)
    return replace(problem, weights=weights * problem.root_weights**2)


def design_adapted_scale(resid: Floats, leverage: Floats, scale: float, lqq: LQQ) -> float:
    """Solve ``sum(tau**2 * w(u) * (u**2 - kappa)) = 0`` from `scale`; u = resid / (tau * scale)."""
    spread, least = lqq.residual_spread(leverage), _TOLERANCE**2 * scale
    for _ in range(_MOST_ROUNDS):
        std_resid = resid / scale
        weights = lqq.weights(std_resid / spread)
        variance = (weights * std_resid) @ std_resid / (weights @ spread**2)
        factor = math.sqrt(variance / lqq.weighted_variance)
        scale *= factor
        if abs(factor - 1) <= _TOLERANCE or scale <= least:
            break
    return scale
