"""R's operators, in which a missing value stays missing, and calls into the caller's Python."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.hints import show, suggestion
from robustlqs.design.formula.levels import as_level, codes_of, is_factor
from robustlqs.design.tables import as_numbers, check_factor_text
from robustlqs.errors import InputError

Logical = pd.arrays.BooleanArray | bool | float

_LONGEST_SEQUENCE = 10_000_000  # 80 MB: a longer one is a slip of the keyboard.
_SEQUENCE_FUZZ = 1e-10  # As in R, an end that rounding misses by this many steps is reached.


def numbers(value: Any) -> np.ndarray:
    """Return a vector, a matrix or a constant as floats, with NaN where it is missing."""
    if isinstance(value, pd.Series):
        return as_numbers(value, str(value.name))
    if isinstance(value, pd.DataFrame):
        return np.column_stack([numbers(column) for _, column in value.items()])
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{show(value)} is not a number")
    return array.astype(float)


def rowwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a NumPy function take numbers in any form, and pair them by row."""

    def apply(*values: Any) -> Any:
        if isinstance(function, np.ufunc) and len(values) != function.nin:
            raise TypeError(f"it takes {function.nin} argument(s), not {len(values)}")
        return function(*(numbers(value).T for value in values)).T

    return apply


def logical(truth: Any, unknown: Any) -> Logical:
    """Return truth values, missing where they are unknown."""
    if np.ndim(truth) == 0:
        return np.nan if unknown else bool(truth)
    mask = np.broadcast_to(unknown, np.shape(truth))
    return pd.arrays.BooleanArray(np.asarray(truth, dtype=bool), mask.copy())


def is_text(value: Any) -> bool:
    """Tell whether a constant or a column holds text."""
    return isinstance(value, str) or (isinstance(value, pd.Series) and value.dtype == object)


def _is_number(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return value.dtype.kind in "fib" and bool(value.notna().any())
    return isinstance(value, int | float | np.number)


def _signed(binary: np.ufunc, unary: np.ufunc) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        if len(values) == 2 and any(
            getattr(v, "dtype", np.dtype(float)).kind in "mM" for v in values
        ):
            return binary(*values)
        return rowwise(binary if len(values) == 2 else unary)(*values)

    return apply


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def apply(left: Any, right: Any) -> Any:
        if (is_text(left) and _is_number(right)) or (_is_number(left) and is_text(right)):
            numbers(left if is_text(left) else right)
        unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
        if unknown.all():
            return logical(unknown, unknown)
        if compare in (operator.eq, operator.ne):
            left, right = (v.astype(object) if is_factor(v) else v for v in (left, right))
        left, right = (numbers(v) if _is_logical(v) else v for v in (left, right))
        return logical(compare(left, right), unknown)

    return apply


def _is_logical(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "b"


def _both(left: Any, right: Any) -> Logical:
    left, right = numbers(left), numbers(right)
    truth = (left != 0) & (right != 0)
    return logical(truth, truth & (np.isnan(left) | np.isnan(right)))


def _either(left: Any, right: Any) -> Logical:
    left, right = numbers(left), numbers(right)
    truth = (np.abs(left) > 0) | (np.abs(right) > 0)
    return logical(truth, ~truth & (np.isnan(left) | np.isnan(right)))


def _negation(value: Any) -> Logical:
    return logical(numbers(value) == 0, np.isnan(numbers(value)))


def _member(column: pd.Series, choices: Any) -> Any:
    if not isinstance(column, pd.Series):
        raise TypeError("%in% needs a column on its left")
    choices = choices if pd.api.types.is_list_like(choices) else [choices]
    return codes_of(column, [as_level(choice) for choice in choices], strict=False) >= 0


def _sequence(first: Any, last: Any) -> np.ndarray:
    if np.ndim(first) or np.ndim(last):
        raise TypeError("inside a call, : makes a sequence between two numbers")
    if abs(last - first) > _LONGEST_SEQUENCE:
        raise ValueError("the sequence is too long")
    return first + np.copysign(np.arange(int(abs(last - first) + _SEQUENCE_FUZZ) + 1), last - first)


def _key(table: Any, name: str) -> Any:
    try:
        return table[name]
    except KeyError:
        known = map(str, table.keys())
        raise InputError(f"There is no column {name!r}. {suggestion(name, known)}") from None


def _copied(value: Any) -> Any:
    """Return a copy that other code may change, with NumPy's booleans."""
    if _is_logical(value):
        return value.fillna(False).astype(bool)
    return value.copy() if isinstance(value, pd.Series | pd.DataFrame | np.ndarray) else value


def _attribute(owner: Any, name: str) -> Any:
    return getattr(owner.copy() if isinstance(owner, pd.Series | pd.DataFrame) else owner, name)


def call(function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
    """Call other code. Its result is missing wherever a truth value that it took was missing."""
    columns = [value for value in (*args, *keywords.values()) if isinstance(value, pd.Series)]
    try:
        result = function(*map(_copied, args), **{key: _copied(v) for key, v in keywords.items()})
    except Exception:
        for column in filter(is_text, columns):
            check_factor_text(column, str(column.name), markable=False)
        raise
    for column in columns:
        if _is_logical(column) and column.hasnans and np.shape(result)[:1] == column.shape:
            rows = pd.Series(result) if np.ndim(result) == 1 else pd.DataFrame(result)
            result = rows.mask(pd.Series(column.isna().to_numpy(), rows.index), axis=0)
    return result


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _signed(np.add, np.positive),
    "-": _signed(np.subtract, np.negative),
    "*": rowwise(np.multiply),
    "/": rowwise(np.divide),
    **dict.fromkeys(["^", "**"], rowwise(np.power)),
    **dict.fromkeys(["%%", "%"], rowwise(np.mod)),
    **dict.fromkeys(["%/%", "//"], rowwise(np.floor_divide)),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "&": _both,
    "|": _either,
    "!": _negation,
    "~": _negation,
    "%in%": _member,
    ":": _sequence,
    "[]": lambda *items: tuple(items),
    "$": _key,
    ".": _attribute,
    "()": call,
}
