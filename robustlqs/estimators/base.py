"""What the package needs to know about an estimator."""

import math
from abc import ABC, abstractmethod

import numpy as np

from robustlqs._util.arrays import Floats


class Estimator(ABC):
    """An objective that is a function of the absolute residuals.

    Throughout, n is the number of rows, q the number of covered rows and p that of coefficients.
    """

    title: str
    degree = 1  # Multiplying the residuals by c multiplies the objective by c ** degree.
    is_minimax = False  # Whether an optimum is the minimax fit of its covered rows.

    @abstractmethod
    def objectives(self, distances: Floats, q: int, p: int, limit: float = math.inf) -> Floats:
        """Return the objective of each fit, given a row of absolute residuals for each.

        An objective above `limit` is of no interest, and may be returned as infinity.
        """

    def objective(self, distances: Floats, q: int, p: int) -> float:
        """Return the objective of one fit's distances, rounded up if need be."""
        return float(self.objectives(distances[None], q, p)[0])

    @abstractmethod
    def best_locations(self, ordered: Floats, q: int, p: int) -> tuple[Floats, Floats]:
        """Return the constant that best fits each sorted row of `ordered`, and its objective."""

    @abstractmethod
    def consistent_scale(self, objective: float, n: int, q: int) -> float:
        """Turn an objective into a standard deviation, for normal errors and large samples."""

    def in_squares(self, objective: float) -> float:
        """Return an objective in the units of squared residuals."""
        return objective if self.degree == 2 else objective * objective

    def jumps_at_exact_fit(self, n: int, p: int) -> bool:
        """Tell whether the objective can stay large while q residuals tend to zero."""
        return False

    def small_sample_factor(self, n: int, q: int, p: int) -> float:
        """Return the factor that turns the consistent scale into the preliminary one."""
        return 1.0


def lowest(centres: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the centre with the least value in each row, and that value."""
    values[np.isnan(values)] = np.inf
    best = np.arange(len(values)), values.argmin(axis=1)
    return centres[best], values[best]
