"""Perturbations of a fit, from which the population search descends again."""

import math

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.numerics.whitening import WHITENING_ROWS, Coordinates, principal_axes

_FREE_SPREAD = 1e-5  # The columns are of unit size, so rows this flat leave a direction free.
_GROUP_TRIALS = 20  # Rows tried for each free direction: with half of them good, one will be.
_SMALL_GROUP_LEVERAGE = 0.15  # A level with k covered rows gives each a leverage of at least 1 / k.


def neighbours(space: Coordinates, fit: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return random moves of all sizes, and moves that bring an outer row onto the fit.

    The second kind lets a factor's level, or a leverage point, change sides.
    """
    (n, p), q = space.z.shape, space.problem.q
    residuals, inner, outer, cutoff = _split(space, fit)
    whitening = _whitening(space.z[inner])[0]
    sizes = np.exp(rng.uniform(math.log(0.3), math.log(3 * math.sqrt(q / p)), (count, 1)))
    moves = rng.standard_normal((count, p)) * sizes * cutoff
    if q < n:
        directions = space.z[outer] @ whitening.T
        leverage = np.fmin(np.square(directions).sum(axis=1), 1e300) + 1e-300
        chance = np.minimum(leverage, 1.0)
        picks = rng.choice(n - q, count // 3, p=chance / chance.sum())
        pull = residuals[outer[picks]] / leverage[picks]
        moves[: len(picks)] = directions[picks] * pull[:, None]
    return fit + moves @ whitening


def regroup(space: Coordinates, fit: Floats, rng: np.random.Generator) -> Floats | None:
    """Place anew what only a few covered rows determine; None if that gains nothing.

    A small level of a factor may be absent from every sample, so that no descent has placed it.
    """
    residuals, inner, _, cutoff = _split(space, fit)
    z = space.z[inner]
    leverage = np.square(z @ _whitening(z)[0].T).sum(axis=1)
    axes, free = _whitening(z[leverage < _SMALL_GROUP_LEVERAGE])
    axes = axes[free] * _FREE_SPREAD
    effects = space.z @ axes.T
    loose = np.flatnonzero((np.abs(effects) > _FREE_SPREAD).any(axis=1))
    if len(loose) == 0:
        return None
    loose = loose[:: 1 + len(loose) // WHITENING_ROWS]
    effects, residuals = effects[loose], residuals[loose]
    pulls, move = np.linalg.pinv(effects).T, np.zeros(len(axes))
    least = np.square(np.fmin(np.abs(residuals), cutoff)).sum()
    for row in rng.permutation(len(loose))[: _GROUP_TRIALS * len(axes)]:
        step = pulls[row] * (residuals[row] - effects[row] @ move) / (effects[row] @ pulls[row])
        loss = np.square(np.fmin(np.abs(residuals - effects @ (move + step)), cutoff)).sum()
        if loss < least:
            least, move = loss, move + step
    return fit + move @ axes if move.any() else None


def _split(space: Coordinates, fit: Floats) -> tuple[Floats, Ints, Ints, float]:
    """Return the residuals, the q closest rows, the others, and the q-th distance."""
    q, residuals = space.problem.q, space.r - space.z @ fit
    order = np.argpartition(np.abs(residuals), q - 1)
    return residuals, order[:q], order[q:], abs(residuals[order[q - 1]])


def _whitening(z: Floats) -> tuple[Floats, Bools]:
    """Return directions that move these rows by unit length, and flag those that cannot."""
    spread, axes = principal_axes(np.asarray(np.linalg.qr(z, mode="r")))
    return axes / np.maximum(spread, _FREE_SPREAD)[:, None], spread <= _FREE_SPREAD
