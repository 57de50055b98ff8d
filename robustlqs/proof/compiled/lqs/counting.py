"""An upper bound on the groups' scores over a box, in floating point with outward margins.

A cell's *window* is the range of intercepts with which the scores might still reach the quota.

`cells` and a `state` each have a row for every cell, and a last row for the constraints. In `cells`
it gives the cell's FIRST column of the table, and its GROUP. In a `state` it gives the COUNT of
rows that are still undecided, the number that are counted as SURE, the LEFT and RIGHT ends of the
window, and a bit for each conflict that is INTACT, having lost none of its rows in this cell.
`marks` has the bits of the conflicts that each column of the table belongs to.
"""

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import kernel, subkernel

FIRST, GROUP = range(2)
COUNT, SURE, LEFT, RIGHT, INTACT = range(5)
# A cell's scratch space has two cut points for each row and this many more, since its histogram has
# rows / 8 + 24 pieces.
SPARE_POINTS = 66
EXACT_PASS = 2  # Histograms narrow the windows this often before the intervals' ends are sorted.
# Each of at most 255 products can lose 2**-1075 to underflow, and so can a box's middle.
_UNDERFLOW, _SMALLEST_NORMAL = 1e-300, 2.0**-1022


@kernel
def enclose(table: Floats, box: Floats, first: int, stop: int, spans: Floats) -> None:
    """Set ``spans[:2]`` to intervals that hold every intercept that covers a line in the box.

    A sum of d + 2 products of rounded numbers errs by less than (d + 4) EPSILON / 2 times the sum
    of their sizes. Each radius grows by more than twice that, which also pays for its own error.
    """
    d = len(table) - 2
    low, high = spans[0, first:stop], spans[1, first:stop]
    for j in range(d, -1, -1):
        middle = (box[0, j] + box[1, j]) / 2
        rounding = (d + 8) * EPSILON * max(-box[0, j], box[1, j]) + _SMALLEST_NORMAL
        radius = (box[1, j] - box[0, j]) / 2 + rounding
        own, above = table[j, first:stop], table[d + 1, first:stop]
        if j == d:
            for i in range(len(low)):
                low[i] = own[i] * middle - abs(own[i]) * radius - _UNDERFLOW
                high[i] = above[i] * middle + abs(above[i]) * radius + _UNDERFLOW
        else:
            for i in range(len(low)):
                low[i] -= own[i] * middle + abs(own[i]) * radius
                high[i] -= own[i] * middle - abs(own[i]) * radius


