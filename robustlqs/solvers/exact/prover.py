"""The methods of proof that one fit has, and the best bound that they have reached."""

from abc import ABC, abstractmethod
from typing import Any

from robustlqs.certificate import relative_gap
from robustlqs.solvers.exact.attempt import Method, Proof
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor


class Prover(ABC):
    """An estimator's means of proof for one problem.

    `cost` counts the operations of all its methods. A bounded scope is drawn around `centre`, which
    is the incumbent unless the caller puts another fit there.
    """

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        self.incumbent, self.settings, self.monitor = incumbent, settings, monitor
        self.centre, self.cost = incumbent, 0.0
        self._global: Proof | None = None
        self._bounded: Proof | None = None

    @abstractmethod
    def methods(self, *, at_once: bool = False) -> list[Method]:
        """Return the methods so far, with the estimator's plain method first.

        Those that are costly to look for are added as `cost` grows. If the others have failed, the
        caller asks `at_once` for any that are awaited.
        """

    @property
    def awaits_methods(self) -> bool:
        """Whether `methods` will soon look for more, so that a proof should not be given up yet."""
        return False

    def scope(self) -> Any:
        """Return the bounded scope that a proof may fall back on, or None if there is none."""
        return None

    def is_wide_enough(self, region: Any) -> bool:
        """Tell whether a region that `scope` gave earlier still serves for the incumbent."""
        return True

    @property
    def best(self) -> Proof | None:
        """The proof of the highest bound. In a tie, it is the one about all coefficients."""
        if self._bounded is None:
            return self._global
        bounded = self._valid_bounded()
        return bounded if _cutoff(bounded) > _cutoff(self._global) else self._global

    @property
    def lower_bound(self) -> float:
        """The highest bound that is proved, which may be zero."""
        return _cutoff(self.best)

    @property
    def is_proved(self) -> bool:
        """Whether the incumbent is an exact fit, or within the requested gap of the lower bound."""
        gap = relative_gap(self.lower_bound, self.incumbent.value)
        return self.incumbent.exact_fit or gap <= self.settings.gap

    @property
    def needs_bounded_scope(self) -> bool:
        """Whether some method has found that no tree of boxes can hold for all coefficients."""
        return any(method.needs_bounded_scope for method in self.methods())

    def keep(self, proof: Proof) -> None:
        """Take a proof if its bound is the highest of its kind."""
        if proof.region is None and proof.cutoff > _cutoff(self._global):
            self._global = proof
        elif proof.region is not None and proof.cutoff > _cutoff(self._valid_bounded()):
            self._bounded = proof
        self.monitor.record(lower=self.lower_bound)

    def _valid_bounded(self) -> Proof | None:
        proof = self._bounded
        return proof if proof is not None and self.is_wide_enough(proof.region) else None


def _cutoff(proof: Proof | None) -> float:
    return 0.0 if proof is None else proof.cutoff
