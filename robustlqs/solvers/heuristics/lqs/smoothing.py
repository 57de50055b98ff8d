"""Searching the neighbourhood of a fit with a population that descends a smoothed quantile.

The objective has countless small local minima. Counting the rows within a cutoff by a soft edge,
rather than a step, smooths away those that are narrower than the edge. The edge narrows in stages.
After each, the better half of the fits (the particles) carry on, in copies perturbed by about the
edge's width.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Singles
from robustlqs._util.jit import vector_kernel
from robustlqs.numerics.projection import half_spaces, project_all
from robustlqs.solvers.heuristics.lqs.minimax_fits import closest
from robustlqs.solvers.heuristics.sampling import whiten
from robustlqs.solvers.heuristics.selection import Stop
from robustlqs.solvers.heuristics.space import Rows, Space

# Widths and moves are in units of the first fit's objective. The schedule, the moves and the step
# are empirical: `python -m benchmarks.fast_search --only quality` judges a change in them.
_STEPS_PER_STAGE, _MOST_STAGES, FEWEST_STEPS = 10, 7, 50
_FIRST_WIDTH, _LAST_WIDTH = 0.15, 0.008
# With many rows, the last stage's edge is narrowed further, so that only about this many rows lie
# within its width.
_ROWS_IN_LAST_WIDTH = 4
# The first perturbation crosses the whole region, and later ones reach the next local optimum.
_FIRST_MOVE, _MOVE_IN_WIDTHS = 1.2, 3.2
_RATE, _MOMENTUM = 0.45, 0.7
# This many rows give a covariance to about 3%, which is enough for gradient steps.
_WHITENING_ROWS = 2000
_LANES = 32  # Rows are padded to this multiple, so that vector loops have no remainder.
# Entries are clipped here, far beyond any edge, so that their squares stay finite in single
# precision.
_FAR = 1e15
# This much work takes a few milliseconds, so Ctrl-C is noticed at once.
_WORK_BETWEEN_CHECKS = 3e7


def descend_smoothed(
    space: Space, params: Floats, steps: int, seed: int, should_stop: Stop
) -> Floats:
    """Spend about `steps` steps on particles around a fit, and return where the best one ends."""
    rows = space.rows
    (n, p), q, (unit, covered) = rows.x.shape, rows.q, closest(rows, params)
    covered = covered[:: 1 + q // (_WHITENING_ROWS + 10 * p)]
    x = rows.x[covered]
    step, axes = whiten(x, rows.y[covered] - np.einsum("ij,j", x, params), np.arange(len(x)))
    origin, spaces = params + step, None
    data = _single_precision(rows, origin, axes, unit, should_stop)
    if space.problem.constraints is not None:
        spaces = half_spaces(space.limits, origin, unit * axes)

    widths = _widths(n, steps)
    count = max(steps // (len(widths) * _STEPS_PER_STAGE), 1)
    stage_is_short = _STEPS_PER_STAGE * count * n * p < _WORK_BETWEEN_CHECKS
    stride = _STEPS_PER_STAGE if stage_is_short and spaces is None else 1
    rng = np.random.default_rng(seed)
    points, cutoffs = np.zeros((count, p)), np.ones(count)
    parents = np.arange(count) % ((count + 1) // 2)
    for stage, width in enumerate(widths):
        order = cutoffs.argsort(kind="stable")[parents]
        points, cutoffs, velocities = points[order], cutoffs[order], np.zeros((count, p))
        move = _MOVE_IN_WIDTHS * width if stage else _FIRST_MOVE
        points[1:] += rng.normal(0.0, move / math.sqrt(p), (count - 1, p))
        for _ in range(_STEPS_PER_STAGE // stride):
            if should_stop():
                return params
            _descend(data, q, width, stride, points, velocities, cutoffs)
            if spaces is not None:
                project_all(points, spaces)
    return origin + points[cutoffs.argmin()] @ (unit * axes)


def _widths(n: int, steps: int) -> list[float]:
    """Return the width of the edge at each stage, as a share of the first fit's objective."""
    stages = min(max(steps, FEWEST_STEPS) // _STEPS_PER_STAGE, _MOST_STAGES)
    narrowing = min(_LAST_WIDTH, _ROWS_IN_LAST_WIDTH / n**0.9) / _FIRST_WIDTH
    return [_FIRST_WIDTH * narrowing ** (stage / (stages - 1)) for stage in range(stages)]


def _single_precision(
    rows: Rows, origin: Floats, axes: Floats, unit: float, should_stop: Stop
) -> Singles:
    """Return the whitened columns and then the residuals, padded with rows that no fit covers."""
    n, p = rows.x.shape
    data = np.zeros((p + 1, n + -n % _LANES), np.float32)
    data[p, n:] = _FAR
    size = min(int(_WORK_BETWEEN_CHECKS / p**2) + 1, 8192)
    for first in range(0, n, size):
        if should_stop():
            break
        part = slice(first, min(first + size, n))
        x = rows.x[part]
        data[:p, part] = (axes @ x.T).clip(-_FAR, _FAR)
        data[p, part] = ((rows.y[part] - x @ origin) / unit).clip(-_FAR, _FAR)
    return data


@vector_kernel
def _descend(
    data: Singles,
    q: int,
    width: float,
    steps: int,
    points: Floats,
    velocities: Floats,
    cutoffs: Floats,
) -> None:
    """Step each particle up the soft count of rows within its cutoff, and keep that at q.

    A row at depth d inside the edge, from -1 to 1, counts 1/2 + d (3 - d^2) / 4. The cutoff takes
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
            cutoff, balance, mass = np.float32(cutoffs[k]), zero, zero
            for i in range(n):
                gap = pulls[i] - last * data[p - 1, i]
                depth = (cutoff - abs(gap)) * sharpness
                depth = depth if depth > -one else -one
                depth = depth if depth < one else one
                weight = one - depth * depth
                balance += depth * (one + one + weight)
                mass += weight
                pulls[i] = math.copysign(weight, gap)
            shortfall = (q - 0.5 - n / 2 - float(balance) / 4) / (0.75 * float(mass) + 0.5)
            cutoffs[k] += width * max(min(shortfall, 2.0), -2.0)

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
