"""The traces that a file leaves in a table when it is read with the wrong options."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from robustlqs._util.caller import warn
from robustlqs._util.hints import listing, show, suggestion
from robustlqs.errors import InputError, RobustLQSWarning

_UNNAMED = re.compile(r"Unnamed: \d+")
_NUMBER = re.compile(r"\s*[-+]?[\d.,]*\d\s*")
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_WRONG_ENCODING = re.compile(r"^ï»¿|^ÿþ|^þÿ|[\ufeff\ufffd\x00]|[ÃÂ][\x80-\xbf]")
# This many rows are searched for a header. A title and its notes take only a few lines.
_PREAMBLE_ROWS = 20


def no_column(name: str, table: pd.DataFrame, others: Iterable[str] = ()) -> InputError:
    """Return the error for an absent column, with the likely cause."""
    hint = _likely_cause(name, table) or suggestion(name, [*table.columns, *others])
    return InputError(f"The data have no column {name!r}. {hint}")


def _likely_cause(name: str, table: pd.DataFrame) -> str:
    names = table.columns.tolist()
    for header in names:
        if _WRONG_ENCODING.search(header):
            return (
                f"The name {header!r} suggests that the file was read in the wrong encoding: "
                "pass encoding='utf-8-sig', or the file's own, to read_csv."
            )
        if header.strip() == name:
            return f"The name {header!r} has stray spaces: use data.rename(columns=str.strip)."
    if len(names) == 1 and names[0].startswith("sep="):
        return f"The file begins with {names[0]!r}: pass that sep and skiprows=1 to read_csv."
    if _is_in_first_rows(name, table):
        return (
            "It stands in one of the first rows, so the file seems to have a title above its "
            "header: pass skiprows to read_csv."
        )
    for header in names:
        for separator, spelt in _SEPARATORS.items():
            parts = _fields(header, separator)
            if len(parts) > 1 and (len(names) == 1 or (separator != " " and name in parts)):
                return (
                    f"The one name {show(header)} seems to hold several, so the file may have "
                    f"another separator: pass sep={spelt} to read_csv, and decimal if need be."
                )
    if 2 * sum(map(bool, map(_UNNAMED.fullmatch, names))) >= len(names) > 0:
        return (
            f"Its columns are {listing(names)}, so the file may have a title above its header: "
            "pass skiprows to read_csv."
        )
    if 2 * sum(map(bool, map(_NUMBER.fullmatch, names))) > len(names):
        return (
            f"Its columns are {listing(names)}, so the file may have no header: pass names to "
            "read_csv."
        )
    return ""


def _fields(text: str, separators: str) -> list[str]:
    return [part.strip(" \"'") for part in re.split(f"[{re.escape(separators)}]", text)]


def _is_in_first_rows(name: str, table: pd.DataFrame) -> bool:
    """Tell whether a name stands in one of the first rows, in a row that holds no numbers.

    The row labels are searched too. If a title has fewer fields than the header below it, read_csv
    turns the first columns into labels.
    """
    for label, *values in table.iloc[:_PREAMBLE_ROWS].itertuples(name=None):
        entries = [*(label if isinstance(label, tuple) else [label]), *values]
        texts = [entry for entry in entries if isinstance(entry, str)]
        fields = [field for text in texts for field in _fields(text, ";\t|")]
        if name in fields and not any(isinstance(v, int | float) and v == v for v in values):
            return len(fields) > 1
    return False


def warn_of_shifted_columns(table: pd.DataFrame) -> None:
    """Warn if the columns seem shifted because each row of the file ended in a separator.

    read_csv then takes the first column for row labels, and leaves the last column empty.
    """
    index = table.index
    if is_default(index) or index.name is not None or table.shape[1] < 2 or index.empty:
        return
    if pd.isna(table.iat[0, -1]) is not True or _are_positions(index):
        return
    last = table.iloc[:, -1]
    if last.isna().all() and not _UNNAMED.match(str(last.name)):
        warn(
            f"The last column, {last.name!r}, is empty, and the rows have labels. If the file's "
            "rows end in a separator, every column has its neighbour's values: pass "
            "index_col=False to read_csv.",
            RobustLQSWarning,
        )


def _are_positions(index: pd.Index) -> bool:
    """Tell whether row labels look like positions left by filtering, sorting or stacking.

    Other whole numbers may be a column of the file that read_csv took for labels.
    """
    if index.dtype.kind != "i":
        return False
    if not index.is_unique:
        return bool(0 <= index.min() <= index.max() < len(index))
    return not (index.is_monotonic_increasing and index[-1] - index[0] + 1 == len(index))


def warn_of_unnamed(regressors: Iterable[str]) -> None:
    """Warn of a column without a header that has become a regressor without being asked for."""
    for name in filter(_UNNAMED.fullmatch, regressors):
        warn(
            f"{name!r} is among the regressors. It has no name in the file, and may hold row "
            "numbers: pass index_col=0 to read_csv, or drop the column.",
            RobustLQSWarning,
        )


def is_default(index: pd.Index) -> bool:
    """Tell whether row labels are just 0, 1, 2 and so on."""
    if isinstance(index, pd.RangeIndex):
        return index.start == 0 and index.step == 1
    return index.dtype.kind in "fiu" and np.array_equal(index, np.arange(len(index)))
