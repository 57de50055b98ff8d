"""The exact method for LTS and S, and their default, which gives up a proof out of reach."""

import math
from functools import cached_property

from robustlqs._util.arrays import Floats
from robustlqs.certificate import relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.exact.driver import Driver
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lts_s.proof_writer import write_proof
from robustlqs.solvers.exact.lts_s.prover import Prover, least_cost
from robustlqs.solvers.exact.preconditioning import OutOfRangeError
from robustlqs.solvers.exact.tree_size import Forecast
from robustlqs.solvers.heuristics.lts_s.search import lts_s_search
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor

# The first search has this effort for each vertex of a box: as a proof grows costlier with p, so
# does a start that is not the optimum.
_EFFORT_PER_VERTEX = 0.003

# For a fit that does not insist on its proof.
_PATIENCE = 10.0  # Seconds that it may take if there is no time limit: as under the default one.
_BEFORE_SEARCH = 3e7  # Operations. A proof that takes more waits for the whole heuristic.
_BEFORE_ESTIMATE = 1e8  # A shorter proof is over before its size could be estimated.
_SHARE_BEFORE_SEARCH, _SHARE_FOR_A_SAMPLE = 0.01, 0.02  # Of the time limit.
_FASTEST = 2e9  # Operations in a second, which no core exceeds.


def solve_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return the best fit found, and the highest lower bound proved."""
    driver = Driver[Prover](_first_fit(problem, settings, monitor), settings, monitor, lts_s_search)
    return driver.solve(Prover, Prover.attempt, write_proof)


def try_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return a proved fit, or else one that is no worse than the heuristic's and claims no more."""
    limit = monitor.time_limit if monitor.time_limit < math.inf else _PATIENCE
    workers = settings.n_jobs if settings.executor is None else math.inf
    if not least_cost(problem) < _FASTEST * workers * limit:
        params = lts_s_search(problem.scaled, settings, monitor)
        if problem.is_exact_fit(params):
            return Solution(params, "exact", "optimal")
        return Solution(params, problem.criterion)

    trial = _Trial(_first_fit(problem, settings, monitor), settings, monitor, limit)
    incumbent, lower = trial.incumbent, trial.prove()
    if not (incumbent.exact_fit or relative_gap(lower, incumbent.value) <= settings.gap):
        incumbent.offer(trial.heuristic_fit)
    if incumbent.exact_fit:
        return Solution(incumbent.params, "exact", "optimal")
    if relative_gap(lower, incumbent.value) <= settings.gap:
        return Solution(incumbent.params, "exact", "optimal", lower)
    if trial.has_ended and not (monitor.interrupted or trial.was_cut_short):
        return Solution(incumbent.params, "exact", "unresolved", lower)
    # Only a heuristic that was cut short counts as stopped by the time limit.
    monitor.stopped = monitor.interrupted or trial.was_cut_short
    return Solution(incumbent.params, problem.criterion)


def derive_proof(
    problem: Problem, params: Floats, cutoff: float, settings: Settings, monitor: Monitor
) -> bytes:
    """Return a proof of a lower bound that was claimed before, or of less if it is false."""
    driver = Driver[Prover](Incumbent(problem, params, monitor), settings, monitor, lts_s_search)
    return write_proof(problem, params, driver.prove_again(Prover, Prover.attempt, cutoff))


def _first_fit(problem: Problem, settings: Settings, monitor: Monitor) -> Incumbent:
    effort = min(_EFFORT_PER_VERTEX * 2.0 ** min(problem.p, 64), 1.0)
    return Incumbent(problem, lts_s_search(problem.scaled, settings, monitor, effort), monitor)


class _Trial:
    """A full proof that goes on only while it looks to fit within `limit` seconds."""

    def __init__(
        self, incumbent: Incumbent, settings: Settings, monitor: Monitor, limit: float
    ) -> None:
        self.incumbent, self.has_ended, self.was_cut_short = incumbent, False, False
        self._settings, self._monitor, self._limit = settings, monitor, limit

    @cached_property
    def heuristic_fit(self) -> Floats:
        """The fit of ``method="fast"``."""
        params = lts_s_search(self.incumbent.problem.scaled, self._settings, self._monitor)
        self.was_cut_short = self._monitor.stopped
        return params

    def prove(self) -> float:
        """Return the lower bound that is proved, which is zero if the proof is given up."""
        if self._is_over():
            return 0.0
        try:
            prover = Prover(self.incumbent, self._settings, self._monitor)
            self._advance(prover)
        except OutOfRangeError:
            self.has_ended = True
            return 0.0
        return 0.0 if prover.best is None else prover.best.cutoff

    def _is_over(self) -> bool:
        monitor = self._monitor
        return self.incumbent.exact_fit or monitor.should_stop() or monitor.elapsed > self._limit

    def _advance(self, prover: Prover) -> None:
        monitor, attempt = self._monitor, prover.attempt(Target(self.incumbent, self._settings.gap))
        cost, seconds, next_estimate = 0.0, 0.0, _BEFORE_ESTIMATE
        while not (attempt.finished or self._is_over()):
            if cost > _BEFORE_SEARCH:
                self.incumbent.offer(self.heuristic_fit)
            elif monitor.elapsed > _SHARE_BEFORE_SEARCH * self._limit:
                _ = self.heuristic_fit  # Made in time, but kept aside: the clock changes no proof.
            if cost > next_estimate:
                next_estimate = 3 * cost
                most = (self._limit - monitor.elapsed) * cost / seconds
                if Forecast(attempt).exceeds(most, monitor, _SHARE_FOR_A_SAMPLE * self._limit):
                    return
            began = monitor.elapsed
            cost += attempt.advance()
            seconds += monitor.elapsed - began
        self.has_ended = attempt.finished
