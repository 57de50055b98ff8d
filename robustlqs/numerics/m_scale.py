"""The M-scale of Tukey's biweight, which the S-estimator minimises (Rousseeuw and Yohai 1984).

The *rejection point* c solves ``sum(1 - (1 - min(1, (r / c)**2))**3) = (n - p) / 2``. The scale is
c over the tuning constant, which therefore has no effect on an S-estimate's coefficients.
"""

import math

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel, vector_subkernel
from robustlqs.numerics.order import kth_smallest

# This is the first guess at (median / c)**2, where c is the rejection point. For normal residuals,
# that ratio is near this value.
_FIRST_GUESS = 0.2
_MOST_STEPS = 200  # Newton's method takes under ten, unless the scale is nearly undetermined.
# The iteration ends at a relative change below this. It is some hundred EPSILON, which the rounding
# of a long sum can reach.
_LAST_CHANGE = 1e-13


@kernel
def rejection_point(distances: Floats, p: int) -> float:
    """Return c for these absolute residuals, none of which may be NaN.

    It is zero only if (n + p + 1) // 2 of them are.
    """
    n = len(distances)
    median = kth_smallest(distances, (n + p + 1) // 2)
    if median > 0 and (n + p) % 2 == 0:
        median = kth_smallest(distances, (n + p) // 2 + 1)  # c is never below this one.
    return solve_rejection_point(distances, p, median, _LAST_CHANGE)


@vector_subkernel
def solve_rejection_point(distances: Floats, p: int, median: float, last_change: float) -> float:
    """Find c by Newton's method in 1 / c², where the equation is concave.

    `median` is the distance near rank (n + p) / 2. The search ends with the first step that
    changes 1 / c² by less than the share `last_change`.
    """
    if not 0 < median < math.inf:
        return median
    n, inverse = len(distances), _FIRST_GUESS
    for _ in range(_MOST_STEPS):
        inner, excess, slope = 0, 0.0, 0.0
        for i in range(n):
            ratio = distances[i] / median
            share = ratio * ratio * inverse
            share = share if share < 1 else 1.0
            rest = 1 - share
            # A row below the median adds its term less one to `excess`, and the ones are counted in
            # `inner`. That way a tiny share keeps its digits.
            inner += ratio < 1
            excess += share * (3 + share * (share - 3)) if ratio < 1 else -rest * rest * rest
            slope += 3 * share * rest * rest
        change = (excess + ((n + p) / 2 - inner)) / slope if slope > 0 else 1.0
        inverse *= 1 - change if change < 0.75 else 0.25  # A full step could make it negative.
        if abs(change) < last_change:
            break
    return median / math.sqrt(inverse)
