"""The best fit so far, and the cutoff below it that a search is to prove."""

import math
from dataclasses import dataclass

from robustlqs._util.arrays import Floats, Ints
from robustlqs.certificate import relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.exchange import polish
from robustlqs.solvers.runtime.monitor import Monitor

_SMALLEST_MARGIN = 1e-13  # About 500 EPSILON: the padding of the intervals hides anything less.
_RELAXATION = 4.0  # The margin reaches 1e-6 from the smallest in a dozen steps.

# An improving point must beat the incumbent by this share of the margin. Were it the whole
# margin, the search would crawl along the edge of a better region without entering it.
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

    def try_rows(self, rows: Ints) -> bool:
        """Polish the fit to these rows, and tell whether that made real progress."""
        before = self.value
        self.offer(polish(self.problem.scaled, self.params, rows))
        return self.value < before * (1 - _SMALLEST_MARGIN)


@dataclass(eq=False)
class Target:
    """A cutoff some way below the incumbent. It only falls, so a closed box stays closed."""

    incumbent: Incumbent
    margin: float
    ceiling: float = math.inf

    @property
    def cutoff(self) -> float:
        """The lowest cutoff that is within the margin, or the ceiling if that is lower."""
        value = self.incumbent.value
        cutoff = value * (1 - self.margin)
        while relative_gap(cutoff, value) > self.margin:
            cutoff = math.nextafter(cutoff, math.inf)
        return min(cutoff, self.ceiling)

    @property
    def threshold(self) -> float:
        """The objective at which a box's centre counts as a better fit."""
        return self.incumbent.value - _THRESHOLD * (self.incumbent.value - self.cutoff)

    def relax(self) -> bool:
        """Lower the cutoff, as rounding stands in the way. Tell whether any cutoff is left."""
        margin = relative_gap(self.cutoff, self.incumbent.value)
        self.margin = min(max(_RELAXATION * margin, _SMALLEST_MARGIN), 1.0)
        return self.margin < 1
