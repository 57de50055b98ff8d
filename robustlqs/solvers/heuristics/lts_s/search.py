"""The heuristic for least trimmed squares and the S-estimator, with or without constraints."""

from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.estimators.s import K0, BiweightScale
from robustlqs.numerics.feasible import feasible_start, snap_to_limits
from robustlqs.numerics.least_squares import least_squares, refit
from robustlqs.numerics.m_scale import rejection_point
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics import evolution
from robustlqs.solvers.heuristics.descent import descend_all
from robustlqs.solvers.heuristics.exact_fits import through_most_rows
from robustlqs.solvers.heuristics.lts_s.population import (
    POLISHING_EFFORT,
    Descent,
    population_search,
)
from robustlqs.solvers.heuristics.lts_s.swaps import swap_all
from robustlqs.solvers.heuristics.sampling import Sample
from robustlqs.solvers.heuristics.space import Rows, Space
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# This limit is only a guard, since a descent stops when it gains nothing.
_MOST_STEPS = 1000
# Only this many starts are taken to convergence. One step ranks a few dozen starts well enough to
# choose them.
_ROUGH_FINALISTS = 4
# Rounding is negligible below this share of the cutoff. The objective is flat at its minimum, so it
# changes by only about the square of that share.
_NEGLIGIBLE_ROUNDING = 1e-9
# A constrained search of less than the usual effort only starts a proof, so it is one descent.
_STEPS_BEFORE_PROOF = 200
_LARGEST_SIZE = 1e100  # Data of this size, or its inverse, have squares far within range.
# A constrained step can gain less than this just by passing a limit within its tolerance.
_REAL_PROGRESS = 1 - 1e-10


@np.errstate(all="ignore")
def lts_s_search(
    problem: Problem, settings: Settings, monitor: Monitor, effort: float = 1.0
) -> Floats:
    """Return the best feasible fit that the search finds, with this multiple of the usual work."""
    is_rough = effort < POLISHING_EFFORT and evolution.suits(problem) and settings.start is None
    if is_rough and (params := _rough_fit(problem.scaled, settings.seed)) is not None:
        return params
    constraints = problem.constraints
    free = problem if constraints is None else replace(problem, constraints=None)
    descent = _REWEIGHTING if _is_biweight(problem) else _CONCENTRATION
    space = Space.absorbing(free) or Space.standardised(free)
    params = _sharpened(free, population_search(space, descent, settings, monitor, effort))
    if constraints is not None and not constraints.admit(params):
        steps = 1 if effort >= 1 else _STEPS_BEFORE_PROOF
        params = _step_down(problem, params, feasible_start(problem, params), steps)[0]
        if effort >= 1 and not monitor.should_stop():
            space = Space.absorbing(problem) or Space.standardised(problem)
            found = population_search(space, _CONSTRAINED, settings, monitor, effort)
            found = _step_down(problem, found, feasible_start(problem, found), 1)[0]
            params = min(params, found, key=problem.objective)
    if settings.start is not None:
        params = min(params, settings.start, key=problem.objective)
    params = snap_to_limits(problem, params)
    monitor.record(upper=problem.objective(params))
    return params


def _rough_fit(problem: Problem, seed: int) -> Floats | None:
    """Return a local minimum of a small problem, with as little work as a short proof deserves.

    It works in the data's own units, so it gives up where rounding or range could matter.
    """
    rows, biweight = Rows(problem.x, problem.y, problem.q), _is_biweight(problem)
    fits = evolution.first_generation(rows, seed)
    fits = fits[descend_all(rows, fits, 1, biweight=biweight).values.argsort()[:_ROUGH_FINALISTS]]
    values, cutoffs = descend_all(rows, fits, _MOST_STEPS, biweight=biweight)
    best = values.argmin()
    rounding = problem.resolution(fits[best]) + EPSILON * np.abs(problem.y).max()
    is_moderate = 1 / _LARGEST_SIZE < cutoffs[best] < _LARGEST_SIZE
    return fits[best] if is_moderate and rounding < _NEGLIGIBLE_ROUNDING * cutoffs[best] else None


def descend(problem: Problem, params: Floats) -> Floats:
    """Return a feasible local minimum, reached from coefficients that need not be feasible."""
    if problem.constraints is not None:
        reached = _step_down(problem, params, feasible_start(problem, params), _MOST_STEPS)[0]
        return snap_to_limits(problem, reached)
    rows = problem.covered_rows(params)
    unit = float(np.abs(problem.residuals(params)[rows]).max())
    if not 0 < unit < np.inf:
        return params
    with np.errstate(all="ignore"):
        space, fits = Coordinates.whitened(problem, params, unit, rows), np.zeros((1, problem.p))
        data = Rows(space.z, space.r, problem.q)
        descend_all(data, fits, _MOST_STEPS, biweight=_is_biweight(problem))
    return _sharpened(problem, space.params(fits[0]))


