"""The lqq psi function of Koller and Stahel (2011), and their design-adapted scale."""

import math
from functools import cached_property

import numpy as np
from scipy.special import roots_hermitenorm

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_kernel
from robustlqs.inference.psi import Psi
from robustlqs.inference.robustness import LQQ_END, LQQ_FALL, LQQ_SHAPE, LQQ_STEEPEST, lqq_weight

_HERMITE_NODES = 60  # Twice as many move a residual's spread by less than 0.1%.
_LEVERAGES = np.linspace(0, 1, 21)  # The spread is tabulated here, and interpolated between.
_SPREAD_ROUNDS = 40  # Each round of the fixed-point iteration gains about half a digit.
_TOLERANCE = 1e-10  # The scale's equation then holds to about ten digits.
# This limit is only a guard, since the scale usually settles within thirty rounds.
_MOST_ROUNDS = 1000


@lean_kernel
def _solve_scale(resid: Floats, spread: Floats, scale: float, tuning: float, kappa: float) -> float:
    """Rescale by the weighted mean square until it is `kappa`, or the scale has collapsed."""
    collapsed = _TOLERANCE * _TOLERANCE * scale
    for _ in range(_MOST_ROUNDS):
        squares = total = 0.0
        for i in range(len(resid)):
            u = resid[i] / scale
            weight = lqq_weight(u / (spread[i] * tuning))
            if weight > 0:
                squares += weight * u * u
                total += weight * spread[i] * spread[i]
        factor = math.sqrt(squares / (total * kappa))
        scale *= factor
        if abs(factor - 1) <= _TOLERANCE or not scale > collapsed:
            break
    return scale


class LQQ(Psi):
    """A psi that is linear up to the tuning constant, and descends to zero along two parabolas."""

    shape = LQQ_SHAPE

    def slope(self, u: Floats) -> Floats:
        knots = (1, LQQ_STEEPEST, LQQ_END)
        return np.interp(np.abs(u) / self.tuning, knots, (1, 1 - LQQ_FALL, 0))

    def residual_spread(self, leverage: Floats) -> Floats:
        """Return the paper's tau: the scale of a residual at this leverage, in error scales."""
        return np.interp(leverage, _LEVERAGES, self._spreads)

    def design_adapted_scale(self, resid: Floats, leverage: Floats, start: float) -> float:
        """Solve ``sum(tau**2 * w(u) * (u**2 - kappa)) = 0``, where u = resid / (tau * scale).

        Kappa is the `weighted_variance`, and the iteration begins at the scale `start`.
        """
        spread = self.residual_spread(leverage)
        return _solve_scale(resid, spread, start, self.tuning, self.weighted_variance)

    @cached_property
    def _spreads(self) -> Floats:
        """Solve for tau at each of `_LEVERAGES`.

        To first order a residual is its own error, less that error's pull on the fit, less the
        pull of the other rows, which is about normal. Tau is the weighted scale of that sum.
        """
        nodes, mass = roots_hermitenorm(_HERMITE_NODES)
        leverage = _LEVERAGES[:, None, None]
        own = nodes - leverage * self.psi(nodes) / self.mean_slope
        resid = own + np.sqrt(leverage * (1 - leverage) / self.efficiency) * nodes[:, None]
        spread = np.ones_like(leverage)
        for _ in range(_SPREAD_ROUNDS):
            weights = self.weights(resid / spread) * np.outer(mass, mass)
            variance = np.average(resid**2, axis=(1, 2), weights=weights, keepdims=True)
            spread = np.sqrt(variance / self.weighted_variance)
        return spread.ravel()
