"""The depth-first search over boxes."""

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import best_cap, leading_bits, shortfall_for
from robustlqs.solvers.exact.lts_s.kernels.multipliers import add_multipliers, is_infeasible
from robustlqs.solvers.exact.lts_s.kernels.ranks import (
    favour_moving,
    lacks_rank,
    mark_possible,
    nearest_subspace,
)
from robustlqs.solvers.exact.lts_s.kernels.residuals import (
    choose_axis,
    enclose,
    model_objective,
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
    RADIUS,
    SUBSPACE_DIGITS,
    TOUCH,
    TOUCH_STEPS,
    UNDERFLOW,
    WAITING,
    ResidualTable,
    Work,
)
from robustlqs.solvers.exact.lts_s.kernels.vertices import close_by_vertices
from robustlqs.solvers.exact.tree import CLOSED, DEPTH, ENDS, SPLIT, STATUS

# The nanoseconds of one pass over a box's rows: to begin, and for each row and each of its entries.
PASS_COST, ROW_COST, ENTRY_COST = 100.0, 0.6, 0.06
_FAR = 0.5  # Below this t, searching along a free direction costs more than finding it.
_SETUP_PASSES = 3  # Enclosing the rows, finding the centre's cap, and the quadratic model.


@lean_subkernel
def _load_box(work: Work, box: Floats) -> None:
    """Take a box's middle and radii, and list the axes along which its chart extends."""
    count = 0
    for j in range(work.axes.shape[1]):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        work.axes[MIDDLE, j], work.axes[RADIUS, j] = (low + high) / 2, (high - low) / 2
        work.axes[TOUCH, j] = 0.0
        if low < high:
            work.free[count] = j
            count += 1


@lean_subkernel
def _write(codes: Bytes, end: int, number: int, digits: int) -> int:
    for place in range(digits):
        codes[end + place] = DIGIT + ((number >> (6 * (digits - 1 - place))) & 63)
    return end + digits


@lean_subkernel
def _write_closed(
    table: ResidualTable, work: Work, cap: float, level: float, codes: Bytes, end: int
) -> int:
    """Write a closed leaf with its hint, and return the new end."""
    codes[end] = CLOSED
    for j in range(work.axes.shape[1]):
        codes[end + 1 + j] = DIGIT + TOUCH_STEPS + int(work.axes[TOUCH, j])
    end = _write(codes, end + 1 + work.axes.shape[1], leading_bits(cap, CAP_DIGITS), CAP_DIGITS)
    if table.is_biweight:  # Its caps follow the cutoff, which may fall before the search ends.
        end = _write(codes, end, leading_bits(level, LEVEL_DIGITS), LEVEL_DIGITS)
    for a in range(len(work.active)):
        end = _write(codes, end, work.active[a], LINE_DIGITS)
        bits = leading_bits(work.multipliers[a], MULTIPLIER_DIGITS)
        end = _write(codes, end, bits, MULTIPLIER_DIGITS)
    return end


@lean_subkernel
def _examine(
    table: ResidualTable, work: Work, box: Floats, level: float, threshold: float
) -> tuple[float, bool, float]:
    """Return the cap that closes a box or zero, whether its centre improves, and the passes."""
    _load_box(work, box)
    if is_infeasible(table, work):
        return 1.0, False, 1.0
    enclose(table, work)
    axes, t = work.axes, work.axes[MIDDLE, -1]
    cap, excess = best_cap(table, work.rows, box[LAST_CAP], threshold * t * t, shortfall_for(table))
    if excess < 0 and not table.is_biweight:
        cap, excess = best_cap(table, work.rows, cap, threshold * t * t, 0.0)
    box[LAST_CAP] = cap
    model_objective(table, work, cap)
    axes[GRADIENT, -1] -= 0.0 if table.is_biweight else level * t
    penalty = add_multipliers(table, work) if len(table.limits) else 0.0
    excess, change = excess + max(penalty, 0.0), UNDERFLOW
    for j in work.free:
        change += axes[CURVATURE, j] * axes[RADIUS, j] ** 2
    box[HARDNESS] = change / max(excess, 1e-3 * change)
    closing, passes = close_by_vertices(table, work, cap, level, penalty)
    return closing, excess < 0, _SETUP_PASSES + passes


@lean_kernel
def search_boxes(
    table: ResidualTable,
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

    Returns the number of codes written, the new height, and the cost in about nanoseconds.
    """
    p, end, cost = len(work.free), 0 * height, 0.0
    each = PASS_COST + (len(table.offsets) + len(table.limits)) * (ROW_COST + ENTRY_COST * p)
    longest_leaf = p + 2 + CAP_DIGITS + LEVEL_DIGITS
    longest_leaf += len(work.active) * (LINE_DIGITS + MULTIPLIER_DIGITS)
    while 0 < height < len(stack) and cost <= budget and end + longest_leaf <= len(codes):
        box = stack[height - 1]
        closing, improves, passes = _examine(table, work, box, level, threshold)
        cost += each * passes
        if closing > 0:
            end, height = _write_closed(table, work, closing, level, codes, end), height - 1
            continue

        # A free direction is looked for once in each round of halvings.
        is_suspect = box[ENDS + 2 * p] < _FAR and int(box[DEPTH]) % (p + 1) == p
        number, excess = -1, 0
        if is_suspect or len(subspaces):
            mark_possible(table, work, box[LAST_CAP], level)
            cost += each
            number, excess = nearest_subspace(work.possible, subspaces)
            if excess < 0:
                codes[end] = CITES
                end, height = _write(codes, end + 1, number, SUBSPACE_DIGITS), height - 1
                continue

        weigh_for_split(table, work.rows, box[LAST_CAP])
        if number >= 0:
            favour_moving(table, work.rows, subspaces[number], excess)
        axis, status = choose_axis(table, work.rows, work.axes), WAITING
        cost += each
        if axis < 0:
            status = AT_PRECISION
        elif is_suspect and lacks_rank(table, work):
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
