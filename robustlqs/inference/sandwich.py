"""Covariances that hold under unequal variances, clusters or autocorrelation.

Both second stages solve ``sum(psi(u) * x) = 0``. The bread holds the slopes of psi, which for a
rule fall where rows crowd at the cut-off: that is the allowance for the trimming. Everything is
computed in the coordinates in which the fit's weighted rows are orthonormal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.inference.clusters import clustered_meat, count_clusters
from robustlqs.inference.estimate import FULL_LEVERAGE, Estimate
from robustlqs.inference.s_start import S_LOSS
from robustlqs.numerics.columns import row_chunks
from robustlqs.problem import Problem

Kind = Literal["HC0", "HC1", "HC2", "HC3", "cluster", "HAC"]

# Two or three rows near the cut-off can cancel the bread by chance. A floor on its eigenvalues lets
# the allowance multiply a standard error by at most four, and by a third if the rows are scarce.
_LEAST_BREAD = (0.25, 0.75)
# With so few residual degrees of freedom for each coefficient, a residual tells little of its
# row's own variance.
_SCARCE_DF = 3
_NOTABLE_CLIPPING = 0.02  # This share of a variance is 1% of the standard error.
# HAC has so many lags for each root of n, as Lazarus, Lewis, Stock and Watson (2018) recommend.
_LAGS_PER_ROOT_N = 1.3


@dataclass(frozen=True, eq=False)
class Sandwich:
    """A kind of covariance, and its options.

    ``groups`` has a code from zero for every row, in one column or two. ``kernel`` turns
    ``maxlags`` into the weights of the lags from zero, and is Bartlett's by default.
    """

    kind: Kind
    groups: Ints | None = None
    maxlags: int | None = None
    kernel: Callable[[int], Floats] | None = None


def pooled(estimate: Estimate) -> Estimate:
    """Return the estimate with its covariance for independent errors of one variance."""
    return replace(estimate, sandwich_root=None, sandwich_df=None, is_clipped=False, lone=None)


def with_sandwich(problem: Problem, estimate: Estimate, sandwich: Sandwich) -> Estimate:
    """Return the estimate with a sandwich covariance."""
    if estimate.scale == 0 or estimate.fit.basis.rank == 0:
        return estimate
    rows, basis = estimate.rows, estimate.fit.basis
    # The basis includes one square root of each robustness weight. The residuals supply the second
    # square root.
    resid = problem.residuals(estimate.params)[rows] * np.sqrt(estimate.weights[rows])
    if not estimate.fit.bound.any():  # The scores sum to zero but for rounded coefficients.
        resid = basis.residualise(resid)
    df, pooling = float(estimate.df_resid), None
    if sandwich.kind == "cluster":
        assert sandwich.groups is not None
        groups = sandwich.groups[rows]
        meat, df = clustered_meat(basis, resid, groups), count_clusters(groups) - 1.0
    elif sandwich.kind == "HAC":
        scores = np.zeros((problem.n, basis.rank))  # Dropped rows keep their place in time.
        scores[rows] = basis.rows(slice(None)) * _corrected(estimate, resid, "HC3")[:, None]
        meat, df = _long_run(scores, sandwich, df)
    else:
        variances = np.square(_corrected(estimate, resid, sandwich.kind))
        if sandwich.kind == "HC3" and estimate.robustness is not None:
            pooling = _pooling(estimate)
            weights = estimate.robustness[rows]
            variances += pooling * (weights @ resid**2 / df - variances)
        meat = basis.gram(variances)
    return with_meat(estimate, _bread(problem, estimate, pooling), meat, df)


def with_lmrob_covariance(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the standard MM-estimate with the covariance that lmrob reports.

    It is the first estimate of Croux, Dhaene and Hoorelbeke (2003): a sandwich for the equations of
    the coefficients and the S-scale together, with no correction for small samples.
    """
    assert estimate.s_std_resid is not None and estimate.slopes is not None
    rows, basis, s_resid = estimate.rows, estimate.fit.basis, estimate.s_std_resid
    resid, weights = problem.residuals(estimate.params)[rows], estimate.weights[rows]
    # The basis includes one square root of each robustness weight. Each sum below supplies the
    # second square root.
    roots, loss = np.sqrt(weights), S_LOSS.loss(s_resid)
    # The sum of the scores moves by this much for each unit of error in the scale's equation.
    pull = basis.coordinates(estimate.slopes[rows] * resid / roots)
    pull /= S_LOSS.loss_slope(s_resid[loss < 1]) @ s_resid[loss < 1]
    cross = np.outer(pull, basis.coordinates(loss[rows] * resid * roots))
    meat = basis.gram(weights * resid**2) - cross - cross.T
    meat += np.sum(loss**2 - 0.5**2) * np.outer(pull, pull)
    inverse = np.linalg.pinv(_jacobian(problem, estimate), hermitian=True)
    return with_meat(estimate, basis.determined @ inverse, meat, problem.n - basis.rank)


