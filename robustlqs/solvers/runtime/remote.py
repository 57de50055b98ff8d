"""Handing tasks to a `concurrent.futures` executor or a Dask client."""

import hashlib
import math
import os
import pickle
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

from robustlqs._util.release import release
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import POLL_SECONDS, Monitor

Function = Callable[[Any, Any], Any]

_CENSUS_SECONDS = 1.0  # After this long without a reply, ask whether any workers are left.
# The wait for a worker to compile ends after this many seconds, in case the worker hangs. That is
# several times the usual duration.
_LONGEST_COMPILATION = 180.0
# Each worker keeps this many data sets, which is enough for a proof and its lemmas, or for a few
# fits at once.
_KEPT_DATA_SETS = 4
# Data of up to this many bytes go with every batch, which is cheaper than waiting for a worker to
# ask for them.
_SMALL_DATA = 2**16
# A Dask client and its scheduler spend about this long on sending a batch and returning its
# results.
MESSAGE_SECONDS = 4e-3
# A batch takes at most this many seconds, so that a fit which is stopped keeps its workers busy
# only briefly.
_LONGEST_BATCH = 2.0
_SAME_RELEASE = "install the same release of robustlqs on every worker"

_received: OrderedDict[bytes, Any] = OrderedDict()
# For each executor, the pairs of a worker and a function that it has compiled.
_compiled: WeakKeyDictionary[Any, set[tuple[Hashable, Function]]] = WeakKeyDictionary()


class ExecutorError(Exception):
    """The executor lost a task for good, or takes no more."""


class NoWorkersError(Exception):
    """The cluster has no workers at present."""


def batches(count: int, seconds: float, slots: int) -> Iterator[range]:
    """Cut `count` tasks of `seconds` each into ever smaller batches, so workers finish together.

    Each batch costs a message, and those leave one after another. So a batch is made to run for at
    least as long as the messages of all the later ones will take. With few workers it is larger:
    half of a worker's share of the tasks that are left.
    """
    first = 0
    while (left := count - first) > 0:
        size = max(left / (2 * slots), math.sqrt(2 * left * MESSAGE_SECONDS / seconds))
        size = math.ceil(min(size, _LONGEST_BATCH / seconds, left))
        yield range(first, first := first + size)


def require_release(client_release: str) -> None:
    """In a worker, refuse the tasks of another release, to which its answers could mean anything.

    The client passes its own `release()` with every batch, as workers may join at any time.
    """
    if client_release != release():
        raise ExecutorError(
            f"a worker has robustlqs {release()}, and this process has {client_release}: "
            f"{_SAME_RELEASE}"
        )


def finished(futures: Collection[Future[Any]]) -> list[Future[Any]]:
    """Wait a moment for any of the futures, and return those that are done or cancelled.

    `wait` itself never reports the futures that ``shutdown(cancel_futures=True)`` has cancelled.
    """
    wait(futures, POLL_SECONDS, FIRST_COMPLETED)
    return [future for future in futures if future.done()]


def result_of(future: Future[Any]) -> Any:
    """Return the result of a finished future, or raise an ExecutorError that gives the cause."""
    if future.cancelled():
        raise ExecutorError("its tasks were cancelled")
    failure = future.exception()
    if isinstance(failure, ExecutorError):
        raise failure
    if isinstance(failure, AttributeError | ImportError | TypeError):
        # A worker fails like this if it lacks the package, or is too old to compare releases.
        raise ExecutorError(f"{failure!r}: {_SAME_RELEASE}")
    if failure is not None:
        raise ExecutorError(repr(failure))
    return future.result()


def _call(function: Function, key: bytes, data: bytes, tasks: bytes, client_release: str) -> bytes:
    """In a worker, return the results, or nothing if the shared data have not reached it."""
    require_release(client_release)
    if (shared := _received.get(key)) is None:
        if not data:
            return b""
        shared = _received[key] = pickle.loads(data)
        while len(_received) > _KEPT_DATA_SETS:
            _received.popitem(last=False)
    return pickle.dumps([function(shared, task) for task in pickle.loads(tasks)])


