"""Proving a bound by branching on rows, for problems with few subsets of q rows.

One row of every conflict must go, and only n - q may. The cost of that does not grow with the
dimension or with awkward geometry as the cost of boxes does, but it explodes with n - q.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.incumbent import Target
from robustlqs.solvers.exact.lqs.attempt import Attempt, Steps
from robustlqs.solvers.exact.lqs.claims import Reduced
from robustlqs.solvers.exact.lqs.conflicts import Conflict, find_conflict
from robustlqs.solvers.exact.lqs.kernels.branching import DROPPED, branch
from robustlqs.solvers.exact.lqs.proof_writer import EMPTY_BODY, write_conflicts
from robustlqs.solvers.exact.tree_size import Estimate

_MOST_ROWS, _MOST_CONFLICTS = 63, 2**16  # The bits of an int64; the format's 16-bit citations.
_NODES_PER_STEP, _NODE_COST = 20_000, 300.0  # A step takes about as long as a task of boxes.
_NODES_PER_SUBSET, _CONFLICTS_PER_COVER = 5, 25  # Rough multiples of the least possible.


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


class SubsetAttempt(Attempt):
    """A search over subsets, which is `expected` to take so many operations."""

    def __init__(self, data: Reduced, target: Target, expected: float, record: bool) -> None:
        self._data, self.expected, self._record = data, expected, record
        super().__init__(target)

    def steps(self) -> Steps:
        return search_subsets(self._data, self.target, self._record)

    def remaining_cost(self, estimate: Estimate) -> float:
        return self.expected - self.cost


class _RowBits:
    """The rows that have a bit: all of a few rows, and of many those that turn up in conflicts."""

    def __init__(self, distances: Floats) -> None:
        self._rows = np.argsort(distances, kind="stable")
        known = self._rows.tolist() if len(distances) <= _MOST_ROWS else []
        self._bits = {row: 1 << k for k, row in enumerate(known)}

    def bit(self, line: int) -> int:
        """Return a row's bit, giving it one if need be. A constraint has none."""
        is_row = line < len(self._rows)
        return self._bits.setdefault(line, 1 << len(self._bits)) if is_row else 0

    def candidates(self, dropped: int, needed: int) -> Ints:
        """Return the rows that are not dropped; only those with a bit, if too few bits are left."""
        usable = np.full(len(self._rows), len(self._bits) + needed <= _MOST_ROWS)
        usable[list(self._bits)] = dropped >> np.arange(len(self._bits)) & 1 == 0
        return self._rows[usable[self._rows]]


def expected_cost(problem: Problem) -> float:
    """Guess the cost in operations. It is infinite where the method cannot work."""
    n, p, spare = min(problem.n, _MOST_ROWS), problem.p, problem.n - problem.q
    if n - spare <= p:
        return math.inf
    nodes = _NODES_PER_SUBSET * math.comb(spare + p + 1, spare)
    cover = math.comb(n, p + 1) / math.comb(n - spare, p + 1)
    conflicts = min(_CONFLICTS_PER_COVER * cover, math.comb(n, spare))
    cost = nodes * _NODE_COST + conflicts * _conflict_cost(p)
    return cost if conflicts < 2 * _MOST_CONFLICTS else math.inf


def search_subsets(data: Reduced, target: Target, record: bool) -> Steps:
    """Yield the cost of each step. Return the proof, or None if this method has found none."""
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
        if record:
            pieces.append(cited[:count].astype("<u2").tobytes())
        if height == 0:
            return SubsetProof(target.cutoff, data, conflicts, b"".join(pieces))
        if count == len(cited):
            yield count * _NODE_COST
            continue

        dropped = int(stack[height - 1, DROPPED])
        rows = bits.candidates(dropped, problem.p + 1)
        conflict = find_conflict(data, rows, incumbent.params)
        if conflict is not None and conflict.value > target.cutoff and len(conflicts) < len(masks):
            masks[len(conflicts)] = sum(map(bits.bit, conflict.lines))
            ancestors = np.arange(dropped.bit_count() + 1)
            intact[ancestors, lengths[ancestors]] = len(conflicts)
            lengths[ancestors] += 1
            conflicts.append(conflict.ordered(bits.bit))
        elif not incumbent.try_rows(rows):
            return None
        yield count * _NODE_COST + _conflict_cost(problem.p)


def _conflict_cost(p: int) -> float:
    return 1.3e5 + 300.0 * p**3  # Python's overhead, then elimination in integers.
