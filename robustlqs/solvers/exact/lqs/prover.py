"""The searches of one fit: the coordinates that they share, and the best bound proved."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.solvers.exact.driver import Estimate, TooManyAxesError
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.claims import main_claim, reduce_problem
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.proof_writer import MOST_AXES, BoxProof, Proved
from robustlqs.solvers.exact.lqs.search import BoxSearch
from robustlqs.solvers.exact.lqs.subset_branching import search_subsets
from robustlqs.solvers.exact.lqs.transform import transform_claim
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# Axes are chosen anew once the incumbent is this many central charts away, or this much better,
# or covers this share of other rows, and the old or the new rows carry little of some direction.
_FARTHEST, _LARGEST_GAIN, _OTHER_ROWS, _LITTLE = 2.0, 2.0, 0.1, 0.1
# Rows this many objectives from the incumbent count for half in the axes, and those far beyond
# for nothing.
_NEAR, _NEGLIGIBLE = 4.0, 0.05


class Attempt:
    """A search of the main claim that can be taken a step at a time."""

    def __init__(self, search: BoxSearch) -> None:
        self.search = search
        self.steps = search.steps()
        self.finished = False

    @property
    def cost(self) -> float:
        """The operations spent on it."""
        return self.search.cost

    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations still needed."""
        return estimate(self.search)


class Prover:
    """Starts and advances attempts on the main claim, in coordinates around the incumbent."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        self.best: Proved | None = None
        self._incumbent, self._settings, self._monitor = incumbent, settings, monitor
        self._precondition()

    def attempt(self, target: Target) -> Attempt:
        """Begin a search."""
        self._review_coordinates()
        return Attempt(BoxSearch(self._context, self._subproblem, target))

    def advance(self, attempt: Attempt) -> float:
        """Take a step and return its cost. An attempt whose axes are outgrown begins again."""
        self._review_coordinates()
        if attempt.search.subproblem is not self._subproblem:
            attempt.steps.close()
            attempt.search = BoxSearch(self._context, self._subproblem, attempt.search.target)
            attempt.steps = attempt.search.steps()
        before = attempt.search.cost
        try:
            return next(attempt.steps)
        except StopIteration as end:
            attempt.finished = True
            if end.value is not None:
                self._keep(BoxProof(end.value.cutoff, self._context, end.value))
            return attempt.search.cost - before

    def subsets(self, target: Target) -> Iterator[float]:
        """Yield the cost of each step of a search over subsets of rows."""
        proof = yield from search_subsets(self._context.data, target, self._settings.proof)
        if proof is not None:
            self._keep(proof)

    def _keep(self, proof: Proved) -> None:
        if self.best is None or proof.cutoff > self.best.cutoff:
            self.best = proof
            self._monitor.record(lower=proof.cutoff)

    def _precondition(self) -> None:
        incumbent = self._incumbent
        problem, params, value = incumbent.problem, incumbent.params, incumbent.value
        covered = problem.covered_rows(params)
        data = reduce_problem(problem, params, covered)
        if len(data.slopes) > MOST_AXES:
            raise TooManyAxesError
        claim, emphasis = main_claim(data), np.zeros(len(data.values))
        with np.errstate(over="ignore"):
            emphasis[: problem.n] = 1 / (1 + (problem.residuals(params) / (_NEAR * value)) ** 4)
        emphasis[emphasis < _NEGLIGIBLE] = 0.0
        every = list(range(len(data.slopes)))
        transformed = transform_claim(
            data, claim, every, params[data.slopes], emphasis[claim.lines], value
        )
        self._context = Context(data, self._settings, self._monitor)
        self._context.learn_conflict(covered, params, 0.0)
        self._subproblem, self._covered = Subproblem(transformed, [], None), covered
        self._scale = self._reviewed = value

    def _review_coordinates(self) -> None:
        incumbent, transformed = self._incumbent, self._subproblem.transformed
        if incumbent.value == self._reviewed:
            return
        self._reviewed = incumbent.value
        move = incumbent.params[self._context.data.slopes] - transformed.origin
        covered = incumbent.problem.covered_rows(incumbent.params)
        if (
            self._scale > _LARGEST_GAIN * incumbent.value
            or not np.abs(np.linalg.solve(transformed.basis, move)).max(initial=0.0) <= _FARTHEST
            or _differ_in_shape(incumbent.problem.scaled.x, self._covered, covered)
        ):
            self._precondition()


def _differ_in_shape(x: Floats, old: Ints, new: Ints) -> bool:
    # The union of the rows. np.union1d is far slower with many.
    either = np.flatnonzero(np.bincount(np.concatenate([old, new])))
    if len(either) <= (1 + _OTHER_ROWS) * len(old):
        return False
    directions = np.linalg.qr(x[either])[0]
    parts = (directions[either.searchsorted(rows)] for rows in (old, new))
    return any(np.linalg.eigvalsh(part.T @ part)[0] < _LITTLE for part in parts)
