"""The exact method for least trimmed squares and the S-estimator."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.compile_helper import compile_alongside
from robustlqs.problem import Problem
from robustlqs.solvers.exact.base_engine import Engine
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lts_s.kernels.dfs import search_boxes
from robustlqs.solvers.exact.lts_s.proof_writer import write_proof
from robustlqs.solvers.exact.lts_s.prover import VertexProver, least_cost
from robustlqs.solvers.exact.lts_s.search import Proved
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.heuristics.lts_s.search import lts_s_search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# The first search has this effort for each vertex of a box. As a proof grows costlier with p, so
# does starting it from a fit that is not the optimum.
_EFFORT_PER_VERTEX = 0.003


class _VertexEngine(Engine):
    quick_rows = 20_000, 5_000, 600, 40

    def search(
        self, problem: Problem, settings: Settings, monitor: Monitor, effort: float
    ) -> Floats:
        return lts_s_search(problem, settings, monitor, effort)

    def first_effort(self, problem: Problem) -> float:
        return min(_EFFORT_PER_VERTEX * 2.0 ** min(problem.p, 64), 1.0)

    def first_fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Floats:
        compile_alongside(search_boxes, _begin_a_proof, problem, settings.start)
        return super().first_fit(problem, settings, monitor)

    def prover(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> Prover:
        return VertexProver(incumbent, settings, monitor)

    def least_cost(self, problem: Problem) -> float:
        return least_cost(problem)

    def write_proof(self, problem: Problem, params: Floats, proof: Proved | None) -> bytes:
        return write_proof(problem, params, proof)


def _begin_a_proof(problem: Problem, start: Floats | None) -> None:
    """Call the search kernel with the types that this problem needs, without a first search."""
    params = np.zeros(problem.p) if start is None else start
    ENGINE.derive_proof(problem, params, problem.objective(params), Settings(), Monitor(1.0))


ENGINE = _VertexEngine()
solve_exact, try_exact, derive_proof = ENGINE.solve_exact, ENGINE.try_exact, ENGINE.derive_proof
