"""Reading the caller's tables and columns, whichever library they come from."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show, suggestion
from robustlqs.errors import InputError

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TEMPORAL = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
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


def is_table(data: Any) -> bool:
    """Tell whether the data have named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    return isinstance(data, pd.DataFrame | Mapping) or _library(data) in (
        "polars.DataFrame",
        "polars.LazyFrame",
        "pyarrow.Table",
        "pyarrow.RecordBatch",
    )


def _library(data: Any) -> str:
    return f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}"


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table as a pandas frame with text for column names; it may share memory."""
    if not is_table(data):
        is_name = isinstance(data, str | os.PathLike)
        cure = " Read it first, as with pandas.read_csv or datasets.load." if is_name else ""
        raise InputError(
            "The data must be a table with named columns, such as a pandas or polars DataFrame "
            f"or a dict of columns, not {type(data).__name__}.{cure}"
        )
    if isinstance(data, Mapping):
        data = _frame_of_columns(data)
    elif isinstance(data, np.ndarray | list | tuple):
        data = pd.DataFrame(data if isinstance(data, np.ndarray) else list(data))
    elif _library(data).startswith("polars"):
        data = _frame_of_columns({column.name: column for column in data.lazy().collect()})
    elif not isinstance(data, pd.DataFrame):
        data = data.to_pandas()
    if all(isinstance(name, str) for name in data.columns):
        return data
    return data.set_axis([str(name) for name in data.columns], axis=1)


def _frame_of_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    data = {name: pd.Series(v) if isinstance(v, dict) else v for name, v in data.items()}
    columns = {
        name: as_series(values, name) if pd.api.types.is_list_like(values) else values
        for name, values in data.items()
    }
    lengths = {name: len(v) for name, v in columns.items() if isinstance(v, pd.Series)}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise InputError(f"The columns differ in length: {sizes}.")
    index = shared_index(data) if lengths else pd.RangeIndex(1)
    values = {name: v.array if name in lengths else v for name, v in columns.items()}
    return pd.DataFrame(values, index=index)


def shared_index(objects: Mapping[Any, Any]) -> pd.Index | None:
    """Return the row labels of the pandas objects among these, which must agree."""
    labelled = [(k, v.index) for k, v in objects.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in labelled[1:]:
        if not index.equals(labelled[0][1]):
            raise misaligned(f"{labelled[0][0]!r} and {name!r} have different row labels.")
    return labelled[0][1] if labelled else None


def misaligned(finding: str) -> InputError:
    """Return the error for labels that disagree, where pairing by position would be a guess."""
    return InputError(f"{finding} Align them, or use .to_numpy() to pair the rows by position.")


def as_series(values: Any, name: str) -> pd.Series:
    """Return one column as a pandas series; it may share memory."""
    if isinstance(values, pd.Series):
        return values
    if _library(values) == "polars.Series":
        return _from_polars(values)
    if _library(values).startswith("pyarrow"):
        return values.to_pandas()
    if isinstance(values, set | frozenset | Mapping) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name!r} must be a single column of values.")
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values)


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind not in ("Enum", "Categorical"):
        return pd.Series(column.to_numpy() if column.dtype.is_numeric() else column.to_list())
    levels = column.dtype.categories.to_list() if kind == "Enum" else None
    return pd.Series(pd.Categorical(column.to_list(), categories=levels))


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of this name."""
    if name not in frame.columns:
        raise InputError(f"The data have no column {name!r}. {suggestion(name, frame.columns)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data have several columns named {name!r}. Rename them.")
    return column


def standard_column(column: pd.Series) -> pd.Series:
    """Return a column as float64, boolean, categorical, temporal or object; it may share memory.

    Integers that floats would merge, such as long identifiers, stay integers.
    """
    if column.dtype == np.float64 or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary"):
        factor = column.array.__arrow_array__().to_pandas()
        return pd.Series(factor.array, column.index, name=column.name)
    if column.dtype.kind not in "fiub" and not (
        isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM"
    ):
        column = column.astype(object)
        column = column.where(column.notna().to_numpy(), None)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean")
    if kind in _NUMERIC or column.isna().all():
        values = column.astype(object) if column.dtype.kind in "mM" else column
        floats = values.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind in "iu" and (np.abs(floats) >= 2**53).any():
            return column
        return pd.Series(floats, column.index, name=column.name, copy=False)
    return column.infer_objects() if kind in _TEMPORAL else column


def is_numpy_number(dtype: Any) -> bool:
    """Tell whether a type is one of NumPy's for real numbers or truth values."""
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Return a numeric or boolean column as floats, with NaN if missing; it may share memory."""
    if is_numpy_number(column.dtype):
        return np.asarray(column, dtype=float)
    column = standard_column(column)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise InputError(f"{name!r} is categorical, but numbers are needed here.")
    check_factor_text(column, name, markable=False)
    raise InputError(
        f"{name!r} holds text such as {show(column.dropna().iloc[0])}, but numbers are needed here."
    )


def check_factor_text(column: pd.Series, name: str, *, markable: bool = True) -> None:
    """Refuse a column that is neither numeric nor plainly a set of names for groups."""
    or_mark = f", or mark it as a factor with C({name})" if markable else ""
    present = column.dropna()
    kind = pd.api.types.infer_dtype(present)
    if kind in _TEMPORAL:
        raise InputError(
            f"{name!r} holds dates or times, such as {present.iloc[0]}. Convert it to a number "
            f"in the unit you mean, such as days since a start{or_mark}."
        )
    if kind != "string" and not (
        kind in ("mixed", "mixed-integer")
        and all(isinstance(value, str | int | float | np.number) for value in present)
    ):
        raise InputError(
            f"{name!r} holds values such as {show(present.iloc[0])}, which are neither real "
            "numbers nor text."
        )
    values = present.unique()
    dates = [value for value in values if _DATE_AS_TEXT.fullmatch(str(value))]
    if dates:
        raise InputError(
            f"{name!r} holds dates or times as text, such as {show(dates[0])}. Convert it to a "
            f"number in the unit you mean, such as days since a start{or_mark}."
        )
    if _are_numbers([str(value) for value in values], len(present)):
        culprit = next((value for value in values if not _is_float(value)), values[0])
        raise InputError(
            f"{name!r} holds numbers as text, with values such as {show(culprit)}. Convert it "
            f"(see pandas.to_numeric, and decimal, thousands and na_values in read_csv){or_mark}."
        )


def _are_numbers(distinct: list[str], count: int) -> bool:
    """Tell text with a number in it, or with a unit on numbers that seldom repeat, from names."""
    filled = [text for text in distinct if text.strip().lower() not in _MISSING_AS_TEXT]
    if not filled or any(map(_NUMBER_AS_TEXT.fullmatch, filled)):
        return True
    # "1st" and "2nd" name groups; measurements such as "1.5 kg" average under three rows a value.
    return 3 * len(filled) > count and all(map(_MEASUREMENT.fullmatch, filled))


def _is_float(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
