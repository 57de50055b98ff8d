"""The vertex rule in float64. Every value is lowered by a bound on its rounding error."""

import math

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import kernel, subkernel, vector_subkernel

UNDERFLOW = 1e-300  # A product that underflows errs by 5e-324; this covers all in a sum.
_GUESSES = 3  # This many caps are tried at a vertex before its q-th square is found exactly.


@kernel
def error_share(axes: int) -> float:
    """Return the bound on a line's rounding errors, as a share of the sizes of its terms.

    The table, the box's middle and radii, the sum at the centre, the tangent and the steps to a
    vertex round it at most 2 axes + 10 times, by half an EPSILON each. A tangent doubles that.
    """
    return EPSILON * (2 * axes + 14)


@subkernel
def _enclose(table: Floats, box: Floats, touch: Floats, lines: Floats) -> None:
    """Fill in each line's value at the centre, reach, error, spread and value at `touch`."""
    centre, reach, error, spread, touching = lines[0], lines[1], lines[2], lines[3], lines[4]
    for k in range(len(lines)):
        for i in range(table.shape[1]):
            lines[k, i] = 0.0
    share = error_share(len(table))
    for j in range(len(table)):
        middle, radius = (box[0, j] + box[1, j]) / 2, (box[1, j] - box[0, j]) / 2
        size, at, axis = share * (abs(middle) + radius), middle + touch[j] * radius, table[j]
        for i in range(len(axis)):
            centre[i] += axis[i] * middle
            touching[i] += axis[i] * at
        for i in range(len(axis)):
            reach[i] += abs(axis[i]) * radius
            error[i] += abs(axis[i]) * size
        for i in range(len(axis)):
            spread[i] += (axis[i] * radius) ** 2


@subkernel
def _draw_tangents(
    lines: Floats, n: int, cap: float, flattening: int, tangents: Floats, values: Floats
) -> None:
    """Fill in the point a at which each row's tangent touches, and the tangent's central value.

    That value is a lower bound on ``2 a r - a**2`` at the centre of the box.
    """
    root = math.sqrt(cap)
    for i in range(n):
        centre, error = lines[0, i], lines[2, i] + UNDERFLOW
        nearest = max(centre - lines[1, i] - error, 0.0) + min(centre + lines[1, i] + error, 0.0)
        a = max(-root, min(lines[4, i], root)) / (1 + flattening * lines[3, i] / cap)
        a = nearest if abs(nearest) > abs(a) else a
        tangents[i], values[i] = a, a * (2 * centre - a) - abs(a) * error


@vector_subkernel
def _capped_sum(squares: Floats, n: int, cap: float) -> float:
    total = 0.0
    for i in range(n):
        total += squares[i] if squares[i] < cap else cap
    return total


@vector_subkernel
def _cubes(squares: Floats, n: int, inverse: float) -> float:
    total = 0.0
    for i in range(n):
        rest = 1 - squares[i] * inverse
        total += rest * rest * rest if rest > 0 else 0.0
    return total


@subkernel
def _trimmed_sum(squares: Floats, n: int, q: int, cap: float) -> float:
    """Return a lower bound on the sum of the q smallest, which is tight if the q-th is the cap.

    No term exceeds the cap, so their sizes add up to at most ``2 n |cap| + |total|``.
    """
    total = _capped_sum(squares, n, cap)
    return total - (n - q) * cap - EPSILON * (n + 8) * (2 * n * abs(cap) + abs(total)) - UNDERFLOW


