"""The vertex bound: with a tangent for each square, a box is closed if every vertex has a surplus.

Bit k of a vertex's number is set if it lies at the high end of the k-th free axis. The vertices
are taken in batches of eight, which differ in the first three.
"""

import math
from typing import Any

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import best_cap, surplus, truncated
from robustlqs.solvers.exact.lts_s.kernels.residuals import flattening_for
from robustlqs.solvers.exact.lts_s.kernels.state import (
    BATCH,
    BATCH_AXES,
    CAP_DIGITS,
    CENTRE,
    CURVATURE,
    ERROR,
    FARTHEST,
    GRADIENT,
    GUARD,
    LEAST_CAP,
    MIDDLE,
    NEAREST,
    PENALTY,
    RADIUS,
    SIGN,
    SPREAD,
    SQUARES,
    STEP,
    TANGENT,
    TOUCH,
    TOUCH_STEPS,
    UNDERFLOW,
    Rows,
    Work,
)
from robustlqs.solvers.exact.simd_rows import filled, get, lanes, multiply_add, put, totals

# The choice of tangents only decides how many boxes a proof takes. These values gave the least
# work on real models with five to seven coefficients, and none is delicate.
_TRIALS = 2  # The number of sets of tangents that are tried on a box.
# The first tangents touch this share of the way to the least-squares fit, since other vertices pull
# the other way.
_FIRST_STEP = 0.7
# A vertex that fails the bound would gain most from tangents that touch at that vertex. If its
# deficit is at least this share of that gain, no second set of tangents is tried.
_HOPELESS = 0.2
# For the second set, the touching point moves part of the way to the failing vertex. That part is
# the vertex's deficit over its possible gain, plus _OVERSTEP, and at most _LONGEST_STEP.
_OVERSTEP, _LONGEST_STEP = 0.08, 0.7
# Tangents lie below the squares, so the best cap for the tangents is below the best cap at the
# centre. It is lower by about the _LOWERING constant times the rows' mean SPREAD. The tangents are
# then drawn for the _SHARE_OF_CAP of the lowered cap. A small share suits S: its surplus need only
# be positive, and if it is positive at any cap, it is positive at the lowest.
_LTS_LOWERING, _S_LOWERING = 3.0, 12.0
_LTS_SHARE_OF_CAP, _S_SHARE_OF_CAP = 1.15, 0.55
# When a vertex needs a cap of its own, the common cap moves this share of the way to that one.
_FOLLOWING = 0.7


@lean_subkernel
def _draw_tangents(rows: Rows, work: Work, cap: float) -> None:
    """Give each row the tangent ``2 a r - a**2`` that the proof format derives from TOUCH.

    Any a gives a valid bound, but the checker's a is exact, and the tangent must not be above its
    tangent either. The two differ by d, which is at most ERROR / (2 divisor) through the touching
    point and (axes + 8) epsilon |a| / 2 through the divisor. That moves the tangent by 2 d |r - a|,
    where |r - a| is at most twice FARTHEST. (If the checker takes NEAREST for a, its tangent is
    only the higher.) With the tangent's own rounding, it all stays below
    ``2 ERROR (|a| + FARTHEST / divisor)``.
    """
    table, values, axes, free = rows.table, rows.values, rows.axes, work.free
    root, flattening = math.sqrt(cap), flattening_for(rows) / cap
    for k in range(len(free)):
        axes[STEP, free[k]] = work.axes[RADIUS, free[k]] * work.model[TOUCH, k] / TOUCH_STEPS
    for i in range(0, table.shape[1], lanes(table)):
        centre = touching = get(values, CENTRE, i)
        for j in free:
            touching = multiply_add(get(table, j, i), axes[STEP, j], touching)
        share = filled(table, 1.0) / multiply_add(get(values, SPREAD, i), flattening, 1.0)
        a, nearest = max(min(touching, root), -root) * share, get(values, NEAREST, i)
        a = max(max(a, nearest), 0.0) + min(min(a, nearest), 0.0)
        error = multiply_add(get(values, FARTHEST, i), share, abs(a)) * get(values, ERROR, i)
        put(values, TANGENT, i, multiply_add(error, -2.0, a * (centre + centre - a)))
        twice = a + a
        for k in range(len(free)):
            put(rows.slopes, k, i, get(table, free[k], i) * axes[RADIUS, free[k]] * twice)


