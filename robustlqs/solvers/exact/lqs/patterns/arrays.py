"""The arrays that the kernels of the pattern search share.

A box begins with the columns of `kernels.state`, up to the ends of the axes w and t. Then come the
ends of the links' coefficients, and last the rows that the box has dropped, with -1 for none.
"""

from typing import NamedTuple

from robustlqs._util.arrays import Floats, Ints

# A box may branch on conflicts until it has dropped this many rows. Each branching multiplies the
# boxes by the size of the conflict, so a tree with more would never be finished.
MOST_DROPPED = 12

# Scratch.columns has the d slopes and then these: the ends of a row's interval of intercepts at
# w = 0 and t = 1, and the rounding error that widens it.
BELOW, ABOVE, NOISE = range(3)
# Columns of Cache.windows and Cache.anchors: the ends of the intercepts that can still cover enough
# rows and, for an anchor, a bound on its group's score.
LEFT, RIGHT, BOUND = range(3)


class PatternTable(NamedTuple):
    """The rows in the order of their patterns, and the patterns in the order of their groups.

    `table` is as in `RowTable`. Pattern g begins at row `starts[g]`, and group k begins at the
    pattern `groups[k]`. With `own_slopes` each row is a pattern of its own.

    Rows with the same regressors are adjacent, and have the same number in `replicates`. Rows that
    are identical in every way also have the same number in `twins`.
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
    """The state of the boxes on the path from the root to the current box, a layer for each.

    A pattern can cover rows only with an intercept in its entry of `windows`. The *anchor* of a
    group is its first pattern in which a fit covers any row. `anchors` has, for each pattern in
    that role, a narrower window and a bound on the group's score. `scores` has each group's bound.

    The other arrays change only when a slope is split, so a box finds them in the layer
    `sources[layer]`. `spans` has the rows' intervals as in `Work`. `tops` has the most intervals of
    each pattern that meet at one intercept.

    A pattern's *profile* lists, for each count up to its top, the disjoint `pieces` of its window
    in which at least that many intervals meet. Those of pattern g and count c start at
    ``firsts[starts[g] + g + c - 1]``.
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

    `follows` links the chains of `profiles.chain_replicates`. `offsets` bounds each pattern's
    intercept less the anchor's, and `hulls` collects its new window. `ends`, `ordered` and `counts`
    are for sorting intervals.

    `peaks` has each group's best anchor, and the intercept or slope at which that is best. `fitted`
    has the intercept that this gives each row, and `possible` flags the rows that it may cover.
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
