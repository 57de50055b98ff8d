"""The arrays that the kernels share, and what their columns mean.

A box is a range of homogeneous coordinates (w, t), with d entries in w. A row with residual r,
slopes z and width h is covered by an intercept u at cutoff g if ``|r t - z @ w - u| <= g h t``.
So each row allows an interval of intercepts, and over a box it has two: its *possible* interval
holds those that cover it somewhere in the box, its *sure* interval those that do everywhere.

Rows that share an intercept form a *cell*. A *group* scores the most rows that one intercept
covers in any one of its cells, plus that cell's bonus, and at least its floor. A box is closed
when the groups' scores cannot add up to q.
"""

from typing import NamedTuple

from numpy import int16, int32
from numpy.typing import NDArray

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.kernel_records import by_reference
from robustlqs.solvers.exact import tree

# While the tree grows, LEMMA is followed by digits that no other code uses: CITATION codes in all.
CLOSED, SPLIT, OPEN = tree.CLOSED, tree.SPLIT, tree.OPEN
LEMMA, CITATION = 1, 5

# Columns of RowTable.table. NOISE widens a row by a fixed amount, and UNIT is the change in its
# residual that counts as large. After the slopes comes SLACK, which grows with t.
RESIDUAL, WIDTH, NOISE, UNIT, SLOPES = range(5)
SLACK = -1

# Work.table is its transpose, without SLACK. The ends of the row's interval at w = 0 and
# t = 1 take the place of the first two.
BELOW, ABOVE = range(2)

# Columns of RowTable.cells, which ends with the constraints. A cell's rows begin at FIRST in
# RowTable.table and at START in Work, where spare lanes follow them. A PINNED intercept is zero.
FIRST, START, SIZE, GROUP, BONUS, PINNED = range(6)

# A box's LAYER holds the state of its nearest bounded ancestor, which had UNDECIDED rows left.
# That has not fallen for STALLS levels. SURPLUS is the last known bound on the scores, less q.
STATUS, DEPTH, ENDS = tree.STATUS, tree.DEPTH, tree.ENDS
LAYER, UNDECIDED, STALLS, SURPLUS = range(DEPTH + 1, ENDS)

# A box's STATUS. DEFERRED: a lemma may close it. IMPROVING: its centre is a better fit.
# AT_PRECISION: it is as small as rounding allows. A HULL has no code: it holds some of the boxes
# that follow, and is bounded only to restore the layer that they start from.
WAITING, DEFERRED, IMPROVING, AT_PRECISION, HULL = range(5)

# Columns of Work.tallies and Work.windows. A cell's first COUNT rows in Work are undecided,
# SURE is its bonus plus the rows covered for certain, and its intercept lies in the window.
COUNT, SURE = range(2)
LEFT, RIGHT = range(2)

# The first index of Work.spans.
LOW, HIGH, SURE_LOW, SURE_HIGH = range(4)

# Columns of Work.scores: a cell's number of segments, its highest count, and the count it needs.
SEGMENTS, BEST, NEED = range(3)

# Columns of Work.shapes: the middle of a cell's best segment, the typical radius of its rows
# over the box, and the length of the bins that it was last counted in, or zero if that will do.
PEAK, RADIUS, BIN = range(3)


@by_reference
class RowTable(NamedTuple):
    """A claim in its own coordinates. The rows are sorted by cell, the cells by group."""

    table: Floats
    cells: Ints
    floors: Ints
    q: int


@by_reference
class Work(NamedTuple):
    """The scratch space of one call. `intact`, `tallies` and `windows` are indexed by layer.

    The rows move within their cells, and `order` tells where each came from in RowTable.table.
    Each conflict has a bit, which is set in the `marks` at its rows' places in that table, and in
    `intact` while none of them has been set aside as impossible. `places` ends with the numbers of
    the lanes.
    """

    table: Floats
    order: Ints
    marks: Ints
    intact: Ints
    tallies: Ints
    windows: Floats
    spans: Floats
    scores: Ints
    shapes: Floats
    group_best: Ints
    middle: Floats
    radius: Floats
    axis_scores: Floats
    segments: Floats
    counts: Ints
    places: NDArray[int32]
    row_bits: Ints
    swaps: Ints
    spare_floats: Floats


@by_reference
class Dive(NamedTuple):
    """The scratch space of `dive`, with what it leaves: a tree, and a box for each OPEN.

    `ends` and `windows` are indexed by slot: 0 for the first box, and 1 + 2 k + side for the halves
    at level k of the path. `bins` and `counts` are indexed by side, for the halves last counted.
    """

    ends: NDArray[int16]
    steps: NDArray[int16]
    moves: NDArray[int16]
    bins: Bytes
    counts: NDArray[int32]
    windows: Ints
    histograms: Ints
    marked: Ints
    path: Ints
    codes: Bytes
    boxes: Floats


@by_reference
class NodeStack(NamedTuple):
    """The tree and its open boxes. Each array has what is done at its start, what is pending at
    its end, and a gap between. `signatures` describes the deferred boxes, each after its length,
    and `tight` is the last box without a surplus that had to be split. `known_ties` has the
    signatures that a lemma closes anywhere, in the same form, each followed by its citation.
    """

    codes: Bytes
    boxes: Floats
    signatures: Ints
    tight: Floats
    known_ties: Ints
