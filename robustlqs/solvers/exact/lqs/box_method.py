"""The plain method: an axis for each slope, and lemmas where halving would never end."""

from collections.abc import Callable

import numpy as np

from robustlqs.solvers.exact.driver import TooManyAxesError
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.absorption import Absorption
from robustlqs.solvers.exact.lqs.attempt import Attempt, Steps
from robustlqs.solvers.exact.lqs.citations import MOST_AXES
from robustlqs.solvers.exact.lqs.claims import main_claim, reduce_problem
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.proof_writer import BoxProof
from robustlqs.solvers.exact.lqs.regions import Region
from robustlqs.solvers.exact.lqs.search import BoxSearch
from robustlqs.solvers.exact.lqs.transform import transform_claim
from robustlqs.solvers.exact.preconditioning import Anchor, nearness
from robustlqs.solvers.exact.tree_size import Estimate
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor


class BoxMethod:
    """The main claim in coordinates around the incumbent, and what is known about it.

    `scope` gives the region that a proof may be confined to if need be, or None if it may not.
    With an `absorption` of more groups than the model can tell apart, this is a relaxation.
    """

    head_start = 0.0

    def __init__(
        self,
        incumbent: Incumbent,
        settings: Settings,
        monitor: Monitor,
        scope: Callable[[], Region | None],
        absorption: Absorption | None = None,
    ) -> None:
        self._incumbent, self._shared = incumbent, (settings, monitor, scope)
        self._absorption, self.is_relaxation = absorption, absorption is not None
        self._precondition()

    @property
    def dooms_boxes(self) -> bool:
        """Whether more than q rows have turned out dependent only up to rounding."""
        return self.context.is_doomed and not self.is_relaxation

    def attempt(self, target: Target) -> Attempt:
        """Begin a search."""
        return _BoxAttempt(self, target)

    def unconfined(self) -> "BoxMethod":
        """Return the same method afresh, with no scope to fall back on."""
        return BoxMethod(self._incumbent, *self._shared[:2], lambda: None)

    def main(self) -> Subproblem:
        """Return the main claim, in new coordinates if the incumbent has outgrown the old."""
        incumbent, basis = self._incumbent, self._main.transformed.basis
        slopes = self.context.data.slopes
        if self._anchor.is_outgrown(incumbent.params, incumbent.value, basis, slopes):
            self._precondition()
        return self._main

    def _precondition(self) -> None:
        incumbent = self._incumbent
        problem, params, value = incumbent.problem, incumbent.params, incumbent.value
        covered = problem.covered_rows(params)
        data = reduce_problem(problem, params, covered, self._absorption)
        if len(data.slopes) > MOST_AXES:
            raise TooManyAxesError
        claim, emphasis = main_claim(data), np.zeros(len(data.values))
        emphasis[: problem.n] = nearness(problem.residuals(params), value)
        every = list(range(len(data.slopes)))
        transformed = transform_claim(
            data, claim, every, params[data.slopes], emphasis[claim.lines], value
        )
        self.context = Context(data, *self._shared)
        self.context.learn_conflict(covered, params, 0.0)
        self._main = Subproblem(transformed, [], None)
        self._anchor = Anchor(problem.scaled, params, value)


class _BoxAttempt(Attempt):
    def __init__(self, method: BoxMethod, target: Target) -> None:
        super().__init__(target)
        self._method = method
        self._search: BoxSearch | None = None

    def steps(self) -> Steps:
        while True:
            main, context = self._method.main(), self._method.context
            self._search = search = BoxSearch(
                context, main, self.target, self._method.is_relaxation
            )
            rounds = search.steps()
            while self._method.main() is main:
                before = search.cost
                try:
                    yield next(rounds)
                except StopIteration as end:
                    self.cost += search.cost - before
                    region = context.scope if context.is_bounded else None
                    return end.value and BoxProof(end.value.cutoff, region, context, end.value)
            rounds.close()

    def remaining_cost(self, estimate: Estimate) -> float:
        return 0.0 if self._search is None else estimate(self._search)
