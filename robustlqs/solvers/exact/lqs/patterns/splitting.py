"""What to do with a box that stays open. None of this bears on whether a bound is true."""

import math

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.state import (
    ENDS,
    HIGH,
    LOW,
    STALLS,
    SURE_HIGH,
    SURE_LOW,
    SURPLUS,
)
from robustlqs.solvers.exact.lqs.patterns.arrays import ABOVE, BELOW, Cache, PatternTable, Scratch
from robustlqs.solvers.exact.lqs.patterns.group_bounds import find_offsets

_FARTHEST = 1e200  # An unbounded axis is not split beyond this, so that offsets stay finite.
# A link is split rather than a slope if its radius is over this many times that of the rows. The
# first ratio applies if splitting the slopes alone cannot close the box, and otherwise the second.
# Both exceed one because a link moves all of a pattern's rows together, which loosens the bound
# less. They gave the smallest trees on the real models with factors.
_LINK_RATIO, _STRICT_LINK_RATIO = 2.0, 8.0
# A box has stalled when its surplus has not fallen for this many splits, times the number of axes,
# times the surplus plus one. With fewer, tied data branch on three times as many conflicts.
_STALLS_PER_AXIS = 1.5
# A stalled box branches on a conflict only if its radius is below this share of the cutoff. A
# larger box closes sooner by halving.
_SMALL = 0.03


@lean_subkernel
def split_point(low: float, high: float) -> float:
    """Return where the proof format splits an axis."""
    if high == math.inf:
        return 0.0 if low == -math.inf else 4 * low + 1
    return 4 * high - 1 if low == -math.inf else (low + high) / 2


@lean_subkernel
def _reach(low: float, high: float) -> float:
    """Return the weight of an axis in choosing a split, which is zero if it cannot be split.

    That is half its length. A long or unbounded axis counts for less the farther out it lies,
    because halving it there seldom helps.
    """
    nearest = max(low, -high, 0.0)
    if high - low <= 64 * EPSILON * nearest or nearest > _FARTHEST:
        return 0.0
    return (high - low) / 2 if high - low <= 2 else 1 / math.sqrt(1 + nearest)


@inline_subkernel
def _highest(
    cache: Cache, source: int, first: int, top: int, low: float, high: float
) -> tuple[int, float]:
    """Return a profile's highest count between two intercepts, and where it is."""
    pieces, firsts = cache.pieces[source], cache.firsts[source]
    for level in range(top, 0, -1):
        for k in range(firsts[first + level - 1], firsts[first + level]):
            left, right = max(pieces[k, LOW], low), min(pieces[k, HIGH], high)
            if left <= right:
                return level, left / 2 + right / 2
    return 0, math.nan


@inline_subkernel
def _place_patterns(
    rows: PatternTable, cache: Cache, scratch: Scratch, layer: int, ends: Floats
) -> int:
    """Give each pattern its best intercept in the box, and score the links' axes.

    Returns how many more rows that covers than the middle of the links' axes does. A link scores by
    its part in that gain, since splitting it would take the gain away.
    """
    source, k, links = cache.sources[layer], rows.links.shape[1], rows.links
    scores, gain = scratch.axis_scores[len(scratch.middle) :], 0
    for j in range(k):
        scores[j] = 0.0
    for group in range(len(rows.groups) - 1):
        anchor, peak = int(scratch.peaks[group, 0]), scratch.peaks[group, 1]
        stop = rows.groups[group + 1]
        find_offsets(links, anchor, stop, ends, scratch.offsets)
        for pattern in range(rows.groups[group], stop):
            place = math.nan
            if pattern >= anchor:
                first, top = rows.starts[pattern] + pattern, cache.tops[source, pattern]
                low, high = scratch.offsets[pattern, LOW], scratch.offsets[pattern, HIGH]
                most, place = _highest(cache, source, first, top, peak + low, peak + high)
                middle = peak
                for j in range(k):
                    link = links[pattern, j] - links[anchor, j]
                    middle += link * split_point(ends[2 * j], ends[2 * j + 1])
                count, central = _highest(cache, source, first, most, middle, middle)
                place, gain = central if count == most else place, gain + most - count
                for j in range(k if count < most else 0):
                    link = abs(links[pattern, j] - links[anchor, j])
                    if high - low < math.inf or ends[2 * j + 1] - ends[2 * j] == math.inf:
                        scores[j] += (most - count) * link * _reach(ends[2 * j], ends[2 * j + 1])
            for i in range(rows.starts[pattern], rows.starts[pattern + 1]):
                scratch.fitted[i] = place
    return gain


