"""Proving a bound by patterns, in rounds."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.attempt import Attempt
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
from robustlqs.solvers.exact.lqs.polishing import polishing_cost, try_rows
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import Subtree, charts

_MOST_CONFLICTS = 2048  # The kernel scans all the conflicts at each box that stalls.
# Boxes that nearly held a better fit are polished, for this share of the search's work.
_NEAR_MISS_SHARE = 1 / 20


class PatternSearch(TreeSearch[PatternTable, PatternTask, PatternResult]):
    """Branch and bound on the slopes and the links.

    Where the links explain the absorbed columns only up to rounding, the search holds only in a
    `region`, and the cutoff is raised by the `slack` that those errors can reach there.
    """

    def __init__(
        self,
        prover: Prover,
        data: Reduced,
        posed: PatternCoordinates,
        attempt: Attempt,
        region: Region | None,
        slack: float,
    ) -> None:
        rows, d = posed.rows, len(posed.basis)
        links = [-math.inf, math.inf] * (0 if rows.own_slopes else rows.links.shape[1])
        roots = np.hstack([charts(d), np.tile(links + [-1.0] * MOST_DROPPED, (2 * d + 1, 1))])
        roots[:, state.SURPLUS] = count = len(rows.table)
        super().__init__(
            rows, run_pattern_task, roots, count, attempt, prover.settings, prover.monitor
        )
        self.posed, self.region, self._data, self._slack = posed, region, data, slack
        self.conflicts: list[Conflict] = []
        self._polishing_cost, self._allowance = polishing_cost(data.problem), 0.0
        self._positions = np.argsort(posed.order)
        self._members = np.zeros((0, data.problem.p + 2), np.int64)
        self._citations = np.zeros((0, state.CITATION), np.uint8)

    def make_tasks(self, subtrees: list[Subtree], budget: float) -> list[PatternTask]:
        return [self._task(each.boxes, budget) for each in subtrees]

    def follow_up(self, task: PatternTask, result: PatternResult) -> bool:
        """Fit the rows that the box may cover, or else learn the conflict among them."""
        self.attempt.cost += self._polishing_cost
        rows = self.posed.order[result.possible]
        return try_rows(self.target.incumbent, rows) or self._learn(rows)

    def may_go_on(self, result: PatternResult) -> bool:
        """Tell whether the search can continue, which it cannot at the limit of precision.

        Lowering the cutoff in that case is left to the search by plain boxes.
        """
        return not result.at_precision

    def update_tree(self, done: list[tuple[Subtree, PatternResult]]) -> Generator[None, None, None]:
        """Also polish some boxes that came close to a better fit, which the kernel cannot do."""
        near = [result.possible for _, result in done if len(result.possible)]
        self._allowance += _NEAR_MISS_SHARE * sum(result.cost for _, result in done)
        count, self._allowance = divmod(self._allowance, self._polishing_cost)
        for rows in near[:: math.ceil(len(near) / count) or 1] if count else ():
            self.attempt.cost += self._polishing_cost
            try_rows(self.target.incumbent, self.posed.order[rows])
        return super().update_tree(done)

    def expand(self, box: Floats, target: Target) -> tuple[float, Floats]:
        result = run_pattern_task(self.posed.rows, replace(self._task(box[None], 0.0), skips=0))
        # A box that stops the task counts as closed, since a real search would learn its conflict.
        return result.cost, result.boxes[: None if result.stop is None else 0]

    def importance(self, boxes: Floats) -> Floats:
        return (1 + boxes[:, state.SURPLUS]) ** 2

    def _task(self, boxes: Floats, budget: float) -> PatternTask:
        cutoff = math.nextafter(self.target.cutoff + self._slack, math.inf)
        return PatternTask(boxes, cutoff, self.skips[0], budget, self._members, self._citations)

    def _learn(self, rows: Ints) -> bool:
        """Keep the conflict among these rows, and tell whether they had a new one."""
        is_wanted = len(self.conflicts) < _MOST_CONFLICTS
        new = find_conflict(self._data, rows, self.target.incumbent.params) if is_wanted else None
        if new is None or new.limit < self.target.cutoff or new in self.conflicts:
            return False
        entry = np.zeros(self._members.shape[1], np.int64)
        entry[: 1 + len(new.lines)] = len(new.lines), *self._positions[list(new.lines)]
        self._members = np.vstack([self._members, entry])
        codes = np.frombuffer(cite(len(self.conflicts)), np.uint8)
        self._citations = np.vstack([self._citations, codes])
        self.conflicts.append(new)
        return True
