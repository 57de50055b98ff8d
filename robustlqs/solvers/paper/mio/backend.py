"""What a solver offers, and running one on a thread of its own so that it can be stopped."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import ClassVar

from robustlqs._util.arrays import Floats
from robustlqs.solvers.paper.mio.formulation import Formulation
from robustlqs.solvers.runtime.monitor import POLL_SECONDS

# A solver gets a quarter of a second to stop, so that Ctrl-C returns within a second.
_GRACE_POLLS = 5


class Backend(ABC):
    """One solver's work on one model. It keeps `bound` and `values` up to date as it goes."""

    name: ClassVar[str]

    def __init__(self, model: Formulation, gap: float, seconds: float, threads: int) -> None:
        self.model = model
        self.gap = gap
        self.seconds = seconds
        self.threads = threads
        self.bound = 0.0
        self.values: Floats = model.start
        self.stopping = False

    @staticmethod
    @abstractmethod
    def check(rows: int) -> None:
        """Raise MissingExtraError or SolverError unless the solver can take this many rows."""

    @abstractmethod
    def optimise(self) -> None:
        """Load the model and solve it, but give up soon after `stopping` is set."""

    def stop(self) -> None:
        """Ask the solver, from another thread, to stop."""
        self.stopping = True

    def note_bound(self, bound: float) -> None:
        """Keep the solver's bound. One above its own solution shows that it has gone wrong."""
        sound = math.isfinite(bound) and bound <= 2 * self.model.start[0]
        self.bound = max(bound, 0.0) if sound else 0.0

    def watch(self, should_stop: Callable[[], bool]) -> None:
        """Solve, while this thread stays free for Ctrl-C and asks `should_stop` now and then.

        Parts of a solver's set-up cannot be interrupted. It is left to wind down by itself there.
        """
        thread = ThreadPoolExecutor(1, "robustlqs")
        work = thread.submit(self.optimise)
        thread.shutdown(wait=False)
        try:
            while not (wait([work], POLL_SECONDS).done or should_stop()):
                pass
        finally:
            # A request that comes just before the solver starts is forgotten, so it is repeated.
            for _ in range(_GRACE_POLLS):
                if not work.done():
                    self.stop()
                    wait([work], POLL_SECONDS)
        if work.done():
            work.result()
