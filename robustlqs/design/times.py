"""Dates, time stamps and durations as numbers: a count of days or seconds, from 1970 as in R."""

import datetime
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs._util.hints import show
from robustlqs.errors import InputError, RobustLQSWarning

TimeKind = Literal["naive", "zoned", "duration"]

INFERRED_TIMES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
SECONDS = {"seconds": 1, "secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}

_SCALARS = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DESCRIPTIONS = {
    "naive": "dates or time stamps without a time zone",
    "zoned": "time stamps with a time zone",
    "duration": "durations",
}
# Counts may be rounded by this share of their range, which leaves the digits of a summary right.
_TOLERATED_ROUNDING = 1e-6


def is_time(value: Any) -> bool:
    """Tell whether a column, a constant or a tuple of constants holds dates or times."""
    if not isinstance(value, pd.Series):
        return isinstance(value[0] if isinstance(value, tuple) and value else value, _SCALARS)
    kind = value.dtype.kind
    return kind in "mM" or (kind == "O" and pd.api.types.infer_dtype(value) in INFERRED_TIMES)


def as_times(value: Any) -> pd.Series:
    """Return what `is_time` accepts as a series of time stamps or of durations.

    A period stands for its start, and a time of day for the duration since midnight.
    """
    if not isinstance(value, pd.Series):
        value = pd.Series(list(value) if isinstance(value, tuple) else [value])
    if value.dtype.kind in "mM" and not isinstance(value.dtype, pd.ArrowDtype):
        return value
    objects = value.astype(object)
    kind = pd.api.types.infer_dtype(objects)
    if kind == "period":
        return objects.map(lambda period: period.start_time, na_action="ignore")
    zoned = {getattr(item, "tzinfo", None) is not None for item in objects.dropna()}
    if len(zoned) > 1 or (kind == "time" and True in zoned):
        raise InputError(
            f"{value.name!r} holds times whose zones cannot be compared. Convert it with "
            "pandas.to_datetime(..., utc=True)."
        )
    if kind == "time":
        return pd.to_timedelta(objects.map(str, na_action="ignore"))
    if kind.startswith("timedelta"):
        return pd.to_timedelta(objects)
    stamps = objects.infer_objects()
    return stamps if stamps.dtype.kind == "M" else pd.to_datetime(objects, utc=True in zoned)


def kind_of(times: pd.Series) -> TimeKind:
    """Tell whether times are durations, or stamps with or without a zone. Kinds do not mix."""
    return "duration" if times.dtype.kind == "m" else "naive" if times.dt.tz is None else "zoned"


def zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Return a name from which pandas makes the same time zone, if there is one."""
    if zone is None:
        return None
    name, offset = getattr(zone, "key", None) or getattr(zone, "zone", None), zone.utcoffset(None)
    return name or (None if offset is None else str(datetime.timezone(offset)))


def unit_for(times: pd.Series) -> str:
    """Choose days for dates and whole days, and else seconds, as R does for Date and POSIXct."""
    whole = kind_of(times) != "zoned" and not np.any(_whole_and_fraction(times.dropna(), "days")[1])
    return "days" if whole else "seconds"


def _whole_and_fraction(times: pd.Series, unit: str) -> tuple[np.ndarray, Floats]:
    """Split times into whole units and a fraction, with the same result at any resolution."""
    ticks = SECONDS[unit] * _TICKS_PER_SECOND[times.dt.unit]
    in_utc = times.dt.tz_convert(None) if kind_of(times) == "zoned" else times
    whole, rest = np.divmod(np.abs(counts := in_utc.to_numpy().view(np.int64)), ticks)
    return np.sign(counts) * whole, np.sign(counts) * rest / ticks


def count(value: Any, kind: TimeKind, unit: str) -> Any:
    """Return times of this kind as a number of units, NaN if missing. A constant gives a float."""
    if isinstance(value, pd.Series) and value.isna().all():
        return np.full(len(value), np.nan)
    times = as_times(like_fit(value, kind) if isinstance(value, pd.Series) else value)
    if kind_of(times) != kind:
        raise _unlike_fit(times, kind, "Series.dt.tz_localize adds a zone, or removes it.")
    counts = np.where(times.isna(), np.nan, np.add(*_whole_and_fraction(times, unit)))
    return counts if isinstance(value, pd.Series | tuple) else counts[0]


def like_fit(column: pd.Series, kind: TimeKind, zone: str | None = None) -> pd.Series:
    """Return a column of new data as times, in the fit's zone. Text must be in ISO 8601."""
    if column.isna().all():
        dtype = {"naive": "M8[s]", "zoned": f"datetime64[s, {zone or 'UTC'}]", "duration": "m8[s]"}
        return pd.Series(pd.NaT, column.index, dtype[kind], column.name)
    if kind != "duration" and pd.api.types.infer_dtype(column) == "string":
        with suppress(ValueError):
            column = pd.to_datetime(column, format="ISO8601")
    if not is_time(column) or (as_times(column).dtype.kind == "m") != (kind == "duration"):
        raise _unlike_fit(column, kind, "Convert it with pandas.to_datetime or to_timedelta.")
    return as_times(column).dt.tz_convert(zone) if zone and as_times(column).dt.tz else column


def _unlike_fit(column: pd.Series, kind: TimeKind, cure: str) -> InputError:
    return InputError(
        f"{column.name!r} held {_DESCRIPTIONS[kind]} in the fit, but has "
        f"{show(column.dropna().iloc[0])}. {cure}"
    )


def warn_of_rounding(counts: Floats, name: str) -> None:
    """Warn if the times lie so close together that a count from 1970 blurs them."""
    present = counts[~np.isnan(counts)]
    if len(present) and np.any(present % 1):
        rounding, span = np.spacing(np.abs(present).max()), np.ptp(present)
        if rounding > _TOLERATED_ROUNDING * span > 0:
            warn(
                f"Counted from 1970, {name} is rounded by {rounding / span:.0e} of its range. "
                f"Subtract a nearby time first, as in I({name} - min({name})).",
                RobustLQSWarning,
            )