@lean_subkernel
def _sign(vertex: int, k: int) -> float:
    return 2.0 * ((vertex >> k) & 1) - 1.0


@lean_subkernel
def _go_to(rows: Rows, vertex: int) -> None:
    """Fill in the SIGN of each free axis at a vertex."""
    for k in range(len(rows.slopes)):
        rows.axes[SIGN, k] = _sign(vertex, k)


@lean_subkernel
def _tangents_from(rows: Rows, first_axis: int, i: int) -> Any:
    """Return a vector of tangents at the vertex, with the earlier free axes at their middles."""
    values = get(rows.values, TANGENT, i)
    for k in range(first_axis, len(rows.slopes)):
        values = multiply_add(get(rows.slopes, k, i), rows.axes[SIGN, k], values)
    return values


@lean_subkernel
def _cubes(rest: Any, sums: Any) -> Any:
    positive = max(rest, 0.0)
    return multiply_add(positive * positive, positive, sums)


@lean_subkernel
def _sum_losses(rows: Rows, batch: int, cap: float) -> Any:
    """Return the sums of the losses at the eight vertices from this one on, as a vector."""
    slopes = rows.slopes
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = filled(slopes, 0.0)
    scale = -1 / cap
    _go_to(rows, batch)
    for i in range(0, slopes.shape[1], lanes(slopes)):
        base = _tangents_from(rows, BATCH_AXES, i)
        first, second, third = get(slopes, 0, i), get(slopes, 1, i), get(slopes, 2, i)
        low, high, both, either = base - third, base + third, second + first, second - first
        if rows.is_biweight:
            low, high = multiply_add(low, scale, 1.0), multiply_add(high, scale, 1.0)
            both, either = both * scale, either * scale
            s0, s1 = _cubes(low - both, s0), _cubes(low - either, s1)
            s2, s3 = _cubes(low + either, s2), _cubes(low + both, s3)
            s4, s5 = _cubes(high - both, s4), _cubes(high - either, s5)
            s6, s7 = _cubes(high + either, s6), _cubes(high + both, s7)
        else:
            s0, s1 = s0 + min(low - both, cap), s1 + min(low - either, cap)
            s2, s3 = s2 + min(low + either, cap), s3 + min(low + both, cap)
            s4, s5 = s4 + min(high - both, cap), s5 + min(high - either, cap)
            s6, s7 = s6 + min(high + either, cap), s7 + min(high + both, cap)
    return totals((s0, s1, s2, s3, s4, s5, s6, s7))


