"""Running independent tasks on threads, or on the caller's executor."""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Self, TypeVar

from robustlqs.errors import RobustLQSWarning
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.remote import ExecutorError, Remote

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Generic[Shared]):
    """Evaluates ``function(shared, task)`` for many tasks; use it in a ``with`` block.

    The function must be importable, must not change its arguments, and should return within a
    fraction of a second. An executor receives `shared` once for each of its processes.
    """

    def __init__(self, shared: Shared, settings: Settings, monitor: Monitor) -> None:
        self._shared = shared
        self._monitor = monitor
        self._n_jobs = settings.n_jobs
        self._threads: ThreadPoolExecutor | None = None
        self._remote = None if settings.executor is None else Remote(shared, settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False)

    def map(
        self, function: Callable[[Shared, Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        """Return the results in order, with None for tasks left undone when the monitor said stop.

        A lone task runs in the calling thread, whatever the monitor says.
        """
        if len(tasks) == 1:
            return [function(self._shared, tasks[0])]
        done: dict[int, Any] = {}
        if self._remote is not None:
            try:
                self._remote.run(function, tasks, done, self._monitor)
            except ExecutorError as error:
                self._remote = None
                message = f"The executor failed ({error}). The fit carries on in this process."
                warnings.warn(message, RobustLQSWarning, stacklevel=2)
        if self._remote is None:
            self._run_on_threads(function, tasks, done)
        return [done.get(index) for index in range(len(tasks))]

    def _run_on_threads(
        self, function: Callable[[Shared, Task], Any], tasks: Sequence[Task], done: dict[int, Any]
    ) -> None:
        waiting = deque(index for index in range(len(tasks)) if index not in done)

        def work(should_stop: Callable[[], bool]) -> None:
            while not should_stop():
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                done[index] = function(self._shared, tasks[index])

        others = []
        for _ in range(min(self._n_jobs, len(waiting)) - 1):
            self._threads = self._threads or ThreadPoolExecutor(self._n_jobs - 1, "robustlqs")
            others.append(self._threads.submit(work, lambda: not waiting))
        try:
            work(lambda: not waiting or self._monitor.should_stop())
        finally:
            waiting.clear()
        for other in others:
            other.result()
