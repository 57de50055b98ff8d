"""The fast search for a least quantile fit.

Random starts, improved by least squares, show the regions where good fits lie. A small population
of fits screens each region, and a large one searches the best. With many coefficients, chains of
annealing take the place of the populations. Minimax exchanges finish. Effort is counted in
operations and each task has its own seed, so the result depends on neither clock nor workers.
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
from robustlqs.solvers.heuristics import evolution
from robustlqs.solvers.heuristics.annealing import anneal
from robustlqs.solvers.heuristics.line_search import QUANTILE, Lines, sparse_lines
from robustlqs.solvers.heuristics.lqs.budget import SMALL_EFFORT, Budget, allot
from robustlqs.solvers.heuristics.lqs.exchange import Candidate, exchange
from robustlqs.solvers.heuristics.lqs.finishing import finish
from robustlqs.solvers.heuristics.lqs.smoothing import descend_smoothed
from robustlqs.solvers.heuristics.lqs.starts import Starts, distinct_best, starts
from robustlqs.solvers.heuristics.selection import Stop, never, rank_distinct, select_smallest
from robustlqs.solvers.heuristics.space import Rows, Space
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

Result = TypeVar("Result")

_NEARBY = 10  # No exchange reaches a row that is more than this many objectives from the fit.
# A task goes to another thread only above this much work, which takes half a millisecond. On a
# shorter task a second thread costs more than it saves.
_THREAD_WORK = 5e6
# A task of more work than this runs in the calling thread, where it can watch the monitor and share
# that thread's memory.
_LONGEST_TASK_WORK = 1.5e9
# Moves of the levels aim at an objective that is lower by some share, called the cut. The cut
# starts at _FIRST_CUT and is halved whenever the moves fail. Gains below _LAST_CUT are left to the
# exchanges.
_FIRST_CUT, _LAST_CUT = 0.25, 1e-3
_ROUGH_EXCHANGES = 8  # This many minimax fits nearly always reach a local optimum.
# This many rounds allow for eight halvings of the cut, and for a few gains at each.
_MOST_CUTS = 40


class _Shared(NamedTuple):
    space: Space
    budget: Budget
    lines: Lines | None


def fast_search(
    problem: Problem, settings: Settings, monitor: Monitor, effort: float = 1.0
) -> Floats:
    """Return a good fit that satisfies the constraints and is no worse than ``settings.start``.

    The time taken grows about in proportion to `effort`.
    """
    with np.errstate(all="ignore"):
        if effort < SMALL_EFFORT and evolution.suits(problem) and settings.start is None:
            return _rough_fit(problem.scaled, settings.seed, monitor)
        space = Space.absorbing(problem) or Space.raw(problem)
        budget = allot(space.rows, effort)
        lines = None
        if budget.line_search:
            lines = sparse_lines(space.rows, settings.seed, monitor.should_stop)
        if lines is not None and effort >= 1:
            budget = budget.for_directions(len(lines.directions))
        shared = _Shared(space, budget, lines)
        with Workers(shared, settings, monitor) as workers:
            objective, fit = _FastSearch(shared, settings, monitor, workers).run()
        return finish(problem.scaled, space.params(fit), space.unit * objective, settings.start)


def _rough_fit(problem: Problem, seed: int, monitor: Monitor) -> Floats:
    """Return a local optimum of a small problem, with as little work as a short proof deserves."""
    rows, limits = Rows(problem.x, problem.y, problem.q), pack_limits(None, problem.p)
    objective, fit = exchange(rows, limits, evolution.evolve(rows, seed), _ROUGH_EXCHANGES)
    monitor.record(upper=objective)
    return finish(problem, fit, objective, None)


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
            leaders = [
                fit.params for fit in islice(filter(self._has_rows_to_exchange, rivals), most)
            ]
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
        space, budget, _ = self.shared
        seeds = [self._seed() for _ in range(budget.samples)]
        groups = self._map(_start, seeds, budget.sample_work)
        fits = distinct_best(space.rows, groups, budget.regions)
        if self.settings.start is not None:
            fits.append(space.locate(self.settings.start))
        tasks = [(fit, budget.exchanges) for fit in fits]
        return self._map(_settle, tasks, budget.exchanges * budget.exchange_work)

    def _has_rows_to_exchange(self, fit: Candidate) -> bool:
        """Tell whether an uncovered row is near. If none is, no search nearby can gain."""
        rows = self.shared.space.rows
        nearby = rows.distances(fit.params) <= _NEARBY * fit.objective
        return bool(np.count_nonzero(nearby) > rows.q)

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
        """Sort the fits by objective, drop those that tie, and report the best to the monitor."""
        found = [found[k] for k in rank_distinct([fit.objective for fit in found])]
        space = self.shared.space
        constraints = space.problem.constraints
        if constraints is None or constraints.admit(space.params(found[0].params)):
            self.monitor.record(upper=space.unit * found[0].objective)
        return found

    def _seed(self) -> int:
        self.seeds_used += 1
        return (int(self.settings.seed) << 32) + self.seeds_used


@np.errstate(all="ignore")
def _start(shared: _Shared, seed: int, should_stop: Stop = never) -> Starts:
    return starts(shared.space, seed, shared.budget.starts, shared.budget.draws)


@np.errstate(all="ignore")
def _settle(shared: _Shared, task: tuple[Floats, int], should_stop: Stop = never) -> Candidate:
    """Take a point to a local optimum, or as far towards one as this many exchanges go."""
    (space, _, lines), (params, exchanges) = shared, task
    fit = exchange(space.rows, space.limits, params, exchanges, should_stop)
    if lines is not None and 0 < fit.objective < math.inf and not should_stop():
        moved = _move_levels(space, lines, fit, should_stop)
        if moved is not fit.params:
            other = exchange(space.rows, space.limits, moved, exchanges, should_stop)
            return other if other.objective < fit.objective else fit
    return fit


def _move_levels(space: Space, lines: Lines, start: Candidate, should_stop: Stop) -> Floats:
    """Lower the objective while moves along the lines can bring q rows within a lower cutoff."""
    (best, fit), cut = start, _FIRST_CUT
    residuals, covered = space.rows.residuals(fit), np.empty(space.rows.q, np.int64)
    for _ in range(_MOST_CUTS):
        trial = residuals.copy()
        move = lines.place(trial, QUANTILE, best * (1 - cut))
        reached = select_smallest(np.fmin(np.abs(trial), np.inf), covered)
        if reached < best:
            residuals, fit = trial, fit + move
        if reached > best * (1 - cut):
            cut /= 2
        best = min(best, reached)
        if cut < _LAST_CUT or best == 0 or should_stop():
            break
    return fit


@np.errstate(all="ignore")
def _explore(
    shared: _Shared, task: tuple[Floats, int, int], should_stop: Stop = never
) -> Candidate:
    search = anneal if shared.budget.chain_steps else descend_smoothed
    params = search(shared.space, *task, should_stop)
    return _settle(shared, (params, shared.budget.exchanges), should_stop)
