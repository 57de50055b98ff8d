"""The depth-first search over boxes."""

import math

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import best_cap, leading_bits
from robustlqs.solvers.exact.lts_s.kernels.multipliers import (
    add_multipliers,
    is_infeasible,
    score_constraints,
)
from robustlqs.solvers.exact.lts_s.kernels.ranks import (
    favour_moving,
    lacks_rank,
    largest_counting_square,
    mark_possible,
    nearest_subspace,
)
from robustlqs.solvers.exact.lts_s.kernels.residuals import (
    choose_axis,
    enclose,
    fit_model,
    share_out_ties,
    weigh_for_model,
    weigh_for_split,
)
from robustlqs.solvers.exact.lts_s.kernels.state import (
    AT_PRECISION,
    CAP_DIGITS,
    CITES,
    CURVATURE,
    DEGENERATE,
    DIGIT,
    GRADIENT,
    HARDNESS,
    IMPROVING,
    LAST_CAP,
    LEVEL_DIGITS,
    LINE_DIGITS,
    MIDDLE,
    MULTIPLIER_DIGITS,
    NEEDS_DOUBLES,
    RADIUS,
    SUBSPACE_DIGITS,
    TOUCH,
    TOUCH_STEPS,
    UNDERFLOW,
    WAITING,
    Limits,
    Rows,
    Work,
)
from robustlqs.solvers.exact.lts_s.kernels.vertices import close_by_vertices
from robustlqs.solvers.exact.tree import CLOSED, DEPTH, ENDS, SPLIT, STATUS

# A pass over a box's rows in float32 takes PASS_COST nanoseconds to begin, ROW_COST for each row,
# and ENTRY_COST for each entry of a row. In float64 the rows take _DOUBLES_FACTOR times as long.
PASS_COST, ROW_COST, ENTRY_COST, _DOUBLES_FACTOR = 40.0, 0.25, 0.035, 1.8
# Free directions are looked for only in boxes that reach below this t. There, searching along such
# a direction costs more than finding it.
_FAR_T = 0.5
# Setting up a box takes three passes: to enclose the rows' residuals, to find the cap at the
# centre, and to fit the quadratic model.
_SETUP_PASSES = 3
_SHORTFALL = 0.05  # A cap that misses the quota by this share is within about 10% of the best.
# A box needs float64 if the bound errs by less than this many times what the guards of float32 take
# off a surplus, or if its cap is so small that dividing by it could overflow in float32.
_LEAST_CHANGE, _LEAST_SINGLE_CAP = 3.0, 1e-8


@lean_subkernel
def _load_box(work: Work, box: Floats) -> None:
    """Take a box's middle and radii, and list its free axes."""
    axes, free, count, fixed = work.axes, work.free, 0, 0
    t_axis = axes.shape[1] - 1
    for j in range(t_axis + 1):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        axes[MIDDLE, j], axes[RADIUS, j] = (low + high) / 2, (high - low) / 2
        if low == high:
            fixed = j
        elif j < t_axis:
            free[count] = j
            count += 1
    for k in range(count, len(free)):
        free[k] = fixed if k < len(free) - 1 else t_axis


@lean_subkernel
def _write(codes: Bytes, end: int, number: int, digits: int) -> int:
    for place in range(digits):
        codes[end + place] = DIGIT + ((number >> (6 * (digits - 1 - place))) & 63)
    return end + digits


@lean_subkernel
def _write_hint(
    rows: Rows, limits: Limits | None, work: Work, cap: float, level: float, codes: Bytes, end: int
) -> int:
    """Write the hint of a closed leaf, and return the new end."""
    p = len(work.basis)
    for j in range(p + 1):
        codes[end + j] = DIGIT + TOUCH_STEPS
    for k in range(len(work.free)):
        codes[end + work.free[k]] = DIGIT + TOUCH_STEPS + int(work.model[TOUCH, k])
    end = _write(codes, end + p + 1, leading_bits(cap, CAP_DIGITS), CAP_DIGITS)
    if rows.is_biweight:  # Its caps follow the cutoff, which may fall before the search ends.
        end = _write(codes, end, leading_bits(level, LEVEL_DIGITS), LEVEL_DIGITS)
    if limits is not None:
        for a in range(min(p, len(limits.lines))):
            end = _write(codes, end, limits.active[a], LINE_DIGITS)
            bits = leading_bits(limits.multipliers[a], MULTIPLIER_DIGITS)
            end = _write(codes, end, bits, MULTIPLIER_DIGITS)
    return end


