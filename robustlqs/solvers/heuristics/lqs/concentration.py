"""Where to search: concentrated random starts on a sample, and the distinct best among them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel
from robustlqs.numerics.linalg import least_squares_step, whiten
from robustlqs.numerics.projection import half_spaces, project_all
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.sampling import (
    central_rows,
    draw_sample,
    elemental_starts,
    sample_size,
)
from robustlqs.solvers.heuristics.selection import count_within, select_smallest

# A sample can hold fewer good rows than its share, and one bad row among the q ruins a quantile,
# though not a sum of squares. This many standard deviations are exceeded once in 4,000 samples.
_SAFETY_MARGIN = 3.5
_CONCENTRATION_STEPS = 2  # Two tell good starts from bad (Rousseeuw and Van Driessen 2006).
_COMPARED_ROWS = 200  # Enough for a mean distance between two fits, to within a tenth.
_NEAR, _FAR = 0.25, 1.0  # In objectives: nearer fits share a region, and farther ones few rows.


class WhitenedSample(NamedTuple):
    """A sample on which the coefficients ``origin + w @ axes`` leave residuals ``r - z @ w``."""

    origin: Floats
    axes: Floats
    z: Floats
    r: Floats
    q: int
    central: Ints


class Starts(NamedTuple):
    """Fits, with their objective and their trimmed sum of squares on the sample."""

    fits: Floats
    objectives: Floats
    squares: Floats


def whitened_sample(problem: Problem, seed: int) -> WhitenedSample:
    """Return all the rows or a random few, around least squares on their central half."""
    sample = draw_sample(problem, sample_size(problem), seed, _SAFETY_MARGIN)
    x, y = sample.of(problem.x), sample.of(problem.y)
    central = central_rows(x, y, min(sample.q, (sum(x.shape) + 1) // 2))
    origin, axes = whiten(x, y, central, np.zeros(problem.p))
    central_x = x.take(central, axis=0)
    if np.count_nonzero(central_x) < central_x.size and not (present := central_x.any(0)).all():
        axes = axes / np.where(present | ~x.any(axis=0), 1.0, np.abs(x).max(axis=0))[:, None]
    return WhitenedSample(origin, axes, x @ axes.T, y - x @ origin, sample.q, central)


def starts(problem: Problem, limits: Floats, seed: int, count: int, draws: int) -> Starts:
    """Return `count` starts, each the best of `draws` fits through p rows, then concentrated."""
    (origin, axes, z, r, q, central), p = whitened_sample(problem, seed), problem.p
    groups = elemental_starts(z, r, central, seed, count, draws).reshape(count, draws, p)
    columns = np.concatenate((z.T, r[None]), out=np.empty((p + 1, len(r))))
    scores = np.empty((2, count))
    if problem.constraints is None:
        _concentrate(z, columns, q, _CONCENTRATION_STEPS, groups, scores)
    else:
        spaces = half_spaces(limits, origin, axes)
        for steps in [1] * _CONCENTRATION_STEPS + [0]:
            project_all(groups.reshape(-1, p), spaces)
            _concentrate(z, columns, q, steps, groups, scores)
            groups = groups[:, :1].copy()
    return Starts(origin + groups[:, 0] @ axes, scores[0], scores[1])


def distinct_best(problem: Problem, groups: list[Starts], count: int) -> list[Floats]:
    """Pick fits that differ, by objective and by trimmed squares in turn.

    Least squares leaves a tight cluster with a poor objective that a minimax fit would cure, and
    its sum of squares is what gives it away. Every other pair of picks lies far from all before,
    if any does, since a region that looks second best on a sample can win on all the rows.
    """
    if len(groups) > 1:
        groups = [Starts(*map(np.concatenate, zip(*groups, strict=True)))]
    fits, objectives, squares = groups[0]
    if count == 1:
        return [fits[objectives.argmin()]]
    stride = 1 + problem.n // _COMPARED_ROWS
    # A matrix product would wake BLAS's threads, which then spin and take a core from the search.
    residuals = problem.y[::stride] - np.einsum("fj,jn->fn", fits, problem.x[::stride].T.copy())
    apart = np.full(len(fits), np.inf)
    chosen: list[Floats] = []
    for turn in range(count):
        eligible = np.flatnonzero(apart > (_FAR if turn % 4 > 1 and apart.max() > _FAR else _NEAR))
        if len(eligible) == 0:
            break
        pick = eligible[(squares if turn % 2 else objectives)[eligible].argmin()]
        chosen.append(fits[pick])
        apart = np.minimum(apart, _differences(residuals, pick, objectives[pick]))
    return chosen


def _differences(residuals: Floats, pick: int, objective: float) -> Floats:
    """Return how far each fit is from the pick, on its covered rows, in units of its objective."""
    distances = np.abs(residuals[pick])
    covered = residuals[:, distances <= max(objective, distances.min())]
    gaps = np.fmin(np.abs(covered - covered[pick]) / objective, 2.0)
    gaps[pick] = 0.0
    return np.asarray(gaps.sum(axis=1) / max(gaps.shape[1], 1))


@kernel
def _concentrate(
    z: Floats, columns: Floats, q: int, steps: int, fits: Floats, scores: Floats
) -> None:
    """Put the best of each group of fits first, and refit it to its closest rows `steps` times."""
    groups, entries, p = fits.shape
    distances, rows = np.empty(len(z)), np.empty(q, np.int64)
    for k in range(groups):
        objective, winner = math.inf, fits[k, 0]
        for attempt in range(entries + steps):
            fit = fits[k, attempt] if attempt < entries else winner
            if attempt >= entries:
                least_squares_step(z, columns[p], rows, fit)
            if count_within(columns, fit, objective, distances) >= q or not 0 < attempt < entries:
                objective, squares = select_smallest(distances, rows), 0.0
                for row in rows:
                    squares += distances[row] ** 2
                scores[0, k], scores[1, k] = objective, squares
                for j in range(p):
                    winner[j] = fit[j]
