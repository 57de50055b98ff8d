"""Running independent tasks on threads, or on the caller's executor."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Self, TypeVar

from robustlqs._util.caller import warn
from robustlqs.errors import RobustLQSWarning
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.remote import ExecutorError, NoWorkersError, Remote

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Work of fewer seconds than this is done here, since a cluster's messages would take as long.
WORTH_SENDING = 0.05
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread most evenly modulo one.
_NO_WORKERS = "The Dask cluster has no workers. The fit runs in this process until some join."


def interleaved(count: int) -> list[int]:
    """Return an order for sending tasks in which neighbours lie far apart.

    Neighbouring subtrees are often costly together, and would make one batch far too long.
    """
    return sorted(range(count), key=lambda k: k * _GOLDEN_RATIO % 1)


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
        self._remote = None if settings.executor is None else Remote(shared, settings, monitor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False)

    def map(
        self,
        function: Callable[[Shared, Task], Result],
        tasks: Sequence[Task],
        seconds: float = 0.05,
    ) -> list[Result | None]:
        """Return the results in order, with None for tasks left undone when the monitor said stop.

        A lone task runs in the calling thread, whatever the monitor says. `seconds` is about what
        a task takes on average; the default suits the heuristics.
        """
        if len(tasks) == 1:
            return [function(self._shared, tasks[0])]
        done: dict[int, Any] = {}
        if not self._run_remotely(function, tasks, seconds, done):
            self._run_on_threads(function, tasks, done)
        return [done.get(index) for index in range(len(tasks))]

    def _run_remotely(
        self,
        function: Callable[[Shared, Task], Any],
        tasks: Sequence[Task],
        seconds: float,
        done: dict[int, Any],
    ) -> bool:
        """Tell whether there was an executor that served.

        Little work stays here, except the first, which shows at once whether the executor works.
        """
        if self._remote is None:
            return False
        if seconds * len(tasks) < WORTH_SENDING and self._remote.has_run(function):
            return False
        order, arrived = interleaved(len(tasks)), dict[int, Any]()
        try:
            self._remote.run(function, [tasks[k] for k in order], seconds, arrived)
        except NoWorkersError:
            self._warn_once(_NO_WORKERS)
        except ExecutorError as error:
            self._remote = None
            self._warn_once(f"The executor failed ({error}). The fit carries on in this process.")
        else:
            return True
        finally:
            done.update((order[place], result) for place, result in arrived.items())
        return False

    def _warn_once(self, message: str) -> None:
        if message not in self._monitor.warned:
            self._monitor.warned.add(message)
            warn(message, RobustLQSWarning)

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
