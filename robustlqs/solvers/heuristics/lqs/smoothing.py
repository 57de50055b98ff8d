"""Searching the neighbourhood of a fit with a population that descends a smoothed quantile.

The objective has a local minimum at every turn. Counting rows by a soft edge of some width
irons out those finer than the width. As it narrows, the better half of the walkers carry on,
and each is jolted by about the width.
"""

import math
from collections.abc import Callable

import numpy as np

from robustlqs._util.arrays import Floats, Singles
from robustlqs._util.jit import vector_kernel
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.exchange import closest
from robustlqs.solvers.heuristics.lqs.frame import Frame, project, whiten

FEWEST_STEPS = 50

_STEPS_PER_STAGE = 10
_MOST_STAGES = 7
_FIRST_WIDTH = 0.15
_LAST_WIDTH = 0.008
_ROWS_IN_LAST_WIDTH = 4
_FIRST_JOLT = 1.2
_JOLT = 3.2
_RATE = 0.45
_MOMENTUM = 0.7
_WHITENING_ROWS = 2000
_LANES = 32
_FAR = 1e15
_WORK_BETWEEN_CHECKS = 3e7


def anneal(
    problem: Problem,
    limits: Floats,
    params: Floats,
    steps: int,
    seed: int,
    should_stop: Callable[[], bool],
) -> Floats:
    """Spend about `steps` gradient steps around a fit, and return where the best walker ends."""
    n, p, q = problem.n, problem.p, problem.q
    unit, rows = closest(problem, params)
    rows = rows[:: 1 + q // (_WHITENING_ROWS + 10 * p)].copy()
    origin, axes = whiten(problem.x, problem.y, rows, params)
    data = _single_precision(problem, Frame(origin, axes), unit, should_stop)
    frame = Frame(origin, unit * axes)
    walls = None if problem.constraints is None else frame.walls(limits)

    widths = _widths(n, steps)
    count = max(steps // (len(widths) * _STEPS_PER_STAGE), 1)
    stage_is_short = _STEPS_PER_STAGE * count * n * p < _WORK_BETWEEN_CHECKS
    stride = _STEPS_PER_STAGE if stage_is_short and walls is None else 1
    rng = np.random.default_rng(seed)
    points, levels = np.zeros((count, p)), np.ones(count)
    parents = np.arange(count) % ((count + 1) // 2)
    for stage, width in enumerate(widths):
        order = levels.argsort(kind="stable")[parents]
        points, levels, velocities = points[order], levels[order], np.zeros((count, p))
        jolt = _JOLT * width if stage else _FIRST_JOLT
        points[1:] += rng.normal(0.0, jolt / math.sqrt(p), (count - 1, p))
        for _ in range(_STEPS_PER_STAGE // stride):
            if should_stop():
                return params
            _descend(data, q, width, stride, points, velocities, levels)
            if walls is not None:
                project(points, walls, limits[-1, -1])
    return frame.origin + points[levels.argmin()] @ frame.axes


def _widths(n: int, steps: int) -> list[float]:
    """Return the width of the edge at each stage, as a share of the first fit's level."""
    stages = min(max(steps, FEWEST_STEPS) // _STEPS_PER_STAGE, _MOST_STAGES)
    narrowing = min(_LAST_WIDTH, _ROWS_IN_LAST_WIDTH / n**0.9) / _FIRST_WIDTH
    return [_FIRST_WIDTH * narrowing ** (stage / (stages - 1)) for stage in range(stages)]


def _single_precision(
    problem: Problem, frame: Frame, unit: float, should_stop: Callable[[], bool]
) -> Singles:
    """Return the whitened columns and then the residuals, padded with rows that no fit covers."""
    n, p = problem.n, problem.p
    data = np.zeros((p + 1, n + -n % _LANES), np.float32)
    data[p, n:] = _FAR
    size = min(int(_WORK_BETWEEN_CHECKS / p**2) + 1, 8192)
    for first in range(0, n, size):
        if should_stop():
            break
        part = slice(first, min(first + size, n))
        x = problem.x[part]
        data[:p, part] = (frame.axes @ x.T).clip(-_FAR, _FAR)
        data[p, part] = ((problem.y[part] - x @ frame.origin) / unit).clip(-_FAR, _FAR)
    return data


@vector_kernel
def _descend(
    data: Singles,
    q: int,
    width: float,
    steps: int,
    points: Floats,
    velocities: Floats,
    levels: Floats,
) -> None:
    """Step each walker up the soft count of rows within its level, and keep that count at q.

    A row at depth d inside the edge, from -1 to 1, counts 1/2 + d (3 - d^2) / 4. The level takes
    a Newton step towards q - 1/2, which stays finite when only q rows are anywhere near.
    """
    p, n = len(data) - 1, data.shape[1]
    pulls, gradient = np.empty(n, np.float32), np.empty(p)
    zero, one, sharpness = np.float32(0), np.float32(1), np.float32(1 / width)
    for k in range(len(points)):
        for _ in range(steps):
            for i in range(n):
                pulls[i] = data[p, i]
            for j in range(0, p - 1, 2):
                first, second = np.float32(points[k, j]), np.float32(points[k, j + 1])
                for i in range(n):
                    pulls[i] -= first * data[j, i] + second * data[j + 1, i]
            last = np.float32(points[k, p - 1] * (p % 2))
            level, balance, mass = np.float32(levels[k]), zero, zero
            for i in range(n):
                gap = pulls[i] - last * data[p - 1, i]
                depth = (level - abs(gap)) * sharpness
                depth = depth if depth > -one else -one
                depth = depth if depth < one else one
                weight = one - depth * depth
                balance += depth * (one + one + weight)
                mass += weight
                pulls[i] = math.copysign(weight, gap)
            shortfall = (q - 0.5 - n / 2 - float(balance) / 4) / (0.75 * float(mass) + 0.5)
            levels[k] += width * max(min(shortfall, 2.0), -2.0)

            squares = 1e-18
            for j in range(p):
                total = zero
                for i in range(n):
                    total += data[j, i] * pulls[i]
                gradient[j] = total
                squares += gradient[j] ** 2
            curvature = math.sqrt(mass) + float(mass) * width / 2 + 1
            rate = width * min(_RATE / curvature, 1 / math.sqrt(squares))
            for j in range(p):
                velocities[k, j] = _MOMENTUM * velocities[k, j] + rate * gradient[j]
                points[k, j] += velocities[k, j]
