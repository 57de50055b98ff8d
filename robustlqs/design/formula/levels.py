"""The levels of a factor: their order, their text, and matching values to them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Ints
from robustlqs._util.hints import listing, show
from robustlqs.errors import InputError


def as_level(value: Any) -> Any:
    """Return a value as a level. As in R, numbers count to 15 digits, and 2.0 is 2."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float):
        value = value if value.is_integer() else float(f"{value:.15g}")
        return int(value) if value.is_integer() and abs(value) <= 2**53 else value
    return value


def r_text(level: Any) -> str:
    """Return a level as R prints it."""
    return str(level).upper() if isinstance(level, bool) else str(level)


def is_factor(value: Any) -> bool:
    """Tell whether a value is a categorical column."""
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def levels_of(column: pd.Series) -> list[Any]:
    """Return the categories of a categorical column, and else its distinct values in order."""
    if is_factor(column):
        return list(dict.fromkeys(map(as_level, column.cat.categories)))
    values = set(map(as_level, column.dropna().unique()))
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda value: (str(value), isinstance(value, numbers.Real)))


def is_ordered(column: pd.Series) -> bool:
    """Tell whether a column is an ordered factor."""
    return is_factor(column) and bool(column.cat.ordered)


def codes_of(column: pd.Series, levels: Sequence[Any], *, strict: bool = True) -> Ints:
    """Return each value's position among the levels, or -1 if it is missing.

    A value that is no level is refused if `strict`, and else counts as missing.
    """
    by_text = {r_text(level): code for code, level in enumerate(levels)}
    by_value = {level: code for code, level in enumerate(levels)}
    which, distinct = pd.factorize(column)
    values = [as_level(value) for value in distinct]
    codes = [by_value.get(value, by_text.get(r_text(value), -1)) for value in values]
    if strict and -1 in codes:
        raise InputError(
            f"{column.name!r} has the level {show(values[codes.index(-1)])}, which the fit has "
            f"not seen. Its levels are {listing(levels)}."
        )
    return np.array([*codes, -1])[which]


def categorical(codes: Ints, levels: Sequence[Any], ordered: bool = False) -> pd.Categorical:
    """Return the factor that has these codes."""
    categories = pd.Index(list(levels), dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(categories, ordered))
