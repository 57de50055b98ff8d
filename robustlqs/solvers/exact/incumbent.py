"""The best fit so far, and the level below it that a search is to prove."""

import math
from dataclasses import dataclass

from robustlqs._util.arrays import Floats, Ints
from robustlqs.certificate import relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.exchange import polish
from robustlqs.solvers.runtime.monitor import Monitor

_SMALLEST_MARGIN = 1e-13
_RETREAT = 4.0

# A witness must do this much better than the incumbent, as a share of the margin. Were it the
# whole margin, the search would crawl along the edge of a better region without entering it.
_TRIGGER = 0.875


class Incumbent:
    """The best fit so far."""

    def __init__(self, problem: Problem, params: Floats, monitor: Monitor) -> None:
        self.problem, self._monitor = problem, monitor
        self.params, self.value = params, math.inf
        self.exact_fit = False
        self.offer(params)

    def offer(self, params: Floats) -> bool:
        """Take these admitted coefficients if they are better, and tell whether they were."""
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
        self.offer(polish(self.problem, self.params, rows))
        return self.value < before * (1 - _SMALLEST_MARGIN)


@dataclass(eq=False)
class Goal:
    """A level some way below the incumbent. It only falls, so a closed box stays closed."""

    incumbent: Incumbent
    margin: float
    ceiling: float = math.inf

    @property
    def level(self) -> float:
        """The lowest level that is within the margin, or the ceiling if that is lower."""
        value = self.incumbent.value
        level = value * (1 - self.margin)
        while relative_gap(level, value) > self.margin:
            level = math.nextafter(level, math.inf)
        return min(level, self.ceiling)

    @property
    def trigger(self) -> float:
        """The level at which a box's centre counts as a better fit."""
        return self.incumbent.value - _TRIGGER * (self.incumbent.value - self.level)

    def retreat(self) -> bool:
        """Lower the level, as rounding stands in the way. Tell whether any level is left."""
        margin = relative_gap(self.level, self.incumbent.value)
        self.margin = min(max(_RETREAT * margin, _SMALLEST_MARGIN), 1.0)
        return self.margin < 1
