"""Two MM-estimators (Yohai, 1987): the standard one, and that of Koller and Stahel (2011)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.lqq import LQQ
from robustlqs.inference.psi import Bisquare, Psi, PsiName
from robustlqs.inference.reweighting import RowFit, classic
from robustlqs.inference.robustness import reweight
from robustlqs.inference.s_start import S_LOSS, biweight_scale
from robustlqs.numerics.basis import free_columns
from robustlqs.numerics.columns import term_sizes
from robustlqs.numerics.least_squares import LeastSquares, least_squares
from robustlqs.problem import Problem

PSI_FUNCTIONS: dict[PsiName, type[Psi]] = {"lqq": LQQ, "bisquare": Bisquare}

_TOLERANCE = 1e-10  # A descent ends once no residual moves by more than this many scales.
_MOST_ROUNDS = 1000  # This is only a guard: at 95% efficiency a round gains nearly a digit.


class _MFit(NamedTuple):
    """A weighted least-squares fit, its robustness weights, and its weighted residuals."""

    fit: LeastSquares
    weights: Floats
    resid: Floats


def standard_mm(problem: Problem, s_params: Floats, psi: Bisquare) -> Estimate:
    """Descend from an S-estimate to the M-estimate at its scale.

    If the S-estimate is an exact fit, so is the result. The covariance is the one for equal
    variances.
    """
    s_resid = problem.residuals(s_params)
    scale = biweight_scale(problem, s_params, s_resid, S_LOSS.tuning)
    if scale == 0:
        return classic(problem, s_params, s_resid, 0.0).estimate
    everyone = np.ones(problem.n, dtype=bool)
    last = _m_estimate(problem, s_params, s_resid, scale, psi, everyone)
    return replace(_with_common_variance(last, scale, psi, everyone), s_std_resid=s_resid / scale)


def koller_stahel_mm(start: RowFit, psi: LQQ, eligible: Bools) -> Estimate | None:
    """Take an M-scale, an M-estimate, the design-adapted scale and another M-estimate.

    `start` is a high-breakdown fit with a positive scale, and only `eligible` rows get a weight.
    The covariance is the one for equal variances. There is no estimate if so many rows share one
    plane that a scale collapses.
    """
    problem = start.problem
    scale = biweight_scale(problem, start.params, start.resid, p=start.basis.rank) or start.scale
    first = _m_estimate(problem, start.params, start.resid, scale, psi, eligible)
    leverage = np.zeros(problem.n)
    leverage[first.weights > 0] = first.fit.basis.hat_values
    scale = psi.design_adapted_scale(first.resid[eligible], leverage[eligible], scale)
    if not scale > _TOLERANCE * start.scale:
        return None
    last = _m_estimate(problem, first.fit.params, first.resid, scale, psi, eligible)
    rows = last.weights > 0
    if np.count_nonzero(rows) <= last.fit.basis.rank or problem.all_on_fit(last.fit.params, rows):
        return None
    return _with_common_variance(last, scale, psi, eligible)


def _m_estimate(
    problem: Problem, params: Floats, resid: Floats, scale: float, psi: Psi, eligible: Bools
) -> _MFit:
    """Descend by reweighted least squares, from coefficients with these weighted residuals."""
    if problem.constraints is None:
        params = _descend_freely(problem, params, resid, scale, psi, eligible)
        resid = problem.residuals(params)
    change = math.inf
    for _ in range(_MOST_ROUNDS):
        weights = psi.weights(resid / scale) * eligible
        fit = least_squares(problem, weights, params, resid / problem.root_weights)
        params, before, resid = fit.params, resid, problem.residuals(fit.params)
        rows = weights > 0
        last, change = change, np.abs(resid[rows] - before[rows]).max()
        if change <= _TOLERANCE * scale or last <= change <= _rounding(problem, params, rows):
            break
    return _MFit(fit, weights, resid)


def _descend_freely(
    problem: Problem, params: Floats, resid: Floats, scale: float, psi: Psi, eligible: Bools
) -> Floats:
    """Run the rounds of `_m_estimate` in a kernel, which knows nothing of constraints."""
    matrix, move = free_columns(problem).matrix, np.zeros(problem.p)
    reweight(
        matrix.x,
        matrix.dense,
        matrix.factor.levels,
        problem.root_weights * eligible,
        resid / problem.root_weights,
        psi.tuning * scale,
        psi.shape,
        _TOLERANCE * scale,
        _MOST_ROUNDS,
        np.empty(problem.n),
        move,
        matrix.new_workspace(),
    )
    return params + matrix.to_params(move)


def _rounding(problem: Problem, params: Floats, rows: Bools) -> float:
    """Return how far rounding the coefficients can move a residual of these rows.

    If x holds a time stamp, this amount can exceed the tolerance of a descent. The descent then
    ends when it stalls.
    """
    sizes = term_sizes(problem.x, params) * problem.root_weights
    return problem.p * EPSILON * float(sizes[rows].max())


def weighted_rsquared(
    response: Floats, resid: Floats, weights: Floats, psi: Psi, has_constant: bool
) -> float:
    """Return the R-squared of Renaud and Victoria-Feser (2010), or NaN for a constant response.

    The robustness `weights` shrink the residual sum of squares, and dividing it by their
    `weighted_variance` undoes that at the normal model.
    """
    rows = weights > 0
    response, resid, weights = response[rows], resid[rows], weights[rows]
    if has_constant:
        response = response - response[0]  # This keeps the digits of a response far from zero.
        response -= np.average(response, weights=weights)
    if not (unit := np.abs(response).max()):
        return math.nan
    total, unexplained = (weights @ np.square(each / unit) for each in (response, resid))
    explained = total - unexplained
    return float(explained / (explained + unexplained / psi.weighted_variance))


def _with_common_variance(last: _MFit, scale: float, psi: Psi, eligible: Bools) -> Estimate:
    """Return an M-estimate with the covariance for independent errors of one variance."""
    fit, weights, resid = last
    rows, std_resid = weights > 0, resid / scale
    scores, slopes = psi.psi(std_resid) * eligible, psi.slope(std_resid) * eligible
    variance = scores @ scores / (np.count_nonzero(rows) - fit.basis.rank)
    # The covariance is a multiple of inv(X'WX), and X'WX estimates X'X times the mean weight.
    inflation = variance * weights[rows].mean() / slopes[rows].mean() ** 2
    return Estimate(fit, rows, scale, inflation, weights, slopes)
