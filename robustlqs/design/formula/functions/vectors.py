"""R's functions that build vectors and matrices."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.checks import check_count
from robustlqs.design.formula.functions.values import Function, as_text, is_text, items_of, numbers
from robustlqs.design.formula.levels import as_level

_LONGEST_SEQUENCE = 10_000_000  # This takes 80 MB, so a longer sequence is likely a mistake.
_SEQUENCE_FUZZ = 1e-10  # As in R, an end counts as reached if it is within this share of a step.


def _combine(*parts: Any) -> Any:
    if len(parts) == 1 and isinstance(parts[0], pd.Series):
        return parts[0]
    items = [item for part in parts for item in items_of(part)]
    return tuple(map(as_text, items) if any(map(is_text, items)) else items)


def _cbind(*columns: Any, **named: Any) -> pd.DataFrame:
    if not all(map(np.ndim, (*columns, *named.values()))):
        raise TypeError("it takes columns, not constants")
    parts = [pd.DataFrame(column) for column in columns]
    parts += [pd.DataFrame({name: column}) for name, column in named.items()]
    names = [name for part in parts for name in part.columns]
    return pd.DataFrame(np.hstack([numbers(part) for part in parts]), columns=names)


def _steps(count: float) -> Floats:
    if count > _LONGEST_SEQUENCE:
        raise ValueError("the sequence is too long")
    return np.arange(int(count + _SEQUENCE_FUZZ) + 1.0)


def sequence(first: Any, last: Any) -> Floats:
    """Return R's ``first:last``."""
    if np.ndim(first) or np.ndim(last):
        raise TypeError("inside a call, : makes a sequence between two numbers")
    return first + np.copysign(_steps(abs(last - first)), last - first)


def _seq(*given: Any, **named: Any) -> tuple[float, ...]:
    """Return R's seq() as a tuple, which is never mistaken for a column of the same length."""
    if len(given) == 1 and not named:
        given = (1, *given)
    unnamed = [name for name in ("from", "to", "by", "length_out") if name not in named]
    if len(given) > len(unnamed) or len(unnamed) + len(named) != 4:
        raise TypeError("it takes from, to, by and length.out")
    named |= dict(zip(unnamed, given, strict=False))
    if any(np.ndim(value) or not np.isfinite(numbers(value)) for value in named.values()):
        raise TypeError("its arguments must be single finite numbers")
    first, last, by = named.get("from"), named.get("to"), named.get("by")
    if "length_out" in named:
        return tuple(_of_length(first, last, by, as_level(named["length_out"])).tolist())
    first, last = (1 if end is None else end for end in (first, last))
    if by is None or first == last:
        return tuple(sequence(first, last).tolist())
    if by * (last - first) <= 0:
        raise ValueError("by must lead from the start to the end")
    values = first + _steps((last - first) / by) * by
    return tuple(np.clip(values, min(first, last), max(first, last)).tolist())


def _of_length(first: Any, last: Any, by: Any, length: Any) -> Floats:
    check_count("length.out", length)
    steps = _steps(length - 1)
    if first is None or last is None:
        by = 1 if by is None else by
        return (
            (1 if first is None else first) + steps * by
            if last is None
            else last - steps[::-1] * by
        )
    if by is not None:
        raise TypeError("it takes at most three of from, to, by and length.out")
    return np.linspace(first, last, length)


def _length(x: Any) -> int:
    return 0 if x is None else np.size(x)


VECTORS: dict[str, Function] = {
    "c": _combine,
    "cbind": _cbind,
    "seq": _seq,
    "length": _length,
}
