"""Preconditioning: choosing the axes that boxes are split along.

A row's radius over a box is the sum of its absolute slopes, so good axes make those sums small for
the volume that they span. Whitening comes close, and rotating the axes gains up to a factor of two.
"""

from contextlib import suppress

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats, Ints
from robustlqs.problem import Problem

_AXES_WORTH_ROTATING = range(5, 17)  # With fewer a proof is quick anyway, and with more hopeless.
_SWEEPS, _MOST_ROWS = 12, 1000  # They cap the time that rotating takes; any axes are valid.
_SMOOTHING = 0.02  # Of the mean entry. It keeps the weights 1 / |z| finite.
_HIGH_LEVERAGE, _MOST_LEVERAGE_ROWS = 10.0, 64  # In typical lengths; pairs of them are compared.
_LEAST_GAIN = 6.0  # In the log of the rows' widths. Less does not repay losing the whitening.

# Rows this many scales from the fit count for half in the axes, and those far beyond for nothing.
_NEAR, _NEGLIGIBLE = 4.0, 0.05
_BACKGROUND = 0.01  # The weight of rows far from the fit, which keeps the basis regular.
_TIE = 64 * EPSILON  # Entries this close, for their size, differ by the rounding of a formula.
_EXTREME = 20.0  # Median deviations, beyond which a regressor counts as if it stood there.
# Axes are chosen anew once the best fit is this many central charts away, or this much better,
# or covers this share of other rows, and the old or the new rows carry little of some direction.
_FARTHEST, _LARGEST_GAIN, _OTHER_ROWS, _LITTLE = 2.0, 2.0, 0.1, 0.1


class OutOfRangeError(ArithmeticError):
    """The data span too many orders of magnitude for the search's arithmetic."""


class Anchor:
    """The fit, with this objective, that some axes were chosen around."""

    def __init__(self, problem: Problem, params: Floats, value: float) -> None:
        self._problem, self._params = problem, params
        self._value = self._reviewed = value

    def is_outgrown(
        self, params: Floats, value: float, basis: Floats, columns: list[int] | slice = slice(None)
    ) -> bool:
        """Tell whether a new best fit calls for other axes than `basis`, which moves `columns`."""
        if value == self._reviewed:
            return False
        problem, self._reviewed = self._problem, value
        move = np.linalg.solve(basis, (params - self._params)[columns])
        is_near = np.abs(move).max(initial=0.0) <= _FARTHEST
        if self._value > _LARGEST_GAIN**problem.estimator.degree * value or not is_near:
            return True
        fits = self._params, params  # A single axis has no shape to get wrong.
        return len(basis) > 1 and _differ_in_shape(problem.x, *map(problem.covered_rows, fits))


def _differ_in_shape(x: Floats, old: Ints, new: Ints) -> bool:
    # The union of the rows. np.union1d is far slower with many.
    either = np.flatnonzero(np.bincount(np.concatenate([old, new])))
    if len(either) <= (1 + _OTHER_ROWS) * len(old):
        return False
    directions = np.linalg.qr(x[either])[0]
    parts = (directions[either.searchsorted(rows)] for rows in (old, new))
    return any(np.linalg.eigvalsh(part.T @ part)[0] < _LITTLE for part in parts)


def nearness(residuals: Floats, scale: float) -> Floats:
    """Return the rows' emphasis in the axes, which falls with their distance from a fit."""
    with np.errstate(over="ignore"):
        emphasis = 1 / (1 + (residuals / (_NEAR * scale)) ** 4)
    return np.where(emphasis < _NEGLIGIBLE, 0.0, emphasis)


def deviations_from_median(columns: Floats, rows: Bools | slice) -> tuple[Floats, Floats]:
    """Return each column's median over some rows, and every entry's distance from it.

    A distance that is only rounding counts as zero. For example, x times the root of the weight
    1 / x**2 is a constant with errors in its last bits, and those errors are no spread.
    """
    chosen = columns[rows]
    medians = np.partition(chosen, len(chosen) // 2, axis=0)[len(chosen) // 2]
    distances = np.abs(columns - medians)
    return medians, np.where(distances > _TIE * np.abs(medians), distances, 0.0)


def robust_influence(columns: Floats, emphasis: Floats, least: float = _BACKGROUND) -> Floats:
    """Weigh the rows so that none with extreme regressors sets the axes for the rest."""
    central = emphasis > 0
    if not central.any():
        return np.ones(len(columns))
    half = np.count_nonzero(central) // 2
    distance = deviations_from_median(columns, central)[1]
    spread = np.partition(distance[central], half, axis=0)[half]
    remoteness = distance / np.where(spread > 0, _EXTREME * spread, np.inf)
    return np.asarray(np.maximum(emphasis, least) / remoteness.max(axis=1, initial=1.0))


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
