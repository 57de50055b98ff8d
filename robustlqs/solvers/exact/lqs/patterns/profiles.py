"""The rows' intervals over a box of slopes, and how many of them meet where."""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.stabbing import sort
from robustlqs.solvers.exact.lqs.kernels.state import HIGH, LOW, SURE_HIGH, SURE_LOW
from robustlqs.solvers.exact.lqs.patterns.arrays import (
    ABOVE,
    BELOW,
    LEFT,
    NOISE,
    RIGHT,
    Cache,
    PatternTable,
    Scratch,
)
from robustlqs.solvers.exact.simd import LANES, count_bits, load, repeat, store

# Up to this many values are sorted by counting each one's rank. That takes quadratic time, but it
# has no branches and runs in vector lanes.
_MOST_RANKED = 128


@inline_subkernel
def measure_rows(scratch: Scratch, spans: Floats) -> None:
    """Find every row's intervals, from the padded middle and radius of the box."""
    columns, middle, radius = scratch.columns, scratch.middle, scratch.radius
    d = len(middle) - 1
    for k in range(0, columns.shape[1], LANES):
        fitted, spread = repeat(0.0, LANES), load(columns[d + NOISE], k, LANES)
        for j in range(d):
            slopes = load(columns[j], k, LANES)
            fitted += slopes * middle[j]
            spread += abs(slopes) * radius[j]
        below, above = load(columns[d + BELOW], k, LANES), load(columns[d + ABOVE], k, LANES)
        low, low_spread = below * middle[d] - fitted, spread + abs(below) * radius[d]
        high, high_spread = above * middle[d] - fitted, spread + abs(above) * radius[d]
        store(spans[LOW], k, low - low_spread)
        store(spans[HIGH], k, high + high_spread)
        store(spans[SURE_LOW], k, low + low_spread)
        store(spans[SURE_HIGH], k, high - high_spread)


@inline_subkernel
def chain_replicates(rows: PatternTable, scratch: Scratch) -> None:
    """Link rows with the same regressors into chains, of which no fit covers more than one row.

    Each row follows the last row of an earlier chain whose response is lower by over twice the
    cutoff. `scratch.follows` has that row, or -1.
    """
    columns, follows, is_last = scratch.columns, scratch.follows, scratch.counts
    d = len(scratch.middle) - 1
    for i in range(len(follows)):
        follows[i], is_last[i], k = -1, True, i - 1
        low = columns[d + BELOW, i] - columns[d + NOISE, i]
        while k >= 0 and rows.replicates[k] == rows.replicates[i]:
            if is_last[k] and columns[d + ABOVE, k] + columns[d + NOISE, k] < low:
                follows[i], is_last[k] = k, False
                break
            k -= 1


@lean_subkernel
def separate_chains(follows: Ints, spans: Floats) -> None:
    """Make the intervals of each chain disjoint, since at most one of its rows is covered."""
    for i in range(len(follows)):
        k = follows[i]
        while k >= 0 and spans[LOW, k] > spans[HIGH, k]:
            k = follows[k]
        if k >= 0 and spans[LOW, k] <= spans[LOW, i] <= spans[HIGH, k] < spans[HIGH, i]:
            middle = max(spans[LOW, i] / 2 + spans[HIGH, k] / 2, spans[LOW, i])
            spans[HIGH, k], spans[LOW, i] = middle, np.nextafter(middle, math.inf)


@lean_subkernel
def _sort_in_buckets(values: Floats, count: int, target: Floats, places: Ints) -> None:
    """Deal the values into as many even buckets, which keeps their order, and sort each."""
    least, most = math.inf, -math.inf
    for i in range(count):
        least, most, places[i] = min(least, values[i]), max(most, values[i]), 0
    density = (count - 1) / (most - least + 1e-290)
    for i in range(count):
        places[int((values[i] - least) * density)] += 1
    start = 0
    for bucket in range(count):
        places[bucket], start = start, start + places[bucket]
    for i in range(count):
        bucket = int((values[i] - least) * density)
        target[places[bucket]] = values[i]
        places[bucket] += 1
    start = 0
    for bucket in range(count):
        if places[bucket] > start + 1:
            sort(target[start : places[bucket]])
        start = places[bucket]


