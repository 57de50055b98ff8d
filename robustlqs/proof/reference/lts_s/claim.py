"""What the boxes of a proof for LTS or S are checked against.

docs/proofs-lts.md defines the terms used here, and argues the vertex rule and the subspace rule.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

# A piece holds some consecutive nodes of the trees, the number of the subspace that each citing
# leaf among them names, and the hints of the other leaves.
HintedPiece = tuple[bytes, tuple[int, ...], bytes]

# A hint tells the checker which tangents close a leaf. It has a digit for each axis, which places
# the point where the tangents touch. Then comes the cap, which is the squared residual at which the
# tangents are clipped, and for S the level at which the search closed the box. Last come pairs of a
# constraint and its multiplier. These constants are the numbers of digits in those parts.
CAP_DIGITS, LEVEL_DIGITS, LINE_DIGITS, MULTIPLIER_DIGITS = 3, 10, 3, 7
# On each axis, the touching point lies digit / TOUCH_STEPS - 1 half-widths above the box's centre.
TOUCH_STEPS = 32


@dataclass(frozen=True)
class Claim:
    """The claim that no feasible fit ``origin + basis @ w / t`` has an objective below the bound.

    `lines` has the n rows [x, y] and then the constraints [a, c]. Each line has two `factors`: the
    square root of its weight, and the damping that keeps a huge row within the range of floats.
    Both are 1 for a constraint. A line's *value* at (w, t) is t (y - x @ coefficients), times both
    of its factors and times `unit`.

    `level` is the lower bound in the units of squared values, called L in docs/proofs-lts.md. For
    LTS it bounds the trimmed sum. For S it bounds the square of the biweight's rejection point.
    """

    n: int
    q: int
    is_biweight: bool
    level: Fraction
    lines: list[list[float]]
    factors: list[list[float]]
    unit: Fraction
    origin: list[float]
    basis: list[list[float]]

    @property
    def p(self) -> int:
        """The number of coefficients."""
        return len(self.origin)

    @property
    def flattening(self) -> int:
        """The constant kappa of the vertex rule in docs/proofs-lts.md.

        The point at which a row's tangent touches is divided by 1 + kappa * spread / cap, where the
        spread is the row's squared change over the box. So a row that varies much gets a flatter
        tangent.
        """
        return 6 if self.is_biweight else 2

    @property
    def multipliers(self) -> int:
        """The number of multipliers in a hint."""
        return min(self.p, len(self.lines) - self.n)

    @property
    def hint_length(self) -> int:
        """The number of digits in a hint."""
        pairs = self.multipliers * (LINE_DIGITS + MULTIPLIER_DIGITS)
        return self.p + 1 + CAP_DIGITS + self.is_biweight * LEVEL_DIGITS + pairs

    @property
    def axes(self) -> list[list[float]]:
        """For each axis, what a line is multiplied by to give its value's change along it."""
        moves = [[*(-row[j] for row in self.basis), 0.0] for j in range(self.p)]
        return [*moves, [*(-entry for entry in self.origin), 1.0]]


class Subspace(NamedTuple):
    """A space of coefficient changes, each of which changes the residual of some row.

    `moving` lists the lines whose values change along any direction in the space.
    """

    dimension: int
    moving: list[int]
