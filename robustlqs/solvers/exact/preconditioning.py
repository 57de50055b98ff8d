"""Preconditioning: choosing the axes that boxes are split along.

A row's radius over a box is the sum of its absolute slopes, so good axes make those sums small for
the volume that they span. Whitening comes close, and rotating the axes gains up to a factor of two.
"""

import math
from contextlib import suppress

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.numerics.linalg import add_multiple, dot
from robustlqs.numerics.order import select_rank
from robustlqs.problem import Problem

# With fewer axes than these a proof is quick anyway, and with more it is hopeless.
_AXES_WORTH_ROTATING = range(5, 17)
# Rotating makes this many sweeps over a sample of this many rows. Any axes give a valid proof.
_SWEEPS, _MOST_ROWS = 12, 1000
_SMOOTHING = 0.02  # No entry counts as less than this share of the mean, so that 1 / |z| is finite.
# A row has high leverage if it is this many times as long as a typical row. At most so many of them
# are considered, because they are compared in pairs.
_HIGH_LEVERAGE, _MOST_LEVERAGE_ROWS = 10.0, 64
# Such a row gets an axis of its own only if that lowers the sum of the logarithms of the rows'
# widths by this much. A smaller gain does not make up for losing the whitening.
_LEAST_GAIN = 6.0

# A row that lies _NEAR scales from the fit has half weight in the choice of axes. A row whose
# weight would be below _NEGLIGIBLE gets none.
_NEAR, _NEGLIGIBLE = 4.0, 0.05
BACKGROUND = 0.01  # Rows far from the fit still have this weight, so that the basis is invertible.
# Two entries count as tied if they differ by at most this share of their size, which the rounding
# in a formula can explain.
_TIE = 64 * EPSILON
# A row with a regressor beyond this many median deviations counts as if it stood at that distance.
_EXTREME = 20.0

# Axes are chosen anew once the best fit has moved by this many widths of the central chart, or its
# residuals have become this many times smaller.
_FARTHEST_MOVE, _LARGEST_GAIN = 2.0, 2.0
# They are also chosen anew if this share of the covered rows has changed, and the old or the new
# rows hold less than this share of the information on some direction.
_CHANGED_ROWS, _LEAST_INFORMATION = 0.1, 0.1


class OutOfRangeError(ArithmeticError):
    """The data span too many orders of magnitude for the search's arithmetic."""


class ReferenceFit:
    """The fit that some axes were chosen around, and its objective."""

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
        is_near = np.abs(move).max(initial=0.0) <= _FARTHEST_MOVE
        if self._value > _LARGEST_GAIN**problem.estimator.degree * value or not is_near:
            return True
        if len(basis) <= 1:
            return False  # A single axis has no shape to get wrong.
        rows = map(problem.covered_rows, (self._params, params))
        return _differ_in_shape(problem.x, *rows)


def _differ_in_shape(x: Floats, old: Ints, new: Ints) -> bool:
    """Tell whether two sets of rows spread in very different directions."""
    # This is the union of the sets, and far quicker than np.union1d if they are large.
    either = np.flatnonzero(np.bincount(np.concatenate([old, new])))
    if len(either) <= (1 + _CHANGED_ROWS) * len(old):
        return False
    directions = np.linalg.qr(x[either])[0]
    parts = (directions[either.searchsorted(rows)] for rows in (old, new))
    return any(np.linalg.eigvalsh(part.T @ part)[0] < _LEAST_INFORMATION for part in parts)


def nearness(residuals: Floats, scale: float) -> Floats:
    """Return the rows' emphasis in the axes, which falls with their distance from a fit."""
    emphasis = np.empty(len(residuals))
    _fill_nearness(residuals, scale, emphasis)
    return emphasis


@lean_kernel
def _fill_nearness(residuals: Floats, scale: float, emphasis: Floats) -> None:
    for i in range(len(residuals)):
        ratio = residuals[i] / (_NEAR * scale)
        weight = 1 / (1 + ratio * ratio * ratio * ratio)
        emphasis[i] = weight if weight >= _NEGLIGIBLE else 0.0


