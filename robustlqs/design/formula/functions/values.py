"""The values that a formula computes with: numbers, truth values, text and tuples of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.design.columns import as_numbers
from robustlqs.design.formula.levels import as_level, r_text

Function = Callable[..., Any]
Logical = pd.arrays.BooleanArray | bool | float
State = dict[str, Any]  # What a function has learnt from the data of the fit.


def numbers(value: Any) -> Floats:
    """Return a vector, a matrix or a constant as floats, with NaN where it is missing."""
    if isinstance(value, pd.Series):
        return as_numbers(value, str(value.name))
    if isinstance(value, pd.DataFrame):
        return np.column_stack([numbers(column) for _, column in value.items()])
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{show(value)} is not a number")
    return array.astype(float)


def rowwise(function: Function) -> Function:
    """Make a NumPy function take numbers in any form, and pair them by row."""

    def apply(*values: Any) -> Any:
        if isinstance(function, np.ufunc) and len(values) != function.nin:
            raise TypeError(f"it takes {function.nin} argument(s), not {len(values)}")
        return function(*[numbers(value).T for value in values]).T

    return apply


def logical(truth: Any, unknown: Any) -> Logical:
    """Return truth values, missing where they are unknown."""
    if np.ndim(truth) == 0:
        return np.nan if unknown else bool(truth)
    mask = np.broadcast_to(unknown, np.shape(truth))
    return pd.arrays.BooleanArray(np.asarray(truth, dtype=bool), mask.copy())


def is_logical(value: Any) -> bool:
    """Tell whether a constant or a column holds truth values."""
    return isinstance(value, bool) or (isinstance(value, pd.Series) and value.dtype.kind == "b")


def is_text(value: Any) -> bool:
    """Tell whether a constant or a column holds text."""
    return isinstance(value, str) or (isinstance(value, pd.Series) and value.dtype == object)


def as_text(value: Any) -> Any:
    """Return a constant or a column as text, which is missing where the value is."""
    if isinstance(value, pd.Series):
        return value.astype(object).map(as_text, na_action="ignore").astype(object)
    return None if pd.isna(value) else r_text(as_level(value))


def items_of(value: Any) -> list[Any]:
    """Return the entries of a vector. As in R, a constant has one, and NULL has none."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]