class Remote:
    """One search's use of an executor, which schedules and reruns a dead worker's tasks.

    Tasks travel in batches, as each message is costly, and ready pickled, as Dask would walk
    through them. Large shared data go only to a process that says it lacks them, which also serves
    workers that join or restart during the fit.
    """

    def __init__(self, shared: Any, settings: Settings, monitor: Monitor) -> None:
        self._shared, self._monitor = shared, monitor
        self._target, self._n_jobs = settings.executor, settings.n_jobs
        self._is_dask = hasattr(self._target, "get_executor")

    def has_run(self, function: Function) -> bool:
        """Tell whether any fit has had this executor run the function."""
        return any(function == known for _, known in _compiled.get(self._target, ()))

    def run(
        self, function: Function, tasks: Sequence[Any], seconds: float, done: dict[int, Any]
    ) -> None:
        """Put results into `done` by position, until all are there or the monitor says stop."""
        running: dict[Future[bytes], range] = {}
        try:
            workers = self._census()
            self._have_compiled(workers, function, tasks[0])
            executor, slots, heard = self._executor(), sum(workers.values()), time.monotonic()
            waiting = deque(batches(len(tasks), seconds, slots))

            def submit(places: range, with_data: bool) -> None:
                batch = self._batch(function, [tasks[k] for k in places], with_data)
                running[executor.submit(batch)] = places

            while (waiting or running) and not self._monitor.should_stop():
                while waiting and len(running) < 2 * slots:  # One runs while the next travels.
                    submit(waiting.popleft(), False)
                for future in finished(running):
                    places, heard = running.pop(future), time.monotonic()
                    if reply := result_of(future):
                        done.update(zip(places, pickle.loads(reply), strict=True))
                    else:
                        submit(places, True)
                if time.monotonic() - heard > _CENSUS_SECONDS:
                    slots, heard = sum(self._census().values()), time.monotonic()
        except NoWorkersError:
            raise
        except Exception as error:
            if not self._monitor.interrupted:
                raise ExecutorError(str(error) or repr(error)) from error
        finally:
            for future in running:
                future.cancel()

    @cached_property
    def _data(self) -> tuple[bytes, bytes]:
        data = pickle.dumps(self._shared)
        return hashlib.sha256(data).digest(), data

    def _batch(self, function: Function, tasks: list[Any], with_data: bool) -> Callable[[], bytes]:
        key, data = self._data
        data = data if with_data or len(data) < _SMALL_DATA else b""
        return partial(_call, function, key, data, pickle.dumps(tasks), release())

    def _executor(self, **options: Any) -> Any:
        return self._target.get_executor(pure=False, **options) if self._is_dask else self._target

    def _census(self) -> dict[Hashable, int]:
        """Return the threads of each worker."""
        if not self._is_dask:
            return dict.fromkeys(range(getattr(self._target, "_max_workers", self._n_jobs)), 1)
        if not (workers := self._target.nthreads()):
            self._executor().submit(os.getpid)  # An adaptive cluster starts workers only for tasks.
            raise NoWorkersError
        return dict(workers)

    def _have_compiled(self, workers: dict[Hashable, int], function: Function, task: Any) -> None:
        """Have each new worker run one task off the clock, which compiles the kernels it needs.

        The clock stops only once a worker has answered, so a busy executor cannot hold up a fit.
        """
        known = _compiled.setdefault(self._target, set())
        if not (new := [worker for worker in workers if (worker, function) not in known]):
            return
        self._await([self._executor().submit(os.getpid)])
        if self._monitor.stopped:
            return
        batch = self._batch(function, [task], True)
        with self._monitor.paused():
            # A pool's tasks cannot be addressed, but a process that compiles takes no second one.
            places = (self._executor(workers=[each], allow_other_workers=True) for each in new)
            self._await([executor.submit(batch) for executor in places])
        known.update((worker, function) for worker in new)

    def _await(self, futures: list[Future[Any]]) -> None:
        """Wait until the futures have finished, the monitor says stop, or a worker seems hung."""
        began = asked = time.monotonic()
        pending = set(futures)
        try:
            while True:
                for future in finished(pending):
                    result_of(future)
                    pending.remove(future)
                if not pending or self._monitor.should_stop():
                    return
                if (now := time.monotonic()) - began > _LONGEST_COMPILATION:
                    return
                if now - asked > _CENSUS_SECONDS:
                    asked = now
                    self._census()
        finally:
            for future in futures:
                future.cancel()
