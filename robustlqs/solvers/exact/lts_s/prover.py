"""The one method of proof that LTS and S have."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs.problem import Problem
from robustlqs.solvers.exact.attempt import Attempt, Method
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lts_s.kernels.dfs import PASS_COST, ROW_COST
from robustlqs.solvers.exact.lts_s.kernels.state import BATCH
from robustlqs.solvers.exact.lts_s.search import Proved, VertexSearch
from robustlqs.solvers.exact.lts_s.subspaces import Subspace
from robustlqs.solvers.exact.lts_s.transform import Transformed, transform
from robustlqs.solvers.exact.preconditioning import ReferenceFit
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.tree_method import TreeMethod
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_MOST_AXES = 16  # This is the proof format's limit, since a box has 2**p vertices.
# A box may have at most this many rows times vertices. Bounding it then takes under a second, so
# Ctrl-C is still noticed promptly.
_LONGEST_BOX = 2**31
# Every unconstrained proof that was measured had at least this number to the power p of leaves.
_LEAVES_PER_AXIS = 3.0


def least_cost(problem: Problem) -> float:
    """Return a low guess at the operations of a proof, which is infinite if none can be made."""
    n, p = problem.n, problem.p
    if p > _MOST_AXES or n << p > _LONGEST_BOX:
        return math.inf
    equalities = 0 if problem.constraints is None else len(problem.constraints.a_eq)
    leaves = _LEAVES_PER_AXIS ** (p - equalities)
    return float(leaves * 2**p / BATCH * (PASS_COST + ROW_COST * n))


class _Posed(NamedTuple):
    """The problem in coordinates around a fit, and the subspaces that its searches have found."""

    transformed: Transformed
    subspaces: list[Subspace]
    reference: ReferenceFit


class VertexMethod(TreeMethod[_Posed]):
    """Branch and bound on all the coefficients, with a bound from the vertices of each box."""

    def __init__(self, prover: Prover) -> None:
        self._prover = prover
        self.head_start = 0.0 if least_cost(prover.incumbent.problem) < math.inf else math.inf

    def precondition(self) -> _Posed:
        best, old = self._prover.incumbent, self._coordinates
        transformed = transform(best.problem, best.params)
        # A subspace stays valid when the coordinates change. But its `moving` flags refer to lines
        # by position, and the cuts that stand for an L1 bound are among those lines. So the
        # subspaces are kept only if the cuts are the same.
        is_same = old is not None and np.array_equal(old.transformed.cuts, transformed.cuts)
        subspaces = old.subspaces if old is not None and is_same else []
        return _Posed(transformed, subspaces, ReferenceFit(best.problem, best.params, best.value))

    def is_outgrown(self, coordinates: _Posed) -> bool:
        best, (transformed, _, reference) = self._prover.incumbent, coordinates
        has_moved = reference.is_outgrown(best.params, best.value, transformed.basis)
        return has_moved or not transformed.admits(best.params)

    def new_search(self, coordinates: _Posed, attempt: Attempt) -> VertexSearch:
        settings, monitor = self._prover.settings, self._prover.monitor
        transformed, subspaces, _ = coordinates
        return VertexSearch(transformed, subspaces, attempt, settings, monitor)

    def conclude(self, search: VertexSearch) -> Proved:
        return search.proof()


class VertexProver(Prover):
    """The prover of LTS and S."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        super().__init__(incumbent, settings, monitor)
        self._methods: list[Method] = [VertexMethod(self)]

    def methods(self, *, at_once: bool = False) -> list[Method]:
        return self._methods
