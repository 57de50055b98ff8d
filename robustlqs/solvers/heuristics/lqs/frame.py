"""Whitened variables around a fit, and the constraints as walls in them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel
from robustlqs.solvers.numerics.linalg import add_multiple, dot, gather, orthogonalise

_BOUNCES_PER_COEFFICIENT = 4
_TOUCHING = 1e-6


class Frame(NamedTuple):
    """The point w stands for the coefficients ``origin + w @ axes``."""

    origin: Floats
    axes: Floats

    def walls(self, limits: Floats) -> Floats:
        """Restate `pack_limits` for `project`.

        Line [a, c] means ``a @ w + c <= 0``, with a of unit length. The last p lines are the
        terms of the L1 bound instead: their absolute values may sum to ``limits[-1, -1]``.
        """
        coefficients = np.column_stack([self.axes.T, self.origin])
        linear = limits[:-1, :-1] @ coefficients
        linear[:, -1] -= limits[:-1, -1]
        lengths = np.linalg.norm(linear[:, :-1], axis=1)
        linear = linear[lengths > 0] / lengths[lengths > 0, None]
        return np.vstack([linear, limits[-1, :-1, None] * coefficients])


def whiten(x: Floats, y: Floats, rows: Ints, params: Floats) -> Frame:
    """Centre on the rows' least-squares fit, with axes that are orthonormal on them in the mean."""
    count = len(rows)
    block = gather(x, y, rows, params, 0)
    orthogonalise(block, count, 0.0)
    return Frame(params - block[-1, count:], block[:-1, count:])


@kernel
def project(points: Floats, walls: Floats, l1_bound: float) -> None:
    """Bring points close to the feasible set, by stepping onto the wall that is farthest off."""
    p = walls.shape[1] - 1
    linear = len(walls) - p
    face = np.empty(p)
    for k in range(len(points)):
        point = points[k]
        for _ in range(_BOUNCES_PER_COEFFICIENT * p):
            for j in range(p):
                face[j] = 0.0
            excess, worst, place = -l1_bound, _TOUCHING, -1
            for i in range(len(walls)):
                value = dot(walls[i], point, p) + walls[i, p]
                if i >= linear:
                    excess += abs(value)
                    add_multiple(face, math.copysign(1.0, value), walls[i])
                elif value > worst:
                    worst, place = value, i
            length = math.sqrt(dot(face, face, p))
            if excess > worst * length > 0:
                add_multiple(point, -excess / length**2, face)
            elif place >= 0:
                add_multiple(point, -worst, walls[place])
            else:
                break
