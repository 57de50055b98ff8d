"""A rough least absolute deviations fit, by iteratively reweighted least squares."""

import math

import numpy as np
from scipy.special import ndtri

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.inference.scale import CLASSIC_CUTOFF
from robustlqs.numerics.basis import free_columns
from robustlqs.numerics.grouped_kernels import fitted_value, step_all_levels
from robustlqs.numerics.order import select_rank
from robustlqs.numerics.weighted_step import Workspace
from robustlqs.problem import Problem

# The fit only has to tell near rows from far ones. So it stops after this many rounds, or once no
# residual changes by this share of the median one.
_ROUNDS, _CHANGE = 15, 0.01
# A row is near within this many median distances, which is the classic cut-off for normal errors.
_NEAR = CLASSIC_CUTOFF / float(ndtri(0.75))


def near_lad_fit(problem: Problem, start_resid: Floats, rows: Bools) -> Bools:
    """Flag those of the rows that lie near their fit. The start has these weighted residuals."""
    matrix, near = free_columns(problem).matrix, rows.copy()
    design = matrix.x, matrix.dense, matrix.factor.levels
    room = matrix.new_workspace(), np.empty((5, problem.n))
    _keep_near_rows(*design, problem.root_weights, start_resid, rows.nonzero()[0], near, *room)
    return near


@lean_kernel
def _keep_near_rows(
    x: Floats,
    columns: Ints,
    levels: Ints,
    roots: Floats,
    start_resid: Floats,
    positions: Ints,
    near: Bools,
    work: Workspace,
    room: Floats,
) -> None:
    """Fit the rows at these positions, and set their flags in `near`.

    `room` is scratch space, with five lines that each have an entry for every row of x.
    """
    count, weights, target, spare = len(positions), room[0], room[1], room[2]
    resid, distances = room[3][:count], room[4][:count]
    for i in range(len(weights)):
        weights[i] = 0.0
    for k in range(count):
        resid[k] = start_resid[positions[k]]

    # The first fit, of winsorised residuals, frees the rows through which the start passes.
    low, high = _quantile(resid, 0.25, spare), _quantile(resid, 0.75, spare)
    for k in range(count):
        i = positions[k]
        weights[i], target[i] = roots[i] * roots[i], min(max(resid[k], low), high) / roots[i]
        resid[k] = math.inf

    typical = 0.0
    for _ in range(1 + _ROUNDS):
        step_all_levels(x, columns, levels, weights, target, work)
        change = 0.0
        for k in range(count):
            i = positions[k]
            target[i] = start_resid[i] / roots[i]
            value = (target[i] - fitted_value(x, columns, levels, i, work.step)) * roots[i]
            change = max(change, abs(value - resid[k]))
            resid[k], distances[k] = value, abs(value)
        typical = _quantile(distances, 0.5, spare)
        if typical == 0 or change <= _CHANGE * typical:
            break
        for k in range(count):
            i = positions[k]
            # The floor keeps the weights of the rows on the fit finite.
            weights[i] = roots[i] * roots[i] * (typical / 2 / max(distances[k], typical / 2))
    for k in range(count):
        near[positions[k]] = distances[k] <= _NEAR * typical


@lean_subkernel
def _quantile(values: Floats, share: float, spare: Floats) -> float:
    """Return a quantile, interpolated as NumPy's is by default. `spare` is room for the values."""
    place = share * (len(values) - 1)
    rank = int(place) + 1
    below, weight = select_rank(values, rank, spare), place - (rank - 1)
    if weight == 0:
        return below
    return (1 - weight) * below + weight * select_rank(values, rank + 1, spare)
