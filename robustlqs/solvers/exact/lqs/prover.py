"""The methods of proof that one fit has, and the best bound that they have reached."""

from collections.abc import Callable
from functools import cached_property

from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.attempt import Method, Proved
from robustlqs.solvers.exact.lqs.box_method import BoxMethod
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor


class Prover:
    """The plain boxes, and the methods that `find_methods` sees in the design when asked.

    `scope` gives a region that a proof may be confined to, or None, and `accepts` tells whether
    such a region still holds all that it must. While the prover `awaits_global`, it keeps a
    confined proof to itself. The `favourite` is the method that last finished first.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        settings: Settings,
        monitor: Monitor,
        find_methods: "Callable[[Prover], list[Method]]",
        scope: Callable[[], Region | None],
        accepts: Callable[[Region], bool],
    ) -> None:
        self.incumbent, self.settings, self.monitor = incumbent, settings, monitor
        self.scope, self.accepts, self._find_methods = scope, accepts, find_methods
        self.boxes = BoxMethod(incumbent, settings, monitor, scope)
        self.favourite: Method | None = None
        self.begun: set[Method] = set()
        self.has_looked = self.awaits_global = False
        self._global: Proved | None = None
        self._confined: Proved | None = None

    @cached_property
    def structured(self) -> list[Method]:
        """The methods that use the design's structure."""
        is_free = self.incumbent.problem.constraints is None
        return self._find_methods(self) if is_free else []

    @property
    def best(self) -> Proved | None:
        """The proof of the highest bound, about all coefficients in a tie."""
        confined = self._valid_confined()
        if confined is None or (self.awaits_global and not self.monitor.stopped):
            return self._global
        return self._global if _cutoff(self._global) >= confined.cutoff else confined

    def keep(self, proof: Proved, is_final: bool) -> None:
        """Take a proof. One that is global and final outranks any that is confined."""
        if proof.region is not None:
            if proof.cutoff > _cutoff(self._valid_confined()):
                self._confined = proof
        elif proof.cutoff > _cutoff(self._global):
            self._global, self._confined = proof, None if is_final else self._confined
        self.announce()

    def announce(self) -> None:
        """Tell the monitor of the best bound."""
        self.monitor.record(lower=_cutoff(self.best))

    def _valid_confined(self) -> Proved | None:
        proof = self._confined
        return proof if proof and proof.region and self.accepts(proof.region) else None


def _cutoff(proof: Proved | None) -> float:
    return 0.0 if proof is None else proof.cutoff
