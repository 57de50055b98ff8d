"""Turning a promising point into a vertex that no single exchange of rows improves."""

import math

import numpy as np

from robustlqs.arrays import Floats, Ints
from robustlqs.jit import kernel
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.minimax import minimax, pack_limits
from robustlqs.solvers.search.selection import distances_from, select_smallest

_PROGRESS = 1 - 1e-12
_NOISE = 1e-12


@kernel
def exchange(
    x: Floats, y: Floats, rows: Ints, limits: Floats, params: Floats, budget: int
) -> float:
    """Fit `rows` by minimax, improve on that with up to `budget` more fits, and return the level.

    A move is a fit to the q closest rows or, when that gains nothing, to the q closest once
    an active row is barred. `params` and `rows` receive the best fit and its closest rows.
    """
    p = len(params)
    trial, weights, priority = np.empty(p), np.empty(p + 1), np.empty(p + 1)
    active, barrable = np.empty(p + 1, np.int64), np.empty(p + 1, np.int64)
    best, distances, settled = math.inf, weights, False
    for _ in range(budget + 1):
        for j in range(p):
            trial[j] = params[j]
        if settled:
            place = 0
            for k in range(p + 1):
                if priority[k] > priority[place]:
                    place = k
            if priority[place] <= _NOISE or len(rows) == len(y):
                break
            priority[place], barred = 0.0, barrable[place]
            kept, distances[barred] = distances[barred], math.inf
            select_smallest(distances, rows)
            distances[barred] = kept
        value = minimax(x, y, rows, limits, trial, active, weights)
        trial_distances = distances_from(x, y, trial)
        level = select_smallest(trial_distances, rows) if value < math.inf else math.inf
        if level < best * _PROGRESS or (level <= best / _PROGRESS and not settled):
            settled = level >= best * _PROGRESS
            best, distances = level, trial_distances
            for j in range(p):
                params[j] = trial[j]
            for k in range(p + 1):
                barrable[k] = active[k]
                priority[k] = abs(weights[k]) if 0 <= active[k] < len(y) else 0.0
        else:
            settled = True
        if best == math.inf:
            break
    return best


def polish(problem: Problem, params: Floats, rows: Ints | None = None) -> Floats:
    """Return a locally optimal fit, starting from the minimax fit to `rows`.

    `rows` defaults to the q closest to `params`. The result satisfies the constraints even if
    `params` does not, and is no worse than `params` if it does.
    """
    limits = pack_limits(problem.constraints, problem.p)
    fit = np.array(params, dtype=np.float64)
    if rows is not None:
        places = problem.p + 1
        chosen = np.array(rows, dtype=np.int64)
        minimax(
            problem.x, problem.y, chosen, limits, fit, np.empty(places, np.int64), np.empty(places)
        )
    exchange(problem.x, problem.y, problem.covered_rows(fit), limits, fit, 10 * (problem.p + 3))
    candidates = [fit, params]
    if problem.constraints is not None:
        fit = _snap(problem.constraints, fit)
        candidates = [point for point in (fit, params) if problem.constraints.admit(point)] or [fit]
    return min(candidates, key=problem.objective)


def _snap(constraints: Constraints, params: Floats) -> Floats:
    """Remove the rounding error by which a vertex misses its constraints."""
    matrix, limits = constraints.inequalities()
    params = params.copy()
    for line, limit in zip(matrix, limits, strict=True):
        (columns,) = np.nonzero(line)
        if len(columns) == 1 and line @ params > limit:
            params[columns] = limit / line[columns] + 0.0
    return params
