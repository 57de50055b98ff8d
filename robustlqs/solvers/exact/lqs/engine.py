"""The exact method: find a good fit, then prove it the best or find a better one.

While the full proof runs, a little work goes to a schedule of partial ones, so that stopping early
leaves a bound. All of that is paced by counts of operations. The clock decides one thing only:
when the full proof is plainly out of reach, the time left goes to better fits and to the schedule.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Status, relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.exact.bound_schedule import BoundSchedule
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.portfolio import Portfolio
from robustlqs.solvers.exact.lqs.proof_writer import Proved, write_proof
from robustlqs.solvers.exact.lqs.prover import Attempt, Prover, TooManyAxesError
from robustlqs.solvers.exact.precompile import compiling_alongside
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.tree_size import costs_more_than
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

_FIRST_EFFORT = 0.2  # Of the fast search. A short proof finds the optimum sooner than it would.
# The fast search is run again with this effort, when the proof has cost this much for each row.
_EFFORTS = ((1.0, 1e5), (4.0, 1e6), (16.0, 2e7))
# The schedule's share of the work, which is larger until there is a bound, and the work before it.
_SCHEDULE_SHARE, _FIRST_SHARE, _SCHEDULE_START = 1 / 20, 1 / 8, 1e8
# A partial proof this near the top costs about as much as the full proof, and gives way to it.
_LAST_MARGIN = 0.005

# Shares of the time limit: before the tree's size is estimated, for a sample, and for better fits.
_FIRST_ESTIMATE, _ESTIMATE_TIME, _SEARCH_TIME = 0.04, 0.02, 0.2
_LONGEST_SEARCH, _MOST_EFFORT, _REAL_GAIN = 30.0, 64.0, 1e-3  # They end a search with no limit.
_HOPELESS = 2.0  # Times the work that is left: estimates scatter, and giving up wrongly costs most.
_USABLE = 0.8  # Of the work that is left, since a partial proof that overruns yields nothing.


def solve_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return the best fit found, and the highest lower bound proved."""
    with compiling_alongside():
        params = fast_search(problem.scaled, settings, monitor, _FIRST_EFFORT)
    driver = _Driver(Incumbent(problem, params, monitor), settings, monitor)
    return driver.solution(driver.run())


def derive_proof(problem: Problem, params: Floats, cutoff: float, settings: Settings) -> bytes:
    """Prove again a lower bound that was reached before, and record the proof."""
    if cutoff <= 0:
        return write_proof(problem, params, None)
    with Monitor(progress=None) as monitor:
        incumbent = Incumbent(problem, params, monitor)
        prover = Prover(incumbent, replace(settings, proof=True), monitor)
        portfolio = Portfolio(prover, Target(incumbent, 0.0, cutoff))
        while not portfolio.finished:
            portfolio.advance()
            if monitor.should_stop():
                raise KeyboardInterrupt
    return write_proof(problem, params, prover.best)


class _Driver:
    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        self._incumbent, self._settings, self._monitor = incumbent, settings, monitor
        self._prover: Prover | None = None
        self._schedule = BoundSchedule()
        self._partial: Attempt | None = None
        self._searches = 0
        self._cost = self._seconds = 0.0

    def run(self) -> Status:
        """Work until the end, and return the status for the case that the bounds do not meet."""
        if self._is_over():
            return self._monitor.stop_status
        try:
            prover = self._prover = Prover(self._incumbent, self._settings, self._monitor)
            if self._prove(prover):
                return "unresolved"
            self._seek_fits()
            self._raise_bound(prover)
        except OutOfRangeError:
            self._search_again(1.0, self._monitor)
            return "unresolved"
        except TooManyAxesError:
            self._seek_fits()
        return self._monitor.stop_status

    def solution(self, status: Status) -> Solution:
        """Return the outcome."""
        incumbent = self._incumbent
        status = "optimal" if self._is_proved() else status
        proof = None
        if self._settings.proof:
            proof = write_proof(incumbent.problem, incumbent.params, self._best)
        return Solution(incumbent.params, "exact", status, self._lower, proof=proof)

    @property
    def _best(self) -> Proved | None:
        """The proof of the highest bound. An exact fit needs none."""
        return None if self._prover is None or self._incumbent.exact_fit else self._prover.best

    @property
    def _lower(self) -> float:
        return 0.0 if self._best is None else self._best.cutoff

    def _is_proved(self) -> bool:
        gap = relative_gap(self._lower, self._incumbent.value)
        return self._incumbent.exact_fit or gap <= self._settings.gap

    def _is_over(self) -> bool:
        return self._is_proved() or self._monitor.should_stop()

    def _prove(self, prover: Prover) -> bool:
        """Run the full proof, and tell whether it came to an end."""
        monitor, rows = self._monitor, self._incumbent.problem.n
        full = Portfolio(prover, Target(self._incumbent, self._settings.gap))
        efforts, schedule_cost = list(_EFFORTS), _SCHEDULE_START * _FIRST_SHARE
        next_estimate = _FIRST_ESTIMATE * monitor.time_limit
        while not (full.finished or self._is_over()):
            if efforts and self._cost > efforts[0][1] * rows:
                self._search_again(efforts.pop(0)[0], monitor)
            elif schedule_cost < self._cost * (_SCHEDULE_SHARE if prover.best else _FIRST_SHARE):
                schedule_cost += self._advance_partial(prover, math.inf)
            elif monitor.elapsed > next_estimate and self._cost > _SCHEDULE_START:
                next_estimate = 2 * monitor.elapsed
                if full.subsets_need > self._affordable() and self._is_out_of_reach(full.boxes):
                    return False
            else:
                self._advance(full.advance)
        return full.finished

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

    def _raise_bound(self, prover: Prover) -> None:
        """Prove ever higher cutoffs, until the next is out of reach."""
        attempt = self._partial
        if self._is_over() or (attempt and not attempt.finished and self._is_out_of_reach(attempt)):
            return
        while not self._is_over():
            if self._advance_partial(prover, _USABLE * self._affordable()) == math.inf:
                return

    def _advance_partial(self, prover: Prover, affordable: float) -> float:
        """Advance the schedule and return the cost, which is infinite if no step is left."""
        if self._partial is None or self._partial.finished:
            if self._partial is not None:
                self._schedule.record(self._partial.search.cost)
                self._partial = None
            margin = self._schedule.next_margin(affordable)
            if margin is None:
                return math.inf
            gap = self._settings.gap
            is_last = margin < gap or (margin < _LAST_MARGIN and affordable < math.inf)
            self._partial = prover.attempt(Target(self._incumbent, gap if is_last else margin))
        return self._advance(partial(prover.advance, self._partial))

    def _advance(self, step: Callable[[], float]) -> float:
        began = self._monitor.elapsed
        cost = step()
        self._cost += cost
        self._seconds += self._monitor.elapsed - began
        return cost

    def _affordable(self) -> float:
        return self._monitor.remaining * self._cost / max(self._seconds, 1e-9)

    def _is_out_of_reach(self, attempt: Attempt) -> bool:
        limit, seconds = _HOPELESS * self._affordable(), _ESTIMATE_TIME * self._monitor.time_limit
        return costs_more_than(attempt.search, limit, self._monitor, seconds)

    def _search_again(self, effort: float, monitor: Monitor) -> None:
        self._searches += 1
        seed = self._settings.seed + self._searches
        settings = replace(self._settings, seed=seed, start=self._incumbent.params)
        self._incumbent.offer(
            fast_search(self._incumbent.problem.scaled, settings, monitor, effort)
        )
