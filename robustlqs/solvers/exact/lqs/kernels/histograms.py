"""Counting the possible rows in the two halves of a box, during a dive.

For each cell, a box has a window of the intercepts at which enough rows may still be covered. Its
halves cut that window into bins, and count the rows whose intervals touch each bin. As the boxes
shrink so do their windows, so the bins get finer while they stay few.
"""

from typing import Any

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs._util.jit import inline_subkernel
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.bit_counts import (
    BLOCK,
    MASK_BINS,
    MOST_BLOCKS,
    TALLY_BYTES,
    counts_of,
    masks_between,
    tally_bits,
)
from robustlqs.solvers.exact.lqs.kernels.fixed_point import (
    BASE,
    BINS,
    GAINS,
    LAST,
    RADIUS,
    SHIFT,
    START,
    STOP,
)
from robustlqs.solvers.exact.lqs.kernels.state import LEFT, RIGHT, Dive, RowTable, Work
from robustlqs.solvers.exact.simd import choose, highest_bit, largest, load, repeat, store

# A histogram has at most this many bins, so that one integer can hold a bit for each bin.
MOST_BINS = 64

# Columns of Dive.marked, which lists the undecided rows of intact conflicts.
_POSITION, _HISTOGRAM, _MARKS = range(3)


@inline_subkernel
def _lowest_bits(count: int) -> int:
    """Return an integer with its lowest `count` bits set, or 32 of them if `count` is larger."""
    return (1 << min(count, BLOCK)) - 1


@inline_subkernel
def _halve_block(
    space: Dive, low: Any, high: Any, place: int, origin: int, shift: int, live: int
) -> Any:
    """Move a block's ends inward for one half, store them, and tally the bins from `origin` on.

    `place` is where the moves of these rows' low ends are. The half's slot is two rows further on.
    """
    stride = space.ends.shape[2]
    low = low + load(space.moves, place, BLOCK)
    high = high - load(space.moves, place + stride, BLOCK)
    store(space.ends, place + 2 * stride, low)
    store(space.ends, place + 3 * stride, high)
    first, beyond = (low - origin) >> shift, (high - (origin - (1 << shift))) >> shift
    return tally_bits(choose(live, masks_between(first, beyond), 0))


@inline_subkernel
def _count_bins(space: Dive, histogram: int, own: Ints, slot: int, level: int) -> tuple[int, int]:
    """Count one histogram's rows in each bin of both halves. Return each half's highest count."""
    start, stop, shift, bins = own[START], own[STOP], own[SHIFT], own[BINS]
    stride, left = space.ends.shape[2], space.windows[slot, histogram, LEFT]
    source, moves = 2 * slot * stride, 4 * level * stride
    lower_peaks = upper_peaks = zeros = repeat(np.int32(0), MASK_BINS)
    done = 0
    while done < bins:
        lower = upper = zeros
        origin, i = left + (done << shift), start
        while i < stop:
            lower_tally = upper_tally = repeat(np.uint8(0), TALLY_BYTES)
            end = min(i + MOST_BLOCKS * BLOCK, stop)
            while i < end:
                low = load(space.ends, source + i, BLOCK)
                high = load(space.ends, source + stride + i, BLOCK)
                live, place = _lowest_bits(stop - i), moves + i
                lower_tally += _halve_block(space, low, high, place, origin, shift, live)
                place, i = place + 2 * stride, i + BLOCK
                upper_tally += _halve_block(space, low, high, place, origin, shift, live)
            lower, upper = lower + counts_of(lower_tally), upper + counts_of(upper_tally)
        store(space.counts, 2 * histogram * MOST_BINS + done, lower)
        store(space.counts, (2 * histogram + 1) * MOST_BINS + done, upper)
        in_window = _lowest_bits(bins - done)
        lower_peaks = max(lower_peaks, choose(in_window, lower, 0))
        upper_peaks = max(upper_peaks, choose(in_window, upper, 0))
        done += MASK_BINS
    return largest(lower_peaks), largest(upper_peaks)


