"""Precision weights: reading them, and refusing those that no variance can have."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.design import tables
from robustlqs.design.columns import as_numbers
from robustlqs.errors import InputError


def read_weights(weights: Any, n: int, labels: pd.Index | None) -> Floats:
    """Return a vector of n weights, NaN where missing. A Series must have the data's `labels`."""
    if not pd.api.types.is_list_like(weights):
        other = (
            f"a column such as data[{weights!r}]" if isinstance(weights, str) else "a column's name"
        )
        raise InputError(
            f"weights must be {other} or one number for each row, not {show(weights)}."
        )
    column = tables.as_series(weights, "weights")
    if len(column) != n:
        raise InputError(f"weights has {len(column)} values, but the data have {n} rows.")
    if isinstance(weights, pd.Series) and labels is not None and not weights.index.equals(labels):
        raise tables.misaligned("weights has other row labels than the data.")
    return as_numbers(column, "weights")


def check_weights(weights: Floats, labels: pd.Index) -> None:
    """Refuse a negative or infinite weight, and name its row."""
    wrong = (weights < 0) | np.isinf(weights)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"weights must be finite and not negative, but row {show(labels[row])} has "
            f"{weights[row]:g}. A weight is 1 / variance, and 0 leaves a row out."
        )


def check_weighted_sizes(x: Floats, y: Floats, weights: Floats) -> None:
    """Refuse weights whose roots take a value, or a whole column, out of the floats' range."""
    roots = np.sqrt(weights)
    for column in (*x.T, y):
        with np.errstate(over="ignore", under="ignore"):
            largest = np.abs(column * roots).max()
        if largest == np.inf or (largest < np.finfo(float).tiny <= np.abs(column).max()):
            raise InputError(
                f"The data times the square roots of the weights are too "
                f"{'large' if largest > 1 else 'small'} for floating-point numbers. Divide the "
                "weights by their median, which changes no coefficient, or rescale the data."
            )
