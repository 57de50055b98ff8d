"""Where to search: concentrated random starts on a sample, and the distinct best among them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs.arrays import Floats, Ints
from robustlqs.jit import kernel, subkernel
from robustlqs.problem import Problem
from robustlqs.solvers.linear import gather, orthogonalise
from robustlqs.solvers.search.frame import Frame, project, whiten
from robustlqs.solvers.search.selection import select_smallest
from robustlqs.solvers.search.starts import new_stream, random_fit

_SAMPLE_ROWS = 300
_ROWS_PER_COEFFICIENT = 15
_SAFETY_DEVIATIONS = 3.5
_CONCENTRATION_STEPS = 2
_RANK_FLOOR = 1e-7
_COMPARED_ROWS = 200
_SAME_FIT = 0.5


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
    frame = whiten(x, y, central, np.zeros(p))
    z = x @ frame.axes.T
    if not (spanned := z[central].any(axis=0)).all():
        size = np.abs(z).max(axis=0)
        size[spanned | (size == 0)] = 1.0
        frame, z = Frame(frame.origin, frame.axes / size[:, None]), z / size
    return Sample(frame, z, y - x @ frame.origin, q, central)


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
    """Return `count` starts, each the best of `draws` fits through p rows, then concentrated."""
    frame, z, r, q, central = draw_sample(problem, seed)
    fits, scores = np.zeros((count, problem.p)), np.full((2, count), np.inf)
    columns = np.concatenate((z.T, r[None]), out=np.empty((problem.p + 1, len(r))))
    data = z, columns, central, np.arange(len(r)), np.empty(q, np.int64), new_stream(seed)
    if problem.constraints is None:
        _screen(*data, draws, _CONCENTRATION_STEPS, fits, scores)
    else:
        walls = frame.walls(limits)
        for tries, steps in (draws, 0), *[(0, 1)] * _CONCENTRATION_STEPS:
            _screen(*data, tries, steps, fits, scores)
            project(fits, walls, limits[-1, -1])
        _screen(*data, 0, 0, fits, scores)
    return Starts(frame.origin + fits @ frame.axes, scores[0], scores[1])


def distinct_best(problem: Problem, starts: Starts, count: int) -> list[Floats]:
    """Pick fits that differ, by level and by trimmed squares in turn.

    Least squares leaves a tight cluster with a poor level that a minimax fit would cure, and
    its sum of squares is what gives it away.
    """
    fits, levels, squares = starts
    if count == 1:
        return [fits[levels.argmin()]]
    fitted = fits @ problem.x[:: 1 + problem.n // _COMPARED_ROWS].T
    remaining, chosen = np.arange(len(fits)), []
    while len(chosen) < count and len(remaining):
        pick = remaining[(squares if len(chosen) % 2 else levels)[remaining].argmin()]
        chosen.append(fits[pick])
        apart = np.fmin(np.abs(fitted[remaining] - fitted[pick]), 2 * levels[pick]).mean(axis=1)
        remaining = remaining[apart > _SAME_FIT * levels[pick]]
    return chosen


@subkernel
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
def _screen(
    z: Floats,
    columns: Floats,
    central: Ints,
    everyone: Ints,
    rows: Ints,
    state: Ints,
    draws: int,
    steps: int,
    fits: Floats,
    scores: Floats,
) -> None:
    """Draw each fit but the first, and refit least squares to its closest rows `steps` times.

    These are the concentration steps of Rousseeuw and Van Driessen (2006). Every fourth start
    draws on the central rows alone, since with many columns few random sets of rows are clean.
    """
    p, q, r = z.shape[1], len(rows), columns[-1]
    trial, distances = np.empty(p), np.empty(len(r))
    for k in range(len(fits)):
        level = math.inf
        for step in range(1 - draws if k > 0 and draws > 0 else 0, steps + 1):
            drawing = step <= 0 and k > 0 and draws > 0
            for j in range(p):
                trial[j] = 0.0 if drawing else fits[k, j]
            if drawing:
                random_fit(z, r, everyone if k % 4 else central, state, trial)
            elif step > 0:
                block = gather(z, r, rows, trial, p - p)
                orthogonalise(block, q, _RANK_FLOOR)
                for j in range(p):
                    trial[j] -= block[p, q + j]
            if _count_within(columns, trial, level if drawing else math.inf, distances) >= q:
                level, total = select_smallest(distances, rows), 0.0
                for row in rows:
                    total += distances[row] ** 2
                scores[0, k], scores[1, k] = level, total
                for j in range(p):
                    fits[k, j] = trial[j]
            elif level == math.inf and not (drawing and step < 0):
                break
