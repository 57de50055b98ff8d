"""Counting the possible rows in the halves of a box, during a dive.

Each box keeps, for each histogram, the window of positions where enough rows may still meet. Its
halves cut that window into bins and count the intervals that touch each, a block of rows at once.
As boxes shrink so do their windows, so the bins get finer while they stay few.
"""

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs._util.jit import inline_subkernel
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.fixed_point import (
    BASE,
    BINS,
    BLOCK,
    GAINS,
    LAST,
    RADIUS,
    SHIFT,
    START,
    STOP,
)
from robustlqs.solvers.exact.lqs.kernels.state import Dive, RowTable, Work
from robustlqs.solvers.exact.simd import (
    choose,
    count_below,
    highest_bit,
    load,
    repeat,
    store,
    to_bytes,
)

MOST_BINS = 64  # A bit for each fits a word.

# Columns of Dive.marked, which lists the undecided rows of intact conflicts.
_POSITION, _HISTOGRAM, _MARKS = range(3)


@inline_subkernel
def _halve(space: Dive, slot: int, level: int, side: int, own: Ints, left: int) -> None:
    """Find a histogram's ends in one half, and each row's first bin and number of bins."""
    ends, moves, stride, shift = space.ends, space.moves, space.bins.shape[2], own[SHIFT]
    source, move = 2 * slot * stride, 2 * (2 * level + side) * stride
    target, stop = move + 2 * stride, own[STOP]
    for i in range(own[START], stop, BLOCK):
        low = load(ends, source + i, BLOCK) + load(moves, move + i, BLOCK)
        high = load(ends, source + stride + i, BLOCK) - load(moves, move + stride + i, BLOCK)
        store(ends, target + i, low)
        store(ends, target + stride + i, high)
        first = to_bytes(min(max((low - left) >> shift, -128), 127))
        beyond = to_bytes(min(max((high - (left - (1 << shift))) >> shift, -128), 127))
        live = -1 if stop - i >= BLOCK else (1 << (stop - i)) - 1
        store(space.bins, 2 * side * stride + i, first)
        store(space.bins, (2 * side + 1) * stride + i, choose(live, beyond - first, 0))


@inline_subkernel
def _peaks(space: Dive, histogram: int, own: Ints) -> tuple[int, int]:
    """Count the rows in each bin of both halves, two bins in a pass. Return the highest counts.

    Bytes wrap round, so one comparison tells whether a bin is among a row's.
    """
    bins, stride, lower, upper = space.bins, space.bins.shape[2], 0, 0
    counts, start, stop, last = space.counts[histogram], own[START], own[STOP], own[BINS] - 1
    for place in range(0, last + 1, 2):
        this, following = np.uint8(place), np.uint8(min(place + 1, last))
        one, two = repeat(this, BLOCK), repeat(following, BLOCK)
        a, b, c, d = 0, 0, 0, 0
        for i in range(start, stop, BLOCK):
            first, number = load(bins, i, BLOCK), load(bins, stride + i, BLOCK)
            a, b = a + count_below(one - first, number), b + count_below(two - first, number)
            first, number = load(bins, 2 * stride + i, BLOCK), load(bins, 3 * stride + i, BLOCK)
            c, d = c + count_below(one - first, number), d + count_below(two - first, number)
        counts[0, this], counts[0, following], counts[1, this], counts[1, following] = a, b, c, d
        lower, upper = max(lower, max(a, b)), max(upper, max(c, d))
    return lower, upper


@inline_subkernel
def count_halves(
    space: Dive, histograms: int, slot: int, level: int, fineness: int
) -> tuple[int, int]:
    """Count the halves of the box in a slot. Return how far the groups rise above their floors.

    A bin is to be `fineness` / 2^16 of the rows' first radius, or within a factor of two below.
    """
    lower, upper, lower_best, upper_best = 0, 0, 0, 0
    for histogram in range(histograms):
        own, window = space.histograms[histogram], space.windows[np.uint64(slot), histogram]
        left, length = window[0], window[1] - window[0]
        own[BINS] = 0
        if length > 0:
            wanted = min(own[RADIUS] * fineness >> 16, length >> 1)
            own[SHIFT] = highest_bit(max(wanted, (2 * length + MOST_BINS - 1) // MOST_BINS))
            own[BINS] = ((length - 1) >> own[SHIFT]) + 1
            for side in range(2):
                _halve(space, slot, level, side, own, left)
            peaks = _peaks(space, histogram, own)
            lower_best = max(lower_best, own[BASE] + peaks[0])
            upper_best = max(upper_best, own[BASE] + peaks[1])
        if own[LAST]:
            own[GAINS], own[GAINS + 1] = lower_best, upper_best
            lower, upper, lower_best, upper_best = lower + lower_best, upper + upper_best, 0, 0
    return lower, upper


@inline_subkernel
def narrow_windows(space: Dive, histograms: int, slot: int, half: int, surplus: int) -> None:
    """Give a half's slot the windows that hold only the bins where q rows may be reached."""
    need, side = 0, ~half & 1
    for histogram in range(histograms - 1, -1, -1):
        own, window = space.histograms[histogram], space.windows[np.uint64(slot), histogram]
        need = own[GAINS + side] - surplus if own[LAST] else need
        live = load(space.counts[histogram, side], 0, MOST_BINS) >= need - own[BASE]
        live &= -1 if own[BINS] == MOST_BINS else (1 << own[BINS]) - 1
        left = window[0] + (highest_bit(live & -live) << own[SHIFT])
        right = min(window[0] + (highest_bit(live) + 1 << own[SHIFT]), window[1])
        narrowed = space.windows[np.uint64(half), histogram]
        narrowed[0], narrowed[1] = (left, right) if live else (0, 0)


@inline_subkernel
def list_marked(rows: RowTable, work: Work, layer: int, space: Dive) -> int:
    """List the undecided rows of the intact conflicts, and return their number."""
    listed, histogram = 0, 0
    for cell in range(len(rows.cells) - 1):
        first, count = rows.cells[cell, state.START], work.tallies[layer, cell, state.COUNT]
        for i in range(count):
            marks = work.marks[work.order[first + i]] & work.intact[layer]
            if marks:
                entry, listed = space.marked[listed], listed + 1
                entry[_POSITION] = space.histograms[histogram, START] + i
                entry[_HISTOGRAM], entry[_MARKS] = histogram, marks
        histogram += count > 0
    return listed


@inline_subkernel
def needs_conflict(space: Dive, slot: int, half: int, listed: int, counted: int) -> bool:
    """Tell whether one of these conflicts has all its rows counted throughout a half's windows."""
    for k in range(listed):
        if counted & space.marked[k, _MARKS]:
            position, histogram = space.marked[k, _POSITION], space.marked[k, _HISTOGRAM]
            shift, left = space.histograms[histogram, SHIFT], space.windows[slot, histogram, 0]
            bins, window = space.bins[~half & 1], space.windows[half, histogram]
            first = np.int64(np.int8(bins[0, position]))
            beyond = first + bins[1, position]
            if left + (first << shift) > window[0] or left + (beyond << shift) < window[1]:
                counted &= ~space.marked[k, _MARKS]
                if not counted:
                    break
    return bool(counted)
