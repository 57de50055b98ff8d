"""Facts about the columns of a design, found without a copy of the whole matrix."""

from collections.abc import Iterator

import numpy as np

from robustlqs._util.arrays import Bools, Floats

CHUNK_ENTRIES = 1 << 17  # A megabyte at a time stays in the cache, and bounds the memory.
# This many rows are examined first. They show three distinct values in nearly any column of
# measurements, whose other rows then need not be read.
_FIRST_ROWS = 64


def chunk_rows(width: int) -> int:
    """Return how many rows of this width are few enough to copy."""
    return 1 + CHUNK_ENTRIES // (1 + width)


def row_chunks(count: int, width: int) -> Iterator[slice]:
    """Cut so many rows of this width into at least one part, each small enough to copy."""
    size = chunk_rows(width)
    return (slice(first, first + size) for first in range(0, max(count, 1), size))


def term_sizes(x: Floats, params: Floats) -> Floats:
    """Return ``abs(x) @ abs(params)``, which the rounding of a fitted value is relative to."""
    return np.concatenate([np.abs(x[rows]) @ np.abs(params) for rows in row_chunks(*x.shape)])


def column_kinds(x: Floats) -> tuple[Bools, Bools]:
    """Flag the columns that take exactly two values, and those that take more."""
    head = np.sort(x[:_FIRST_ROWS], axis=0)
    values = 1 + np.count_nonzero(head[1:] != head[:-1], axis=0)
    if len(x) > _FIRST_ROWS:
        in_doubt = np.flatnonzero(values <= 2)
        for part in row_chunks(len(in_doubt), len(x)):
            columns = x[:, in_doubt[part]]
            low, high = columns.min(axis=0), columns.max(axis=0)
            has_others = ((low < columns) & (columns < high)).any(axis=0)
            values[in_doubt[part]] = 1 + (low < high) + has_others
    return values == 2, values > 2


def median(values: Floats) -> float:
    """Return the median of a vector without NaN, in a tenth of ``np.median``'s time if short."""
    upper = len(values) // 2
    ordered = np.partition(values, upper)
    if len(values) % 2:
        return float(ordered[upper])
    return float(ordered[:upper].max()) / 2 + float(ordered[upper]) / 2
