"""Checks of what the standard errors assume: a linear mean, and normal errors of one variance.

A test must find its fault both significant and large enough to matter. The levels add up to 9%, so
that at least nine clean normal samples in ten pass every check.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.inference.estimate import FULL_LEVERAGE
from robustlqs.inference.reweighting import Reweighting

# With fewer residual degrees of freedom, the tests have no power and their approximations fail.
_FEWEST_DF = 12
_MOST_TESTED = 5000  # Any fault that is large enough to matter is significant in this many rows.

_SPREAD_LEVEL = 0.03
# At this ratio between two parts' spreads, each is a fifth off the pooled standard deviation.
_LEAST_SPREAD_RATIO = 1.5
_FEWEST_IN_A_PART = 4  # Fewer rows give no estimate of a spread.

_SHAPE_LEVEL = 0.02  # The test of skewness has this level, and so has that of Geary's ratio.
_TAIL_LEVEL = 0.01
_LEAST_SKEWNESS = 0.4  # A gamma distribution of shape 25 is this skewed, and still looks normal.
# Geary's (1936) ratio is the mean absolute deviation over the standard deviation. For normal
# errors its mean is sqrt(2/pi), and its standard deviation is sqrt(1 - 3/pi) over the root of n.
_NORMAL_GEARY, _GEARY_DEVIATION = 0.7979, 0.2123
# Tails count as heavy from those of Student's t on 8 degrees of freedom. It has this Geary's
# ratio, and this share of it lies beyond 2.8 of its standard deviations.
_HEAVY_GEARY, _LEAST_TAIL = 0.765, 0.012
_TAIL_END = 2  # Rows beyond so many cut-offs are outliers, and say nothing of the errors' tails.

_CURVATURE_LEVEL = 0.005
_LEAST_CURVATURE = 0.1  # A curve matters if a square explains this share of the residual variance.

_FEWEST_VALUES = 8  # Rating scales and small counts take fewer distinct values than this.
# With fewer rows for each distinct value, the values are few only because the rows are.
_ROWS_PER_VALUE = 3
_LEAST_PILE = 0.05  # A smaller share of the rows at a limit of the response hardly moves the fit.
_FEWEST_IN_A_PILE = 5  # Rounding alone often ties up to four rows.
# Rounded values thin out towards the ends. So an end that has this many times the rows of the
# commonest other value is due to censoring.
_PILE_RATIO = 2


def unequal_spread(verdict: Reweighting, variables: Mapping[str, np.ndarray]) -> tuple[str, float]:
    """Name the variable with which the errors' size changes most clearly, or return no name.

    The number is their size where it is high over their size where it is low. This is Glejser's
    test on the ranks of each variable, with Bonferroni's correction.
    """
    found, clearest = ("", 1.0), _SPREAD_LEVEL / len(variables)
    if verdict.estimate.df_resid < _FEWEST_DF:
        return found
    rows, errors = _studentised(verdict)
    sizes, df = np.abs(errors), len(rows) - 2
    for name, values in variables.items():
        ranks = _ranks(values[rows])
        low, high = _outer_thirds(ranks)
        if min(np.count_nonzero(low), np.count_nonzero(high)) < _FEWEST_IN_A_PART:
            continue
        with np.errstate(all="ignore"):
            ratio = float(sizes[high].mean() / sizes[low].mean())
            correlation = np.corrcoef(ranks, sizes)[0, 1]
            pvalue = 2 * stdtr(df, -abs(correlation) * np.sqrt(df / (1 - correlation**2)))
        if pvalue < clearest and not 1 / _LEAST_SPREAD_RATIO < ratio < _LEAST_SPREAD_RATIO:
            found, clearest = (name, ratio), pvalue
    return found


def tails(verdict: Reweighting) -> Literal["normal", "heavy", "skewed"]:
    """Judge the errors by the shape of the kept ones, and by those just past the cut-off."""
    if verdict.estimate.df_resid < _FEWEST_DF:
        return "normal"
    errors = _studentised(verdict)[1]
    errors, m = (errors - errors.mean()) / errors.std(), len(errors)
    skewness = abs(np.mean(errors**3))
    deviation = np.sqrt(6 * (m - 2) / ((m + 1) * (m + 3)))
    if skewness > _LEAST_SKEWNESS and 2 * ndtr(-skewness / deviation) < _SHAPE_LEVEL:
        return "skewed"
    geary = np.abs(errors).mean()
    pvalue = ndtr((geary - _NORMAL_GEARY * np.sqrt(m / (m - 1))) * np.sqrt(m) / _GEARY_DEVIATION)
    return (
        "heavy"
        if (geary < _HEAVY_GEARY and pvalue < _SHAPE_LEVEL) or _crowds_past_cutoff(verdict)
        else "normal"
    )


def is_curved(verdict: Reweighting, fitted: Floats, root_weights: Floats) -> bool:
    """Tell whether the square of the fitted values would improve the fit (Tukey, 1949).

    It takes the larger of the usual and the HC0 variance, or unequal spread could pass for a curve.
    """
    basis, df = verdict.estimate.fit.basis, verdict.estimate.df_resid - 1
    fitted, roots = fitted[verdict.kept], root_weights[verdict.kept]
    centred = (fitted - np.average(fitted, weights=roots**2)) / (np.ptp(fitted) or np.inf)
    square = np.square(centred) * roots / roots.max()
    curve, errors = basis.residualise(square), basis.residualise(verdict.std_resid[verdict.kept])
    if df < 1 or curve @ curve <= (1 - FULL_LEVERAGE) * (square @ square):
        return False
    effect, size = curve @ errors, curve @ curve
    rest = errors - effect / size * curve
    variance = max(np.square(curve) @ np.square(rest), size * (rest @ rest) / df)
    with np.errstate(divide="ignore"):
        pvalue = 2 * stdtr(df, -abs(effect) / np.sqrt(variance))
    return bool(
        pvalue < _CURVATURE_LEVEL and effect**2 > _LEAST_CURVATURE * size * (errors @ errors)
    )


def is_discrete(response: Floats, scale: float) -> bool:
    """Tell whether the response has few values, or steps that are larger than the errors."""
    values = np.unique(response)
    if len(values) < 2 or len(values) * _ROWS_PER_VALUE > len(response):
        return False
    return len(values) < _FEWEST_VALUES or bool(0 < scale < np.diff(values).min())


def pile_up(response: Floats) -> tuple[float, int]:
    """Return a smallest or largest value at which the rows pile up, and their number, or 0."""
    values, counts = np.unique_counts(response)
    order = np.argsort(values)
    values, counts = values[order], counts[order]
    end = 0 if counts[0] >= counts[-1] else -1
    usual = counts[1:-1].max(initial=0)
    least = max(_FEWEST_IN_A_PILE, _LEAST_PILE * len(response), _PILE_RATIO * usual)
    return float(values[end]), int(counts[end]) if usual and counts[end] >= least else 0


def _crowds_past_cutoff(verdict: Reweighting) -> bool:
    """Tell whether far more rows lie just past the cut-off than normal errors would put there."""
    near = np.abs(verdict.std_resid) < _TAIL_END * verdict.cutoff
    total, past = np.count_nonzero(near), np.count_nonzero(near & ~verdict.kept)
    expected = 2 * stdtr(verdict.estimate.df_resid, -verdict.cutoff)
    return bool(
        past >= max(3, _LEAST_TAIL * total) and bdtrc(past - 1, total, expected) < _TAIL_LEVEL
    )


def _studentised(verdict: Reweighting) -> tuple[Ints, Floats]:
    """Return some kept rows, and their residuals, each of which has the errors' variance."""
    rows = np.flatnonzero(verdict.kept)
    chosen = np.arange(len(rows))
    if len(rows) > _MOST_TESTED:
        chosen = np.random.default_rng(0).choice(len(rows), _MOST_TESTED, replace=False)
    leverage = verdict.estimate.leverage[chosen]
    free = leverage < FULL_LEVERAGE
    rows = rows[chosen[free]]
    return rows, verdict.std_resid[rows] / np.sqrt(1 - leverage[free])


def _ranks(values: Floats) -> Floats:
    """Return mid-ranks, as shares of the rows."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - counts / 2) / len(values))[inverse]


def _outer_thirds(ranks: Floats) -> tuple[Bools, Bools]:
    """Flag the lowest and the highest third, or split in two where one value fills the middle."""
    low, high = np.quantile(ranks, [1 / 3, 2 / 3])
    if low < high:
        return ranks <= low, ranks >= high
    below = ranks <= low if low < 0.5 else ranks < low
    return below, ~below
