"""Constraints in a box: whether one is broken throughout, and Lagrange multipliers for the rest.

Any multipliers from zero up give a valid bound. Those used here belong to the minimum of the box's
quadratic model, within both the constraints and the box. They make the bound err by the square of
the box's size along a constraint too, as it does elsewhere.

They are found by Lawson and Hanson's (1974) active-set method on the dual problem. A face of the
box counts as a constraint there, with a number beyond those of the real ones.
"""

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import truncated
from robustlqs.solvers.exact.lts_s.kernels.state import (
    AT_CENTRE,
    CURVATURE,
    GRADIENT,
    MIDDLE,
    MULTIPLIER_DIGITS,
    PENALTY,
    RADIUS,
    REACH,
    ROUNDING,
    TOUCH,
    UNDERFLOW,
    Limits,
    Work,
)

_FLATTEST = (
    1e-6  # No axis of the model curves less than this share of another, so it has a minimum.
)
# The diagonal of the system for the multipliers is raised by this share. Dependent constraints then
# get large multipliers, which prove them incompatible.
_RIDGE = 1e-12
_VIOLATION = 1e-9  # A constraint that is broken by this share of its reach is taken to be met.
_LARGEST = 1e150  # A multiplier up to this stays finite when multiplied by an entry of the table.


@lean_subkernel
def is_infeasible(limits: Limits, work: Work, line_error: float) -> bool:
    """Fill in the slacks, and tell whether one is negative throughout the box."""
    axes, lines, broken = work.axes, limits.lines, False
    for line in range(len(lines)):
        centre, reach, size = 0.0, 0.0, 0.0
        for j in range(axes.shape[1]):
            centre += lines[line, j] * axes[MIDDLE, j]
            size += abs(lines[line, j] * axes[MIDDLE, j])
            reach += abs(lines[line, j] * axes[RADIUS, j])
        error = (size + reach) * line_error + lines[line, axes.shape[1]]
        limits.slacks[line, AT_CENTRE], limits.slacks[line, REACH] = centre, reach
        limits.slacks[line, ROUNDING] = error
        broken |= centre + reach + error < 0
    if broken:  # The leaf's hint is never used, but it must not depend on the box before.
        for k in range(len(work.free)):
            work.model[TOUCH, k] = limits.multipliers[k] = limits.active[k] = 0
    return broken


@lean_subkernel
def _load_normal(limits: Limits, work: Work, line: int, place: int) -> None:
    """Put a constraint, or a face of the box, in this place of the active ones."""
    normal, face, width = limits.normals[place], line - len(limits.lines), len(work.free)
    limits.active[place], limits.multipliers[place] = line, 0.0
    normal[width] = limits.slacks[line, AT_CENTRE] if face < 0 else 1.0
    for k in range(width):
        if face < 0:
            normal[k] = limits.lines[line, work.free[k]] * work.axes[RADIUS, work.free[k]]
        else:
            normal[k] = (face == 2 * k) - (face == 2 * k + 1)


@lean_subkernel
def _most_violated(limits: Limits, work: Work, count: int) -> int:
    """Return the constraint or the face that the model's minimum breaks most, or -1.

    TOUCH is used as scratch space for the minimum.
    """
    model, worst, depth = work.model, -1, _VIOLATION
    for k in range(len(work.free)):
        pull = -model[GRADIENT, k]
        for a in range(count):
            pull += limits.multipliers[a] * limits.normals[a, k] / 2
        step = model[TOUCH, k] = pull / model[CURVATURE, k]
        if abs(step) - 1 > depth:
            worst, depth = len(limits.lines) + 2 * k + (step > 0), abs(step) - 1
    for line in range(len(limits.lines)):
        slack, reach = limits.slacks[line, AT_CENTRE], limits.slacks[line, REACH]
        if slack < reach:
            for k in range(len(work.free)):
                j = work.free[k]
                slack += limits.lines[line, j] * work.axes[RADIUS, j] * model[TOUCH, k]
            if -slack > depth * reach > 0:
                worst, depth = line, -slack / reach
    for a in range(count):
        # A constraint that is already active is violated only because of _RIDGE.
        if limits.active[a] == worst:
            return -1
    return worst


