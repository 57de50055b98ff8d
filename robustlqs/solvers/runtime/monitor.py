"""The clock, Ctrl-C, the history of bounds and the progress bar of one fit."""

import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, ClassVar, Literal, Self

from robustlqs._util.jit import compile_watch

# A second Ctrl-C within these seconds raises KeyboardInterrupt. They give the user time to see that
# the first one did not end a loop of fits.
SECOND_INTERRUPT_WINDOW = 3.0
# A thread that waits notices Ctrl-C or the time limit within these seconds.
POLL_SECONDS = 0.05
# The progress bar appears after these seconds, since a shorter fit would only flash it.
_PROGRESS_DELAY = 1.0
# The bar is redrawn at this interval in seconds, which looks continuous.
_PROGRESS_PERIOD = 0.2


class Monitor:
    """Tells a solver when to stop, and records its bounds.

    A solver calls `should_stop` from its main thread at least a few times a second. Inside a
    ``with`` block Ctrl-C asks it to stop, and a second Ctrl-C soon after raises
    KeyboardInterrupt, even during a later fit, so that a loop of fits can be left.
    """

    _last_interrupt: ClassVar[float] = -math.inf

    def __init__(self, time_limit: float | None = None, progress: bool | None = False) -> None:
        self.time_limit = math.inf if time_limit is None else time_limit
        self.lower = 0.0
        self.upper = math.inf
        self.history: list[tuple[float, float, float]] = []
        self.warned: set[str] = set()  # The warnings so far, which a fit does not repeat.
        self.interrupted = False
        self.stopped = False
        self._progress = progress
        self._bar: Any = None
        self._next_draw = 0.0 if progress else _PROGRESS_DELAY
        self._handles_interrupt = False
        self._paused_at: float | None = None
        self._origin = self._clock()

    def __enter__(self) -> Self:
        self._handles_interrupt = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._handles_interrupt:
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._handles_interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._bar is not None:
            self._draw()
            self._bar.close()

    @property
    def elapsed(self) -> float:
        """Seconds since the fit began, without compilation."""
        return self._clock() - self._origin if self._paused_at is None else self._paused_at

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a limit."""
        return max(self.time_limit - self.elapsed, 0.0)

    @property
    def stop_status(self) -> Literal["time_limit", "interrupted"]:
        """The status of a fit that stopped early."""
        return "interrupted" if self.interrupted else "time_limit"

    def should_stop(self) -> bool:
        """Tell whether to wrap up now. Once it has said so, `stopped` is set."""
        elapsed = self.elapsed
        if self._progress is not False and elapsed >= self._next_draw:
            self._next_draw = elapsed + _PROGRESS_PERIOD
            self._draw()
        self.stopped = self.interrupted or elapsed >= self.time_limit
        return self.stopped

    def record(self, *, lower: float = 0.0, upper: float = math.inf) -> None:
        """Note a proved lower bound, or the objective of a feasible fit, if it is the best yet."""
        if lower > self.lower or upper < self.upper:
            self.lower, self.upper = max(lower, self.lower), min(upper, self.upper)
            self.history.append((self.elapsed, self.lower, self.upper))

    def resume_from(self, elapsed: float) -> None:
        """Let the clock go on from an earlier reading, since other work has been done meanwhile."""
        self._paused_at, self._origin = None, self._clock() - elapsed

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave a block out of the fit's time, since other processes are compiling."""
        self._paused_at = elapsed = self.elapsed
        try:
            yield
        finally:
            self.resume_from(elapsed)

    def _clock(self) -> float:
        return time.perf_counter() - compile_watch.seconds

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        repeated = now - Monitor._last_interrupt < SECOND_INTERRUPT_WINDOW
        Monitor._last_interrupt = now
        self.interrupted = True
        if repeated or compile_watch.depth:
            raise KeyboardInterrupt

    def _draw(self) -> None:
        if self._progress is None:
            self._progress = _someone_is_watching()
        if not self._progress:
            return
        share, text = self._state()
        if self._bar is None:
            # In a notebook without ipywidgets tqdm warns and draws a plain bar, which will do.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm

            layout = "robustlqs |{bar}| {desc} [{elapsed}]"
            self._bar = tqdm(total=1.0, desc=text, bar_format=layout, leave=False)
        self._bar.n = share
        self._bar.set_description_str(text)

    def _state(self) -> tuple[float, str]:
        """Return how full the bar is, and its text."""
        share = min(self.lower / self.upper, 1.0) if self.upper > 0 else 1.0
        return share, f"lower bound {self.lower:.6g}, best fit {self.upper:.6g}"


class SubMonitor(Monitor):
    """Gives one stage of a method a time limit of its own, and stops it at Ctrl-C too.

    With `report`, the objectives that it records are passed on to the parent. Lower bounds are
    never passed on.
    """

    def __init__(self, parent: Monitor, seconds: float, *, report: bool = True) -> None:
        self._parent, self._report = parent, report
        super().__init__(seconds)
        self.warned = parent.warned

    def should_stop(self) -> bool:
        self._parent.should_stop()
        self.interrupted = self._parent.interrupted
        return super().should_stop()

    def record(self, *, lower: float = 0.0, upper: float = math.inf) -> None:
        super().record(lower=lower, upper=upper)
        if self._report:
            self._parent.record(upper=upper)

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._parent.paused():
            yield

    def _clock(self) -> float:
        return self._parent.elapsed


def _someone_is_watching() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())
