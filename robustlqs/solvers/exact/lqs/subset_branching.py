"""Proving a bound by branching on rows, for problems with few subsets of q rows.

A fit must leave out a row of every conflict, and may leave out only n - q rows. Trying all the
ways to do so does not grow costly with the dimension or with awkward geometry, as boxes do. But
its cost explodes with n - q.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.attempt import HEDGE, Attempt, Estimate, Method, Steps
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.absorption import Absorption
from robustlqs.solvers.exact.lqs.claims import Reduced, reduce_problem
from robustlqs.solvers.exact.lqs.conflicts import Conflict, find_conflict
from robustlqs.solvers.exact.lqs.kernels.branching import DROPPED, branch
from robustlqs.solvers.exact.lqs.polishing import try_rows
from robustlqs.solvers.exact.lqs.proof_writer import EMPTY_BODY, write_conflicts
from robustlqs.solvers.exact.prover import Prover

_MOST_ROWS = 63  # The kernel keeps a set of rows in the bits of one int64.
_MOST_CONFLICTS = 2**16  # The proof format cites a conflict in 16 bits.
_NODE_COST = 300.0  # The operations that the kernel spends on a node.
_NODES_PER_STEP = 20_000  # A step then takes about as long as a task of boxes.
# A search takes about these multiples of the fewest nodes and conflicts that any proof could have.
_NODES_PER_SUBSET, _CONFLICTS_PER_COVER = 5, 25


class SubsetProof(NamedTuple):
    """The conflicts, and in preorder the number of the one that each node cites."""

    cutoff: float
    data: Reduced
    conflicts: list[Conflict]
    citations: bytes
    region: None = None

    def body(self) -> tuple[dict[str, Any], bytes]:
        """Return the header's fields, and then the conflicts and the tree."""
        counts = {"conflicts": len(self.conflicts), "branches": len(self.citations) // 2}
        fields = EMPTY_BODY | counts | {"cuts": self.data.cuts.tolist()}
        return fields, write_conflicts(self.conflicts) + self.citations


class SubsetMethod(Method):
    """Branching on rows."""

    uses_boxes = False

    def __init__(self, prover: Prover, absorption: Absorption) -> None:
        self.prover, self.absorption = prover, absorption
        self.expected = expected_cost(prover.incumbent.problem)
        self.head_start = HEDGE * self.expected

    def attempt(self, target: Target) -> Attempt:
        return _SubsetAttempt(self, target)


class _SubsetAttempt(Attempt):
    def __init__(self, method: SubsetMethod, target: Target) -> None:
        super().__init__(target)
        self._method = method

    def steps(self) -> Steps:
        incumbent, method = self.target.incumbent, self._method
        data = reduce_problem(incumbent.problem, incumbent.params, method.absorption)
        return (yield from _search_subsets(data, self, method.prover.settings.proof))

    def remaining_cost(self, estimate: Estimate) -> float:
        return max(self._method.expected - self.cost, self.cost)


class _RowBits:
    """Gives rows the bits that stand for them in the kernel.

    If there are more rows than bits, a row gets its bit when it first turns up in a conflict.
    """

    def __init__(self, distances: Floats) -> None:
        self._rows = np.argsort(distances, kind="stable")
        known = self._rows.tolist() if len(distances) <= _MOST_ROWS else []
        self._bits = {row: 1 << k for k, row in enumerate(known)}

    def bit(self, line: int) -> int:
        """Return a row's bit, giving it one if need be. A constraint has none."""
        is_row = line < len(self._rows)
        return self._bits.setdefault(line, 1 << len(self._bits)) if is_row else 0

    def candidates(self, dropped: int, needed: int) -> Ints:
        """Return the rows that are not dropped, the closest to the fit first.

        If fewer bits are left than a conflict may need, only rows that already have one count.
        """
        usable = np.full(len(self._rows), len(self._bits) + needed <= _MOST_ROWS)
        usable[list(self._bits)] = dropped >> np.arange(len(self._bits)) & 1 == 0
        return self._rows[usable[self._rows]]


def expected_cost(problem: Problem) -> float:
    """Guess the cost in operations, which is infinite where the method cannot work.

    Every set of q rows must hold a conflict, and counting the sets of p + 1 rows gives the fewest
    conflicts that could do that.
    """
    n, p, spare = min(problem.n, _MOST_ROWS), problem.p, problem.n - problem.q
    if n - spare <= p:
        return math.inf
    nodes = _NODES_PER_SUBSET * math.comb(spare + p + 1, spare)
    cover = math.comb(n, p + 1) / math.comb(n - spare, p + 1)
    conflicts = min(_CONFLICTS_PER_COVER * cover, math.comb(n, spare))
    cost = nodes * _NODE_COST + conflicts * _conflict_cost(p)
    return cost if conflicts < 2 * _MOST_CONFLICTS else math.inf


def _search_subsets(data: Reduced, attempt: Attempt, record: bool) -> Steps:
    """Branch until a node has no conflict left to cite, find one among its rows, and go on."""
    target = attempt.target
    problem, incumbent = data.problem, target.incumbent
    bits = _RowBits(np.abs(problem.residuals(incumbent.params)))
    lengths = np.zeros(problem.n - problem.q + 2, np.int64)
    masks = np.empty(_MOST_CONFLICTS, np.int64)
    intact = np.empty((len(lengths), _MOST_CONFLICTS), np.int64)
    stack, cited = np.zeros((_MOST_ROWS**2, 2), np.int64), np.empty(_NODES_PER_STEP, np.int64)
    conflicts: list[Conflict] = []
    height, pieces = 1, []
    while True:
        height, count = branch(masks, intact, lengths, stack, height, cited)
        attempt.cost += count * _NODE_COST
        if record:
            pieces.append(cited[:count].astype("<u2").tobytes())
        if height == 0:
            return SubsetProof(target.cutoff, data, conflicts, b"".join(pieces))
        if count == len(cited):
            yield
            continue

        dropped = int(stack[height - 1, DROPPED])
        rows = bits.candidates(dropped, problem.p + 1)
        conflict = find_conflict(data, rows, incumbent.params)
        if conflict is not None and conflict.limit >= target.cutoff and len(conflicts) < len(masks):
            masks[len(conflicts)] = sum(map(bits.bit, conflict.lines))
            ancestors = np.arange(dropped.bit_count() + 1)
            intact[ancestors, lengths[ancestors]] = len(conflicts)
            lengths[ancestors] += 1
            conflicts.append(conflict.ordered(bits.bit))
        elif not try_rows(incumbent, rows):
            return None
        attempt.cost += _conflict_cost(problem.p)
        yield


def _conflict_cost(p: int) -> float:
    return 1.3e5 + 300.0 * p**3  # That is Python's overhead, and elimination in integers.
