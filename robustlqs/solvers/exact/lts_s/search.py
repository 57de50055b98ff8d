"""Proving one cutoff in one system of coordinates."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.numerics.least_squares import refit
from robustlqs.solvers.exact.attempt import Attempt
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lts_s.kernels import state
from robustlqs.solvers.exact.lts_s.subspaces import (
    Subspace,
    find_subspace,
    is_dependent_up_to_rounding,
    pack,
)
from robustlqs.solvers.exact.lts_s.task import Result, Task, run_task
from robustlqs.solvers.exact.lts_s.transform import Transformed
from robustlqs.solvers.exact.lts_s.workspace import Workspace
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import ENDS, Subtree, charts
from robustlqs.solvers.heuristics.lts_s.search import descend
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_SUBSPACES = 1024  # The format allows no more, since every open box is compared with them all.
# A follow-up is a descent or the computation of a null space in integers. It takes about
# _FOLLOW_UP_COST operations, plus _FOLLOW_UP_PER_ENTRY for each entry of the lines.
_FOLLOW_UP_COST, _FOLLOW_UP_PER_ENTRY = 5e5, 100.0
# The hardness of a box is the error of its bound divided by the surplus at its centre. The size of
# its subtree is guessed as hardness ** (_GROWTH * p). The hardness is capped at _HARDEST, which is
# that of a box that holds the optimum.
_GROWTH, _HARDEST = 0.35, 16.0
# Below this t, coefficients are so large that the guards against rounding exceed the default gap.
_FAR_T = 1e-9


@dataclass(frozen=True, eq=False)
class Proved:
    """A finished search. Its `tree` is empty unless it was recorded."""

    cutoff: float
    transformed: Transformed
    subspaces: list[Subspace]
    tree: bytes
    region: None = None


class VertexSearch(TreeSearch[Workspace, Task, Result]):
    """The search for a target's proof. It adds to the `subspaces`, which all searches share."""

    def __init__(
        self,
        transformed: Transformed,
        subspaces: list[Subspace],
        attempt: Attempt,
        settings: Settings,
        monitor: Monitor,
    ) -> None:
        problem, roots = transformed.problem, charts(transformed.problem.p)
        roots[:, state.LAST_CAP] = 1.0
        workspace = Workspace(transformed.table)
        super().__init__(workspace, run_task, roots, problem.n, attempt, settings, monitor)
        self.transformed, self._subspaces = transformed, subspaces
        self._packed = pack(subspaces, transformed)

    def proof(self) -> Proved:
        """Return the proof that the finished search makes."""
        return Proved(self.target.cutoff, self.transformed, [*self._subspaces], self.tree.text())

    def make_tasks(self, subtrees: list[Subtree], budget: float) -> list[Task]:
        """Return a task for each subtree.

        A task needs only the subtree's boxes, because all of the subtree's codes are OPEN.
        """
        if len(self._packed) < len(self._subspaces):
            self._packed = pack(self._subspaces, self.transformed)
        level, threshold = map(self.transformed.level, (self.target.cutoff, self.target.threshold))
        skips = np.array(self.skips)
        return [Task(s.boxes, self._packed, level, threshold, skips, budget) for s in subtrees]

    def expand(self, box: Floats, target: Target) -> tuple[float, Floats]:
        """Bound one box. If it needs a follow-up, that is assumed to close it."""
        level = self.transformed.level(self.target.cutoff)
        skips = np.zeros(len(self.skips), np.int64)
        skips[state.IMPROVING] = 1
        result = run_task(self._shared, Task(box[None], self._packed, level, level, skips, 0.0))
        return result.cost, result.boxes if result.stop is None else result.boxes[:0]

    def importance(self, boxes: Floats) -> Floats:
        """Guess the relative costs of the boxes' subtrees."""
        hardness = np.clip(boxes[:, state.HARDNESS], 1 / _HARDEST, _HARDEST)
        return np.asarray(hardness ** (_GROWTH * self.transformed.problem.p))

    def follow_up(self, task: Task, result: Result) -> bool:
        """Look for a subspace that closes the box, or for a better fit near it."""
        level = self.transformed.level(self.target.cutoff)
        if level < task.level or len(self._subspaces) > len(task.subspaces):
            # Another task of this round has lowered the cutoff or found a subspace, and that may
            # close this box.
            return True
        self.attempt.cost += _FOLLOW_UP_COST + _FOLLOW_UP_PER_ENTRY * self.transformed.lines.size
        if result.possible is not None:
            return self._add_subspace(find_subspace(self.transformed, result.possible))
        return self._descend_from(result.boxes[0], result.at_precision)

    def may_go_on(self, result: Result) -> bool:
        """Give up far along a direction that is free only up to rounding.

        Coefficients there might fit the rounding errors, so no cutoff above zero can be proved.
        """
        flags, is_far = result.possible, result.boxes[0, -1] < _FAR_T
        if flags is not None and is_far and is_dependent_up_to_rounding(self.transformed, flags):
            return False
        return super().may_go_on(result)

    def _add_subspace(self, subspace: Subspace | None) -> bool:
        if subspace is None or len(self._subspaces) == _MOST_SUBSPACES:
            return False
        self._subspaces.append(subspace)
        return True

    def _descend_from(self, box: Floats, is_tiny: bool) -> bool:
        """Look for a fit below the threshold near a box. A smaller gain could be mere rounding."""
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
