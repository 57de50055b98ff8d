"""R's functions of single values."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs.design.formula.functions.dates import in_units
from robustlqs.design.formula.functions.values import (
    Function,
    as_text,
    is_logical,
    is_text,
    logical,
    numbers,
    rowwise,
)
from robustlqs.design.formula.levels import is_factor

_UFUNCS = {
    **{name: name for name in ("abs", "sign", "sqrt", "floor", "trunc", "exp", "exp2", "expm1")},
    **{name: name for name in ("log2", "log10", "log1p")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "ceiling": "ceil",
}
_SPECIAL = {"qlogis": "logit", "plogis": "expit", "qnorm": "ndtri", "pnorm": "ndtr"}
_FLOAT = np.finfo(float)
# These are read from text, since NumPy's powers and logarithms vary with the processor.
_POWERS_OF_TEN = np.array([float(f"1e{exponent}") for exponent in range(310)])
_LOG10_OF_2 = 0.30102999566398120


def _special(name: str) -> Function:
    def apply(x: Any) -> Floats:
        from scipy import special

        return getattr(special, name)(numbers(x))

    return apply


def _log(x: Any, base: Any = None) -> Floats:
    return np.log(numbers(x)) if base is None else rowwise(_log_to)(x, base)


def _log_to(x: Floats, base: Floats) -> Floats:
    """Return a logarithm. Bases 2 and 10 are special, since log(1000) / log(10) is not quite 3."""
    return np.where(
        base == 10, np.log10(x), np.where(base == 2, np.log2(x), np.log(x) / np.log(base))
    )


def _round(x: Floats, digits: Floats) -> Floats:
    """Round to the nearer of the two decimals around x, or to the even one if they are as near.

    This is R's rule from 4.0.0 (Maechler, "Rounding to Decimal Digits in Binary"). NumPy scales
    first, and so takes 0.15 for a tie between 0.1 and 0.2, although its float is below 0.15.
    """
    digits, size = np.floor(digits + 0.5), np.abs(x)
    places = np.fmin(np.abs(digits), len(_POWERS_OF_TEN) - 1).astype(int)
    power = np.where(np.isnan(digits), np.nan, _POWERS_OF_TEN[places])
    scale = np.where(digits < 0, 1 / power, power)
    lower = np.floor(size * scale)
    down, up = lower / scale, np.ceil(size * scale) / scale
    nearer_down = (size - down < up - size) | ((size - down == up - size) & (lower % 2 == 0))
    rounded = np.where(
        digits < -_FLOAT.maxexp * _LOG10_OF_2, 0 * size, np.where(nearer_down, down, up)
    )
    magnitude = (np.frexp(size)[1] - 0.5) * _LOG10_OF_2
    kept = (digits + magnitude > _FLOAT.precision) | np.isinf(scale)
    return np.where(digits == 0, np.rint(x), np.where(kept, x, np.copysign(rounded, x)))


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Function:
    def apply(*values: Any, na_rm: bool = False) -> Floats:
        return rowwise(lambda *columns: reduce(lenient if na_rm else strict, columns))(*values)

    return apply


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = numbers(test)
    unknown = np.isnan(condition)
    if is_text(yes) or is_text(no):
        texts = (np.asarray(as_text(value), object) for value in (yes, no))
        return np.where(unknown, np.array(None), np.where(condition != 0, *texts))
    choice = np.where(unknown, np.nan, np.where(condition != 0, numbers(yes), numbers(no)))
    typed = [v for v in (yes, no) if not (isinstance(v, float) and np.isnan(v))]  # NA has no type.
    return (
        logical(choice == 1, np.isnan(choice)) if typed and all(map(is_logical, typed)) else choice
    )


def _as_numeric(x: Any, *, units: Any = None) -> Floats:
    if units is not None:
        return in_units(x, units)
    if is_factor(x):
        return np.where(x.isna(), np.nan, x.cat.codes + 1.0)
    return numbers(pd.to_numeric(x, errors="coerce") if is_text(x) else x)


ELEMENTARY: dict[str, Function] = {
    **{name: rowwise(getattr(np, ufunc)) for name, ufunc in _UFUNCS.items()},
    **{name: _special(function) for name, function in _SPECIAL.items()},
    **dict.fromkeys(["I", "as.matrix"], lambda x: x),
    "log": _log,
    "exp10": lambda x: 10.0 ** numbers(x),
    "round": lambda x, digits=0: rowwise(_round)(x, digits),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": lambda x: pd.isna(x),
    **dict.fromkeys(["as.numeric", "as.double"], _as_numeric),
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.character": lambda x: as_text(x),
}
