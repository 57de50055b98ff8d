"""The kernels that turn a `weighted_step` into coefficients, fitted values and leverages.

The design is given as for `weighted_step`. The rows say nothing of a level without weight, so the
heaviest level stands in for it. That depends neither on the contrasts nor on any column's origin.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.numerics.linalg import dot
from robustlqs.numerics.weighted_step import Workspace, take_step


@lean_subkernel
def _heaviest(masses: Floats) -> int:
    """Return the first level of the greatest weight, or -1 if no level has any."""
    heaviest, most = -1, 0.0
    for level in range(len(masses)):
        if masses[level] > most:
            heaviest, most = level, masses[level]
    return heaviest


@lean_subkernel
def step_all_levels(
    x: Floats, columns: Ints, levels: Ints, weights: Floats, target: Floats, work: Workspace
) -> None:
    """Take a `weighted_step`, in which a level without weight moves as the heaviest does."""
    take_step(x, columns, levels, weights, target, 0.0, work, None)
    d, heaviest = len(columns), _heaviest(work.masses)
    for level in range(len(work.masses)):
        if work.masses[level] == 0 and heaviest >= 0:
            work.step[d + level] = work.step[d + heaviest]


@lean_subkernel
def fitted_value(x: Floats, columns: Ints, levels: Ints, row: int, step: Floats) -> float:
    """Return what the slopes and effects of a step add to one row."""
    d = len(columns)
    value = step[d + levels[row]] if len(step) > d else 0.0
    for j in range(d):
        value += step[j] * x[row, columns[j]]
    return float(value)


@lean_kernel
def fit_coefficients(
    x: Floats,
    columns: Ints,
    levels: Ints,
    factor_columns: Ints,
    decoding: Floats,
    weights: Floats,
    target: Floats,
    work: Workspace,
    params: Floats,
) -> tuple[int, int]:
    """Set the least-squares `params`, and count the slopes and the levels that the rows determine.

    `decoding` turns the levels' effects into the coefficients of the `factor_columns`.
    """
    step_all_levels(x, columns, levels, weights, target, work)
    d, slope_count, level_count = len(columns), 0, 0
    for j in range(d):
        params[columns[j]] = work.step[j]
        slope_count += work.triangle[j, j] != 0
    for level in range(len(decoding)):
        params[factor_columns[level]] = dot(decoding[level], work.step[d:], len(decoding))
        level_count += work.masses[level] != 0
    return slope_count, level_count


@lean_kernel
def whiten_rows(
    x: Floats,
    columns: Ints,
    levels: Ints,
    positions: Ints,
    factors: Floats,
    work: Workspace,
    centred: Floats,
    entries: Floats,
    squares: Floats,
) -> None:
    """Write some rows, each times its factor, in the coordinates that a fit makes orthonormal.

    A row is centred at the mean of its level, and measured along the axes that the fit determines.
    If any level has weight, a last entry belongs to the level's indicator. `factors` has an entry
    for every row of x.

    `squares` receives each row's squared length, with infinity in place of NaN. A caller that needs
    only those passes `entries` with no rows. `centred` is scratch space for one row.
    """
    d, heaviest = len(columns), _heaviest(work.masses)
    for i in range(len(positions)):
        row = positions[i]
        level = levels[row] if heaviest >= 0 and work.masses[levels[row]] > 0 else heaviest
        for j in range(d):
            value = x[row, columns[j]]
            if level >= 0:
                value = value - x[work.anchors[level], columns[j]] - work.offsets[level, j]
            centred[j] = value * factors[row]
        total, count = 0.0, 0
        for j in range(d + (level >= 0)):
            if j == d:
                entry = factors[row] / math.sqrt(work.masses[level])
            elif work.triangle[j, j] > 0:
                entry = dot(work.axes[j], centred, j + 1)
            else:
                continue
            if len(entries):
                entries[i, count] = entry
            total, count = total + entry * entry, count + 1
        squares[i] = total if total < math.inf else math.inf
