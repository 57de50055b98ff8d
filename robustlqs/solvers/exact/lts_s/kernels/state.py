"""The arrays that the kernels share, and what their parts mean.

A box is a range of homogeneous coordinates, with t on the last axis. A row's residual, times t, is
linear in them, and so is a constraint's slack. A *line* is either of the two.

The kernels that pass over the rows are compiled for float64, and for float32 as well if the proof
is long. A large box is bounded in float32, which takes twice as many rows to an instruction.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from robustlqs._util.arrays import EPSILON, Floats, Ints, Singles
from robustlqs._util.kernel_records import by_reference

# The rows are filled up to whole vectors with rows that have the residual FILLER everywhere. It is
# far above any other, and its square above any cap, so they are trimmed like any outlier.
FILLER, LARGEST_ENTRY = 1e80, 2.0**200
LEAST_CAP, LARGEST_CAP = 1e-200, 1e130
UNDERFLOW = 1e-290  # A product that underflows errs by 5e-324. This covers all those in a sum.

# Every guard against rounding in float64 is four times the checker's. It then pays for the search's
# own rounding, for the checker's rounding and for the checker's guard.
GUARD = 4 * EPSILON

# These columns of a box hold what was learnt from its parent: the cap that suited the centre, the
# bound's error there over the surplus, and 1 if float32 has become too coarse.
LAST_CAP, HARDNESS, NEEDS_DOUBLES = 2, 3, 4

# The STATUS of a box says why it needs attention. The centre of an IMPROVING box is a better fit, a
# new subspace may close a DEGENERATE one, and one AT_PRECISION is as small as rounding allows.
WAITING, IMPROVING, DEGENERATE, AT_PRECISION = range(4)

CITES = 1  # The code of a leaf that cites a subspace.

# The rows of Rows.values describe each residual over the box in hand. They are its value at the
# CENTRE, its value NEAREST to zero, the FARTHEST size that it takes, its mean square change from
# the centre to a vertex (SPREAD), a bound on its rounding ERROR, and the value of its TANGENT at
# the centre. SQUARES and WEIGHT are scratch space.
CENTRE, NEAREST, FARTHEST, SPREAD, ERROR, TANGENT, SQUARES, WEIGHT = range(8)

# The rows of Rows.axes and Work.axes have an entry for each axis: the MIDDLE of the box, its
# RADIUS, and the STEP from the middle to the point at which the tangents touch. The row SIGN of
# Rows.axes says at which end of each free axis a vertex lies.
MIDDLE, RADIUS, STEP, SIGN = range(4)

# The rows of Work.model have an entry for each of the `free` axes, in units of its radius. The
# objective is modelled as ``2 GRADIENT u + CURVATURE u**2`` in the step u from the middle. TOUCH is
# the step in TOUCH_STEPS, and PENALTY is the slope of the constraints times their multipliers.
GRADIENT, CURVATURE, TOUCH, PENALTY = range(4)

# The columns of Limits.slacks are a constraint's slack AT_CENTRE, its largest change in the box
# (REACH), and a bound on its ROUNDING error.
AT_CENTRE, REACH, ROUNDING = range(3)

BATCH_AXES, BATCH = 3, 8  # The vertices are taken in batches that differ on the first three axes.

TOUCH_STEPS = 32  # A proof gives the touching point in this many parts of a radius.
# A proof gives numbers as the leading bits of a float64 after its sign, six bits to a digit.
CAP_DIGITS, LEVEL_DIGITS, LINE_DIGITS, MULTIPLIER_DIGITS, SUBSPACE_DIGITS = 3, 10, 3, 7, 2
DIGIT = 128  # While the tree grows, digits are raised by this to tell them from its nodes.


class ResidualTable(NamedTuple):
    """A problem in the coordinates of its search.

    `rows` has a column for each row of the data, and `limits` a row for each constraint. Each such
    line has an entry for each axis and then its noise, which bounds the part of its entries'
    errors that is not relative to them. A column of `rows` ends with zero, or with FILLER if it
    only fills a vector. `single_rows` is the same in float32, if that is used. `quota` is q for
    LTS, and (n + p) / 2 for S. `easings` says by how much each constraint's limit was eased.
    """

    rows: Floats
    single_rows: Singles | None
    limits: Floats
    easings: Floats
    quota: float
    is_biweight: bool


@by_reference
class Rows(NamedTuple):
    """The `table` of the rows in one precision, and the scratch space for passes over them.

    `slopes` has each tangent's change along each free axis, from the centre to a face. A residual
    errs by under `line_error` of the sizes of its terms, and a sum over the rows by `sum_error`
    of its terms and by `underflow`.
    """

    table: NDArray[Any]
    values: NDArray[Any]
    slopes: NDArray[Any]
    axes: NDArray[Any]
    line_error: float
    sum_error: float
    underflow: float
    is_single: bool
    quota: float
    is_biweight: bool


@by_reference
class Work(NamedTuple):
    """What is known of the box in hand, apart from its rows and constraints.

    `free` lists the axes along which its chart extends, with t last. If there are no more of them
    than a batch takes, the chart's fixed axis fills up the list, so that t is the same throughout
    a batch. `signs` says at which end of each of the first axes the vertices of a batch lie, and
    `surpluses` is scratch space for them. `possible` has a bit for each line, and `basis` is
    scratch space for finding the rank of those lines.
    """

    axes: Floats
    free: Ints
    model: Floats
    signs: Floats
    surpluses: Floats
    possible: Ints
    basis: Floats


@by_reference
class Limits(NamedTuple):
    """The constraints' `lines` and `easings`, and the scratch space for their `multipliers`.

    `active` lists the constraints that have multipliers, and `system` holds their equations.
    `normals` has the change of each one's slack along each free axis, and then its slack.
    """

    lines: Floats
    easings: Floats
    slacks: Floats
    active: Ints
    multipliers: Floats
    normals: Floats
    system: Floats
