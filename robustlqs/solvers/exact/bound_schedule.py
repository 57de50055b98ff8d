"""Partial proofs at rising cutoffs. A lower cutoff costs far less, and is a lower bound too."""

from robustlqs.solvers.exact.attempt import HEDGE
from robustlqs.solvers.exact.forecast import Forecast
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.exact.prover import Prover

# Cutoffs are shares of the incumbent's objective. A step of this length multiplies the cost by ten
# to a hundred, so a longer one would seldom be finished.
_LONGEST_STEP = 1 / 4
_SHORTEST_STEP = 1 / 64  # A shorter step would add next to nothing to the bound.
# A partial proof that runs out of time yields nothing, and samples often fall short. So the lowest
# cutoff must look to fit in this share of the time left. Until there is a bound, a higher one
# must fit in the smaller share HEDGE.
_LOWEST_SHARE = 1 / 3


class BoundSchedule:
    """A bisection between the highest cutoff that is proved and the lowest that is too costly.

    `proof` is the partial proof in hand, or None once no step is left. `cost` counts the operations
    of all the partial proofs.
    """

    def __init__(self, prover: Prover) -> None:
        self._prover, self.cost = prover, 0.0
        self._proved, self._too_costly = 0.0, 1.0
        self._begin()

    def exceeds(self, limit: float) -> bool:
        """Tell whether the current partial proof is too costly, with `limit` operations left."""
        if self._proved == 0:
            limit *= _LOWEST_SHARE if self._share == _SHORTEST_STEP else HEDGE
        return self._forecast.likely_exceeds(limit)

    def advance(self) -> float:
        """Take a step of the partial proof, and return its cost."""
        assert self.proof is not None
        cost = 0.0 if self.proof.finished else self.proof.advance()
        self.cost += cost
        if self._prover.lower_bound >= self.proof.target.cutoff:
            # With a bound in hand, the cutoffs that were too risky before are worth another try.
            self._too_costly = self._too_costly if self._proved else 1.0
            self._proved = self._share
            self._begin()
        elif self.proof.finished:
            self.step_down()
        return cost

    def step_down(self) -> None:
        """Give up the partial proof for one at a lower cutoff."""
        self._too_costly = self._share
        self._begin()

    def _begin(self) -> None:
        step = min((self._too_costly - self._proved) / 2, _LONGEST_STEP)
        if self._proved == 0 and _SHORTEST_STEP < self._too_costly < 1:
            step = _SHORTEST_STEP  # The lowest cutoff shows at once whether any bound is in reach.
        self._share = self._proved + step
        self.proof: Portfolio | None = None
        if step >= _SHORTEST_STEP and 1 - self._share > self._prover.settings.gap:
            target = Target(self._prover.incumbent, 1 - self._share)
            self.proof = Portfolio(self._prover, target)
            self._forecast = Forecast(self.proof)