@lean_subkernel
def _solve(limits: Limits, work: Work, count: int) -> None:
    """Find the multipliers that hold the model's minimum on the active constraints.

    They are left in column `count` of the system.
    """
    system, normals, model, width = limits.system, limits.normals, work.model, len(work.free)
    for a in range(count):
        for b in range(count):
            system[a, b] = 0.0
        system[a, count] = -normals[a, width]
        for k in range(width):
            share = normals[a, k] / model[CURVATURE, k]
            system[a, count] += share * model[GRADIENT, k]
            for b in range(count):
                system[a, b] += share * normals[b, k] / 2
        system[a, a] *= 1 + _RIDGE
    for pivot in range(count):  # Gauss-Jordan needs no exchanges, as the matrix is definite.
        for a in range(count):
            factor = system[a, pivot] / system[pivot, pivot] if a != pivot else 0.0
            for b in range(pivot, count + 1):
                system[a, b] -= factor * system[pivot, b]
    for a in range(count):
        system[a, count] /= system[a, a]


@lean_subkernel
def _active_set(limits: Limits, work: Work) -> int:
    """Minimise the model within the constraints and the box, and return how many are active."""
    multipliers, count = limits.multipliers, 0
    for _ in range(3 * len(multipliers)):
        line = _most_violated(limits, work, count)
        if line < 0 or count == len(multipliers):
            break
        _load_normal(limits, work, line, count)
        count += 1
        while count:
            # Move towards the solution until a multiplier reaches zero, and drop that constraint.
            _solve(limits, work, count)
            step, blocking = 1.0, -1
            for a in range(count):
                change = limits.system[a, count] - multipliers[a]
                if multipliers[a] + step * change < 0:
                    step, blocking = -multipliers[a] / change, a
            for a in range(count):
                multipliers[a] += step * (limits.system[a, count] - multipliers[a])
            if blocking < 0:
                break
            count -= 1
            moved = multipliers[count]
            _load_normal(limits, work, limits.active[count], blocking)
            multipliers[blocking] = moved
    return count


@lean_subkernel
def add_multipliers(limits: Limits, work: Work) -> float:
    """Fill in the multipliers and the PENALTY, which GRADIENT takes in.

    Returns the penalty at the centre, less the most that rounding adds to it at a vertex.
    """
    model, steepest, penalty, is_cut = work.model, UNDERFLOW, 0.0, False
    for line in range(len(limits.lines)):
        is_cut |= limits.slacks[line, AT_CENTRE] < limits.slacks[line, REACH]
    for k in range(len(work.free)):
        steepest = max(steepest, model[CURVATURE, k], abs(model[GRADIENT, k]) * _FLATTEST)
        model[PENALTY, k] = 0.0
    for k in range(len(work.free) * is_cut):
        model[CURVATURE, k] = max(model[CURVATURE, k], _FLATTEST * steepest)
    count, used = _active_set(limits, work) if is_cut else 0, 0
    for a in range(count):
        line, multiplier = limits.active[a], limits.multipliers[a]
        # A hint has room for as many multipliers as there are coefficients.
        if line < len(limits.lines) and multiplier > 0 and used < work.axes.shape[1] - 1:
            multiplier = truncated(min(multiplier, _LARGEST), MULTIPLIER_DIGITS)
            penalty -= multiplier * (limits.slacks[line, AT_CENTRE] + limits.slacks[line, ROUNDING])
            for k in range(len(work.free)):
                model[PENALTY, k] -= multiplier * limits.normals[a, k]
            limits.active[used], limits.multipliers[used] = line, multiplier
            used += 1
    for a in range(used, len(limits.active)):
        limits.active[a], limits.multipliers[a] = 0, 0.0
    for k in range(len(work.free)):
        model[GRADIENT, k] += model[PENALTY, k] / 2
    return penalty


@lean_subkernel
def score_constraints(limits: Limits, work: Work, cap: float, quota: float) -> None:
    """Add to each axis's score, in CURVATURE, how far it moves the constraints that cut the box.

    Without this, a direction that moves constraints and no close row would stay unsplit. Each
    constraint is scaled to the length of a typical row, and counts as an axis's share of the rows.
    """
    p = len(work.basis)
    for line in range(len(limits.lines)):
        reach, length = limits.slacks[line, REACH], UNDERFLOW
        if limits.slacks[line, AT_CENTRE] < reach:
            for j in range(p):
                length += limits.lines[line, j] ** 2 / p
            weight = quota / p * cap / (reach * reach + cap * length)
            for k in range(len(work.free)):
                change = limits.lines[line, work.free[k]] * work.axes[RADIUS, work.free[k]]
                work.model[CURVATURE, k] += weight * change * change
