"""Descents by reweighted least squares, for least trimmed squares and for the S-estimator.

For trimmed squares a step is least squares on the q closest rows, the concentration step of
Rousseeuw and Van Driessen (2006). For the S-estimator it is least squares with the biweight's
weights (Salibian-Barrera and Yohai 2006). Neither step can raise its objective.

Those plain steps cover only a small share of the way, so from the third on they are extrapolated
with Nesterov's momentum. Where that fails, the descent restarts from the plain step.
"""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.numerics.linalg import dot
from robustlqs.numerics.m_scale import solve_rejection_point
from robustlqs.numerics.order import select_rank
from robustlqs.numerics.weighted_step import Workspace, new_workspace, take_step
from robustlqs.solvers.heuristics.selection import PROGRESS
from robustlqs.solvers.heuristics.space import Rows

# The columns are scaled to unit size, so a column that is left shorter than this is rounding error.
NEGLIGIBLE_LENGTH = 1e-11
# A Gram matrix is used from this many columns on. With fewer columns, the reflections that it saves
# are only a small part of a step's time.
_MANY_COLUMNS = 8
# A fit counts as exact if its cutoff is below this, which is some hundred EPSILON on a response of
# unit size.
_EXACT_FIT = 1e-13
# The scale has converged once it changes by less than this share. Newton's method squares its
# error, so the next change would be at the level of rounding.
_LAST_SCALE_CHANGE = 1e-8


class Reached(NamedTuple):
    """For each fit, its objective in the units of a residual, and the distance of its cutoff.

    For trimmed squares those are the root of the sum and the q-th distance. For the S-estimator
    both are the rejection point.
    """

    values: Floats
    cutoffs: Floats


def descend_all(rows: Rows, fits: Floats, steps: int, *, biweight: bool = False) -> Reached:
    """Improve each fit in place by up to `steps` steps."""
    (n, d), reached = rows.x.shape, np.empty((2, len(fits)))
    work = new_workspace(n, d, rows.level_count)
    gram = np.empty((d + 1, d + 1)) if d >= _MANY_COLUMNS else None
    # The kernel compiles in half the time if it allocates nothing.
    room = np.empty((3, n)), np.empty((2, fits.shape[1]))
    _descend(rows, biweight, steps, fits, reached, np.arange(d), work, gram, *room)
    return Reached(reached[0], reached[1])


@lean_kernel
def _descend(
    rows: Rows,
    biweight: bool,
    steps: int,
    fits: Floats,
    reached: Floats,
    columns: Ints,
    work: Workspace,
    gram: Floats | None,
    by_row: Floats,
    points: Floats,
) -> None:
    x, levels, p = rows.x, rows.levels, fits.shape[1]
    residuals, weights, trial, plain = by_row[0], by_row[1], points[0], points[1]
    for k in range(len(fits)):
        for j in range(p):
            trial[j] = plain[j] = fits[k, j]
        run, momentum = 0, 0.0
        for step in range(steps + 1):
            value, cutoff = weigh_rows(rows, biweight, trial, by_row)
            if step > 0 and not value < reached[0, k] * PROGRESS:
                if momentum == 0:
                    break
                for j in range(p):
                    trial[j] = plain[j]
                run, momentum = 0, 0.0
                continue
            reached[0, k], reached[1, k] = value, cutoff
            for j in range(p):
                fits[k, j] = trial[j]
            if step == steps or value == math.inf or (biweight and value <= _EXACT_FIT):
                break
            take_step(x, columns, levels, weights, residuals, NEGLIGIBLE_LENGTH, work, gram)
            run += 1
            momentum = (run - 2) / (run + 1) if run > 2 else 0.0
            for j in range(p):
                before, plain[j] = plain[j], trial[j] + work.step[j]
                trial[j] = plain[j] + momentum * (plain[j] - before)


@lean_subkernel
def weigh_rows(rows: Rows, biweight: bool, fit: Floats, by_row: Floats) -> tuple[float, float]:
    """Return what `Reached` holds for a fit, and prepare the step from it.

    The lines of `by_row` receive the unscaled residuals and the weights; a third is spare room.
    """
    x, y, q, levels, _, scales = rows
    (n, d), residuals, weights, distances = x.shape, by_row[0], by_row[1], by_row[2]
    for i in range(n):
        residual = y[i] - dot(x[i], fit, d)
        if len(levels):
            residual -= fit[d + levels[i]]
        distance = abs(residual) * scales[i] if len(levels) else abs(residual)
        residuals[i], distances[i] = residual, distance if distance < math.inf else math.inf
    value = cutoff = select_rank(distances, (n + len(fit) + 1) // 2 if biweight else q, weights)
    if biweight:
        if cutoff > _EXACT_FIT:
            value = cutoff = solve_rejection_point(distances, len(fit), cutoff, _LAST_SCALE_CHANGE)
        for i in range(n):
            share = distances[i] / cutoff
            weights[i] = (1 - share * share) * (1 - share * share) if share < 1 else 0.0
    else:
        ties, squares, inverse = q, 0.0, 1 / cutoff
        for i in range(n):
            is_inside = distances[i] < cutoff
            share = distances[i] * inverse if is_inside else 0.0
            ties, squares = ties - is_inside, squares + share * share
        value *= math.sqrt(squares + ties)
        for i in range(n):
            is_covered = (distances[i] < cutoff) | ((distances[i] == cutoff) & (ties > 0))
            ties -= distances[i] == cutoff
            weights[i] = is_covered
    for i in range(len(levels)):
        weights[i] *= scales[i] * scales[i]
    return value if value < math.inf else math.inf, cutoff
