"""A proof by whichever of a prover's methods gets there first."""

import math
from collections.abc import Callable

from robustlqs.solvers.exact.attempt import HEDGE, Attempt, Estimate, Method
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.tree_size import Sampler

# A proof counts as long after this many operations. Only then is it worth some tens of milliseconds
# to choose a leader, or to make partial proofs beside it.
LONG_PROOF = 4e8
# When all the methods that have begun have failed, one with a longer head start than this is not
# tried in their place. A head start is the share HEDGE of the expected cost, so its proof would
# take over half a minute.
_LONGEST_RESCUE = 4e9


class Portfolio:
    """Work towards one target, shared among the methods by counts of operations.

    Each method that `admits` accepts begins after its head start, and then they take turns.
    Whenever the work of a long proof has doubled, the method whose sample shows the least work left
    becomes the *leader*, and gets most of the turns. Samples can be wrong, so the others go on too.
    """

    def __init__(
        self, prover: Prover, target: Target, admits: Callable[[Method], bool] = lambda _: True
    ) -> None:
        self.target, self.cost = target, 0.0
        self._prover, self._admits = prover, admits
        self._attempts: dict[Method, Attempt] = {}
        # For each method that may yet succeed, its head start plus its work. The least goes next.
        self._turns: dict[Method, float] = {}
        self._leader: Method | None = None
        self._next_review = LONG_PROOF
        self._cost_before = prover.cost  # Earlier proofs count towards a head start.
        self._enlist()

    @property
    def finished(self) -> bool:
        """Whether the target is reached, or the methods have failed to reach it."""
        return not self._turns or self._prover.lower_bound >= self.target.cutoff

    @property
    def is_possible(self) -> bool:
        """Whether any method can work on a problem of this size."""
        return min(self._turns.values(), default=0.0) < math.inf

    def remaining_cost(self, estimate: Estimate) -> float:
        """Estimate the operations that the most promising method still needs."""
        methods = [self._leader] if self._leader in self._turns else self._turns
        return min((self._remaining(method, estimate) for method in methods), default=0.0)

    def work_until(self, should_stop: Callable[[], bool]) -> None:
        """Take steps until the work has finished, or `should_stop` says so."""
        while self.is_possible and not (self.finished or should_stop()):
            self.advance()

    def advance(self) -> float:
        """Take a step and return its cost."""
        if self.cost > self._next_review:
            self._next_review = 2 * self.cost
            self._choose_leader()
        method = min(self._turns, key=self._turns.__getitem__)
        if method not in self._attempts:
            # Each attempt has a target of its own, which it may lower if rounding is in its way.
            self._attempts[method] = method.attempt(Target(**vars(self.target)))
        attempt = self._attempts[method]
        attempt.target.ceiling, before = self.target.ceiling, attempt.cost
        attempt.advance()
        cost = attempt.cost - before
        self.cost, self._prover.cost = self.cost + cost, self._prover.cost + cost
        self._turns[method] += cost * (HEDGE if method is self._leader else 1.0)
        if attempt.finished:
            del self._turns[method]
        if attempt.proof is not None:
            self._prover.keep(attempt.proof)
        if self._prover.lower_bound < self.target.cutoff:
            self._enlist()
        return cost

    def _remaining(self, method: Method, estimate: Estimate) -> float:
        attempt = self._attempts.get(method)
        if attempt is None:
            # A method that has not begun can only guess, and one without a head start has no guess.
            return method.head_start / HEDGE or math.inf
        return attempt.remaining_cost(estimate)

    def _enlist(self) -> None:
        """Add the methods that the prover has found since, and give up if none is worth trying."""
        have_failed = bool(self._attempts) and self._turns.keys().isdisjoint(self._attempts)
        for method in self._prover.methods(at_once=have_failed or not self.is_possible):
            is_new = method not in self._attempts and method not in self._turns
            if is_new and self._admits(method) and (not method.is_relaxation or self._is_partial()):
                self._turns[method] = max(method.head_start - self._cost_before, 0.0)
        if have_failed and min(self._turns.values(), default=0.0) > _LONGEST_RESCUE:
            self._turns.clear()

    def _is_partial(self) -> bool:
        return self.target.cutoff < Target(self.target.incumbent, self._prover.settings.gap).cutoff

    def _choose_leader(self) -> None:
        methods = [method for method, turn in self._turns.items() if turn < math.inf]
        if len(methods) > 1:
            sampler = Sampler(seed=0)
            self._leader = min(methods, key=lambda method: self._remaining(method, sampler))
            # The leader goes next, even if its head start has not yet passed.
            self._turns[self._leader] = min(self._turns.values())
