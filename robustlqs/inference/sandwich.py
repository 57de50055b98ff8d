"""Covariances that hold under unequal variances, clusters or autocorrelation.

Both second stages solve ``sum(psi(u) * x) = 0``. The bread holds the slopes of psi, which for a
rule fall where rows crowd at the cut-off: that is the allowance for the trimming. Everything is
computed in the coordinates in which the fit's weighted rows are orthonormal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.errors import InputError
from robustlqs.inference.estimate import FULL_LEVERAGE, Estimate
from robustlqs.problem import Problem

Kind = Literal["HC0", "HC1", "HC2", "HC3", "cluster", "HAC"]

# Two or three rows near the cut-off can cancel the bread by chance. A floor on its eigenvalues lets
# the allowance multiply a standard error by at most four, and by a third if the rows are scarce.
_LEAST_BREAD = (0.25, 0.75)
_SCARCE_DF = 3  # With this many residual df a coefficient, rows tell little of their own variance.
_LAGS = 1.3  # Times the root of n, as Lazarus, Lewis, Stock and Watson (2018) recommend.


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
    return replace(estimate, sandwich_root=None, sandwich_df=None)


def with_sandwich(problem: Problem, estimate: Estimate, sandwich: Sandwich) -> Estimate:
    """Return the estimate with a sandwich covariance."""
    if estimate.scale == 0 or estimate.fit.basis.rank == 0:
        return estimate
    rows, basis = estimate.rows, estimate.fit.basis.orthonormal
    # The basis holds the root of each robustness weight, and the residuals take the other.
    resid = problem.residuals(estimate.params)[rows] * np.sqrt(estimate.weights[rows])
    if not estimate.fit.bound.any():  # The scores sum to zero but for rounded coefficients.
        resid = resid - basis @ (basis.T @ resid)
    df, pooling = float(estimate.df_resid), None
    if sandwich.kind == "cluster":
        assert sandwich.groups is not None
        meat, df = _clustered(basis, resid, sandwich.groups[rows])
    elif sandwich.kind == "HAC":
        scores = np.zeros((problem.n, basis.shape[1]))  # Dropped rows keep their place in time.
        scores[rows] = basis * _corrected(estimate, resid, "HC3")[:, None]
        meat, df = _long_run(scores, sandwich, df)
    else:
        variances = np.square(_corrected(estimate, resid, sandwich.kind))
        if sandwich.kind == "HC3" and estimate.robustness is not None:
            pooling = _pooling(estimate)
            weights = estimate.robustness[rows]
            variances += pooling * (weights @ resid**2 / df - variances)
        meat = (basis.T * variances) @ basis
    return with_meat(estimate, bread(problem, estimate, pooling), meat, df)


def with_meat(estimate: Estimate, bread: Floats, meat: Floats, df: float) -> Estimate:
    """Return the estimate with the covariance ``bread @ meat @ bread.T``, made semidefinite."""
    variances, axes = np.linalg.eigh(meat)
    root = bread @ (axes * np.sqrt(variances.clip(0)))
    return replace(estimate, sandwich_root=root, sandwich_df=df)


def bread(problem: Problem, estimate: Estimate, pooling: Floats | None = None) -> Floats:
    """Return the map from a sum of scores, in the orthonormal basis, to the coefficients.

    `pooling` moves the slope of each row in the fit that far towards their average.
    """
    basis, rows = estimate.fit.basis, estimate.rows
    if estimate.slopes is None:
        return basis.determined * estimate.inflation
    weights, slopes = estimate.weights[rows], estimate.slopes[rows]
    if pooling is not None:
        slopes = slopes + pooling * (weights * slopes.sum() / weights.sum() - slopes)
    inside = basis.orthonormal / np.sqrt(weights)[:, None]
    near = ~rows & (estimate.slopes != 0)
    outside = problem.scaled.x[near] @ basis.determined
    jacobian = (inside.T * slopes) @ inside + (outside.T * estimate.slopes[near]) @ outside
    values, axes = np.linalg.eigh(jacobian)
    floor = np.interp(_scarcity(estimate), (0, 1), _LEAST_BREAD)
    return np.asarray(basis.determined @ (axes / np.maximum(values, floor)) @ axes.T)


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


def _clustered(basis: Floats, resid: Floats, groups: Ints) -> tuple[Floats, float]:
    """Return the meat and df for one clustering, or two (Cameron, Gelbach and Miller, 2011)."""
    columns = np.atleast_2d(groups.T)
    fewest = min(len(np.unique(codes)) for codes in columns)
    if fewest < 2:
        raise InputError("The kept rows must come from at least two clusters.")
    meat = sum(_jackknife(basis, resid, codes) for codes in columns)
    if len(columns) == 2:
        meat = meat - _jackknife(basis, resid, columns[0] * (columns[1].max() + 1) + columns[1])
    return np.asarray(meat), fewest - 1.0


def _jackknife(basis: Floats, resid: Floats, codes: Ints) -> Floats:
    """Return the meat of CR3 (Bell and McCaffrey, 2002), which leaves out each cluster in turn."""
    order = np.argsort(codes, kind="stable")
    _, starts, sizes = np.unique(codes[order], return_index=True, return_counts=True)
    meat = np.zeros((basis.shape[1],) * 2)
    for size in np.unique(sizes):  # The clusters of one size are decomposed together.
        members = order[starts[sizes == size, None] + np.arange(size)]
        left, values, right = np.linalg.svd(basis[members], full_matrices=False)
        # A direction that rests on this cluster alone has no estimate without it.
        rest = np.where(values**2 > FULL_LEVERAGE, np.inf, 1 - values**2)
        scores = (resid[members][:, None] @ left * (values / rest)[:, None] @ right)[:, 0]
        meat += scores.T @ scores
    return meat * (1 - 1 / len(sizes))


def _long_run(scores: Floats, sandwich: Sandwich, df_resid: float) -> tuple[Floats, float]:
    """Return the meat of Newey and West (1987), and its equivalent degrees of freedom."""
    from scipy.signal import fftconvolve

    n = len(scores)
    lags = math.ceil(_LAGS * math.sqrt(n)) if sandwich.maxlags is None else sandwich.maxlags
    if sandwich.kernel is None:
        weights = 1 - np.arange(min(lags + 1, n)) / (lags + 1)
    else:
        weights = np.asarray(sandwich.kernel(lags), dtype=float)[:n]
    window = np.concatenate([weights[:0:-1], weights])
    meat = scores.T @ fftconvolve(scores, window[:, None], mode="same", axes=0)
    return (meat + meat.T) / 2, max(df_resid / float(window @ window), 1.0)
