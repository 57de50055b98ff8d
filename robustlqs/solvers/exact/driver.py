"""The course of an exact fit, for any estimator: prove the best fit, or find a better one.

While the full proof runs, a little work goes to a schedule of partial ones, so that stopping early
leaves a bound. All of that is paced by counts of operations. The clock decides one thing only:
when the full proof is plainly out of reach, the time left goes to better fits and to the schedule.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Status, relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.exact.bound_schedule import BoundSchedule
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.tree_size import Forecast, Progress
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

# The heuristic is run again with this effort, when the proof has cost this much for each row.
_EFFORTS = ((1.0, 1e5), (4.0, 1e6), (16.0, 2e7))
_FIXED_ROWS = 300  # On few rows the heuristic still costs as much as on this many more.
# The schedule's share of the work, which is larger until there is a bound, and the work before it.
_SCHEDULE_SHARE, _FIRST_SHARE, _SCHEDULE_START = 1 / 20, 1 / 8, 1e8
_OVERRUN = 12.0  # Times the step before. A step is meant to cost three, so this one is too high.
# A partial proof this near the top costs about as much as the full proof, and gives way to it.
_LAST_MARGIN = 0.005

# Shares of the time limit: before the tree's size is estimated, for a sample, and for better fits.
_FIRST_ESTIMATE, _ESTIMATE_TIME, _SEARCH_TIME = 0.04, 0.02, 0.2
_LONGEST_SEARCH, _MOST_EFFORT, _REAL_GAIN = 30.0, 64.0, 1e-3  # They end a search with no limit.
_HOPELESS = 2.0  # Times the work that is left: estimates scatter, and giving up wrongly costs most.
_USABLE = 0.8  # Of the work that is left, since a partial proof that overruns yields nothing.
_FIRST_USABLE = 0.25  # Until there is a bound, a low one for certain is worth more.
_LEAST_FORECAST = 2e7  # Operations. Before that, neither the axes nor the pace have settled.

Heuristic = Callable[[Problem, Settings, Monitor, float], Floats]


class TooManyAxesError(Exception):
    """The search would have more dimensions than a proof can record."""


class FullProof(Progress, Protocol):
    """Work on the proof that would close the gap."""

    def advance(self) -> float:
        """Take a step and return its cost."""


class AnyProver(Protocol):
    """An estimator's means of proof."""

    @property
    def best(self) -> Any:
        """The proof of the highest bound so far, which is its ``cutoff``; or None."""

    def attempt(self, target: Target) -> Progress:
        """Begin a partial proof."""

    def advance(self, attempt: Any) -> float:
        """Take a step of one, and return its cost."""


OwnProver = TypeVar("OwnProver", bound=AnyProver)


