"""A problem's constraints as the lines that a proof speaks of."""

from itertools import product

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Constraints

# An L1 bound becomes one linear constraint for each choice of the coefficients' signs. At most this
# many signs are varied, which already makes 8,192 constraints.
_MOST_FREE_SIGNS = 13


def linear_limits(constraints: Constraints | None, params: Floats) -> tuple[Floats, Ints]:
    """Return the constraints as lines [a, c], meaning ``a @ b <= c``, and the L1 bound's signs.

    For any vector s of signs, ``s @ b`` is at most the L1 norm of b, so each gives a valid line.
    With many columns, the signs of the largest coefficients are fixed at those in `params`.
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
