"""The plain method: an axis for each slope, and lemmas where halving would never end."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs.solvers.exact.attempt import Attempt
from robustlqs.solvers.exact.lqs.absorption import Absorption
from robustlqs.solvers.exact.lqs.citations import MOST_AXES
from robustlqs.solvers.exact.lqs.claims import main_claim, reduce_problem
from robustlqs.solvers.exact.lqs.context import Context
from robustlqs.solvers.exact.lqs.lemmas import Subproblem
from robustlqs.solvers.exact.lqs.proof_writer import BoxProof
from robustlqs.solvers.exact.lqs.search import BoxSearch
from robustlqs.solvers.exact.lqs.transform import transform_claim
from robustlqs.solvers.exact.preconditioning import ReferenceFit, nearness
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.tree_method import TreeMethod

# Unless constraints confine the coefficients, a tree with more axes than this never ends, since
# halving each of them just once already gives billions of boxes.
_MOST_FREE_AXES = 32
# The incumbent's conflict is found before the search begins, within these limits. With fewer axes,
# halving the boxes around it is quicker. With more columns, the exact arithmetic can take seconds,
# so it waits until the search calls for it.
_FEWEST_AXES, _MOST_COLUMNS = 3, 32


class _Posed(NamedTuple):
    """The main claim in coordinates around a fit, and the lemmas and conflicts found in them."""

    main: Subproblem
    context: Context
    reference: ReferenceFit


class BoxMethod(TreeMethod[_Posed]):
    """Branch and bound on the columns that are not absorbed.

    The `absorption` of a relaxation has more groups than the model can tell apart. That leaves
    fewer axes, but the bound stays below the optimum.
    """

    def __init__(
        self, prover: Prover, absorption: Absorption, *, is_relaxation: bool = False
    ) -> None:
        self._prover, self._absorption = prover, absorption
        self.is_relaxation = is_relaxation
        self.axes = prover.incumbent.problem.p - len(absorption.columns)
        most = _MOST_FREE_AXES if prover.incumbent.problem.constraints is None else MOST_AXES
        self.head_start = 0.0 if self.axes <= most else math.inf

    def precondition(self) -> _Posed:
        prover, incumbent = self._prover, self._prover.incumbent
        problem, params, value = incumbent.problem, incumbent.params, incumbent.value
        data = reduce_problem(problem, params, self._absorption)
        claim, every = main_claim(data), list(range(len(data.slopes)))
        emphasis = np.zeros(len(data.values))
        emphasis[: problem.n] = nearness(problem.residuals(params), value)
        origin, emphasis = params.take(data.slopes), emphasis.take(claim.lines)
        transformed = transform_claim(data, claim, every, origin, emphasis, value)
        find_scope = (lambda: None) if self.is_relaxation else prover.scope
        context = Context(data, prover.settings, prover.monitor, find_scope)
        if self.axes >= _FEWEST_AXES and problem.p <= _MOST_COLUMNS:
            context.learn_conflict(problem.covered_rows(params), params, 0.0)
        reference = ReferenceFit(problem.scaled, params, value)
        return _Posed(Subproblem(transformed, [], None), context, reference)

    def is_outgrown(self, coordinates: _Posed) -> bool:
        incumbent, (main, context, reference) = self._prover.incumbent, coordinates
        basis, slopes = main.transformed.basis, context.data.slopes
        return reference.is_outgrown(incumbent.params, incumbent.value, basis, slopes)

    def new_search(self, coordinates: _Posed, attempt: Attempt) -> BoxSearch:
        main, context, _ = coordinates
        return BoxSearch(context, main, attempt, tentative=self.is_relaxation)

    def conclude(self, search: BoxSearch) -> BoxProof:
        context, main = search.context, search.proved()
        return BoxProof(main.cutoff, context.scope if context.is_bounded else None, context, main)

    @property
    def needs_bounded_scope(self) -> bool:
        posed = self._coordinates
        return not self.is_relaxation and posed is not None and posed.context.needs_bounded_scope
