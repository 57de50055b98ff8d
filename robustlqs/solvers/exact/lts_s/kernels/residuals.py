"""What the residuals do over a box, and what that suggests for the tangents and the next split."""

import math

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.state import (
    CENTRE,
    CURVATURE,
    ERROR,
    FARTHEST,
    GRADIENT,
    MIDDLE,
    NEAREST,
    RADIUS,
    SPREAD,
    SQUARES,
    WEIGHT,
    Rows,
    Work,
)
from robustlqs.solvers.exact.simd import choose, count_bits, total
from robustlqs.solvers.exact.simd_rows import filled, get, lanes, multiply_add, put

# An axis is not split once its length is below _FINEST times its middle, so that every middle is
# exact. Nor is it split below _SHORTEST, where its square would be less than the least cap.
_FINEST, _SHORTEST = 2.0**-50, 1e-100
# With a lower score, an axis changes the residuals by only some hundred EPSILON of the cap's root.
_LEAST_SCORE = 1e-26
# Every axis scores this share of a row, so one that moves no close row is split in the end too.
_BACKGROUND = 1e-3


def error_share(axes: int, epsilon: float) -> float:
    """Return the bound on a line's rounding errors, as a share of the sizes S of its terms.

    The table, the box and the sum at the centre round the line axes + 3 times, by epsilon / 2 each.
    Its tangent ``2 a r - a**2`` therefore errs by (axes + 3) epsilon |a| S. The tangent's own terms
    come to at most 3 |a| S, and are rounded axes + 6 times on the way to a vertex. That makes
    (2.5 axes + 12) epsilon |a| S in all.
    """
    return epsilon * (3 * axes + 16)


@lean_subkernel
def flattening_for(rows: Rows) -> float:
    """Return the constant kappa of the vertex rule in docs/proofs-lts.md.

    A row's tangent is flattened by the divisor 1 + kappa * SPREAD / cap. These values gave the
    fewest boxes on the classic data sets, and the proof format fixes them.
    """
    return 6.0 if rows.is_biweight else 2.0


@lean_subkernel
def enclose(rows: Rows, work: Work) -> None:
    """Fill in each row's range over the box, and its square at the centre."""
    table, values, axes, count = rows.table, rows.values, rows.axes, work.axes.shape[1]
    for j in range(count):
        axes[MIDDLE, j], axes[RADIUS, j] = work.axes[MIDDLE, j], work.axes[RADIUS, j]
    for i in range(0, table.shape[1], lanes(table)):
        centre = get(table, count + 1, i)
        reach = spread = size = filled(table, 0.0)
        for j in range(count):
            entry = get(table, j, i)
            term, change = entry * axes[MIDDLE, j], entry * axes[RADIUS, j]
            centre += term
            size += abs(term)
            reach += abs(change)
            spread = multiply_add(change, change, spread)
        error = multiply_add(size + reach, rows.line_error, get(table, count, i))
        reach += error
        put(values, CENTRE, i, centre)
        put(values, NEAREST, i, max(centre - reach, 0.0) + min(centre + reach, 0.0))
        put(values, FARTHEST, i, abs(centre) + reach)
        put(values, SPREAD, i, spread)
        put(values, ERROR, i, error)
        put(values, SQUARES, i, centre * centre)


@lean_subkernel
def weigh_for_model(rows: Rows, cap: float) -> float:
    """Give each row the WEIGHT that it has in the objective near the centre.

    Returns an estimate of the *blur*, which is what the guards against rounding take off a surplus.
    The tangent of a close row loses about four times its ERROR times the root of the cap.
    """
    values, flattening = rows.values, flattening_for(rows) / cap
    errors = filled(values, 0.0)
    for i in range(0, values.shape[1], lanes(values)):
        squares, spread = get(values, SQUARES, i), get(values, SPREAD, i)
        weight = filled(values, 1.0) / multiply_add(spread, flattening, 1.0)
        if rows.is_biweight:
            rest = max(multiply_add(squares / (spread + cap), -1.0, 1.0), 0.0)
            weight = weight * rest * rest
        else:
            weight = choose(squares <= spread + cap, weight, 0.0)
        put(values, WEIGHT, i, weight)
        errors = multiply_add(weight, get(values, ERROR, i), errors)
    return 4 * math.sqrt(cap) * total(errors) + 2 * rows.sum_error * values.shape[1] * cap


