"""Worker processes on this machine. A small fit runs mostly in Python, so threads gain nothing."""

import gc
import multiprocessing
import signal
import sys
import threading
from concurrent.futures import Future
from importlib import import_module
from typing import Any, ClassVar

# Seconds of work that repay starting the workers. A copy of this process starts at once, and a new
# interpreter first has to import the package and load its kernels.
_WORTH_WARM_WORKERS, _WORTH_NEW_INTERPRETERS = 0.25, 3.0
_EXIT_SECONDS = 0.05  # An idle thread that was told to end does so well within this.
_IDLE_SECONDS = 300  # New interpreters wait this long for another call, as joblib's do.


class LocalPool:
    """A pool of `size` processes that needs no ``if __name__ == "__main__"`` guard."""

    _kept: ClassVar["LocalPool | None"] = None

    def __init__(self, size: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self.size, self._is_forked = size, _can_fork()
        context = multiprocessing.get_context("fork") if self._is_forked else None
        self.executor: Any = ProcessPoolExecutor(
            size, timeout=_IDLE_SECONDS, context=context, initializer=_prepare_worker
        )
        self._first_reply: Future[int] = self.executor.submit(int)

    @classmethod
    def if_worthwhile(cls, size: int, seconds: float) -> "LocalPool | None":
        """Return a pool if it would shorten so many seconds of work, and can be started here."""
        if size < 2 or seconds < _WORTH_WARM_WORKERS or multiprocessing.current_process().daemon:
            return None
        kept = cls._kept
        is_warm = (kept is not None and kept.size == size) or _can_fork()
        if not is_warm and seconds < _WORTH_NEW_INTERPRETERS:
            return None
        cls._kept = None
        if kept is not None and kept.size != size:
            kept.release(is_idle=False)
            kept = None
        return kept or cls(size)

    @property
    def is_ready(self) -> bool:
        """Whether a worker has started, or has failed to."""
        return self._is_forked or self._first_reply.done()

    def release(self, *, is_idle: bool) -> None:
        """Keep idle interpreters for the next call, and end any other workers at once."""
        if is_idle and not self._is_forked and LocalPool._kept is None:
            LocalPool._kept = self
        else:
            self.executor.shutdown(wait=True, kill_workers=not is_idle)


def _can_fork() -> bool:
    """Tell whether a copy of this process is safe: another thread could hold a lock forever.

    The thread that watches progress bars holds only their lock, which a worker never takes.
    """
    for thread in threading.enumerate():
        if thread.name.startswith("robustlqs") and thread is not threading.current_thread():
            thread.join(_EXIT_SECONDS)  # The threads of the last fit may still be on their way out.
    others = [each for each in threading.enumerate() if type(each).__name__ != "TMonitor"]
    return sys.platform == "linux" and len(others) == 1


def _prepare_worker() -> None:
    """Leave Ctrl-C to the caller's process, and keep linear algebra to one core."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import_module("robustlqs.many.jobs")  # This loads the libraries whose threads are limited.
    import_module("threadpoolctl").threadpool_limits(1)
    gc.freeze()  # A collection would otherwise touch, and so copy, every page of a forked process.
