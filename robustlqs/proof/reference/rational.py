"""Exact arithmetic. A float stands for its exact value, and no operation here rounds."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from operator import mul
from typing import Any

_PRIME = 2_147_483_629  # Any prime is valid. A large one seldom divides a determinant by chance.


def dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    """Return the inner product of integers or fractions. Floats would be rounded: convert them."""
    return sum(map(mul, left, right))


def whole(rows: Sequence[Sequence[float | Fraction]]) -> tuple[list[list[int]], int]:
    """Return a matrix as integers, and their common denominator."""
    unit = math.lcm(*{entry.as_integer_ratio()[1] for row in rows for entry in row})
    ratios = ([entry.as_integer_ratio() for entry in row] for row in rows)
    return [[top * (unit // bottom) for top, bottom in row] for row in ratios], unit


def round_up(value: Fraction) -> float:
    """Return the least float that is no smaller."""
    nearest = float(value)
    return nearest if Fraction(nearest) >= value else math.nextafter(nearest, math.inf)


def is_invertible(square: list[list[float]]) -> bool:
    """Tell whether the determinant is not zero modulo a prime, which shows that it is not zero."""
    rest = [[entry % _PRIME for entry in row] for row in whole(square)[0]]
    while any(row[0] for row in rest):
        rest.sort()
        pivot, *others = rest.pop()
        rest = [
            [(pivot * a - first * b) % _PRIME for a, b in zip(row, others, strict=True)]
            for first, *row in rest
        ]
    return not rest
