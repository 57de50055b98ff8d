"""The searches of one fit: the coordinates that they share, and the best bound proved."""

import math

import numpy as np

from robustlqs.problem import Problem
from robustlqs.solvers.exact.driver import TooManyAxesError
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lts_s.kernels.dfs import PASS_COST, ROW_COST
from robustlqs.solvers.exact.lts_s.kernels.vertices import BATCH
from robustlqs.solvers.exact.lts_s.search import Proved, VertexSearch
from robustlqs.solvers.exact.lts_s.subspaces import Subspace
from robustlqs.solvers.exact.lts_s.transform import Transformed, transform
from robustlqs.solvers.exact.preconditioning import Anchor
from robustlqs.solvers.exact.tree_size import Estimate
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_AXES = 16  # The proof format's limit: a box has 2**p vertices.
_LONGEST_BOX = 2**31  # Rows times vertices. One box then takes under a second, so Ctrl-C is heard.

_LEAVES_PER_AXIS = 3.0  # No free fit that was measured took fewer leaves than this to the power p.


def least_cost(problem: Problem) -> float:
    """Return a low guess at the operations of a proof."""
    n, p = problem.n, problem.p
    if p > _MOST_AXES or n << p > _LONGEST_BOX:
        return math.inf
    equalities = 0 if problem.constraints is None else len(problem.constraints.a_eq)
    leaves = _LEAVES_PER_AXIS ** (p - equalities)
    return float(leaves * 2**p / BATCH * (PASS_COST + ROW_COST * n))


class Prover:
    """Starts and advances attempts, in coordinates around the incumbent."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        if least_cost(incumbent.problem) == math.inf:
            raise TooManyAxesError
        self.best: Proved | None = None
        self.settings, self.monitor, self._incumbent = settings, monitor, incumbent
        self._subspaces: list[Subspace] = []
        self._precondition()

    def attempt(self, target: Target) -> "Attempt":
        """Begin a proof."""
        return Attempt(self, target)

    def advance(self, attempt: "Attempt") -> float:
        """Take a step of one, and return its cost."""
        return attempt.advance()

    def new_search(self, target: Target) -> VertexSearch:
        """Return a search in coordinates that suit the incumbent."""
        return VertexSearch(self.coordinates(), self._subspaces, target, self.settings.proof)

    def coordinates(self) -> Transformed:
        """Return the change of variables, made anew if the incumbent has outgrown it."""
        best = self._incumbent
        is_outgrown = self._anchor.is_outgrown(best.params, best.value, self._transformed.basis)
        if is_outgrown or not self._transformed.admits(best.params):
            cuts = self._transformed.cuts
            self._precondition()
            if not np.array_equal(cuts, self._transformed.cuts):
                self._subspaces = []  # They flag the lines of the old cuts.
        return self._transformed

    def keep(self, proof: Proved | None) -> None:
        """Keep a proof if its bound is the highest yet."""
        if proof is not None and (self.best is None or proof.cutoff > self.best.cutoff):
            self.best = proof
            self.monitor.record(lower=proof.cutoff)

    def _precondition(self) -> None:
        best = self._incumbent
        self._transformed = transform(best.problem, best.params)
        self._anchor = Anchor(best.problem, best.params, best.value)


class Attempt:
    """A proof that can be taken a step at a time. It begins again if its axes are outgrown."""

    def __init__(self, prover: Prover, target: Target) -> None:
        self.finished, self._prover = False, prover
        self._begin(target)

    @property
    def cost(self) -> float:
        """The operations spent on it."""
        return self._search.cost

    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations still needed."""
        return estimate(self._search)

    def advance(self) -> float:
        """Take a step and return its cost."""
        if self._search.transformed is not self._prover.coordinates():
            self._steps.close()
            self._begin(self._search.target)
        before = self.cost
        try:
            return next(self._steps)
        except StopIteration as end:
            self.finished = True
            self._prover.keep(end.value)
            return self.cost - before

    def _begin(self, target: Target) -> None:
        self._search = self._prover.new_search(target)
        self._steps = self._search.steps(self._prover.settings, self._prover.monitor)
