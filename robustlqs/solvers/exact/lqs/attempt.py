"""What the methods of proof have in common."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, Protocol

from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.tree_size import Estimate


class Proved(Protocol):
    """A proof that no coefficients cover q rows."""

    @property
    def cutoff(self) -> float:
        """The lower bound."""

    @property
    def region(self) -> Region | None:
        """The coefficients that it holds for, or None for all."""

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields that describe it, and what follows the header."""


Steps = Generator[float, None, Proved | None]


class Attempt(ABC):
    """One method's work towards a target, which can be taken a step at a time."""

    def __init__(self, target: Target) -> None:
        self.target, self.cost, self.finished = target, 0.0, False
        self.proof: Proved | None = None
        self._running = self.steps()

    @abstractmethod
    def steps(self) -> Steps:
        """Yield the cost of each step, and return the proof if there is one."""

    @abstractmethod
    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations still needed."""

    def advance(self) -> float:
        """Take a step and return its cost."""
        try:
            cost = next(self._running)
        except StopIteration as end:
            self.finished, self.proof, cost = True, end.value, 0.0
        self.cost += cost
        return cost


class Method(Protocol):
    """A way to pose the problem, with what its attempts share."""

    @property
    def head_start(self) -> float:
        """The operations that the plain boxes get before this is tried."""

    @property
    def is_relaxation(self) -> bool:
        """Whether it is of use only for cutoffs well below the optimum."""

    @property
    def dooms_boxes(self) -> bool:
        """Whether it has found more than q rows that are dependent only up to rounding."""

    def attempt(self, target: Target) -> Attempt:
        """Begin a proof."""
