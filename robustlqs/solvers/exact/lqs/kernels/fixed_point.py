"""The undecided rows of a bounded box in 16-bit fixed point, as a dive takes them.

Each cell with such rows gets a histogram, with a unit of length of its own and with position 0 at
the left end of its window. Halving an axis only moves the ends of an interval inward, by a multiple
of the row's slope. Ends are rounded outward and moves towards zero, so an interval always holds the
exact one.
"""

import math
from typing import Any

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import inline_subkernel
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.bit_counts import BLOCK
from robustlqs.solvers.exact.lqs.kernels.intervals import live_lanes
from robustlqs.solvers.exact.lqs.kernels.state import Dive, RowTable, Work
from robustlqs.solvers.exact.simd import LANES, choose, load, repeat, store, total

# Columns of Dive.histograms. Its rows lie from START to STOP, and have a typical RADIUS. BASE is
# the cell's count of sure rows less its group's floor, and LAST tells whether it ends its group.
# The others describe the two halves that were counted last: they had BINS bins of length 2^SHIFT,
# and the group rose above its floor by the amounts in the two columns from GAINS on.
START, STOP, RADIUS, BASE, LAST, SHIFT, BINS, GAINS = range(8)

# A window takes at most _WINDOW units, and an end moves by at most _TRAVEL units in a dive. A low
# end below -_TRAVEL never reaches the window, nor does a high end above _WINDOW + _TRAVEL, so ends
# are clipped there. They still fit in 16 bits when a bin is added or a window is subtracted.
_WINDOW, _TRAVEL = 8192.0, 20000.0
# The unit is chosen so that _TRAVEL is _SPREAD times the root mean square of the distances that the
# ends can move, where no distance counts as more than _FARTHEST typical radii. A longer unit would
# lose more to rounding, and a shorter one would need more rows to be scaled down in `_load_cell`.
_SPREAD, _FARTHEST = 3.0, 32.0
# Each end is moved outward by this many units. Cutting off its fraction moves it by less than one,
# and the float64 errors in it and in all its moves are a few EPSILON times 2^15 units.
_PADDING = 1.001
# A length of one is divided into at most this many fixed-point units. The limit keeps that number
# finite when the window and the radii are nearly zero.
_DENSEST = 1e300


@inline_subkernel
def _travel(spans: Floats, k: int) -> Any:
    """Return the travel of each row in a vector, from row k on.

    A row's travel is the most that an end of its interval can move as the box is split. That is the
    distance from an end of its possible interval to the same end of its sure interval.
    """
    rise = load(spans[state.SURE_LOW], k, LANES) - load(spans[state.LOW], k, LANES)
    return max(rise, load(spans[state.HIGH], k, LANES) - load(spans[state.SURE_HIGH], k, LANES))


@inline_subkernel
def _usual_travel(spans: Floats, first: int, count: int, radius: float) -> float:
    """Return the root mean square of the rows' travels, as a multiple of `radius`."""
    squares, inverse = repeat(0.0, LANES), min(_DENSEST, 1 / radius)
    for i in range(0, count, LANES):
        travel = choose(
            live_lanes(i, count), min(_travel(spans, first + i) * inverse, _FARTHEST), 0.0
        )
        squares += travel * travel
    return max(math.sqrt(total(squares) / count), 1.0)


@inline_subkernel
def _load_cell(
    work: Work,
    first: int,
    count: int,
    left: float,
    density: float,
    end: float,
    box: Floats,
    space: Dive,
    start: int,
) -> None:
    """Copy the rows from `first` on to the positions from `start` on.

    A row that could move too far is drawn towards the window by a factor: its low end towards 0
    and its high end towards the window's end. Within the window, that only lengthens its interval.
    """
    d, table, spans, steps = len(work.middle) - 1, work.table, work.spans, space.steps
    zero = repeat(0.0, LANES)
    for i in range(0, count, LANES):
        k = first + i
        low, high = load(spans[state.LOW], k, LANES), load(spans[state.HIGH], k, LANES)
        travel = _travel(spans, k)
        factor = min((zero + _TRAVEL) / (travel * density), 1.0)
        own = factor * density
        low = (low - left) * own - _PADDING
        high = (high - left) * own + (factor - 1.0) * -end + _PADDING
        store(space.ends[0, 0], start + i, min(max(low, -_TRAVEL), _WINDOW + 1))
        store(space.ends[0, 1], start + i, max(min(high, _WINDOW + _TRAVEL), -1.0))
        for j in range(d + 2):
            ends = state.ENDS + 2 * min(j, d)
            length = box[ends + 1] - box[ends] if j < d else box[ends] - box[ends + 1]
            column = state.SLOPES + j if j < d else state.BELOW + j - d
            store(steps[j], start + i, load(table[column], k, LANES) * length * own)


@inline_subkernel
def load_histograms(
    rows: RowTable, work: Work, layer: int, box: Floats, space: Dive
) -> tuple[int, int]:
    """Fill the scratch space. Return the number of histograms, and the surplus without them."""
    cells, floors, tallies = len(rows.cells) - 1, work.group_best, work.tallies[layer]
    for group in range(len(floors)):
        floors[group] = rows.floors[group]
    for cell in range(cells):
        group = rows.cells[cell, state.GROUP]
        floors[group] = max(floors[group], tallies[cell, state.SURE])
    surplus = -rows.q
    for group in range(len(floors)):
        surplus += floors[group]
    used, start, previous = 0, 0, -1
    for cell in range(cells):
        count, group = tallies[cell, state.COUNT], rows.cells[cell, state.GROUP]
        if count == 0:
            continue
        left, radius = work.windows[layer, cell, state.LEFT], work.shapes[cell, state.RADIUS]
        length = work.windows[layer, cell, state.RIGHT] - left
        first = rows.cells[cell, state.START]
        travel = _SPREAD * radius * _usual_travel(work.spans, first, count, radius)
        density = min(_DENSEST, _WINDOW / length, _TRAVEL / travel)
        end = length * density
        _load_cell(work, first, count, left, density, end, box, space, start)
        own = space.histograms[used]
        own[START], own[STOP], own[RADIUS] = start, start + count, radius * density
        own[BASE], own[LAST] = tallies[cell, state.SURE] - floors[group], True
        if group == previous:
            space.histograms[used - 1, LAST] = False
        space.windows[0, used, 0], space.windows[0, used, 1] = 0, end + _PADDING
        used, start, previous = used + 1, start + (count + BLOCK - 1) // BLOCK * BLOCK, group
    return int(used), int(surplus)


@inline_subkernel
def set_moves(space: Dive, level: int, axis: int, halvings: int, stop: int) -> None:
    """Find how far the low ends rise and the high ends fall, in each half at a level of the path.

    `halvings` counts the levels down to this one at which the axis is halved. Along the last axis,
    t, the low and the high ends have different steps.
    """
    steps, moves, shift = space.steps, space.moves[level], min(halvings, 15)
    high_axis = axis + (axis == len(steps) - 2)
    for i in range(0, stop, BLOCK):
        low, high = load(steps[axis], i, BLOCK), load(steps[high_axis], i, BLOCK)
        store(moves[0, 0], i, max(low, 0) >> shift)
        store(moves[0, 1], i, max(high * -1, 0) >> shift)
        store(moves[1, 0], i, max(low * -1, 0) >> shift)
        store(moves[1, 1], i, max(high, 0) >> shift)
