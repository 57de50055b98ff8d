"""Turning a promising point into a vertex that no single exchange of rows improves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.feasible import repair, snap_to_limits
from robustlqs.numerics.lattice import nearest_floats
from robustlqs.numerics.minimax import minimax, pack_limits
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.selection import PROGRESS, distances_from, select_smallest

Stop = Callable[[], bool]

_NEGLIGIBLE_WEIGHT = 1e-12  # The dual weights sum to one, so this is rounding.
_WORKING_ROWS_PER_COEFFICIENT = 12  # Only p + 1 rows define a fit; the rest spare a second pass.
_WIDENINGS = 30  # Only a guard: each pass adds the rows that the last fit missed.
_NOISE = 1e-13  # Some hundred EPSILON, as a share of the responses.
_COARSE = 1e-7  # Of the objective. Rounding that costs more comes near the default gap.
_LATTICE_ROWS = 20  # For each coefficient: enough to tell a short move from a long one.


class Candidate(NamedTuple):
    """A fit and its objective, the q-th smallest absolute residual."""

    objective: float
    params: Floats


def never() -> bool:
    """Stand in for `Monitor.should_stop` in work that is too short to need it."""
    return False


def polish(problem: Problem, params: Floats, rows: Ints | None = None) -> Floats:
    """Return a locally optimal fit, starting from the minimax fit to `rows`.

    `rows` defaults to the q closest to `params`. The result satisfies the constraints even if
    `params` does not, and is no worse than `params` if it does.
    """
    start = np.array(params, dtype=np.float64)
    fitter = _Fitter(problem, pack_limits(problem.constraints, len(start)), never)
    fit, distances = start, distances_from(problem.x, problem.y, start)
    if rows is not None and len(rows):
        fit, distances = fitter.fit(np.array(rows, np.int64), start, distances)
    return finish(problem, fitter.exchange(fit, distances, 10 * (len(start) + 3)), start)


def finish(problem: Problem, fit: Candidate, start: Floats | None) -> Floats:
    """Return the fit, repaired of rounding errors, or the start if that is feasible and better."""
    params = _without_noise(problem, fit)
    repaired = repair(problem, params)
    if start is not None and problem.constraints and not problem.constraints.admit(start):
        start = None
    feasible = [each for each in (repaired, start) if each is not None]
    if not feasible:
        return params
    with np.errstate(all="ignore"):
        best = feasible[0] if len(feasible) == 1 else min(feasible, key=problem.objective)
        best = snap_to_limits(problem, best)
        is_coarse = problem.resolution(best) > _COARSE * fit.objective
        return _finely_rounded(problem, best) if is_coarse else best


def _finely_rounded(problem: Problem, params: Floats) -> Floats:
    """Return the floats closest to the exact minimax fit of the covered rows, if they are better.

    Only coefficients that no constraint mentions are moved.
    """
    residuals, rows = problem.residuals(params), problem.covered_rows(params)
    free = ~pack_limits(problem.constraints, problem.p)[:, :-1].any(axis=0)
    objective = np.abs(residuals[rows]).max()
    if not (free.any() and _NOISE * np.ptp(problem.y[rows]) < objective < math.inf):
        return params
    x, change = np.ascontiguousarray(problem.x[:, free]), np.zeros(np.count_nonzero(free))
    fitter = _Fitter(Problem(x, residuals, problem.q), pack_limits(None, len(change)), never)
    change = fitter.fit(rows, change, np.abs(residuals))[0]
    better, sample = params.copy(), rows[:: 1 + len(rows) // (_LATTICE_ROWS * problem.p)]
    better[free] = nearest_floats(x[sample], params[free], change)
    return better if problem.objective(better) < objective else params


def _without_noise(problem: Problem, fit: Candidate) -> Floats:
    """Zero the coefficients of an exact fit that are rounding error, which would hide it."""
    objective, params = fit
    if objective > _NOISE * np.abs(problem.y).max():
        return params
    rows = closest(problem, params)[1]
    size = np.abs(problem.y[rows]).max()
    terms = np.abs(params) * [np.abs(column[rows]).max() for column in problem.x.T]
    clean = np.where((terms > 0) & ((terms <= _NOISE * size) | (size == 0)), 0.0, params)
    if closest(problem, clean)[0] <= objective:
        return clean
    # Beside fill values of 1e20, the coefficients that fit the other rows would pass for noise.
    least = np.abs(problem.y[rows]).min(where=problem.y[rows] != 0, initial=math.inf)
    is_noise = terms[clean == 0].sum() <= _COARSE * least
    return clean if is_noise and problem.is_exact_fit(clean) else params


def closest(problem: Problem, params: Floats) -> tuple[float, Ints]:
    """Return the objective of a fit, and the q rows within it."""
    rows = np.empty(problem.q, np.int64)
    return select_smallest(distances_from(problem.x, problem.y, params), rows), rows


def exchange(
    problem: Problem, limits: Floats, params: Floats, budget: int, should_stop: Stop = never
) -> Candidate:
    """Improve on a point with at most `budget` minimax fits, of which the first is always made.

    A move is a fit to the q closest rows or, when that gains nothing, to the q closest once an
    active row is barred. `limits` comes from `pack_limits`; the point need not satisfy it.
    """
    distances = distances_from(problem.x, problem.y, params)
    return _Fitter(problem, limits, should_stop).exchange(params, distances, budget)


class _Fitter:
    """Makes minimax fits, and remembers which rows defined the last."""

    def __init__(self, problem: Problem, limits: Floats, should_stop: Stop) -> None:
        self._x, self._y, self._q = problem.x, problem.y, problem.q
        self._limits, self._should_stop = limits, should_stop
        places = problem.p + 1
        self._active, self._multipliers = np.empty(places, np.int64), np.empty(places)
        self._width = _WORKING_ROWS_PER_COEFFICIENT * places

    def exchange(self, params: Floats, distances: Floats, budget: int) -> Candidate:
        rows = np.empty(self._q, np.int64)
        select_smallest(distances, rows)
        best = math.inf
        to_bar: list[int] | None = None
        for _ in range(budget):
            trial, trial_distances = self.fit(rows, params, distances)
            objective = select_smallest(trial_distances, rows)
            if objective < best * PROGRESS:
                best, params, distances, to_bar = objective, trial, trial_distances, None
            else:
                to_bar = self._active_rows() if to_bar is None else to_bar
                if not to_bar or self._q == len(distances):
                    break
                barred = to_bar.pop()
                kept, distances[barred] = distances[barred], math.inf
                select_smallest(distances, rows)
                distances[barred] = kept
            if best == 0 or self._should_stop():
                break
        return Candidate(best, params)

    def fit(self, rows: Ints, params: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """Return the minimax fit to the rows, and all distances from it.

        Of many rows it takes the farthest, and adds those that it misses.
        """
        x, y, width, params = self._x, self._y, self._width, params.copy()
        working = rows if len(rows) < 3 * width + 100 else _farthest(rows, distances, width)
        for _ in range(_WIDENINGS):
            worst = minimax(x, y, working, self._limits, params, self._active, self._multipliers)
            if worst == math.inf:
                return params, np.full(len(y), np.inf)
            distances = distances_from(x, y, params)
            if working is rows:
                break
            missed = rows[distances[rows] * PROGRESS > distances[working].max()]
            if len(missed) == 0 or self._should_stop():
                break
            working = np.concatenate([working, _farthest(missed, distances, width)])
        return params, distances

    def _active_rows(self) -> list[int]:
        """Return the rows that hold the last fit in place, the weightiest last."""
        weights, n = map(abs, self._multipliers.tolist()), len(self._y)
        pairs = sorted(zip(weights, self._active.tolist(), strict=True))
        return [row for weight, row in pairs if weight > _NEGLIGIBLE_WEIGHT and 0 <= row < n]


def _farthest(rows: Ints, distances: Floats, count: int) -> Ints:
    places = np.empty(min(count, len(rows)), np.int64)
    select_smallest(-distances[rows], places)
    return rows[places]
