"""Proving a bound by patterns, in rounds."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.citations import cite
from robustlqs.solvers.exact.lqs.claims import Reduced
from robustlqs.solvers.exact.lqs.conflicts import Conflict, find_conflict
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.patterns.arrays import MOST_DROPPED, PatternTable
from robustlqs.solvers.exact.lqs.patterns.coordinates import PatternCoordinates
from robustlqs.solvers.exact.lqs.patterns.pattern_task import (
    PatternResult,
    PatternTask,
    run_pattern_task,
)
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import Tree, charts
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_CONFLICTS = 2048  # The kernel scans them all at each box that stalls.
_TRIAL_COST = 10**7  # Work for each near miss that is polished, which then adds a few percent.
_FOLLOW_UP_COST = 5e5  # What a minimax fit and its conflict take in Python.


class PatternTree(NamedTuple):
    """A finished tree, and the conflicts that it may branch on."""

    cutoff: float
    codes: bytes
    conflicts: list[Conflict]


class PatternSearch(TreeSearch[PatternTable, PatternTask, PatternResult]):
    """Branch and bound on the slopes and the links, with every row widened by `slack`."""

    def __init__(
        self, data: Reduced, posed: PatternCoordinates, target: Target, slack: float, record: bool
    ) -> None:
        rows, d = posed.rows, len(posed.basis)
        links = [-math.inf, math.inf] * (0 if rows.own_slopes else rows.links.shape[1])
        roots = np.hstack([charts(d), np.tile(links + [-1.0] * MOST_DROPPED, (2 * d + 1, 1))])
        roots[:, state.SURPLUS] = len(rows.table)
        super().__init__(rows, run_pattern_task, Tree(roots, record), len(rows.table))
        self.target, self._data, self._posed, self._slack = target, data, posed, slack
        self._positions, self._skips = np.argsort(posed.order), 0
        self._conflicts: list[Conflict] = []
        self._members = np.zeros((0, data.problem.p + 2), np.int64)
        self._citations = np.zeros((0, state.CITATION), np.uint8)

    def steps(
        self, settings: Settings, monitor: Monitor
    ) -> Generator[float, None, PatternTree | None]:
        """Yield the cost of each round. Return the tree, or None if rounding prevents one."""
        for done in self.rounds(settings, monitor):
            cost = sum(result.cost for _, _, result in done)
            for subtree, task, result in done:
                self.tree.update(subtree, result.codes, result.boxes, {})
                if result.status != state.WAITING:
                    self.cost, cost = self.cost + _FOLLOW_UP_COST, cost + _FOLLOW_UP_COST
                    if not self._follow_up(result, task):
                        return None
            near = [result.possible for _, _, result in done if len(result.possible)]
            for rows in near[:: 1 + len(near) * _TRIAL_COST // int(cost + 1)]:
                self.target.incumbent.try_rows(self._posed.order[rows])
            if self.tree.open_subtrees:
                yield cost
        return PatternTree(self.target.cutoff, self.tree.text(), self._conflicts)

    def make_tasks(self, parts: list[tuple[Bytes, Floats]], budget: float) -> list[PatternTask]:
        cutoff = math.nextafter(self.target.cutoff + self._slack, math.inf)
        terms = cutoff, self._skips, budget, self._members, self._citations
        return [PatternTask(boxes, *terms) for _, boxes in parts]

    def expand(self, box: Floats) -> tuple[float, Floats]:
        [task] = self.make_tasks([(self._citations[:0, 0], box[None])], 0.0)
        result = run_pattern_task(self._posed.rows, replace(task, skips=0))
        # A real search reuses the profiles in half the boxes, and learns a conflict it lacks.
        return result.cost / 2, result.boxes[: 0 if result.status else None]

    def importance(self, boxes: Floats) -> Floats:
        return (1 + boxes[:, state.SURPLUS]) ** 2

    def _follow_up(self, result: PatternResult, task: PatternTask) -> bool:
        """Fit a box's best rows or learn their conflict, and tell whether the search can go on."""
        rows, incumbent = self._posed.order[result.possible], self.target.incumbent
        if incumbent.try_rows(rows) or self._learn(rows):
            self._skips = 0
            return not incumbent.exact_fit
        is_outdated = len(task.conflicts) < len(self._conflicts)
        if is_outdated or self.target.cutoff + self._slack < task.cutoff * (1 - 1e-14):
            return True
        self._skips = 2 * task.skips + 1
        return result.status != state.AT_PRECISION

    def _learn(self, rows: Ints) -> bool:
        """Keep the conflict among these rows, and tell whether they had a new one."""
        is_wanted = len(self._conflicts) < _MOST_CONFLICTS
        new = find_conflict(self._data, rows, self.target.incumbent.params) if is_wanted else None
        if new is None or new.value <= self.target.cutoff or new in self._conflicts:
            return False
        entry = np.zeros(self._members.shape[1], np.int64)
        entry[: 1 + len(new.lines)] = len(new.lines), *self._positions[list(new.lines)]
        self._members = np.vstack([self._members, entry])
        codes = np.frombuffer(cite(len(self._conflicts)), np.uint8)
        self._citations = np.vstack([self._citations, codes])
        self._conflicts.append(new)
        return True