@inline_subkernel
def _place_lines(rows: PatternTable, spans: Floats, scratch: Scratch) -> None:
    """Put each group's rows on its best line, raised halfway to the nearest high end."""
    fitted = scratch.fitted
    for group in range(len(rows.groups) - 1):
        pivot, slope = int(scratch.peaks[group, 0]), scratch.peaks[group, 1]
        start, stop, room = rows.groups[group], rows.groups[group + 1], math.inf
        for i in range(start, stop):
            fitted[i] = math.nan
            if pivot < stop:
                fitted[i] = spans[LOW, pivot] + slope * (rows.links[i, 0] - rows.links[pivot, 0])
            if spans[LOW, i] <= fitted[i] <= spans[HIGH, i]:
                room = min(room, spans[HIGH, i] - fitted[i])
        for i in range(start, stop):
            is_met = spans[LOW, i] <= fitted[i] <= spans[HIGH, i]
            fitted[i] = fitted[i] + room / 2 if is_met else math.nan


@inline_subkernel
def _score_slopes(scratch: Scratch, spans: Floats, box: Floats, band: float) -> tuple[int, float]:
    """Flag the possible rows, and score the axes of w and t by the rows that are not sure.

    Returns how many possible rows the box's centre misses, and the typical radius of those that are
    not sure. Each such row adds at most one to the scores, and little if its radius is small beside
    `band`, the half-width within which a row is covered.
    """
    columns, scores, d = scratch.columns, scratch.axis_scores, len(scratch.middle) - 1
    missed, weights, radii = 0, 0.0, 0.0
    for j in range(d + 1):
        scores[j] = 0.0
    for i in range(len(scratch.fitted)):
        place, low, high = scratch.fitted[i], spans[LOW, i], spans[HIGH, i]
        possible = (low <= place) & (place <= high)
        scratch.possible[i] = possible
        if possible & ((place < spans[SURE_LOW, i]) | (place > spans[SURE_HIGH, i])):
            missed += not low + spans[SURE_LOW, i] <= 2 * place <= high + spans[SURE_HIGH, i]
            radius = (spans[SURE_LOW, i] - low + high - spans[SURE_HIGH, i]) / 4
            weight = 1 / (radius + band)
            weights, radii = weights + weight, radii + weight * radius
            for j in range(d):
                scores[j] += weight * abs(columns[j, i])
            scores[d] += weight * max(abs(columns[d + BELOW, i]), abs(columns[d + ABOVE, i]))
    for j in range(d + 1):
        scores[j] *= _reach(box[ENDS + 2 * j], box[ENDS + 2 * j + 1])
        scores[j] *= scores[j] > EPSILON
    return missed, radii / weights if weights else 0.0


@lean_subkernel
def _best_axis(scores: Floats, start: int, stop: int) -> int:
    """Return the axis with the highest score, or -1 if none has any."""
    best, highest = -1, 0.0
    for j in range(start, stop):
        if scores[j] > highest:
            best, highest = j, scores[j]
    return best


@lean_subkernel
def _find_intact(conflicts: Ints, possible: Ints) -> int:
    """Return the shortest conflict whose rows are all possible, or -1 if there is none.

    Each row of `conflicts` has the conflict's size, and then its rows.
    """
    best = -1
    for number in range(len(conflicts)):
        size = k = conflicts[number, 0]
        while k and possible[conflicts[number, k]]:
            k -= 1
        if k == 0 and (best < 0 or size < conflicts[best, 0]):
            best = number
    return best


@inline_subkernel
def choose_branching(
    rows: PatternTable,
    cache: Cache,
    scratch: Scratch,
    layer: int,
    box: Floats,
    conflicts: Ints,
    cutoff: float,
) -> tuple[int, bool, int, int]:
    """Decide how to branch, from the rows that are possible at each group's best intercepts.

    Returns four things: how many of those rows the box's centre fails to cover, whether Python
    should fit them, the number of a conflict among them to branch on or else -1, and the axis to
    split or else -1.
    """
    axes, spans, gain = len(scratch.middle), cache.spans[cache.sources[layer]], 0
    if rows.own_slopes:
        _place_lines(rows, spans, scratch)
    else:
        gain = _place_patterns(rows, cache, scratch, layer, box[ENDS + 2 * axes :])
    missed, radius = _score_slopes(scratch, spans, box, cutoff * box[ENDS + 2 * axes - 1])
    slope = _best_axis(scratch.axis_scores, 0, axes)
    link = _best_axis(scratch.axis_scores, axes, len(scratch.axis_scores))
    link_radius = scratch.axis_scores[link] / gain if link >= 0 else 0.0
    ratio = _LINK_RATIO if missed <= box[SURPLUS] else _STRICT_LINK_RATIO
    axis, lost = link if slope < 0 or link_radius > ratio * radius else slope, missed + gain
    is_small = max(radius, link_radius) < _SMALL * cutoff * box[ENDS + 2 * axes - 2]
    is_stalled = box[STALLS] >= _STALLS_PER_AXIS * len(scratch.axis_scores) * (1 + box[SURPLUS])
    if lost > box[SURPLUS] and (axis < 0 or (is_small and is_stalled)):
        conflict = _find_intact(conflicts, scratch.possible) if box[-1] < 0 else -1
        return lost, conflict < 0, conflict, axis
    return lost, lost <= box[SURPLUS], -1, axis
