"""Turning a promising point into a vertex that no single exchange of rows improves."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.minimax import pack_limits
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.finishing import finish
from robustlqs.solvers.heuristics.lqs.minimax_fits import Fitter, LevelFitter
from robustlqs.solvers.heuristics.selection import PROGRESS, Stop, never, select_smallest
from robustlqs.solvers.heuristics.space import Rows

# Polishing may make this many minimax fits for each of the roughly p rows that define such a fit.
# It nearly always reaches a local optimum with fewer.
_POLISHING_FITS = 10


class Candidate(NamedTuple):
    """A fit and its objective, the q-th smallest absolute residual."""

    objective: float
    params: Floats


def polish(problem: Problem, params: Floats, rows: Ints | None = None) -> Floats:
    """Return a locally optimal fit, starting from the minimax fit to `rows`.

    `rows` defaults to the q closest to `params`. The result satisfies the constraints even if
    `params` does not, and is no worse than `params` if it does.
    """
    fit = start = np.array(params, dtype=np.float64)
    data, limits = Rows(problem.x, problem.y, problem.q), pack_limits(problem.constraints, len(fit))
    if rows is not None and len(rows):
        fit = Fitter(data, limits).fit(np.array(rows, np.int64), start, data.distances(start))[0]
    objective, fit = exchange(data, limits, fit, _POLISHING_FITS * (len(fit) + 3))
    return finish(problem, fit, objective, start)


def exchange(
    rows: Rows, limits: Floats, fit: Floats, budget: int, should_stop: Stop = never
) -> Candidate:
    """Improve on a fit with at most `budget` minimax fits, of which the first is always made.

    A move is a fit to the q closest rows or, when that gains nothing, to the q closest once an
    active row is barred. `limits` constrains the slopes, in the form of `pack_limits`; the fit
    need not satisfy it.
    """
    fitter = (LevelFitter if rows.level_count else Fitter)(rows, limits, should_stop)
    distances, covered = rows.distances(fit), np.empty(rows.q, np.int64)
    select_smallest(distances, covered)
    best = math.inf
    to_bar: list[int] | None = None
    for _ in range(budget):
        trial, trial_distances = fitter.fit(covered, fit, distances)
        objective = select_smallest(trial_distances, covered)
        if objective < best * PROGRESS:
            best, fit, distances, to_bar = objective, trial, trial_distances, None
        else:
            to_bar = fitter.active_rows() if to_bar is None else to_bar
            if not to_bar or rows.q == len(distances):
                break
            barred = to_bar.pop()
            kept, distances[barred] = distances[barred], math.inf
            select_smallest(distances, covered)
            distances[barred] = kept
        if best == 0 or should_stop():
            break
    return Candidate(best, fit)
