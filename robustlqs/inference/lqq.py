"""The lqq psi function of Koller and Stahel (2011), and its constants at the normal model."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import roots_hermitenorm

from robustlqs._util.arrays import Floats

# The shape that the paper recommends: the slope falls from 1 to 1 - _FALL, over a stretch that is
# _STRETCH times as long as the linear part.
_FALL = 1.5
_STRETCH = 1.5

# The trapezoid rule on this grid gives normal expectations to about seven digits.
_GRID = np.linspace(-8, 8, 3201)
_MASS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_HERMITE_NODES = 60  # Twice as many move a residual's spread by less than 0.1%.
_LEVERAGES = np.linspace(0, 1, 21)
_SPREAD_ROUNDS = 40


@dataclass(frozen=True)
class LQQ:
    """A psi that is linear up to `corner`, and then descends to zero along two parabolas."""

    corner: float

    @property
    def _knots(self) -> tuple[float, float, float]:
        """Where the slope starts to fall, where it is least, and where psi reaches zero."""
        steepest = (1 + _STRETCH) * self.corner
        height = steepest - _FALL * _STRETCH * self.corner / 2
        return self.corner, steepest, steepest + 2 * height / (_FALL - 1)

    def slope(self, u: Floats) -> Floats:
        """Return the derivative of psi."""
        return np.interp(np.abs(u), self._knots, (1, 1 - _FALL, 0))

    def psi(self, u: Floats) -> Floats:
        """Return psi, which is the area under its piecewise linear slope."""
        corner, steepest, end = self._knots
        size = np.minimum(np.abs(u), end)
        rising = size - _FALL * np.maximum(size - corner, 0) ** 2 / (2 * (steepest - corner))
        tail = (_FALL - 1) * (end - size) ** 2 / (2 * (end - steepest))
        return np.asarray(np.copysign(np.where(size <= steepest, rising, tail), u))

    def weights(self, u: Floats) -> Floats:
        """Return the robustness weights psi(u) / u."""
        size = np.maximum(np.abs(u), self.corner)
        return self.psi(size) / size

    @property
    def efficiency(self) -> float:
        """The asymptotic efficiency of the M-estimate under normal errors."""
        return self._mean_slope**2 / float(_MASS @ self.psi(_GRID) ** 2)

    @cached_property
    def weighted_variance(self) -> float:
        """The weighted mean square of a standard normal variable: the paper's kappa."""
        return self._mean_slope / float(_MASS @ self.weights(_GRID))

    def residual_spread(self, leverage: Floats) -> Floats:
        """Return the paper's tau: the scale of a residual at this leverage, in error scales."""
        return np.interp(leverage, _LEVERAGES, self._spreads)

    @property
    def _mean_slope(self) -> float:
        return float(_MASS @ (_GRID * self.psi(_GRID)))  # Stein's identity avoids the kinks.

    @cached_property
    def _spreads(self) -> Floats:
        """Solve for tau at each of `_LEVERAGES`.

        To first order a residual is its own error, less that error's pull on the fit, less the
        pull of the other rows, which is about normal. Tau is the weighted scale of that sum.
        """
        nodes, mass = roots_hermitenorm(_HERMITE_NODES)
        leverage = _LEVERAGES[:, None, None]
        own = nodes - leverage * self.psi(nodes) / self._mean_slope
        resid = own + np.sqrt(leverage * (1 - leverage) / self.efficiency) * nodes[:, None]
        spread = np.ones_like(leverage)
        for _ in range(_SPREAD_ROUNDS):
            weights = self.weights(resid / spread) * np.outer(mass, mass)
            variance = np.average(resid**2, axis=(1, 2), weights=weights, keepdims=True)
            spread = np.sqrt(variance / self.weighted_variance)
        return spread.ravel()


@cache
def lqq_of(efficiency: float) -> LQQ:
    """Return the lqq function that has this efficiency."""
    return LQQ(brentq(lambda corner: LQQ(corner).efficiency - efficiency, 0.1, 8))
