"""Preconditioning: choosing the axes that boxes are split along.

A row's radius over a box is the sum of its absolute slopes, so good axes make those sums small for
the volume that they span. Whitening comes close, and rotating the axes gains up to a factor of two.
"""

from contextlib import suppress

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats

_AXES_WORTH_ROTATING = range(5, 17)  # With fewer a proof is quick anyway, and with more hopeless.
_SWEEPS, _MOST_ROWS = 12, 1000  # They cap the time that rotating takes; any axes are valid.
_SMOOTHING = 0.02  # Of the mean entry. It keeps the weights 1 / |z| finite.
_HIGH_LEVERAGE, _MOST_LEVERAGE_ROWS = 10.0, 64  # In typical lengths; pairs of them are compared.
_LEAST_GAIN = 6.0  # In the log of the rows' widths. Less does not repay losing the whitening.


class OutOfRangeError(ArithmeticError):
    """The data span too many orders of magnitude for the search's arithmetic."""


def choose_basis(x: Floats, influence: Floats, rows: int, size: float) -> Floats:
    """Return an invertible matrix that takes x to entries of about this size.

    `influence` weighs the lines in x: first that many `rows`, then any constraints.
    """
    if x.shape[1] == 0:
        return np.zeros((0, 0))
    weighted = x * (influence / np.linalg.norm(influence))[:, None]
    try:
        whitening = np.triu(np.linalg.inv(np.linalg.qr(weighted, mode="r")))
    except np.linalg.LinAlgError as error:
        raise OutOfRangeError from error
    basis = whitening * size
    if not basis.diagonal().all():
        raise OutOfRangeError
    with suppress(np.linalg.LinAlgError):
        rotation = _axes_for_leverage(x[:rows] @ whitening)
        if rotation is None and x.shape[1] in _AXES_WORTH_ROTATING:
            rotation = _sparse_axes(weighted[:: 1 + len(x) // _MOST_ROWS] @ whitening)
        if rotation is not None and _is_invertible(rotated := basis @ rotation):
            return rotated
    return basis


def _axes_for_leverage(z: Floats) -> Floats | None:
    """Give the rows that are far longer than ordinary ones an axis each, or return None.

    Such a row is covered only in a thin slab, and a slab across the axes takes countless boxes.
    """
    d, lengths = z.shape[1], np.linalg.norm(z, axis=1)
    far = np.flatnonzero(lengths > _HIGH_LEVERAGE * d**0.5)
    far = far[:: 1 + len(far) // _MOST_LEVERAGE_ROWS]
    if d < 2 or not len(far):
        return None
    directions, lengths = z[far] / lengths[far, None], lengths[far, None] / d**0.5
    sines = np.linalg.norm(
        directions[:, None] - (directions @ directions.T)[..., None] * directions, axis=2
    )
    gains = np.log(lengths / np.maximum(lengths * sines, 1.0))
    chosen: list[int] = []
    complement = np.eye(d)
    while len(chosen) < d:
        novelty = np.linalg.norm(directions @ complement, axis=1)
        worth = gains.sum(axis=0) + 2 * d * np.log(np.minimum(novelty, 1.0))
        best = int(worth.argmax())
        if not worth[best] > _LEAST_GAIN:
            break
        chosen.append(best)
        gains = np.maximum(gains - gains[:, [best]], 0.0)
        complement = np.linalg.qr(directions[chosen].T, mode="complete")[0][:, len(chosen) :]
    return np.linalg.inv(np.vstack([directions[chosen], complement.T])) if chosen else None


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
    """Tell whether some inverse leaves an error below one, with the rounding of this test.

    An entry sums d products and a 1, so it errs by under (d + 2) EPSILON times their sizes.
    """
    d, inverse = len(matrix), np.linalg.inv(matrix)
    rounding = (d + 2) * EPSILON * (np.abs(inverse) @ np.abs(matrix))
    return bool((np.abs(np.eye(d) - inverse @ matrix) + rounding).sum(axis=1).max() < 0.5)
