"""How many possible intervals one intercept can meet, and where it must lie to meet enough.

A cell's *profile* is a list of segments that cover its window from left to right. Every intercept
lies in a segment whose count is at least the number of intervals that it meets.
"""

import math

from robustlqs.arrays import Floats
from robustlqs.jit import lean_subkernel
from robustlqs.solvers.exact.kernels.layout import (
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
    RIGHT,
    SEGMENTS,
    SURE,
    Rows,
    Work,
)

FEWEST_BINS = 32
_MOST_BINS = 4096
_EDGE_MARGIN = 1e-6


@lean_subkernel
def profile_start(rows: Rows, cell: int) -> int:
    """Return where a cell's profile starts in `Work.segments` and `Work.counts`."""
    return int(2 * rows.cells[cell, FIRST] + (FEWEST_BINS + 1) * cell)


@lean_subkernel
def count_in_bins(rows: Rows, work: Work, slot: int, cell: int) -> None:
    """Make the profile from a histogram of the window, which must have a length.

    Rounding cannot lose a row, because a value's computed bin never falls as the value rises.
    """
    left, right = work.windows[slot, cell, LEFT], work.windows[slot, cell, RIGHT]
    first, count = rows.cells[cell, FIRST], work.tallies[slot, cell, COUNT]
    start, spans = profile_start(rows, cell), work.spans
    bins = min(max(count, FEWEST_BINS), _MOST_BINS)
    counts = work.counts[start:]
    length = (right - left) / bins
    density, last = 1 / length, bins - 1.0
    for place in range(bins + 1):
        counts[place] = 0
    for k in range(first, first + count):
        low, high = spans[k, LOW], spans[k, HIGH]
        possible = (low <= right) & (high >= left)
        counts[int(min(max((low - left) * density, 0.0), last))] += possible
        counts[int(min(max((high - left) * density, 0.0), last)) + 1] -= possible
    running = work.tallies[slot, cell, SURE]
    for place in range(bins):
        running += counts[place]
        counts[place] = running
        work.segments[start + place, LEFT] = left + (place - _EDGE_MARGIN) * length
        work.segments[start + place, RIGHT] = left + (place + 1 + _EDGE_MARGIN) * length
    work.scores[cell, SEGMENTS], work.shapes[cell, BIN] = bins, length


@lean_subkernel
def _sort(values: Floats) -> None:
    """Shell's sort, which compiles in a fraction of the time that numba's own takes."""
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
def count_exactly(rows: Rows, work: Work, slot: int, cell: int) -> None:
    """Make the profile from the sorted ends: from one segment to the next, one row changes."""
    left, right = work.windows[slot, cell, LEFT], work.windows[slot, cell, RIGHT]
    first, count = rows.cells[cell, FIRST], work.tallies[slot, cell, COUNT]
    lows, highs = work.spare_floats[: count + 1], work.spare_floats[count + 1 :]
    running, opening, closing = work.tallies[slot, cell, SURE], 0, 0
    for k in range(first, first + count):
        low, high = work.spans[k, LOW], work.spans[k, HIGH]
        possible = (low <= right) & (high >= left)
        lows[opening], highs[closing] = low, high
        running += possible & (low <= left)
        opening += possible & (low > left)
        closing += possible & (high < right)
    _sort(lows[:opening])
    _sort(highs[:closing])
    lows[opening] = highs[closing] = math.inf

    start, position, opened, closed = profile_start(rows, cell), left, 0, 0
    for place in range(start, start + opening + closing + 1):
        following, opens = min(lows[opened], highs[closed], right), lows[opened] <= highs[closed]
        work.segments[place, LEFT], work.segments[place, RIGHT] = position, following
        work.counts[place] = running + opened - closed
        position, opened, closed = following, opened + opens, closed + (not opens)
    work.scores[cell, SEGMENTS], work.shapes[cell, BIN] = opening + closing + 1, 0.0


@lean_subkernel
def score(rows: Rows, work: Work) -> int:
    """Return the most that the profiles allow less the quota, and set what each cell needs."""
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
    surplus = -rows.quota
    for group in range(len(group_best)):
        surplus += group_best[group]
    for cell in range(cells):
        work.scores[cell, NEED] = group_best[rows.cells[cell, GROUP]] - surplus
    return int(surplus)


@lean_subkernel
def narrow(rows: Rows, work: Work, slot: int, cell: int) -> None:
    """Shrink the window to the segments that meet the cell's need. With none, empty the cell."""
    need = work.scores[cell, NEED]
    if work.scores[cell, BEST] < need:
        work.tallies[slot, cell, COUNT] = work.tallies[slot, cell, SURE] = 0
        return
    first = profile_start(rows, cell)
    last = first + work.scores[cell, SEGMENTS] - 1
    while work.counts[first] < need:
        first += 1
    while work.counts[last] < need:
        last -= 1
    window = work.windows[slot, cell]
    window[LEFT] = max(window[LEFT], work.segments[first, LEFT])
    window[RIGHT] = min(window[RIGHT], work.segments[last, RIGHT])
