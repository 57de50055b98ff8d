"""Scales, R-squared and breakdown points of a raw fit (Rousseeuw and Hubert, 1997)."""

import math

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem

CLASSIC_CUTOFF = 2.5


def preliminary_scale(problem: Problem, params: Floats) -> float:
    """Return PROGRESS's s0, the standard deviation that the objective implies."""
    if problem.is_exact_fit(params):
        return 0.0
    estimator, n, q = problem.estimator, problem.n, problem.q
    scale = estimator.consistent_scale(problem.objective(params), n, q)
    return scale * estimator.small_sample_factor(n, q, problem.p)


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
    return 1 - problem.estimator.in_squares(ratio)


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
    ordered = np.sort(problem.y)[None]
    return float(problem.estimator.best_locations(ordered, problem.q, problem.p)[1][0])
