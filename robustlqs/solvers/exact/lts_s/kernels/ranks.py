"""Boxes in which the lines that can matter leave a direction free.

A fit can slide along such a direction, with no change in its objective, until another line comes
to matter. So the fits in such a box have equals elsewhere, and it need not be searched.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.caps import best_cap
from robustlqs.solvers.exact.lts_s.kernels.state import (
    AT_CENTRE,
    FARTHEST,
    MIDDLE,
    NEAREST,
    RADIUS,
    REACH,
    ROUNDING,
    SPREAD,
    SQUARES,
    WEIGHT,
    Limits,
    Rows,
    Work,
)
from robustlqs.solvers.exact.simd import choose, count_bits, total
from robustlqs.solvers.exact.simd_rows import filled, get, lanes, put

# If a subspace fails to close a box by fewer lines than this, splitting is aimed at those lines.
# That rules them out sooner than it would settle the vertex bound.
_FEW_LINES = 4
DEPENDENCE = 1e-9  # A line this near the span of others, for its length, may lie in it exactly.


@lean_subkernel
def largest_counting_square(rows: Rows, cap: float, level: float) -> float:
    """Return an upper bound on the squared residual of any row that counts in an LTS fit.

    The bound is `level`, or the q-th smallest square of the rows' FARTHEST values if that is less.
    """
    values, count = rows.values, 0
    for i in range(0, values.shape[1], lanes(values)):
        size = get(values, FARTHEST, i)
        put(values, SQUARES, i, size * size)
    quantile = best_cap(rows, cap, 0.0, 0.0, math.inf)[0]
    for i in range(0, values.shape[1], lanes(values)):
        count += count_bits(get(values, SQUARES, i) <= quantile)
    return min(level, quantile) if count >= rows.quota else level


@lean_subkernel
def mark_possible(rows: Rows, limits: Limits | None, work: Work, square: float) -> None:
    """Set the bits of the rows that come within this square, and of the constraints that may bind.

    The two squares are rounded five times in all, which `line_error` more than covers.
    """
    values, n = rows.values, rows.values.shape[1]
    square = square * (1 + rows.line_error) + rows.underflow
    for word in range(len(work.possible)):
        work.possible[word] = 0
    for i in range(0, n, lanes(values)):
        nearest = get(values, NEAREST, i)
        work.possible[i >> 6] |= (nearest * nearest <= square) << (i & 63)
    if limits is not None:
        largest_t = work.axes[MIDDLE, len(work.basis)] + work.axes[RADIUS, len(work.basis)]
        for line in range(len(limits.lines)):
            slack = limits.slacks[line]
            # The checker eases a limit less than the search does, or not at all. Its constraint can
            # therefore bind wherever the slack here is within the easing, times the largest t.
            least = slack[AT_CENTRE] - slack[REACH] - slack[ROUNDING]
            may_bind = least <= limits.easings[line] * largest_t
            work.possible[(n + line) >> 6] |= may_bind << ((n + line) & 63)


@lean_subkernel
def nearest_subspace(possible: Ints, subspaces: Ints) -> tuple[int, int]:
    """Return the subspace whose possible moving lines exceed its dimension least, and by how many.

    A negative excess closes the box. If none is near that, the subspace is -1. Each row of
    `subspaces` has the bits of the moving lines, and then the dimension.
    """
    best, least = -1, _FEW_LINES
    for number in range(len(subspaces)):
        excess, word = -subspaces[number, len(possible)], 0
        while excess < least and word < len(possible):
            excess += count_bits(possible[word] & subspaces[number, word])
            word += 1
        if excess < least:
            best, least = number, excess
        if least < 0:
            break
    return best, least


@lean_subkernel
def favour_moving(rows: Rows, subspace: Ints, lines: int, cap: float) -> None:
    """Raise the WEIGHT of the few lines that keep a subspace from closing a box.

    Together they then weigh about as much as all the other rows in the choice of an axis.
    """
    values = rows.values
    scores = filled(values, 0.0)
    for i in range(0, values.shape[1], lanes(values)):
        own = get(values, WEIGHT, i) * get(values, SPREAD, i)
        scores += choose(~(subspace[i >> 6] >> (i & 63)), own, 0.0)
    factor = total(scores) / (lines * cap)
    for i in range(0, values.shape[1], lanes(values)):
        factors = choose(subspace[i >> 6] >> (i & 63), filled(values, max(factor, 1.0)), 1.0)
        put(values, WEIGHT, i, get(values, WEIGHT, i) * factors)


@lean_subkernel
def _adds_a_direction(basis: Floats, rank: int) -> bool:
    """Make row `rank` orthonormal to those before it, and tell whether enough of it was left."""
    row, length, rest = basis[rank], 0.0, 0.0
    for j in range(len(row)):
        length += row[j] * row[j]
    for k in range(rank):
        along = 0.0
        for j in range(len(row)):
            along += basis[k, j] * row[j]
        for j in range(len(row)):
            row[j] -= along * basis[k, j]
    for j in range(len(row)):
        rest += row[j] * row[j]
    if not rest > DEPENDENCE**2 * length:
        return False
    scale = 1 / math.sqrt(rest)
    for j in range(len(row)):
        row[j] *= scale
    return True


@lean_subkernel
def lacks_rank(table: Floats, limits: Limits | None, work: Work) -> bool:
    """Tell whether the possible lines seem to leave a direction free, by Gram-Schmidt."""
    n, p, rank = table.shape[1], len(work.basis), 0
    for line in range(64 * len(work.possible)):
        if (work.possible[line >> 6] >> (line & 63)) & 1:
            for j in range(p):
                if line < n:
                    work.basis[rank, j] = table[j, line]
                elif limits is not None:
                    work.basis[rank, j] = limits.lines[line - n, j]
            rank += _adds_a_direction(work.basis, rank)
            if rank == p:
                return False
    return True
