"""The constraints as half-spaces in a search's own variables, and projection onto them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel, subkernel
from robustlqs.numerics.linalg import add_multiple, dot

# Reaching a corner takes a step for each of its p faces, and some more as they interfere. A minimax
# fit later removes any violation that is left.
_STEPS_PER_COEFFICIENT = 4
_TOLERANCE = 1e-6  # The variables are whitened, so this is negligible beside a residual.


class HalfSpaces(NamedTuple):
    """Constraints on w. Each row [a, c] stands for ``a @ w + c``.

    That is at most zero for the `planes`, whose a is of unit length. The absolute values of the
    `terms` sum to at most `l1_bound`.
    """

    planes: Floats
    terms: Floats
    l1_bound: float


def half_spaces(limits: Floats, origin: Floats, axes: Floats) -> HalfSpaces:
    """Restate `pack_limits` for the coefficients ``origin + w @ axes``."""
    coefficients = np.column_stack([axes.T, origin])
    planes = limits[:-1, :-1] @ coefficients
    planes[:, -1] -= limits[:-1, -1]
    lengths = np.linalg.norm(planes[:, :-1], axis=1)
    terms = np.ascontiguousarray(limits[-1, :-1, None] * coefficients)
    return HalfSpaces(planes[lengths > 0] / lengths[lengths > 0, None], terms, limits[-1, -1])


@kernel
def project_all(points: Floats, spaces: HalfSpaces) -> None:
    """Bring whitened points close to the feasible set."""
    for k in range(len(points)):
        project(points[k], spaces, _STEPS_PER_COEFFICIENT * points.shape[1], _TOLERANCE)


@subkernel
def project(point: Floats, spaces: HalfSpaces, steps: int, tolerance: float) -> bool:
    """Step onto the most violated face (Motzkin's method), and tell whether none was left."""
    (planes, terms, l1_bound), d = spaces, len(point)
    face = np.empty(d)
    for _ in range(steps):
        for j in range(d):
            face[j] = 0.0
        excess, worst, place = -l1_bound, tolerance, -1
        for i in range(len(planes)):
            violation = dot(planes[i], point, d) + planes[i, d]
            if violation > worst:
                worst, place = violation, i
        for i in range(len(terms)):
            value = dot(terms[i], point, d) + terms[i, d]
            excess += abs(value)
            add_multiple(face, math.copysign(1.0, value), terms[i])
        length = math.sqrt(dot(face, face, d))
        if excess > worst * length > 0:
            add_multiple(point, -excess / length**2, face)
        elif place >= 0:
            add_multiple(point, -worst, planes[place])
        else:
            return True
    return False
