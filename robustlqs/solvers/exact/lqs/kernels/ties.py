"""Describing a box whose undecided rows leave a direction free, so that a lemma can close it.

The signature is a list of integers: each group's floor, then for each set of rows that one
intercept may cover together its cell, its bonus, the number of its contested rows, and those rows.
The undecided constraints come last in the same form. A row is contested if the box leaves in doubt
whether it fits with the rest of its set; the others make up the bonus.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.stabbing import count_exactly, profile_start, score, sort
from robustlqs.solvers.exact.lqs.kernels.state import (
    CITATION,
    COUNT,
    GROUP,
    HIGH,
    LEFT,
    LOW,
    NEED,
    PINNED,
    SEGMENTS,
    SLOPES,
    START,
    SURE_HIGH,
    SURE_LOW,
    RowTable,
    Work,
)

DEPENDENCE = (
    1e-6  # Far above rounding error. It only suggests a lemma, which is then posed exactly.
)


@lean_subkernel
def _extend_basis(table: Floats, row: int, base: int, basis: Floats, rank: int) -> int:
    """Add a row's slopes, less those of row `base` if it is one, and return the new rank."""
    d = table.shape[1] - SLOPES - 1
    vector, size = basis[rank * d : (rank + 1) * d], 0.0
    for j in range(d):
        origin = table[base, SLOPES + j] if base >= 0 else 0.0
        vector[j] = table[row, SLOPES + j] - origin
        size = max(size, abs(vector[j]), abs(origin))
    for j in range(d):
        vector[j] /= size
    for k in range(rank):
        overlap = 0.0
        for j in range(d):
            overlap += vector[j] * basis[k * d + j]
        for j in range(d):
            vector[j] -= overlap * basis[k * d + j]
    squares = 0.0
    for j in range(d):
        squares += vector[j] ** 2
    if not squares > DEPENDENCE**2:
        return rank
    for j in range(d):
        vector[j] /= math.sqrt(squares)
    return rank + 1


@lean_subkernel
def _contested(rows: RowTable, work: Work, layer: int, cell: int, point: float, found: Ints) -> int:
    """List the contested rows among those that are possible at an intercept, and count them."""
    spans, first = work.spans, rows.cells[cell, START]
    stop = first + work.tallies[layer, cell, COUNT]
    latest, earliest = -math.inf, math.inf
    for k in range(first, stop):
        if spans[LOW, k] <= point <= spans[HIGH, k]:
            latest, earliest = max(latest, spans[SURE_LOW, k]), min(earliest, spans[SURE_HIGH, k])
    if rows.cells[cell, PINNED]:
        latest = earliest = 0.0
    count = 0
    for k in range(first, stop):
        possible = spans[LOW, k] <= point <= spans[HIGH, k]
        if possible and (spans[SURE_LOW, k] > earliest or spans[SURE_HIGH, k] < latest):
            found[count] = work.order[k]
            count += 1
    return count


@lean_subkernel
def find_citation(known_ties: Ints, signature: Ints) -> int:
    """Return where the citation for a signature, which starts with its length, is; or else zero."""
    start = 0
    while start < len(known_ties):
        same = 0
        while same <= signature[0] and known_ties[start + same] == signature[same]:
            same += 1
        if same > signature[0]:
            return start + same
        start += 1 + known_ties[start] + CITATION
    return 0


@lean_subkernel
def describe_ties(rows: RowTable, work: Work, layer: int, signature: Ints) -> int:
    """Write the signature and return its length; or zero, if it does not fit or is of no use.

    It is of use if the contested rows have less than full rank, and some depend on the others.
    """
    cells, d = len(rows.cells) - 1, len(work.middle) - 1
    for cell in range(cells):
        count_exactly(rows, work, layer, cell)
    score(rows, work)
    length = len(rows.floors)
    for group in range(length):
        signature[group] = rows.floors[group]
    rank, equations = length - length, 0  # See `dive` for this zero.
    for cell in range(cells + 1):
        first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
        start, group = profile_start(rows, cell), rows.cells[cell, GROUP]
        last = start + work.scores[cell, SEGMENTS] - 1 if cell < cells else start
        for place in range(start, last + 1):
            if length + 3 + count > len(signature):
                return 0
            found, bonus = signature[length + 3 :], 0
            if cell == cells:
                contested = count
                for k in range(count):
                    found[k] = work.order[first + k]
            else:
                signature[group] = max(signature[group], work.scores[cell, NEED] - 1)
                around = max(work.counts[max(place - 1, start)], work.counts[min(place + 1, last)])
                if work.counts[place] <= signature[group] or work.counts[place] < around:
                    continue
                contested = _contested(rows, work, layer, cell, work.segments[place, LEFT], found)
                bonus = work.counts[place] - contested
                signature[group] = max(signature[group], bonus)
            free = not rows.cells[cell, PINNED]
            for k in range(free, contested):
                base = found[0] if free else -1
                rank = _extend_basis(rows.table, found[k], base, work.spare_floats, rank)
                equations += 1
                if rank == d:
                    return 0
            sort(found[:contested])
            signature[length], signature[length + 1], signature[length + 2] = cell, bonus, contested
            length += 3 + contested if contested else 0
    return length if equations > rank else 0
