"""The searches of one fit: the frame that they share, and the best bound that they have proved."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.incumbent import Goal, Incumbent
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.lemmas import Theorem
from robustlqs.solvers.exact.lqs.proof_writer import MOST_AXES, BoxProof, Proved
from robustlqs.solvers.exact.lqs.search import Search
from robustlqs.solvers.exact.lqs.subproblem import main_claim, make_data
from robustlqs.solvers.exact.lqs.subset_branching import search_subsets
from robustlqs.solvers.exact.lqs.transform import make_stage
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# The frame is made anew once the incumbent is this many central charts away, or this much better,
# or covers this share of other rows, and the old or the new rows carry little of some direction.
_FARTHEST, _LARGEST_GAIN, _OTHER_ROWS, _LITTLE = 2.0, 2.0, 0.1, 0.1
# Rows this many objectives from the incumbent count for half in the frame, and those far beyond
# for nothing.
_NEAR, _NEGLIGIBLE = 4.0, 0.05


class TooManyAxesError(Exception):
    """The search would have more dimensions than a proof can record."""


class Attempt:
    """A search of the main claim that can be taken a step at a time."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.steps = search.steps()
        self.finished = False


class Prover:
    """Starts and advances attempts on the main claim, in a frame around the incumbent."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        self.best: Proved | None = None
        self._incumbent, self._settings, self._monitor = incumbent, settings, monitor
        self._make_frame()

    def attempt(self, goal: Goal) -> Attempt:
        """Begin a search."""
        self._review_frame()
        return Attempt(Search(self._context, self._theorem, goal))

    def advance(self, attempt: Attempt) -> float:
        """Take a step and return its cost. An attempt whose frame is outgrown begins again."""
        self._review_frame()
        if attempt.search.theorem is not self._theorem:
            attempt.steps.close()
            attempt.search = Search(self._context, self._theorem, attempt.search.goal)
            attempt.steps = attempt.search.steps()
        before = attempt.search.cost
        try:
            return next(attempt.steps)
        except StopIteration as end:
            attempt.finished = True
            if end.value is not None:
                self._keep(BoxProof(end.value.level, self._context, end.value))
            return attempt.search.cost - before

    def subsets(self, goal: Goal) -> Iterator[float]:
        """Yield the cost of each step of a search over subsets of rows."""
        proof = yield from search_subsets(self._context.data, goal, self._settings.proof)
        if proof is not None:
            self._keep(proof)

    def _keep(self, proof: Proved) -> None:
        if self.best is None or proof.level > self.best.level:
            self.best = proof
            self._monitor.record(lower=proof.level)

    def _make_frame(self) -> None:
        incumbent = self._incumbent
        problem, params, value = incumbent.problem, incumbent.params, incumbent.value
        covered = problem.covered_rows(params)
        data = make_data(problem, params, covered)
        if len(data.slopes) > MOST_AXES:
            raise TooManyAxesError
        claim, emphasis = main_claim(data), np.zeros(len(data.values))
        with np.errstate(over="ignore"):
            emphasis[: problem.n] = 1 / (1 + (problem.residuals(params) / (_NEAR * value)) ** 4)
        emphasis[emphasis < _NEGLIGIBLE] = 0.0
        every = list(range(len(data.slopes)))
        stage = make_stage(data, claim, every, params[data.slopes], emphasis[claim.lines], value)
        self._context = Context(data, self._settings, self._monitor)
        self._context.learn_conflict(covered, params, 0.0)
        self._theorem, self._covered = Theorem(stage, [], None), covered
        self._scale = self._reviewed = value

    def _review_frame(self) -> None:
        incumbent, stage = self._incumbent, self._theorem.stage
        if incumbent.value == self._reviewed:
            return
        self._reviewed = incumbent.value
        move = incumbent.params[self._context.data.slopes] - stage.origin
        covered = incumbent.problem.covered_rows(incumbent.params)
        if (
            self._scale > _LARGEST_GAIN * incumbent.value
            or not np.abs(np.linalg.solve(stage.basis, move)).max(initial=0.0) <= _FARTHEST
            or _differ_in_shape(incumbent.problem.x, self._covered, covered)
        ):
            self._make_frame()


def _differ_in_shape(x: Floats, old: Ints, new: Ints) -> bool:
    # The union of the rows. np.union1d is far slower with many.
    either = np.flatnonzero(np.bincount(np.concatenate([old, new])))
    if len(either) <= (1 + _OTHER_ROWS) * len(old):
        return False
    directions = np.linalg.qr(x[either])[0]
    parts = (directions[either.searchsorted(rows)] for rows in (old, new))
    return any(np.linalg.eigvalsh(part.T @ part)[0] < _LITTLE for part in parts)
