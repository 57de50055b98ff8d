"""Searching a tree of boxes in rounds of tasks, for any estimator.

In a round every open subtree becomes a task with the same budget of operations, and what the tasks
found is shared only afterwards. The number of tasks and their budget follow from the work done so
far, so the course of the search depends neither on the workers nor on the clock.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs.solvers.exact.attempt import Attempt
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.tree import DEPTH, Subtree, Tree, open_codes
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

# Costs are counted in operations, each of which takes about a nanosecond.

# A round may cost a multiple of the work so far. That multiple starts small, because better fits
# turn up early and are shared only between rounds. It reaches its largest after about two seconds
# of work, because on a cluster each round costs time of its own.
_LEAST_GROWTH, _MOST_GROWTH, _WORK_PER_GROWTH = 0.5, 3.0, 6e8
# What Python spends on a task. Budgets grow as the square root of this times the round's work, so
# that the tasks grow more numerous while their overhead becomes negligible.
_TASK_OVERHEAD = 1e5
# The smallest budget is well above that overhead, and the largest still lets Ctrl-C be heard soon.
_SMALLEST_BUDGET, _LARGEST_BUDGET = 3e6, 2e8
# A task begins with several passes over all the rows, at about 100 operations a row, so on many
# rows the smallest budget is this much for each.
_BUDGET_PER_ROW = 1500
# That smallest budget would pay for starting about this many tasks that search a single box.
_STARTS_PER_BUDGET = 64
# This gives each of a thousand workers several tasks. Their open boxes take about 100 MB.
_MOST_TASKS = 4096

_REASONS_TO_STOP = 4  # No kernel has more reasons than this to stop at a box.


@dataclass(eq=False)
class TaskResult:
    """What a task made of its subtree: codes with an OPEN for each of the `boxes` that are left.

    A kernel may stop early at a box that needs a follow-up in Python, for instance because its
    centre is a better fit. `stop` is then the number of the reason, and otherwise None.
    `at_precision` says that rounding does not let this box be split any further.
    """

    codes: Bytes
    boxes: Floats
    cost: float
    stop: int | None
    at_precision: bool


Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result", bound=TaskResult)


class _Unrecorded(NamedTuple):
    """Runs a task, and leaves on the worker the codes of the boxes that it has closed."""

    run_task: Callable[[Any, Any], Any]

    def __call__(self, shared: Any, task: Any, /) -> Any:
        result = self.run_task(shared, task)
        result.codes = open_codes(len(result.boxes))
        return result


class TreeSearch(ABC, Generic[Shared, Task, Result]):
    """A branch and bound from some root boxes, whose tasks are calls of ``run_task(shared, task)``.

    It works for an `attempt`, whose target it proves and to whose cost it adds. `skips` tells the
    kernel, for each reason to stop, how many such boxes to pass over first. `expansion_cost` is
    what `expand` takes besides the cost that it returns.
    """

    def __init__(
        self,
        shared: Shared,
        run_task: Callable[[Shared, Task], Result],
        roots: Floats,
        row_count: int,
        attempt: Attempt,
        settings: Settings,
        monitor: Monitor,
    ) -> None:
        self.tree, self.is_complete = Tree(roots, settings.proof), False
        self.attempt, self.target, self.monitor = attempt, attempt.target, monitor
        self.skips = [0] * _REASONS_TO_STOP
        self._shared, self._run_task, self._settings = shared, run_task, settings
        self._least = min(max(_SMALLEST_BUDGET, _BUDGET_PER_ROW * row_count), _LARGEST_BUDGET)
        self._cost, self._cost_before = 0.0, attempt.cost
        self.expansion_cost = self._least / _STARTS_PER_BUDGET

    @property
    def inflation(self) -> float:
        """The ratio of all the work so far, with lemmas and follow-ups, to that of the tasks."""
        return (self.attempt.cost - self._cost_before + self._least) / (self._cost + self._least)

    @abstractmethod
    def make_tasks(self, subtrees: list[Subtree], budget: float) -> list[Task]:
        """Return a task for each subtree."""

    @abstractmethod
    def follow_up(self, task: Task, result: Result) -> bool:
        """Examine the box that a task stopped at, and tell whether that brought anything new."""

    def may_go_on(self, result: Result) -> bool:
        """Tell whether the search can go on after a follow-up that brought nothing new."""
        return not result.at_precision or self.target.widen_margin()

    def update_tree(self, done: list[tuple[Subtree, Result]]) -> Generator[None, None, None]:
        """Put a round's results into the tree. A subclass that takes long over this may yield."""
        for subtree, result in done:
            self.tree.update(subtree, result.codes, result.boxes, {})
        yield from ()

    @abstractmethod
    def expand(self, box: Floats, target: Target) -> tuple[float, Floats]:
        """Search a box briefly for a sample, and return the cost and the boxes left open.

        Nothing may change but the incumbent of the sample's own `target`.
        """

    @abstractmethod
    def importance(self, boxes: Floats) -> Floats:
        """Guess the relative costs of the subtrees of boxes that `expand` left open."""

    def centrality(self, boxes: Floats) -> Floats:
        """Return a further factor in that guess, which depends only on where the boxes lie."""
        return np.ones(len(boxes))

    def steps(self) -> Generator[None, None, None]:
        """Yield after each round. At the end, `is_complete` tells whether every box is closed."""
        run_task: Any = self._run_task if self._settings.proof else _Unrecorded(self._run_task)
        cost, usage = 0.0, 1.0  # The last round's cost, and the share of its budgets that it used.
        with Workers(self._shared, self._settings, self.monitor) as workers:
            while self.target.cutoff > 0:
                subtrees, budget = self._plan_round(cost)
                tasks = self.make_tasks(subtrees, budget)
                results = workers.map(run_task, tasks, seconds=1e-9 * budget * usage)
                # A task has no result if the monitor stopped the round before it ran.
                done = [(s, end) for s, end in zip(subtrees, results, strict=True) if end]
                cost = sum(result.cost for _, result in done)
                usage = (cost + _TASK_OVERHEAD * len(tasks)) / (budget * len(tasks))
                self._cost, self.attempt.cost = self._cost + cost, self.attempt.cost + cost
                if not self._follow_up_all(tasks, results):
                    return
                yield from self.update_tree(done)
                if not self.tree.open_subtrees:
                    self.is_complete = True
                    return
                yield

    def _plan_round(self, last_cost: float) -> tuple[list[Subtree], float]:
        """Return the subtrees of the next round, and the budget of each."""
        growth = min(max(self._cost / _WORK_PER_GROWTH, _LEAST_GROWTH), _MOST_GROWTH)
        # A round that fell far short of its plan shows that the search is near its end.
        work = min(growth * self._cost, (1 + _MOST_GROWTH) * last_cost)
        budget = min(max(math.sqrt(_TASK_OVERHEAD * work), self._least), _LARGEST_BUDGET)
        if self._cost > self._least:
            # Most subtrees end before their budget does, so thrice as many tasks are planned.
            self.tree.widen(min(int(3 * work / budget) + 3, _MOST_TASKS), self._weigh)
        return self.tree.open_subtrees, budget

    def _weigh(self, boxes: Floats) -> Floats:
        """Guess the relative costs of open boxes. A root has no bound yet, and may cost most."""
        weights = self.importance(boxes) * self.centrality(boxes)
        return np.where(boxes[:, DEPTH] == 0, weights.max(), weights)

    def _follow_up_all(self, tasks: list[Task], results: list[Result | None]) -> bool:
        """Follow up the tasks that stopped early, and tell whether the search can go on.

        If a round's follow-ups bring nothing new, the kernels pass over twice as many such boxes.
        """
        fruitless: dict[int, Result] = {}
        has_news = False
        for task, result in zip(tasks, results, strict=True):
            if result is None or result.stop is None:
                continue
            if self.follow_up(task, result):
                has_news = True
            elif result.at_precision or result.stop not in fruitless:
                fruitless[result.stop] = result
            if self.monitor.should_stop():
                return True
        if has_news:
            self.skips = [0] * _REASONS_TO_STOP
            return True
        for stop, result in fruitless.items():
            if not result.at_precision:  # A box that cannot be split must never be passed over.
                self.skips[stop] = 2 * self.skips[stop] + 1
        return all(map(self.may_go_on, fruitless.values()))
