"""The methods of proof that any LQS problem has, be it a whole fit or one of its blocks."""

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

# The design's structure is looked for once the proof has cost several times what looking does:
# this many operations, and this many more for each entry of the design matrix.
_LOOKING_COST, _LOOKING_COST_PER_ENTRY = 1e7, 300.0


class LQSProver(Prover):
    """The plain boxes, branching on subsets, and the methods that `find_structure` adds."""

    def __init__(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> None:
        super().__init__(incumbent, settings, monitor)
        self.absorption = absorb(incumbent.problem, incumbent.params)
        self.boxes = BoxMethod(self, self.absorption)
        self._methods: list[Method] = [self.boxes, SubsetMethod(self, self.absorption)]
        # The methods that use structure cannot handle constraints.
        self.has_all_methods = incumbent.problem.constraints is not None

    def methods(self, *, at_any_cost: bool = False) -> list[Method]:
        problem = self.incumbent.problem
        is_due = self.cost >= _LOOKING_COST + _LOOKING_COST_PER_ENTRY * problem.x.size
        if (is_due or at_any_cost) and not self.has_all_methods:
            self.has_all_methods = True
            self._methods += self.find_structure(Factors(problem.x, problem.intercept))
        return self._methods

    def find_structure(self, factors: Factors) -> list[Method]:
        """Return the methods that make use of the design's factors."""
        return [*pattern_methods(self, self.absorption, factors)]
