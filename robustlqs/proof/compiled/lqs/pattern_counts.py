"""Upper bounds on the scores of groups of patterns, in floating point with outward margins."""

from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.proof.compiled.lqs.interval_lists import (
    UNDERFLOW,
    dilate,
    form_range,
    most_meeting,
    most_meeting_within,
    sort_ends,
)

_STEEPEST = 1e300  # Cutting slopes off here keeps their order, and so loses no overlap.


class Layout(NamedTuple):
    """A claim's rows, by sets of replicates within patterns within groups.

    `sets` gives the first row of each set, `patterns` the first set of each pattern, and `groups`
    the first pattern of each group. Each of them ends with the total number.
    """

    forms: Floats
    bands: Floats
    twins: Ints
    sets: Ints
    patterns: Ints
    groups: Ints
    links: Floats
    own_slopes: bool


@subkernel
def _find_possible(
    rows: Layout,
    box: Floats,
    dropped: Ints,
    possible: Floats,
    starts: Ints,
    tops: Ints,
    spare: Floats,
    latest: Ints,
) -> None:
    """List each pattern's intervals from `starts[pattern]` on, and set its top.

    A pattern's *top* is the largest number of its intervals that hold one point.
    """
    d, count = rows.forms.shape[1], starts[0]
    for pattern in range(len(rows.links)):
        for each in range(rows.patterns[pattern], rows.patterns[pattern + 1]):
            size = 0
            for i in range(rows.sets[each], rows.sets[each + 1]):
                spare[0, size], spare[1, size], is_kept = rows.bands[i, 0], rows.bands[i, 1], True
                for twin in dropped:
                    is_kept &= twin != rows.twins[i]
                size += is_kept
            sort_ends(spare, 0, size)
            scales, shifts = (box[0, d], box[1, d]), form_range(rows.forms[each], box, 0)
            count = dilate(spare, 0, size, 0, scales, shifts, possible, count, latest)
        starts[pattern + 1], tops[pattern] = count, most_meeting(possible, starts[pattern], count)


@subkernel
def _linked_score(
    rows: Layout,
    group: int,
    box: Floats,
    possible: Floats,
    starts: Ints,
    tops: Ints,
    surplus: int,
    spare: Floats,
    latest: Ints,
) -> int:
    """Bound the rows that a group covers, by trying each pattern as the first that covers one.

    A pattern that falls more than `surplus` short of its top leaves the total below q, so lower
    counts are taken as reached, which only raises the score.
    """
    stop, best, rest = rows.groups[group + 1], 0, 0
    difference = np.empty(rows.links.shape[1])
    for pattern in range(rows.groups[group], stop):
        rest += tops[pattern]
    for first in range(rows.groups[group], stop):
        if tops[first] and rest > best:
            own, sure, count = possible[:, starts[first] : starts[first + 1]], 0, 0
            for pattern in range(first + 1, stop):
                for j in range(len(difference)):
                    difference[j] = rows.links[first, j] - rows.links[pattern, j]
                shifts = form_range(difference, box, rows.forms.shape[1] + 1)
                skipped, start, end = (
                    max(tops[pattern] - surplus - 1, 0),
                    starts[pattern],
                    starts[pattern + 1],
                )
                count = dilate(
                    possible, start, end, skipped, (1.0, 1.0), shifts, spare, count, latest
                )
                sure += skipped
            best = max(best, min(sure + most_meeting_within(spare, count, own), rest))
        rest -= tops[first]
    return best


@subkernel
def _sloped_score(rows: Layout, group: int, possible: Floats, starts: Ints, spare: Floats) -> int:
    """Return the most intervals that one line meets. Some such line touches a low end.

    Two differences and a quotient err by under 2 EPSILON of a slope.
    """
    first, stop, best = rows.groups[group], rows.groups[group + 1], 0
    for own in range(first, stop):
        for base in possible[0, starts[own] : starts[own + 1]]:
            above = count = 0
            for pattern in range(first, stop):
                run = rows.links[pattern, 0] - rows.links[own, 0]
                for i in range(starts[pattern], starts[pattern + 1]):
                    low, high = possible[0, i] - base, possible[1, i] - base
                    if run == 0:
                        above += (low <= 0) & (high >= 0)
                        continue
                    one = min(max(low / run, -_STEEPEST), _STEEPEST)
                    other = min(max(high / run, -_STEEPEST), _STEEPEST)
                    low, high = min(one, other), max(one, other)
                    spare[0, count] = low - 4 * EPSILON * abs(low) - UNDERFLOW
                    spare[1, count] = high + 4 * EPSILON * abs(high) + UNDERFLOW
                    count += 1
            best = max(best, above + most_meeting(spare, 0, count))
    return best


@kernel
def leaves_are_closed(rows: Layout, q: int, boxes: Floats, dropped: Ints) -> bool:
    """Tell whether the scores stay below q in each box, without its dropped rows."""
    n, d = len(rows.bands), rows.forms.shape[1]
    possible, spare, latest = np.empty((2, n + 1)), np.empty((2, n + 1)), np.empty(n, np.int64)
    starts, tops = np.empty(len(rows.links) + 1, np.int64), np.empty(len(rows.links), np.int64)
    starts[0] = 0
    for leaf, box in enumerate(boxes):
        is_new = leaf == 0
        for j in range(0 if is_new else d + 1):
            is_new |= box[0, j] != boxes[leaf - 1, 0, j] or box[1, j] != boxes[leaf - 1, 1, j]
        for j in range(0 if is_new else dropped.shape[1]):
            is_new |= dropped[leaf, j] != dropped[leaf - 1, j]
        if is_new:
            _find_possible(rows, box, dropped[leaf], possible, starts, tops, spare, latest)
        surplus, total = -q, 0
        for top in tops:
            surplus += int(top)
        for group in range(len(rows.groups) - 1 if surplus >= 0 else 0):
            if rows.own_slopes:
                total += _sloped_score(rows, group, possible, starts, spare)
            else:
                terms = possible, starts, tops, surplus, spare, latest
                total += _linked_score(rows, group, box, *terms)
        if total >= q:
            return False
    return True
