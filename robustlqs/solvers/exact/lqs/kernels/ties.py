"""Describing a box whose undecided rows leave a direction free, so that a lemma can close it.

The signature is a list of integers: each group's floor, then for each set of rows that one
intercept may cover together its cell, its bonus, the number of its contested rows, and those rows.
The undecided constraints come last in the same form. A row is contested if the box leaves in doubt
whether it fits with the rest of its set; the others make up the bonus.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.intervals import list_bits, live_lanes
from robustlqs.solvers.exact.lqs.kernels.stabbing import count_exactly, profile_start, score, sort
from robustlqs.solvers.exact.lqs.kernels.state import (
    CITATION,
    COUNT,
    FIRST,
    GROUP,
    HIGH,
    LEFT,
    LOW,
    NEED,
    PEAK,
    PINNED,
    SEGMENTS,
    SIZE,
    SLOPES,
    START,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, choose, count_bits, largest, load, repeat, smallest

# A row counts as dependent on others if it lies within this share of its size from their span. That
# is far above rounding, but it only suggests a lemma, which is then posed in exact arithmetic.
DEPENDENCE = 1e-6


@lean_subkernel
def _extend_basis(table: Floats, row: int, base: int, basis: Floats, rank: int) -> int:
    """Add a row's slopes to an orthonormal basis if they are independent, and return the new rank.

    The slopes of the row `base` are subtracted first, unless `base` is negative.
    """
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
def _contested(
    rows: RowTable, work: Work, layer: int, cell: int, point: float, found: Ints
) -> tuple[int, int]:
    """List the contested rows at an intercept, in the order of the table.

    Return their number, and the number of all the rows that are possible there.
    """
    spans, words, first = work.spans, work.row_bits, rows.cells[cell, START]
    stop, possible = first + work.tallies[layer, cell, COUNT], 0
    latests, earliests = repeat(-math.inf, LANES), repeat(math.inf, LANES)
    for k in range(first, stop, LANES):
        bits = _possible_at(spans, k, stop, point)
        latests = max(latests, choose(bits, load(spans[SURE_LOW], k, LANES), -math.inf))
        earliests = min(earliests, choose(bits, load(spans[SURE_HIGH], k, LANES), math.inf))
        possible += count_bits(bits)
    pinned, offset, size = rows.cells[cell, PINNED], rows.cells[cell, FIRST], rows.cells[cell, SIZE]
    latest, earliest = (0.0, 0.0) if pinned else (largest(latests), smallest(earliests))
    for k in range(size // 64 + 1):
        words[k] = 0
    for k in range(first, stop, LANES):
        fits = load(spans[SURE_LOW], k, LANES) <= earliest
        fits &= load(spans[SURE_HIGH], k, LANES) >= latest
        bits = _possible_at(spans, k, stop, point) & ~fits
        for lane in range(min(LANES, stop - k)):
            place = work.order[k + lane] - offset
            words[place >> 6] |= (bits >> lane & 1) << (place & 63)
    return list_bits(words, 0, 0, size, offset, found), possible


@inline_subkernel
def _possible_at(spans: Floats, k: int, stop: int, point: float) -> int:
    within = (load(spans[LOW], k, LANES) <= point) & (load(spans[HIGH], k, LANES) >= point)
    return int(within & live_lanes(k, stop))


@lean_subkernel
def _add_rank(table: Floats, found: Ints, free: bool, seen: Ints, basis: Floats, rank: int) -> int:
    """Extend the basis by the `found` rows until its rank is full, and return the rank.

    If the rows have a `free` intercept, only their differences from one of them count. Rows that
    were `seen` in an earlier set are in the basis already, and one of those serves as that row.
    """
    base = found[0] if free and len(found) else -1
    for row in found:
        base = row if free and seen[row] else base
    for row in found:
        if not (seen[row] or row == base or rank == table.shape[1] - SLOPES - 1):
            rank = _extend_basis(table, row, base, basis, rank)
        seen[row] = True
    return rank


@inline_subkernel
def _peaks_have_full_rank(rows: RowTable, work: Work, layer: int) -> bool:
    """Tell whether the contested rows at the cells' best intercepts alone have full rank.

    No lemma could then help, which this shows without the sorting that `describe_ties` needs.
    """
    found, seen, rank = work.swaps[0], work.swaps[1], 0
    for cell in range(len(rows.cells) - 1):
        contested, possible = _contested(rows, work, layer, cell, work.shapes[cell, PEAK], found)
        if work.tallies[layer, cell, SURE] + possible >= work.scores[cell, NEED]:
            for k in range(contested):
                seen[found[k]] = False
            free = not rows.cells[cell, PINNED]
            rank = _add_rank(rows.table, found[:contested], free, seen, work.spare_floats, rank)
    return bool(rank == len(work.middle) - 1)


@lean_subkernel
def find_citation(known_ties: Ints, signature: Ints) -> int:
    """Return the position in `known_ties` of the citation for a signature, or 0 if it has none."""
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
def describe_ties(rows: RowTable, work: Work, layer: int, signature: Ints, is_far: bool) -> int:
    """Write the signature and return its length; or zero, if it does not fit or is of no use.

    It is of use if the contested rows have less than full rank, and some depend on the others. A
    box `is_far` if it is small and reaches infinity. If more than 2 d rows are contested there,
    they are nearly dependent even if their rank is full, so the signature is of use too.
    """
    cells, d, seen = len(rows.cells) - 1, len(work.middle) - 1, work.swaps[1]
    if d and not is_far and len(rows.floors) == cells and _peaks_have_full_rank(rows, work, layer):
        return 0
    for cell in range(cells):
        count_exactly(rows, work, layer, cell)
    score(rows, work)
    length = len(rows.floors)
    for group in range(length):
        signature[group] = rows.floors[group]
    rank, equations = 0, 0
    for cell in range(cells + 1):
        first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
        for k in range(first, first + count):
            seen[work.order[k]] = False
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
                sort(found[:count])
            else:
                signature[group] = max(signature[group], work.scores[cell, NEED] - 1)
                around = max(work.counts[max(place - 1, start)], work.counts[min(place + 1, last)])
                if work.counts[place] <= signature[group] or work.counts[place] < around:
                    continue
                point = work.segments[place, LEFT]
                contested = _contested(rows, work, layer, cell, point, found)[0]
                bonus = work.counts[place] - contested
                signature[group] = max(signature[group], bonus)
            free = not rows.cells[cell, PINNED]
            rank = _add_rank(rows.table, found[:contested], free, seen, work.spare_floats, rank)
            equations += max(contested - free, 0)
            if equations and rank == d and not is_far:
                return 0
            signature[length], signature[length + 1], signature[length + 2] = cell, bonus, contested
            length += 3 + contested if contested else 0
    return length if equations > (rank if rank < d else 2 * d) else 0
