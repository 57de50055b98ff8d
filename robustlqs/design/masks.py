"""The masked arrays of NumPy and astropy. Converting one to a plain array would lose its mask."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools


def split(values: Any) -> tuple[Any, Bools | None]:
    """Return the values without their mask, and the mask, or None if they have none."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(values), np.ma.getmaskarray(values)
    if hasattr(type(values), "unmasked"):
        return values.unmasked, np.asarray(values.mask)
    if isinstance(values, list | tuple) and values and _has_masked_item(values):
        items = [split(item) for item in values]
        masks = [np.zeros(np.shape(data), bool) if mask is None else mask for data, mask in items]
        return np.array([data for data, _ in items]), np.array(masks)
    return values, None


def _has_masked_item(values: list[Any] | tuple[Any, ...]) -> bool:
    kinds = set(map(type, values))
    return any(issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "unmasked") for kind in kinds)


def with_missing(column: pd.Series, mask: Bools | None) -> pd.Series:
    """Return a column that is missing where the mask is set."""
    if mask is None or not mask.any():
        return column
    # A nullable type keeps long identifiers apart, where floats would merge them.
    if column.dtype.kind in "iub":
        column = column.convert_dtypes()
    return column.mask(mask)


def unmasked(column: pd.Series) -> pd.Series:
    """Apply the mask of an astropy array, which pandas can hold in a column but does not heed."""
    if not (can_hide_in_pandas() and isinstance(column.dtype, np.dtype)):
        return column
    if not hasattr(type(column.values), "unmasked"):
        return column
    data, mask = split(column.values)
    return with_missing(pd.Series(np.asarray(data), column.index, name=column.name), mask)


def can_hide_in_pandas() -> bool:
    """Tell whether a pandas column could hold an astropy masked array.

    It cannot unless astropy's masks have been imported, and then no column needs to be inspected.
    """
    return "astropy.utils.masked" in sys.modules
