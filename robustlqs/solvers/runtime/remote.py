"""Handing tasks to a `concurrent.futures` executor or a Dask client, with the data sent once."""

import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_POLL_SECONDS = 0.05  # How soon Ctrl-C or the time limit is noticed.
_KEPT_DATA_SETS = 4  # In each worker: a proof and its lemmas, or a few fits at once.
_BATCH = 8  # Tasks in a message, which costs about as much as a short task.

_received: OrderedDict[str, Any] = OrderedDict()


class ExecutorError(Exception):
    """The executor lost a task for good, or takes no more."""


def _call(
    function: Callable[[Any, Any], Any], key: str, parcel: list[Any], tasks: list[Any]
) -> list[Any]:
    """In a worker: return the results, or [] if the shared data has not reached this process."""
    if parcel:
        _received[key] = parcel[0]
        while len(_received) > _KEPT_DATA_SETS:
            _received.popitem(last=False)
    shared = parcel[0] if parcel else _received.get(key)
    return [] if shared is None else [function(shared, task) for task in tasks]


class Remote:
    """One fit's use of an executor. Scheduling, and rerunning a dead worker's tasks, are its job.

    Tasks travel in batches, as each message is costly, and without the shared data. A process that
    lacks it says so and gets the batch again with the data, which also serves workers that join or
    restart during the fit.
    """

    def __init__(self, shared: Any, settings: Settings) -> None:
        self._shared = shared
        self._key = uuid.uuid4().hex
        self._n_jobs = settings.n_jobs
        self._target = settings.executor

    def run(
        self,
        function: Callable[[Any, Any], Any],
        tasks: Sequence[Any],
        done: dict[int, Any],
        monitor: Monitor,
    ) -> None:
        """Put results into `done` by position, until all are there or the monitor says stop."""
        running: dict[Future[list[Any]], range] = {}
        try:
            executor, width = self._open()
            count = min(len(tasks), max(width, len(tasks) // _BATCH))
            waiting = deque((range(k, len(tasks), count), False) for k in range(count))
            while (waiting or running) and not monitor.should_stop():
                while waiting and len(running) < width:
                    places, with_data = waiting.popleft()
                    parcel, batch = [self._shared] if with_data else [], [tasks[k] for k in places]
                    running[executor.submit(_call, function, self._key, parcel, batch)] = places
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    places = running.pop(future)
                    if (failure := future.exception()) is not None:
                        raise ExecutorError(repr(failure))
                    if reply := future.result():
                        done.update(zip(places, reply, strict=True))
                    else:
                        waiting.appendleft((places, True))
        except Exception as error:
            if not monitor.interrupted:
                raise ExecutorError(str(error) or repr(error)) from error
        finally:
            for future in running:
                future.cancel()

    def _open(self) -> tuple[Any, int]:
        """Return the executor, and how many batches to keep in flight."""
        if hasattr(self._target, "get_executor"):
            threads = sum(self._target.nthreads().values())
            return self._target.get_executor(pure=False), 2 * max(threads, 1)
        return self._target, 2 * getattr(self._target, "_max_workers", self._n_jobs)
