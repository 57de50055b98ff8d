"""A proof by whichever method gets there first."""

import math
from dataclasses import replace

from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.attempt import Attempt, Method
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.lqs.subset_branching import SubsetAttempt, expected_cost
from robustlqs.solvers.exact.tree_size import Estimate

# Subsets start once boxes have cost this share of what subsets are expected to, and then work this
# many times as much as boxes. They take over from boxes that fail, unless they would cost more.
_HEAD_START, _SUBSET_PACE, _LARGEST_RESCUE = 1 / 8, 8.0, 2.5e10
# Structure is looked for once the boxes have cost several times what looking does.
_LOOKING_COST, _LOOKING_COST_PER_ENTRY = 2e7, 600.0
_PARTIAL_DELAY = 1e7  # In a partial proof the plain boxes go last, since the others mostly win.
_TRIAL_COST = 2e8  # Before a method has worked this much, its tree says little of its size.
# The method that won the last partial proof mostly wins the next, so it works this much more, and
# so does a relaxation. In the full proof the plain boxes keep more, for their lemmas' sake.
_FAVOURITE_PACE, _FULL_PROOF_PACE = 12.0, 5.0
# Boxes that need this many lemmas seldom finish, and take this many times longer than they count.
_MANY_LEMMAS, _SLOWDOWN = 24, 4.0
# Operations for a global proof, once a confined one is in hand: about the default time limit.
_PATIENCE = 1e10
_RETRY_COST = 5e8  # Boxes that conflicts can close without a scope cost about as much as with one.
_LARGEST_AWAITED = _PATIENCE / 8  # Of subsets, which on such rows take that many times the guess.


