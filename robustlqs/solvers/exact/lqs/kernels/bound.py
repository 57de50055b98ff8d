"""Bounding one box, in double precision and from the box's own coordinates."""

import math

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.intervals import (
    centre_box,
    is_feasible,
    live_lanes,
    measure,
    set_aside,
)
from robustlqs.solvers.exact.lqs.kernels.stabbing import count_exactly, count_in_bins, narrow, score
from robustlqs.solvers.exact.lqs.kernels.state import (
    ABOVE,
    BELOW,
    BIN,
    BONUS,
    COUNT,
    FIRST,
    GROUP,
    HIGH,
    LEFT,
    LOW,
    PEAK,
    PINNED,
    RADIUS,
    RESIDUAL,
    RIGHT,
    SIZE,
    SLACK,
    START,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    WIDTH,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, count_bits, load

_FEWEST_ROWS_FOR_BINS = 12  # The ends of fewer rows are quicker to sort than to count in bins.
# For windows between these lengths, a bin's length and its inverse are normal floats.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 1e-280, 1e305
# Bins shorter than this share of the rows' radius would hardly lower the count any further.
_COARSEST_BIN = 0.5


@lean_subkernel
def reset(rows: RowTable, work: Work, cutoff: float) -> None:
    """Copy the rows at this cutoff, and fill layer zero, in which every row is undecided."""
    for cell in range(len(rows.cells)):
        first, start = rows.cells[cell, FIRST], rows.cells[cell, START]
        for i in range(rows.cells[cell, SIZE]):
            row, k = rows.table[first + i], start + i
            half = cutoff * row[WIDTH] + row[len(row) + SLACK]
            work.order[k] = first + i
            for column in range(len(work.table)):
                work.table[column, k] = row[column]
            work.table[BELOW, k], work.table[ABOVE, k] = row[RESIDUAL] - half, row[RESIDUAL] + half
        reach = 0.0 if rows.cells[cell, PINNED] else math.inf
        work.tallies[0, cell, COUNT] = rows.cells[cell, SIZE]
        work.tallies[0, cell, SURE] = rows.cells[cell, BONUS]
        work.windows[0, cell, LEFT], work.windows[0, cell, RIGHT] = -reach, reach


@lean_subkernel
def _needs_conflict(rows: RowTable, work: Work, layer: int) -> bool:
    """Tell whether some conflict's rows are all counted throughout their windows."""
    counted = work.intact[layer]
    for cell in range(len(rows.cells) - 1):
        left, right = work.windows[layer, cell, LEFT], work.windows[layer, cell, RIGHT]
        start = rows.cells[cell, START]
        for k in range(start, start + work.tallies[layer, cell, COUNT]):
            if work.spans[LOW, k] > left or work.spans[HIGH, k] < right:
                counted &= ~work.marks[work.order[k]]
    return bool(counted)


@inline_subkernel
def bound_box(rows: RowTable, work: Work, layer: int, box: Floats) -> int:
    """Bound a box, starting from the layer before, and return its surplus: negative if closed.

    The box's own state is left in `layer`. A cell is counted again, in finer bins or exactly, for
    as long as its bins are long compared with its rows' radii.
    """
    cells, shapes = len(rows.cells) - 1, work.shapes
    work.intact[layer] = work.intact[layer - 1]
    centre_box(box, work.middle, work.radius)
    for cell in range(cells + 1):
        for column in range(2):
            work.tallies[layer, cell, column] = work.tallies[layer - 1, cell, column]
            work.windows[layer, cell, column] = work.windows[layer - 1, cell, column]
        measure(rows, work, layer, cell)
        shapes[cell, BIN] = math.inf
    if not is_feasible(rows, work, layer):
        return -1

    surplus, again = 1, True
    while again:
        for cell in range(cells):
            if shapes[cell, BIN] > 0:
                length = work.windows[layer, cell, RIGHT] - work.windows[layer, cell, LEFT]
                many = surplus > 0 and work.tallies[layer, cell, COUNT] >= _FEWEST_ROWS_FOR_BINS
                usable = many and _SHORTEST_WINDOW < length < _LONGEST_WINDOW
                if not (usable and count_in_bins(rows, work, layer, cell)):
                    count_exactly(rows, work, layer, cell)
        surplus, again = score(rows, work), False
        if surplus < 0:
            return surplus
        for cell in range(cells + 1):
            if cell < cells:
                narrow(rows, work, layer, cell)
                fine = surplus > 0 and shapes[cell, BIN] <= _COARSEST_BIN * shapes[cell, RADIUS]
                shapes[cell, BIN] = 0.0 if fine else shapes[cell, BIN]
                again |= shapes[cell, BIN] > 0
            set_aside(rows, work, layer, cell)
    return -1 if surplus == 0 and _needs_conflict(rows, work, layer) else surplus


@inline_subkernel
def centre_improves(rows: RowTable, work: Work, layer: int, allowance: float) -> bool:
    """Tell whether the box's centre, with each cell's best intercept, covers q rows.

    The rows are wider than they were in `bound_box` by the share `allowance`. Constraints play no
    part.
    """
    table, spans, group_best = work.table, work.spans, work.group_best
    widening = allowance * work.middle[len(work.middle) - 1]
    for group in range(len(group_best)):
        group_best[group] = rows.floors[group]
    for cell in range(len(rows.cells) - 1):
        start, twice_peak = rows.cells[cell, START], 2 * work.shapes[cell, PEAK]
        covered, stop = work.tallies[layer, cell, SURE], start + work.tallies[layer, cell, COUNT]
        for k in range(start, stop, LANES):
            extra = (load(table[ABOVE], k, LANES) - load(table[BELOW], k, LANES)) * widening
            low = load(spans[LOW], k, LANES) + load(spans[SURE_LOW], k, LANES) - extra
            high = load(spans[HIGH], k, LANES) + load(spans[SURE_HIGH], k, LANES) + extra
            covered += count_bits((low <= twice_peak) & (high >= twice_peak) & live_lanes(k, stop))
        group = rows.cells[cell, GROUP]
        group_best[group] = max(group_best[group], covered)
    total = 0
    for group in range(len(group_best)):
        total += group_best[group]
    return total >= rows.q


@lean_subkernel
def centre_is_feasible(rows: RowTable, work: Work, layer: int) -> bool:
    """Tell whether the box's centre meets the constraints."""
    cell = len(rows.cells) - 1
    start = rows.cells[cell, START]
    feasible = True
    for k in range(start, start + work.tallies[layer, cell, COUNT]):
        feasible &= work.spans[HIGH, k] + work.spans[SURE_HIGH, k] >= 0
    return feasible


@inline_subkernel
def undecided(work: Work, layer: int) -> int:
    """Return the number of undecided rows and constraints."""
    total = 0
    for cell in range(work.tallies.shape[1]):
        total += work.tallies[layer, cell, COUNT]
    return total
