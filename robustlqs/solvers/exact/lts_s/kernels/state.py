"""The arrays that the kernels share, and what their parts mean.

A box is a range of homogeneous coordinates, with t on the last axis. A row's residual, times t, is
linear in them, and so is a constraint's slack. A *line* is either of the two.
"""

from typing import NamedTuple

from robustlqs._util.arrays import EPSILON, Floats, Ints

# The rows are filled up to whole vectors with ones that have this residual everywhere. It is far
# above any other, and its square above any cap, so they are trimmed like any outlier.
FILLER, LARGEST_ENTRY = 1e80, 2.0**200
LEAST_CAP, LARGEST_CAP = 1e-200, 1e130
UNDERFLOW = 1e-290  # A product that underflows errs by 5e-324; this covers all in a sum.

# Every guard against rounding is this many times the checker's, so that it pays for the search's
# own rounding, the checker's, and the checker's guard.
GUARD = 4 * EPSILON

# The engine's columns of a box: the cap that suited its parent's centre, and how many times the
# bound's error there was the surplus.
LAST_CAP, HARDNESS = 2, 3

# A box's STATUS. IMPROVING: its centre is a better fit. DEGENERATE: a new subspace may close it.
# AT_PRECISION: it is as small as rounding allows.
WAITING, IMPROVING, DEGENERATE, AT_PRECISION = range(4)

CITES = 1  # The code of a leaf that cites a subspace.

# Work.rows, for the box in hand: each residual at the CENTRE, the value NEAREST to zero and the
# FARTHEST size that it takes, its mean square change from the centre to a vertex (SPREAD), a bound
# on its rounding ERROR, and its TANGENT's value at the centre. The last two are scratch.
CENTRE, NEAREST, FARTHEST, SPREAD, ERROR, TANGENT, SQUARES, WEIGHT = range(8)

# Work.axes. The objective is modelled as ``2 GRADIENT u + CURVATURE u**2`` in the step u from the
# MIDDLE. The tangents touch at the step TOUCH. PENALTY is the multipliers' linear function.
MIDDLE, RADIUS, GRADIENT, CURVATURE, TOUCH, PENALTY, STEP = range(7)

# Work.vertices, for a batch of eight: the squared cutoff, the cap, the penalty and the total loss.
LEVEL, CAP, PENALTIES, LOSS = range(4)

TOUCH_STEPS = 32  # A proof gives the touching point in this many parts of a radius.
# A proof gives numbers as the leading bits of a float64 after its sign, six bits to a digit.
CAP_DIGITS, LEVEL_DIGITS, LINE_DIGITS, MULTIPLIER_DIGITS, SUBSPACE_DIGITS = 3, 10, 3, 7, 2
DIGIT = 128  # While the tree grows, digits are raised by this to tell them from its nodes.


class ResidualTable(NamedTuple):
    """A problem in the coordinates of its search.

    `rows` has a column for each row, filled up to whole vectors, and `limits` a row for each
    constraint. Each line has an entry for each axis and then its noise, which bounds the part of
    its entries' errors that is not relative to them. `offsets` is FILLER or zero.
    `quota` is q for LTS, and (n + p) / 2 for S.
    """

    rows: Floats
    offsets: Floats
    limits: Floats
    quota: float
    is_biweight: bool


class Work(NamedTuple):
    """The scratch space of one call.

    `slopes` has each tangent's change along each of the `free` axes, from the centre to a face.
    `active` lists the constraints that have `multipliers`, and `slacks` has each constraint's
    slack at the centre, its change to a vertex and its rounding error. `possible` has a bit for
    each line.
    """

    rows: Floats
    slopes: Floats
    axes: Floats
    free: Ints
    vertices: Floats
    active: Ints
    multipliers: Floats
    slacks: Floats
    square: Floats
    possible: Ints