@subkernel
def _select(values: Floats, n: int, q: int, spare: Floats) -> float:
    """Return the q-th smallest, by keeping the side of a pivot that holds it."""
    source = values
    while True:
        pivot, below, equal = source[n // 2], 0, 0
        for i in range(n):
            below += source[i] < pivot
            equal += source[i] == pivot
        if below < q <= below + equal or equal == 0:
            return pivot
        sign, count = 1.0 if q <= below else -1.0, 0
        for i in range(n):
            value = spare[count] = source[i]
            count += sign * value < sign * pivot
        source, n, q = spare, count, q if q <= below else q - below - equal


@subkernel
def _cap_for(squares: Floats, n: int, q: int, cap: float, needed: float, spare: Floats) -> float:
    """Return a cap at which the trimmed sum exceeds what is needed, or NaN if there is none."""
    for _ in range(_GUESSES):
        if _trimmed_sum(squares, n, q, cap) > needed:
            return cap
        below = 1
        for i in range(n):
            below += squares[i] < cap
        # The number of rows below a cap grows about as the square root of the cap.
        cap *= min(((q + 1) / below) ** 2, 4.0)
    cap = _select(squares, n, q, spare)
    return cap if _trimmed_sum(squares, n, q, cap) > needed else math.nan


@subkernel
def _add(source: Floats, step: Floats, sign: float, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i] + sign * step[i]


@kernel
def all_closed(
    table: Floats,
    n: int,
    q: int,
    is_biweight: bool,
    flattening: int,
    boxes: Floats,
    touches: Floats,
    caps: Floats,
    levels: Floats,
    cited: Ints,
    multipliers: Floats,
) -> bool:
    """Tell whether each box breaks a constraint throughout, or has a surplus at every vertex.

    Row k of `sums` has each tangent's value, and then the penalty, at the point where the axes from
    k on are at the vertex's ends and the others at their middles.
    """
    p = len(table) - 1
    lines, tangents = np.empty((5, table.shape[1])), np.empty(n)
    sums, steps = np.empty((p + 1, n + 1)), np.empty((p, n + 1))
    for number in range(len(boxes)):
        box, cap, is_broken = boxes[number], caps[number], False
        _enclose(table, box, touches[number], lines)
        for line in range(n, table.shape[1]):
            is_broken |= lines[0, line] + lines[1, line] + lines[2, line] + UNDERFLOW < 0
        if is_broken:
            continue

        _draw_tangents(lines, n, cap, flattening, tangents, sums[p])
        sums[p, n], free = UNDERFLOW, 0
        for a in range(cited.shape[1]):
            line = cited[number, a]
            sums[p, n] += multipliers[number, a] * (lines[0, line] + lines[2, line] + UNDERFLOW)
        for j in range(p + 1):
            radius = (box[1, j] - box[0, j]) / 2
            if box[0, j] < box[1, j]:  # Its chart fixes one axis, so at most p are free.
                for i in range(n):
                    steps[free, i] = 2 * tangents[i] * (table[j, i] * radius)
                steps[free, n] = 0.0
                for a in range(cited.shape[1]):
                    steps[free, n] += multipliers[number, a] * (table[j, cited[number, a]] * radius)
                free += 1
        if free < p:
            # The box was halved until an axis had no length, which no search does.
            return False

        for vertex in range(1 << p):
            changed = vertex ^ (vertex - 1)
            for k in range(p - 1, -1, -1):
                if (changed >> k) & 1:
                    _add(sums[k + 1], steps[k], 2.0 * ((vertex >> k) & 1) - 1, sums[k])
            t = box[vertex >> (p - 1), p]  # If t is free, it is the last free axis.
            own, penalty = levels[number] * t * t * (1 + 4 * EPSILON) + UNDERFLOW, sums[0, n]
            if is_biweight:
                # A term u**3 errs by under 20 EPSILON (1 + u**3), and their sum by n EPSILON of it.
                own = max(own, cap)
                inside = _cubes(sums[0], n, 1 / own)
                inside += EPSILON * (n + 32) * (inside + n)
                if not own * ((n + p) / 2 - inside) / 3 > penalty:
                    return False
            else:
                cap = _cap_for(sums[0], n, q, cap, own + penalty, tangents)
                if math.isnan(cap):
                    return False
    return True
