"""The full treatment of one box, in double precision and from the box's own coordinates."""

import math

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel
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
    Rows,
    Work,
)
from robustlqs.solvers.exact.simd import LANES, count_bits, load

_FEWEST_ROWS_FOR_BINS = 12
_SHORTEST_WINDOW, _LONGEST_WINDOW = 1e-280, 1e305
_COARSEST_BIN = 0.5


@lean_subkernel
def reset(rows: Rows, work: Work, level: float) -> None:
    """Copy the rows at this level, and fill slot zero with the state in which nothing is known."""
    for cell in range(len(rows.cells)):
        first, start = rows.cells[cell, FIRST], rows.cells[cell, START]
        for i in range(rows.cells[cell, SIZE]):
            row, k = rows.table[first + i], start + i
            half = level * row[WIDTH] + row[SLACK]
            work.order[k] = first + i
            for column in range(len(work.table)):
                work.table[column, k] = row[column]
            work.table[BELOW, k], work.table[ABOVE, k] = row[RESIDUAL] - half, row[RESIDUAL] + half
        reach = 0.0 if rows.cells[cell, PINNED] else math.inf
        work.tallies[0, cell, COUNT] = rows.cells[cell, SIZE]
        work.tallies[0, cell, SURE] = rows.cells[cell, BONUS]
        work.windows[0, cell, LEFT], work.windows[0, cell, RIGHT] = -reach, reach


@lean_subkernel
def _needs_conflict(rows: Rows, work: Work, slot: int) -> bool:
    """Tell whether some conflict's rows are all counted throughout their windows."""
    counted = work.intact[slot]
    for cell in range(len(rows.cells) - 1):
        left, right = work.windows[slot, cell, LEFT], work.windows[slot, cell, RIGHT]
        start = rows.cells[cell, START]
        for k in range(start, start + work.tallies[slot, cell, COUNT]):
            if work.spans[LOW, k] > left or work.spans[HIGH, k] < right:
                counted &= ~work.marks[k]
    return bool(counted)


@lean_subkernel
def examine(rows: Rows, work: Work, slot: int, box: Floats) -> int:
    """Refine the state of the slot before into this one. A negative result closes the box.

    A cell is counted again, in finer bins or exactly, while its bins are long beside its radii.
    """
    cells, shapes = len(rows.cells) - 1, work.shapes
    work.intact[slot] = work.intact[slot - 1]
    centre_box(box, work)
    for cell in range(cells + 1):
        for column in range(2):
            work.tallies[slot, cell, column] = work.tallies[slot - 1, cell, column]
            work.windows[slot, cell, column] = work.windows[slot - 1, cell, column]
        measure(rows, work, slot, cell)
        shapes[cell, BIN] = math.inf
    if not is_feasible(rows, work, slot):
        return -1

    surplus, again = 1, True
    while again:
        for cell in range(cells):
            if shapes[cell, BIN] > 0:
                length = work.windows[slot, cell, RIGHT] - work.windows[slot, cell, LEFT]
                many = surplus > 0 and work.tallies[slot, cell, COUNT] >= _FEWEST_ROWS_FOR_BINS
                usable = many and _SHORTEST_WINDOW < length < _LONGEST_WINDOW
                if not (usable and count_in_bins(rows, work, slot, cell)):
                    count_exactly(rows, work, slot, cell)
        surplus, again = score(rows, work), False
        if surplus < 0:
            return surplus
        for cell in range(cells + 1):
            if cell < cells:
                narrow(rows, work, slot, cell)
                fine = surplus > 0 and shapes[cell, BIN] <= _COARSEST_BIN * shapes[cell, RADIUS]
                shapes[cell, BIN] = 0.0 if fine else shapes[cell, BIN]
                again |= shapes[cell, BIN] > 0
            set_aside(rows, work, slot, cell)
    return -1 if surplus == 0 and _needs_conflict(rows, work, slot) else surplus


@lean_subkernel
def centre_is_witness(rows: Rows, work: Work, slot: int, allowance: float) -> bool:
    """Tell whether the box's centre, with the peak intercepts, meets the quota.

    The rows are wider than they were in `examine` by the share `allowance`. Constraints play no
    part.
    """
    table, spans, group_best = work.table, work.spans, work.group_best
    widening = allowance * work.middle[len(work.middle) - 1]
    for group in range(len(group_best)):
        group_best[group] = rows.floors[group]
    for cell in range(len(rows.cells) - 1):
        start, twice_peak = rows.cells[cell, START], 2 * work.shapes[cell, PEAK]
        covered, stop = work.tallies[slot, cell, SURE], start + work.tallies[slot, cell, COUNT]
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
    return total >= rows.quota


@lean_subkernel
def centre_is_feasible(rows: Rows, work: Work, slot: int) -> bool:
    """Tell whether the box's centre meets the constraints."""
    cell = len(rows.cells) - 1
    start = rows.cells[cell, START]
    feasible = True
    for k in range(start, start + work.tallies[slot, cell, COUNT]):
        feasible &= work.spans[HIGH, k] + work.spans[SURE_HIGH, k] >= 0
    return feasible


@lean_subkernel
def undecided(work: Work, slot: int) -> int:
    """Return the number of undecided rows and constraints."""
    total = 0
    for cell in range(work.tallies.shape[1]):
        total += work.tallies[slot, cell, COUNT]
    return total
