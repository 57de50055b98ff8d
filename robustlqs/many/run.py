"""Running all the fits of a plan: the first ones here, and the rest on workers if that pays."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from robustlqs._util.caller import collecting_warnings, warn
from robustlqs.errors import RobustLQSWarning
from robustlqs.many.jobs import Job, Options, Outcome, describe_error, run_job
from robustlqs.many.plan import Plan
from robustlqs.many.pool import LocalPool
from robustlqs.many.record import Record
from robustlqs.problem import Problem
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.remote import ExecutorError, NoWorkersError, Remote

# A job takes about this many seconds. That is long enough to hide the cost of handing it out and of
# changing between its stages, and shorter than the interval at which the progress bar is redrawn.
_JOB_SECONDS = 0.1
# A job holds all its fits in memory at once, and earlier groups may have been far smaller. So its
# fits together have at most this many rows, unless there is only one.
_JOB_ROWS = 20_000
# Workers get their jobs in parcels, which Ctrl-C abandons. Overstating the time of a job by this
# much keeps a parcel under a second, even if the first fits were easier than the rest.
_TIME_OVERSTATEMENT = 4
# The first fits also load the compiled kernels, so the time of a fit is judged from three jobs at
# least, and from the latest twenty at most.
_FEWEST_TIMED, _MOST_TIMED = 3, 20
_LEAST_SECONDS = 1e-4  # No fit is quicker, but one that fails at once may seem so.
# A call with fewer than _FEW_FITS fits does not wait for three timings if its fits take over
# _SLOW_SECONDS. Loading the kernels takes well under a second, so it cannot explain such a time.
# And with so few fits, little is lost if the first one misleads.
_FEW_FITS, _SLOW_SECONDS = 100, 1.0


class _Span(NamedTuple):
    """The fits ``start:stop`` of a batch."""

    batch: int
    start: int
    stop: int


class _Progress(Monitor):
    """Hears Ctrl-C, and shows how many of the fits are done."""

    record_of_fits: Record

    def _state(self) -> tuple[float, str]:
        done, count = self.record_of_fits.finished, self.record_of_fits.count
        return done / count, f"{done:,} of {count:,} fits"


def run_plan(plan: Plan, options: Options, progress: bool | None) -> Record:
    """Fit all that the plan asks for, or as much as is finished before Ctrl-C."""
    with _Progress(None, progress) as monitor:
        monitor.record_of_fits = record = Record(plan)
        try:
            _Run(plan, options, record, monitor).finish()
        except KeyboardInterrupt:
            if monitor.interrupted:  # This is a second Ctrl-C, which must be able to end a loop.
                raise
    return record


class _Run:
    def __init__(self, plan: Plan, options: Options, record: Record, monitor: Monitor) -> None:
        self._plan, self._record, self._monitor = plan, record, monitor
        self._settings = options.settings
        self._options = replace(options, settings=replace(options.settings, executor=None))
        self._waiting = deque(_Span(k, 0, len(b.columns)) for k, b in enumerate(plan.batches))
        self._current: tuple[int, Problem] | None = None
        self._timings: deque[float] = deque(maxlen=_MOST_TIMED)

    def finish(self) -> None:
        """Do the waiting fits. Those that workers leave undone are done here."""
        if self._settings.executor is None:
            self._share_with_local_pool()
        else:
            while self._has_work() and not self._is_timed:
                self._fit_next_here()
            self._send_to(self._settings.executor, threads=1)
        while self._has_work():
            self._fit_next_here()

    def job_of(self, span: _Span) -> Job | None:
        """Return a span's job, or None if its batch has no model."""
        if span.batch not in self._record.posed:
            self._pose(span.batch)
        if (posed := self._record.posed[span.batch]) is None:
            return None
        if self._current is None or self._current[0] != span.batch:
            # The copy holds the work that the batch's fits share, and is dropped after them.
            self._current = span.batch, replace(posed.problem)
        columns = self._plan.batches[span.batch].columns[span.start : span.stop]
        return self._plan.job(posed, self._current[1], columns)

    def _pose(self, number: int) -> None:
        with collecting_warnings() as issued:
            try:
                self._record.add_model(number, self._plan.pose(self._plan.batches[number]), issued)
            except Exception as error:  # One group's fault must not lose the others.
                if number == 0 and self._plan.fails_everywhere(error):
                    raise
                self._record.add_failure(number, describe_error(error))

    def _has_work(self) -> bool:
        return bool(self._waiting) and not self._monitor.should_stop()

    @property
    def _seconds_per_fit(self) -> float:
        """The lower quartile of the timings, which loading and a busy machine leave alone."""
        return max(sorted(self._timings)[len(self._timings) // 4], _LEAST_SECONDS)

    @property
    def _is_timed(self) -> bool:
        is_slow = min(self._timings, default=0.0) > _SLOW_SECONDS
        return len(self._timings) >= _FEWEST_TIMED or (is_slow and self._record.count < _FEW_FITS)

    def _job_size(self, batch: int) -> int:
        if not self._is_timed:
            return 1
        rows = max(self._plan.row_count(self._plan.batches[batch]), 1)
        return math.ceil(min(_JOB_SECONDS / self._seconds_per_fit, _JOB_ROWS / rows))

    def _fit_next_here(self) -> None:
        batch, start, stop = self._waiting.popleft()
        span = _Span(batch, start, min(start + self._job_size(batch), stop))
        began = self._monitor.elapsed
        if (job := self.job_of(span)) is None:
            return
        if span.stop < stop:
            self._waiting.appendleft(_Span(batch, span.stop, stop))
        self._record.add(batch, start, run_job(self._options, job, self._monitor))
        self._timings.append((self._monitor.elapsed - began) / (span.stop - start))

    def _share_with_local_pool(self) -> None:
        """Fit here until the rest repays a pool of processes and it has started, then use it."""
        pool = None
        try:
            while self._has_work() and not (pool and pool.is_ready):
                self._fit_next_here()
                left = self._record.count - self._record.finished
                if pool is None and self._is_timed:
                    size = min(self._settings.n_jobs, left)
                    pool = LocalPool.if_worthwhile(size, left * self._seconds_per_fit)
            if pool is not None:
                # With fewer fits than cores, each fit gets several threads.
                self._send_to(pool.executor, threads=self._settings.n_jobs // pool.size)
        except OSError as error:
            _warn_of_lost_workers(f"No worker process could be started ({error}).")
        finally:
            if pool is not None:
                pool.release(is_idle=self._record.finished == self._record.count)

    def _send_to(self, executor: Any, threads: int) -> None:
        if not self._has_work():
            return
        spans = []
        for batch, start, stop in self._waiting:
            size = self._job_size(batch)
            spans += [_Span(batch, k, min(k + size, stop)) for k in range(start, stop, size)]
        fits_per_job = (self._record.count - self._record.finished) / len(spans)
        seconds = _TIME_OVERSTATEMENT * fits_per_job * self._seconds_per_fit
        shared = replace(self._options, settings=replace(self._options.settings, n_jobs=threads))
        remote = Remote(shared, replace(self._settings, executor=executor), self._monitor)
        replies = _Replies(spans, self._record)
        try:
            remote.run(run_job, _Jobs(spans, self), seconds, replies)
        except NoWorkersError:
            _warn_of_lost_workers("The Dask cluster has no workers.")
        except ExecutorError as error:
            _warn_of_lost_workers(f"The workers failed ({error}).")
        self._waiting = deque(span for k, span in enumerate(spans, 1) if k not in replies)


class _Jobs(Sequence[Job | None]):
    """The jobs of some spans, each built when it is sent, so that few are in memory at once.

    An empty job comes first, because `Remote` tries the first task on every new worker.
    """

    def __init__(self, spans: list[_Span], run: _Run) -> None:
        self._spans, self._run = spans, run

    def __len__(self) -> int:
        return len(self._spans) + 1

    def __getitem__(self, position: Any) -> Any:
        return self._run.job_of(self._spans[position - 1]) if position else None


class _Replies(dict[int, Any]):
    """Passes each outcome to the record as it arrives, and keeps only its position in `_Jobs`."""

    def __init__(self, spans: list[_Span], record: Record) -> None:
        self._spans, self._record = spans, record

    def __setitem__(self, position: int, outcome: Outcome | None) -> None:
        if position and position not in self:
            batch, start, _ = self._spans[position - 1]
            self._record.add(batch, start, outcome)
        super().__setitem__(position, None)

    def update(self, pairs: Iterable[tuple[int, Any]]) -> None:  # type: ignore[override]
        for position, outcome in pairs:
            self[position] = outcome


def _warn_of_lost_workers(finding: str) -> None:
    warn(f"{finding} The remaining fits run in this process.", RobustLQSWarning)
