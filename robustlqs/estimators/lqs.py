"""Least quantile of squares (Rousseeuw 1984)."""

import math

import numpy as np
from scipy.special import ndtri

from robustlqs._util.arrays import Floats
from robustlqs.estimators.base import Estimator, lowest


class LeastQuantile(Estimator):
    """The q-th smallest absolute residual."""

    title = "Least Quantile of Squares"
    is_minimax = True

    def objectives(self, distances: Floats, q: int, p: int, limit: float = math.inf) -> Floats:
        return np.partition(distances, q - 1, axis=1)[:, q - 1]

    def objective(self, distances: Floats, q: int, p: int) -> float:
        ordered = distances.copy()
        ordered.partition(q - 1)  # On a short vector this takes half the time of `objectives`.
        return float(ordered[q - 1])

    def best_locations(self, ordered: Floats, q: int, p: int) -> tuple[Floats, Floats]:
        lower_ends = ordered[:, : ordered.shape[1] - q + 1]
        half_widths = (ordered[:, q - 1 :] - lower_ends) / 2
        return lowest(lower_ends + half_widths, half_widths)

    def consistent_scale(self, objective: float, n: int, q: int) -> float:
        # The normal quantile at q = n is infinite, so the largest residual stands at n - 1/2.
        return objective / float(ndtri((n + min(q, n - 0.5)) / (2 * n)))

    def small_sample_factor(self, n: int, q: int, p: int) -> float:
        # This is the factor of the program PROGRESS (Rousseeuw and Hubert 1997).
        return 1 + 10 * (1 - q / n) / (n - p)
