"""Reading the caller's tables and columns, whichever library they come from."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.design import masks
from robustlqs.design.misreadings import no_column
from robustlqs.design.spelling import as_spelt_in
from robustlqs.errors import InputError

_TABLES = ("polars.DataFrame", "polars.LazyFrame", "pyarrow.Table", "pyarrow.RecordBatch")
_PLAIN_TYPES = (np.dtype(np.float64), np.dtype(np.int64))


def is_table(data: Any) -> bool:
    """Tell whether the data have named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    return (
        isinstance(data, pd.DataFrame | Mapping) or _library(data) in _TABLES or _is_astropy(data)
    )


def _library(data: Any) -> str:
    return f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}"


def _is_astropy(data: Any) -> bool:
    return hasattr(type(data), "colnames")


def as_mapping(data: Any) -> Any:
    """Return a record array or an astropy table as a dict of columns, and other data as is."""
    if isinstance(data, np.ndarray) and data.dtype.names is not None:
        return {name: data[name] for name in data.dtype.names}
    if _library(data) == "astropy.Row":
        data = data.table[data.index :][:1]
    return {name: data[name] for name in data.colnames} if _is_astropy(data) else data


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table as a pandas frame with text for column names; it may share memory."""
    if not isinstance(data, pd.DataFrame):
        data = _convert(data)
    if data.columns.inferred_type == "string" and not data.columns.hasnans:
        return data
    return data.set_axis([str(name) for name in data.columns], axis=1)


def _convert(data: Any) -> pd.DataFrame:
    if not is_table(data):
        is_name = isinstance(data, str | os.PathLike)
        cure = " Read it first, as with pandas.read_csv or datasets.load." if is_name else ""
        raise InputError(
            "The data must be a table with named columns, such as a pandas or polars DataFrame "
            f"or a dict of columns, not {type(data).__name__}.{cure}"
        )
    data = as_mapping(data)
    if isinstance(data, Mapping):
        return _frame_of_columns(data)
    if isinstance(data, list | tuple):
        return pd.DataFrame(list(data))
    if _library(data).startswith("polars"):
        return _frame_of_columns({column.name: column for column in data.lazy().collect()})
    return data.to_pandas()


def _frame_of_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    plain = [v for v in data.values() if type(v) is np.ndarray and v.dtype in _PLAIN_TYPES]
    if len(plain) == len(data) and len({v.shape for v in plain}) == 1 and plain[0].ndim == 1:
        return pd.DataFrame(dict(data), copy=False)  # This takes a quarter of the time of the rest.
    data = {name: pd.Series(v) if isinstance(v, dict) else v for name, v in data.items()}
    columns = {name: _column_or_constant(values, name) for name, values in data.items()}
    lengths = {name: len(v) for name, v in columns.items() if isinstance(v, pd.Series)}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise InputError(f"The columns differ in length: {sizes}.")
    index = shared_index(data) if lengths else pd.RangeIndex(1)
    values = {name: v.array if name in lengths else v for name, v in columns.items()}
    return pd.DataFrame(values, index=index)


def _column_or_constant(values: Any, name: str) -> Any:
    if getattr(values, "ndim", None) == 0 and hasattr(values, "mask"):
        return as_series(values.reshape(1), name).iloc[0]
    return as_series(values, name) if pd.api.types.is_list_like(values) else values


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
    """Return one column as a pandas series, missing where it is masked; it may share memory."""
    if isinstance(values, pd.Series):
        return masks.unmasked(values)
    library = _library(values)
    if library == "polars.Series":
        return _from_polars(values)
    if library.startswith("pyarrow"):
        return values.to_pandas()
    if isinstance(values, set | frozenset | Mapping) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name!r} must be a single column of values.")
    data, mask = masks.split(values)
    if isinstance(data, np.ndarray):
        if data.dtype.kind == "S" and library.startswith("astropy"):  # FITS holds text as bytes.
            data = np.char.decode(data)
        data = np.asarray(data, data.dtype.newbyteorder("="))
    elif library == "astropy.Time":
        data = data.datetime64
    elif library == "astropy.TimeDelta":
        data = pd.to_timedelta(data.sec, unit="s")
    return masks.with_missing(pd.Series(data), mask)


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.to_list(), categories=levels))
    if not (column.dtype.is_numeric() or kind in ("Datetime", "Duration")):
        return pd.Series(column.to_list())
    values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def values_at(table: pd.DataFrame, position: int) -> Any:
    """Return the array that holds a column. Building its Series would take ten times as long."""
    quick = getattr(pd.DataFrame, "_get_column_array", None)  # pandas does not promise this method.
    return table.iloc[:, position].values if quick is None else quick(table, position)


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of this name."""
    if (name := as_spelt_in(table.columns, name)) not in table.columns:
        raise no_column(name, table)
    column = table[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data have several columns named {name!r}. Rename them.")
    return masks.unmasked(column)
