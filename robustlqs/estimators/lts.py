"""Least trimmed squares (Rousseeuw 1984)."""

import math

import numpy as np
from scipy.special import ndtri

from robustlqs._util.arrays import Floats
from robustlqs._util.compensated import residuals_of
from robustlqs.estimators.base import Estimator, lowest


class LeastTrimmed(Estimator):
    """The sum of the q smallest squared residuals."""

    title = "Least Trimmed Squares"
    degree = 2

    def objectives(self, distances: Floats, q: int, p: int, limit: float = math.inf) -> Floats:
        closest = np.partition(distances, q - 1, axis=1)[:, :q]
        with np.errstate(over="ignore"):
            return np.asarray(np.vecdot(closest, closest))

    def objective(self, distances: Floats, q: int, p: int) -> float:
        closest = np.partition(distances, q - 1)[:q]
        # The residual 0 - closest @ closest is the sum of squares, exact but for rounding up.
        return abs(float(residuals_of(closest[None], np.zeros(1), closest)[0]))

    def best_locations(self, ordered: Floats, q: int, p: int) -> tuple[Floats, Floats]:
        # The best constant is the mean of q consecutive values. Every q-th position is an anchor,
        # so each window of q values contains exactly one anchor.
        anchors = range(q - 1, ordered.shape[1], q)
        groups = [_windows_holding(ordered, q, anchor) for anchor in anchors]
        return lowest(*(np.hstack(parts) for parts in zip(*groups, strict=True)))

    def consistent_scale(self, objective: float, n: int, q: int) -> float:
        return math.sqrt(objective / q / trimmed_variance(q / n))


def trimmed_variance(share: float) -> float:
    """Return the variance of the central `share` of a standard normal distribution."""
    if share >= 1:
        return 1.0
    z = float(ndtri((1 + share) / 2))
    return 1 - 2 * z * math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * share)


def _windows_holding(ordered: Floats, q: int, anchor: int) -> tuple[Floats, Floats]:
    """Return the means, and the sums of squares about them, of the windows that hold `anchor`.

    Sums run outward from the anchor, so a huge value outside a window costs it no precision.
    """
    middle = ordered[:, anchor, None]
    offsets = ordered[:, anchor - q + 1 : anchor + q] - middle
    with np.errstate(over="ignore", invalid="ignore"):
        sums, squares = _outward_sums(offsets, q), _outward_sums(offsets * offsets, q)
        shifts = sums / q
        return middle + shifts, np.maximum(squares - sums * shifts, 0.0)


def _outward_sums(values: Floats, q: int) -> Floats:
    """Sum each window of q columns. All of them hold column q - 1, which is zero."""
    rightward = values[:, q - 1 :].cumsum(axis=1)
    leftward = values[:, q - 1 :: -1].cumsum(axis=1)[:, ::-1]
    return leftward[:, : rightward.shape[1]] + rightward
