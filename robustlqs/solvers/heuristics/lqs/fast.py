"""The fast search for a least quantile fit.

Concentrated starts show where the good fits lie. A small population screens each such region, a
large one searches the best, and minimax exchanges finish. Effort is counted in operations and
each task has its own seed, so the result depends on neither the clock nor the workers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.numerics.minimax import pack_limits
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs import concentration, line_search
from robustlqs.solvers.heuristics.lqs.budget import Budget, allot
from robustlqs.solvers.heuristics.lqs.exchange import Candidate, Stop, exchange, finish, never
from robustlqs.solvers.heuristics.lqs.smoothing import descend_smoothed
from robustlqs.solvers.heuristics.selection import rank_distinct
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

Result = TypeVar("Result")

_NEARBY = 10  # In objectives. No exchange reaches a row that is farther from the fit.
_THREAD_WORK = 5e6  # Half a millisecond, below which a second thread costs more than it saves.
# Longer tasks run in the calling thread, where they can watch the monitor and share its memory.
_LONGEST_TASK_WORK = 6e8


class _Shared(NamedTuple):
    problem: Problem
    limits: Floats
    budget: Budget
    sparse: line_search.SparseDirections | None


def fast_search(
    problem: Problem, settings: Settings, monitor: Monitor, effort: float = 1.0
) -> Floats:
    """Return a good fit that satisfies the constraints and is no worse than ``settings.start``.

    The time taken grows about in proportion to `effort`.
    """
    budget = allot(problem, effort)
    with np.errstate(all="ignore"):
        sparse = None
        if budget.line_search:
            sparse = line_search.sparse_directions(problem, settings.seed, monitor.should_stop)
        if sparse is not None and effort >= 1:
            budget = budget.for_directions(len(sparse.directions))
        shared = _Shared(problem, pack_limits(problem.constraints, problem.p), budget, sparse)
        with Workers(shared, settings, monitor) as workers:
            best = _FastSearch(shared, settings, monitor, workers).run()
        return finish(problem, best, settings.start)


@dataclass
class _FastSearch:
    shared: _Shared
    settings: Settings
    monitor: Monitor
    workers: Workers[_Shared]
    seeds_used: int = 0

    def run(self) -> Candidate:
        budget = self.shared.budget
        found = self._rank(self._settled_starts())
        for steps, margin, most in budget.rounds:
            if not 0 < found[0].objective < math.inf or self.monitor.should_stop():
                break
            rivals = (fit for fit in found if fit.objective <= margin * found[0].objective)
            leaders = [fit.params for fit in islice(filter(self._has_room, rivals), most)]
            if not leaders:
                break
            count = budget.populations(steps, len(leaders))
            each = steps // count
            tasks = [(leaders[k % len(leaders)], each, self._seed()) for k in range(count)]
            reached = self._map(_explore, tasks, budget.population_work(each))
            found = self._rank(reached + found[:1])
        if self.monitor.stopped or not budget.last_exchanges:
            return found[0]
        task = found[0].params, budget.last_exchanges
        return self._rank([_settle(self.shared, task, self.monitor.should_stop), found[0]])[0]

    def _settled_starts(self) -> list[Candidate]:
        problem, _, budget, _ = self.shared
        seeds = [self._seed() for _ in range(budget.samples)]
        groups = self._map(_start, seeds, budget.sample_work)
        fits = concentration.distinct_best(problem, groups, budget.regions)
        if self.settings.start is not None:
            fits.append(np.array(self.settings.start))
        tasks = [(fit, budget.exchanges) for fit in fits]
        return self._map(_settle, tasks, budget.exchanges * budget.exchange_work)

    def _has_room(self, fit: Candidate) -> bool:
        """Tell whether any other row is near. If none is, a minimax fit has nothing to trade."""
        problem = self.shared.problem
        nearby = np.abs(problem.residuals(fit.params)) <= _NEARBY * fit.objective
        return bool(np.count_nonzero(nearby) > problem.q)

    def _map(
        self, function: Callable[..., Result], tasks: Sequence[object], work: float
    ) -> list[Result]:
        """Run tasks of this much work each, until the monitor says stop, and at least one."""
        worth_sending = work > _THREAD_WORK or self.settings.executor is not None
        if worth_sending and work < _LONGEST_TASK_WORK:
            results = [done for done in self.workers.map(function, tasks) if done is not None]
            if results:
                return results
        results = []
        for task in tasks:
            if results and self.monitor.should_stop():
                break
            results.append(function(self.shared, task, self.monitor.should_stop))
        return results

    def _rank(self, found: list[Candidate]) -> list[Candidate]:
        """Sort by objective, keeping one fit for each, and tell the monitor of the best."""
        found = [found[k] for k in rank_distinct([fit.objective for fit in found])]
        constraints = self.shared.problem.constraints
        if constraints is None or constraints.admit(found[0].params):
            self.monitor.record(upper=found[0].objective)
        return found

    def _seed(self) -> int:
        self.seeds_used += 1
        return (int(self.settings.seed) << 32) + self.seeds_used


@np.errstate(all="ignore")
def _start(shared: _Shared, seed: int, should_stop: Stop = never) -> concentration.Starts:
    problem, limits, budget, _ = shared
    return concentration.starts(problem, limits, seed, budget.starts, budget.draws)


@np.errstate(all="ignore")
def _settle(shared: _Shared, task: tuple[Floats, int], should_stop: Stop = never) -> Candidate:
    """Take a point to a local optimum, or as far towards one as this many exchanges go."""
    (problem, limits, _, sparse), (params, exchanges) = shared, task
    fit = exchange(problem, limits, params, exchanges, should_stop)
    if sparse is not None and not should_stop():
        moved = line_search.descend(problem, sparse, fit, should_stop)
        if moved is not fit.params:
            other = exchange(problem, limits, moved, exchanges, should_stop)
            return other if other.objective < fit.objective else fit
    return fit


@np.errstate(all="ignore")
def _explore(
    shared: _Shared, task: tuple[Floats, int, int], should_stop: Stop = never
) -> Candidate:
    problem, limits, budget, _ = shared
    params = descend_smoothed(problem, limits, *task, should_stop)
    return _settle(shared, (params, budget.exchanges), should_stop)
