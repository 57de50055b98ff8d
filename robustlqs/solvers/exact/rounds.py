"""Searching a tree in rounds of tasks, for any estimator.

In a round every subtree gets the same budget of operations, and what the tasks found is shared only
afterwards. The number of tasks and their budget follow from the work done so far, so the course of
the search depends neither on the workers nor on the clock.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs.solvers.exact.tree import Subtree, Tree
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.workers import Workers

# Costs are in operations, of about a nanosecond.
_ROUND_SHARE = 0.5  # Of the work so far. It bounds what is done before a better fit is shared.
_SMALLEST_BUDGET, _LARGEST_BUDGET = 3e6, 2e8  # Above a task's overhead; quick to answer Ctrl-C.
_BUDGET_PER_ROW = 1500  # A task starts with several passes over all the rows, at some 100 a row.
_TASK_OVERHEAD = 2e5  # Budgets grow as the root of this times the round, so overheads fade away.
_MOST_TASKS = 4096  # Several for each of a thousand workers. Their open boxes take some 100 MB.


class Costed(Protocol):
    """The result of a task."""

    @property
    def cost(self) -> float:
        """The operations that it took."""


Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result", bound=Costed)


class TreeSearch(ABC, Generic[Shared, Task, Result]):
    """A branch and bound on `rows` rows, whose tasks are calls of ``run_task(shared, task)``."""

    def __init__(
        self, shared: Shared, run_task: Callable[[Shared, Task], Result], tree: Tree, rows: int
    ) -> None:
        self.tree, self.cost = tree, 0.0
        self._shared, self._run_task = shared, run_task
        self._least = min(max(_SMALLEST_BUDGET, _BUDGET_PER_ROW * rows), _LARGEST_BUDGET)

    @abstractmethod
    def make_tasks(self, parts: list[tuple[Bytes, Floats]], budget: float) -> list[Task]:
        """Return a task for each pair of codes and open boxes."""

    @abstractmethod
    def expand(self, box: Floats) -> tuple[float, Floats]:
        """Search a box briefly, changing nothing. Return the cost and the boxes left open."""

    @abstractmethod
    def importance(self, boxes: Floats) -> Floats:
        """Guess the relative costs of the boxes' subtrees, in positive numbers."""

    def centrality(self, boxes: Floats) -> Floats:
        """Return a further factor in that guess, which holds for boxes never bounded too."""
        return np.ones(len(boxes))

    def rounds(
        self, settings: Settings, monitor: Monitor
    ) -> Iterator[list[tuple[Subtree, Task, Result]]]:
        """Yield the tasks that came back in each round. The caller passes them to `Tree.update`."""
        with Workers(self._shared, settings, monitor) as workers:
            while self.tree.open_subtrees:
                subtrees, budget = self._plan_round()
                tasks = self.make_tasks([(each.codes, each.boxes) for each in subtrees], budget)
                results = workers.map(self._run_task, tasks, seconds=1e-9 * budget)
                triples = zip(subtrees, tasks, results, strict=True)
                done = [(subtree, task, end) for subtree, task, end in triples if end is not None]
                self.cost += sum(result.cost for _, _, result in done)
                yield done

    def _plan_round(self) -> tuple[list[Subtree], float]:
        work = _ROUND_SHARE * self.cost
        budget = min(max(math.sqrt(_TASK_OVERHEAD * work), self._least), _LARGEST_BUDGET)
        if self.cost > self._least:
            # Many subtrees end before their budget does, so there are more than it alone asks for.
            self.tree.widen(min(int(2 * work / budget) + 3, _MOST_TASKS))
        return self.tree.open_subtrees, budget
