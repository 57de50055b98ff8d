"""What the boxes of a proof for LTS or S are checked against."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

# Some consecutive nodes of the trees, the subspace that each citing leaf among them names, and the
# hints of the other leaves.
HintedPiece = tuple[bytes, tuple[int, ...], bytes]

# A hint has a digit for each axis, then a cap, then for S a level, and then pairs of a constraint
# and its multiplier. These are the numbers of digits in those parts.
CAP_DIGITS, LEVEL_DIGITS, LINE_DIGITS, MULTIPLIER_DIGITS = 3, 10, 3, 7
TOUCH_STEPS = 32


@dataclass(frozen=True)
class Claim:
    """No coefficients ``origin + basis @ w / t`` within the constraints are below `level`.

    `lines` has the n rows [x, y] and then the constraints [a, c]. A line's *value* at (w, t) is
    t (y - x @ coefficients), times its `factors` and `unit`. In those units, `level` is the lower
    bound of the trimmed sum, or the square of that of the biweight's rejection point.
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
        """The constant kappa of the vertex rule, which flattens the tangents of rows that vary."""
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
    """A space in which every direction moves some row, and the lines that are `moving` in it."""

    dimension: int
    moving: list[int]
