"""The two losses, and the choice of the cap: the square beyond which a row costs no more.

With v for the squares and L for the squared cutoff, a fit is above the cutoff if for some cap

- LTS: ``sum(min(v, cap)) - (n - q) cap - L`` is positive, or
- S: ``cap ((n + p) / 2 - sum(max(1 - v / cap, 0)**3)) / 3`` is positive, and the cap is at least L.

That is its *surplus*. It is concave in the cap, and greatest where the rows below the cap, counted
smoothly for S, meet the quota. The 3 gives both the same slope at a small square.
"""

import math
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.state import (
    GUARD,
    LARGEST_CAP,
    LEAST_CAP,
    SQUARES,
    UNDERFLOW,
    ResidualTable,
)
from robustlqs.solvers.exact.simd import (
    LANES,
    choose,
    count_bits,
    largest,
    load,
    repeat,
    smallest,
    total,
)

_MOST_TRIALS = 60  # Only a guard: about four are usual, and any cap gives a valid bound.
_ELASTICITY = 2.3  # Near the median of normal squares, 1% more rows takes a cap 2.3% higher.
_LONGEST_STEP = 16.0  # As a factor, so that interpolation has a bracket of modest width.
_SHORTFALL = 0.04  # Of the quota. It leaves a rough cap within 10% of the best.


@lean_subkernel
def shortfall_for(table: ResidualTable) -> float:
    """Return how many rows a cap may miss the quota by, where a rough one will do."""
    return _SHORTFALL * table.quota


@lean_subkernel
def loss(squares: Any, cap: float, inverse: float, is_biweight: bool) -> Any:
    """Return the terms of the sum in the surplus, for a vector of squares."""
    if is_biweight:
        rest = max(squares * -inverse + 1.0, 0.0)
        return rest * rest * rest
    return min(squares, cap)


@lean_subkernel
def surplus(table: ResidualTable, losses: float, cap: float, level: float) -> float:
    """Return a lower bound on the surplus, given the rounded sum of the losses.

    A sum of n terms errs by n EPSILON times their sizes. For LTS none exceeds the cap, so the sizes
    add up to at most ``2 n |cap| + |losses|``. For S, u**3 errs by under 20 EPSILON (1 + u**3).
    """
    n = len(table.offsets)
    if table.is_biweight:
        return cap * (table.quota - losses - GUARD * (n + 32) * (losses + n)) / 3 - UNDERFLOW
    rounding = GUARD * (n + 8) * (2 * n * abs(cap) + abs(losses)) + UNDERFLOW
    return losses - (n - table.quota) * cap - level - rounding


@lean_subkernel
def _try_cap(table: ResidualTable, rows: Floats, cap: float) -> tuple[float, float, float, float]:
    """Return the sum of the losses, the rows below the cap, and the caps at which that changes."""
    n, zeros = len(table.offsets), repeat(0.0, LANES)
    losses, inverse = zeros, 1 / cap
    if table.is_biweight:
        counts = zeros
        for i in range(0, n, LANES):
            rest = max(load(rows, SQUARES * n + i, LANES) * -inverse + 1.0, 0.0)
            losses += rest * rest * rest
            counts += rest * rest * (min(rest, 1.0) * -2.0 + 3.0)
        return total(losses), total(counts), cap, cap
    count, below, above = 0, repeat(-math.inf, LANES), repeat(math.inf, LANES)
    for i in range(0, n, LANES):
        squares = load(rows, SQUARES * n + i, LANES)
        inside = squares <= cap
        losses += min(squares, cap)
        count += count_bits(inside)
        below = max(below, choose(inside, squares, -math.inf))
        above = min(above, choose(~inside, squares, math.inf))
    return total(losses), float(count), largest(below), smallest(above)


@lean_subkernel
def best_cap(
    table: ResidualTable, rows: Floats, cap: float, level: float, shortfall: float
) -> tuple[float, float]:
    """Return the best cap for the SQUARES, found by regula falsi from `cap`, and its surplus.

    It will do if the rows below it fall short of the quota by at most `shortfall`. With none, the
    cap for LTS has q squares at or below it, unless they exceed the largest cap.
    """
    least = max(level, LEAST_CAP) if table.is_biweight else LEAST_CAP
    cap = min(max(cap, least), max(LARGEST_CAP, least))
    low, high, low_count, high_count = -math.inf, math.inf, 0.0, 0.0
    for trial in range(_MOST_TRIALS):
        losses, count, below, above = _try_cap(table, rows, cap)
        tried = cap
        if count > table.quota:
            high, high_count = below, count
        elif count < table.quota - shortfall:
            low, low_count = above, count
        elif cap > _LONGEST_STEP * max(below, least):
            cap = 2 * max(below, least)  # It does as well, and the sum's rounding is less.
            continue
        else:
            break
        if low >= high or high <= least:
            cap = max(high, least)
        elif low > -math.inf and high < math.inf:
            share = (table.quota - shortfall / 2 - low_count) / (high_count - low_count)
            cap = low + (high - low) * (0.5 if trial % 3 == 2 else share)  # Bisect now and then.
            cap = cap if cap < high else low
        else:
            change = _ELASTICITY * (table.quota - shortfall / 2 - count) / table.quota
            factor = min((1 + abs(change)) ** (1 + trial), _LONGEST_STEP)
            cap = max(cap * factor, low) if change > 0 else max(min(cap / factor, high), least)
        if cap == tried or cap > LARGEST_CAP:
            break
    return tried, surplus(table, losses, tried, level)


@lean_subkernel
def leading_bits(value: float, digits: int) -> int:
    """Return the digits in which a proof gives a number that is not negative."""
    return int(np.float64(value).view(np.int64)) >> (63 - 6 * digits)


@lean_subkernel
def truncated(value: float, digits: int) -> float:
    """Return a number as a proof gives it."""
    return float(np.int64(leading_bits(value, digits) << (63 - 6 * digits)).view(np.float64))
