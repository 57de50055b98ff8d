"""R's functions that make factors. Each keeps what it learns from the fit's data in `state`."""

import math
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.checks import check_count, check_flag
from robustlqs._util.hints import listing, show
from robustlqs.design.formula.functions.values import Function, State, items_of, numbers
from robustlqs.design.formula.levels import (
    as_level,
    categorical,
    codes_of,
    factorize,
    is_ordered,
    levels_of,
    r_text,
    without_unused,
)
from robustlqs.design.validation import check_size

_MOST_DIGITS = 17  # This many significant digits tell any two floats apart.
_WIDENING = 1000  # R moves the outer breaks outward by the range divided by this.


def _factor(
    state: State, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None
) -> pd.Categorical:
    if not isinstance(x, pd.Series):
        raise TypeError("a factor is made from one column")
    if state:
        return _labelled(codes_of(x, state["levels"]), state["levels"], labels, state["ordered"])
    if levels is None:
        codes, levels = without_unused(*factorize(x))
    else:
        levels = [as_level(level) for level in items_of(levels) if not pd.isna(level)]
        codes = codes_of(x, levels, strict=False)
    state.update(levels=levels, ordered=is_ordered(x) if ordered is None else ordered)
    check_flag("ordered", state["ordered"])
    return _labelled(codes, levels, labels, state["ordered"])


def _as_factor(
    state: State, x: Any, *more: Any, ordered: Any = None, **named: Any
) -> pd.Categorical:
    """Leave a factor of the right kind as it is, unused levels included."""
    dtype = getattr(x, "dtype", None)
    if (
        isinstance(dtype, pd.CategoricalDtype)
        and (dtype.ordered or not ordered)
        and not (more or named)
    ):
        named["levels"] = levels_of(x)
    return _factor(state, x, *more, ordered=ordered, **named)


def _labelled(codes: Ints, levels: list[Any], labels: Any, ordered: bool) -> pd.Categorical:
    if labels is None:
        return categorical(codes, levels, ordered)
    labels = [as_level(label) for label in items_of(labels)]
    if len(labels) != len(levels):
        raise ValueError(f"labels needs a value for each of {listing(levels)}")
    merged, distinct = pd.factorize(pd.Series(labels, dtype=object))
    return categorical(np.append(merged, -1)[codes], list(distinct), ordered)


def _relevel(state: State, x: Any, ref: Any) -> pd.Categorical:
    if not state:
        levels = levels_of(x)
        texts = [r_text(level) for level in levels]
        if isinstance(ref, str) and ref in texts:
            first = texts.index(ref)
        elif not isinstance(ref, str) and ref in range(1, len(levels) + 1):
            first = int(ref) - 1
        else:
            raise ValueError(
                f"ref must be one of {listing(texts)} or a position from 1, not {show(ref)}"
            )
        state["levels"] = [levels.pop(first), *levels]
    return categorical(codes_of(x, state["levels"]), state["levels"])


def _interaction(
    state: State, *columns: Any, sep: str = ".", drop: bool = False, lex_order: bool = False
) -> pd.Categorical:
    fitted = bool(state)
    if not fitted:
        check_size(1, max(column.nunique() for column in columns), "Cross fewer levels.")
        state["levels"] = [levels_of(column) for column in columns]
    levels = state["levels"]
    order: Literal["C", "F"] = "C" if lex_order else "F"
    shape = [len(own) for own in levels]
    codes = np.array([codes_of(*pair) for pair in zip(columns, levels, strict=True)])
    present = (codes >= 0).all(axis=0)
    crossed = np.ravel_multi_index(tuple(codes[:, present]), shape, order=order)
    if drop and not fitted:
        state["used"] = np.unique(crossed)
    check_size(
        1, len(state["used"]) if "used" in state else math.prod(shape), "Cross fewer levels."
    )
    used = state["used"] if "used" in state else np.arange(math.prod(shape))

    def names(chosen: Ints) -> list[str]:
        parts = zip(levels, np.unravel_index(chosen, shape, order=order), strict=True)
        texts = [[r_text(own[code]) for code in column] for own, column in parts]
        return [sep.join(combination) for combination in zip(*texts, strict=True)]

    if (unseen := np.setdiff1d(crossed, used)).size:
        raise ValueError(f"the fit has not seen the level {names(unseen)[0]!r}")
    positions = np.full(codes.shape[1], -1)
    positions[present] = np.searchsorted(used, crossed)
    if len(set(labels := names(used))) < len(labels):
        raise ValueError("two combinations would share a name: choose another sep")
    return categorical(positions, labels)


def _cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> pd.Categorical | Floats:
    values = numbers(x)
    if not state:
        given = numbers(breaks).ravel()
        state["breaks"] = (
            _even(values, given[0]) if len(given) == 1 else np.sort(given[given == given])
        )
    edges = state["breaks"]
    if not np.all(edges[1:] > edges[:-1]):
        raise ValueError(f"the breaks must differ, but are {listing(edges)}")
    bins = pd.cut(values, edges, right=right, labels=False)
    if include_lowest:
        bins = np.where(values == edges[0 if right else -1], 0 if right else len(edges) - 2, bins)
    if labels is False:
        return np.asarray(bins + 1, dtype=float)
    codes = np.nan_to_num(bins, nan=-1).astype(int)
    names = _intervals(edges, right, include_lowest, int(dig_lab))
    return _labelled(codes, names, labels, ordered_result)


def _even(values: Floats, count: float) -> Floats:
    check_count("breaks", as_level(count), at_least=2)
    check_size(1, int(count))
    edges = np.linspace(np.nanmin(values), np.nanmax(values), int(count) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (edges[-1] - edges[0]) / _WIDENING
    return edges


def _intervals(edges: Floats, right: bool, closed: bool, fewest_digits: int) -> list[str]:
    for digits in range(min(fewest_digits, _MOST_DIGITS), _MOST_DIGITS + 1):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening = ["(" if right else "["] * (len(ends) - 1)
    closing = ["]" if right else ")"] * (len(ends) - 1)
    if closed:
        opening[0], closing[-1] = "[", "]"
    return [f"{opening[k]}{ends[k]},{ends[k + 1]}{closing[k]}" for k in range(len(opening))]


FACTORS: dict[str, Function] = {
    **dict.fromkeys(["factor", "droplevels"], _factor),
    "ordered": partial(_factor, ordered=True),
    "as.factor": _as_factor,
    "as.ordered": partial(_as_factor, ordered=True),
    "C": lambda state, x, *, levels=None: _factor(state, x, levels),
    "relevel": _relevel,
    "interaction": _interaction,
    "cut": _cut,
}