@subkernel
def _tally(
    low: Floats, high: Floats, state: Floats, exact: bool, points: Floats, counts: Ints
) -> int:
    """Cut the window at `points`, count the intervals in each piece, and return how many pieces.

    The cuts are at the intervals' ends if `exact`, and else evenly spaced. Rounding then moves
    them a little, but a value's piece never falls as the value rises, so no count is too low.
    """
    left, right = state[LEFT], state[RIGHT]
    pieces = min(len(low) // 8 + 24, 4096)
    length = (right - left) / pieces
    exact = exact or not length > _UNDERFLOW
    if exact:
        points[0], pieces = left, 1
        for i in range(len(low)):
            for end in (low[i], np.nextafter(high[i], np.inf) if high[i] < right else np.inf):
                points[pieces] = end
                pieces += left < end <= right
        points[:pieces].sort()
    for k in range(pieces + 1):
        counts[k] = 0
    if exact:
        for i in range(len(low)):
            if low[i] <= right and high[i] >= left:
                counts[np.searchsorted(points[1:pieces], low[i], side="right")] += 1
                counts[np.searchsorted(points[1:pieces], high[i], side="right") + 1] -= 1
    else:
        density, last = 1 / length, pieces - 1.0
        for k in range(pieces):
            points[k] = left + np.int32(k) * length
        for i in range(len(low)):
            meets = (low[i] <= right) & (high[i] >= left)
            opening = np.int32(min(max((low[i] - left) * density, 0.0), last))
            closing = np.int32(min(max((high[i] - left) * density, 0.0), last))
            counts[np.uint32(opening)] += meets
            counts[np.uint32(closing + 1)] -= meets
    points[pieces], running = right, int(state[SURE])
    for k in range(pieces):
        running += counts[k]
        counts[k] = running
    return pieces


@subkernel
def _needs_conflict(marks: Ints, cells: Ints, state: Floats, spans: Floats) -> bool:
    """Tell whether some conflict's rows are all counted throughout their windows.

    One of those rows is not covered. In the main claim, where each group is one cell, the total
    score is then at least one below the count.
    """
    counted = int(state[-1, INTACT])
    for cell in range(len(cells) - 1):
        counted &= int(state[cell, INTACT])
        for i in range(cells[cell, FIRST], cells[cell, FIRST] + int(state[cell, COUNT])):
            if spans[0, i] > state[cell, LEFT] or spans[1, i] < state[cell, RIGHT]:
                counted &= ~marks[i]
    return counted != 0


@subkernel
def closes(
    table: Floats,
    marks: Ints,
    cells: Ints,
    floors: Ints,
    quota: int,
    box: Floats,
    state: Floats,
    scratch: tuple[Floats, Floats, Ints, Ints],
    passes: int,
) -> bool:
    """Tell whether the box breaks a constraint or falls short of the quota. If not, narrow it.

    Narrowing drops the intercepts with which the total stays short, however the other groups do.
    Each pass counts within what the last one left.
    """
    last, (spans, points, counts, tops) = len(cells) - 1, scratch
    pieces, best = tops[:last], tops[last:]
    for cell in range(last, -1, -1):
        first = cells[cell, FIRST]
        if state[cell, COUNT]:
            enclose(table, box, first, first + int(state[cell, COUNT]), spans)
        for i in range(first, table.shape[1] if cell == last else first):
            if spans[1, i] < 0:
                return True

    for attempt in range(passes):
        exact = attempt == EXACT_PASS
        for group in range(len(floors)):
            best[group] = floors[group]
        for cell in range(last):
            first, group = cells[cell, FIRST], cells[cell, GROUP]
            stop, start = first + int(state[cell, COUNT]), 2 * first + SPARE_POINTS * cell
            low, high = spans[0, first:stop], spans[1, first:stop]
            pieces[cell] = _tally(low, high, state[cell], exact, points[start:], counts[start:])
            best[group] = max(best[group], counts[start : start + pieces[cell]].max())
        surplus = best.sum() - quota
        if surplus < 0:
            return True
        for cell in range(last):
            need = best[cells[cell, GROUP]] - surplus
            start = 2 * cells[cell, FIRST] + SPARE_POINTS * cell
            stop = end = start + pieces[cell]
            while start < stop and counts[start] < need:
                start += 1
            while start < stop and counts[stop - 1] < need:
                stop -= 1
            left, right = state[cell, LEFT], state[cell, RIGHT]
            # A cut, and an end's place among the cuts, each err by a few EPSILON of the window.
            margin = 0.0 if exact else 16 * EPSILON * max(-left, right)
            cut = exact and stop < end
            state[cell, LEFT] = max(left, points[start] - margin)
            state[cell, RIGHT] = (
                np.nextafter(points[stop], -np.inf) if cut else min(right, points[stop] + margin)
            )
            if start == stop:
                state[cell, COUNT] = state[cell, SURE] = 0
    return exact and surplus == 0 and _needs_conflict(marks, cells, state, spans)


@subkernel
def set_aside(
    table: Floats, marks: Ints, cells: Ints, box: Floats, state: Floats, spans: Floats
) -> None:
    """Set aside the rows that miss their window, and those that nearly fill it, after `closes`.

    They are moved behind the undecided rows. The second kind count as covered from here on, which
    can only raise a score.
    """
    d = len(table) - 2
    for cell in range(len(cells) - 1):
        left, right = state[cell, LEFT], state[cell, RIGHT]
        kept = first = cells[cell, FIRST]
        for i in range(first, first + int(state[cell, COUNT])):
            low, high = spans[0, i], spans[1, i]
            if low > right or high < left:
                state[cell, INTACT] = int(state[cell, INTACT]) & ~marks[i]
                continue
            sway = 0.0
            for j in range(d):
                sway += abs(table[j, i]) * (box[1, j] - box[0, j])
            low += sway + abs(table[d, i]) * (box[1, d] - box[0, d])
            high -= sway + abs(table[d + 1, i]) * (box[1, d] - box[0, d])
            if low <= left and high >= right:
                state[cell, SURE] += 1
                continue
            for j in range(d + 2):
                table[j, kept], table[j, i] = table[j, i], table[j, kept]
            marks[kept], marks[i] = marks[i], marks[kept]
            kept += 1
        state[cell, COUNT] = kept - first
