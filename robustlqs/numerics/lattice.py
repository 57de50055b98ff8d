"""Choosing the floats that come closest to a fit whose terms cancel.

With time stamps as a regressor, the intercept is so large that rounding it moves every residual.
A change in the slope's last digits can move them back, and tilts the fit by next to nothing. The
floats near a fit form a lattice, so this is Babai's (1986) rounding in a reduced basis.
"""

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs._util.compensated import residuals_of

_SWEEPS = 30  # Like Euclid's algorithm, a sweep gains a digit or so, and a float has sixteen.
# Another sweep follows only if some basis vector has shrunk to this share of its length.
_WORTH_A_SWEEP = 0.9


def nearest_floats(x: Floats, params: Floats, change: Floats) -> Floats:
    """Return floats whose fitted values are close to those of the exact sum params + change."""
    zeros, wanted = np.zeros(len(x)), -residuals_of(x, np.zeros(len(x)), change)
    steps = np.diag(np.spacing(np.abs(params) + np.abs(change)))
    moves = steps @ x.T
    for _ in range(_SWEEPS):
        before = np.linalg.norm(moves, axis=1)
        for j in range(len(steps)):
            others = np.arange(len(steps)) != j
            shorter = steps[j] - _multiples(moves[others], moves[j]) @ steps[others]
            move = -residuals_of(x, zeros, shorter)
            if move @ move < moves[j] @ moves[j]:
                steps[j], moves[j] = shorter, move
        if (np.linalg.norm(moves, axis=1) >= _WORTH_A_SWEEP * before).all():
            break
    return params + _multiples(moves, wanted) @ steps


def _multiples(vectors: Floats, target: Floats) -> Floats:
    """Return whole multiples of the vectors that add up to nearly the target.

    The longest is settled first, so that the shorter ones can make up for its rounding.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    order = np.array([j for j in np.argsort(lengths) if lengths[j] > 0], np.int64)
    directions, triangle = np.linalg.qr(vectors[order].T / lengths[order])
    left, multiples = directions.T @ target, np.zeros(len(vectors))
    for k in reversed(range(len(left))):
        if abs(triangle[k, k]) > len(order) * EPSILON:
            multiples[order[k]] = np.rint(left[k] / triangle[k, k] / lengths[order[k]])
            left -= multiples[order[k]] * lengths[order[k]] * triangle[:, k]
    return multiples
