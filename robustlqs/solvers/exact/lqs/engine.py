"""The exact method for least quantile of squares."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.exact.attempt import Method
from robustlqs.solvers.exact.base_engine import Engine
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.absorption import absorb_levels, by_groups
from robustlqs.solvers.exact.lqs.block_method import BlockMethod
from robustlqs.solvers.exact.lqs.blocks import find_blocks
from robustlqs.solvers.exact.lqs.box_method import BoxMethod
from robustlqs.solvers.exact.lqs.factors import Factors
from robustlqs.solvers.exact.lqs.patterns.detection import discrete_patterns, finest_patterns
from robustlqs.solvers.exact.lqs.patterns.pattern_method import pattern_methods
from robustlqs.solvers.exact.lqs.precompile import start_compiling
from robustlqs.solvers.exact.lqs.proof_writer import Proved, write_proof
from robustlqs.solvers.exact.lqs.prover import LQSProver
from robustlqs.solvers.exact.lqs.regions import Region, contains
from robustlqs.solvers.exact.lqs.scope import scope_of
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

_FIRST_EFFORT = 0.2  # A short proof finds the optimum sooner than a thorough search would.


class _LQSEngine(Engine):
    quick_rows = 20_000, 5_000, 600, 120, 30

    def search(
        self, problem: Problem, settings: Settings, monitor: Monitor, effort: float
    ) -> Floats:
        return fast_search(problem, settings, monitor, effort)

    def first_effort(self, problem: Problem) -> float:
        return _FIRST_EFFORT

    def dimension(self, problem: Problem) -> int:
        levels = absorb_levels(problem)
        return problem.p if levels is None else problem.p + 1 - len(levels.columns)

    def first_fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Floats:
        start_compiling()
        return super().first_fit(problem, settings, monitor)

    def prover(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> Prover:
        return FitProver(incumbent, settings, monitor)

    def write_proof(self, problem: Problem, params: Floats, proof: Proved | None) -> bytes:
        return write_proof(problem, params, proof)


ENGINE = _LQSEngine()
solve_exact, derive_proof = ENGINE.solve_exact, ENGINE.derive_proof


class FitProver(LQSProver):
    """The prover of a whole fit. Unlike that of a block, it also has blocks and relaxations."""

    def scope(self) -> Region | None:
        region = scope_of(self.centre, reach=self.settings.reach)
        is_usable = self.settings.may_be_bounded and np.isfinite(region.largest).all()
        return region if is_usable else None

    def is_wide_enough(self, region: Region) -> bool:
        return contains(region, scope_of(self.centre, 1.0, reach=self.settings.reach))

    def find_structure(self, factors: Factors) -> list[Method]:
        patterns = pattern_methods(self, self.absorption, factors)
        # Blocks that share slopes give only a bound. They are of no use if patterns with a slope
        # for each level take in all the factors, since those give a full proof.
        sloped = [set(method.found.columns) for method in patterns if method.found.own_slopes]
        may_relax = not any(columns >= set(factors.columns) for columns in sloped)
        blocks = find_blocks(self.incumbent.problem, factors, self.boxes.axes, may_relax)
        by_blocks = [BlockMethod(self, blocks, ENGINE.search)] if blocks else []
        return [*by_blocks, *patterns, *self._relaxations(factors)]

    def _relaxations(self, factors: Factors) -> Iterator[Method]:
        """Yield the plain boxes with a free intercept for each pattern, where that saves axes.

        The discrete patterns give a high bound, and the finest a quick one. Each pattern covers a
        row for nothing, so there may be no more of them than half of q.
        """
        problem, axes = self.incumbent.problem, self.boxes.axes
        most = problem.q / 2
        choices = discrete_patterns(factors), finest_patterns(factors, most)
        for saving, (columns, patterns) in enumerate(choices, 1):
            left = problem.p - len(columns)
            if len(columns) > 1 and left <= axes - saving and patterns.max() < most:
                absorption = by_groups(problem.x, columns, patterns, np.ones(problem.n))
                yield BoxMethod(self, absorption, is_relaxation=True)
                axes = left
