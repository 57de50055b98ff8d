"""R's functions that make factors. Each keeps what it learns from the fit's data in `state`."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.checks import check_count, check_flag
from robustlqs._util.hints import listing, show
from robustlqs.design.formula.functions.operators import numbers
from robustlqs.design.formula.levels import (
    as_level,
    categorical,
    codes_of,
    is_factor,
    is_ordered,
    levels_of,
    r_text,
)
from robustlqs.design.validation import check_size

State = dict[str, Any]


def _factor(
    state: State, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None
) -> pd.Categorical:
    if not isinstance(x, pd.Series):
        raise TypeError("a factor is made from one column")
    fitted = bool(state)
    if not fitted:
        state["levels"] = _used_levels(x) if levels is None else [as_level(v) for v in levels]
        state["ordered"] = is_ordered(x) if ordered is None else ordered
        check_flag("ordered", state["ordered"])
    codes = codes_of(x, state["levels"], strict=fitted)
    return _labelled(codes, state["levels"], labels, state["ordered"])


def _used_levels(x: pd.Series) -> list[Any]:
    return levels_of(x.cat.remove_unused_categories() if is_factor(x) else x)


def _labelled(codes: np.ndarray, levels: list[Any], labels: Any, ordered: bool) -> pd.Categorical:
    if labels is None:
        return categorical(codes, levels, ordered)
    if np.shape(labels) != (len(levels),):
        raise ValueError(f"labels needs a value for each of {listing(levels)}")
    merged, names = pd.factorize(pd.Series([as_level(label) for label in labels], dtype=object))
    return categorical(np.append(merged, -1)[codes], list(names), ordered)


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


def _interaction(state: State, *columns: Any, sep: str = ".", drop: bool = True) -> pd.Categorical:
    levels = state.setdefault("levels", [levels_of(column) for column in columns])
    shape = [len(own) for own in levels]
    check_size(1, math.prod(shape), "Cross fewer levels.")
    codes = np.array([codes_of(*pair) for pair in zip(columns, levels, strict=True)])
    combined = np.ravel_multi_index(tuple(codes), shape, mode="clip", order="F")
    names = [sep.join(map(r_text, reversed(pair))) for pair in product(*reversed(levels))]
    return categorical(np.where((codes < 0).any(axis=0), -1, combined), names)


def _cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    *,
    include_lowest: bool = False,
    right: bool = True,
    ordered_result: bool = False,
) -> Any:
    values = numbers(x)
    if not state:
        state["breaks"] = np.sort(numbers(breaks)) if np.ndim(breaks) else _even(values, breaks)
    edges = state["breaks"]
    bins = pd.cut(values, edges, right=right, labels=False)
    if include_lowest:
        bins = np.where(values == edges[0 if right else -1], 0 if right else len(edges) - 2, bins)
    if labels is False:
        return bins + 1.0
    codes = np.nan_to_num(bins, nan=-1).astype(int)
    return _labelled(codes, _intervals(edges, right, include_lowest), labels, ordered_result)


def _even(values: np.ndarray, count: Any) -> np.ndarray:
    check_count("breaks", as_level(count), at_least=2)
    check_size(1, int(count))
    edges = np.linspace(np.nanmin(values), np.nanmax(values), int(count) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (edges[-1] - edges[0]) / 1000  # R widens the range so.
    return edges


def _intervals(edges: np.ndarray, right: bool, closed: bool) -> list[str]:
    for digits in range(3, 18):  # From R's three digits to all that a float has.
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening = ["(" if right else "["] * (len(ends) - 1)
    closing = ["]" if right else ")"] * (len(ends) - 1)
    if closed:
        opening[0], closing[-1] = "[", "]"
    return [f"{opening[k]}{ends[k]},{ends[k + 1]}{closing[k]}" for k in range(len(opening))]


FACTORS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["factor", "as.factor", "droplevels"], _factor),
    **dict.fromkeys(
        ["ordered", "as.ordered"], lambda *args, **named: _factor(*args, **named, ordered=True)
    ),
    "C": lambda state, x, *, levels=None: _factor(state, x, levels),
    "relevel": _relevel,
    "interaction": _interaction,
    "cut": _cut,
}
