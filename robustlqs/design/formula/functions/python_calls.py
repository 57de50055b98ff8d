"""Calls into the caller's Python, and its attributes, keys and lists."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.hints import suggestion
from robustlqs.design.columns import check_factor_text
from robustlqs.design.formula.functions.values import Function, is_logical, is_text
from robustlqs.design.times import is_time
from robustlqs.errors import InputError


def _key(table: Any, name: str) -> Any:
    try:
        return table[name]
    except KeyError:
        known = map(str, table.keys())
        raise InputError(f"There is no column {name!r}. {suggestion(name, known)}") from None


def _copied(value: Any) -> Any:
    """Return a copy that the caller's code may change. Truth values become plain booleans."""
    if isinstance(value, pd.Series) and is_logical(value):
        return value.fillna(False).astype(bool)
    return value.copy() if isinstance(value, pd.Series | pd.DataFrame | np.ndarray) else value


def _attribute(owner: Any, name: str) -> Any:
    return getattr(owner.copy() if isinstance(owner, pd.Series | pd.DataFrame) else owner, name)


def call(function: Function, /, *args: Any, **keywords: Any) -> Any:
    """Call other code. Its result is missing wherever a truth value that it took was missing."""
    columns = [value for value in (*args, *keywords.values()) if isinstance(value, pd.Series)]
    try:
        result = function(*map(_copied, args), **{key: _copied(v) for key, v in keywords.items()})
    except Exception:
        for column in columns:
            if is_text(column) and not is_time(column):
                check_factor_text(column, str(column.name), markable=False)
        raise
    for column in columns:
        if is_logical(column) and column.hasnans and np.shape(result)[:1] == column.shape:
            rows = pd.Series(result) if np.ndim(result) == 1 else pd.DataFrame(result)
            result = rows.mask(pd.Series(column.isna().to_numpy(), rows.index), axis=0)
    return result


PYTHON: dict[str, Function] = {
    "[]": lambda *items: tuple(items),
    "$": _key,
    ".": _attribute,
    "()": call,
}
