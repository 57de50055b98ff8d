"""The full treatment of one box, in double precision and from the box's own coordinates."""

import math

from robustlqs.arrays import Floats
from robustlqs.jit import lean_subkernel
from robustlqs.solvers.exact.kernels.intervals import centre_box, is_feasible, measure, set_aside
from robustlqs.solvers.exact.kernels.layout import (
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
    RIGHT,
    SIZE,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    WIDTH,
    Rows,
    Work,
)
from robustlqs.solvers.exact.kernels.stabbing import count_exactly, count_in_bins, narrow, score

_FEWEST_ROWS_FOR_BINS = 12
_SHORTEST_WINDOW, _LONGEST_WINDOW = 1e-280, 1e305
_COARSEST_BIN = 0.5


@lean_subkernel
def reset(rows: Rows, work: Work) -> None:
    """Fill slot zero with the state in which nothing is known."""
    for k in range(len(work.order)):
        work.order[k] = k
    for cell in range(len(rows.cells)):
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
        first = rows.cells[cell, FIRST]
        for k in range(first, first + work.tallies[slot, cell, COUNT]):
            if work.spans[k, LOW] > left or work.spans[k, HIGH] < right:
                counted &= ~work.marks[work.order[k]]
    return bool(counted)


@lean_subkernel
def examine(rows: Rows, work: Work, slot: int, box: Floats, level: float) -> int:
    """Refine the state of the slot before into this one. A negative result closes the box."""
    cells = len(rows.cells) - 1
    for cell in range(cells + 1):
        for column in range(2):
            work.tallies[slot, cell, column] = work.tallies[slot - 1, cell, column]
            work.windows[slot, cell, column] = work.windows[slot - 1, cell, column]
    work.intact[slot] = work.intact[slot - 1]
    centre_box(box, work)
    if not is_feasible(rows, work, slot):
        return -1
    for cell in range(cells):
        measure(rows, work, slot, cell, level)
        length = work.windows[slot, cell, RIGHT] - work.windows[slot, cell, LEFT]
        many = work.tallies[slot, cell, COUNT] >= _FEWEST_ROWS_FOR_BINS
        if many and _SHORTEST_WINDOW < length < _LONGEST_WINDOW:
            count_in_bins(rows, work, slot, cell)
        else:
            count_exactly(rows, work, slot, cell)

    again = True
    while again:
        surplus = score(rows, work)
        if surplus < 0:
            return surplus
        again = False
        for cell in range(cells):
            narrow(rows, work, slot, cell)
            set_aside(rows, work, slot, cell)
            coarsest = 0.0 if surplus == 0 else _COARSEST_BIN * work.shapes[cell, RADIUS]
            if work.shapes[cell, BIN] > coarsest:
                count_exactly(rows, work, slot, cell)
                again = True
    return -1 if surplus == 0 and _needs_conflict(rows, work, slot) else surplus


@lean_subkernel
def centre_is_witness(rows: Rows, work: Work, slot: int, allowance: float) -> bool:
    """Tell whether the box's centre, with the peak intercepts, meets the quota.

    The rows are `allowance` wider than they were in `examine`. Constraints play no part.
    """
    spans, group_best = work.spans, work.group_best
    t = work.middle[len(work.middle) - 1]
    for group in range(len(group_best)):
        group_best[group] = rows.floors[group]
    for cell in range(len(rows.cells) - 1):
        first, peak = rows.cells[cell, FIRST], work.shapes[cell, PEAK]
        covered = work.tallies[slot, cell, SURE]
        for k in range(first, first + work.tallies[slot, cell, COUNT]):
            extra = allowance * t * rows.table[work.order[k], WIDTH]
            above_low = (spans[k, LOW] + spans[k, SURE_LOW]) / 2 - extra <= peak
            covered += above_low & (peak <= (spans[k, HIGH] + spans[k, SURE_HIGH]) / 2 + extra)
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
    first = rows.cells[cell, FIRST]
    feasible = True
    for k in range(first, first + work.tallies[slot, cell, COUNT]):
        feasible &= work.spans[k, HIGH] + work.spans[k, SURE_HIGH] >= 0
    return feasible


@lean_subkernel
def undecided(work: Work, slot: int) -> int:
    """Return the number of undecided rows and constraints."""
    total = 0
    for cell in range(work.tallies.shape[1]):
        total += work.tallies[slot, cell, COUNT]
    return total