def with_statsmodels_meat(
    problem: Problem, estimate: Estimate, cov_type: str, options: dict[str, Any]
) -> Estimate:
    """Return a rule's estimate with any covariance of statsmodels' OLS, and with our bread."""
    from statsmodels.regression.linear_model import OLS

    rows = estimate.rows
    options = options | {name: options[name][rows] for name in {"groups", "time"} & set(options)}
    if "hac" in cov_type.lower():
        options.setdefault("maxlags", None)
    model = OLS(problem.residuals(estimate.params)[rows], estimate.fit.basis.orthonormal)
    fit = model.fit(cov_type=cov_type, cov_kwds=options, use_t=True)
    df = getattr(fit, "df_resid_inference", estimate.df_resid)
    return with_meat(estimate, _bread(problem, estimate), fit.cov_params(), df)


def with_meat(estimate: Estimate, bread: Floats, meat: Floats, df: float) -> Estimate:
    """Return the estimate with the covariance ``bread @ meat @ bread.T``.

    A meat that is a difference can have negative eigenvalues, and they are set to zero.
    """
    variances, axes = np.linalg.eigh(meat)
    root = bread @ (axes * np.sqrt(np.abs(variances)))
    squares, is_negative = np.square(root), variances < 0
    is_clipped = bool((squares @ is_negative > _NOTABLE_CLIPPING * (squares @ ~is_negative)).any())
    return replace(
        estimate, sandwich_root=root * ~is_negative, sandwich_df=df, is_clipped=is_clipped
    )


def _bread(problem: Problem, estimate: Estimate, pooling: Floats | None = None) -> Floats:
    """Return the map from a sum of scores, in the orthonormal basis, to the coefficients."""
    determined = estimate.fit.basis.determined
    if estimate.slopes is None:
        return determined * estimate.inflation
    values, axes = np.linalg.eigh(_jacobian(problem, estimate, pooling))
    floor = np.interp(_scarcity(estimate), (0, 1), _LEAST_BREAD)
    return np.asarray(determined @ (axes / np.maximum(values, floor)) @ axes.T)


def _jacobian(problem: Problem, estimate: Estimate, pooling: Floats | None = None) -> Floats:
    """Return the derivative of the sum of the scores, in the orthonormal basis.

    `pooling` moves the slope of each row in the fit that far towards their average.
    """
    assert estimate.slopes is not None
    basis, rows = estimate.fit.basis, estimate.rows
    weights, slopes = estimate.weights[rows], estimate.slopes[rows]
    if pooling is not None:
        slopes = slopes + pooling * (weights * slopes.sum() / weights.sum() - slopes)
    jacobian = basis.gram(slopes / weights)
    near = np.flatnonzero(~rows & (estimate.slopes != 0))  # Rows just beyond a rule's cut-off.
    for part in row_chunks(len(near), problem.p) if len(near) else ():
        outside = problem.x[near[part]] @ basis.determined * problem.root_weights[near[part], None]
        jacobian += (outside.T * estimate.slopes[near[part]]) @ outside
    return jacobian


def _scarcity(estimate: Estimate) -> float:
    """Return a share that is 1 if the rows are scarce, and tends to 0 as they multiply."""
    return min(_SCARCE_DF * estimate.fit.basis.rank / estimate.df_resid, 1)


def _corrected(estimate: Estimate, resid: Floats, kind: Kind) -> Floats:
    """Correct the residuals for the fit's pull towards them (MacKinnon and White, 1985).

    A row that is fitted exactly shows nothing of its error, and takes the common scale.
    """
    leverage = estimate.leverage
    exact = leverage > FULL_LEVERAGE
    if kind == "HC1":
        resid = resid * math.sqrt(len(resid) / estimate.df_resid)
    elif kind != "HC0":
        resid = resid / np.where(exact, 1, 1 - leverage) ** (0.5 if kind == "HC2" else 1)
    return np.where(exact, estimate.scale, resid)


def _pooling(estimate: Estimate) -> Floats:
    """Return the share of each row's variance and slope to take from the average of all rows.

    HC3 alone is too noisy where few rows bear on a coefficient: in a small group, whose rows have
    high leverage, or with few rows in all. The square keeps the share slight in other cases.
    """
    return np.maximum(estimate.leverage, _scarcity(estimate) ** 2)


def _long_run(scores: Floats, sandwich: Sandwich, df_resid: float) -> tuple[Floats, float]:
    """Return the meat of Newey and West (1987), and its equivalent degrees of freedom."""
    from scipy.signal import fftconvolve

    n = len(scores)
    lags = (
        math.ceil(_LAGS_PER_ROOT_N * math.sqrt(n)) if sandwich.maxlags is None else sandwich.maxlags
    )
    if sandwich.kernel is None:
        weights = 1 - np.arange(min(lags + 1, n)) / (lags + 1)
    else:
        weights = np.asarray(sandwich.kernel(lags), dtype=float)[:n]
    window = np.concatenate([weights[:0:-1], weights])
    meat = scores.T @ fftconvolve(scores, window[:, None], mode="same", axes=0)
    return (meat + meat.T) / 2, max(df_resid / float(window @ window), 1.0)
