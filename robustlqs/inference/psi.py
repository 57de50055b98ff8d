"""Redescending psi functions: what all of them offer, and Tukey's bisquare."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from scipy.optimize import brentq

from robustlqs._util.arrays import Floats
from robustlqs.inference.robustness import BISQUARE_SHAPE, fill_weights

PsiName = Literal["lqq", "bisquare"]

# The trapezoid rule on this grid gives normal expectations to about seven digits.
_GRID = np.linspace(-8, 8, 3201)
_MASS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
# This range contains the tuning constant of either psi function at every allowed efficiency.
_TUNING_RANGE = (0.1, 20)


@dataclass(frozen=True)
class Psi(ABC):
    """The derivative of an M-estimator's loss. It has slope 1 at zero, and is zero far out.

    Its argument u is a residual over the scale. A larger ``tuning`` constant rejects fewer rows.
    """

    tuning: float
    shape: ClassVar[int]  # Which function the kernels are to use.

    @classmethod
    @cache
    def of_efficiency(cls, efficiency: float) -> Self:
        """Return the function whose M-estimate has this efficiency under normal errors."""
        return cls(brentq(lambda tuning: cls(tuning).efficiency - efficiency, *_TUNING_RANGE))

    def weights(self, u: Floats) -> Floats:
        """Return the robustness weights psi(u) / u."""
        weights = np.empty(np.shape(u))
        fill_weights(np.ravel(u), self.tuning, self.shape, weights.ravel())
        return weights

    @abstractmethod
    def slope(self, u: Floats) -> Floats:
        """Return the derivative of psi."""

    def psi(self, u: Floats) -> Floats:
        """Return psi."""
        weights = self.weights(u)
        return np.where(weights > 0, u, 0.0) * weights

    @property
    def efficiency(self) -> float:
        """The asymptotic efficiency of the M-estimate under normal errors."""
        return self.mean_slope**2 / float(_MASS @ self.psi(_GRID) ** 2)

    @cached_property
    def mean_slope(self) -> float:
        """The expected slope at a standard normal variable."""
        return float(_MASS @ (_GRID * self.psi(_GRID)))  # Stein's identity avoids the kinks.

    @cached_property
    def weighted_variance(self) -> float:
        """The mean square of a standard normal variable, under the robustness weights."""
        return self.mean_slope / float(_MASS @ self.weights(_GRID))


class Bisquare(Psi):
    """Tukey's bisquare, or biweight. It reaches zero at the tuning constant."""

    shape = BISQUARE_SHAPE

    def slope(self, u: Floats) -> Floats:
        squares = self._squares(u)
        return (1 - squares) * (1 - 5 * squares)

    def loss(self, u: Floats) -> Floats:
        """Return rho, scaled to rise from 0 to 1."""
        return 1 - (1 - self._squares(u)) ** 3

    def loss_slope(self, u: Floats) -> Floats:
        """Return the derivative of `loss`."""
        return 6 / self.tuning**2 * self.psi(u)

    def _squares(self, u: Floats) -> Floats:
        return np.square(np.fmin(np.abs(u) / self.tuning, 1.0))
