"""Scales, R-squared and breakdown points of a raw fit (Rousseeuw and Hubert, 1997)."""

import math

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem

CLASSIC_CUTOFF = 2.5  # The program PROGRESS drops the rows beyond so many scales.

# This many halvings narrow the gap between two responses to 2e-10 of its length.
_HALVINGS = 32
# Each halving computes about this many residuals, which keeps R-squared far cheaper than the fit.
_RESIDUALS_PER_HALVING = 100_000


def preliminary_scale(problem: Problem, params: Floats) -> float:
    """Return PROGRESS's s0, the standard deviation that the objective implies."""
    if problem.is_exact_fit(params):
        return 0.0
    estimator, n, q = problem.estimator, problem.n, problem.q
    scale = estimator.consistent_scale(problem.objective(params), n, q)
    return scale * estimator.small_sample_factor(n, q, problem.p)


def final_scale(problem: Problem, params: Floats, resid: Floats, preliminary: float) -> float:
    """Return the standard deviation of the residuals within 2.5 preliminary scales."""
    if preliminary == 0:
        return 0.0
    close = np.abs(resid) <= CLASSIC_CUTOFF * preliminary
    # With q close to n, the cut-off can fall short of every row that carries any spread.
    if np.count_nonzero(close) <= problem.p or problem.all_on_fit(params, close):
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
    if problem.weights is not None:
        return _weighted_baseline(problem)
    ordered = np.sort(problem.y)[None]
    return float(problem.estimator.best_locations(ordered, problem.q, problem.p)[1][0])


def _weighted_baseline(problem: Problem) -> float:
    """Search for the best constant by halving the intervals that may hold it.

    No constant in an interval beats the objective of the rows' distances from that interval. If
    more intervals survive than there is time for, those with the best centres go on.
    """

    def objectives(low: Floats, high: Floats) -> Floats:
        gaps = np.maximum(np.maximum(low[:, None] - problem.y, problem.y - high[:, None]), 0)
        return problem.estimator.objectives(gaps * problem.root_weights, problem.q, problem.p)

    most = int(np.clip(_RESIDUALS_PER_HALVING // problem.n, 4, 128))
    edges = np.unique(np.quantile(problem.y, np.linspace(0, 1, 4 * most), method="nearest"))
    low, high, best = edges[:-1], edges[1:], float(objectives(edges, edges).min())
    for _ in range(_HALVINGS):
        centres = (low + high) / 2
        values = objectives(centres, centres)
        best = float(values.min(initial=best))
        order = np.argsort(values)
        order = order[objectives(low, high)[order] < best][:most]
        if not len(order):
            break
        low, high = np.append(low[order], centres[order]), np.append(centres[order], high[order])
    return best
