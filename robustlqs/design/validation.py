"""What a design matrix must satisfy: a bounded size, enough rows and finite values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.errors import InputError

# A search on more columns would take hours. They are often a mistake, such as an identifier that
# was read as a factor.
MAX_COLUMNS = 2_000
# A formula may have this many columns before the aliased ones are left out, as with nested factors.
MAX_FULL_COLUMNS = 100_000
MAX_ENTRIES = 250_000_000  # 2 GB of float64.


def check_size(n: int, p: int, cause: str = "", *, most_columns: int = MAX_COLUMNS) -> None:
    """Refuse a design that is too large to build."""
    if p > most_columns or n * p > MAX_ENTRIES:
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
