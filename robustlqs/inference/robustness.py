"""Kernels of the M-estimates: robustness weights, and iteratively reweighted least squares."""

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.numerics.grouped_kernels import fitted_value, step_all_levels
from robustlqs.numerics.weighted_step import Workspace

LQQ_SHAPE, BISQUARE_SHAPE = 0, 1

# These constants define the lqq psi function that Koller and Stahel (2011) recommend, in units of
# its tuning constant. Psi has slope 1 up to 1. Over a further length _STRETCH the slope falls to 1
# - LQQ_FALL, which it reaches at LQQ_STEEPEST. The slope then rises to zero at LQQ_END, where psi
# itself reaches zero.
LQQ_FALL = 1.5
_STRETCH = 1.5
LQQ_STEEPEST = 1 + _STRETCH
LQQ_END = LQQ_STEEPEST + (2 * LQQ_STEEPEST - LQQ_FALL * _STRETCH) / (LQQ_FALL - 1)


@lean_subkernel
def lqq_weight(u: float) -> float:
    """Return the weight psi(u) / u for a tuning constant of 1.

    Psi is found by integrating its slope, which is piecewise linear.
    """
    size = abs(u)
    if size <= 1:
        return 1.0
    if size <= LQQ_STEEPEST:
        return 1 - LQQ_FALL * (size - 1) * (size - 1) / (2 * _STRETCH * size)
    if size < LQQ_END:
        rest = LQQ_END - size
        return (LQQ_FALL - 1) * rest * rest / (2 * (LQQ_END - LQQ_STEEPEST) * size)
    return 0.0


@lean_kernel
def fill_weights(resid: Floats, unit: float, shape: int, weights: Floats) -> None:
    """Set the weight of each residual. The `unit` is the scale times the tuning constant."""
    for i in range(len(resid)):
        u = resid[i] / unit
        if shape == LQQ_SHAPE:
            weights[i] = lqq_weight(u)
        else:
            weights[i] = (1 - u * u) * (1 - u * u) if abs(u) < 1 else 0.0


@lean_kernel
def reweight(
    x: Floats,
    columns: Ints,
    levels: Ints,
    root_weights: Floats,
    resid: Floats,
    unit: float,
    shape: int,
    tolerance: float,
    most_rounds: int,
    weights: Floats,
    move: Floats,
    work: Workspace,
) -> None:
    """Refit until no weighted residual changes by more than the `tolerance`.

    The design is given as for `weighted_step`. The unweighted residuals `resid` are updated in
    place, and the changes in the slopes and in the levels' effects are added to `move`. `weights`
    and `work` are scratch space.
    """
    n, step = len(resid), work.step
    for _ in range(most_rounds):
        for i in range(n):
            weights[i] = resid[i] * root_weights[i]
        fill_weights(weights, unit, shape, weights)
        for i in range(n):
            weights[i] *= root_weights[i] * root_weights[i]
        step_all_levels(x, columns, levels, weights, resid, work)
        for j in range(len(step)):
            move[j] += step[j]

        has_settled = True
        for i in range(n):
            change = fitted_value(x, columns, levels, i, step)
            resid[i] -= change
            if weights[i] > 0 and abs(change) * root_weights[i] > tolerance:
                has_settled = False
        if has_settled:
            return
