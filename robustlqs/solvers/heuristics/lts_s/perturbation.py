"""Where the population search looks: its coordinates, its starts and its disturbances."""

import math

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.candidates import central_rows
from robustlqs.solvers.heuristics.sampling import new_stream, random_fits
from robustlqs.solvers.numerics.whitening import Coordinates

RANK_FLOOR = 1e-7

_CENTRE_ROWS = 4000
_FREE_SPREAD = 1e-5
_GROUP_TRIALS = 20
_SMALL_GROUP_LEVERAGE = 0.15


def central_frame(problem: Problem) -> tuple[Coordinates, Ints]:
    """Return coordinates that outliers do not distort, and the central rows that define them."""
    stride = 1 + problem.n // _CENTRE_ROWS
    x, y = problem.x[::stride], problem.y[::stride]
    with np.errstate(over="ignore"):
        rows = stride * central_rows(x, y, (len(y) + problem.p + 1) // 2)
    origin, centre = np.zeros(problem.p), 0.0
    if problem.intercept is not None:
        centre = np.sort(y)[len(y) // 2]
        origin[problem.intercept] = centre / x[0, problem.intercept]
    deviations = np.sort(np.abs(y - centre))
    unit = deviations[len(y) // 2] or min(deviations[deviations > 0], default=1.0)
    return Coordinates.whitened(problem, origin, unit, rows), rows


def starts(frame: Coordinates, central: Ints, count: int, rng: np.random.Generator) -> Floats:
    """Return least squares on the central rows, and fits through p central or any rows."""
    z, r = frame.z, frame.r
    return np.vstack(
        [
            np.linalg.lstsq(z[central], r[central])[0],
            _random_fits(z, r, central.copy(), count // 4, rng),
            _random_fits(z, r, np.arange(len(r)), count - count // 4 - 1, rng),
        ]
    )


def neighbours(frame: Coordinates, fit: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return random moves of all sizes, and moves that bring an outer row onto the fit.

    The second kind lets a factor's level, or a leverage point, change sides.
    """
    (n, p), q = frame.z.shape, frame.problem.q
    residuals, inner, outer, level = _split(frame, fit)
    whitening = _whitening(frame.z[inner])[0]
    sizes = np.exp(rng.uniform(math.log(0.3), math.log(3 * math.sqrt(q / p)), (count, 1)))
    moves = rng.standard_normal((count, p)) * sizes * level
    if q < n:
        directions = frame.z[outer] @ whitening.T
        leverage = np.fmin(np.square(directions).sum(axis=1), 1e300) + 1e-300
        chance = np.minimum(leverage, 1.0)
        picks = rng.choice(n - q, count // 3, p=chance / chance.sum())
        pull = residuals[outer[picks]] / leverage[picks]
        moves[: len(picks)] = directions[picks] * pull[:, None]
    return fit + moves @ whitening


def regroup(frame: Coordinates, fit: Floats, rng: np.random.Generator) -> Floats | None:
    """Place anew what only a few covered rows determine; None if that gains nothing.

    A small level of a factor may be absent from every sample, so that no descent has placed it.
    """
    residuals, inner, _, level = _split(frame, fit)
    z = frame.z[inner]
    leverage = np.square(z @ _whitening(z)[0].T).sum(axis=1)
    axes, free = _whitening(z[leverage < _SMALL_GROUP_LEVERAGE])
    axes = axes[free] * _FREE_SPREAD
    effects = frame.z @ axes.T
    loose = np.flatnonzero((np.abs(effects) > _FREE_SPREAD).any(axis=1))
    if len(loose) == 0:
        return None
    loose = loose[:: 1 + len(loose) // _CENTRE_ROWS]
    effects, residuals = effects[loose], residuals[loose]
    pulls, move = np.linalg.pinv(effects).T, np.zeros(len(axes))
    least = np.square(np.fmin(np.abs(residuals), level)).sum()
    for row in rng.permutation(len(loose))[: _GROUP_TRIALS * len(axes)]:
        step = pulls[row] * (residuals[row] - effects[row] @ move) / (effects[row] @ pulls[row])
        loss = np.square(np.fmin(np.abs(residuals - effects @ (move + step)), level)).sum()
        if loss < least:
            least, move = loss, move + step
    return fit + move @ axes if move.any() else None


def _split(frame: Coordinates, fit: Floats) -> tuple[Floats, Ints, Ints, float]:
    """Return the residuals, the q closest rows, the others, and the q-th distance."""
    q, residuals = frame.problem.q, frame.r - frame.z @ fit
    order = np.argpartition(np.abs(residuals), q - 1)
    return residuals, order[:q], order[q:], abs(residuals[order[q - 1]])


def _whitening(z: Floats) -> tuple[Floats, Bools]:
    """Return directions that move these rows by unit length, and flag those that cannot."""
    _, spread, axes = np.linalg.svd(np.linalg.qr(z, mode="r"))
    spread = np.pad(spread, (0, len(axes) - len(spread)))
    return axes / np.maximum(spread, _FREE_SPREAD)[:, None], spread <= _FREE_SPREAD


def _random_fits(x: Floats, y: Floats, pool: Ints, count: int, rng: np.random.Generator) -> Floats:
    fits = np.zeros((count, x.shape[1]))
    random_fits(x, y, pool, new_stream(int(rng.integers(2**62))), fits)
    return fits
