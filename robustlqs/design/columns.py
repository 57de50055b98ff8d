"""Finding out whether a column holds numbers, truth values, times or names of groups.

Text that looks like numbers or dates is refused, since fitting it as a factor is rarely meant.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.design.times import INFERRED_TIMES
from robustlqs.errors import InputError

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
# Floats hold every whole number below this exactly.
_LARGEST_EXACT = 2**53
_NUMBER_AS_TEXT = re.compile(
    r"""[\s'"(<>=~≤≥]* [-+−–]? \s* [$€£¥₹]? \s* [-+−–]?
    [.,]? \d [\d\s.,'’]* ([eE][-+]?\d+)?
    \s* [-%‰$€£¥₹*]? [\s'")]*""",
    re.VERBOSE,
)
_MEASUREMENT = re.compile(r"\s*[-+−]?\d[\d.,]*\s*[^\d\s][^\s]{0,5}\s*")
_DATE_AS_TEXT = re.compile(
    r"""\s*( \d{4}[-/]\d\d?[-/]\d\d? | \d\d?[-/.]\d\d?[-/.]\d\d(\d\d)? | \d\d?:\d\d(:[\d.]+)?
    | \d\d?[-\ ][A-Za-z]{3,9}[-\ ]\d\d(\d\d)? | [A-Za-z]{3,9}\.?\ \d\d?,\ \d{4}
    )([ T]\d\d?:\d\d.*)?\s*""",
    re.VERBOSE,
)
_MISSING_AS_TEXT = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."])


def standard_column(column: pd.Series) -> pd.Series:
    """Return a column as float64, boolean, categorical, temporal or object; it may share memory.

    Integers that floats would merge, such as long identifiers, stay integers.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype == np.float64:
        return column
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return _with_values(column, column.array.__arrow_array__().to_pandas().array)
    if dtype.kind == "b":
        return column.astype("boolean")
    if dtype.kind in "fiu":
        floats = _floats(column)
        would_merge = dtype.kind != "f" and np.count_nonzero(np.abs(floats) >= _LARGEST_EXACT)
        return column if would_merge else _with_values(column, floats)
    if dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype) and column.notna().any():
        return column
    objects = column.to_numpy(dtype=object, copy=True)
    objects[pd.isna(objects)] = None
    kind = pd.api.types.infer_dtype(objects, skipna=True)
    if kind in _NUMERIC:
        return _with_values(column, objects.astype(float))
    column = _with_values(column, objects)
    if kind == "boolean":
        return column.astype("boolean")
    return column.infer_objects() if kind in INFERRED_TIMES else column


def _with_values(column: pd.Series, values: Any) -> pd.Series:
    # Without an explicit type, pandas would turn objects into text or times.
    dtype = object if values.dtype == object else None
    return pd.Series(values, column.index, dtype, column.name, copy=False)


def _floats(column: pd.Series) -> Floats:
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column.to_numpy(), dtype=float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def is_numpy_number(dtype: Any) -> bool:
    """Tell whether a type is one of NumPy's for real numbers or truth values."""
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Return a numeric or boolean column as floats, NaN if missing; it may share memory."""
    if not is_numpy_number(column.dtype):
        column = standard_column(column)
    if column.dtype.kind in "fiub":
        return _floats(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise InputError(f"{name!r} is categorical, but numbers are needed here.")
    present = column.dropna()
    if pd.api.types.infer_dtype(present) in INFERRED_TIMES:
        raise InputError(
            f"{name!r} holds dates or times, such as {present.iloc[0]}, but numbers are "
            "needed here."
        )
    check_factor_text(column, name, markable=False)
    raise InputError(
        f"{name!r} holds text such as {show(present.iloc[0])}, but numbers are needed here."
    )


def check_factor_text(column: pd.Series, name: str, *, markable: bool = True) -> None:
    """Refuse a column of objects that is not plainly a set of names for groups."""
    or_mark = f", or mark it as a factor with C({name})" if markable else ""
    present = column.to_numpy(dtype=object)
    present = present[~pd.isna(present)]
    if pd.api.types.infer_dtype(present) != "string":
        usual = [
            isinstance(value, str | int | float | np.integer | np.floating) for value in present
        ]
        if not all(usual):
            odd = show(present[usual.index(False)])
            verb = f"mixes {show(present[usual.index(True)])} with" if any(usual) else "holds"
            raise InputError(
                f"{name!r} {verb} values such as {odd}, which are neither real numbers nor text."
            )
    values = pd.unique(present)
    date = next((value for value in values if _DATE_AS_TEXT.fullmatch(str(value))), None)
    if date is not None:
        raise InputError(
            f"{name!r} holds dates or times as text, such as {show(date)}. Convert it (see "
            f"pandas.to_datetime and its format, or pandas.to_timedelta){or_mark}."
        )
    if _are_numbers([str(value) for value in values], len(present)):
        culprit = next((value for value in values if not _is_float(value)), values[0])
        cause = " That is a second header line: remove the row." if culprit == name else ""
        raise InputError(
            f"{name!r} holds numbers as text, with values such as {show(culprit)}.{cause} Convert "
            "it (see pandas.to_numeric, and decimal, thousands and na_values in read_csv)"
            f"{or_mark}."
        )


def _are_numbers(distinct: list[str], count: int) -> bool:
    """Tell whether a column's `distinct` texts, from `count` rows, are numbers and not names.

    They are if any of them is a number, or if all are numbers with a unit and seldom repeat.
    """
    filled = [text for text in distinct if text.strip().lower() not in _MISSING_AS_TEXT]
    if not filled or any(map(_NUMBER_AS_TEXT.fullmatch, filled)):
        return True
    # Text such as "1st" and "2nd" names groups, whose values recur. Measurements such as "1.5 kg"
    # average fewer than three rows for each distinct value.
    return 3 * len(filled) > count and all(map(_MEASUREMENT.fullmatch, filled))


def _is_float(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
