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

_MOST_CONFLICTS = 50  # The proof format's limit, which lets the kernel flag them in one integer.


@dataclass(eq=False)
class Context:
    """The problem, and the lemmas and conflicts found so far. A lemma cites only earlier ones.

    It `needs_bounded_scope` once it is known that no tree of boxes can hold for all coefficients.
    """

    data: Reduced
    settings: Settings
    monitor: Monitor
    find_scope: Callable[[], Region | None]
    lemmas: list[Subproblem] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    needs_bounded_scope: bool = False

    @cached_property
    def scope(self) -> Region | None:
        """The coefficients that a lemma may be limited to, or None if it must hold for all."""
        return self.find_scope()

    @property
    def is_bounded(self) -> bool:
        """Whether some lemma holds only within `scope`."""
        return any(lemma.fills_scope for lemma in self.lemmas)

    def scope_for(self, surplus: int) -> Region | None:
        """Return the bounded scope for a lemma that needs it, or None if halving may still work.

        `surplus` is the number of rows beyond q that stay possible however small the box is. If the
        surplus is zero, a conflict might still close the box. If it is positive, only the bounded
        scope can.
        """
        self.needs_bounded_scope |= surplus > 0
        return self.scope if surplus >= 0 or self.is_bounded else None

    def learn_conflict(self, rows: Ints, params: Floats, cutoff: float) -> None:
        """Keep the conflict among these rows, if they have a new one at this cutoff."""
        if len(self.conflicts) < _MOST_CONFLICTS and len(rows):
            conflict = find_conflict(self.data, rows, params)
            if conflict and conflict.limit >= cutoff and conflict not in self.conflicts:
                self.conflicts.append(conflict)