class Driver(Generic[OwnProver]):
    """Shares a fit's time among the full proof, partial proofs and the heuristic."""

    def __init__(
        self, incumbent: Incumbent, settings: Settings, monitor: Monitor, heuristic: Heuristic
    ) -> None:
        self._incumbent, self._settings, self._monitor = incumbent, settings, monitor
        self._heuristic, self._searches = heuristic, 0
        self._prover: OwnProver | None = None
        self._schedule = BoundSchedule()
        self._partial: Progress | None = None
        self._target = Target(incumbent, 1.0)
        self._proof_seconds: float | None = None
        self._cost = self._seconds = self._allowance = 0.0

    def solve(
        self,
        make_prover: Callable[[Incumbent, Settings, Monitor], OwnProver],
        begin_full: Callable[[OwnProver, Target], FullProof],
        write_proof: Callable[[Problem, Floats, Any], bytes],
    ) -> Solution:
        """Work until the end, and return the best fit found with the highest bound proved."""
        incumbent, status = self._incumbent, None
        try:
            if not self._is_over():
                self._prover = make_prover(incumbent, self._settings, self._monitor)
                status = self._run(begin_full(self._prover, Target(incumbent, self._settings.gap)))
        except OutOfRangeError:
            self._search_again(1.0, self._monitor)
            status = "unresolved"
        except TooManyAxesError:
            self._seek_fits()
            self._proof_seconds = sys.float_info.max
        status = "optimal" if self._is_proved() else status or self._monitor.stop_status
        proof = None
        if self._settings.proof:
            proof = write_proof(incumbent.problem, incumbent.params, self._best)
        seconds = self._proof_seconds if status == "time_limit" else None
        return Solution(
            incumbent.params, "exact", status, self._lower, proof=proof, proof_seconds=seconds
        )

    def prove_again(
        self,
        make_prover: Callable[[Incumbent, Settings, Monitor], OwnProver],
        begin_full: Callable[[OwnProver, Target], FullProof],
        cutoff: float,
    ) -> Any:
        """Return a proof of this bound. If a better fit refutes it, return a lesser one or None."""
        if cutoff <= 0:
            return None
        try:
            prover = make_prover(self._incumbent, self._settings, self._monitor)
            full = begin_full(prover, Target(self._incumbent, 0.0, cutoff))
            while not (full.finished or self._monitor.should_stop()):
                full.advance()
                if self._incumbent.value < cutoff:
                    break
        except (OutOfRangeError, TooManyAxesError):
            return None
        return prover.best

    def _run(self, full: FullProof) -> Status | None:
        self._prove(full, forecast := Forecast(full))
        if full.finished:
            return "unresolved"
        if self._cost > _LEAST_FORECAST and not (self._is_proved() or self._monitor.interrupted):
            cost = (1 + _SCHEDULE_SHARE) * forecast.total_cost()
            self._proof_seconds = cost * self._seconds / self._cost
        self._seek_fits()
        self._raise_bound()
        return None

    @property
    def _best(self) -> Any:
        """The proof of the highest bound. An exact fit needs none."""
        return None if self._prover is None or self._incumbent.exact_fit else self._prover.best

    @property
    def _lower(self) -> float:
        return 0.0 if self._best is None else float(self._best.cutoff)

    def _is_proved(self) -> bool:
        gap = relative_gap(self._lower, self._incumbent.value)
        return self._incumbent.exact_fit or gap <= self._settings.gap

    def _is_over(self) -> bool:
        return self._is_proved() or self._monitor.should_stop()

    def _prove(self, full: FullProof, forecast: Forecast) -> None:
        """Run the full proof until it ends, time is up, or it is plainly out of reach."""
        monitor, rows = self._monitor, self._incumbent.problem.n + _FIXED_ROWS
        efforts, schedule_cost = list(_EFFORTS), _SCHEDULE_START * _FIRST_SHARE
        next_estimate = _FIRST_ESTIMATE * monitor.time_limit
        while not (full.finished or self._is_over()):
            if efforts and self._cost > efforts[0][1] * rows:
                self._search_again(efforts.pop(0)[0], monitor)
            elif schedule_cost < self._cost * (_SCHEDULE_SHARE if self._best else _FIRST_SHARE):
                schedule_cost += self._advance_partial(math.inf)
            elif monitor.elapsed > next_estimate and self._cost > _SCHEDULE_START:
                next_estimate = 2 * monitor.elapsed
                if self._needs_more_than(forecast, _HOPELESS):
                    return
            else:
                self._advance(full.advance)

    def _seek_fits(self) -> None:
        """Run ever longer searches for a better fit, for a share of the time or while they gain."""
        monitor, effort = self._monitor, 1.0
        share = min(_SEARCH_TIME * monitor.time_limit, _LONGEST_SEARCH)
        part = SubMonitor(monitor, min(share, monitor.remaining))
        while not (self._is_over() or part.elapsed > part.time_limit / 2):
            before = self._incumbent.value
            self._search_again(effort, part)
            effort = min(2 * effort, _MOST_EFFORT)
            if self._incumbent.value < (1 - _REAL_GAIN) * before:
                part = SubMonitor(monitor, min(share, monitor.remaining))

    def _raise_bound(self) -> None:
        """Prove ever higher cutoffs, and lower one that will not be reached in the time left."""
        monitor, next_estimate = self._monitor, 0.0
        while not self._is_over():
            attempt = self._partial
            if attempt and not attempt.finished and monitor.elapsed >= next_estimate:
                share = _USABLE if self._best else _FIRST_USABLE
                if self._needs_more_than(Forecast(attempt), share):
                    if self._lower_step():
                        continue
                    if self._needs_more_than(Forecast(attempt), _HOPELESS):
                        return
                next_estimate = monitor.elapsed + monitor.remaining / 4
            elif self._advance_partial(_USABLE * self._affordable()) == math.inf:
                return

    def _advance_partial(self, affordable: float) -> float:
        """Advance the schedule and return the cost, which is infinite if no step is left."""
        assert self._prover is not None
        if self._partial is None or self._partial.finished:
            if self._partial is not None:
                self._schedule.record(self._partial.cost)
                self._partial = None
            margin = self._schedule.next_margin(affordable)
            if margin is None:
                return math.inf
            gap = self._settings.gap
            is_last = margin < gap or (margin < _LAST_MARGIN and affordable < math.inf)
            self._target = Target(self._incumbent, gap if is_last else margin)
            self._partial = self._prover.attempt(self._target)
            self._allowance = max(_OVERRUN * self._schedule.last_cost, _SCHEDULE_START)
        elif self._partial.cost > self._allowance and affordable == math.inf:
            self._allowance *= 2
            self._lower_step()
        return self._advance(partial(self._prover.advance, self._partial))

    def _lower_step(self) -> bool:
        """Lower the cutoff of the partial proof, which keeps its closed boxes, if there is room."""
        margin = self._schedule.lower_margin()
        self._target.margin = max(self._target.margin, margin or 0.0)
        return margin is not None

    def _advance(self, step: Callable[[], float]) -> float:
        began = self._monitor.elapsed
        cost = step()
        self._cost += cost
        self._seconds += self._monitor.elapsed - began
        return cost

    def _affordable(self) -> float:
        return self._monitor.remaining * self._cost / max(self._seconds, 1e-9)

    def _needs_more_than(self, forecast: Forecast, multiple: float) -> bool:
        """Tell whether the work looks to need more than this multiple of what time is left for."""
        monitor, limit = self._monitor, multiple * self._affordable()
        seconds = _ESTIMATE_TIME * monitor.time_limit
        return forecast.exceeds(limit, monitor, seconds)

    def _search_again(self, effort: float, monitor: Monitor) -> None:
        self._searches += 1
        seed = self._settings.seed + self._searches
        settings = replace(self._settings, seed=seed, start=self._incumbent.params)
        problem = self._incumbent.problem.scaled
        self._incumbent.offer(self._heuristic(problem, settings, monitor, effort))
