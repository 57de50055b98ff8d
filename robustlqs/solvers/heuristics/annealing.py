"""Simulated annealing of a fit with many coefficients, for all three estimators.

With few rows for each coefficient the local optima are countless, and random starts reach none of
the best. Here the fit climbs the rewards of `line_search` by gradient steps with momentum, and is
shaken by noise (Langevin dynamics). Every few steps each level of the absorbed factor may jump to
another cluster of its rows. As the temperature falls, the fit settles in one of the best optima.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints, Singles
from robustlqs._util.jit import kernel, vector_subkernel
from robustlqs.numerics.m_scale import rejection_point
from robustlqs.numerics.projection import half_spaces, project_all
from robustlqs.numerics.weighted_step import new_workspace, weighted_step
from robustlqs.solvers.heuristics.line_search import BIWEIGHT, LOSSES, QUANTILE, best_length
from robustlqs.solvers.heuristics.sampling import new_stream, uniform
from robustlqs.solvers.heuristics.selection import Stop
from robustlqs.solvers.heuristics.space import Rows, Space

# The temperature and the width of the quantile's smoothed edge fall geometrically from the first
# value to the second. A temperature is measured in the reward for covering one row, and a width is
# a share of the cutoff. The schedule is empirical: `python -m benchmarks.seeds` judges a change in
# it.
_TEMPERATURES = 0.35, 0.03
_WIDTHS = 0.4, 0.02
# A chain begins at one of these two points of the schedule, by the parity of its seed. One that
# begins hot can reach any region, but prefers a broad one to a deep one. One that begins cooler
# searches the region that it starts in.
_BEGINNINGS = 0.0, 0.4
_MOMENTUM = 0.9
# A step is this share of a least-squares step or, for the quantile, of Newton's step.
_RATE, _QUANTILE_RATE = 0.8, 0.7
# The cutoff is adjusted by this share of a Newton step. That step assumes that the number of rows
# within the cutoff is about proportional to the cutoff.
_CUTOFF_RATE = 0.7
# The levels' effects jump once every _JUMP_PERIOD steps. A jump evaluates about _JUMP_PAIRS pairs
# of a destination and a row, so the jumps take about as long as the steps between them.
_JUMP_PERIOD, _JUMP_PAIRS = 10, 600
# A jump is at most this many cutoffs long. At that distance, single precision still keeps four
# digits of a residual.
_FARTHEST_JUMP = 1e3
# The variables are whitened afresh for each stage, as the covered rows change.
_MOST_STAGES, _SHORTEST_STAGE = 4, 600
# Entries are clipped here, far beyond any cutoff, so that their squares stay finite in single
# precision.
_FAR = 1e15
# This much work takes some ten milliseconds, so Ctrl-C is noticed at once.
_WORK_BETWEEN_CHECKS = 1e8


def step_work(rows: Rows) -> float:
    """Return the work of a step, in units of which about ten take a nanosecond."""
    (n, d), levels = rows.x.shape, rows.level_count
    return n * (1.5 * d + (40 if levels else 6)) + 100 * d + 400 * levels + 500


def anneal(space: Space, fit: Floats, steps: int, seed: int, should_stop: Stop) -> Floats:
    """Heat a fit, cool it over so many steps, and return where it ends: near a local optimum."""
    state, progress = new_stream(seed), np.linspace(_BEGINNINGS[seed % 2], 1, steps)
    for part in np.array_split(progress, min(1 + steps // _SHORTEST_STAGE, _MOST_STAGES)):
        fit = _stage(space, fit, part, state, should_stop)
    return fit


def _stage(space: Space, fit: Floats, progress: Floats, state: Ints, should_stop: Stop) -> Floats:
    """Take the steps at these points of the schedule, in whitened variables around the fit."""
    rows, loss = space.rows, LOSSES[space.problem.criterion]
    (n, d), p, distances = rows.x.shape, rows.p, rows.distances(fit)
    if loss == BIWEIGHT:
        unit, target = rejection_point(distances, p), (n + p) / 2
    else:
        unit, target = np.partition(distances, rows.q - 1)[rows.q - 1], rows.q
    if not 0 < unit < math.inf or should_stop():
        return fit
    # A row counts towards the curvature if it is covered now, or could soon be.
    weights = 1 / (1 + np.square(np.square(distances / (2 * unit))))
    data, loadings, axes, means, level_units = _whitened(rows, fit, unit, weights)
    schedule = _schedule(loss, progress, p, weights.sum())
    spaces = None
    if space.problem.constraints is not None:
        spaces = half_spaces(space.limits, fit[:d], unit * axes)
    stride = 1 if spaces is not None else 1 + int(_WORK_BETWEEN_CHECKS / step_work(rows))
    arrays = data, loadings, rows.levels, rows.ends
    point, velocity, cutoff = np.zeros(p), np.zeros(p), 1.0
    for first in range(0, len(schedule), stride):
        course = loss, float(target), schedule[first : first + stride]
        cutoff = _take_steps(*arrays, *course, cutoff, point, velocity, state)
        if spaces is not None:
            project_all(point[None, :d], spaces)
        if should_stop():
            break
    slopes = point[:d] @ axes
    return fit + unit * np.concatenate([slopes, point[d:] * level_units - means @ slopes])


def _whitened(
    rows: Rows, fit: Floats, unit: float, weights: Floats
) -> tuple[Singles, Singles, Floats, Floats, Floats]:
    """Return the data in variables that are orthonormal under the weights, and the way back.

    Those are: the dense columns followed by the residuals; each row's entry in its level's column;
    the slopes that each dense variable stands for; the levels' means, which those slopes leave in
    place; and the effect that each level's variable stands for.
    """
    (n, d), has_levels = rows.x.shape, rows.level_count > 0
    work, scales = new_workspace(n, d, rows.level_count), rows.scales if has_levels else 1.0
    weighted_step(rows.x, np.arange(d), rows.levels, weights * scales**2, rows.y, 0.0, work)
    axes = work.axes * (work.triangle.diagonal()[:d, None] > 0)
    means = rows.x[work.anchors] + work.offsets[:, :d]
    data, size = np.empty((d + 1, n), np.float32), 1 + 2**16 // (d + 1)
    for first in range(0, n, size):
        part = slice(first, first + size)
        x = rows.x[part]
        if has_levels:
            x = (x - means[rows.levels[part]]) * rows.scales[part, None]
        data[:d, part] = np.fmax(np.fmin(axes @ x.T, _FAR), -_FAR)
    data[d] = np.fmax(np.fmin(rows.residuals(fit) / unit, _FAR), -_FAR)
    # A level with little weight would overshoot, so each has the inertia of a few more rows.
    heaviest = np.maximum.reduceat(rows.scales, rows.ends[:-1]) if has_levels else 1.0
    level_units = 1 / np.sqrt(np.maximum(work.masses, weights.sum() / rows.p * heaviest**2))
    loadings = (rows.scales * level_units[rows.levels]).astype(np.float32)
    return data, loadings, axes, means, level_units


def _schedule(loss: int, progress: Floats, p: int, mass: float) -> Floats:
    """Return for each step the temperature, the edge's width, the rate and whether levels jump.

    The rate multiplies the gradient of the rewards, and `mass` is the sum of the rows' weights.
    """
    temperatures, widths = (a * (b / a) ** progress for a, b in (_TEMPERATURES, _WIDTHS))
    rates = np.full(len(progress), _RATE / (6 if loss == BIWEIGHT else 2))
    if loss == QUANTILE:
        # The rows in the edge bend the count both ways, so its curvature is a random matrix.
        in_edge = p + mass * widths / 2
        curvature = (np.sqrt(in_edge * p) + p + in_edge * widths / 2) / (mass * widths**2)
        rates = _QUANTILE_RATE / 0.75 / curvature
    jumps = np.arange(len(progress)) % _JUMP_PERIOD == 0
    return np.ascontiguousarray(np.column_stack([temperatures, widths, rates, jumps]))


@kernel
def _take_steps(
    data: Singles,
    loadings: Singles,
    levels: Ints,
    ends: Ints,
    loss: int,
    target: float,
    schedule: Floats,
    cutoff: float,
    point: Floats,
    velocity: Floats,
    state: Ints,
) -> float:
    """Take a step for each line of the schedule, and return the cutoff that goes with the end."""
    d, n = len(data) - 1, data.shape[1]
    pulls, effects = np.empty(n, np.float32), point[d:]
    for step in range(len(schedule)):
        temperature, width, rate = schedule[step, 0], schedule[step, 1], schedule[step, 2]
        _set_residuals(data, point, pulls)
        for i in range(len(levels)):  # An unsigned index is not tested for a minus sign.
            pulls[i] -= loadings[i] * effects[np.uint64(levels[i])]
        for level in range(len(effects) if schedule[step, 3] else 0):
            first, last = ends[level], ends[level + 1]
            own, line = pulls[first:last], loadings[first:last]
            edge = np.float32(cutoff), np.float32(width)
            length = best_length(
                own, line, loss, edge[0], edge[1], temperature, _FARTHEST_JUMP, _JUMP_PAIRS, state
            )
            effects[level] += length
            for i in range(len(own)):
                own[i] -= length * line[i]
        drive = rate * cutoff
        shake = cutoff * math.sqrt(12 * rate * temperature * (1 - _MOMENTUM * _MOMENTUM))
        cutoff *= _residuals_to_pulls(pulls, loss, cutoff, width, target)
        for j in range(len(point)):
            force = _single_dot(data[j], pulls) if j < d else 0.0
            if j >= d:
                for i in range(np.uint64(ends[j - d]), np.uint64(ends[j - d + 1])):
                    force += loadings[i] * pulls[i]
            velocity[j] = _MOMENTUM * velocity[j] + drive * force + shake * (uniform(state) - 0.5)
            point[j] += velocity[j]
    return cutoff


@vector_subkernel
def _set_residuals(data: Singles, point: Floats, residuals: Singles) -> None:
    """Set the residuals to the last line of `data`, less the fit of the dense columns.

    The columns are subtracted two at a time.
    """
    d = len(data) - 1
    for i in range(len(residuals)):
        residuals[i] = data[d, i]
    for j in range(0, d, 2):
        first, second = np.float32(point[j]), np.float32(point[j + 1] if j + 1 < d else 0.0)
        for i in range(len(residuals)):
            residuals[i] -= first * data[j, i] + second * data[j + 1, i]


@vector_subkernel
def _single_dot(left: Singles, right: Singles) -> float:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)


@vector_subkernel
def _residuals_to_pulls(
    values: Singles, loss: int, cutoff: float, width: float, target: float
) -> float:
    """Replace each residual by the slope of its reward, and return a factor for the cutoff.

    The factor brings the count of covered rows, or the biweight's rewards, nearer to the target.
    """
    zero, one, inverse = np.float32(0), np.float32(1), np.float32(1 / cutoff)
    total = mass = zero
    if loss == QUANTILE:
        sharpness, peak = np.float32(1 / width), np.float32(0.75 / width)
        for i in range(len(values)):
            depth = (one - abs(values[i]) * inverse) * sharpness
            depth = depth if depth > -one else -one
            depth = depth if depth < one else one
            weight = one - depth * depth
            total += depth * (one + one + weight)
            mass += weight
            values[i] = math.copysign(peak * weight, values[i])
        shortfall = (target - 0.5 - len(values) / 2 - float(total) / 4) / (0.75 * float(mass) + 0.5)
        return float(1 + width * max(min(shortfall, 2.0), -2.0))
    steepness = np.float32(6 if loss == BIWEIGHT else 2)
    for i in range(len(values)):
        share = values[i] * inverse
        share, inside = (share, one) if abs(share) < one else (zero, zero)
        rest = inside - share * share if loss == BIWEIGHT else inside
        total += rest * rest * rest
        values[i] = steepness * share * rest * rest
    return float(1 + _CUTOFF_RATE * (target - 0.5 - total) / max(target, float(total)))
