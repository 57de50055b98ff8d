"""The heuristic for least trimmed squares and the S-estimator, with or without constraints."""

from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.estimators.s import K0, BiweightScale
from robustlqs.numerics.feasible import feasible_start, snap_to_limits
from robustlqs.numerics.least_squares import refit
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.descent import descend_all
from robustlqs.solvers.heuristics.lts_s.population import Descent, population_search
from robustlqs.solvers.heuristics.lts_s.swaps import swap_all
from robustlqs.solvers.heuristics.sampling import Sample
from robustlqs.solvers.heuristics.space import Rows, Space
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_STEPS = 1000  # Only a guard: a descent stops when it gains nothing.
_REAL_PROGRESS = 1 - 1e-10  # A constrained step can gain less just by creeping over a limit.


@np.errstate(all="ignore")
def lts_s_search(
    problem: Problem, settings: Settings, monitor: Monitor, effort: float = 1.0
) -> Floats:
    """Return the best feasible fit that the search finds, with this multiple of the usual work."""
    constraints = problem.constraints
    free = problem if constraints is None else replace(problem, constraints=None)
    descent = _REWEIGHTING if _is_biweight(problem) else _CONCENTRATION
    space = Space.absorbing(free) or Space.standardised(free)
    params = _sharpened(free, population_search(space, descent, settings, monitor, effort))
    if constraints is not None and not constraints.admit(params):
        params = _step(problem, params, feasible_start(problem, params))
        if not monitor.should_stop():
            space = Space.absorbing(problem) or Space.standardised(problem)
            found = population_search(space, _CONSTRAINED, settings, monitor, effort)
            found = _step(problem, found, feasible_start(problem, found))
            params = min(params, found, key=problem.objective)
    if settings.start is not None:
        params = min(params, settings.start, key=problem.objective)
    params = snap_to_limits(problem, params)
    monitor.record(upper=problem.objective(params))
    return params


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
    fit = refit(problem, params, rows := problem.covered_rows(params))
    if not (problem.y[rows].any() or problem.is_exact_fit(fit)):
        return np.zeros(problem.p)  # Refitting only shrinks the coefficients, and never gets there.
    if _is_biweight(problem):
        return fit if problem.is_exact_fit(fit) else params
    return min(fit, params, key=problem.objective)


def _step(problem: Problem, params: Floats, feasible: Floats) -> Floats:
    """Return least squares within the constraints, with the weights that `params` give the rows."""
    rows = problem.covered_rows(params)
    if not _is_biweight(problem):
        return refit(problem, feasible, rows)
    fit, scale = refit(problem, feasible, rows), problem.objective(params)
    if problem.is_exact_fit(fit) or not 0 < scale < np.inf:
        return fit
    roots = 1 - np.square(np.fmin(np.abs(problem.residuals(params)), K0 * scale) / (K0 * scale))
    weights = np.square(np.where(roots > 0, roots, 1.0) * problem.root_weights)
    return refit(replace(problem, weights=weights), feasible, np.flatnonzero(roots))


def _step_down(
    problem: Problem, params: Floats, feasible: Floats, steps: int
) -> tuple[Floats, float]:
    """Take steps from `params` while they gain, and return a feasible fit with its objective."""
    best = np.inf
    for _ in range(steps):
        params = _step(problem, params, feasible)
        value = problem.objective(params)
        if not value < best * _REAL_PROGRESS:
            break
        best, feasible = value, params
    return feasible, best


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


_CONCENTRATION = Descent(_descend_freely, _swap_rows, starts=1000)  # Twice those of FAST-LTS.
_REWEIGHTING = Descent(_descend_freely, None, starts=600)  # A smooth objective has fewer optima.
_CONSTRAINED = Descent(_within_constraints, None, starts=200)  # These steps are not compiled.
