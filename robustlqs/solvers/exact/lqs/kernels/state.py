"""The arrays that the kernels share, and what their columns mean.

A box is a range of homogeneous coordinates (w, t), with d entries in w. A row with residual r,
slopes z and width h is covered by an intercept u at cutoff g if ``|r t - z @ w - u| <= g h t``.
So each row allows an interval of intercepts, and over a box it has two: its *possible* interval
holds those that cover it somewhere in the box, its *sure* interval those that do everywhere.

Rows that share an intercept form a *cell*. A *group* scores the most rows that one intercept
covers in any one of its cells, plus that cell's bonus, and at least its floor. A box is closed
when the groups' scores cannot add up to q.

A cell's *window* is the range of intercepts at which that sum can still reach q. A row is *decided*
once its sure interval holds the whole window, or its possible interval misses it. Smaller boxes
need not look at decided rows again, so each bounded box on the current path keeps its windows and
its counts of rows in a *layer*, from which the boxes below it start.
"""

from typing import NamedTuple

from numpy import int16, int32
from numpy.typing import NDArray

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.kernel_records import by_reference
from robustlqs.solvers.exact import tree

# The codes of a tree's nodes. While the tree grows, the code LEMMA is followed by the lemma's
# number, in digits that no other code uses. Together they take CITATION codes.
CLOSED, SPLIT, OPEN = tree.CLOSED, tree.SPLIT, tree.OPEN
LEMMA, CITATION = 1, 5

# Columns of RowTable.table. NOISE and SLACK both widen a row to pay for rounding: NOISE by a fixed
# amount, and SLACK, the last column, in proportion to t. UNIT is the change in the row's residual
# that counts as large. The slopes take the columns from SLOPES on.
RESIDUAL, WIDTH, NOISE, UNIT, SLOPES = range(5)
SLACK = -1

# Work.table is the transpose of RowTable.table, without SLACK. In place of RESIDUAL and WIDTH it
# has the two ends of each row's interval at w = 0 and t = 1.
BELOW, ABOVE = range(2)

# Columns of RowTable.cells, whose last cell holds the constraints. A cell's rows begin at FIRST in
# RowTable.table. In Work they begin at START, and are padded to fill a vector. A cell is PINNED if
# its intercept must be zero.
FIRST, START, SIZE, GROUP, BONUS, PINNED = range(6)

# Columns of a box. LAYER is that of its nearest bounded ancestor. UNDECIDED is the fewest undecided
# rows that an ancestor had, and STALLS is the number of levels since that number last fell. SURPLUS
# is the last known bound on the sum of the scores, less q.
STATUS, DEPTH, ENDS = tree.STATUS, tree.DEPTH, tree.ENDS
LAYER, UNDECIDED, STALLS, SURPLUS = range(DEPTH + 1, ENDS)

# The values of a box's STATUS. A lemma may be able to close a DEFERRED box. The centre of an
# IMPROVING box is a better fit. A box AT_PRECISION is as small as rounding allows. A HULL is no
# node of the tree: it encloses some of the boxes that follow it, and is bounded only to restore the
# layer that they start from.
WAITING, DEFERRED, IMPROVING, AT_PRECISION, HULL = range(5)

# Columns of Work.tallies and Work.windows. A cell's first COUNT rows in Work are undecided,
# SURE is its bonus plus the rows covered for certain, and its intercept lies in the window.
COUNT, SURE = range(2)
LEFT, RIGHT = range(2)

# The first index of Work.spans: the ends of a row's possible interval, and of its sure interval.
LOW, HIGH, SURE_LOW, SURE_HIGH = range(4)

# Columns of Work.scores: a cell's number of segments, its highest count, and the count it needs.
SEGMENTS, BEST, NEED = range(3)

# Columns of Work.shapes. PEAK is the middle of the cell's best segment, and RADIUS is how far a
# typical row's ends move over half the box. BIN is the length of the bins that the cell was last
# counted in, or zero if it need not be counted again.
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
    `intact` while none of them has been set aside as impossible. `places` has room for two vectors
    of bin numbers, followed by the constant vector 0, 1, 2, ...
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
    """The scratch space of `dive`, and its results: `codes` for a tree, and `boxes` for its OPENs.

    `ends` and `windows` are indexed by slot. The dive's first box has slot 0, and the lower and
    upper halves at level k of the path have the slots 2 k + 1 and 2 k + 2. `steps` has the change
    in the rows' ends across the first box along each axis, and `moves` has how far they move inward
    in either half at each level. `counts` holds the bins of the two halves that were counted last.
    """

    ends: NDArray[int16]
    steps: NDArray[int16]
    moves: NDArray[int16]
    counts: NDArray[int32]
    windows: Ints
    histograms: Ints
    marked: Ints
    path: Ints
    codes: Bytes
    boxes: Floats


@by_reference
class NodeStack(NamedTuple):
    """The part of the tree that one call searches, and what the call reports about it.

    `codes` and `boxes` each have what is done at their start, what is pending at their end, and a
    gap between. `signatures` describes the deferred boxes, each signature preceded by its length.
    `known_ties` lists in the same form the signatures that a lemma closes in any box, each followed
    by the codes that cite the lemma. `tight` is the last box without a surplus that was split.
    """

    codes: Bytes
    boxes: Floats
    signatures: Ints
    tight: Floats
    known_ties: Ints
