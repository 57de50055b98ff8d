"""R's comparisons and %in%. Numbers compare exactly, and a factor by the text of its levels."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools
from robustlqs._util.hints import listing, show
from robustlqs.design.formula.functions.dates import comparable
from robustlqs.design.formula.functions.values import (
    Function,
    Logical,
    as_text,
    is_logical,
    is_text,
    items_of,
    logical,
    numbers,
)
from robustlqs.design.formula.levels import codes_of, is_factor, is_ordered, levels_of
from robustlqs.design.spelling import composed
from robustlqs.design.times import is_time


def _comparison(compare: Function) -> Function:
    def apply(left: Any, right: Any) -> Logical:
        unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
        if unknown.all():
            return logical(unknown, unknown)
        if is_time(left) or is_time(right):
            left, right = comparable(left, right)
        elif is_factor(left) or is_factor(right):
            by_name = compare in (operator.eq, operator.ne)
            left, right = _names(left, right) if by_name else _ranks(left, right)
        elif is_text(left) != is_text(right):
            numbers(left if is_text(left) else right)  # This raises an error that names the cause.
        else:
            left, right = (numbers(v) if is_logical(v) else v for v in (left, right))
        if _has_accents([left, right]):
            left, right = _composed(left), _composed(right)
        return logical(compare(left, right), unknown)

    return apply


def _has_accents(values: list[Any]) -> bool:
    """Tell whether any constant among the values is text that Unicode may spell in two ways."""
    return any(isinstance(value, str) and not value.isascii() for value in values)


def _composed(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return value.map(_composed).astype(object)
    return composed(value) if isinstance(value, str) else value


def _names(left: Any, right: Any) -> tuple[Any, Any]:
    # Unless text is involved, the values are compared, so that factor(flag) == 1 holds for TRUE.
    if any(map(_is_worded, (left, right))):
        return as_text(left), as_text(right)
    return tuple(v.astype(object) if is_factor(v) else v for v in (left, right))


def _is_worded(value: Any) -> bool:
    return is_text(value) or (is_factor(value) and any(map(is_text, levels_of(value))))


def _ranks(left: Any, right: Any) -> tuple[Any, Any]:
    factors = [value for value in (left, right) if is_factor(value)]
    levels = levels_of(factors[0])
    if not all(is_ordered(factor) and levels_of(factor) == levels for factor in factors):
        raise TypeError("only an ordered factor, or two with the same levels, can be ranked")

    def rank(value: Any) -> Any:
        column = value if isinstance(value, pd.Series) else pd.Series([value])
        codes = codes_of(column, levels, strict=False)
        if (strangers := column[(codes < 0) & column.notna()]).size:
            raise ValueError(f"{show(strangers.iloc[0])} is not one of {listing(levels)}")
        return codes if column is value else codes[0]

    return rank(left), rank(right)


def _member(column: Any, choices: Any) -> Bools:
    if not isinstance(column, pd.Series):
        raise TypeError("%in% needs a column on its left")
    items = items_of(choices)
    present = [item for item in items if not pd.isna(item)]
    if is_time(column) and present:
        column, present = comparable(column, tuple(present))
    elif _is_worded(column) or any(map(is_text, present)):
        column, present = as_text(column), [as_text(item) for item in present]
    if _has_accents(present):
        column, present = _composed(column), list(map(_composed, present))
    found = column.astype(object).isin(list(present)).to_numpy()
    return np.where(column.isna(), any(map(pd.isna, items)), found)


COMPARISONS: dict[str, Function] = {
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "%in%": _member,
}
