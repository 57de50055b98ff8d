"""The values of spline bases on given knots, the same to the last bit on every machine."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.design.formula.functions.portable import null_space, product, solve_dominant

CUBIC = 3


def b_splines(x: Floats, knots: Floats, degree: int, derivative: int = 0) -> Floats:
    """Return a column for each B-spline or its derivative, by the recurrence of de Boor (1972).

    The first and the last knot are repeated `degree` times more. Beyond them, the outer
    polynomial pieces are continued.
    """
    count = len(knots) - degree - 1
    interval = np.clip(np.searchsorted(knots, x, side="right") - 1, degree, count - 1)
    # These are the splines of each order in turn that are not zero on a row's interval.
    local = [np.ones(len(x))]
    for order in range(1, degree + 1):
        raised = [np.zeros(len(x))]
        for k, spline in enumerate(local, 1):
            left, right = knots[interval + k - order], knots[interval + k]
            if order <= degree - derivative:
                share = spline / (right - left)
                raised[-1] += share * (right - x)
                raised.append(share * (x - left))
            else:
                share = order * spline / (right - left)
                raised[-1] -= share
                raised.append(share)
        local = raised
    basis = np.zeros((len(x), count))
    for k, spline in enumerate(local):
        basis[np.arange(len(x)), interval - degree + k] = spline
    basis[np.isnan(x)] = np.nan
    return basis


def natural_splines(x: Floats, knots: Floats, intercept: bool) -> Floats:
    """Return the combinations of cubic B-splines that are straight from the outer knots onward."""
    ends, first = knots[[0, -1]], 0 if intercept else 1
    inside = np.clip(x, *ends)
    slopes = b_splines(inside, knots, CUBIC, derivative=1)
    extended = b_splines(inside, knots, CUBIC) + (x - inside)[:, None] * slopes
    curvatures = b_splines(ends, knots, CUBIC, derivative=2)
    return product(extended[:, first:], null_space(curvatures[:, first:]))


def cardinal_splines(x: Floats, knots: Floats, cyclic: bool) -> Floats:
    """Return the cubic splines that are 1 at one knot and 0 at the others (Wood 2017, 5.3).

    They are straight beyond the outer knots, or else `cyclic`: the last knot is then the first.
    """
    low, high = knots[0], knots[-1]
    if cyclic:
        x = np.where(x > high, low + (x - high) % (high - low), x)
        x = np.where(x < low, high - (low - x) % (high - low), x)
    interval = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width = np.diff(knots)[interval]
    to_right, from_left = knots[interval + 1] - x, x - knots[interval]

    def bend(distance: Floats, is_beyond: np.ndarray) -> Floats:
        cubic = np.where(is_beyond, 0.0, distance * distance * distance / (6 * width))
        return cubic - width * distance / 6

    curvatures = _curvatures_at_knots(np.diff(knots), cyclic)
    values, following = np.eye(len(curvatures)), (interval + 1) % len(curvatures)
    return np.asarray(
        (to_right / width)[:, None] * values[interval]
        + (from_left / width)[:, None] * values[following]
        + bend(to_right, x > high)[:, None] * curvatures[interval]
        + bend(from_left, x < low)[:, None] * curvatures[following]
    )


def _curvatures_at_knots(widths: Floats, cyclic: bool) -> Floats:
    """Return the matrix that maps a spline's values at the knots to its second derivatives there.

    Each equation says that the slope is continuous at one knot.
    """
    count = len(widths) + (not cyclic)
    of_curvatures, of_values = np.zeros((count, count)), np.zeros((count, count))
    free = slice(None) if cyclic else slice(1, -1)
    for knot in range(count)[free]:
        before, after = widths[knot - 1], widths[knot]
        of_curvatures[knot, knot] = (before + after) / 3
        of_values[knot, knot] = -1 / before - 1 / after
        for neighbour, width in ((knot - 1, before), ((knot + 1) % count, after)):
            of_curvatures[knot, neighbour] += width / 6
            of_values[knot, neighbour] += 1 / width
    curvatures = np.zeros((count, count))
    curvatures[free] = solve_dominant(of_curvatures[free, free], of_values[free])
    return curvatures
