"""Choosing the axes that boxes are split along.

A row's radius over a box is the sum of its absolute slopes, so good axes make those sums small for
the volume that they span. Whitening comes close, and turning the axes gains up to a factor of two.
"""

from contextlib import suppress

import numpy as np

from robustlqs.arrays import EPSILON, Floats

_AXES_WORTH_TURNING = range(5, 17)
_SWEEPS, _MOST_ROWS = 12, 1000
_SMOOTHING = 0.02


class OutOfRangeError(ArithmeticError):
    """The data span too many orders of magnitude for the search's arithmetic."""


def choose_basis(x: Floats, length: float) -> Floats:
    """Return an invertible matrix that takes x to columns of about this length."""
    if x.shape[1] == 0:
        return np.zeros((0, 0))
    try:
        whitening = np.triu(np.linalg.inv(np.linalg.qr(x, mode="r")))
    except np.linalg.LinAlgError as error:
        raise OutOfRangeError from error
    basis = whitening * length
    if not basis.diagonal().all():
        raise OutOfRangeError
    if x.shape[1] in _AXES_WORTH_TURNING:
        with suppress(np.linalg.LinAlgError):
            turned = basis @ _sparse_axes(x[:: 1 + len(x) // _MOST_ROWS] @ whitening)
            return turned if _is_invertible(turned) else basis
    return basis


def _sparse_axes(z: Floats) -> Floats:
    """Shrink ``abs(z @ axes)`` for its determinant, by reweighted least squares on each axis."""
    z = z / np.abs(z).mean()
    identity = np.eye(z.shape[1])
    axes = identity.copy()
    for _ in range(_SWEEPS):
        for j, unit in enumerate(identity):
            gram = (z.T / np.maximum(np.abs(z @ axes[:, j]), _SMOOTHING)) @ z / len(z)
            axis = np.linalg.solve(axes.T @ gram, unit)
            axes[:, j] = axis / np.sqrt(axis @ gram @ axis)
    return axes


def _is_invertible(matrix: Floats) -> bool:
    """Tell whether some inverse leaves an error below one, with the rounding of this test."""
    d, inverse = len(matrix), np.linalg.inv(matrix)
    rounding = (d + 2) * EPSILON * (np.abs(inverse) @ np.abs(matrix))
    return bool((np.abs(np.eye(d) - inverse @ matrix) + rounding).sum(axis=1).max() < 0.5)
