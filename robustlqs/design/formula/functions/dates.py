"""R's functions of dates, and making two times comparable."""

from typing import Any

import pandas as pd

from robustlqs._util.checks import check_choice
from robustlqs._util.hints import show
from robustlqs.design import times
from robustlqs.design.formula.functions.values import Function, is_text, items_of


def comparable(left: Any, right: Any) -> tuple[Any, Any]:
    """Return two times as pandas holds them. A constant may be text, and takes the other's zone."""
    first = times.as_times(left if times.is_time(left) else right)
    pair = [_as_times(value, first.dtype.kind) for value in (left, right)]
    for k, value in enumerate((left, right)):
        kinds = times.kind_of(pair[k]), times.kind_of(pair[1 - k])
        if kinds == ("naive", "zoned"):
            if isinstance(value, pd.Series):
                raise TypeError(f"{value.name!r} has no time zone, unlike the other times")
            pair[k] = pair[k].dt.tz_localize(pair[1 - k].dt.tz)
    return _shaped(pair[0], left), _shaped(pair[1], right)


def _as_times(value: Any, dtype_kind: str) -> pd.Series:
    if times.is_time(value):
        return times.as_times(value)
    if isinstance(value, pd.Series) or not all(map(is_text, items_of(value))):
        raise TypeError("a date or time can only be compared with another")
    read: Any = pd.Timedelta if dtype_kind == "m" else pd.Timestamp
    return pd.Series([read(text) for text in items_of(value)])


def _shaped(column: pd.Series, given: Any) -> Any:
    """Return the column in the shape of the `given` value: a column, a tuple or a constant."""
    if isinstance(given, pd.Series):
        return column
    return tuple(column) if isinstance(given, tuple) else column.iloc[0]


def _as_date(x: Any, format: str = "ISO8601") -> Any:
    column = x if isinstance(x, pd.Series) else pd.Series(items_of(x))
    if times.is_time(column):
        stamps = times.as_times(column)
    elif column.isna().all() or pd.api.types.infer_dtype(column.astype(object)) == "string":
        stamps = pd.to_datetime(column.astype(object), format=format, errors="coerce")
        if (unread := column[stamps.isna() & column.notna()]).size:
            raise ValueError(f"{show(unread.iloc[0])} does not have the format {format!r}")
    else:
        raise TypeError("it takes text or time stamps")
    return _shaped(stamps.dt.tz_localize(None).dt.normalize(), x)


def in_units(duration: Any, units: Any) -> Any:
    """Return durations as a number of R's `units`."""
    check_choice("units", units, times.SECONDS)
    if not times.is_time(duration) or times.kind_of(times.as_times(duration)) != "duration":
        raise TypeError("units are for durations: subtract one date from another first")
    return times.count(duration, "duration", units)


def _difftime(time1: Any, time2: Any, *, units: str | None = None) -> Any:
    if not (times.is_time(time1) or times.is_time(time2)):
        raise TypeError("it takes dates or time stamps")
    later, earlier = comparable(time1, time2)
    return later - earlier if units is None else in_units(later - earlier, units)


DATES: dict[str, Function] = {"as.Date": _as_date, "difftime": _difftime}
