"""The levels of a factor: their order, their text, and matching values to them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Ints
from robustlqs._util.hints import listing, show
from robustlqs.design.spelling import composed
from robustlqs.errors import InputError

_MIDNIGHT = " 00:00:00"


def as_level(value: Any) -> Any:
    """Return a value as a level. As in R, numbers count to 15 digits, and 2.0 is 2."""
    if type(value) is str:
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
        value = value.item()
    if isinstance(value, float):
        value = value if value.is_integer() else float(f"{value:.15g}")
        return int(value) if value.is_integer() and abs(value) <= 2**53 else value
    return value


def r_text(level: Any) -> str:
    """Return a level as text, with R's words for truth values and R's form for dates."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(level).removesuffix(_MIDNIGHT) if isinstance(level, pd.Timestamp) else str(level)


def is_factor(value: Any) -> bool:
    """Tell whether a value is a categorical column."""
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def is_ordered(column: pd.Series) -> bool:
    """Tell whether a column is an ordered factor."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _distinct(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Return each row's position, or -1, among the column's categories or distinct values."""
    array: Any = column.array
    if isinstance(array, pd.Categorical):
        return array.codes, [as_level(value) for value in array.dtype.categories.tolist()]
    which, values = pd.factorize(column.to_numpy()) if column.dtype == object else array.factorize()
    return which, [as_level(value) for value in values.tolist()]


def factorize(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Return a column's codes, -1 if missing, and its categories or else its values in order."""
    which, values = _distinct(column)
    levels = list(dict.fromkeys(values))
    if is_factor(column) and len(levels) == len(values):
        return which.astype(np.int64), levels
    if not is_factor(column):
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=lambda value: (str(value), isinstance(value, numbers.Real)))
    codes = {level: code for code, level in enumerate(levels)}
    return np.array([*map(codes.get, values), -1])[which], levels


def levels_of(column: pd.Series) -> list[Any]:
    """Return the categories of a categorical column, and else its distinct values in order."""
    return list(dict.fromkeys(_distinct(column)[1])) if is_factor(column) else factorize(column)[1]


def without_unused(codes: Ints, levels: list[Any]) -> tuple[Ints, list[Any]]:
    """Drop the levels that no row has."""
    (used,) = np.bincount(codes + 1, minlength=len(levels) + 1)[1:].nonzero()
    if len(used) == len(levels):
        return codes, levels
    return np.where(codes < 0, -1, np.searchsorted(used, codes)), [levels[code] for code in used]


def codes_of(column: pd.Series, levels: Sequence[Any], *, strict: bool = True) -> Ints:
    """Return each value's position among the levels, or -1 if it is missing.

    Values match as such or as text. One that is no level is refused if `strict`, and else missing.
    """
    which, values = _distinct(column)
    by_value = {level: code for code, level in enumerate(levels)}
    found = [by_value.get(value, -1) for value in values]
    if -1 in found:
        by_text = {_spelling(level): code for code, level in enumerate(levels)}
        found = [
            by_text.get(_spelling(v), -1) if k < 0 else k
            for k, v in zip(found, values, strict=True)
        ]
    codes = np.array([*found, -1])[which]
    if strict and (unseen := which[(codes < 0) & (which >= 0)]).size:
        raise InputError(
            f"{column.name!r} has the level {show(values[unseen[0]])}, which the fit has "
            f"not seen. Its levels are {listing(levels)}."
        )
    return codes


def _spelling(level: Any) -> str:
    # An archive of format version 1 spells a date with its midnight.
    return composed(r_text(level)).replace(_MIDNIGHT, "")


def categorical(codes: Ints, levels: Sequence[Any], ordered: bool = False) -> "pd.Categorical[Any]":
    """Return the factor that has these codes."""
    categories = pd.Index(list(levels), dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(categories, ordered))
