"""What all methods of proof have in common, whatever the estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, Protocol

from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.preconditioning import OutOfRangeError

# Work that is only a hedge gets this share of the main work. So does a method that is not the
# leader, and so do partial proofs until there is a bound. Likewise, a method that can guess its
# cost begins once the others have cost this share of that guess.
HEDGE = 1 / 8

# Estimates the operations that are left of a search tree. `tree_size.Sampler` is one.
Estimate = Callable[[Any], float]


class Proof(Protocol):
    """A proof that no coefficients have an objective below `cutoff`."""

    @property
    def cutoff(self) -> float:
        """The lower bound."""

    @property
    def region(self) -> Any:
        """The bounded scope that the proof holds in, or None if it holds for all coefficients."""


Steps = Generator[None, None, Proof | None]


class Attempt(ABC):
    """One method's work towards a target, which is taken a step at a time.

    `cost` counts the operations so far. When the attempt has `finished`, `proof` holds the result,
    or None if the method has failed.
    """

    def __init__(self, target: Target) -> None:
        self.target, self.cost, self.finished = target, 0.0, False
        self.proof: Proof | None = None
        self._running = self.steps()

    @abstractmethod
    def steps(self) -> Steps:
        """Do the work and add it to `cost`, with a ``yield`` after each step."""

    @abstractmethod
    def remaining_cost(self, estimate: Estimate) -> float:
        """Estimate the operations still needed."""

    def advance(self) -> None:
        """Take a step."""
        try:
            next(self._running)
        except StopIteration as end:
            self.finished, self.proof = True, end.value
        except OutOfRangeError:
            self.finished = True


class Method(ABC):
    """A way to prove a bound. It holds what its attempts at different cutoffs share.

    Attributes
    ----------
    head_start : float
        The operations that the other methods get before this one begins. It is infinite if the
        problem is too large for the method ever to begin.
    is_relaxation : bool
        Whether the method can prove only cutoffs that are well below the optimum.
    uses_boxes : bool
        Whether its proofs rest on trees of boxes.
    """

    head_start = 0.0
    is_relaxation = False
    uses_boxes = True

    @abstractmethod
    def attempt(self, target: Target) -> Attempt:
        """Begin a proof."""

    @property
    def needs_bounded_scope(self) -> bool:
        """Whether the method has found that no tree of boxes can hold for all coefficients.

        That is so if more than q rows are dependent, but only up to rounding.
        """
        return False
