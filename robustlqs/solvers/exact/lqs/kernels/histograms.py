"""The undecided rows of a bounded box in single precision, and their counts in its halves.

Each cell with such rows has a histogram. Its window is cut into BINS bins, and intervals are
measured in bins. Halving an axis only moves the ends of an interval inward, by a multiple of the
row's slope. A table turns the two ends into a mask of the bins between them, and the masks' sum
is the histogram.
"""

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.intervals import live_lanes
from robustlqs.solvers.exact.lqs.kernels.state import (
    BELOW,
    COUNT,
    ENDS,
    GROUP,
    HIGH,
    LEFT,
    LOW,
    RADIUS,
    RIGHT,
    SLOPES,
    START,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    Dive,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, choose, largest, load, repeat, store, to_int32

BINS, DEEPEST = 32, 32  # A byte for each bin fills one vector; a float32's bits run out.
_MASKS_PER_BYTE = 248  # The most whole vectors of rows that a byte can count.

# An end moves from its possible towards its sure value. Each of DEEPEST additions errs by 2^-24
# of the larger of the two, and the steps taken together by a few times that.
_PADDING = 2.0**-17
_LARGEST = 1e30  # Far below where float32 overflows. A longer interval counts in every bin.
_SHORTEST_BIN = 2.0**-14  # Of the rows' radius, so that the ends stay within float32's reach.

# Columns of Dive.histograms, which describes each cell with undecided rows: where its rows
# stop, its sure count less its group's floor, whether it is the last of its group, and a bit for
# each of its best bins.
STOP, _BASE, _LAST, _PEAKS = range(4)
# Columns of Dive.marked, which lists the undecided rows of intact conflicts.
_POSITION, _HISTOGRAM, _MARKS = range(3)


def make_masks() -> Bytes:
    """Return the table whose entry [a, b] flags the bins from a to b - 1."""
    first, stop, place = np.ogrid[: BINS + 1, : BINS + 1, :BINS]
    return ((first <= place) & (place < stop)).astype(np.uint8)


@lean_subkernel
def _load_cell(rows: RowTable, work: Work, layer: int, cell: int, space: Dive, start: int) -> int:
    """Copy a cell's undecided rows from position `start` on, and return where they stop."""
    d, table, spans, steps = len(work.middle) - 1, work.table, work.spans, space.steps
    left, right = work.windows[layer, cell, LEFT], work.windows[layer, cell, RIGHT]
    density = 1 / max((right - left) / (BINS - 0.01), _SHORTEST_BIN * work.shapes[cell, RADIUS])
    first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
    for i in range(0, count, LANES):
        k, live = first + i, live_lanes(i, count)
        low = (load(spans[LOW], k, LANES) - left) * density
        high = (load(spans[HIGH], k, LANES) - left) * density
        low_size = abs(low) + abs(load(spans[SURE_LOW], k, LANES) - left) * density + 1.0
        high_size = abs(high) + abs(load(spans[SURE_HIGH], k, LANES) - left) * density + 1.0
        movable = (low_size + high_size <= _LARGEST) & live
        high = choose(movable, high + high_size * _PADDING + 1.0, _LARGEST)
        store(space.ends[0, 0], start + i, choose(movable, low - low_size * _PADDING, -_LARGEST))
        store(space.ends[0, 1], start + i, choose(live, high, -1.0))
        for j in range(d + 2):
            column = SLOPES + j if j < d else BELOW + j - d
            length = space.lengths[j] if j < d else -space.lengths[d]
            step = load(table[column], k, LANES) * length * density
            store(steps[j], start + i, choose(movable, step, 0.0))
    return int(start + (count + LANES - 1) // LANES * LANES)


@lean_subkernel
def load_histograms(
    rows: RowTable, work: Work, layer: int, box: Floats, space: Dive
) -> tuple[int, int]:
    """Fill the scratch space. Return the number of histograms, and the surplus without them."""
    cells, floors = len(rows.cells) - 1, work.group_best
    for j in range(len(work.middle)):
        space.lengths[j] = box[ENDS + 2 * j + 1] - box[ENDS + 2 * j]
    for group in range(len(floors)):
        floors[group] = rows.floors[group]
    for cell in range(cells):
        group = rows.cells[cell, GROUP]
        floors[group] = max(floors[group], work.tallies[layer, cell, SURE])
    surplus = -rows.q
    for group in range(len(floors)):
        surplus += floors[group]
    histograms, stop, previous = cells - cells, cells - cells, -1  # See `dive` for these zeros.
    for cell in range(cells):
        if work.tallies[layer, cell, COUNT] > 0:
            group = rows.cells[cell, GROUP]
            stop = _load_cell(rows, work, layer, cell, space, stop)
            space.histograms[histograms, STOP], space.histograms[histograms, _LAST] = stop, 1
            space.histograms[histograms, _BASE] = work.tallies[layer, cell, SURE] - floors[group]
            if group == previous:
                space.histograms[histograms - 1, _LAST] = 0
            histograms, previous = histograms + 1, group
    return int(histograms), int(surplus)


@lean_subkernel
def halve(space: Dive, depth: int, axis: int, share: float, stop: int) -> None:
    """Find the ends at the next depth, and their masks' places. `share` is signed by the side."""
    ends, steps, stride = space.ends, space.steps, space.steps.shape[1]
    source, target = 2 * depth * stride, 2 * (depth + 1) * stride
    low_step = axis * stride
    high_step = low_step + stride if axis == len(steps) - 2 else low_step
    for i in range(0, stop, LANES):
        rise = max(load(steps, low_step + i, LANES) * share, 0.0)
        fall = min(load(steps, high_step + i, LANES) * share, 0.0)
        low = load(ends, source + i, LANES) + rise
        high = load(ends, source + stride + i, LANES) + fall
        store(ends, target + i, low)
        store(ends, target + stride + i, high)
        first_bin = to_int32(min(max(low, 0.0), BINS))
        stop_bin = to_int32(min(max(high, 0.0), BINS))
        store(space.keys, i, (first_bin * (BINS + 1) + stop_bin) * BINS)


@lean_subkernel
def gain(space: Dive, histograms: int) -> int:
    """Return how far the groups' best bins rise above their floors."""
    total, best, start = 0, 0, 0
    for histogram in range(histograms):
        stop = space.histograms[histogram, STOP]
        counts = repeat(np.int32(0), BINS)
        while start < stop:
            tally = repeat(np.uint8(0), BINS)
            pause = min(start + _MASKS_PER_BYTE, stop)
            while start < pause:
                for lane in range(LANES):
                    key = space.keys[np.uint64(start + lane)]
                    tally += load(space.masks, key, BINS)
                start += LANES
            counts += to_int32(tally)
        peak = largest(counts)
        space.histograms[histogram, _PEAKS] = counts == peak
        best = max(best, space.histograms[histogram, _BASE] + peak)
        if space.histograms[histogram, _LAST]:
            total, best = total + best, 0
    return total


@lean_subkernel
def list_marked(rows: RowTable, work: Work, layer: int, space: Dive) -> int:
    """List the undecided rows of the intact conflicts, and return their number."""
    listed, histogram, start = 0, 0, 0
    for cell in range(len(rows.cells) - 1):
        first, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
        for i in range(count):
            marks = work.marks[first + i] & work.intact[layer]
            space.marked[listed, _POSITION], space.marked[listed, _HISTOGRAM] = start + i, histogram
            space.marked[listed, _MARKS] = marks
            listed += marks != 0
        if count:
            start, histogram = space.histograms[histogram, STOP], histogram + 1
    return listed


@lean_subkernel
def needs_conflict(space: Dive, listed: int, counted: int) -> bool:
    """Tell whether one of these conflicts has all its rows counted in all the best bins."""
    for k in range(listed):
        if counted & space.marked[k, _MARKS]:
            mask = load(space.masks, space.keys[space.marked[k, _POSITION]], BINS)
            if (mask == 0) & space.histograms[space.marked[k, _HISTOGRAM], _PEAKS]:
                counted &= ~space.marked[k, _MARKS]
                if not counted:
                    break
    return bool(counted)
