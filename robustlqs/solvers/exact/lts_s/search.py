"""Proving one cutoff in one system of coordinates."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs.numerics.least_squares import refit
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lts_s.kernels import state
from robustlqs.solvers.exact.lts_s.subspaces import Subspace, find_subspace, pack
from robustlqs.solvers.exact.lts_s.task import Result, Task, run_task
from robustlqs.solvers.exact.lts_s.transform import Transformed
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import ENDS, Tree, charts
from robustlqs.solvers.heuristics.lts_s.search import descend
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_SUBSPACES = 1024  # Every open box is compared with them all.
_FOLLOW_UP_COST, _FOLLOW_UP_PER_ENTRY = 5e5, 100.0  # A descent, or a null space in integers.
# A subtree's size grows as this power of its root's hardness for each axis, up to the hardness of
# a box that holds the optimum.
_GROWTH, _HARDEST = 0.35, 16.0


@dataclass(frozen=True, eq=False)
class Proved:
    """A finished search. Its `tree` is empty unless it was recorded."""

    cutoff: float
    transformed: Transformed
    subspaces: list[Subspace]
    tree: bytes


class VertexSearch(TreeSearch[state.ResidualTable, Task, Result]):
    """The search for a target's proof. It adds to the `subspaces`, which all searches share."""

    def __init__(
        self, transformed: Transformed, subspaces: list[Subspace], target: Target, record: bool
    ) -> None:
        roots = charts(transformed.problem.p)
        roots[:, state.LAST_CAP] = 1.0
        super().__init__(transformed.table, run_task, Tree(roots, record), transformed.problem.n)
        self.transformed, self.target, self._subspaces = transformed, target, subspaces
        self._packed = pack(subspaces, transformed)
        self._skips = np.zeros(state.AT_PRECISION + 1, np.int64)

    def steps(self, settings: Settings, monitor: Monitor) -> Generator[float, None, Proved | None]:
        """Yield the cost of each round. Return the proof, or None if rounding prevents any."""
        before, entries = self.cost, self.transformed.lines.size
        for results in self.rounds(settings, monitor):
            cutoff, known = self.target.cutoff, len(self._subspaces)
            for subtree, task, result in results:
                self.tree.update(subtree, result.codes, result.boxes, {})
                # Once one box has brought news, the others may need none.
                is_stale = self.target.cutoff < cutoff or len(self._subspaces) > known
                if result.status != state.WAITING and not (is_stale or monitor.should_stop()):
                    self.cost += _FOLLOW_UP_COST + _FOLLOW_UP_PER_ENTRY * entries
                    self._follow_up(task, result)
            if self.target.cutoff <= 0:
                return None
            if self.tree.open_subtrees:
                yield self.cost - before
                before = self.cost
        return Proved(self.target.cutoff, self.transformed, [*self._subspaces], self.tree.text())

    def make_tasks(self, parts: list[tuple[Bytes, Floats]], budget: float) -> list[Task]:
        """Return a task for each subtree. Its codes are all OPEN, so its boxes say everything."""
        if len(self._packed) < len(self._subspaces):
            self._packed = pack(self._subspaces, self.transformed)
        level, threshold = map(self.transformed.level, (self.target.cutoff, self.target.threshold))
        skips = self._skips.copy()
        return [Task(boxes, self._packed, level, threshold, skips, budget) for _, boxes in parts]

    def expand(self, box: Floats) -> tuple[float, Floats]:
        """Bound one box. One that needs attention is taken to be closed by it."""
        level = self.transformed.level(self.target.cutoff)
        skips = np.zeros_like(self._skips)
        skips[state.IMPROVING] = 1
        result = run_task(self._shared, Task(box[None], self._packed, level, level, skips, 0.0))
        return result.cost, result.boxes if result.status == state.WAITING else result.boxes[:0]

    def importance(self, boxes: Floats) -> Floats:
        """Guess the relative costs of the boxes' subtrees."""
        hardness = np.clip(boxes[:, state.HARDNESS], 1 / _HARDEST, _HARDEST)
        return np.asarray(hardness ** (_GROWTH * self.transformed.problem.p))

    def _follow_up(self, task: Task, result: Result) -> None:
        """Deal with a box that needs attention. If nothing comes of it, more are passed over."""
        if result.possible is not None:
            helped = self._add_subspace(find_subspace(self.transformed, result.possible))
        else:
            helped = self._descend_from(result.boxes[0], result.status == state.AT_PRECISION)
        if helped:
            self._skips[result.status] = 0
        elif result.status == state.AT_PRECISION:
            self.target.relax()
        else:
            self._skips[result.status] = 2 * task.skips[result.status] + 1

    def _add_subspace(self, subspace: Subspace | None) -> bool:
        if subspace is None or len(self._subspaces) == _MOST_SUBSPACES:
            return False
        self._subspaces.append(subspace)
        return True

    def _descend_from(self, box: Floats, is_tiny: bool) -> bool:
        """Look for a better fit near a box. A lesser gain than the threshold's may be rounding."""
        incumbent, threshold = self.target.incumbent, self.target.threshold
        problem, centre = incumbent.problem.scaled, box[ENDS:].reshape(-1, 2).mean(axis=1)
        with np.errstate(all="ignore"):
            starts = [self.transformed.params(centre)]
            if is_tiny:  # The centre may miss a row of extreme leverage.
                start = refit(problem, incumbent.params, self.transformed.closest_rows(centre))
                starts.append(refit(problem, start, problem.covered_rows(start)))
            for fit in (descend(problem, start) for start in starts if np.isfinite(start).all()):
                if incumbent.problem.objective(fit) < threshold:
                    incumbent.offer(fit)
        return incumbent.value < threshold
