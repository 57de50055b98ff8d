"""What the residuals do over a box, and what that suggests for the tangents and the next split."""

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.state import (
    CENTRE,
    CURVATURE,
    ERROR,
    FARTHEST,
    GRADIENT,
    GUARD,
    MIDDLE,
    NEAREST,
    RADIUS,
    SPREAD,
    SQUARES,
    WEIGHT,
    ResidualTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, choose, load, repeat, store, total

_FINEST = 2.0**-50  # Of its middle: an axis this short is not split, so every middle is exact.
_SHORTEST = 1e-100  # The square of a shorter one is beyond the least cap.
_LEAST_SCORE = 1e-26  # The residuals then change by some hundred EPSILON of the cap's root.
_BACKGROUND = 1e-3  # In rows. An axis that moves only the constraints is split in the end too.


@lean_subkernel
def flattening_for(table: ResidualTable) -> float:
    """Return how much flatter a row's tangent is for each cap in its SPREAD.

    These gave the fewest boxes on the classic data sets, and the proof format fixes them.
    """
    return 6.0 if table.is_biweight else 2.0


@lean_subkernel
def error_share(axes: int) -> float:
    """Return the bound on a line's rounding errors, as a share of the sizes of its terms.

    The table, the sum at the centre, the tangent and the steps to a vertex round it at most
    2 axes + 10 times, by half an EPSILON each, and a tangent doubles the result.
    """
    return GUARD * (2 * axes + 14)


@lean_subkernel
def enclose(table: ResidualTable, work: Work) -> None:
    """Fill in each row's range over the box, and its square at the centre."""
    n, axes, rows = len(table.offsets), work.axes, work.rows
    share, zeros = error_share(axes.shape[1]), repeat(0.0, LANES)
    for i in range(0, n, LANES):
        centre, reach, spread, size = load(table.offsets, i, LANES), zeros, zeros, zeros
        for j in range(axes.shape[1]):
            entry = load(table.rows, j * n + i, LANES)
            term, change = entry * axes[MIDDLE, j], entry * axes[RADIUS, j]
            centre += term
            size += abs(term)
            reach += abs(change)
            spread += change * change
        error = (size + reach) * share + load(table.rows, axes.shape[1] * n + i, LANES)
        reach += error
        store(rows, CENTRE * n + i, centre)
        store(rows, NEAREST * n + i, max(centre - reach, 0.0) + min(centre + reach, 0.0))
        store(rows, FARTHEST * n + i, abs(centre) + reach)
        store(rows, SPREAD * n + i, spread)
        store(rows, ERROR * n + i, error)
        store(rows, SQUARES * n + i, centre * centre)


@lean_subkernel
def model_objective(table: ResidualTable, work: Work, cap: float) -> None:
    """Fill in the gradient and curvature of least squares on the rows that the centre weighs."""
    n, rows, zeros = len(table.offsets), work.rows, repeat(0.0, LANES)
    for i in range(0, n, LANES):
        centre, spread = load(rows, CENTRE * n + i, LANES), load(rows, SPREAD * n + i, LANES)
        weight = repeat(cap, LANES) / (spread * flattening_for(table) + cap)
        if table.is_biweight:
            rest = max(centre * centre / (spread + cap) * -1.0 + 1.0, 0.0)
            weight = weight * rest * rest
        else:
            weight = choose(centre * centre <= spread + cap, weight, 0.0)
        store(rows, WEIGHT * n + i, weight)
    for j in range(work.axes.shape[1]):
        gradient, curvature = zeros, zeros
        for i in range(0, n, LANES):
            entry = load(table.rows, j * n + i, LANES)
            weighted = entry * load(rows, WEIGHT * n + i, LANES)
            gradient += weighted * load(rows, CENTRE * n + i, LANES)
            curvature += weighted * entry
        work.axes[GRADIENT, j], work.axes[CURVATURE, j] = total(gradient), total(curvature)


@lean_subkernel
def weigh_for_split(table: ResidualTable, rows: Floats, cap: float) -> None:
    """Give WEIGHT to the rows that come within the cap, so that none scores more than one."""
    n = len(table.offsets)
    for i in range(0, n, LANES):
        nearest = load(rows, NEAREST * n + i, LANES)
        weight = repeat(1.0, LANES) / (load(rows, SPREAD * n + i, LANES) + cap)
        store(rows, WEIGHT * n + i, choose(nearest * nearest <= cap, weight, 0.0))


@lean_subkernel
def choose_axis(table: ResidualTable, rows: Floats, axes: Floats) -> int:
    """Return the axis that moves the weighted rows most, or -1 if none is worth splitting."""
    n, best, best_score = len(table.offsets), -1, _LEAST_SCORE
    for j in range(axes.shape[1]):
        radius, scores = axes[RADIUS, j], repeat(0.0, LANES)
        if radius > max(_FINEST * abs(axes[MIDDLE, j]), _SHORTEST):
            for i in range(0, n, LANES):
                change = load(table.rows, j * n + i, LANES) * radius
                scores += change * change * load(rows, WEIGHT * n + i, LANES)
            score = total(scores) + _BACKGROUND * radius * radius
            if score > best_score:
                best, best_score = j, score
    return best
