"""Scaling, polynomials and splines. Each keeps what it learns from the fit's data in `state`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.checks import check_count, check_flag
from robustlqs.design.formula.functions.portable import null_space, product
from robustlqs.design.formula.functions.splines import (
    CUBIC,
    b_splines,
    cardinal_splines,
    natural_splines,
)
from robustlqs.design.formula.functions.summaries import mean, quantiles
from robustlqs.design.formula.functions.values import Function, State, numbers
from robustlqs.design.formula.levels import as_level
from robustlqs.design.validation import check_finite, check_rows, check_size


def _finite(x: Any) -> Floats:
    if not isinstance(x, pd.Series):
        raise TypeError("it takes one column")
    values = numbers(x)
    check_finite(values, [str(x.name)], x.index)
    return values


def _count(name: str, value: Any, at_least: int = 1) -> int:
    check_count(name, as_level(value), at_least=at_least)
    return int(value)


def _scale(state: State, x: Any, center: Any = True, scale: Any = True, *, ddof: int = 1) -> Any:
    if isinstance(x, pd.DataFrame):
        values = np.column_stack([_finite(column) for _, column in x.items()])
    else:
        values = _finite(x)
    if not state:
        middle = mean(values) if center is True else numbers(center)
        count = np.count_nonzero(~np.isnan(values), axis=0)
        spread = np.sqrt(np.nansum((values - middle) ** 2, axis=0) / (count - ddof))
        if not isinstance(scale, bool):
            spread = numbers(scale)
        state.update(middle=middle, spread=1.0 if scale is False else spread)
        if np.any(state["spread"] == 0):
            raise ValueError("a constant column cannot be scaled")
    scaled = (values - state["middle"]) / state["spread"]
    return pd.DataFrame(scaled, columns=x.columns) if scaled.ndim == 2 else scaled


def _poly(state: State, *columns: Any, degree: Any = None, raw: Any = False) -> pd.DataFrame:
    if degree is None and len(columns) == 2 and np.ndim(columns[-1]) == 0:
        columns, degree = columns[:1], columns[-1]
    degree = _count("degree", 1 if degree is None else degree)
    check_flag("raw", raw)
    values = [_finite(column) for column in columns]
    check_size(len(values[0]), math.comb(degree + len(values), degree) - 1, "Lower the degree.")
    bases = [
        np.vander(x, degree + 1, increasing=True)
        if raw
        else _orthogonal(state.setdefault(str(number), {}), x, degree)
        for number, x in enumerate(values)
    ]
    terms = {
        ".".join(map(str, powers)): math.prod(b[:, k] for b, k in zip(bases, powers, strict=True))
        for powers in _exponents(len(values), degree)
        if any(powers)
    }
    return pd.DataFrame(terms)


def _exponents(count: int, degree: int) -> Iterator[tuple[int, ...]]:
    """Yield the powers of each monomial up to a total degree, the first varying fastest."""
    if count == 0:
        yield ()
        return
    for last in range(degree + 1):
        yield from ((*others, last) for others in _exponents(count - 1, degree - last))


def _orthogonal(state: State, x: Floats, degree: int) -> Floats:
    from formulaic.transforms import poly

    if not state:
        if degree >= len(x):
            check_rows(len(x), degree + 1)
        if degree >= len(np.unique(x[~np.isnan(x)])):
            raise ValueError("the degree must be less than the number of distinct values")
        state.update(middle=np.nanmedian(x), spread=np.nanstd(x), recurrence={})
    standard = (x - state["middle"]) / state["spread"]
    return np.column_stack([np.ones(len(x)), poly(standard, degree, _state=state["recurrence"])])


def _knots(state: State, x: Floats, count: int, knots: Any, ends: Any, degree: int) -> Floats:
    """Return all the knots of B-splines. The inner ones are given, or else at `count` quantiles."""
    if not state:
        check_size(len(x), degree + (count if knots is None else np.size(knots)))
        low, high = sorted(
            extreme(x) if end is None else float(end)
            for end, extreme in zip(ends, (np.nanmin, np.nanmax), strict=True)
        )
        if knots is None:
            knots = quantiles(x[(low <= x) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
        inner = np.sort(numbers(knots).ravel())
        if not (low < high and np.all((low < inner) & (inner < high))):
            raise ValueError(f"the knots must lie strictly between {low:g} and {high:g}")
        state["knots"] = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
    return np.asarray(state["knots"], dtype=float)


def _bs(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = CUBIC,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Floats:
    values, degree = _finite(x), _count("degree", degree)
    intercept = bool(intercept or include_intercept)
    count = 0 if df is None else _count("df", df, degree + intercept) - degree - intercept
    ends = (lower_bound, upper_bound) if boundary_knots is None else boundary_knots
    basis = b_splines(values, _knots(state, values, count, knots, ends, degree), degree)
    return basis if intercept else basis[:, 1:]


def _ns(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = (None, None),
) -> Floats:
    values, first = _finite(x), 0 if intercept else 1
    count = 0 if df is None else _count("df", df, 2 - first) - 2 + first
    all_knots = _knots(state, values, count, knots, boundary_knots, CUBIC)
    return natural_splines(values, all_knots, bool(intercept))


def _cubic(name: str, state: State, x: Any, df: Any = None, **options: Any) -> Floats:
    """Let formulaic check the options and place the knots. Its own values depend on LAPACK."""
    from formulaic.transforms import TRANSFORMS

    values, is_fitted = _finite(x), bool(state)
    present = ~np.isnan(values)
    if df is not None:
        check_size(len(values), df := _count("df", df))
    known = values[present] if present.any() else np.array(state["knots"][:1])
    TRANSFORMS[name](known, df, **options, _state=state)

    knots, extrapolation = np.array(state["knots"]), options.get("extrapolation")
    inside = np.clip(values, knots[0], knots[-1])
    is_beyond = present & (values != inside)
    basis = cardinal_splines(inside if extrapolation == "clip" else values, knots, state["cyclic"])
    if extrapolation == "na":
        basis[is_beyond] = np.nan
    if state["constraints"] is not None:
        if not is_fitted and isinstance(options["constraints"], str):  # The only name is "center".
            state["constraints"] = mean(basis)[None, :]
        basis = product(basis, null_space(np.atleast_2d(state["constraints"]).astype(float)))
    if extrapolation == "zero":
        basis[is_beyond] = 0.0
    return basis


BASES: dict[str, Function] = {
    "scale": _scale,
    "center": lambda state, x: _scale(state, x, scale=False),
    "standardize": lambda state, x, center=True, rescale=True, ddof=0: _scale(
        state, x, center, rescale, ddof=ddof
    ),
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    **{name: partial(_cubic, name) for name in ("cr", "cs", "cc")},
}
