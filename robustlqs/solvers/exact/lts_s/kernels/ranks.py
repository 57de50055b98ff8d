"""Boxes in which the lines that can matter leave a direction free.

A fit can slide along such a direction, with no change in its objective, until another line comes
to matter. So the fits in such a box have equals elsewhere, and it need not be searched.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import best_cap
from robustlqs.solvers.exact.lts_s.kernels.multipliers import AT_CENTRE, REACH, ROUNDING
from robustlqs.solvers.exact.lts_s.kernels.state import (
    FARTHEST,
    GUARD,
    MIDDLE,
    NEAREST,
    RADIUS,
    SPREAD,
    SQUARES,
    UNDERFLOW,
    WEIGHT,
    ResidualTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, choose, count_bits, load, repeat, store, total

_NEAR = 4  # Lines too many. Splits part so few sooner than they settle the vertex bound.
DEPENDENCE = 1e-9  # A line this near the span of others, for its length, may lie in it exactly.


@lean_subkernel
def mark_possible(table: ResidualTable, work: Work, cap: float, level: float) -> None:
    """Set the bits of the rows that can count in a fit below the cutoff, and then those of the
    constraints that can hold it back."""
    n, rows = len(table.offsets), work.rows
    farthest = (work.axes[MIDDLE, -1] + work.axes[RADIUS, -1]) ** 2 * level
    if not table.is_biweight:
        for i in range(0, n, LANES):
            size = load(rows, FARTHEST * n + i, LANES)
            store(rows, SQUARES * n + i, size * size)
        quantile, count = best_cap(table, rows, cap, 0.0, 0.0)[0], 0
        for i in range(0, n, LANES):
            count += count_bits(load(rows, SQUARES * n + i, LANES) <= quantile)
        farthest = min(farthest, quantile) if count >= table.quota else farthest
    farthest = farthest * (1 + 4 * GUARD) + UNDERFLOW
    for word in range(len(work.possible)):
        work.possible[word] = 0
    for i in range(0, n, LANES):
        nearest = load(rows, NEAREST * n + i, LANES)
        work.possible[i >> 6] |= (nearest * nearest <= farthest) << (i & 63)
    for line in range(len(table.limits)):
        slack = work.slacks[line]
        may_bind = slack[AT_CENTRE] - slack[REACH] - slack[ROUNDING] <= 0
        work.possible[(n + line) >> 6] |= may_bind << ((n + line) & 63)


@lean_subkernel
def nearest_subspace(possible: Ints, subspaces: Ints) -> tuple[int, int]:
    """Return the subspace whose possible moving lines exceed its dimension least, and by how many.

    A negative excess closes the box. If none is near that, the subspace is -1. Each row of
    `subspaces` has the bits of the moving lines, and then the dimension.
    """
    best, least = -1, _NEAR
    for number in range(len(subspaces)):
        excess, word = -subspaces[number, -1], 0
        while excess < least and word < len(possible):
            excess += count_bits(possible[word] & subspaces[number, word])
            word += 1
        if excess < least:
            best, least = number, excess
        if least < 0:
            break
    return best, least


@lean_subkernel
def favour_moving(table: ResidualTable, rows: Floats, subspace: Ints, excess: int) -> None:
    """Give the few rows that keep a subspace from closing a box the say of all the rest."""
    n, scores = len(table.offsets), repeat(0.0, LANES)
    for i in range(0, n, LANES):
        own = load(rows, WEIGHT * n + i, LANES) * load(rows, SPREAD * n + i, LANES)
        scores += choose(~(subspace[i >> 6] >> (i & 63)), own, 0.0)
    factor = total(scores) / (excess + subspace[-1])
    for i in range(0, n, LANES):
        factors = choose(subspace[i >> 6] >> (i & 63), repeat(max(factor, 1.0), LANES), 1.0)
        store(rows, WEIGHT * n + i, load(rows, WEIGHT * n + i, LANES) * factors)


@lean_subkernel
def lacks_rank(table: ResidualTable, work: Work) -> bool:
    """Tell whether the possible lines seem to leave a direction free, by Gram-Schmidt."""
    n, p, basis, rank = len(table.offsets), len(work.free), work.square, 0
    for line in range(n + len(table.limits)):
        if not (work.possible[line >> 6] >> (line & 63)) & 1:
            continue
        length, rest = 0.0, 0.0
        for j in range(p):
            basis[rank, j] = table.rows[j, line] if line < n else table.limits[line - n, j]
            length += basis[rank, j] ** 2
        for k in range(rank):
            along = 0.0
            for j in range(p):
                along += basis[k, j] * basis[rank, j]
            for j in range(p):
                basis[rank, j] -= along * basis[k, j]
        for j in range(p):
            rest += basis[rank, j] ** 2
        if rest > DEPENDENCE**2 * length:
            for j in range(p):
                basis[rank, j] /= math.sqrt(rest)
            rank += 1
            if rank == p:
                return False
    return True
