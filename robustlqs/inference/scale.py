"""Scales, R-squared and breakdown points of a raw fit (Rousseeuw and Hubert, 1997)."""

import math

import numpy as np
from scipy.special import ndtri

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.numerics.location import best_locations

CLASSIC_CUTOFF = 2.5


def trimmed_variance(share: float) -> float:
    """Return the variance of the central `share` of a standard normal distribution."""
    if share >= 1:
        return 1.0
    z = float(ndtri((1 + share) / 2))
    return 1 - 2 * z * math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * share)


def consistent_scale(problem: Problem, objective: float) -> float:
    """Turn an objective into a standard deviation for normal errors and large samples."""
    n, q = problem.n, problem.q
    if problem.criterion == "lts":
        return math.sqrt(objective / q / trimmed_variance(q / n))
    # The normal quantile at q = n is infinite, so the largest residual stands at n - 1/2.
    return objective / float(ndtri((n + min(q, n - 0.5)) / (2 * n)))


def preliminary_scale(problem: Problem, params: Floats) -> float:
    """Return PROGRESS's s0, which has a small-sample factor for the quantile criterion only."""
    if problem.is_exact_fit(params):
        return 0.0
    scale = consistent_scale(problem, problem.objective(params))
    if problem.criterion == "lts":
        return scale
    return scale * (1 + 10 * (1 - problem.q / problem.n) / (problem.n - problem.p))


def final_scale(problem: Problem, params: Floats, preliminary: float) -> float:
    """Return the standard deviation of the residuals within 2.5 preliminary scales."""
    if preliminary == 0:
        return 0.0
    resid = problem.residuals(params)
    close = np.abs(resid) <= CLASSIC_CUTOFF * preliminary
    # With q close to n, the cut-off can fall short of every row that carries any spread.
    if np.count_nonzero(close) <= problem.p or problem.rows_on_fit(params)[close].all():
        close[problem.covered_rows(params)] = True
    ratios = resid[close] / preliminary
    return preliminary * math.sqrt(ratios @ ratios / (ratios.size - problem.p))


def robust_rsquared(problem: Problem, params: Floats) -> float:
    """Compare the objective with that of a constant alone; NaN if a constant fits exactly."""
    baseline = _baseline_objective(problem)
    if baseline == 0:
        return math.nan
    ratio = min(problem.objective(params) / baseline, 1.0)
    return 1 - (ratio if problem.criterion == "lts" else ratio**2)


def breakdown_point(problem: Problem) -> float:
    """Return the least share of rows that can carry the coefficients off, in general position."""
    return min(problem.q - problem.p + 1, problem.n - problem.q + 1) / problem.n


def objective_breakdown_point(problem: Problem) -> float:
    """Return the least share of rows that can make the optimal objective unbounded."""
    return (problem.n - problem.q + 1) / problem.n


def _baseline_objective(problem: Problem) -> float:
    """Return the best objective of a constant, or that of zero if there is no intercept."""
    if problem.intercept is None:
        return problem.objective(np.zeros(problem.p))
    return float(best_locations(np.sort(problem.y)[None], problem.q, problem.criterion)[1][0])
