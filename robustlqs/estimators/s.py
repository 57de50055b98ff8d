"""The S-estimator with Tukey's biweight (Rousseeuw and Yohai 1984)."""

import math

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.estimators.base import Estimator

K0 = 1.548  # The cut-off that makes the scale consistent at the normal, as MASS rounds it.
_MOST_STEPS = 200  # Newton's method takes under ten, unless the scale is nearly undetermined.
# A location has converged when it moves by less than this share of the scale. The scale is then
# within rounding of its minimum.
_LAST_CHANGE = 1e-8
# The scale errs by less than this share of itself: a pairwise sum errs by tens of EPSILON, and the
# root of the equation by a few times that.
_ROOT_ERROR = 1e-13


class BiweightScale(Estimator):
    """The scale s at which ``sum(1 - (1 - min(1, (r / (K0 s))**2))**3) = (n - p) / 2``.

    Here q is always (n + p + 1) // 2, and the scale is zero if q residuals are. If n + p is even
    and just q residuals tend to zero, the scale tends to the next residual's size over K0. It then
    jumps to zero at the exact fit.
    """

    title = "S-estimator"

    def objectives(self, distances: Floats, q: int, p: int, limit: float = math.inf) -> Floats:
        target = (distances.shape[1] + p) / 2
        # At least `inner` rows lie within the cut-off, so the next distance serves as a unit.
        inner = math.floor(target)
        with np.errstate(all="ignore"):
            values, rows = np.full(len(distances), np.inf), np.arange(len(distances))
            if limit < math.inf:
                shares = np.fmin(np.square(distances / (K0 * limit)), 1)
                rows = rows[((1 - shares) ** 3).sum(axis=1) >= target]
            ordered = np.partition(distances[rows], inner, axis=1)
            units, is_zero = ordered[:, inner], ordered[:, :q].max(axis=1) == 0
            usable = ~is_zero & (units < np.inf)
            squares = np.square(ordered[usable] / units[usable, None])
            values[rows[usable]] = units[usable] / (K0 * np.sqrt(_inverse_squares(squares, target)))
        values[rows[is_zero]] = 0.0
        return values

    def jumps_at_exact_fit(self, n: int, p: int) -> bool:
        return (n + p) % 2 == 0

    def objective(self, distances: Floats, q: int, p: int) -> float:
        return super().objective(distances, q, p) * (1 + _ROOT_ERROR)

    def best_locations(self, ordered: Floats, q: int, p: int) -> tuple[Floats, Floats]:
        centres = (ordered[:, q - 1 :] + ordered[:, : ordered.shape[1] - q + 1]) / 2
        shortest = (ordered[:, q - 1 :] - ordered[:, : ordered.shape[1] - q + 1]).argmin(axis=1)
        centres = centres[np.arange(len(ordered)), shortest]
        # There is no closed form: reweighted means descend from the middle of the shortest half.
        for _ in range(_MOST_STEPS):
            residuals = ordered - centres[:, None]
            values = self.objectives(np.abs(residuals), q, p)
            with np.errstate(all="ignore"):
                weights = (1 - np.fmin(np.square(residuals / (K0 * values[:, None])), 1)) ** 2
                steps = np.nan_to_num((weights * residuals).sum(axis=1) / weights.sum(axis=1))
            if (np.abs(steps) <= _LAST_CHANGE * values).all():
                break
            centres = centres + steps
        return centres, values

    def consistent_scale(self, objective: float, n: int, q: int) -> float:
        return objective


def _inverse_squares(squares: Floats, target: float) -> Floats:
    """Solve ``sum((1 - min(1, t * squares))**3) = target`` for each row's t, by Newton's method.

    The smallest ``floor(target)`` squares come first. Their terms are taken less 1, so that they
    keep their digits however small they are.

    The searches solve the same equation in `numerics.m_scale`, in vector lanes. This root is the
    certified objective, and `_ROOT_ERROR` holds only for NumPy's pairwise sums.
    """
    inner = math.floor(target)
    # This first guess is near the root if the residuals are normal and divided by their median
    # size.
    t = np.full(len(squares), 0.2)
    for _ in range(_MOST_STEPS):
        shares = np.fmin(squares * t[:, None], 1.0)
        rests, near = np.square(1 - shares), shares[:, :inner]
        excess = (near * (3 + near * (near - 3))).sum(axis=1) + (target - inner)
        excess -= (rests[:, inner:] * (1 - shares[:, inner:])).sum(axis=1)
        slopes = 3 * np.vecdot(shares, rests)
        changes = np.where(slopes > 0, excess / slopes, 1.0)
        t *= np.maximum(1 - changes, 0.25)  # A full step could make t negative.
        if (np.abs(changes) < _ROOT_ERROR).all():
            break
    return t
