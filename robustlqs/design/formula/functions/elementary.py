"""R's functions of single values, and its summaries of a column."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.design.formula.functions.operators import is_text, numbers, rowwise
from robustlqs.design.formula.levels import as_level, is_factor, r_text

_UFUNCS = {
    **{name: name for name in ("abs", "sign", "sqrt", "floor", "trunc", "exp", "exp2", "expm1")},
    **{name: name for name in ("log2", "log10", "log1p")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "ceiling": "ceil",
}
_SPECIAL = {"qlogis": "logit", "plogis": "expit", "qnorm": "ndtri", "pnorm": "ndtr"}


def _special(name: str) -> Callable[..., Any]:
    def apply(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(numbers(x))

    return apply


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) / (1.0 if base is None else np.log(numbers(base)))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = numbers(test)
    if is_text(yes) or is_text(no):
        choice = np.where(condition != 0, np.asarray(yes, object), np.asarray(no, object))
        return np.where(np.isnan(condition), np.array(None), choice)
    choice = np.where(condition != 0, numbers(yes), numbers(no))
    return np.where(np.isnan(condition), np.nan, choice)


def _as_numeric(x: Any) -> Any:
    if is_factor(x):
        return np.where(x.isna(), np.nan, x.cat.codes + 1.0)
    return numbers(pd.to_numeric(x, errors="coerce") if is_text(x) else x)


def _as_character(x: pd.Series) -> Any:
    return x.astype(object).map(lambda value: r_text(as_level(value)), na_action="ignore")


def _cbind(*columns: Any, **named: Any) -> pd.DataFrame:
    parts = [pd.DataFrame(column) for column in columns]
    parts += [pd.DataFrame({name: column}) for name, column in named.items()]
    names = [name for part in parts for name in part.columns]
    return pd.DataFrame(np.hstack([numbers(part) for part in parts]), columns=names)


def _combine(*items: Any) -> Any:
    if len(items) == 1 and isinstance(items[0], pd.Series):
        return items[0]
    return tuple(value for item in items for value in (item if np.ndim(item) else [item]))


def _present(*values: Any) -> np.ndarray:
    pooled = np.concatenate([numbers(value).ravel() for value in values])
    return pooled[~np.isnan(pooled)]


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *, na_rm=True: function(_present(x))


def _pooled(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values, na_rm=True: function(_present(*values))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = True) -> Any:
    values = np.quantile(_present(x), numbers(probs))
    return tuple(values) if values.ndim else values


ELEMENTARY: dict[str, Callable[..., Any]] = {
    **{name: rowwise(getattr(np, ufunc)) for name, ufunc in _UFUNCS.items()},
    **{name: _special(function) for name, function in _SPECIAL.items()},
    "I": lambda x: x,
    "log": _log,
    "exp10": lambda x: 10.0 ** numbers(x),
    "round": lambda x, digits=0: np.round(numbers(x), int(digits)),
    "pmin": rowwise(lambda *values: reduce(np.minimum, values)),
    "pmax": rowwise(lambda *values: reduce(np.maximum, values)),
    "ifelse": _ifelse,
    "is.na": lambda x: pd.isna(x),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.character": _as_character,
    "as.matrix": lambda x: x,
    "cbind": _cbind,
    "c": _combine,
    "length": lambda x: np.size(x),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "mad": _summary(lambda x: 1.4826 * np.median(np.abs(x - np.median(x)))),
    "quantile": _quantile,
    "min": _pooled(np.min),
    "max": _pooled(np.max),
    "sum": _pooled(np.sum),
    "range": _pooled(lambda x: (x.min(), x.max())),
}
