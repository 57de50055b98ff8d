"""Each row's intervals over a box, and setting aside the rows that a box decides."""

import math

from robustlqs.arrays import EPSILON, Floats
from robustlqs.jit import lean_subkernel
from robustlqs.solvers.exact.kernels.layout import (
    COUNT,
    ENDS,
    FIRST,
    HIGH,
    LEFT,
    LOW,
    NOISE,
    RADIUS,
    RESIDUAL,
    RIGHT,
    SLACK,
    SLOPES,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    UNIT,
    WIDTH,
    Rows,
    Work,
)

_UNDERFLOW = 1e-307


@lean_subkernel
def centre_box(box: Floats, work: Work) -> None:
    """Set the box's middle and radius, the radius widened to pay for all rounding in `measure`.

    A sum of k products errs by less than k EPSILON times the sum of their sizes. The factor
    here leaves room for the checker's own widening, so that it closes whatever the search does.
    """
    axes = len(work.middle)
    for j in range(axes):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        work.middle[j] = (low + high) / 2
        rounding = (4 * axes + 64) * EPSILON * max(abs(low), abs(high)) + _UNDERFLOW
        work.radius[j] = (high - low) / 2 + rounding


@lean_subkernel
def measure(rows: Rows, work: Work, slot: int, cell: int, level: float) -> None:
    """Find the intervals of a cell's undecided rows, and trim its window to their hull."""
    table, spans, middle, radius = rows.table, work.spans, work.middle, work.radius
    d = len(middle) - 1
    first = rows.cells[cell, FIRST]
    t, t_radius = middle[d], radius[d]
    least, most, radii, weights = math.inf, -math.inf, 0.0, 0.0
    for k in range(first, first + work.tallies[slot, cell, COUNT]):
        row = table[work.order[k]]
        fitted, spread = 0.0, row[NOISE]
        for j in range(d):
            fitted += row[SLOPES + j] * middle[j]
            spread += abs(row[SLOPES + j]) * radius[j]
        half = level * row[WIDTH] + row[SLACK]
        below, above = row[RESIDUAL] - half, row[RESIDUAL] + half
        low, low_spread = below * t - fitted, spread + abs(below) * t_radius
        high, high_spread = above * t - fitted, spread + abs(above) * t_radius
        spans[k, LOW], spans[k, SURE_LOW] = low - low_spread, low + low_spread
        spans[k, HIGH], spans[k, SURE_HIGH] = high + high_spread, high - high_spread
        least, most = min(least, low - low_spread), max(most, high + high_spread)
        weight = 1 / (low_spread + row[UNIT] * (t + t_radius))
        radii += weight * low_spread
        weights += weight
    work.shapes[cell, RADIUS] = radii / weights if weights > 0 else 0.0
    window = work.windows[slot, cell]
    if least <= window[RIGHT] and most >= window[LEFT]:
        window[LEFT], window[RIGHT] = max(window[LEFT], least), min(window[RIGHT], most)


@lean_subkernel
def set_aside(rows: Rows, work: Work, slot: int, cell: int) -> None:
    """Move the rows that the window decides behind the others, and count the sure ones.

    An ancestor's undecided rows are only permuted, so its other descendants still find them.
    """
    order, spans, decided = work.order, work.spans, work.spare_ints
    left, right = work.windows[slot, cell, LEFT], work.windows[slot, cell, RIGHT]
    first = rows.cells[cell, FIRST]
    kept, dropped, sure_rows, broken = first, 0, 0, 0
    for k in range(first, first + work.tallies[slot, cell, COUNT]):
        possible = (spans[k, LOW] <= right) & (spans[k, HIGH] >= left)
        sure = (spans[k, SURE_LOW] <= left) & (spans[k, SURE_HIGH] >= right)
        undecided = possible & (not sure)
        broken |= work.marks[order[k]] * (not possible)
        order[kept] = decided[dropped] = order[k]
        for column in range(4):
            spans[kept, column] = spans[k, column]
        kept += undecided
        dropped += not undecided
        sure_rows += sure
    for k in range(dropped):
        order[kept + k] = decided[k]
    work.tallies[slot, cell, COUNT] = kept - first
    work.tallies[slot, cell, SURE] += sure_rows
    work.intact[slot] &= ~broken


@lean_subkernel
def is_feasible(rows: Rows, work: Work, slot: int) -> bool:
    """Tell whether the box may meet the constraints, and set aside those that it surely meets.

    A constraint is a row of no width that is met where its residual is not negative.
    """
    cell = len(rows.cells) - 1
    first = rows.cells[cell, FIRST]
    measure(rows, work, slot, cell, 0.0)
    for k in range(first, first + work.tallies[slot, cell, COUNT]):
        if work.spans[k, HIGH] < 0:
            return False
        work.spans[k, LOW] = work.spans[k, SURE_LOW] = -math.inf
    work.windows[slot, cell, LEFT] = work.windows[slot, cell, RIGHT] = 0.0
    set_aside(rows, work, slot, cell)
    return True


@lean_subkernel
def vote(rows: Rows, work: Work, slot: int, box: Floats, level: float) -> None:
    """Weigh each axis by its share in the undecided rows' radii. No row has more than one vote."""
    table, votes = rows.table, work.votes
    d = len(votes) - 1
    t_high = box[ENDS + 2 * d + 1]
    for j in range(d + 1):
        votes[j] = 0.0
    for cell in range(len(rows.cells)):
        first = rows.cells[cell, FIRST]
        for k in range(first, first + work.tallies[slot, cell, COUNT]):
            row = table[work.order[k]]
            spread = (work.spans[k, HIGH] - work.spans[k, SURE_HIGH]) / 2
            weight = 1 / (spread + row[UNIT] * t_high + row[NOISE])
            for j in range(d):
                votes[j] += weight * abs(row[SLOPES + j])
            votes[d] += weight * max(abs(row[RESIDUAL]), level * row[WIDTH])
    for j in range(d + 1):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        divisible = high - low > 64 * EPSILON * max(abs(low), abs(high))
        votes[j] = votes[j] * (high - low) if divisible else 0.0
