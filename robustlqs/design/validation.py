"""What a design matrix must satisfy: a bounded size, finite values and full column rank."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import listing, show
from robustlqs.errors import InputError

MAX_COLUMNS = 2_000  # Far beyond any search: more is a mistake, such as an identifier as a factor.
MAX_ENTRIES = 250_000_000  # 2 GB of float64.

# Rounding moves unit columns by about eps each, so a dependent set keeps a singular value of a
# few times eps * sqrt(p). This is 5 * eps * sqrt(MAX_COLUMNS).
_RANK_TOLERANCE = 5e-14
_CLEARLY_INDEPENDENT = 1e-8  # About sqrt(eps): far above the rounding of a Gram matrix.
_SAMPLE_ROWS = 2 * MAX_COLUMNS  # Enough rows to show the full rank of any design.
_BLOCK_ROWS = 20_000  # Bounds the memory that QR takes; any value gives the same rank.


def check_size(n: int, p: int, cause: str = "") -> None:
    """Refuse a design that is too large to build."""
    if p > MAX_COLUMNS or n * p > MAX_ENTRIES:
        raise InputError(
            f"The design would be too large: {n:,} rows by {p:,} columns, where the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries. "
            + (cause or "Use fewer rows or columns.")
        )


def check_rows(n: int, p: int, cause: str = "") -> None:
    """Refuse a design that has no columns, or no more rows than columns."""
    if p == 0:
        raise InputError("The model has no coefficients: give it a regressor or an intercept.")
    if n <= p:
        raise InputError(
            f"Too few rows: n = {n} for p = {p} coefficients, where a fit must cover "
            f"q = {p + 1} rows or more. " + (cause or "Use more rows or fewer terms.")
        )


def check_finite(values: Floats, names: Sequence[str], labels: pd.Index) -> None:
    """Refuse infinite values, naming the first one's column and row."""
    if not np.isinf(values).any():
        return
    row, column = np.argwhere(np.isinf(values).reshape(len(values), -1))[0]
    raise InputError(
        f"{names[column]!r} is infinite in row {show(labels[row])}. "
        "Correct the value, or replace it with NaN to treat it as missing."
    )


def find_intercept(x: Floats) -> int | None:
    """Return the position of the first constant, non-zero column."""
    for column, (first, last) in enumerate(zip(x[0].tolist(), x[-1].tolist(), strict=True)):
        if first == last != 0 and not np.count_nonzero(x[:, column] != first):
            return column
    return None


def check_rank(x: Floats, names: Sequence[str]) -> None:
    """Refuse columns that are linearly dependent up to rounding, and name them."""
    if _clearly_independent(x):
        return
    step = len(x) // _SAMPLE_ROWS
    if step > 1 and not _is_singular(_balanced_triangle(x[::step])):
        return
    triangle = _balanced_triangle(x)
    if _is_singular(triangle):
        raise InputError(_describe_dependence(triangle, names))


def independent_columns(x: Floats) -> list[int]:
    """Return the columns that are no linear combination of those before them, up to rounding."""
    if _clearly_independent(x):
        return list(range(x.shape[1]))
    triangle = _balanced_triangle(x)
    kept: list[int] = []
    for column in range(x.shape[1]):
        if len(kept) < len(triangle) and not _is_singular(triangle[:, [*kept, column]]):
            kept.append(column)
    return kept


def _clearly_independent(x: Floats) -> bool:
    with np.errstate(all="ignore"):
        gram = x.T @ x
    squares = gram.diagonal()
    if not all(
        1e-150 < square < 1e150 for square in squares.tolist()
    ):  # Their products must be normal.
        return False
    cosines = gram / np.sqrt(squares * squares[:, None])
    return bool(np.linalg.eigvalsh(cosines)[0] > _CLEARLY_INDEPENDENT)


def _balanced_triangle(x: Floats) -> Floats:
    """Return QR's triangle after a scaling that takes units and leverage points out of play.

    Scaling rows and columns keeps both the rank and each entry's relative rounding error.
    """
    typical = [np.median(np.abs(column[column != 0])) if column.any() else 1.0 for column in x.T]
    triangle: Any = np.empty((0, x.shape[1]))
    for start in range(0, len(x), _BLOCK_ROWS):
        scaled = x[start : start + _BLOCK_ROWS] / np.array(typical)
        largest = np.abs(scaled).max(axis=1)
        scaled /= np.where(largest > 0, largest, 1.0)[:, None]
        triangle = np.linalg.qr(np.vstack([triangle, scaled]), mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    return triangle / np.where(lengths > 0, lengths, 1.0)


def _is_singular(triangle: Floats) -> bool:
    return bool(np.linalg.svd(triangle, compute_uv=False)[-1] < _RANK_TOLERANCE)


def _describe_dependence(triangle: Floats, names: Sequence[str]) -> str:
    last = bisect.bisect_left(
        range(len(names)), True, key=lambda k: _is_singular(triangle[: k + 1, : k + 1])
    )
    if not triangle[:, last].any():
        return f"The columns are collinear: {names[last]!r} is zero in every row used. Remove it."
    _, values, vectors = np.linalg.svd(triangle[: last + 1, : last + 1])
    loadings = np.abs(vectors[-1, :last])
    noise = min(_RANK_TOLERANCE / values[-2], loadings.max() / 2)  # A null vector's error.
    others = listing(names[column] for column in np.flatnonzero(loadings > noise).tolist())
    return (
        f"The columns are collinear: {names[last]!r} is a linear combination of {others} "
        "in the rows used, up to rounding. Remove one of them."
    )
