"""How many possible intervals one intercept can meet, and where it must lie to meet enough.

A cell's *profile* is a list of segments that cover its window from left to right. Every intercept
lies in a segment whose count is at least the number of intervals that it meets.
"""

import math

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.intervals import live_lanes
from robustlqs.solvers.exact.lqs.kernels.state import (
    BEST,
    BIN,
    COUNT,
    FIRST,
    GROUP,
    HIGH,
    LEFT,
    LOW,
    NEED,
    PEAK,
    RADIUS,
    RIGHT,
    SEGMENTS,
    START,
    SURE,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, choose, count_bits, load, store, to_int32

FEWEST_BINS = 32  # Counting in fewer bins would save no time.
# This many bins stay in the processor's cache. At 8 to a radius, they widen it by an eighth at
# most.
_MOST_BINS, _BINS_PER_RADIUS = 4096, 8
# A segment reaches this share of a bin beyond the bin's edges. That is far more than the error of a
# computed bin number, which is about 3 EPSILON _MOST_BINS.
_EDGE_MARGIN = 1e-6
_TINY = 1e-300  # This is added to a radius, which may be zero, before dividing by it.


@lean_subkernel
def profile_start(rows: RowTable, cell: int) -> int:
    """Return where a cell's profile starts in `Work.segments` and `Work.counts`."""
    return int(2 * rows.cells[cell, FIRST] + (FEWEST_BINS + 1) * cell)


@inline_subkernel
def count_in_bins(rows: RowTable, work: Work, layer: int, cell: int) -> bool:
    """Make the profile from a histogram of the window, and tell whether that was done.

    The profile is made only if the bins would be at most half as long as the last ones. The window
    must have a positive length. Rounding cannot lose a row, because a value's computed bin never
    falls as the value rises.
    """
    left, right = work.windows[layer, cell, LEFT], work.windows[layer, cell, RIGHT]
    first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
    wanted = _BINS_PER_RADIUS * (right - left) / (work.shapes[cell, RADIUS] + _TINY)
    bins = max(int(min(wanted, float(min(count, _MOST_BINS)))), FEWEST_BINS)
    length = (right - left) / bins
    if 2 * length > work.shapes[cell, BIN]:
        return False
    start, places = profile_start(rows, cell), work.places
    counts, density, last = work.counts[start:], 1 / length, bins - 1.0
    for place in range(bins + LANES):
        counts[place] = 0
    # Most ends are outside the window. Each lane sends those to a place of its own, since adding
    # to one place again and again would have every row wait for the one before.
    running, outside = work.tallies[layer, cell, SURE], load(places, 2 * LANES, LANES) + bins
    for k in range(first, first + count, LANES):
        low, high = load(work.spans[LOW], k, LANES), load(work.spans[HIGH], k, LANES)
        possible = (low <= right) & (high >= left) & live_lanes(k, first + count)
        opening = to_int32(min(max((low - left) * density, 0.0), last))
        closing = to_int32(min(max((high - left) * density, 0.0), last)) + 1
        running += count_bits(possible & (opening <= 0))
        store(places, 0, choose(possible & (opening >= 1), opening - outside, 0) + outside)
        store(
            places, LANES, choose(possible & (closing <= bins - 1), closing - outside, 0) + outside
        )
        for lane in range(LANES):
            counts[places[lane]] += 1
            counts[places[LANES + lane]] -= 1
    for place in range(bins):
        running += counts[place]
        counts[place] = running
        work.segments[start + place, LEFT] = left + (place - _EDGE_MARGIN) * length
        work.segments[start + place, RIGHT] = left + (place + 1 + _EDGE_MARGIN) * length
    work.scores[cell, SEGMENTS], work.shapes[cell, BIN] = bins, length
    return True


@lean_subkernel
def sort(values: Floats | Ints) -> None:
    """Sort in place by Shell's method, which compiles much more quickly than numba's own sort."""
    gap = len(values)
    while gap > 1:
        gap = max((5 * gap - 1) // 12 | 1, 1)
        for i in range(gap, len(values)):
            value, place = values[i], i
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value


@lean_subkernel
def count_exactly(rows: RowTable, work: Work, layer: int, cell: int) -> None:
    """Make the profile from the sorted ends: from one segment to the next, one row changes."""
    left, right = work.windows[layer, cell, LEFT], work.windows[layer, cell, RIGHT]
    first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
    lows, highs = work.spare_floats[: count + 1], work.spare_floats[count + 1 :]
    running, opening, closing = work.tallies[layer, cell, SURE], 0, 0
    for k in range(first, first + count):
        low, high = work.spans[LOW, k], work.spans[HIGH, k]
        possible = (low <= right) & (high >= left)
        lows[opening], highs[closing] = low, high
        running += possible & (low <= left)
        opening += possible & (low > left)
        closing += possible & (high < right)
    sort(lows[:opening])
    sort(highs[:closing])
    lows[opening] = highs[closing] = math.inf

    start, position, opened, closed = profile_start(rows, cell), left, 0, 0
    for place in range(start, start + opening + closing + 1):
        following, opens = min(lows[opened], highs[closed], right), lows[opened] <= highs[closed]
        work.segments[place, LEFT], work.segments[place, RIGHT] = position, following
        work.counts[place] = running + opened - closed
        position, opened, closed = following, opened + opens, closed + (not opens)
    work.scores[cell, SEGMENTS], work.shapes[cell, BIN] = opening + closing + 1, 0.0


@inline_subkernel
def score(rows: RowTable, work: Work) -> int:
    """Return the surplus, which is the highest sum of scores that the profiles allow, less q.

    Also set the count that each cell needs for the sum to reach q, if all other groups do their
    best.
    """
    cells, group_best = len(rows.cells) - 1, work.group_best
    for group in range(len(group_best)):
        group_best[group] = rows.floors[group]
    for cell in range(cells):
        start = top = profile_start(rows, cell)
        for place in range(start, start + work.scores[cell, SEGMENTS]):
            top = place if work.counts[place] > work.counts[top] else top
        work.scores[cell, BEST] = work.counts[top]
        work.shapes[cell, PEAK] = work.segments[top, LEFT] / 2 + work.segments[top, RIGHT] / 2
        group = rows.cells[cell, GROUP]
        group_best[group] = max(group_best[group], work.counts[top])
    surplus = -rows.q
    for group in range(len(group_best)):
        surplus += group_best[group]
    for cell in range(cells):
        work.scores[cell, NEED] = group_best[rows.cells[cell, GROUP]] - surplus
    return int(surplus)


@inline_subkernel
def narrow(rows: RowTable, work: Work, layer: int, cell: int) -> None:
    """Shrink the window to the segments that meet the cell's need. With none, empty the cell."""
    need = work.scores[cell, NEED]
    if work.scores[cell, BEST] < need:
        work.tallies[layer, cell, COUNT] = work.tallies[layer, cell, SURE] = 0
        return
    first = profile_start(rows, cell)
    last = first + work.scores[cell, SEGMENTS] - 1
    while work.counts[first] < need:
        first += 1
    while work.counts[last] < need:
        last -= 1
    window = work.windows[layer, cell]
    window[LEFT] = max(window[LEFT], work.segments[first, LEFT])
    window[RIGHT] = min(window[RIGHT], work.segments[last, RIGHT])
