"""Gaussian elimination in integers, for the facts of a proof that must hold exactly.

Every float is an integer times a power of two, so a matrix of floats scales to one of Python
integers. Bareiss's (1968) method then eliminates without fractions, and its entries grow no larger
than the matrix's minors.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustlqs._util.arrays import Floats

Integers = NDArray[Any]  # An array of Python integers, which never overflow.


class NullSpace(NamedTuple):
    """The directions along which no line of a matrix changes.

    There is one direction for each of the `free` columns. It is positive at that column, zero at
    the other free ones, and has no common divisor. `pivots` lists a largest set of independent
    lines.
    """

    directions: Integers
    free: list[int]
    pivots: list[int]


def as_integers(values: Floats, axis: int | None) -> Integers:
    """Multiply the values by a power of two that makes them whole, exactly.

    Each row gets a power of its own if `axis` is 1, each column if it is 0, and with None all the
    values share one. To learn a power, include a 1 among the values.
    """
    mantissas, exponents = np.frexp(values)
    shifts = exponents - exponents.min(axis=axis, keepdims=True)
    return np.asarray(np.ldexp(mantissas, 53).astype(np.int64).astype(object) << shifts)


def null_space(
    lines: Integers, choose: Callable[[Integers, list[int]], int] | None = None
) -> NullSpace:
    """Return the null space of the lines, which are taken in their order.

    ``choose(entries, columns)`` is given what is left of a line in the columns that are still free,
    and returns the place of a non-zero entry to eliminate with. By default that is the first.
    """
    free, pivots, divisor = list(range(lines.shape[1])), [], 1
    directions = np.eye(len(free), dtype=np.int64).astype(object)  # One in each column.
    start, count = 0, 1
    while free and start < len(lines):
        changes = lines[start : start + count] @ directions
        moving, places = changes.nonzero()
        if not len(moving):
            # Most lines depend on those before them, so they are tested in ever longer runs.
            start, count = start + count, 2 * count
            continue
        entries = changes[moving[0]]
        place = int(places[0]) if choose is None else choose(entries, free)
        directions, divisor = _clear(directions, entries, place, divisor), entries[place]
        del free[place]
        pivots.append(start + int(moving[0]))
        start, count = pivots[-1] + 1, 1
    for direction in directions.T:
        direction //= math.gcd(*direction) * (1 if divisor > 0 else -1)
    return NullSpace(directions.T, free, pivots)


def departures(columns: Floats, kept: int, base: Floats | None = None) -> tuple[Floats, Floats]:
    """Express the other columns in the first `kept`, after subtracting `base` from them all.

    As in the proof format, each kept column in turn clears the first row at which it is largest.
    Returns upper bounds on the sizes of what is left of the others, and of the multiples taken.
    """
    count, width = columns.shape
    base = np.zeros_like(columns) if base is None else base
    whole = as_integers(np.vstack([columns, base, np.eye(max(kept, 1), width)]), None)
    rest = np.vstack([whole[:count] - whole[count : 2 * count], whole[2 * count :][:kept]])
    unit, divisor = whole[2 * count, 0], 1
    for _ in range(kept):
        entries = rest[int(np.abs(rest[:count, 0]).argmax())]
        if entries[0]:
            rest, divisor = _clear(rest, entries, 0, divisor), entries[0]
        else:
            rest = rest[:, 1:]
    # Python rounds a quotient of integers once, so the next float up is a bound.
    sizes = np.nextafter(np.abs(rest / (divisor * unit)).astype(float), np.inf)
    sizes[rest == 0] = 0.0
    return sizes[:count], sizes[count:]


def _clear(table: Integers, entries: Integers, place: int, divisor: int) -> Integers:
    """Take Bareiss's step: use one column to clear a line's other `entries`, and drop that column.

    `divisor` is the pivot of the step before, and divides exactly.
    """
    others = np.arange(len(entries)) != place
    combined = table[:, others] * entries[place] - table[:, place, None] * entries[others]
    return np.asarray(combined // divisor)
