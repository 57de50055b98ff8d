"""A full proof, by boxes or by subsets of rows, whichever gets there first."""

import math
from dataclasses import replace

from robustlqs.solvers.exact.driver import Estimate
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.lqs.subset_branching import expected_cost

# Subsets start once boxes have cost this share of what subsets are expected to, and then work this
# many times as much as boxes. They take over from boxes that fail, unless they would cost more.
_HEAD_START, _SUBSET_PACE, _LARGEST_RESCUE = 1 / 8, 8.0, 2.5e10


class Portfolio:
    """Shares out the steps by counts of operations."""

    def __init__(self, prover: Prover, target: Target) -> None:
        self.boxes = prover.attempt(target)
        self._prover, self._target = prover, replace(target)
        self._subsets = prover.subsets(self._target)
        self._expected = expected_cost(target.incumbent.problem)
        self._box_cost = self._subset_cost = 0.0

    @property
    def subsets_need(self) -> float:
        """The cost that subsets are still expected to take."""
        return self._expected - self._subset_cost

    @property
    def finished(self) -> bool:
        """Whether the target is reached, or neither method can reach it."""
        best = self._prover.best
        reached = best is not None and best.cutoff >= self._target.cutoff
        return reached or (self.boxes.finished and self.subsets_need > _LARGEST_RESCUE)

    @property
    def cost(self) -> float:
        """The operations spent on all methods."""
        return self._box_cost + self._subset_cost

    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations that the quicker method still needs."""
        boxes = math.inf if self.boxes.finished else self.boxes.remaining_cost(estimate)
        return min(boxes, self.subsets_need)

    def advance(self) -> float:
        """Take a step and return its cost."""
        lead = self._box_cost - _HEAD_START * self._expected
        if not (self.boxes.finished or _SUBSET_PACE * lead > self._subset_cost):
            cost = self._prover.advance(self.boxes)
            self._box_cost += cost
            return cost
        cost = next(self._subsets, math.inf)
        if cost == math.inf:
            self._expected, cost = math.inf, 0.0
        self._subset_cost += cost
        return cost
