"""Exchanges of a covered row for another, which take least trimmed squares further (Hawkins 1994).

A concentration step judges a row by its residual alone. A swap also counts how far the fit will
move towards the row that joins and away from the one that leaves, which matters when p is large.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, dot
from robustlqs.numerics.weighted_step import Workspace, new_workspace, take_step
from robustlqs.solvers.heuristics.descent import NEGLIGIBLE_LENGTH, weigh_rows
from robustlqs.solvers.heuristics.selection import PROGRESS, select_smallest
from robustlqs.solvers.heuristics.space import Rows

# Only this many rows on each side of the cutoff are tried. The best swap is among the rows near the
# cutoff, and trying all pairs would cost n^2.
_CANDIDATES = 24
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
    whitened, centred = np.empty((count + 1, d + 1)), np.empty(d)
    leverages, losses, costs = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        _whiten_row(rows, i, work, centred, whitened[count])
        leverages[i] = leverage = dot(whitened[count], whitened[count], d + 1)
        square = (residuals[i] * (scales[i] if len(levels) else 1.0)) ** 2
        losses[i] = costs[i] = math.inf
        if weights[i] > 0:
            losses[i] = -square / (1 - leverage) if leverage < 1 else 0.0
        elif square / (1 + leverage) < math.inf:
            costs[i] = square / (1 + leverage)
    leaving, joining = np.empty(count, np.int64), np.empty(count, np.int64)
    select_smallest(losses, leaving)
    select_smallest(costs, joining)
    for a in range(count):
        _whiten_row(rows, leaving[a], work, centred, whitened[a])
    best, leaver, joiner = 0.0, 0, 0
    for j in joining:
        _whiten_row(rows, j, work, centred, whitened[count])
        new, grow = residuals[j] * (scales[j] if len(levels) else 1.0), 1 + leverages[j]
        for a in range(count):
            i = leaving[a]
            old, stay = residuals[i] * (scales[i] if len(levels) else 1.0), 1 - leverages[i]
            shares_level = len(levels) > 0 and levels[i] == levels[j]
            cross = dot(whitened[a], whitened[count], d + shares_level)
            volume = stay * grow + cross * cross
            difference = (new * new * stay - old * old * grow + 2 * old * new * cross) / volume
            if difference < best and volume > RANK_FLOOR and weights[j] == 0:
                best, leaver, joiner = difference, i, j
    if best < 0:
        weights[leaver], weights[joiner] = 0.0, scales[joiner] ** 2 if len(levels) else 1.0
    return best < 0


@subkernel
def _whiten_row(rows: Rows, i: int, work: Workspace, centred: Floats, whitened: Floats) -> None:
    """Express a row in variables in which the covered rows are orthonormal; its level is last."""
    x, d, scale = rows.x, len(centred), 1.0
    for j in range(d):
        centred[j] = x[i, j]
    whitened[d] = 0.0
    if len(rows.levels):
        level, scale = rows.levels[i], rows.scales[i]
        for j in range(d):
            centred[j] -= x[work.anchors[level], j] + work.offsets[level, j]
        mass = work.masses[level]
        whitened[d] = scale / math.sqrt(mass) if mass > 0 else _UNDETERMINED
    for j in range(d):
        length = scale if work.triangle[j, j] > 0 else _UNDETERMINED
        whitened[j] = length * dot(work.axes[j], centred, j + 1)