@inline_subkernel
def _bin_shift(length: int, longest: int) -> int:
    """Return the base-2 logarithm of the length of the bins, for a window of this length.

    A bin is no longer than `longest`, unless that would take over MOST_BINS. It is shorter if the
    window then still fits in MASK_BINS, since those cost no more to count than one.
    """
    shift_for_most = highest_bit((2 * length + MOST_BINS - 1) >> highest_bit(MOST_BINS))
    shift_for_one_mask = highest_bit(((length - 1) >> highest_bit(MASK_BINS)) << 1 | 1)
    return int(min(max(highest_bit(longest | 1), shift_for_most), shift_for_one_mask))


@inline_subkernel
def count_halves(
    space: Dive, histograms: int, slot: int, level: int, fineness: int
) -> tuple[int, int]:
    """Count the halves of the box in a slot. Return how far the groups rise above their floors.

    A bin should be no longer than `fineness` / 2^16 of the rows' radius at the start of the dive.
    """
    lower, upper, lower_best, upper_best = 0, 0, 0, 0
    for histogram in range(histograms):
        own, window = space.histograms[histogram], space.windows[slot, histogram]
        length = window[RIGHT] - window[LEFT]
        own[BINS] = 0
        if length > 0:
            own[SHIFT] = _bin_shift(length, own[RADIUS] * fineness >> 16)
            own[BINS] = ((length - 1) >> own[SHIFT]) + 1
            lower_peak, upper_peak = _count_bins(space, histogram, own, slot, level)
            lower_best = max(lower_best, own[BASE] + lower_peak)
            upper_best = max(upper_best, own[BASE] + upper_peak)
        if own[LAST]:
            own[GAINS], own[GAINS + 1] = lower_best, upper_best
            lower, upper, lower_best, upper_best = lower + lower_best, upper + upper_best, 0, 0
    return lower, upper


@inline_subkernel
def narrow_windows(space: Dive, histograms: int, slot: int, half: int, surplus: int) -> None:
    """Set the windows in a half's slot to the span of the bins where q rows may be reached."""
    need, side = 0, (half - 1) & 1
    for histogram in range(histograms - 1, -1, -1):
        own, window = space.histograms[histogram], space.windows[slot, histogram]
        need = own[GAINS + side] - surplus if own[LAST] else need
        enough = done = 0  # A bit for each bin whose count meets the need.
        while done < own[BINS]:
            counts = load(space.counts, (2 * histogram + side) * MOST_BINS + done, MASK_BINS)
            enough |= ((counts >= need - own[BASE]) & _lowest_bits(own[BINS] - done)) << done
            done += MASK_BINS
        left = right = 0
        if enough:
            left = window[LEFT] + (highest_bit(enough & -enough) << own[SHIFT])
            right = min(window[LEFT] + (highest_bit(enough) + 1 << own[SHIFT]), window[RIGHT])
        space.windows[half, histogram, LEFT], space.windows[half, histogram, RIGHT] = left, right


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
    """Tell whether one of these conflicts has all its rows counted throughout a half's windows.

    A half without a surplus would then have to cover all those rows, which no fit can.
    """
    for k in range(listed):
        if counted & space.marked[k, _MARKS]:
            position, histogram = space.marked[k, _POSITION], space.marked[k, _HISTOGRAM]
            shift, left = space.histograms[histogram, SHIFT], space.windows[slot, histogram, LEFT]
            first = (space.ends[half, state.LOW, position] - left) >> shift
            beyond = ((space.ends[half, state.HIGH, position] - left) >> shift) + 1
            window = space.windows[half, histogram]
            if left + (first << shift) > window[LEFT] or left + (beyond << shift) < window[RIGHT]:
                counted &= ~space.marked[k, _MARKS]
                if not counted:
                    break
    return bool(counted)
