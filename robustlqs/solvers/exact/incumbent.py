"""The best fit so far, and the cutoff below it that a search is to prove."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from robustlqs._util.arrays import Floats
from robustlqs.certificate import relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# A search for a good fit, whose last argument is the effort.
Heuristic = Callable[[Problem, Settings, Monitor, float], Floats]

# This is about 500 EPSILON. The padding of the intervals hides any smaller share of an objective.
SMALLEST_MARGIN = 1e-13
# A margin that rounding defeats is multiplied by this, and so reaches 1e-6 in a dozen steps.
_WIDENING = 4.0

# A box's centre counts as a better fit only if it beats the incumbent by this share of the
# margin. Were it the whole margin, the search would crawl along the edge of a better region
# without entering it.
_THRESHOLD = 0.875


class Incumbent:
    """The best fit so far."""

    def __init__(self, problem: Problem, params: Floats, monitor: Monitor) -> None:
        self.problem, self._monitor = problem, monitor
        self.params, self.value = params, math.inf
        self.exact_fit = False
        self.offer(params)

    def offer(self, params: Floats) -> bool:
        """Take these feasible coefficients if they are better, and tell whether they were."""
        value = self.problem.objective(params)
        if not value < self.value:
            return False
        self.params, self.value = params, value
        self.exact_fit = self.problem.is_exact_fit(params)
        self._monitor.record(upper=value)
        return True


@dataclass(eq=False)
class Target:
    """A cutoff that stays a share `margin` below the incumbent, and at or below `ceiling`.

    It only ever falls, so a box that has been closed stays closed.
    """

    incumbent: Incumbent
    margin: float
    ceiling: float = math.inf

    @property
    def cutoff(self) -> float:
        """The lowest cutoff that is within the margin, or the ceiling if that is lower."""
        return min(_lowest_within(self.incumbent.value, self.margin), self.ceiling)

    @property
    def threshold(self) -> float:
        """The objective at which a box's centre counts as a better fit."""
        return self.incumbent.value - _THRESHOLD * (self.incumbent.value - self.cutoff)

    def widen_margin(self) -> bool:
        """Lower the cutoff, as rounding stands in the way. Tell whether any cutoff is left."""
        margin = relative_gap(self.cutoff, self.incumbent.value)
        self.margin = min(max(_WIDENING * margin, SMALLEST_MARGIN), 1.0)
        return self.margin < 1


@lru_cache(maxsize=16)  # Every step of a proof asks several times, and the answer seldom changes.
def _lowest_within(value: float, margin: float) -> float:
    cutoff = value * (1 - margin)
    while cutoff < value and relative_gap(cutoff, value) > margin:
        cutoff = math.nextafter(cutoff, math.inf)
    return cutoff
