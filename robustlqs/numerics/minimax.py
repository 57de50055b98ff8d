"""The minimax (Chebyshev) fit to chosen rows, by the dual simplex method.

The programme is: minimise t subject to ``|y - x @ b| <= t`` on the rows, and to linear limits on
b. It is solved in whitened variables (w, t), where a basis is p + 1 planes ``normal @ (w, t) >=
offset``. The first basis is t >= 0 and, for each j, an artificial plane w[j] = 0. An artificial
plane leaves as soon as it can and never returns, so what the rows do not determine stays where it
started.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.numerics.linalg import DEPENDENCE, add_multiple, dot, gather, orthogonalise
from robustlqs.problem import Constraints

NO_ROW = -1
_ARTIFICIAL = -2
_SMALLEST_PIVOT = 1e-11  # A pivot below this share of its column would leave under five digits.
# A violation below this share of the residuals is rounding error, and ends the search.
_SLACK = 1e-13
# Ties are broken by dual weights of this size. It is below _SLACK, so the fit does not change.
_NUDGE = 1e-14
# With no plane to leave, the limits are infeasible if one is violated by this many times the slack.
_CLEAR_VIOLATION = 1e4
# These limits on the steps are only a guard, since each plane takes about three steps.
_STEPS_PER_PLANE, _STEPS_PER_LIMIT = 200, 10


def pack_limits(constraints: Constraints | None, p: int) -> Floats:
    """Return constraints as `minimax` takes them.

    Each row [a, c] but the last means ``a @ b <= c``, and the last means ``a @ abs(b) <= c``.
    """
    l1_row = np.zeros((1, p + 1))
    if constraints is None:
        return l1_row
    if constraints.l1_bound is not None:
        l1_row[0, :p], l1_row[0, p] = constraints.l1_columns, constraints.l1_bound
    return np.vstack([np.column_stack(constraints.inequalities()), l1_row])


@lean_subkernel
def _append_limits(block: Floats, count: int, limits: Floats, params: Floats) -> None:
    """Fill the spare end of a whitened block with the linear limits, each of unit length."""
    p = len(params)
    for k in range(len(limits) - 1):
        i = count + p + k
        for j in range(p + 1):
            block[j, i] = dot(block[j, count:], limits[k], p)
        block[p, i] += limits[k, p] - dot(limits[k], params, p)
        squares = 0.0
        for j in range(p):
            squares += block[j, i] ** 2
        for j in range(p + 1):
            block[j, i] /= math.sqrt(squares) if squares > 0 else 1.0


@lean_subkernel
def _l1_cut(
    block: Floats, gaps: Floats, count: int, limit: Floats, params: Floats, normal: Floats
) -> float:
    """Set `normal` to the face of the L1 ball that the point is beyond, and return how far."""
    p = len(params)
    excess = -limit[p]
    for j in range(p + 1):
        normal[j] = 0.0
    for k in range(p):
        value = params[k] - gaps[count + k]
        excess += limit[k] * abs(value)
        for j in range(p):
            normal[j] -= math.copysign(limit[k], value) * block[j, count + k]
    length = math.sqrt(dot(normal, normal, p))
    for j in range(p):
        normal[j] /= length
    return float(excess / length)


@lean_subkernel
def _leaving(pivots: Floats, weights: Floats, basis: Ints) -> int:
    """Return the place in the basis to give up, or -1 if the programme is infeasible."""
    smallest = _SMALLEST_PIVOT * math.sqrt(dot(pivots, pivots, len(pivots)))
    place, largest = -1, smallest
    for k in range(len(basis)):
        if basis[k] == _ARTIFICIAL and abs(pivots[k]) > largest:
            place, largest = k, abs(pivots[k])
    if place >= 0:
        return place
    ratio = math.inf
    for k in range(len(basis)):
        if pivots[k] > smallest and weights[k] + _NUDGE < ratio * pivots[k]:
            place, ratio = k, (weights[k] + _NUDGE) / pivots[k]
    return place


def minimax(
    x: Floats,
    y: Floats,
    rows: Ints,
    limits: Floats,
    params: Floats,
    active: Ints,
    multipliers: Floats,
) -> float:
    """Move `params` to the minimax fit of the rows, and return its largest absolute residual.

    `limits` comes from `pack_limits`; if nothing satisfies it, the result is infinite and
    `params` is unchanged. The p + 1 entries of `active` receive the rows that define the fit,
    with ``len(y) + k`` for row k of `limits` and NO_ROW for an unused place. `multipliers`
    receives the rows' dual weights, signed like their residuals. Without limits the absolute
    weights sum to one, unless the fit is exact, and ``multipliers @ x[active]`` vanishes.

    Errors are relative to the residuals at the start: from far away, call it again.
    """
    # The kernel compiles in half the time if it allocates nothing.
    p = len(params)
    room, edges = np.empty((p + 2, len(rows) + p + len(limits) - 1)), np.empty((p + 5, p + 1))
    return _dual_simplex(x, y, rows, limits, params, active, multipliers, room, edges)


@lean_kernel
def _dual_simplex(
    x: Floats,
    y: Floats,
    rows: Ints,
    limits: Floats,
    params: Floats,
    active: Ints,
    multipliers: Floats,
    room: Floats,
    edges: Floats,
) -> float:
    count, p, linear = len(rows), len(params), len(limits) - 1
    block, gaps = room[: p + 1], room[p + 1]
    gather(x, y, rows, params, block)
    orthogonalise(block, count, 0.0)
    _append_limits(block, count, limits, params)
    has_l1 = dot(limits[linear], limits[linear], p) > 0
    spread = math.sqrt(dot(block[p], block[p], count) / count)

    # `point` is the vertex (w, t), and edges[k] is how it moves as plane k of the basis slackens.
    # `gaps` holds the residuals of the block at the vertex, and `weights` the dual variables.
    point, normal, pivots, weights = edges[p + 1], edges[p + 2], edges[p + 3], edges[p + 4]
    for k in range(p + 1):
        for j in range(p + 1):
            edges[k, j] = 1.0 if j == k else 0.0
        point[k], weights[k], multipliers[k] = 0.0, edges[k, p], 0.0
        active[k] = _ARTIFICIAL if k < p else NO_ROW

    for step in range(_STEPS_PER_PLANE * (p + 1) + _STEPS_PER_LIMIT * linear):
        for i in range(len(gaps)):
            gaps[i] = block[p, i]
        for j in range(p):
            add_multiple(gaps, -point[j], block[j])

        entering, worst = 0, 0.0
        for i in range(count):
            if abs(gaps[i]) > worst:
                entering, worst = i, abs(gaps[i])
        worst -= point[p]
        slack = _SLACK * (spread + math.sqrt(dot(point, point, p + 1)))
        for i in range(count + p, len(gaps)):
            if -gaps[i] > worst:
                entering, worst = i, -gaps[i]
        excess = _l1_cut(block, gaps, count, limits[linear], params, normal) if has_l1 else 0.0
        if not (worst > slack or excess > slack):
            break
        if excess > worst:
            name, sign, worst = len(y) + linear, 0.0, excess
        else:
            sign = math.copysign(1.0, gaps[entering])
            for j in range(p):
                normal[j] = sign * block[j, entering]
            normal[p] = 1.0 if entering < count else 0.0
            name = rows[entering] if entering < count else len(y) + entering - count - p

        for k in range(p + 1):
            pivots[k] = dot(edges[k], normal, p + 1)
        place = _leaving(pivots, weights, active)
        if place < 0:
            if worst > _CLEAR_VIOLATION * slack:
                return math.inf
            break
        # Each entering plane gets a tiny dual weight, a different one each time, or ties can cycle.
        weight = max(weights[place] / pivots[place], _NUDGE * (1 + (step * 0.618034) % 1))
        for j in range(p + 1):
            edges[place, j] /= pivots[place]
        for k in range(p + 1):
            if k != place:
                add_multiple(edges[k], -pivots[k], edges[place])
                weights[k] = max(weights[k] - weight * pivots[k], 0.0)
        add_multiple(point, worst, edges[place])
        weights[place], active[place], multipliers[place] = weight, name, sign

    for k in range(p + 1):
        multipliers[k] *= max(edges[k, p], 0.0)
        active[k] = max(active[k], NO_ROW)
    for j in range(p):
        moved = params[j] - gaps[count + j]
        params[j] = moved if abs(moved) > DEPENDENCE * abs(params[j]) else 0.0
    return float(point[p])