@lean_subkernel
def _examine(
    rows: Rows,
    limits: Limits | None,
    work: Work,
    box: Floats,
    subspaces: Ints,
    checks_rank: bool,
    level: float,
    threshold: float,
) -> tuple[float, int, bool, float]:
    """Try to close a box, and failing that leave the scores of its axes in CURVATURE.

    Returns the cap that closes it or zero, the subspace that closes it or -1, whether its centre is
    a better fit, and the number of passes over the rows.
    """
    model, t_axis = work.model, work.axes.shape[1] - 1
    t, t_radius = work.axes[MIDDLE, t_axis], work.axes[RADIUS, t_axis]
    enclose(rows, work)
    threshold *= t * t
    cap, excess = best_cap(rows, box[LAST_CAP], threshold, _SHORTFALL * rows.quota, math.inf)
    if excess < 0 and not rows.is_biweight:
        cap, excess = best_cap(rows, cap, threshold, 0.0, math.inf)
    box[LAST_CAP] = cap
    blur = weigh_for_model(rows, cap)
    if limits is not None and not rows.is_biweight:
        share_out_ties(rows, cap)
    fit_model(rows, work)
    if not rows.is_biweight:
        model[GRADIENT, len(work.free) - 1] -= level * t * t_radius
    penalty = 0.0
    if limits is not None:
        penalty = add_multipliers(limits, work)
    excess, change = excess + max(penalty, 0.0), UNDERFLOW
    for k in range(len(work.free)):
        change += model[CURVATURE, k]
    box[HARDNESS] = change / max(excess, 1e-3 * change)
    passes = float(_SETUP_PASSES)
    if rows.is_single and not (change > _LEAST_CHANGE * blur and cap > _LEAST_SINGLE_CAP):
        box[NEEDS_DOUBLES] = 1
        return 0.0, -1, False, passes
    closing, more = close_by_vertices(rows, work, cap, level, penalty)
    passes += more
    if closing > 0:
        return closing, -1, False, passes

    number, lines = -1, 0
    if checks_rank or len(subspaces):
        # A row counts in a fit below the cutoff only if its squared residual is at most `square`.
        # LTS has a tighter limit that takes longer to find, so the cap at the centre is first used
        # to tell whether that limit could help.
        square = level * (t + t_radius) ** 2
        mark_possible(rows, limits, work, square if rows.is_biweight else min(cap, square))
        number, lines = nearest_subspace(work.possible, subspaces)
        if not rows.is_biweight and (number >= 0 or checks_rank):
            mark_possible(rows, limits, work, largest_counting_square(rows, cap, square))
            number, lines = nearest_subspace(work.possible, subspaces)
            passes += 1
        if lines < 0:
            return 0.0, number, False, passes
    weigh_for_split(rows, cap)
    if number >= 0:
        favour_moving(rows, subspaces[number], lines + subspaces[number, len(work.possible)], cap)
    fit_model(rows, work)
    if limits is not None:
        score_constraints(limits, work, cap, rows.quota)
    return 0.0, -1, excess < -blur * rows.is_single, passes + 1


@lean_kernel
def search_boxes(
    doubles: Rows,
    singles: Rows | None,
    limits: Limits | None,
    work: Work,
    stack: Floats,
    height: int,
    codes: Bytes,
    subspaces: Ints,
    level: float,
    threshold: float,
    skips: Ints,
    budget: float,
) -> tuple[int, int, float]:
    """Search the boxes on the stack until the budget is spent, or the top one needs attention.

    Its STATUS then says why, and `work` describes it. Such boxes are passed over while the `skips`
    for that status last. `level` and `threshold` are the squared cutoff and improvement threshold.
    The code for `singles` or `limits` is not compiled until a call has them.

    Returns the number of codes written, the new height, and the cost in about nanoseconds.
    """
    p, end, cost = len(work.basis), 0, 0.0
    rows_cost = 64 * len(work.possible) * (ROW_COST + ENTRY_COST * p)
    longest_leaf = p + 2 + CAP_DIGITS + LEVEL_DIGITS + p * (LINE_DIGITS + MULTIPLIER_DIGITS)
    while 0 < height < len(stack) and cost <= budget and end + longest_leaf <= len(codes):
        box = stack[height - 1]
        _load_box(work, box)
        # A free direction is looked for once in each round of halvings.
        checks_rank = box[ENDS + 2 * p] < _FAR_T and int(box[DEPTH]) % (p + 1) == p
        if limits is not None and is_infeasible(limits, work, doubles.line_error):
            cap, cited, improves = 1.0, -1, False
            cost += PASS_COST + rows_cost
        elif singles is not None and not box[NEEDS_DOUBLES]:
            cap, cited, improves, passes = _examine(
                singles, limits, work, box, subspaces, checks_rank, level, threshold
            )
            cost += (PASS_COST + rows_cost) * passes
            if box[NEEDS_DOUBLES]:
                continue
        else:
            cap, cited, improves, passes = _examine(
                doubles, limits, work, box, subspaces, checks_rank, level, threshold
            )
            cost += (PASS_COST + _DOUBLES_FACTOR * rows_cost) * passes
        if cap > 0:
            codes[end] = CLOSED
            end, height = _write_hint(doubles, limits, work, cap, level, codes, end + 1), height - 1
            continue
        if cited >= 0:
            codes[end] = CITES
            end, height = _write(codes, end + 1, cited, SUBSPACE_DIGITS), height - 1
            continue

        axis, status = choose_axis(work, box[LAST_CAP]), WAITING
        if axis < 0:
            status = AT_PRECISION
        elif checks_rank and lacks_rank(doubles.table, limits, work):
            status = DEGENERATE
        elif improves:
            status = IMPROVING
        skips[status] -= 1
        if status != WAITING and skips[status] < 0:
            box[STATUS] = status
            break

        codes[end], box[DEPTH] = SPLIT + axis, box[DEPTH] + 1
        for column in range(len(box)):
            stack[height, column] = box[column]
        box[ENDS + 2 * axis] = stack[height, ENDS + 2 * axis + 1] = work.axes[MIDDLE, axis]
        end, height = end + 1, height + 1
    return end, height, cost
