"""R's summaries of a column, rounded as R's are: a row at the mean must compare equal to it."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs.design.formula.functions.portable import sum_over
from robustlqs.design.formula.functions.values import Function, numbers
from robustlqs.design.times import as_times, is_time

_MAD_TO_SD = 1.4826  # R's rounding of 1 / qnorm(3/4).


def mean(x: Floats) -> Any:
    """Return the mean of each column's present values, correctly rounded."""
    if x.ndim > 1:
        return np.array([mean(column) for column in x.T])
    present = x[~np.isnan(x)]
    return sum_over(present, len(present))


def quantiles(x: Floats, probabilities: Floats) -> Floats:
    """Return the quantiles of Hyndman and Fan's type 7, which R counts from position 1."""
    if not np.all((probabilities >= 0) & (probabilities <= 1)):
        raise ValueError("probs must lie between 0 and 1")
    x, position = np.sort(x), 1 + (len(x) - 1) * probabilities
    below, above = x[np.floor(position).astype(int) - 1], x[np.ceil(position).astype(int) - 1]
    share = position % 1
    return np.where(below == above, below, (1 - share) * below + share * above)


def _present(values: tuple[Any, ...], na_rm: bool) -> Floats:
    pooled = np.concatenate([numbers(value).ravel() for value in values])
    absent = np.isnan(pooled)
    if absent.any() and not na_rm:
        raise ValueError("a value is missing, and na.rm is FALSE")
    return pooled[~absent]


def _summary(
    function: Function, of_times: Function | None = None, *, pools: bool = False
) -> Function:
    def apply(*values: Any, na_rm: bool = True) -> Any:
        if len(values) != 1 and not pools:
            raise TypeError("it takes one column")
        if of_times and values and all(map(is_time, values)):
            return of_times(_finely(pd.concat(map(as_times, values))))
        return function(_present(values, na_rm))

    return apply


def _finely(times: pd.Series) -> pd.Series:
    """Return the times in a unit fine enough for a mean that falls between two seconds."""
    return times if times.dt.unit == "ns" else times.dt.as_unit("us")


def _variance(x: Any, *, na_rm: bool = True) -> float:
    if isinstance(x, pd.DataFrame):
        raise TypeError("it takes one column")
    return float(np.var(_present((x,), na_rm), ddof=1))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = True) -> Any:
    if is_time(x):
        values: Any = _finely(as_times(x)).quantile(numbers(probs).tolist())
    else:
        values = quantiles(_present((x,), na_rm), numbers(probs))
    return tuple(values) if np.ndim(values) else values


def _ends(x: Any) -> tuple[Any, Any]:
    return x.min(), x.max()


SUMMARIES: dict[str, Function] = {
    "mean": _summary(mean, pd.Series.mean),
    "median": _summary(np.median, pd.Series.median),
    "var": _variance,
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "mad": _summary(lambda x: _MAD_TO_SD * np.median(np.abs(x - np.median(x)))),
    "quantile": _quantile,
    "min": _summary(np.min, pd.Series.min, pools=True),
    "max": _summary(np.max, pd.Series.max, pools=True),
    "sum": _summary(sum_over, pools=True),
    "range": _summary(_ends, _ends, pools=True),
}
