"""Checking that the patterns cover fewer than q rows in each leaf of their tree."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from robustlqs.proof.reference.lqs.patterns import Pattern, PatternClaim
from robustlqs.proof.reference.reader import CLOSED, SPLIT, Piece, require
from robustlqs.proof.reference.trees import DEEPEST, charts

MOST_DROPPED = 12  # A limit of the proof format, which the search keeps to.

# The ends of an interval are fractions, or floats if they are infinite.
Interval = tuple[Any, Any]


class Leaf(NamedTuple):
    """The fits with (w, t) and the links' coefficients in a box, that miss the dropped rows."""

    lows: list[float]
    highs: list[float]
    dropped: tuple[int, ...]


def pattern_leaves(
    claim: PatternClaim, pieces: Iterable[Piece], conflicts: list[list[int]]
) -> Iterator[Leaf]:
    """Yield the leaves, which together hold every fit. Each fit misses a row of any conflict."""
    free = [-math.inf] * claim.k, [math.inf] * claim.k
    waiting = [Leaf(lows + free[0], highs + free[1], ()) for lows, highs in charts(claim.d)][::-1]
    for nodes, cited in pieces:
        citations = iter(cited)
        for node in nodes:
            require(waiting, "its patterns' tree goes on after the last chart")
            lows, highs, dropped = leaf = waiting.pop()
            if node == CLOSED:
                yield leaf
            elif node < SPLIT:
                require(len(dropped) < MOST_DROPPED, "a box of patterns drops too many rows")
                rows = conflicts[next(citations)][::-1]
                waiting += [Leaf(lows, highs, (*dropped, claim.twins[row])) for row in rows]
            else:
                axis, above, below = node - SPLIT, list(lows), list(highs)
                require(axis < len(lows), "its patterns have no such axis")
                above[axis] = below[axis] = point = _split_point(lows[axis], highs[axis])
                is_shallow = math.isfinite(point) and len(waiting) < DEEPEST
                require(is_shallow, "its patterns' tree is too deep")
                waiting += [Leaf(above, highs, dropped), Leaf(lows, below, dropped)]
    require(not waiting, "its patterns' boxes do not cover all of space")


def _split_point(low: float, high: float) -> float:
    if high == math.inf:
        return 0.0 if low == -math.inf else 4 * low + 1
    return 4 * high - 1 if low == -math.inf else (low + high) / 2


def are_closed(claim: PatternClaim, leaves: Iterable[Leaf]) -> bool:
    """Tell whether the groups' scores add up to less than q in every leaf."""
    for leaf in leaves:
        ends = [(_exact(low), _exact(high)) for low, high in zip(*leaf[:2], strict=True)]
        dropped = {row for row, twin in enumerate(claim.twins) if twin in leaf.dropped}
        total = 0
        for group in claim.groups:
            links = [list(map(Fraction, pattern.links)) for pattern in group]
            possible = [_possible(pattern, ends[: claim.d + 1], dropped) for pattern in group]
            if claim.own_slopes:
                total += _sloped_score([link for (link,) in links], possible)
            else:
                total += _linked_score(links, possible, ends[claim.d + 1 :])
        if total >= claim.q:
            return False
    return True


def _exact(end: float) -> Any:
    return Fraction(end) if math.isfinite(end) else end


def _range(factors: Iterable[Fraction], ends: list[Interval]) -> Interval:
    """Return the least and the greatest value of a linear form over a box."""
    terms = [
        sorted(_times(a, end) for end in pair) for a, pair in zip(factors, ends, strict=False) if a
    ]
    return sum(low for low, _ in terms), sum(high for _, high in terms)


def _times(factor: Fraction, end: Any) -> Any:
    """Multiply without turning the factor into a float, in which it might vanish."""
    return factor * end if isinstance(end, Fraction) else end if factor > 0 else -end


def _dilated(intervals: list[Interval], scales: Interval, shifts: Interval) -> list[Interval]:
    """Scale and shift some intervals, by any t within `scales` and any u within `shifts`.

    As many of the new intervals hold the point t v + u as old ones hold v, or more.
    The points where at least c of the intervals
    meet form disjoint pieces. These are moved and widened, and those that then overlap are merged.
    """
    pieces: list[list[Any]] = []
    latest: dict[int, list[Any]] = {}
    count = 0
    for end, closes in sorted((end, k) for pair in intervals for k, end in enumerate(pair)):
        if closes:
            latest[count][1] = max(end * t for t in scales) + shifts[1]
            count -= 1
            continue
        low, count = min(end * t for t in scales) + shifts[0], count + 1
        if count not in latest or low > latest[count][1]:
            latest[count] = [low, None]
            pieces.append(latest[count])
    return [(low, high) for low, high in pieces]


def _most_meeting(intervals: Iterable[Interval], required: Iterable[Interval] = ()) -> int:
    """Return the most intervals that hold one point. If any are `required`, one of those must."""
    ends = [(end, k, False) for pair in intervals for k, end in enumerate(pair)]
    musts = [(end, k, True) for pair in required for k, end in enumerate(pair)]
    best = count = held = 0
    for _, closes, is_required in sorted(ends + musts):
        step = -1 if closes else 1
        count, held = count + step, held + step * is_required
        best = max(best, count if held or not musts else 0)
    return best


def _possible(pattern: Pattern, ends: list[Interval], dropped: set[int]) -> list[Interval]:
    """Return intervals whose count at each intercept bounds the rows that it covers in the box."""
    intervals = []
    for replicates in pattern.replicates:
        bands = [band for row, band in replicates.bands.items() if row not in dropped]
        intervals += _dilated(bands, ends[-1], _range(replicates.form, ends))
    return intervals


def _linked_score(
    links: list[list[Fraction]], possible: list[list[Interval]], ends: list[Interval]
) -> int:
    """Bound the rows that a group covers, by trying each pattern as the first that covers one.

    Each later pattern may take whichever offset from it, within the box, suits it best.
    """
    best = 0
    for first, (base, own) in enumerate(zip(links, possible, strict=True)):
        reached = []
        for link, intervals in zip(links[first + 1 :], possible[first + 1 :], strict=True):
            offsets = _range((a - b for a, b in zip(base, link, strict=True)), ends)
            reached += _dilated(intervals, (1, 1), offsets)
        best = max(best, _most_meeting(reached, own) if own else 0)
    return best


def _sloped_score(links: list[Fraction], possible: list[list[Interval]]) -> int:
    """Return the most intervals that one line meets. Some such line touches a low end."""
    rows = [(x, *pair) for x, intervals in zip(links, possible, strict=True) for pair in intervals]
    best = 0
    for place, base, _ in rows:
        above = sum(low <= base <= high for x, low, high in rows if x == place)
        slopes = [
            ((low - base) / (x - place), (high - base) / (x - place))
            for x, low, high in rows
            if x != place
        ]
        best = max(best, above + _most_meeting((min(pair), max(pair)) for pair in slopes))
    return best
