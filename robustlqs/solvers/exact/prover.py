"""The searches of one fit: the frame that they share, and the best bound that they have proved."""

import numpy as np

from robustlqs.solvers.exact.claims import main_claim, make_data
from robustlqs.solvers.exact.context import Context
from robustlqs.solvers.exact.frames import make_stage
from robustlqs.solvers.exact.incumbent import Goal, Incumbent
from robustlqs.solvers.exact.lemmas import Theorem
from robustlqs.solvers.exact.search import Search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.monitor import Monitor

# The frame is made anew once the incumbent is this many central charts away, or this much better.
_FARTHEST, _LARGEST_GAIN = 2.0, 2.0


class Attempt:
    """A search of the main claim that can be taken a step at a time."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.steps = search.steps()
        self.finished = False


class Prover:
    """Starts and advances attempts on the main claim, in a frame around the incumbent."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        problem, params = incumbent.problem, incumbent.params
        self._covered = problem.covered_rows(params)
        self.incumbent = incumbent
        self.context = Context(make_data(problem, params, self._covered), settings, monitor)
        self.context.learn_conflict(self._covered, params, 0.0)
        self.best: Theorem | None = None
        self._claim = main_claim(self.context.data)
        self._theorem: Theorem | None = None
        self._scale = self._judged = incumbent.value

    def attempt(self, goal: Goal) -> Attempt:
        """Begin a search."""
        return Attempt(Search(self.context, self._framed(), goal))

    def advance(self, attempt: Attempt) -> float:
        """Take a step and return its cost. An attempt whose frame is outgrown begins again."""
        if attempt.search.theorem is not self._framed():
            attempt.steps.close()
            attempt.search = Search(self.context, self._framed(), attempt.search.goal)
            attempt.steps = attempt.search.steps()
        before = attempt.search.cost
        try:
            return next(attempt.steps)
        except StopIteration as end:
            attempt.finished = True
            if end.value is not None and (self.best is None or end.value.level > self.best.level):
                self.best = end.value
                self.context.monitor.record(lower=end.value.level)
            return attempt.search.cost - before

    def _framed(self) -> Theorem:
        """Return the main claim in a frame that suits the incumbent."""
        data, incumbent = self.context.data, self.incumbent
        if self._theorem is not None and incumbent.value == self._judged:
            return self._theorem
        slopes = incumbent.params[data.slopes]
        if self._theorem is None or self._is_outgrown(self._theorem, slopes):
            if incumbent.value != self._scale:
                self._covered = data.problem.covered_rows(incumbent.params)
            emphasis = np.zeros(len(data.values))
            emphasis[self._covered] = 1.0
            every, emphasis = list(range(len(slopes))), emphasis[self._claim.lines]
            stage = make_stage(data, self._claim, every, slopes, emphasis, incumbent.value)
            self._theorem, self._scale = Theorem(stage, [], None), incumbent.value
        self._judged = incumbent.value
        return self._theorem

    def _is_outgrown(self, theorem: Theorem, slopes: np.ndarray) -> bool:
        if self._scale > _LARGEST_GAIN * self.incumbent.value:
            return True
        position = np.linalg.solve(theorem.stage.basis, slopes - theorem.stage.origin)
        return not np.abs(position).max(initial=0.0) <= _FARTHEST
