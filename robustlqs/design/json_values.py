"""Labels and columns as JSON and numeric arrays, with nothing pickled."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.design.times import zone_name

Arrays = dict[str, np.ndarray]

_FROM_TEXT: dict[str, Callable[[str], object]] = {
    "float": float,
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "bytes": bytes.fromhex,
}
_CONTAINERS: dict[str, Callable[[Any], object]] = {
    "tuple": tuple,
    "set": set,
    "array": np.array,
    "dict": dict,
    "series": lambda items: pd.Series(items[1], items[0]),
    "interval": lambda items: pd.Interval(*items),
    "period": lambda items: pd.Period(*items),
}
_SCALARS = (
    *(int, float, str, bytes, np.bool_, np.integer, np.floating, np.datetime64, decimal.Decimal),
    *(datetime.date, datetime.time, datetime.timedelta, pd.Interval, pd.Period),
)


def store(array: np.ndarray, arrays: Arrays) -> str:
    """Add an array under a new key, and return the key."""
    key = f"design_{len(arrays)}"
    arrays[key] = array
    return key


def has_json_form(value: Any) -> bool:
    """Tell whether `value_to_json` keeps a value whole."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fiubU" or has_json_form(value.tolist())
    if isinstance(value, pd.Series):
        return has_json_form(list(value.items()))
    if type(value) in (list, tuple, range, set, dict):
        return all(map(has_json_form, value.items() if isinstance(value, dict) else value))
    return value is None or isinstance(value, _SCALARS)


def value_to_json(value: Any) -> Any:
    """Return a label or a constant as JSON. A type that has no such form becomes its text."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    match value:
        case None | bool() | int() | str():
            return value
        case _ if value is pd.NA or value is pd.NaT:
            return None
        case float():
            return value if np.isfinite(value) else {"float": str(value)}
        case list() | range():
            return [value_to_json(item) for item in value]
        case tuple() | set():
            return {"set" if isinstance(value, set) else "tuple": value_to_json(list(value))}
        case pd.Series():
            return {"series": value_to_json([list(value.index), list(value)])}
        case np.ndarray():
            return {"array": value_to_json(value.tolist())}
        case dict():
            return {"dict": value_to_json(list(value.items()))}
        case pd.Interval():
            return {"interval": value_to_json([value.left, value.right, value.closed])}
        case pd.Period():
            return {"period": [str(value), value.freqstr]}
        case datetime.datetime():
            return {"timestamp": value.isoformat()}
        case datetime.timedelta():
            return {"timedelta": str(pd.Timedelta(value))}
        case datetime.date() | datetime.time():
            return {type(value).__name__: value.isoformat()}
        case decimal.Decimal():
            return {"decimal": str(value)}
        case bytes():
            return {"bytes": value.hex()}
    return str(value)


def value_from_json(record: Any) -> Any:
    """Undo `value_to_json`."""
    if isinstance(record, list):
        return [value_from_json(item) for item in record]
    if not isinstance(record, dict):
        return record
    ((kind, content),) = record.items()
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind](content)
    return _CONTAINERS[kind](value_from_json(content))


def index_to_json(index: pd.Index, arrays: Arrays) -> dict[str, Any]:
    """Return row labels, or a column's values, as JSON that refers to arrays."""
    record: dict[str, Any] = {"name": value_to_json(index.name)}
    if isinstance(index, pd.RangeIndex):
        record["range"] = [index.start, index.stop, index.step]
    elif isinstance(index, pd.MultiIndex):
        levels = (index.get_level_values(level) for level in range(index.nlevels))
        record["levels"] = [index_to_json(level, arrays) for level in levels]
    elif isinstance(index, pd.CategoricalIndex):
        record["categories"] = index_to_json(index.categories, arrays)
        record.update(codes=store(index.codes, arrays), ordered=bool(pd.Categorical(index).ordered))
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        ticks = (pd.DatetimeIndex(index).tz_convert(None) if zone else index).to_numpy()
        record["ticks"] = store(ticks.view(np.int64), arrays)
        record.update(unit=str(ticks.dtype), zone=zone and (zone_name(zone) or "UTC"))
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub":
        record["numbers"] = store(index.to_numpy(), arrays)
    else:
        codes, values = index.factorize(use_na_sentinel=False)
        record.update(codes=store(codes, arrays), values=value_to_json(list(values)))
        record["dtype"] = None if isinstance(index.dtype, pd.ArrowDtype) else str(index.dtype)
    return record


def index_from_json(record: dict[str, Any], arrays: Arrays) -> pd.Index:
    """Undo `index_to_json`."""
    index: pd.Index
    if "levels" in record:
        return pd.MultiIndex.from_arrays([index_from_json(r, arrays) for r in record["levels"]])
    if "range" in record:
        index = pd.RangeIndex(*record["range"])
    elif "categories" in record:
        dtype = pd.CategoricalDtype(
            index_from_json(record["categories"], arrays), record["ordered"]
        )
        index = pd.CategoricalIndex(pd.Categorical.from_codes(arrays[record["codes"]], dtype=dtype))
    elif "ticks" in record:
        index = pd.Index(arrays[record["ticks"]].view(record["unit"]))
        if record["zone"]:
            index = pd.DatetimeIndex(index).tz_localize("UTC").tz_convert(record["zone"])
    elif "numbers" in record:
        index = pd.Index(arrays[record["numbers"]])
    else:
        values = value_from_json(record["values"])
        distinct = pd.Index(values, dtype=record["dtype"], tupleize_cols=False)
        index = distinct.take(arrays[record["codes"]])
    index.name = value_from_json(record["name"])
    return index
