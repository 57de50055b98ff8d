"""The undecided rows of an examined box in single precision, and their counts in its halves.

Each cell with such rows has a *panel*. Its window is cut into BINS bins, and intervals are measured
in bins. Halving an axis only moves the ends of an interval inward, by a multiple of the row's
slope. A table turns the two ends into a mask of the bins between them, and the sum of the masks is
the histogram.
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
    Rows,
    Sprint,
    Work,
)
from robustlqs.solvers.exact.simd import (
    LANES,
    choose,
    largest,
    load,
    repeat,
    store,
    to_int32,
)

BINS, DEEPEST = 32, 32
_MASKS_PER_BYTE = 248

# An end moves from its possible towards its sure value. Each of DEEPEST additions errs by 2^-24
# of the larger of the two, and the steps taken together by a few times that.
_PADDING = 2.0**-17
_LARGEST = 1e30
_SHORTEST_BIN = 2.0**-14

# Columns of Sprint.panels, which has a line for each cell with undecided rows: where its rows
# stop, its sure count less its group's floor, whether it is the last of its group, and a bit for
# each of its best bins.
STOP, _BASE, _LAST, _PEAKS = range(4)
# Columns of Sprint.marked, which lists the undecided rows of intact conflicts.
_POSITION, _PANEL, _MARKS = range(3)


def make_masks() -> Bytes:
    """Return the table whose entry [a, b] flags the bins from a to b - 1."""
    first, stop, place = np.ogrid[: BINS + 1, : BINS + 1, :BINS]
    return ((first <= place) & (place < stop)).astype(np.uint8)


@lean_subkernel
def _load_cell(rows: Rows, work: Work, slot: int, cell: int, space: Sprint, start: int) -> int:
    """Copy a cell's undecided rows from position `start` on, and return where they stop."""
    d, table, spans, steps = len(work.middle) - 1, work.table, work.spans, space.steps
    left, right = work.windows[slot, cell, LEFT], work.windows[slot, cell, RIGHT]
    density = 1 / max((right - left) / (BINS - 0.01), _SHORTEST_BIN * work.shapes[cell, RADIUS])
    first, count = rows.cells[cell, START], work.tallies[slot, cell, COUNT]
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
            line = SLOPES + j if j < d else BELOW + j - d
            length = space.lengths[j] if j < d else -space.lengths[d]
            step = load(table[line], k, LANES) * length * density
            store(steps[j], start + i, choose(movable, step, 0.0))
    return int(start + (count + LANES - 1) // LANES * LANES)


@lean_subkernel
def load_panels(rows: Rows, work: Work, slot: int, box: Floats, space: Sprint) -> tuple[int, int]:
    """Fill the scratch space. Return the number of panels, and the surplus without them."""
    cells, floors = len(rows.cells) - 1, work.group_best
    for j in range(len(work.middle)):
        space.lengths[j] = box[ENDS + 2 * j + 1] - box[ENDS + 2 * j]
    for group in range(len(floors)):
        floors[group] = rows.floors[group]
    for cell in range(cells):
        group = rows.cells[cell, GROUP]
        floors[group] = max(floors[group], work.tallies[slot, cell, SURE])
    surplus = -rows.quota
    for group in range(len(floors)):
        surplus += floors[group]
    panels, stop, previous = cells - cells, cells - cells, -1
    for cell in range(cells):
        if work.tallies[slot, cell, COUNT] > 0:
            group = rows.cells[cell, GROUP]
            stop = _load_cell(rows, work, slot, cell, space, stop)
            space.panels[panels, STOP], space.panels[panels, _LAST] = stop, 1
            space.panels[panels, _BASE] = work.tallies[slot, cell, SURE] - floors[group]
            if group == previous:
                space.panels[panels - 1, _LAST] = 0
            panels, previous = panels + 1, group
    return int(panels), int(surplus)


@lean_subkernel
def halve(space: Sprint, depth: int, axis: int, share: float, stop: int) -> None:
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
def gain(space: Sprint, panels: int) -> int:
    """Return how far the groups' best bins rise above their floors."""
    total, best, start = 0, 0, 0
    for panel in range(panels):
        stop = space.panels[panel, STOP]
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
        space.panels[panel, _PEAKS] = counts == peak
        best = max(best, space.panels[panel, _BASE] + peak)
        if space.panels[panel, _LAST]:
            total, best = total + best, 0
    return total


@lean_subkernel
def list_marked(rows: Rows, work: Work, slot: int, space: Sprint) -> int:
    """List the undecided rows of the intact conflicts, and return their number."""
    listed, panel, start = 0, 0, 0
    for cell in range(len(rows.cells) - 1):
        first, count = rows.cells[cell, START], work.tallies[slot, cell, COUNT]
        for i in range(count):
            marks = work.marks[first + i] & work.intact[slot]
            space.marked[listed, _POSITION], space.marked[listed, _PANEL] = start + i, panel
            space.marked[listed, _MARKS] = marks
            listed += marks != 0
        if count:
            start, panel = space.panels[panel, STOP], panel + 1
    return listed


@lean_subkernel
def needs_conflict(space: Sprint, listed: int, counted: int) -> bool:
    """Tell whether one of these conflicts has all its rows counted in all the best bins."""
    for k in range(listed):
        if counted & space.marked[k, _MARKS]:
            mask = load(space.masks, space.keys[space.marked[k, _POSITION]], BINS)
            if (mask == 0) & space.panels[space.marked[k, _PANEL], _PEAKS]:
                counted &= ~space.marked[k, _MARKS]
                if not counted:
                    break
    return bool(counted)
