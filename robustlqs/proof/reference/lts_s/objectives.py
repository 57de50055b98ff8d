"""The two objectives of a statement's coefficients."""

import struct
from bisect import bisect_left
from fractions import Fraction
from itertools import accumulate

from robustlqs.proof.reference.reader import require
from robustlqs.proof.reference.statement import Statement

K0 = Fraction(1.548)  # The biweight rejects a residual from this many scales on.
# These are the bits of infinity, read as an integer. Floats that are not negative have the same
# order as their bits.
_INFINITY = 0x7FF << 52


def from_bits(bits: int) -> float:
    """Return the float64 with these bits."""
    return float(struct.unpack("<d", bits.to_bytes(8, "little"))[0])


def trimmed_sum(statement: Statement) -> Fraction:
    """Return the sum of the q smallest squared residuals."""
    distances, unit = statement.distances()
    return Fraction(sum(size * size for size in distances[: statement.q]), unit * unit)


def biweight_scale(statement: Statement) -> Fraction:
    """Return the least float s with ``sum(max(1 - (r / (K0 s))**2, 0)**3) >= (n + p) / 2``."""
    n, p = len(statement.rows), len(statement.params)
    require(statement.q == (n + p + 1) // 2, "its q is not that of the S-estimator")
    distances, unit = statement.distances()
    if distances[statement.q - 1] == 0:
        return Fraction(0)
    squares = [size * size for size in distances]
    sums = [[0, *accumulate(square**power for square in squares)] for power in (1, 2, 3)]

    def is_enough(bits: int) -> bool:
        top, bottom = ((K0 * Fraction(from_bits(bits)) * unit) ** 2).as_integer_ratio()
        count = bisect_left(squares, -(-top // bottom))
        first, second, third = (sums[k][count] * bottom ** (k + 1) for k in range(3))
        return (
            2 * (((count * top - 3 * first) * top + 3 * second) * top - third) >= (n + p) * top**3
        )

    return Fraction(from_bits(bisect_left(range(_INFINITY), True, 1, key=is_enough)))