class Portfolio:
    """Shares out the steps among the methods, by counts of operations.

    A `partial` proof does without subsets, whose cost does not fall with the cutoff. A `patient`
    one goes on for a while if it holds only in the bounded scope.
    """

    def __init__(
        self, prover: Prover, target: Target, *, partial: bool = False, patient: bool = True
    ) -> None:
        problem = target.incumbent.problem
        self._prover, self._target, self._is_partial = prover, target, partial
        self._attempts: dict[Method, Attempt] = {}
        self._boxes = self._begin(prover.boxes)
        expected = math.inf if partial else expected_cost(problem)
        data, record = prover.boxes.context.data, prover.settings.proof
        self._subsets = SubsetAttempt(data, replace(target), expected, record)
        self._look_at = _LOOKING_COST + _LOOKING_COST_PER_ENTRY * problem.x.size
        self._retry: Attempt | None = None
        self._is_patient, self._deadline = patient and not partial, math.inf
        if prover.has_looked:
            self._look()

    @property
    def finished(self) -> bool:
        """Whether the target is reached, or no method can reach it."""
        best = self._prover.best
        return (best is not None and best.cutoff >= self._target.cutoff) or not self._queue()

    @property
    def cost(self) -> float:
        """The operations spent on all methods."""
        return self._subsets.cost + sum(attempt.cost for attempt in self._attempts.values())

    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations that the quickest method still needs."""
        if self._deadline < math.inf or not self._prover.has_looked:
            return 0.0
        self._renew_relaxations()
        queued = [attempt for _, attempt in self._queue()]
        costs = [self._subsets.remaining_cost(estimate)] if self._subsets in queued else []
        live = {method: each for method, each in self._attempts.items() if each in queued}
        untried = {m for m, attempt in live.items() if attempt.cost < _TRIAL_COST and m.head_start}
        costs += [method.head_start / _HEAD_START for method in untried]
        tried = {method: self._pace(method) for method in live if method not in untried}
        leaders = [method for method, pace in tried.items() if pace == max(tried.values())]
        costs += [self._aimed(live[method]).remaining_cost(estimate) for method in leaders]
        return min(costs, default=0.0)

    def advance(self) -> float:
        """Take a step and return its cost."""
        self._renew_relaxations()
        before, attempt = self.cost, min(self._queue(), key=lambda entry: entry[0])[1]
        self._aimed(attempt).advance()
        self._prover.begun |= {method for method, own in self._attempts.items() if own is attempt}
        if attempt.proof is not None:
            self._keep(attempt)
        is_reached = attempt.proof is not None and attempt.proof.cutoff >= self._target.cutoff
        if not is_reached and (self._boxes.finished or self._boxes.cost >= self._look_at):
            self._look()
        if self._deadline < math.inf and (self.cost > self._deadline or not self._queue()):
            self._prover.awaits_global = False
            self._prover.announce()
        return self.cost - before

    def _aimed(self, attempt: Attempt) -> Attempt:
        """Pass on any fall in the target."""
        attempt.target.margin = max(attempt.target.margin, self._target.margin)
        attempt.target.ceiling = self._target.ceiling
        return attempt

    def _renew_relaxations(self) -> None:
        """Begin again those that failed at a higher cutoff."""
        for method, old in self._attempts.items():
            if method.is_relaxation and old.finished and old.target.margin < self._target.margin:
                self._attempts[method] = method.attempt(replace(self._target))
                self._attempts[method].cost = old.cost

    def _delay(self, method: Method) -> float:
        """Return the work that others get first. Partial proofs try what has been begun at once."""
        if method is self._prover.boxes:
            is_last = self._is_partial and method is not self._prover.favourite
            return _PARTIAL_DELAY if is_last else 0.0
        return 0.0 if self._is_partial and method in self._prover.begun else method.head_start

    def _pace(self, method: Method) -> float:
        if not (method.is_relaxation or method is self._prover.favourite):
            boxes = self._prover.boxes
            is_slowed = method is boxes and len(boxes.context.lemmas) > _MANY_LEMMAS
            has_rival = any(own.cost for each, own in self._attempts.items() if each is not boxes)
            return 1 / _SLOWDOWN if is_slowed and has_rival else 1.0
        return (
            _FAVOURITE_PACE
            if self._is_partial or method is self._prover.boxes
            else _FULL_PROOF_PACE
        )

    def _begin(self, method: Method) -> Attempt:
        if method not in self._attempts:
            self._attempts[method] = method.attempt(replace(self._target))
        return self._attempts[method]

    def _look(self) -> None:
        self._prover.has_looked = True
        for method in self._prover.structured:
            if self._is_partial or not method.is_relaxation:
                self._begin(method)

    def _keep(self, attempt: Attempt) -> None:
        prover, proof = self._prover, attempt.proof
        assert proof is not None
        is_reached = proof.cutoff >= self._target.cutoff
        if is_reached and self._is_partial:
            winner = next(method for method, own in self._attempts.items() if own is attempt)
            prover.favourite = prover.favourite if winner.is_relaxation else winner
        if is_reached and proof.region is not None and self._is_patient:
            prover.awaits_global = True
            self._deadline = min(self._deadline, self.cost + _PATIENCE)
            if attempt is self._boxes and not prover.boxes.dooms_boxes:
                self._retry = self._begin(prover.boxes.unconfined())
        prover.keep(proof, is_reached and not self._is_partial)

    def _queue(self) -> list[tuple[float, Attempt]]:
        """Return the attempts that may yet succeed, each with its work so far at its own pace."""
        queue, is_waiting = [], self._deadline < math.inf
        is_doomed = is_waiting and any(method.dooms_boxes for method in self._attempts)
        for method, attempt in self._attempts.items():
            is_spent = attempt is self._retry and attempt.cost > _RETRY_COST + 3 * self._boxes.cost
            if not (attempt.finished or is_doomed or is_spent):
                queue.append((self._delay(method) + attempt.cost / self._pace(method), attempt))
        subsets = self._subsets
        most = _LARGEST_AWAITED if is_waiting else math.inf if queue else _LARGEST_RESCUE
        if not subsets.finished and subsets.expected < most:
            queue.append((_HEAD_START * subsets.expected + subsets.cost / _SUBSET_PACE, subsets))
        return queue