def deviations_from_median(columns: Floats, rows: Bools | slice) -> tuple[Floats, Floats]:
    """Return each column's median over some rows, and every entry's distance from it.

    A distance that is only rounding counts as zero. For example, x times the root of the weight
    1 / x**2 is a constant with errors in its last bits, and those errors are no spread.
    """
    chosen = columns[rows]
    medians = np.partition(chosen, len(chosen) // 2, axis=0)[len(chosen) // 2]
    distances = np.abs(columns - medians)
    return medians, np.where(distances > _TIE * np.abs(medians), distances, 0.0)


def robust_influence(columns: Floats, emphasis: Floats, least: float = BACKGROUND) -> Floats:
    """Weigh the rows so that none with extreme regressors sets the axes for the rest."""
    influence, room = np.empty(len(columns)), np.empty((4, len(columns)))
    fill_influence(np.ascontiguousarray(columns), emphasis, least, influence, room)
    return influence


@lean_kernel
def fill_influence(
    columns: Floats, emphasis: Floats, least: float, influence: Floats, room: Floats
) -> None:
    """Do `robust_influence` for a kernel. `room` has four lines, each as long as a column.

    A row's emphasis, or `least` if that is more, is divided by the factor by which its farthest
    regressor is extreme. Medians are taken over the rows that have any emphasis.
    """
    n, count = len(columns), 0
    distances, remoteness = room[0], room[1]
    for i in range(n):
        remoteness[i], count = 1.0, count + (emphasis[i] != 0)
    for j in range(columns.shape[1] if count else 0):
        for i in range(n):
            distances[i] = columns[i, j]
        median = _median_where(distances, emphasis, room[2], room[3])
        for i in range(n):
            distance = abs(distances[i] - median)
            distances[i] = distance if distance > _TIE * abs(median) else 0.0
        spread = _EXTREME * _median_where(distances, emphasis, room[2], room[3])
        for i in range(n if spread > 0 else 0):
            remoteness[i] = max(remoteness[i], distances[i] / spread)
    for i in range(n):
        influence[i] = max(emphasis[i], least) / remoteness[i] if count else 1.0


@lean_subkernel
def _median_where(values: Floats, emphasis: Floats, chosen: Floats, spare: Floats) -> float:
    count = 0
    for i in range(len(values)):
        if emphasis[i] != 0:
            chosen[count] = values[i]
            count += 1
    return select_rank(chosen[:count], count // 2 + 1, spare)


@np.errstate(all="ignore")
def choose_basis(
    x: Floats, influence: Floats, rows: int, size: float, power: float = 1.0
) -> Floats:
    """Return an invertible matrix that takes x to entries of about this size.

    `influence` weighs the lines in x: first that many `rows`, then any constraints. The bound
    that is used errs about as this `power` of the entries.
    """
    (count, d), block = x.shape, np.empty((x.shape[1], sum(x.shape)))
    if not _whiten(np.ascontiguousarray(x), influence, block):
        raise OutOfRangeError
    whitening = block[:, count:].T
    basis = whitening * size
    if np.count_nonzero(basis.diagonal()) < d:
        raise OutOfRangeError
    if d < 2:
        return basis
    with suppress(np.linalg.LinAlgError):
        rotation = _axes_for_leverage(x[:rows] @ whitening)
        if rotation is None and d in _AXES_WORTH_ROTATING:
            rotation = _sparse_axes(block[:, : count : 1 + count // _MOST_ROWS].T, power)
        if rotation is not None and _is_invertible(rotated := basis @ rotation):
            return rotated
    return basis


@lean_kernel
def _whiten(x: Floats, influence: Floats, block: Floats) -> bool:
    """Make the weighted columns orthonormal by modified Gram-Schmidt, and tell whether it worked.

    Row j of `block` receives the j-th new column, and then the multiples of the old columns that
    make it up. Those form a triangular matrix, which is invertible if its diagonal has no zero.
    """
    count, d = x.shape
    total = math.sqrt(dot(influence, influence, count))
    for j in range(d):
        vector, largest = block[j], 0.0
        for i in range(count):
            vector[i] = x[i, j] * (influence[i] / total)
            largest = max(largest, abs(vector[i]))
        for i in range(count):
            vector[i] /= largest  # Its squares then neither overflow nor underflow.
        for k in range(d):
            vector[count + k] = 1 / largest if k == j else 0.0
        for k in range(j):
            add_multiple(vector, -dot(vector, block[k], count), block[k])
        length = math.sqrt(dot(vector, vector, count))
        for i in range(len(vector)):
            vector[i] /= length
        if not 0 < vector[count + j] < math.inf:
            return False
    return True


def _axes_for_leverage(z: Floats) -> Floats | None:
    """Give the rows that are far longer than ordinary ones an axis each, or return None.

    Such a row is covered only in a thin slab of coefficients, and a slab that runs across the axes
    takes countless boxes. The rows are chosen greedily. An axis along one row also narrows the rows
    that point nearly the same way, and is worth less if it is nearly dependent on those before.
    """
    d, lengths = z.shape[1], np.sqrt(np.einsum("ij,ij->i", z, z))
    far = (lengths > _HIGH_LEVERAGE * d**0.5).nonzero()[0]
    far = far[:: 1 + len(far) // _MOST_LEVERAGE_ROWS]
    if not len(far):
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


def _sparse_axes(z: Floats, power: float) -> Floats:
    """Return axes that make the sum of ``abs(z @ axes) ** power`` small for their determinant.

    Each axis in turn is improved by a step of reweighted least squares.
    """
    z = z / np.abs(z).mean()
    identity = np.eye(z.shape[1])
    axes = identity.copy()
    for _ in range(_SWEEPS):
        for j, unit in enumerate(identity):
            sizes = np.maximum(np.abs(z @ axes[:, j]), _SMOOTHING)
            gram = (z.T / sizes ** (2 - power)) @ z / len(z)
            axis = np.linalg.solve(axes.T @ gram, unit)
            axes[:, j] = axis / np.sqrt(axis @ gram @ axis)
    return axes


def _is_invertible(matrix: Floats) -> bool:
    """Tell whether a matrix is surely invertible, because ``I - inverse @ matrix`` is small.

    An entry sums d products and a 1, so it errs by under (d + 2) EPSILON times their sizes.
    """
    d, inverse = len(matrix), np.linalg.inv(matrix)
    rounding = (d + 2) * EPSILON * (np.abs(inverse) @ np.abs(matrix))
    return bool((np.abs(np.eye(d) - inverse @ matrix) + rounding).sum(axis=1).max() < 0.5)