@lean_subkernel
def share_out_ties(rows: Rows, cap: float) -> None:
    """Lower the WEIGHT of the rows of LTS that tie at the cap, so that q rows count in all.

    Identical rows tie everywhere. Counting them all would give the constraints wrong multipliers,
    however small the box.
    """
    values, within, tied = rows.values, 0, 0
    for i in range(0, values.shape[1], lanes(values)):
        within += count_bits(get(values, SQUARES, i) <= cap)
        tied += count_bits(get(values, SQUARES, i) == cap)
    if tied and within > rows.quota:
        share = filled(values, max(1 - (within - rows.quota) / tied, 0.0))
        for i in range(0, values.shape[1], lanes(values)):
            factors = choose(get(values, SQUARES, i) == cap, share, 1.0)
            put(values, WEIGHT, i, get(values, WEIGHT, i) * factors)


@lean_subkernel
def weigh_for_split(rows: Rows, cap: float) -> None:
    """Set each row's WEIGHT in the choice of the axis to split.

    A row gets weight only if its square comes within the cap somewhere in the box. The weight falls
    as the row's SPREAD grows, so that no row adds more than the cap to the scores.
    """
    values = rows.values
    for i in range(0, values.shape[1], lanes(values)):
        nearest = get(values, NEAREST, i)
        weight = filled(values, cap) / (get(values, SPREAD, i) + cap)
        put(values, WEIGHT, i, choose(nearest * nearest <= cap, weight, 0.0))


@lean_subkernel
def fit_model(rows: Rows, work: Work) -> None:
    """Fill in the GRADIENT and CURVATURE of least squares with the rows' WEIGHT.

    Two axes share a pass, so that the processor has four sums to work on at a time.
    """
    table, values, model = rows.table, rows.values, work.model
    for k in range(0, len(work.free), 2):
        other = min(k + 1, len(work.free) - 1)
        first_axis, second_axis = work.free[k], work.free[other]
        first_slope = first_curve = second_slope = second_curve = filled(table, 0.0)
        for i in range(0, table.shape[1], lanes(table)):
            weight, centre = get(values, WEIGHT, i), get(values, CENTRE, i)
            first, second = get(table, first_axis, i), get(table, second_axis, i)
            first_weighted, second_weighted = first * weight, second * weight
            first_slope = multiply_add(first_weighted, centre, first_slope)
            first_curve = multiply_add(first_weighted, first, first_curve)
            second_slope = multiply_add(second_weighted, centre, second_slope)
            second_curve = multiply_add(second_weighted, second, second_curve)
        radius = work.axes[RADIUS, first_axis]
        model[GRADIENT, k] = total(first_slope) * radius
        model[CURVATURE, k] = total(first_curve) * radius * radius
        radius = work.axes[RADIUS, second_axis]
        model[GRADIENT, other] = total(second_slope) * radius
        model[CURVATURE, other] = total(second_curve) * radius * radius


@lean_subkernel
def choose_axis(work: Work, cap: float) -> int:
    """Return the axis that moves the weighted rows most, or -1 if none is worth splitting."""
    best, best_score = -1, _LEAST_SCORE * cap
    for k in range(len(work.free)):
        j = work.free[k]
        radius = work.axes[RADIUS, j]
        score = work.model[CURVATURE, k] + _BACKGROUND * radius * radius * cap
        if score > best_score and radius > max(_FINEST * abs(work.axes[MIDDLE, j]), _SHORTEST):
            best, best_score = j, score
    return best
