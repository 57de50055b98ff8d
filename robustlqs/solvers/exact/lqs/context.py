"""What all the searches of one fit share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.lqs.claims import Reduced
from robustlqs.solvers.exact.lqs.conflicts import Conflict, find_conflict
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_CONFLICTS = 50  # A limit of the proof format; each has a bit in one word.


@dataclass(eq=False)
class Context:
    """The problem, and what is known about it. A lemma cites only those before it.

    It `is_doomed` once it is known that no tree of boxes can hold for all coefficients.
    """

    data: Reduced
    settings: Settings
    monitor: Monitor
    find_scope: Callable[[], Region | None]
    lemmas: list[Subproblem] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    is_doomed: bool = False

    @cached_property
    def scope(self) -> Region | None:
        """The coefficients that lemmas may be confined to, if they may."""
        return self.find_scope()

    @property
    def is_bounded(self) -> bool:
        """Whether some lemma holds only within `scope`."""
        return any(lemma.fills_scope for lemma in self.lemmas)

    def scope_for(self, surplus: int) -> Region | None:
        """Return the scope for a lemma, unless halving can remove the surplus without one.

        A conflict might still close a box with a surplus of zero, but none with more.
        """
        self.is_doomed |= surplus > 0
        return self.scope if surplus >= 0 or self.is_bounded else None

    def learn_conflict(self, rows: Ints, params: Floats, cutoff: float) -> None:
        """Keep the conflict among these rows, if they have a new one at this cutoff."""
        if len(self.conflicts) < _MOST_CONFLICTS and len(rows):
            conflict = find_conflict(self.data, rows, params)
            if conflict and conflict.value > cutoff and conflict not in self.conflicts:
                self.conflicts.append(conflict)
