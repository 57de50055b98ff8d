"""Warnings about data that can be fitted as they stand, but are probably not meant so."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.caller import warn
from robustlqs._util.hints import listing, show
from robustlqs.errors import RobustLQSWarning

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))
# read_csv reads these as missing values, but not if spaces surround them.
_MISSING = {"", "na", "n/a", "nan", "null"}
_TOTAL = re.compile(
    r"\W*((grand|sub)\W*)?(totals?|totale|totaal|totalt|sum|summe|summa|somme|suma|gesamt|insgesamt"
    r"|all|overall|итого|всего|合计|合計|总计)\b",
    re.IGNORECASE,
)
_MEAN = re.compile(r"\W*(mean|average|avg|mittelwert|durchschnitt|moyenne|media)\b", re.IGNORECASE)
# The last rows that are examined leave room for a total, a mean, a standard deviation and a count.
_FOOTER_ROWS = 4
# A total may miss the sum by this share, since the entries may have been rounded for printing.
_ROUNDED_SUM = 0.01
# This share is far above the rounding of a sum, and too small for a row to match by chance.
_EXACT_SUM = 1e-9
# With fewer rows than this, small counts often add up to another row by chance.
_FEWEST_SUMMANDS = 4


def warn_of_similar_levels(name: str, levels: Iterable[Any]) -> None:
    """Warn of levels that differ only in case, spaces or Unicode form, or that mean "missing"."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(_folded(level), []).append(level)
    similar = [group for group in spellings.values() if len(group) > 1]
    if similar:
        group = similar[0]
        look_alike = len({unicodedata.normalize("NFKC", level) for level in group}) < len(group)
        others = f" So do {len(similar) - 1} more sets of levels." if similar[1:] else ""
        warn(
            f"{name!r} has the separate levels {listing(group)}"
            + (f" (that is, {', '.join(map(ascii, group))})" if look_alike else "")
            + f", which differ only in case, spaces, a final stop or Unicode form.{others} "
            "If they mean the same, merge them, as with .str.strip().str.lower() or .replace().",
            RobustLQSWarning,
        )
    for key in _MISSING & spellings.keys():
        if (level := spellings[key][0]) != level.strip():
            warn(
                f"{name!r} has the level {level!r}. If it stands for a missing value, replace it "
                "with None, or pass skipinitialspace=True to read_csv.",
                RobustLQSWarning,
            )


def _folded(level: str) -> str:
    if not level.isascii():
        level = unicodedata.normalize("NFKC", level.translate(_INVISIBLE))
    return " ".join(level.split()).casefold().removesuffix(".")


class _Summary(NamedTuple):
    row: int
    word: str
    statistic: str
    columns: Bools


def warn_of_totals(
    columns: Mapping[str, np.ndarray], rows: Ints, labels: pd.Index, table: Any
) -> None:
    """Warn if one of the `rows` in use holds the sums or the means of the others.

    `columns` are the model's numbers in all rows. It takes one match and a word such as "Total" in
    the labels or the caller's table, or else two different sums that are exact.
    """
    if len(rows) <= _FEWEST_SUMMANDS or not columns:
        return
    values = np.array(list(columns.values()), dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        if not math.isfinite(values.sum()):
            values[~np.isfinite(values)] = 0.0
        found = _total(values, rows, labels, table) or _footer(values, rows, labels, table)
    if found:
        word = f" ({found.word!r})" if found.word else ""
        warn(
            f"Row {show(labels[found.row])}{word} holds the {found.statistic} of the other rows in "
            f"{listing(compress(columns, found.columns))}, and is fitted like them. If it is no "
            "observation, drop it (skipfooter in read_csv drops the last lines of a file).",
            RobustLQSWarning,
        )


def _total(values: Floats, rows: Ints, labels: pd.Index, table: Any) -> _Summary | None:
    """Find a single row of totals anywhere in the table. It is half of each column's sum."""
    half = values.sum(axis=1, keepdims=True) / 2
    near = _is_near(values, half)
    if not np.count_nonzero(near):
        return None
    row = rows[near[:, rows].sum(axis=0).argmax()]
    summed = near[:, row] & (np.count_nonzero(values, axis=1) > _FEWEST_SUMMANDS)
    exact = summed & np.isclose(values[:, row], half[:, 0], rtol=_EXACT_SUM, atol=0)
    word = _word(_TOTAL, row, labels, table)
    if (word and summed.any()) or len(set(values[exact, row])) > 1:
        return _Summary(row, word, "sum", summed)
    return None


def _footer(values: Floats, rows: Ints, labels: pd.Index, table: Any) -> _Summary | None:
    """Find a last row that is labelled as the sum or the mean of the rows above it.

    If those rows include subtotals, the grand total is half of their sum.
    """
    last = rows[-_FOOTER_ROWS:]
    entries, above = values[:, last], values.cumsum(axis=1)[:, last - 1]
    sums = _is_near(entries, above) | _is_near(entries, above / 2)
    means = _is_near(entries, above / last)
    if not (np.count_nonzero(sums) or np.count_nonzero(means)):
        return None
    for statistic, pattern, near in (("sum", _TOTAL, sums), ("mean", _MEAN, means)):
        near = near & (entries != values[:, last - 1])  # A constant column equals its mean.
        for place in np.flatnonzero(near.any(axis=0)):
            word = _word(pattern, last[place], labels, table)
            # A word that recurs, as "average" does among grades, is a level.
            if word and (statistic == "sum" or not _recurs(word, table)):
                return _Summary(last[place], word, statistic, near[:, place])
    return None


def _is_near(values: Floats, targets: Floats) -> Bools:
    return np.asarray(np.abs(values - targets) < _ROUNDED_SUM * np.abs(targets))


def _word(pattern: re.Pattern[str], row: int, labels: pd.Index, table: Any) -> str:
    entries = table.iloc[row] if isinstance(table, pd.DataFrame) and len(table) else ()
    return next((v for v in (labels[row], *entries) if isinstance(v, str) and pattern.match(v)), "")


def _recurs(word: str, table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and int(np.count_nonzero(table.isin([word]))) > 1