def _is_biweight(problem: Problem) -> bool:
    return isinstance(problem.estimator, BiweightScale)


def _sharpened(problem: Problem, params: Floats) -> Floats:
    """Refit the closest rows in the data's own units, which reaches an exact fit if one is near."""
    if not np.isfinite(params).all():  # The best coefficients are beyond the range of floats.
        return np.zeros(problem.p)
    fit = refit(problem, params, rows := problem.covered_rows(params))
    if not np.isfinite(fit).all():
        return params
    if problem.is_exact_fit(fit):
        return through_most_rows(problem, fit)
    if not problem.y[rows].any():
        # Zeros fit a response of zeros exactly, but refitting only ever shrinks towards them.
        return through_most_rows(problem, np.zeros(problem.p))
    return params if _is_biweight(problem) else min(fit, params, key=problem.objective)


def _step_down(
    problem: Problem, params: Floats, feasible: Floats, steps: int
) -> tuple[Floats, float]:
    """Take steps from `params` while they gain, and return a feasible fit with its objective.

    A step is least squares within the constraints, with the weights that the last fit gives.
    """
    # Reweighting cannot reach an exact fit at which the objective jumps to zero, so such a fit is
    # tried directly.
    if problem.estimator.jumps_at_exact_fit(problem.n, problem.p):
        fit = refit(problem, feasible, problem.covered_rows(params))
        if problem.is_exact_fit(fit):
            return fit, 0.0
    best, weights = np.inf, _weigh(problem, params)[1]
    for _ in range(steps):
        params = least_squares(problem, weights, feasible).params
        value, weights = _weigh(problem, params)
        if not value < best * _REAL_PROGRESS:
            break
        best, feasible = value, params
    return feasible, best


def _weigh(problem: Problem, params: Floats) -> tuple[float, Floats]:
    """Return the objective, and the robustness weights for a step from these coefficients."""
    distances = np.fmin(np.abs(problem.residuals(params)), np.inf)
    covered = np.argpartition(distances, problem.q - 1)[: problem.q]
    weights = np.bincount(covered, minlength=problem.n).astype(np.float64)
    if not _is_biweight(problem):
        return float(np.square(distances[covered]).sum()), weights
    cutoff = rejection_point(distances, problem.p)
    if 0 < cutoff < np.inf:
        weights = np.square(1 - np.square(np.fmin(distances / cutoff, 1.0)))
    return cutoff / K0, weights


def _within_constraints(space: Space, sample: Sample, fits: Floats, steps: int) -> Floats:
    problem = space.problem
    if sample.positions is not None:
        rows = sample.positions if space.order is None else space.order[sample.positions]
        weights = None if problem.weights is None else problem.weights[rows]
        x, y = problem.x[rows], problem.y[rows]
        problem = replace(problem, x=x, y=y, q=sample.q, weights=weights)
    anchor, values = feasible_start(space.problem, space.params(fits[0])), np.empty(len(fits))
    for k, fit in enumerate(fits):
        params, values[k] = _step_down(problem, space.params(fit), anchor, steps)
        fits[k] = space.locate(params)
    return values


def _descend_freely(space: Space, sample: Sample, fits: Floats, steps: int) -> Floats:
    biweight = _is_biweight(space.problem)
    return descend_all(sample.of(space.rows), fits, steps, biweight=biweight).values


def _swap_rows(space: Space, sample: Sample, fits: Floats, steps: int) -> Floats:
    return swap_all(sample.of(space.rows), fits, steps)


# This is twice the number of starts that FAST-LTS takes.
_CONCENTRATION = Descent(
    _descend_freely, _swap_rows, most_starts=1000, most_moves=8, few_rows_patience=5
)
# The S-estimator has fewer local optima than LTS, and so needs fewer starts, moves and rounds.
_REWEIGHTING = Descent(_descend_freely, None, most_starts=600, most_moves=2, few_rows_patience=2)
# Constrained steps are not compiled, so each takes 0.2 ms even on a few rows. They also read all
# the columns.
_CONSTRAINED = Descent(
    _within_constraints,
    None,
    most_starts=150,
    most_moves=0,
    few_rows_patience=2,
    overhead=10**6,
    work_per_entry=25,
)
