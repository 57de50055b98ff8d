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

from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lts_s.kernels.state import (
    LARGEST_CAP,
    LEAST_CAP,
    SQUARES,
    Rows,
)
from robustlqs.solvers.exact.simd import choose, count_bits, largest, smallest, total
from robustlqs.solvers.exact.simd_rows import filled, get, lanes, multiply_add

# This limit on the caps that are tried is only a guard. A few trials are usual, and any cap gives a
# valid bound.
_MOST_TRIALS = 60
_ELASTICITY = 2.3  # Near the median of normal squares, 1% more rows takes a cap 2.3% higher.
_LONGEST_STEP = 16.0  # A cap changes by at most this factor, which keeps a bracket narrow.
# The best cap is taken to gain at most this many times what the slope promises for the next step.
_OPTIMISM = 3.0


@lean_subkernel
def surplus(rows: Rows, losses: Any, cap: float, level: float) -> Any:
    """Return a lower bound on the surplus, given the rounded sum of the losses or a vector of sums.

    A sum errs by `sum_error` times the sizes of its n terms. For LTS no term exceeds the cap, so
    the sizes add up to at most ``2 n |cap| + |losses|``. For S, a term u**3 errs by under
    20 epsilon (1 + u**3), which `sum_error` includes.
    """
    n, share = rows.values.shape[1], rows.sum_error
    if rows.is_biweight:
        return (losses * (1 + share) + (share * n - rows.quota)) * (cap / -3) - rows.underflow
    needed = (n - rows.quota) * cap + level + share * 2 * n * abs(cap) + rows.underflow
    return losses - abs(losses) * share - needed


@lean_subkernel
def _try_cap(rows: Rows, cap: float) -> tuple[float, float, float, float]:
    """Return the sum of the losses at this cap, the count of rows below it, and two more caps.

    For LTS those are the nearest squares below and above the cap, between which the count stays the
    same. For S the count varies smoothly, so both equal the cap.
    """
    values = rows.values
    losses = counts = filled(values, 0.0)
    if rows.is_biweight:
        for i in range(0, values.shape[1], lanes(values)):
            rest = max(multiply_add(get(values, SQUARES, i), -1 / cap, 1.0), 0.0)
            square = rest * rest
            losses = multiply_add(square, rest, losses)
            counts = multiply_add(square, multiply_add(min(rest, 1.0), -2.0, 3.0), counts)
        return total(losses), total(counts), cap, cap
    count, below, above = 0, filled(values, -math.inf), filled(values, math.inf)
    for i in range(0, values.shape[1], lanes(values)):
        squares = get(values, SQUARES, i)
        inside = squares <= cap
        losses += min(squares, cap)
        count += count_bits(inside)
        below = max(below, choose(inside, squares, -math.inf))
        above = min(above, choose(~inside, squares, math.inf))
    return total(losses), float(count), largest(below), smallest(above)


@lean_subkernel
def best_cap(
    rows: Rows, cap: float, level: float, shortfall: float, enough: float
) -> tuple[float, float]:
    """Return a good cap for the SQUARES, found by regula falsi from `cap`, and its surplus.

    The rows below it may fall short of the quota by `shortfall`. With none, the cap for LTS has q
    squares at or below it, unless they exceed the largest cap. If `enough` is finite, the search
    also ends as soon as the surplus exceeds that, or plainly will not.
    """
    least = max(level, LEAST_CAP) if rows.is_biweight else LEAST_CAP
    cap = min(max(cap, least), max(LARGEST_CAP, least))
    low, high, low_count, high_count = -math.inf, math.inf, 0.0, 0.0
    for trial in range(1, _MOST_TRIALS):
        losses, count, below, above = _try_cap(rows, cap)
        tried, own, missing = cap, surplus(rows, losses, cap, level), rows.quota - count
        if own > enough:
            break
        if missing < 0:
            high, high_count = below, count
        elif missing > shortfall:
            low, low_count = above, count
        elif cap > _LONGEST_STEP * max(below, least):
            # This smaller cap does as well, and the sum has less rounding error.
            cap = 2 * max(below, least)
            continue
        else:
            break
        if low >= high or high <= least:
            cap = max(high, least)
        elif low > -math.inf and high < math.inf:
            share = (rows.quota - shortfall / 2 - low_count) / (high_count - low_count)
            cap = low + (high - low) * (0.5 if trial % 3 == 0 else share)  # Bisect now and then.
            cap = cap if cap < high else low
        else:
            change = _ELASTICITY * abs(missing - shortfall / 2) / rows.quota
            factor = min(1 + trial * trial * change, _LONGEST_STEP)
            cap = max(cap * factor, low) if missing > 0 else max(min(cap / factor, high), least)
        # The surplus is concave in the cap, and `missing` is its slope.
        is_hopeless = enough < math.inf and own + _OPTIMISM * missing * (cap - tried) < enough
        if cap == tried or cap > LARGEST_CAP or is_hopeless:
            break
    return tried, own


@lean_subkernel
def leading_bits(value: float, digits: int) -> int:
    """Return the digits in which a proof gives a number that is not negative."""
    return int(np.float64(value).view(np.int64)) >> (63 - 6 * digits)


@lean_subkernel
def truncated(value: float, digits: int) -> float:
    """Cut a number down to the leading bits that this many digits of a proof can record."""
    return float(np.int64(leading_bits(value, digits) << (63 - 6 * digits)).view(np.float64))
