"""Lists of intervals, in floating point with outward margins.

A list is an array of its low ends and one of its high ends. Only how many intervals hold each point
matters, so the two may be sorted apart.
"""

import math

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import subkernel

UNDERFLOW = 1e-300  # This exceeds the error of any sum of products, or quotient, that underflows.
_HUGE = 1e305  # A shift beyond this counts as infinite, so that adding it cannot overflow.


@subkernel
def sort_ends(ends: Floats, start: int, stop: int) -> None:
    """Sort the low ends and the high ends, by Shell's method."""
    for values in ends:
        gap = stop - start
        while gap > 1:
            gap = max(2 * gap // 5, 1)
            for i in range(start + gap, stop):
                value, place = values[i], i
                while place >= start + gap and values[place - gap] > value:
                    values[place] = values[place - gap]
                    place -= gap
                values[place] = value


@subkernel
def most_meeting(ends: Floats, start: int, stop: int) -> int:
    """Sort a list, and return the largest number of its intervals that hold one point."""
    sort_ends(ends, start, stop)
    best = 0
    for i in range(start, stop):
        best += ends[0, i] <= ends[1, i - best]
    return best


@subkernel
def most_meeting_within(ends: Floats, count: int, own: Floats) -> int:
    """Return the most intervals of both lists that hold a point of `own`, which is sorted."""
    size = own.shape[1]
    for i in range(size):
        ends[0, count + i], ends[1, count + i] = own[0, i], own[1, i]
    sort_ends(ends, 0, count + size)
    best = closed = own_opened = own_closed = 0
    for i in range(count + size):
        point = ends[0, i]
        while ends[1, closed] < point:
            closed += 1
        while own_opened < size and own[0, own_opened] <= point:
            own_opened += 1
        while own_closed < size and own[1, own_closed] < point:
            own_closed += 1
        best = max(best, i + 1 - closed if own_opened > own_closed else 0)
    return best


@subkernel
def form_range(factors: Floats, box: Floats, first: int) -> tuple[float, float]:
    """Bound a linear form with rounded factors over the box's axes from `first` on.

    A sum of k such products errs by under (k + 2) EPSILON times the sum of their sizes.
    """
    least = most = least_size = most_size = 0.0
    for j in range(len(factors)):
        if factors[j] != 0:
            one, other = factors[j] * box[0, first + j], factors[j] * box[1, first + j]
            low, high = min(one, other), max(one, other)
            least, least_size = least + low, least_size + abs(low)
            most, most_size = most + high, most_size + abs(high)
    share = (len(factors) + 8) * EPSILON
    return (
        least - share * least_size if least_size < _HUGE else -math.inf,
        most + share * most_size if most_size < _HUGE else math.inf,
    )


@subkernel
def dilate(
    ends: Floats,
    start: int,
    stop: int,
    skipped: int,
    scales: tuple[float, float],
    shifts: tuple[float, float],
    found: Floats,
    count: int,
    latest: Ints,
) -> int:
    """Scale and shift a sorted list as `reference` does, and append the pieces to those `found`.

    The pieces in which no more than `skipped` intervals meet are left out.
    A product and a sum err by under 2 EPSILON times their sizes. Returns the new count.
    """
    latest[: stop - start] = -1
    opened = start
    for closed in range(start, stop):
        while opened < stop and ends[0, opened] <= ends[1, closed]:
            level, value = (
                opened - closed,
                min(ends[0, opened] * scales[0], ends[0, opened] * scales[1]),
            )
            low = value + shifts[0] - 4 * EPSILON * (abs(value) + abs(shifts[0])) - UNDERFLOW
            if level >= skipped and (latest[level] < 0 or low > found[1, latest[level]]):
                found[0, count], latest[level], count = low, count, count + 1
            opened += 1
        level, value = (
            opened - closed - 1,
            max(ends[1, closed] * scales[0], ends[1, closed] * scales[1]),
        )
        if level >= skipped:
            high = value + shifts[1] + 4 * EPSILON * (abs(value) + abs(shifts[1])) + UNDERFLOW
            found[1, latest[level]] = high
    return count
