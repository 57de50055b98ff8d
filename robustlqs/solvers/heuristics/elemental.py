"""The elemental search of PROGRESS and MASS::lqs: the best of many fits to a few rows each."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel
from robustlqs.estimators.s import BiweightScale
from robustlqs.numerics.least_squares import refit
from robustlqs.numerics.linalg import RANK_FLOOR, dot, gather, orthogonalise
from robustlqs.numerics.whitening import WHITENING_ROWS, Coordinates
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lts_s.search import descend
from robustlqs.solvers.heuristics.sampling import (
    central_rows,
    draw_row,
    new_stream,
    random_fit,
)
from robustlqs.solvers.interface import ElementalPlan, Solution, Trials
from robustlqs.solvers.runtime.monitor import Monitor

_BATCH_CELLS = 12_000  # A batch's residuals take 96 kB, and so stay in the cache.


def elemental_search(
    problem: Problem, plan: ElementalPlan, seed: int, monitor: Monitor
) -> Solution:
    """Return the first best trial. A singular random subset is replaced by a regular one."""
    space = _central_coordinates(problem)
    state, order = new_stream(seed), np.arange(problem.n)
    best, winner, tried, singular = math.inf, None, 0, 0
    for subsets in _batches(problem.n, plan):
        if plan.draws is not None:
            _draw(space.z, space.r, order, state, subsets, False)
        fits = _fit_subsets(space.z, space.r, subsets)
        failed = np.isnan(fits[:, 0])
        tried, singular = tried + len(fits), singular + int(failed.sum())
        if plan.draws is None:
            subsets, fits = subsets[~failed], fits[~failed]
        elif failed.any():
            again = subsets[failed]
            _draw(space.z, space.r, order, state, again, True)
            subsets[failed], fits[failed] = again, _fit_subsets(space.z, space.r, again)
        values = _judge(space, plan, fits, best)
        if values.min(initial=math.inf) < best:
            best, winner = values.min(), subsets[values.argmin()]
        if tried != (plan.draws or math.comb(problem.n, plan.size)) and monitor.should_stop():
            break
    if winner is None:
        subsets = np.empty((1, plan.size), np.int64)
        _draw(space.z, space.r, order, state, subsets, True)
        winner = subsets[0]
    params, trials = _trial_fit(space, plan, winner), Trials(np.sort(winner), tried, singular)
    if isinstance(problem.estimator, BiweightScale):  # MASS refines this estimator alone.
        return Solution(descend(problem, params), "S", trials=trials)
    return Solution(params, "elemental", trials=trials)


def _central_coordinates(problem: Problem) -> Coordinates:
    """Return coordinates that outliers do not distort, as they whiten the central rows."""
    stride = 1 + problem.n // WHITENING_ROWS
    x, y = problem.x[::stride], problem.y[::stride]
    with np.errstate(over="ignore"):
        rows = stride * central_rows(x, y, (len(y) + problem.p + 1) // 2)
    origin, centre = np.zeros(problem.p), 0.0
    if problem.intercept is not None:
        centre = np.sort(y)[len(y) // 2]
        origin[problem.intercept] = centre / x[0, problem.intercept]
    deviations = np.sort(np.abs(y - centre))
    unit = deviations[len(y) // 2] or min(deviations[deviations > 0], default=1.0)
    return Coordinates.whitened(problem, origin, unit, rows)


def _batches(n: int, plan: ElementalPlan) -> Iterator[Ints]:
    """Yield all subsets in lexical order, or blank arrays for the random ones."""
    count = max(_BATCH_CELLS // n, 1)
    if plan.draws is not None:
        for first in range(0, plan.draws, count):
            yield np.empty((min(count, plan.draws - first), plan.size), np.int64)
        return
    rows = chain.from_iterable(combinations(range(n), plan.size))
    while len(batch := np.fromiter(islice(rows, count * plan.size), np.int64)):
        yield batch.reshape(-1, plan.size)


def _judge(space: Coordinates, plan: ElementalPlan, fits: Floats, best: float) -> Floats:
    """Return each trial's objective; infinity may stand for one that does not beat `best`."""
    estimator, q, p = space.problem.estimator, space.problem.q, space.problem.p
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = space.r - fits @ space.z.T
        if plan.adjust:
            residuals.sort(axis=1)
            return estimator.best_locations(residuals, q, p)[1]
        return estimator.objectives(np.fmin(np.abs(residuals), np.inf), q, p, best)


def _trial_fit(space: Coordinates, plan: ElementalPlan, rows: Ints) -> Floats:
    """Compute one trial's coefficients afresh, in the data's own units."""
    problem = space.problem
    params = refit(problem, refit(problem, space.origin, rows), rows)
    if plan.adjust:
        ordered = np.sort(problem.residuals(params))[None]
        shift = problem.estimator.best_locations(ordered, problem.q, problem.p)[0][0]
        params[problem.intercept] += shift / problem.x[0, problem.intercept]
    return params


@kernel
def _draw(x: Floats, y: Floats, order: Ints, state: Ints, subsets: Ints, regular: bool) -> None:
    """Fill each row with distinct random rows; if `regular`, the first p are independent."""
    p = x.shape[1]
    params = np.empty(p)
    for k in range(len(subsets)):
        if regular:
            for j in range(p):
                params[j] = 0.0
            random_fit(x, y, order, state, params)
        for i in range(subsets.shape[1]):
            subsets[k, i] = order[i] if regular and i < p else draw_row(order, i, state)


@kernel
def _fit_subsets(x: Floats, y: Floats, subsets: Ints) -> Floats:
    """Return the least-squares fit of each subset, which starts with NaN if it is singular."""
    p, size = x.shape[1], subsets.shape[1]
    fits, block = np.zeros((len(subsets), p)), np.empty((p + 1, size + p))
    for k in range(len(subsets)):
        gather(x, y, subsets[k], fits[k], block)
        orthogonalise(block, size, RANK_FLOOR)
        for j in range(p):
            fits[k, j] -= block[p, size + j]
            if dot(block[j], block[j], size) <= 0:
                fits[k, 0] = math.nan
    return fits