@lean_subkernel
def _find_deficit(
    rows: Rows, work: Work, first: int, cap: float, level: float, penalty: float
) -> tuple[int, float, float, float]:
    """Return a vertex without a surplus or -1, what it lacks, its best cap, and the passes made.

    The batch of the vertex `first` is tried first. For LTS each vertex may have a cap of its own.
    """
    model, out, passes = work.model, work.surpluses, 0.0
    last, t_axis = len(work.free) - 1, work.axes.shape[1] - 1
    count = 2 << last if work.axes[RADIUS, work.free[last]] > 0 else 1 << last
    within_batch = filled(out, penalty)
    for k in range(BATCH_AXES):
        within_batch += get(work.signs, k, 0) * model[PENALTY, k]
    for number in range(0, count, BATCH):
        batch, penalties = number ^ (first & (count - BATCH)), within_batch
        for k in range(BATCH_AXES, last + 1):
            penalties += model[PENALTY, k] * _sign(batch, k)
        t = work.axes[MIDDLE, t_axis] + work.axes[RADIUS, t_axis] * _sign(batch, last)
        own_level = level * t * t * (1 + 4 * GUARD)
        common = max(cap, own_level) if rows.is_biweight else cap
        surpluses = surplus(rows, _sum_losses(rows, batch, common), common, own_level) + penalties
        failing = ~(surpluses >= UNDERFLOW) & (2**BATCH - 1)  # A NaN fails too.
        passes += 1
        if failing:
            put(out, 0, 0, surpluses)
            put(out, 1, 0, penalties)
        while failing:
            worst = -1
            for lane in range(BATCH):
                if (failing >> lane) & 1 and (worst < 0 or out[0, lane] < out[0, worst]):
                    worst = lane
            if rows.is_biweight:
                return batch + worst, -out[0, worst], cap, passes
            _go_to(rows, batch + worst)
            for i in range(0, rows.values.shape[1], lanes(rows.values)):
                put(rows.values, SQUARES, i, _tangents_from(rows, 0, i))
            needed, passes = -out[1, worst], passes + 1
            own_cap, own = best_cap(rows, cap, own_level, 0.0, needed)
            if not own > needed:
                return batch + worst, needed - own, own_cap, passes
            cap += _FOLLOWING * (own_cap - cap)
            failing ^= 1 << worst
    return -1, 0.0, cap, passes


@lean_subkernel
def _touch_at(work: Work, k: int, share: float) -> None:
    """Set TOUCH on free axis k to this share of the radius, rounded to what a proof can record."""
    steps = math.floor(min(share, 1.0) * TOUCH_STEPS + 0.5) if share > -1 else -TOUCH_STEPS
    work.model[TOUCH, k] = min(steps, TOUCH_STEPS - 1)


@lean_subkernel
def close_by_vertices(
    rows: Rows, work: Work, cap: float, level: float, penalty: float
) -> tuple[float, float]:
    """Return the cap that closes the box, or zero if none is found, and the passes over the rows.

    `cap` suits the centre, where the multipliers add `penalty`. Where a vertex has no surplus, the
    touching point moves towards it just far enough, as in Polyak's subgradient step.
    """
    model, vertex, spread, passes = work.model, 0, 0.0, 0.0
    for k in range(len(work.free)):
        _touch_at(work, k, -_FIRST_STEP * model[GRADIENT, k] / model[CURVATURE, k])
        vertex |= (model[GRADIENT, k] < 0) << k
        spread += model[CURVATURE, k] / rows.quota
    t_axis = work.axes.shape[1] - 1
    least_t = work.axes[MIDDLE, t_axis] - work.axes[RADIUS, t_axis]
    least = max(level * least_t * least_t if rows.is_biweight else 0.0, LEAST_CAP)
    cap /= 1 + (_S_LOWERING if rows.is_biweight else _LTS_LOWERING) * spread / cap
    share_of_cap = _S_SHARE_OF_CAP if rows.is_biweight else _LTS_SHARE_OF_CAP
    for _ in range(_TRIALS):
        # For S, the bound depends on the exact cap that the proof records. For LTS, the cap only
        # shapes the tangents.
        given = truncated(max(cap * share_of_cap, least), CAP_DIGITS)
        _draw_tangents(rows, work, given)
        common = given if rows.is_biweight else max(cap, least)
        vertex, deficit, own_cap, more = _find_deficit(rows, work, vertex, common, level, penalty)
        passes += 1.5 + more
        if vertex < 0:
            return given, passes
        gain = 0.0
        for k in range(len(work.free)):
            gain += model[CURVATURE, k] * (_sign(vertex, k) - model[TOUCH, k] / TOUCH_STEPS) ** 2
        if not deficit < _HOPELESS * gain:
            break
        step = min(deficit / gain + _OVERSTEP, _LONGEST_STEP)
        for k in range(len(work.free)):
            share = model[TOUCH, k] / TOUCH_STEPS
            _touch_at(work, k, share + step * (_sign(vertex, k) - share))
        cap = math.sqrt(cap * max(own_cap, cap / 4))
    return 0.0, passes
