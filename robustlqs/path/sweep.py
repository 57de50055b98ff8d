"""Solving one problem at many values of q, under one clock.

A fit at one q is a good start at the next, and since the optimal objective never falls as q grows,
a lower bound holds for every larger q.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Certificate, relative_gap
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.run import Fit, certify
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

# One fit may take this share of the spare time, so that a hard q does not starve the rest.
_LARGEST_SHARE = 1 / 3
# This share of the time limit is kept back in equal parts, so that every q gets a search.
_RESERVED_SHARE = 1 / 4
# A fit that ran out of time is tried again only with this many times its first allowance. Its proof
# starts afresh, and was given up because it needed at least that much.
_RETRY_FACTOR = 2.0


def sweep(
    problems: Sequence[Problem],
    method: Any,
    settings: Settings,
    *,
    time_limit: float | None,
    progress: bool | None,
) -> list[Fit]:
    """Return a fit for each of the problems, which differ in q alone, in ascending order."""
    count = len(problems)
    with _PathMonitor(time_limit, progress) as monitor:
        path = _Sweep(problems, method, settings)
        # The least q is solved first, because its lower bound holds for every other q. The rest are
        # solved from the largest q down, because proofs are cheapest there.
        allowed = {}
        for done, place in enumerate([0, *range(count - 1, 0, -1)]):
            monitor.state = done / count, f"q = {problems[place].q}, fit {done + 1} of {count}"
            allowed[place] = _allowance(monitor, count - done, count)
            path.solve_at(place, SubMonitor(monitor, allowed[place], report=False))
        for place, seconds in allowed.items():
            worth_trying = monitor.remaining > _RETRY_FACTOR * seconds and not monitor.should_stop()
            if worth_trying and path.ran_out_of_time(place):
                monitor.state = 1.0, f"q = {problems[place].q} again, with the time left"
                path.solve_at(place, SubMonitor(monitor, monitor.remaining, report=False))
        monitor.state = 1.0, f"{count} fits"
    return path.fits()


def _allowance(monitor: Monitor, left: int, count: int) -> float:
    """Return the seconds that the next of `left` fits may take."""
    if monitor.remaining == math.inf:
        return math.inf
    spare = monitor.remaining - _RESERVED_SHARE * monitor.time_limit * (left - 1) / count
    return max(monitor.remaining / left, _LARGEST_SHARE * spare)


class _PathMonitor(Monitor):
    """Shows how many of the fits are done."""

    state = (0.0, "")

    def _state(self) -> tuple[float, str]:
        return self.state


class _Sweep:
    def __init__(self, problems: Sequence[Problem], method: Any, settings: Settings) -> None:
        self._problems, self._method, self._settings = problems, method, settings
        self._best: dict[int, tuple[float, Floats]] = {}
        self._runs: dict[int, tuple[Solution, Certificate]] = {}

    def solve_at(self, place: int, monitor: Monitor) -> None:
        """Solve at one q from the best start so far, and offer the fit to its neighbours.

        The fit is passed on in each direction until it no longer improves on what a neighbour has.
        """
        problem, settings = self._problems[place], self._settings
        if place in self._best:
            settings = replace(settings, start=self._best[place][1])
        solution = solve(problem, self._method, settings, monitor)
        if place not in self._runs or solution.lower_bound >= self._runs[place][0].lower_bound:
            self._runs[place] = solution, certify(problem, solution, monitor, settings.gap)
        self._offer(place, solution.params)
        for others in (range(place + 1, len(self._problems)), range(place - 1, -1, -1)):
            for other in others:
                if not self._offer(other, solution.params):
                    break

    def ran_out_of_time(self, place: int) -> bool:
        """Tell whether the time limit ended the search at this q."""
        return self._runs[place][1].status == "time_limit"

    def fits(self) -> list[Fit]:
        """Return the best fit at each q, with the highest bound proved at or below that q."""
        fits, lower = [], 0.0
        for place in range(len(self._problems)):
            solution, first = self._runs[place]
            has_proofs = solution.engine == "exact"
            # A bound in the "bounded" or the "box" scope holds only around its own fit, so it
            # cannot be passed on to another q.
            own = first.lower_bound if first.scope in ("global", "constrained") else 0.0
            lower = max(lower, own) if has_proofs else lower
            improved = self._best[place][0] < first.upper_bound or lower > first.lower_bound
            if improved and first.status != "optimal":
                fits.append(self._certify_again(place, lower if has_proofs else own))
            else:
                fits.append(Fit(solution.params, first))
        return fits

    def _certify_again(self, place: int, lower: float) -> Fit:
        (solution, first), (value, params) = self._runs[place], self._best[place]
        gap = self._settings.gap
        status = "optimal" if lower > 0 and relative_gap(lower, value) <= gap else first.status
        solution = Solution(params, solution.engine, status, lower)
        second = certify(self._problems[place], solution, Monitor(), gap)
        steps = [(time, min(low, lower), high) for time, low, high in first._progress]
        history = (*steps, (first.elapsed, second.lower_bound, second.upper_bound))
        return Fit(params, replace(second, elapsed=first.elapsed, _progress=history))

    def _offer(self, place: int, params: Floats) -> bool:
        """Keep the coefficients for this q if they are better, and tell whether they were."""
        value = self._problems[place].objective(params)
        if place in self._best and not value < self._best[place][0]:
            return False
        self._best[place] = value, params
        return True
