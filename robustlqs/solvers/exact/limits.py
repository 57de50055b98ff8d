"""A problem's constraints as the lines that a proof speaks of."""

from itertools import product

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Constraints

_MOST_FREE_SIGNS = 13  # Each doubles the cuts, and the root box reads all 8,192.


def linear_limits(constraints: Constraints | None, params: Floats) -> tuple[Floats, Ints]:
    """Return the lines [a, c], and the signs of those that come from the L1 bound.

    Any signs give a valid line. With many columns, the largest coefficients keep their signs.
    """
    p = len(params)
    cuts = np.zeros((0, p), np.int64)
    if constraints is None:
        return np.zeros((0, p + 1)), cuts
    constraints = constraints.eased(params)
    limits = np.column_stack(constraints.inequalities())
    if constraints.l1_bound is None:
        return limits, cuts
    bounded = np.flatnonzero(constraints.l1_columns)
    free = bounded[np.argsort(np.abs(params[bounded]), kind="stable")[:_MOST_FREE_SIGNS]]
    cuts = np.tile(np.where(params < 0, -1, 1) * constraints.l1_columns, (2 ** len(free), 1))
    cuts[:, free] = list(product((1, -1), repeat=len(free)))
    lines = np.column_stack([cuts, np.full(len(cuts), constraints.l1_bound)])
    return np.vstack([limits, lines]), cuts
