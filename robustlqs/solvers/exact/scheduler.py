"""The course of an exact fit, for any estimator. docs/architecture.md states the policy.

Work is counted in operations, so a proof takes the same course on any machine. The clock decides
only whether the proof still fits in the time left, and how long to search once it does not.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from robustlqs.certificate import Status
from robustlqs.solvers.exact.attempt import HEDGE, Method
from robustlqs.solvers.exact.bound_schedule import BoundSchedule
from robustlqs.solvers.exact.forecast import Forecast
from robustlqs.solvers.exact.incumbent import Heuristic, Incumbent, Target
from robustlqs.solvers.exact.portfolio import LONG_PROOF, Portfolio
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.interface import OUT_OF_REACH_SECONDS
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

# A search with an effort of one takes about this many operations on up to this many rows. On more
# rows it grows about as their square root.
_SEARCH_COST, _SEARCH_ROWS = 5e7, 500
# Each search has this many times the effort of the last, up to the most. A still larger effort
# would gain no more than several searches do.
_EFFORT_GROWTH, _MOST_EFFORT = 4.0, 64.0
# A proof is not judged before this many operations, which is a few times what a sample takes.
_FIRST_SAMPLE = 1e8
# A fit that has run out of time gets a forecast if its proof has had at least this many.
_FIRST_FORECAST = _FIRST_SAMPLE / 4
# The rate of work is too uncertain to judge a proof by until this share of the time limit has
# passed, or a second if that is sooner.
_FIRST_JUDGEMENT = 1 / 25
# Once the proof does not fit in the time left, searches for a better fit end at this share of the
# time limit. If they begin late, they still get half that long.
_SEARCHING_SHARE = 1 / 5
# They end sooner if the fit has settled, which means that it has gained less than this share of its
# objective for half that long, or for these seconds.
_REAL_GAIN, _LONGEST_SETTLING = 1e-3, 15.0
# The seconds that are forecast for a proof which no method can begin. Infinity would mean unknown.
_NEVER = sys.float_info.max


class Scheduler:
    """Shares a fit's work among the full proof, partial proofs and searches for a better fit.

    It `has_searched` once the search of ``method="fast"`` has run to its end.
    """

    def __init__(self, prover: Prover, search: Heuristic, *, has_searched: bool) -> None:
        self.prover, self.has_searched = prover, has_searched
        self._heuristic, self._searches = search, int(has_searched)
        self._scale = _EFFORT_GROWTH**self._searches  # The next search's effort, before any cap.
        self._incumbent, self._monitor = prover.incumbent, prover.monitor
        self._full = Portfolio(prover, Target(prover.incumbent, prover.settings.gap))
        self._seconds, self._limit, self._is_settled = 0.0, math.inf, False

    @property
    def status(self) -> Status:
        """How the work has ended."""
        if self.prover.is_proved:
            return "optimal"
        return "unresolved" if self._full.finished else self._monitor.stop_status

    def run(self, limit: float, *, insists: bool) -> None:
        """Work until the fit is proved, or until more of these seconds would buy nothing.

        Unless it `insists`, it ends as soon as the full proof does not fit in the time left.
        """
        self._limit = limit
        exceeds = self._surely_exceeds if insists else self._exceeds_sequentially
        while not (self._is_over() or self._full.finished):
            if self.prover.cost > self._next_search():
                self._search(self._monitor)
            elif self._fits(self._full, exceeds):
                is_due = insists and self._is_partial_due()
                self._advance(self._bounds.advance if is_due else self._full.advance)
            elif not (insists and self._do_without_proof()):
                break
        if not (self.has_searched or self._is_over()):
            self._search(self._monitor)
        best = self.prover.best
        if best is not None and best.region is not None and self.prover.is_proved:
            self._try_for_all_coefficients()

    def proof_seconds(self) -> float | None:
        """Return the forecast of the full proof, as `Solution.proof_seconds` has it."""
        if not self._full.is_possible:
            return _NEVER
        is_early = self._full.cost < _FIRST_FORECAST or self.prover.awaits_methods
        if is_early or self._seconds <= 0:
            return None  # The methods, their axes and the rate of work are not yet settled.
        rate = self.prover.cost / self._seconds
        cost = self._forecast.total_cost(OUT_OF_REACH_SECONDS * rate)
        return math.inf if cost is None else cost / rate

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast(self._full)

    @cached_property
    def _bounds(self) -> BoundSchedule:
        return BoundSchedule(self.prover)

    def _surely_exceeds(self, limit: float) -> bool:
        """Judge a proof that was asked for cautiously, since giving it up wrongly costs most."""
        return self._forecast.surely_exceeds(limit)

    def _exceeds_sequentially(self, limit: float) -> bool:
        """Judge an optional proof by more samples, so that one low sample does not prolong it."""
        return self._forecast.exceeds_sequentially(limit, self._seconds, self._is_over)

    def _is_over(self) -> bool:
        monitor = self._monitor
        return self.prover.is_proved or monitor.should_stop() or monitor.elapsed > self._limit

    def _is_partial_due(self) -> bool:
        """Tell whether partial proofs are owed a step, so that stopping early leaves a bound.

        Once there is a bound, their work grows only as the square root of the full proof's.
        """
        cost = self._full.cost
        if self.prover.lower_bound > 0:
            cost = math.sqrt(cost * LONG_PROOF)
        allowance = HEDGE * (cost - LONG_PROOF)
        return allowance > 0 and self._bounds.cost < allowance and self._bounds.proof is not None

    def _fits(self, proof: Portfolio, exceeds: Callable[[float], bool]) -> bool:
        """Tell whether a proof may still be finished, unless it `exceeds` what time is left for."""
        if proof.cost < _FIRST_SAMPLE or self.prover.awaits_methods:
            return proof.is_possible
        elapsed = self._monitor.elapsed
        if elapsed < min(_FIRST_JUDGEMENT * self._limit, 1.0) or self._seconds <= 0:
            return True
        return not exceeds((self._limit - elapsed) * self.prover.cost / self._seconds)

    def _do_without_proof(self) -> bool:
        """Take a step towards a first bound, then a settled fit, and then a higher bound.

        Returns False if none of these is left.
        """
        bounds, has_bound = self._bounds, self.prover.lower_bound > 0
        if not self._is_settled and (has_bound or bounds.proof is None):
            self._settle()
        elif bounds.proof is None:
            return False
        elif self._fits(bounds.proof, bounds.exceeds):
            self._advance(bounds.advance)
        else:
            bounds.step_down()
        return True

    def _advance(self, step: Callable[[], float]) -> None:
        began = self._monitor.elapsed
        step()
        self._seconds += self._monitor.elapsed - began

    def _effort(self) -> float:
        return min(self._scale, _MOST_EFFORT)

    def _next_search(self) -> float:
        """Return the cost of the proof at which the next search is due.

        That grows as the square of the effort, so searches take ever less of the work.
        """
        unit = _SEARCH_COST * math.sqrt(1 + self._incumbent.problem.n / _SEARCH_ROWS)
        return unit * self._scale * self._scale

    def _search(self, monitor: Monitor) -> None:
        """Search for a better fit. The first search is just that of ``method="fast"``."""
        settings, incumbent = self.prover.settings, self._incumbent
        if self._searches:
            settings = replace(
                settings, seed=settings.seed + self._searches, start=incumbent.params
            )
        incumbent.offer(self._heuristic(incumbent.problem, settings, monitor, self._effort()))
        self._searches, self._scale = self._searches + 1, self._scale * _EFFORT_GROWTH
        self.has_searched |= not monitor.stopped

    def _settle(self) -> None:
        """Search for better fits until they no longer turn up."""
        monitor, self._is_settled = self._monitor, True
        if not self.has_searched:
            self._search(monitor)
        patience = min(_SEARCHING_SHARE * self._limit / 2, _LONGEST_SETTLING)
        seconds = max(_SEARCHING_SHARE * self._limit - monitor.elapsed, patience)
        share = SubMonitor(monitor, min(seconds, monitor.remaining))
        value, gained_at = self._incumbent.value, 0.0
        while not (self._is_over() or share.should_stop() or share.elapsed > gained_at + patience):
            self._search(share)
            if self._incumbent.value < (1 - _REAL_GAIN) * value:
                value, gained_at = self._incumbent.value, share.elapsed

    def _try_for_all_coefficients(self) -> None:
        """Replace a proof in the bounded scope with one for all coefficients, if that is cheap."""
        bounded, problem = self.prover, self._incumbent.problem
        # If there is such a proof, it costs about as much as the one in hand.
        budget = 2 * bounded.cost + LONG_PROOF
        boxes_would_fail = bounded.needs_bounded_scope

        def may_succeed(method: Method) -> bool:
            is_futile = boxes_would_fail and method.uses_boxes
            expected_cost = method.head_start / HEDGE
            return not is_futile and expected_cost < budget

        # A better fit beyond the scope would void the proof in hand, so this works on a copy.
        incumbent = Incumbent(problem, self._incumbent.params, Monitor())
        settings = replace(bounded.settings, may_be_bounded=False)
        prover = type(bounded)(incumbent, settings, self._monitor)
        proof = Portfolio(prover, Target(incumbent, settings.gap), may_succeed)
        proof.work_until(lambda: proof.cost > budget or self._monitor.should_stop())
        if prover.is_proved:
            self.prover = prover
