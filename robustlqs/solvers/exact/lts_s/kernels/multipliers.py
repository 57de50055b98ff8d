"""Constraints in a box: whether one is broken throughout, and Lagrange multipliers for the rest.

Any multipliers from zero up give a valid bound. Those of the box's quadratic model make it err by
the square of the box's size along a constraint too, as it does elsewhere.
"""

import math

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import truncated
from robustlqs.solvers.exact.lts_s.kernels.residuals import error_share
from robustlqs.solvers.exact.lts_s.kernels.state import (
    CURVATURE,
    GRADIENT,
    MIDDLE,
    MULTIPLIER_DIGITS,
    PENALTY,
    RADIUS,
    STEP,
    UNDERFLOW,
    ResidualTable,
    Work,
)

AT_CENTRE, REACH, ROUNDING = range(3)  # Columns of Work.slacks.

_FLATTEST = 1e-6  # Of the most curved axis. The model must have a minimum.
_RIDGE = 1e-12  # Dependent constraints then get large multipliers, which prove them incompatible.
_VIOLATION = 1e-9  # Of a constraint's change over the box; less is put down to rounding.
_LARGEST = 1e150  # Times an entry of the table, a multiplier stays finite.


@lean_subkernel
def is_infeasible(table: ResidualTable, work: Work) -> bool:
    """Fill in the slacks, and tell whether one is negative throughout the box."""
    axes, broken = work.axes, False
    for line in range(len(table.limits)):
        centre, reach, size = 0.0, 0.0, 0.0
        for j in range(axes.shape[1]):
            centre += table.limits[line, j] * axes[MIDDLE, j]
            size += abs(table.limits[line, j] * axes[MIDDLE, j])
            reach += abs(table.limits[line, j] * axes[RADIUS, j])
        error = (size + reach) * error_share(axes.shape[1]) + table.limits[line, -1]
        work.slacks[line, AT_CENTRE], work.slacks[line, REACH] = centre, reach
        work.slacks[line, ROUNDING] = error
        broken |= centre + reach + error < 0
    return broken


@lean_subkernel
def _solve(table: ResidualTable, work: Work, count: int) -> None:
    """Find the multipliers that hold the model's minimum on the active constraints."""
    system, axes = work.square, work.axes
    for a in range(count):
        line = table.limits[work.active[a]]
        system[a, count] = -work.slacks[work.active[a], AT_CENTRE]
        for j in work.free:
            system[a, count] += line[j] * axes[GRADIENT, j] / axes[CURVATURE, j]
        for b in range(count):
            system[a, b] = 0.0
            for j in work.free:
                system[a, b] += line[j] * table.limits[work.active[b], j] / axes[CURVATURE, j] / 2
        system[a, a] *= 1 + _RIDGE
    for pivot in range(count):  # Gauss-Jordan, which needs no exchanges as the matrix is definite.
        for a in range(count):
            factor = system[a, pivot] / system[pivot, pivot] if a != pivot else 0.0
            for b in range(pivot, count + 1):
                system[a, b] -= factor * system[pivot, b]
    for a in range(count):
        work.multipliers[a] = system[a, count] / system[a, a]


@lean_subkernel
def _most_violated(table: ResidualTable, work: Work, count: int) -> int:
    """Return the constraint that the model's minimum breaks most, or -1."""
    axes, worst, depth = work.axes, -1, _VIOLATION
    for j in work.free:
        pull = -axes[GRADIENT, j]
        for a in range(count):
            pull += work.multipliers[a] * table.limits[work.active[a], j] / 2
        axes[STEP, j] = pull / axes[CURVATURE, j]
    for line in range(len(table.limits)):
        slack, reach = work.slacks[line, AT_CENTRE], work.slacks[line, REACH]
        is_candidate = slack < reach
        for a in range(count):
            is_candidate &= work.active[a] != line
        if is_candidate:
            for j in work.free:
                slack += table.limits[line, j] * axes[STEP, j]
            if -slack > depth * reach > 0:
                worst, depth = line, -slack / reach
    return worst


@lean_subkernel
def _active_set(table: ResidualTable, work: Work) -> int:
    """Minimise the model within the constraints, and return how many are active."""
    count = 0 * len(work.free)
    for _ in range(3 * len(work.active)):
        line = _most_violated(table, work, count)
        if line < 0 or count == len(work.active):
            break
        work.active[count] = line
        count += 1
        while count:
            _solve(table, work, count)
            least = 0
            for a in range(count):
                least = least if work.multipliers[a] >= work.multipliers[least] else a
            if work.multipliers[least] >= 0:
                break
            count -= 1
            work.active[least] = work.active[count]
    return count


@lean_subkernel
def add_multipliers(table: ResidualTable, work: Work) -> float:
    """Fill in the multipliers and the PENALTY, which GRADIENT takes in.

    Returns the penalty at the centre, less the most that rounding adds to it at a vertex.
    """
    axes, steepest, penalty = work.axes, UNDERFLOW, 0.0
    for j in work.free:
        steepest = max(steepest, axes[CURVATURE, j] * axes[RADIUS, j] ** 2)
    for j in work.free:
        axes[CURVATURE, j] = max(axes[CURVATURE, j], _FLATTEST * steepest / axes[RADIUS, j] ** 2)
        axes[PENALTY, j] = 0.0
    count = _active_set(table, work)
    for a in range(len(work.active)):
        usable = a < count and 0 < work.multipliers[a] < math.inf
        line = work.active[a] = work.active[a] if usable else 0
        size = truncated(min(work.multipliers[a], _LARGEST), MULTIPLIER_DIGITS) if usable else 0.0
        work.multipliers[a] = size
        penalty -= size * (work.slacks[line, AT_CENTRE] + work.slacks[line, ROUNDING])
        for j in work.free:
            axes[PENALTY, j] -= size * table.limits[line, j]
    for j in work.free:
        axes[GRADIENT, j] += axes[PENALTY, j] / 2
    return penalty
