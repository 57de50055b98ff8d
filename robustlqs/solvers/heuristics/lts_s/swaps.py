"""Exchanges of a covered row for another, which take least trimmed squares further (Hawkins 1994).

A concentration step judges a row by its residual alone. A swap also counts how far the fit will
move towards the row that joins and away from the one that leaves, which matters when p is large.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, add_multiple, dot
from robustlqs.numerics.weighted_step import Workspace, new_workspace, take_step
from robustlqs.solvers.heuristics.descent import NEGLIGIBLE_LENGTH, weigh_rows
from robustlqs.solvers.heuristics.selection import PROGRESS, select_smallest
from robustlqs.solvers.heuristics.space import Rows

# Only this many rows on each side of the cutoff are tried. The best swap is among the rows near the
# cutoff, and trying all pairs would cost n^2. Twice as many were not seen to find better fits.
_CANDIDATES = 12
# Leverage is infinite in a direction that the covered rows leave undetermined. This finite length
# is used instead.
_UNDETERMINED = 1e5


def swap_all(rows: Rows, fits: Floats, steps: int) -> Floats:
    """Improve least-squares fits of their closest rows in place, and return their objectives.

    The objectives are those of `descend_all`, and each of the `steps` is a least-squares fit.
    """
    (n, d), values = rows.x.shape, np.empty(len(fits))
    work, gram = new_workspace(n, d, rows.level_count), np.empty((d + 1, d + 1))
    _swap_all(rows, steps, fits, values, np.arange(d), work, gram)
    return values


@kernel
def _swap_all(
    rows: Rows,
    steps: int,
    fits: Floats,
    values: Floats,
    columns: Ints,
    work: Workspace,
    gram: Floats,
) -> None:
    x, levels, n, p = rows.x, rows.levels, len(rows.y), fits.shape[1]
    by_row, trial, covered = np.empty((3, n)), np.empty(p), np.empty(n)
    residuals, weights = by_row[0], by_row[1]
    for k in range(len(fits)):
        for j in range(p):
            trial[j] = fits[k, j]
        for step in range(steps + 1):
            value = weigh_rows(rows, False, trial, by_row)[0]
            # The first step only decomposes the rows that the fit already belongs to.
            if step > 1 and not value < values[k] * PROGRESS:
                break
            values[k], is_settled = value, step > 0
            for j in range(p):
                fits[k, j] = trial[j]
            for i in range(n if step > 0 else 0):
                is_settled &= weights[i] == covered[i]
            # If the closest rows are those just fitted, `work` holds their decomposition.
            if step == steps or value == math.inf:
                break
            if is_settled and not _swap(rows, residuals, weights, work):
                break
            take_step(x, columns, levels, weights, residuals, NEGLIGIBLE_LENGTH, work, gram)
            for j in range(p):
                trial[j] += work.step[j]
            for i in range(n):
                covered[i] = weights[i]


@subkernel
def _swap(rows: Rows, residuals: Floats, weights: Floats, work: Workspace) -> bool:
    """Make the swap that lowers the sum of squares most, and tell whether there is one.

    Only the rows that gain most by leaving are paired with those that cost least to add.
    """
    (n, d), levels, scales = rows.x.shape, rows.levels, rows.scales
    count = min(_CANDIDATES, rows.q, n - rows.q)
    if count == 0:
        return False
    whitened = _whitened_columns(rows, work)
    leverages, losses, costs = np.zeros(n), np.empty(n), np.empty(n)
    for j in range(d + 1):
        for i in range(n):
            leverages[i] += whitened[j, i] * whitened[j, i]
    for i in range(n):
        square, leverage = (residuals[i] * (scales[i] if len(levels) else 1.0)) ** 2, leverages[i]
        is_covered = weights[i] > 0
        change = square / (1 - leverage if is_covered else 1 + leverage)
        losses[i] = (-change if leverage < 1 else 0.0) if is_covered else math.inf
        costs[i] = change if not is_covered and change < math.inf else math.inf
    leaving, joining = np.empty(count, np.int64), np.empty(count, np.int64)
    select_smallest(losses, leaving)
    select_smallest(costs, joining)
    candidates = np.empty((2, count, d + 1))
    for a in range(count):
        for j in range(d + 1):
            candidates[0, a, j] = whitened[j, leaving[a]]
            candidates[1, a, j] = whitened[j, joining[a]]
    best, leaver, joiner = 0.0, 0, 0
    for b in range(count):
        j = joining[b]
        new, grow = residuals[j] * (scales[j] if len(levels) else 1.0), 1 + leverages[j]
        for a in range(count):
            i = leaving[a]
            old, stay = residuals[i] * (scales[i] if len(levels) else 1.0), 1 - leverages[i]
            shares_level = len(levels) > 0 and levels[i] == levels[j]
            cross = dot(candidates[0, a], candidates[1, b], d + shares_level)
            volume = stay * grow + cross * cross
            difference = (new * new * stay - old * old * grow + 2 * old * new * cross) / volume
            if difference < best and volume > RANK_FLOOR and weights[j] == 0:
                best, leaver, joiner = difference, i, j
    if best < 0:
        weights[leaver], weights[joiner] = 0.0, scales[joiner] ** 2 if len(levels) else 1.0
    return best < 0


@subkernel
def _whitened_columns(rows: Rows, work: Workspace) -> Floats:
    """Return variables in which the covered rows are orthonormal, with a line for each variable.

    The last line holds each row's entry for its own level. The inner loops run over the rows,
    because loops over a few columns are too short for vector instructions.
    """
    x, levels, scales, (n, d) = rows.x, rows.levels, rows.scales, rows.x.shape
    whitened = np.empty((d + 1, n))
    for j in range(d + 1):
        for i in range(n):
            whitened[j, i] = x[i, j] if j < d else 0.0
    for i in range(len(levels)):
        level, mass = levels[i], work.masses[levels[i]]
        for j in range(d):
            whitened[j, i] -= x[work.anchors[level], j] + work.offsets[level, j]
        whitened[d, i] = scales[i] / math.sqrt(mass) if mass > 0 else _UNDETERMINED
    # An axis involves only the columns up to its own, so the last line can be overwritten first.
    for j in range(d - 1, -1, -1):
        line, is_determined = whitened[j], work.triangle[j, j] > 0
        length = 1.0 if is_determined else _UNDETERMINED
        own = length * work.axes[j, j]
        for i in range(n):
            line[i] *= own
        for k in range(j):
            add_multiple(line, length * work.axes[j, k], whitened[k])
        for i in range(len(levels) if is_determined else 0):
            line[i] *= scales[i]
    return whitened
