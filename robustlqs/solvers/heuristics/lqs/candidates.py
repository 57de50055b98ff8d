"""Where to search: concentrated random starts on a sample, and the distinct best among them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, lean_subkernel
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.frame import Frame, project, whiten
from robustlqs.solvers.heuristics.sampling import new_stream, random_fits
from robustlqs.solvers.heuristics.selection import select_smallest
from robustlqs.solvers.numerics.linalg import gather, orthogonalise

_SAMPLE_ROWS = 300
_ROWS_PER_COEFFICIENT = 15
_SAFETY_DEVIATIONS = 3.5
_CONCENTRATION_STEPS = 2
_RANK_FLOOR = 1e-7
_COMPARED_ROWS = 200
_NEAR = 0.25
_FAR = 1.0


class Sample(NamedTuple):
    """Rows in a frame that their central half defines: the residuals are ``r - z @ w``."""

    frame: Frame
    z: Floats
    r: Floats
    q: int
    central: Ints


class Starts(NamedTuple):
    """Fits, with their level and their trimmed sum of squares on the sample."""

    fits: Floats
    levels: Floats
    squares: Floats


def sample_size(problem: Problem) -> int:
    """Return the number of rows on which starts are tried."""
    size = max(_SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * problem.p)
    return size if problem.n > 2 * size else problem.n


def draw_sample(problem: Problem, seed: int) -> Sample:
    """Return all the rows or, if they are many, a random few."""
    x, y, q = problem.x, problem.y, problem.q
    size, p = sample_size(problem), problem.p
    if size < problem.n:
        rows = np.random.default_rng(seed).choice(problem.n, size, replace=False)
        x, y, share = x[rows], y[rows], q / problem.n
        # A sample can hold fewer good rows than its share, and one bad row would ruin a start.
        q = max(
            int(size * share - _SAFETY_DEVIATIONS * math.sqrt(size * share * (1 - share))), 2 * p
        )
    central = central_rows(x, y, min(q, (size + p + 1) // 2))
    origin, axes = whiten(x, y, central, np.zeros(p))
    central_x = x.take(central, axis=0)
    if np.count_nonzero(central_x) < central_x.size and not (present := central_x.any(0)).all():
        axes = axes / np.where(present | ~x.any(axis=0), 1.0, np.abs(x).max(axis=0))[:, None]
    return Sample(Frame(origin, axes), x @ axes.T, y - x @ origin, q, central)


def central_rows(x: Floats, y: Floats, count: int) -> Ints:
    """Return the rows nearest the coordinatewise median, in units of the median deviation.

    A column that is mostly constant, such as a dummy, does not count.
    """
    middle = len(y) // 2
    data = np.concatenate((x.T, y[None]), out=np.empty((x.shape[1] + 1, len(y))))
    deviations = np.abs(data - np.sort(data)[:, middle, None])
    spread = np.sort(deviations)[:, middle, None]
    deviations /= np.where(spread, spread, np.inf)
    return np.square(deviations).sum(axis=0).argsort(kind="stable")[:count]


def concentrated_starts(
    problem: Problem, limits: Floats, seed: int, count: int, draws: int
) -> Starts:
    """Return `count` starts, each the best of `draws` fits through p rows, then concentrated.

    The first is least squares on the central rows, and a quarter draw on those rows alone:
    with many columns, few random sets of rows are free of outliers.
    """
    frame, z, r, q, central = draw_sample(problem, seed)
    p, state, split = problem.p, new_stream(seed), draws * (1 + count // 4)
    points, scores = np.zeros((count * draws, p)), np.empty((2, count))
    random_fits(z, r, central, state, points[draws:split])
    random_fits(z, r, np.arange(len(r)), state, points[split:])
    columns = np.concatenate((z.T, r[None]), out=np.empty((p + 1, len(r))))
    groups = points.reshape(count, draws, p)
    if problem.constraints is None:
        _concentrate(z, columns, q, _CONCENTRATION_STEPS, groups, scores)
    else:
        walls = frame.walls(limits)
        for steps in [1] * _CONCENTRATION_STEPS + [0]:
            project(groups.reshape(-1, p), walls, limits[-1, -1])
            _concentrate(z, columns, q, steps, groups, scores)
            groups = groups[:, :1].copy()
    return Starts(frame.origin + groups[:, 0] @ frame.axes, scores[0], scores[1])


def distinct_best(problem: Problem, groups: list[Starts], count: int) -> list[Floats]:
    """Pick fits that differ, by level and by trimmed squares in turn.

    Least squares leaves a tight cluster with a poor level that a minimax fit would cure, and
    its sum of squares is what gives it away. Every other pair of picks lies far from all before,
    if any does, since a region that looks second best on a sample can win on all the rows.
    """
    if len(groups) > 1:
        groups = [Starts(*map(np.concatenate, zip(*groups, strict=True)))]
    fits, levels, squares = groups[0]
    if count == 1:
        return [fits[levels.argmin()]]
    stride = 1 + problem.n // _COMPARED_ROWS
    # A matrix product would wake BLAS's threads, which then spin and take a core from the search.
    residuals = problem.y[::stride] - np.einsum("fj,jn->fn", fits, problem.x[::stride].T.copy())
    apart = np.full(len(fits), np.inf)
    chosen: list[Floats] = []
    for turn in range(count):
        eligible = np.flatnonzero(apart > (_FAR if turn % 4 > 1 and apart.max() > _FAR else _NEAR))
        if len(eligible) == 0:
            break
        pick = eligible[(squares if turn % 2 else levels)[eligible].argmin()]
        chosen.append(fits[pick])
        apart = np.minimum(apart, _differences(residuals, pick, levels[pick]))
    return chosen


def _differences(residuals: Floats, pick: int, level: float) -> Floats:
    """Return how far each fit is from the pick, on its covered rows and in units of its level."""
    distances = np.abs(residuals[pick])
    covered = residuals[:, distances <= max(level, distances.min())]
    gaps = np.fmin(np.abs(covered - covered[pick]) / level, 2.0)
    gaps[pick] = 0.0
    return np.asarray(gaps.sum(axis=1) / max(gaps.shape[1], 1))


@lean_subkernel
def _count_within(columns: Floats, fit: Floats, level: float, distances: Floats) -> int:
    """Set the distances from a fit, and count those below the level."""
    p, count = len(fit), 0
    for i in range(len(distances)):
        distances[i] = columns[p, i]
    for j in range(p):
        coefficient = fit[j]
        for i in range(len(distances)):
            distances[i] -= coefficient * columns[j, i]
    for i in range(len(distances)):
        distance = abs(distances[i])
        distances[i] = distance if distance < math.inf else math.inf
        count += distance < level
    return count


@kernel
def _concentrate(
    z: Floats, columns: Floats, q: int, steps: int, fits: Floats, scores: Floats
) -> None:
    """Put the best of each group of fits first, and refit it to its closest rows `steps` times.

    These are the concentration steps of Rousseeuw and Van Driessen (2006).
    """
    groups, entries, p = fits.shape
    distances, rows = np.empty(len(z)), np.empty(q, np.int64)
    for k in range(groups):
        level, winner = math.inf, fits[k, 0]
        for attempt in range(entries + steps):
            fit = fits[k, attempt] if attempt < entries else winner
            if attempt >= entries:
                block = gather(z, columns[p], rows, fit, p - p)
                orthogonalise(block, q, _RANK_FLOOR)
                for j in range(p):
                    fit[j] -= block[p, q + j]
            if _count_within(columns, fit, level, distances) >= q or not 0 < attempt < entries:
                level, squares = select_smallest(distances, rows), 0.0
                for row in rows:
                    squares += distances[row] ** 2
                scores[0, k], scores[1, k] = level, squares
                for j in range(p):
                    winner[j] = fit[j]
