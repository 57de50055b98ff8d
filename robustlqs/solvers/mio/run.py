"""What a solver offers, and running one on a thread of its own so that it can be stopped."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import ClassVar

from robustlqs.arrays import Floats
from robustlqs.solvers.mio.model import Model

_POLL_SECONDS = 0.05


class Run(ABC):
    """One solver's work on one model. It keeps `bound` and `values` up to date as it goes."""

    name: ClassVar[str]

    def __init__(self, model: Model, gap: float, seconds: float, threads: int) -> None:
        self.model = model
        self.gap = gap
        self.seconds = seconds
        self.threads = threads
        self.bound = 0.0
        self.values: Floats = model.start
        self.stopping = False

    @staticmethod
    @abstractmethod
    def check() -> None:
        """Raise MissingExtraError or SolverError if the solver cannot be used at all."""

    @abstractmethod
    def optimise(self) -> None:
        """Load the model and solve it."""

    def interrupt(self) -> None:
        """Ask the solver, from another thread, to stop."""
        self.stopping = True

    def note_bound(self, bound: float) -> None:
        """Keep the solver's bound. One above its own solution shows that it has gone wrong."""
        sound = math.isfinite(bound) and bound <= 2 * self.model.start[0]
        self.bound = max(bound, 0.0) if sound else 0.0

    def watch(self, should_stop: Callable[[], bool]) -> None:
        """Solve, while this thread stays free for Ctrl-C and asks `should_stop` now and then."""
        with ThreadPoolExecutor(1, "robustlqs") as thread:
            work = thread.submit(self.optimise)
            try:
                while not (wait([work], _POLL_SECONDS).done or should_stop()):
                    pass
            finally:
                while not work.done():
                    self.interrupt()
                    wait([work], _POLL_SECONDS)
        work.result()
