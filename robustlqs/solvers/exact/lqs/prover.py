"""The methods of proof that any LQS problem has, be it a whole fit or one of its blocks."""

import math

from robustlqs.solvers.exact.attempt import Method
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.absorption import absorb
from robustlqs.solvers.exact.lqs.box_method import BoxMethod
from robustlqs.solvers.exact.lqs.factors import Factors
from robustlqs.solvers.exact.lqs.patterns.pattern_method import pattern_methods
from robustlqs.solvers.exact.lqs.subset_branching import SubsetMethod
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

# The prover looks for structure in the design once the proof has cost about as much as looking
# would. Looking takes _LOOKING_COST operations, plus _LOOKING_COST_PER_ENTRY for each entry of the
# design matrix, and more if the matrix is wide.
_LOOKING_COST, _LOOKING_COST_PER_ENTRY = 1e7, 300.0
# A proof is not given up before the prover has looked for structure, unless looking would cost more
# operations than this.
_LONGEST_WAIT = 1.5e9


class LQSProver(Prover):
    """The plain boxes, branching on subsets, and the methods that `find_structure` adds."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        super().__init__(incumbent, settings, monitor)
        self.absorption = absorb(incumbent.problem, incumbent.params)
        self.boxes = BoxMethod(self, self.absorption)
        self._methods: list[Method] = [self.boxes, SubsetMethod(self, self.absorption)]
        problem = incumbent.problem
        self._look_at = _LOOKING_COST + problem.x.size * (_LOOKING_COST_PER_ENTRY + 2 * problem.p)
        if problem.constraints is not None:
            self._look_at = math.inf  # The methods that use structure cannot handle constraints.

    @property
    def awaits_methods(self) -> bool:
        return self._look_at < _LONGEST_WAIT

    def methods(self, *, at_once: bool = False) -> list[Method]:
        if self.cost >= self._look_at or (at_once and self.awaits_methods):
            problem, self._look_at = self.incumbent.problem, math.inf
            self._methods += self.find_structure(Factors(problem.x, problem.intercept))
        return self._methods

    def find_structure(self, factors: Factors) -> list[Method]:
        """Return the methods that make use of the design's factors."""
        return [*pattern_methods(self, self.absorption, factors)]
