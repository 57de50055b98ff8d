"""The vertex bound: with a tangent for each square, a box is closed if every vertex has a surplus.

Bit k of a vertex's number is set if it lies at the high end of the k-th free axis. The vertices
are taken in batches of eight, which differ in the first three.
"""

import math

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import (
    best_cap,
    loss,
    shortfall_for,
    surplus,
    truncated,
)
from robustlqs.solvers.exact.lts_s.kernels.residuals import flattening_for
from robustlqs.solvers.exact.lts_s.kernels.state import (
    CAP,
    CAP_DIGITS,
    CENTRE,
    CURVATURE,
    ERROR,
    GRADIENT,
    GUARD,
    LEAST_CAP,
    LEVEL,
    LOSS,
    MIDDLE,
    NEAREST,
    PENALTIES,
    PENALTY,
    RADIUS,
    SPREAD,
    SQUARES,
    STEP,
    TANGENT,
    TOUCH,
    TOUCH_STEPS,
    ResidualTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, load, store, total

BATCH_AXES, BATCH = 3, 8

# The choice of tangents only decides how many boxes a proof takes. These values gave the least
# work on the classic data sets and on normal designs, and none is delicate.
_TRIALS = 2  # Sets of tangents tried on a box.
_FIRST_STEP = 0.55  # Of the way to the least-squares fit: other vertices pull the other way.
_HOPELESS = 0.25  # Give up if a vertex lacks this share of what touching there would gain it.
_OVERSTEP, _LONGEST_STEP = 0.05, 0.7  # Shares of the way to a vertex that lacks a surplus.
# Tangents lie below the squares, so their best cap is below the centre's: for LTS, and for S.
_LOWERING = (2.0, 12.0)


@lean_subkernel
def _draw_tangents(table: ResidualTable, work: Work, cap: float) -> None:
    """Give each row the tangent ``2 a r - a**2`` that the proof format derives from TOUCH."""
    n, axes, rows, root = len(table.offsets), work.axes, work.rows, math.sqrt(cap)
    for j in range(axes.shape[1]):
        axes[STEP, j] = axes[RADIUS, j] * axes[TOUCH, j] / TOUCH_STEPS
    for i in range(0, n, LANES):
        centre = touching = load(rows, CENTRE * n + i, LANES)
        for j in work.free:
            touching += load(table.rows, j * n + i, LANES) * axes[STEP, j]
        divisor = load(rows, SPREAD * n + i, LANES) * (flattening_for(table) / cap) + 1.0
        a, nearest = max(min(touching, root), -root) / divisor, load(rows, NEAREST * n + i, LANES)
        a = max(max(a, nearest), 0.0) + min(min(a, nearest), 0.0)
        error = abs(a) * load(rows, ERROR * n + i, LANES)
        store(rows, TANGENT * n + i, a * (centre + centre - a) - error)
        for k in range(len(work.free)):
            j = work.free[k]
            change = load(table.rows, j * n + i, LANES) * (2 * axes[RADIUS, j])
            store(work.slopes, k * n + i, change * a)


@lean_subkernel
def _sign(vertex: int, k: int) -> float:
    return 2.0 * ((vertex >> k) & 1) - 1.0


@lean_subkernel
def _sum_losses(table: ResidualTable, work: Work, batch: int) -> None:
    """Fill in the LOSS of the eight vertices from this one on."""
    n, slopes, smooth, out = len(table.offsets), work.slopes, table.is_biweight, work.vertices
    c0, c1, c2, c3 = out[CAP, 0], out[CAP, 1], out[CAP, 2], out[CAP, 3]
    c4, c5, c6, c7 = out[CAP, 4], out[CAP, 5], out[CAP, 6], out[CAP, 7]
    i0, i1, i2, i3, i4, i5, i6, i7 = 1 / c0, 1 / c1, 1 / c2, 1 / c3, 1 / c4, 1 / c5, 1 / c6, 1 / c7
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = load(table.offsets, 0, LANES) * 0.0
    for i in range(0, n, LANES):
        base = load(work.rows, TANGENT * n + i, LANES)
        for k in range(BATCH_AXES, len(work.free)):
            base += load(slopes, k * n + i, LANES) * _sign(batch, k)
        first, second = load(slopes, i, LANES), load(slopes, n + i, LANES)
        third = load(slopes, 2 * n + i, LANES)
        low, high, both, either = base - third, base + third, second + first, second - first
        s0 += loss(low - both, c0, i0, smooth)
        s1 += loss(low - either, c1, i1, smooth)
        s2 += loss(low + either, c2, i2, smooth)
        s3 += loss(low + both, c3, i3, smooth)
        s4 += loss(high - both, c4, i4, smooth)
        s5 += loss(high - either, c5, i5, smooth)
        s6 += loss(high + either, c6, i6, smooth)
        s7 += loss(high + both, c7, i7, smooth)
    out[LOSS, 0], out[LOSS, 1], out[LOSS, 2] = total(s0), total(s1), total(s2)
    out[LOSS, 3], out[LOSS, 4], out[LOSS, 5] = total(s3), total(s4), total(s5)
    out[LOSS, 6], out[LOSS, 7] = total(s6), total(s7)


@lean_subkernel
def _tangents_at(table: ResidualTable, work: Work, vertex: int) -> None:
    """Put the tangents' values at one vertex in SQUARES."""
    n = len(table.offsets)
    for i in range(0, n, LANES):
        values = load(work.rows, TANGENT * n + i, LANES)
        for k in range(len(work.free)):
            values += load(work.slopes, k * n + i, LANES) * _sign(vertex, k)
        store(work.rows, SQUARES * n + i, values)


@lean_subkernel
def _describe_batch(
    table: ResidualTable, work: Work, batch: int, cap: float, level: float, penalty: float
) -> None:
    axes, last = work.axes, work.axes.shape[1] - 1
    along_t = len(work.free) - 1  # If t is free, it is the last free axis.
    for lane in range(BATCH):
        t = axes[MIDDLE, last] + axes[RADIUS, last] * _sign(batch + lane, along_t)
        work.vertices[LEVEL, lane] = own = level * t * t * (1 + 4 * GUARD)
        work.vertices[CAP, lane] = max(cap, own) if table.is_biweight else cap
        work.vertices[PENALTIES, lane] = penalty
    if len(table.limits):
        for k in range(len(work.free)):
            change = axes[PENALTY, work.free[k]] * axes[RADIUS, work.free[k]]
            for lane in range(BATCH):
                work.vertices[PENALTIES, lane] += change * _sign(batch + lane, k)


@lean_subkernel
def _find_deficit(
    table: ResidualTable, work: Work, first: int, cap: float, level: float, penalty: float
) -> tuple[int, float, float, float]:
    """Return a vertex without a surplus or -1, what it lacks, its best cap, and the passes made.

    The batch of the vertex `first` is tried first. For LTS each vertex may have a cap of its own.
    """
    out, passes = work.vertices, 0.0
    for number in range(0, 1 << len(work.free), BATCH):
        batch = number ^ (first & -BATCH)
        _describe_batch(table, work, batch, cap, level, penalty)
        _sum_losses(table, work, batch)
        passes += 2 if table.is_biweight else 1
        for lane in range(BATCH):
            own = surplus(table, out[LOSS, lane], out[CAP, lane], out[LEVEL, lane])
            own += out[PENALTIES, lane]
            out[LOSS, lane] = -math.inf if math.isnan(own) else own
        while True:
            worst = 0
            for lane in range(BATCH):
                worst = worst if out[LOSS, lane] >= out[LOSS, worst] else lane
            if out[LOSS, worst] > 0:
                break
            _tangents_at(table, work, batch + worst)
            shortfall = shortfall_for(table) if table.is_biweight else 0.0
            own_cap, own = best_cap(table, work.rows, cap, out[LEVEL, worst], shortfall)
            out[LOSS, worst], passes = own + out[PENALTIES, worst], passes + 2
            if table.is_biweight or not out[LOSS, worst] > 0:
                return batch + worst, max(-out[LOSS, worst], 0.0), own_cap, passes
    return -1, 0.0, cap, passes


@lean_subkernel
def _touch_at(work: Work, j: int, share: float) -> None:
    """Set TOUCH on an axis to this share of the radius, as nearly as a proof can say."""
    steps = (
        math.floor(min(max(-1.0, share), 1.0) * TOUCH_STEPS + 0.5) if not math.isnan(share) else 0
    )
    work.axes[TOUCH, j] = min(steps, TOUCH_STEPS - 1)


@lean_subkernel
def close_by_vertices(
    table: ResidualTable, work: Work, cap: float, level: float, penalty: float
) -> tuple[float, float]:
    """Return the cap that closes the box, or zero if none is found, and the passes over the rows.

    `cap` suits the centre, where the multipliers add `penalty`. Where a vertex has no surplus, the
    touching point moves towards it just far enough, as in Polyak's subgradient step.
    """
    axes, vertex, spread, passes = work.axes, 0, 0.0, 0.0
    for k in range(len(work.free)):
        j = work.free[k]
        _touch_at(work, j, -_FIRST_STEP * axes[GRADIENT, j] / axes[CURVATURE, j] / axes[RADIUS, j])
        vertex |= (axes[GRADIENT, j] < 0) << k
        spread += axes[CURVATURE, j] * axes[RADIUS, j] ** 2 / table.quota
    nearest = axes[MIDDLE, -1] - axes[RADIUS, -1]
    least = max(level * nearest * nearest if table.is_biweight else 0.0, LEAST_CAP)
    cap /= 1 + _LOWERING[int(table.is_biweight)] * spread / cap
    for _ in range(_TRIALS):
        # Only S rests on the very cap that the proof gives. For LTS it shapes the tangents.
        given = truncated(max(cap, least), CAP_DIGITS)
        _draw_tangents(table, work, given)
        common = given if table.is_biweight else max(cap, least)
        vertex, deficit, own_cap, more = _find_deficit(table, work, vertex, common, level, penalty)
        passes += 1 + more
        if vertex < 0:
            return given, passes
        gain = 0.0
        for k in range(len(work.free)):
            j = work.free[k]
            away = _sign(vertex, k) - axes[TOUCH, j] / TOUCH_STEPS
            gain += axes[CURVATURE, j] * (away * axes[RADIUS, j]) ** 2
        if not deficit < _HOPELESS * gain:
            break
        step = min(deficit / gain + _OVERSTEP, _LONGEST_STEP)
        for k in range(len(work.free)):
            share = axes[TOUCH, work.free[k]] / TOUCH_STEPS
            _touch_at(work, work.free[k], share + step * (_sign(vertex, k) - share))
        cap = math.sqrt(cap * max(own_cap, cap / 4))
    return 0.0, passes
