"""The most rows that each group can cover in a box."""

import math

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.state import HIGH, LOW
from robustlqs.solvers.exact.lqs.patterns.arrays import (
    BOUND,
    LEFT,
    RIGHT,
    Cache,
    PatternTable,
    Scratch,
)
from robustlqs.solvers.exact.lqs.patterns.profiles import stab

# This padding exceeds the error of any product or quotient that underflows.
_UNDERFLOW = 1e-290
# Steeper slopes are cut off here. That keeps their order, so intervals that met still meet.
_STEEPEST = 1e300


@lean_subkernel
def find_offsets(links: Floats, anchor: int, stop: int, ends: Floats, offsets: Floats) -> None:
    """Bound how far the intercept of each pattern from the anchor on lies above the anchor's.

    A sum of k products of rounded differences errs by under (k + 2) EPSILON times their sizes. The
    bounds are padded by more than that, to cover the later addition of an offset to an interval's
    end, and to leave room for the checker's own padding.
    """
    k = links.shape[1]
    for pattern in range(anchor, stop):
        least = most = least_size = most_size = 0.0
        for j in range(k):
            link = links[pattern, j] - links[anchor, j]
            if link != 0:
                first, second = link * ends[2 * j], link * ends[2 * j + 1]
                low, high = min(first, second), max(first, second)
                least, least_size = least + low, least_size + abs(low)
                most, most_size = most + high, most_size + abs(high)
        offsets[pattern, LOW] = least - (4 * k + 64) * EPSILON * least_size - _UNDERFLOW
        offsets[pattern, HIGH] = most + (4 * k + 64) * EPSILON * most_size + _UNDERFLOW


@inline_subkernel
def _bound_anchor(
    rows: PatternTable,
    cache: Cache,
    scratch: Scratch,
    layer: int,
    anchor: int,
    stop: int,
    need: int,
    spare: int,
) -> tuple[int, float]:
    """Return the group's bound with this anchor, and the anchor's intercept that reaches it.

    Each piece of each pattern's profile is widened to the anchor's intercepts from which the box
    lets the pattern reach that piece. The bound is the most of those intervals that meet. The
    anchor's window is narrowed to where `need` of them meet.

    A pattern's top is the most rows that it can cover. If it covers more than `spare` rows fewer
    than that, the group cannot reach `need`, however large the shortfall is. So every pattern is
    credited with at least top - spare - 1 rows at any intercept. That can only raise the bound, and
    the pieces of the profile at or below that count need no sorting.
    """
    source, state, ends = cache.sources[layer], cache.anchors[layer, anchor], scratch.ends
    pieces, firsts = cache.pieces[source], cache.firsts[source]
    first = rows.starts[anchor] + anchor
    left = max(state[LEFT], pieces[firsts[first], LOW])
    right = min(state[RIGHT], pieces[firsts[first + 1] - 1, HIGH])
    if left > right:
        return -1, 0.0
    sure = count = 0
    for pattern in range(anchor, stop):
        first, top = rows.starts[pattern] + pattern, cache.tops[source, pattern]
        least, most = scratch.offsets[pattern, LOW], scratch.offsets[pattern, HIGH]
        lowest = max(top - spare - 1, 0)
        sure += lowest
        for level in range(first + lowest, first + top):
            before = count
            for k in range(firsts[level], firsts[level + 1]):
                low, high = max(pieces[k, LOW] - most, left), min(pieces[k, HIGH] - least, right)
                if low <= high:
                    if count == before or low > ends[HIGH, count - 1]:
                        ends[LOW, count], count = low, count + 1
                    ends[HIGH, count - 1] = high
            if count == before:
                break
            if ends[LOW, before] == left and ends[HIGH, before] == right:
                sure, count = sure + 1, before
    best, peak, low, high = stab(scratch, count, need - sure)
    state[LEFT], state[RIGHT] = (low, high) if need > sure else (left, right)
    return sure + best, peak if best else left / 2 + right / 2


@inline_subkernel
def bound_linked_group(
    rows: PatternTable,
    cache: Cache,
    scratch: Scratch,
    layer: int,
    group: int,
    ends: Floats,
    need: int,
) -> int:
    """Return the group's best bound over all its anchors.

    The box stays open only if the group scores at least `need`, so each pattern's window is
    narrowed to the intercepts at which some anchor allows that.
    """
    start, stop = rows.groups[group], rows.groups[group + 1]
    tops, hulls, offsets = cache.tops[cache.sources[layer]], scratch.hulls, scratch.offsets
    best = rest = 0
    for pattern in range(start, stop):
        rest += tops[pattern]
        hulls[pattern, LEFT], hulls[pattern, RIGHT] = math.inf, -math.inf
    scratch.peaks[group, 0] = stop
    for anchor in range(start, stop):
        state = cache.anchors[layer, anchor]
        bound = min(int(state[BOUND]), rest) if tops[anchor] else -1
        if bound >= max(need, 1):
            find_offsets(rows.links, anchor, stop, ends, offsets)
            if bound > best:
                spare = rest - need
                bound, peak = _bound_anchor(rows, cache, scratch, layer, anchor, stop, need, spare)
                if bound > best:
                    best, scratch.peaks[group, 0], scratch.peaks[group, 1] = bound, anchor, peak
        if bound >= max(need, 1):
            for pattern in range(anchor, stop):
                low, high = (
                    state[LEFT] + offsets[pattern, LOW],
                    state[RIGHT] + offsets[pattern, HIGH],
                )
                hulls[pattern, LEFT] = min(hulls[pattern, LEFT], low - EPSILON * abs(low))
                hulls[pattern, RIGHT] = max(hulls[pattern, RIGHT], high + EPSILON * abs(high))
        state[BOUND], rest = bound, rest - tops[anchor]
    for pattern in range(start, stop):
        window = cache.windows[layer, pattern]
        window[LEFT] = max(window[LEFT], hulls[pattern, LEFT])
        window[RIGHT] = min(window[RIGHT], hulls[pattern, RIGHT])
    return best


@inline_subkernel
def bound_sloped_group(rows: PatternTable, spans: Floats, scratch: Scratch, group: int) -> int:
    """Return the most of the group's intervals that one line meets.

    Such a line can be lowered until it touches the low end of some interval, the pivot. Given the
    pivot, each other row allows an interval of slopes. Computing such a slope takes two differences
    and a quotient, which err by under 2 EPSILON of it.
    """
    start, stop, ends, best = rows.groups[group], rows.groups[group + 1], scratch.ends, 0
    scratch.peaks[group, 0] = stop
    for pivot in range(start, stop):
        base, place = spans[LOW, pivot], rows.links[pivot, 0]
        if base > spans[HIGH, pivot]:
            continue
        sure = count = 0
        for k in range(start, stop):
            run, low, high = rows.links[k, 0] - place, spans[LOW, k] - base, spans[HIGH, k] - base
            if run == 0:
                sure += (low <= 0) & (high >= 0)
            elif low <= high:
                first = min(max(low / run, -_STEEPEST), _STEEPEST)
                second = min(max(high / run, -_STEEPEST), _STEEPEST)
                low, high = min(first, second), max(first, second)
                ends[LOW, count] = low - 32 * EPSILON * abs(low) - _UNDERFLOW
                ends[HIGH, count] = high + 32 * EPSILON * abs(high) + _UNDERFLOW
                count += 1
        most, slope, _, _ = stab(scratch, count, 0)
        if sure + most > best:
            best, scratch.peaks[group, 0], scratch.peaks[group, 1] = sure + most, pivot, slope
    return best
