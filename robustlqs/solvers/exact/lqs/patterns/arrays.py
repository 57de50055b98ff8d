"""The arrays that the kernels of the pattern search share.

A box has the columns of `kernels.state` with the ends of w and t, then those of the links'
coefficients, and last the rows that it has dropped, with -1 for none.
"""

from typing import NamedTuple

from robustlqs._util.arrays import Floats, Ints

MOST_DROPPED = 12  # Each multiplies the boxes by the size of a conflict, so more never finish.

# The first index of Columns after the d slopes: a row's ends at w = 0 and t = 1, and its NOISE.
BELOW, ABOVE, NOISE = range(3)
# Columns of Cache.windows and Cache.anchors: the intercepts left, and the anchor's bound.
LEFT, RIGHT, BOUND = range(3)


class PatternTable(NamedTuple):
    """The rows in the order of their patterns, and the patterns in the order of their groups.

    `table` is as in `RowTable`. Pattern g begins at row `starts[g]`, and group l at the pattern
    `groups[l]`. With `own_slopes` each row is a pattern. Rows with the same regressors are
    adjacent and have equal `replicates`, and identical ones have equal `twins` too.
    """

    table: Floats
    starts: Ints
    groups: Ints
    links: Floats
    own_slopes: bool
    replicates: Ints
    twins: Ints
    q: int


class Cache(NamedTuple):
    """The state of the boxes on the current path, with a layer for each.

    A pattern can cover rows only with an intercept in its window. As the *anchor*, the first
    pattern of its group that covers any, it has a narrower one and a bound on the group's score.

    The rest changes only with the slopes, and is found in the layer `sources[layer]`. `spans` has
    the rows' intervals as in `Work`. A pattern's *profile* lists, for each count up to its `tops`,
    the disjoint `pieces` of its window in which that many intervals meet. Those of pattern g and
    count c start at ``firsts[starts[g] + g + c - 1]``.
    """

    boxes: Floats
    windows: Floats
    anchors: Floats
    scores: Ints
    sources: Ints
    spans: Floats
    tops: Ints
    pieces: Floats
    firsts: Ints


class Scratch(NamedTuple):
    """Space for one box at a time.

    `peaks` has for each group its best anchor, and the intercept or slope at which that is best.
    `fitted` has what that makes of each row, and `possible` flags the rows that it may cover.
    `closest` has those flags for the box whose centre came closest to covering q rows.
    """

    columns: Floats
    follows: Ints
    middle: Floats
    radius: Floats
    ends: Floats
    ordered: Floats
    counts: Ints
    offsets: Floats
    hulls: Floats
    peaks: Floats
    fitted: Floats
    possible: Ints
    closest: Ints
    axis_scores: Floats