@lean_subkernel
def sort_into(values: Floats, count: int, target: Floats, repeats: Ints) -> None:
    """Sort the first `count` values into `target`.

    The values must be finite, and their array must have room for a whole vector after them.
    """
    if count > _MOST_RANKED:
        _sort_in_buckets(values, count, target, repeats)
        return
    store(values, count, repeat(math.inf, LANES))
    for i in range(count):
        repeats[i] = 0
    for i in range(count):
        value, rank = values[i], -1
        for k in range(0, count, LANES):
            rank += count_bits(load(values, k, LANES) <= value)
        target[rank - repeats[rank]] = value
        repeats[rank] += 1


@inline_subkernel
def _sort_pattern(
    rows: PatternTable, cache: Cache, scratch: Scratch, layer: int, pattern: int
) -> int:
    """Sort the ends of the intervals, cut to the pattern's window, and return their number."""
    left, right = cache.windows[layer, pattern, LEFT], cache.windows[layer, pattern, RIGHT]
    spans, ends, ordered = cache.spans[layer], scratch.ends, scratch.ordered
    count = opening = closing = 0
    for k in range(rows.starts[pattern], rows.starts[pattern + 1]):
        low, high = spans[LOW, k], spans[HIGH, k]
        meets = (low <= right) & (high >= left) & (low <= high) & (left <= right)
        ends[LOW, opening], ends[HIGH, closing] = low, high
        count += meets
        opening += meets & (low > left)
        closing += meets & (high < right)
    for i in range(count):
        ordered[LOW, i], ordered[HIGH, i] = left, right
    sort_into(ends[LOW], opening, ordered[LOW, count - opening :], scratch.counts)
    sort_into(ends[HIGH], closing, ordered[HIGH], scratch.counts)
    return count


@inline_subkernel
def make_profile(
    rows: PatternTable, cache: Cache, scratch: Scratch, layer: int, pattern: int
) -> int:
    """Fill the pattern's profile, and return the number of intervals in it.

    Going through the sorted ends, a low end raises the count of intervals and opens a piece for the
    new count. A high end closes the piece of the current count.
    """
    count = _sort_pattern(rows, cache, scratch, layer, pattern)
    lows, highs, places = scratch.ordered[LOW], scratch.ordered[HIGH], scratch.counts
    start, pieces = rows.starts[pattern], cache.pieces[layer]
    firsts = cache.firsts[layer, start + pattern :]
    for i in range(count + 1):
        places[i] = 0
    closed = top = 0
    for i in range(count):
        while highs[closed] < lows[i]:
            closed += 1
        places[i - closed] += 1
        top = max(top, i + 1 - closed)
    for level in range(top + 1):
        firsts[level], places[level], start = start, start, start + places[level]
    opened = 0
    for closed in range(count):
        while opened < count and lows[opened] <= highs[closed]:
            pieces[places[opened - closed], LOW] = lows[opened]
            opened += 1
        pieces[places[opened - closed - 1], HIGH] = highs[closed]
        places[opened - closed - 1] += 1
    cache.tops[layer, pattern] = top
    return count


@inline_subkernel
def stab(scratch: Scratch, count: int, need: int) -> tuple[int, float, float, float]:
    """Return the most of the intervals in `ends` that meet, and a point where they do.

    The last two results are the lowest and highest points at which `need` intervals meet, if `need`
    is positive. With both kinds of end sorted, c intervals meet at low end i if it is not past high
    end i + 1 - c.
    """
    lows, highs = scratch.ordered[LOW], scratch.ordered[HIGH]
    sort_into(scratch.ends[LOW], count, lows, scratch.counts)
    sort_into(scratch.ends[HIGH], count, highs, scratch.counts)
    best, peak, left, right = 0, 0.0, math.inf, -math.inf
    for i in range(count):
        if lows[i] <= highs[i - best]:
            best, peak = best + 1, lows[i] / 2 + highs[i - best] / 2
        if 0 < need <= i + 1 and lows[i] <= highs[i + 1 - need]:
            left, right = min(left, lows[i]), highs[i + 1 - need]
    return best, peak, left, right
