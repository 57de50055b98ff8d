"""The search for a least trimmed squares fit."""

from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.exchange import PROGRESS
from robustlqs.solvers.heuristics.lts_s.population import Descent, Sample, population_search
from robustlqs.solvers.heuristics.lts_s.trimming import trim
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.numerics.feasible import feasible_start, snap_to_limits
from robustlqs.solvers.numerics.least_squares import least_squares
from robustlqs.solvers.numerics.whitening import Coordinates
from robustlqs.solvers.runtime.monitor import Monitor


def lts_search(problem: Problem, settings: Settings, monitor: Monitor) -> Floats:
    """Return the admitted fit with the least trimmed sum of squares that the search finds."""
    free = replace(problem, constraints=None)
    params = population_search(free, _FREE, settings, monitor)
    params = min(refit(free, params, problem.covered_rows(params)), params, key=problem.objective)
    if problem.constraints is not None and not problem.constraints.admit(params):
        params = refit(problem, feasible_start(problem, params), problem.covered_rows(params))
        if not monitor.should_stop():
            found = population_search(problem, _CONSTRAINED, settings, monitor)
            found = refit(problem, feasible_start(problem, found), problem.covered_rows(found))
            params = min(params, found, key=problem.objective)
    if settings.start is not None:
        params = min(params, settings.start, key=problem.objective)
    params = snap_to_limits(problem, params)
    monitor.record(upper=problem.objective(params))
    return params


def refit(problem: Problem, params: Floats, rows: Ints) -> Floats:
    """Move admitted coefficients to the rows' least-squares fit, in the data's own units."""
    chosen = np.zeros(problem.n, dtype=bool)
    chosen[rows] = True
    return least_squares(problem, chosen, params).params


def _trim_freely(frame: Coordinates, sample: Sample, fits: Floats, steps: int) -> Floats:
    return trim(sample.of(frame.z), sample.of(frame.r), sample.q, fits, steps)


def _trim_within_constraints(
    frame: Coordinates, sample: Sample, fits: Floats, steps: int
) -> Floats:
    """Refit the closest rows within the constraints, which the given fits need not satisfy."""
    whole = frame.problem
    problem = replace(whole, x=sample.of(whole.x), y=sample.of(whole.y), q=sample.q)
    anchor = feasible_start(whole, frame.params(fits[0]))
    values = np.full(len(fits), np.inf)
    for k, fit in enumerate(fits):
        rows, params = problem.covered_rows(frame.params(fit)), anchor
        for _ in range(steps):
            params = refit(problem, params, rows)
            value = problem.objective(params)
            if not value < values[k] * PROGRESS:
                break
            values[k], fits[k] = value, frame.locate(params)[: problem.p]
            rows = problem.covered_rows(params)
    return values


_FREE = Descent(_trim_freely, starts=1000, finalists=60, shakes=60)
_CONSTRAINED = Descent(_trim_within_constraints, starts=120, finalists=16, shakes=24)
