"""Wald F tests within a second stage: of a smaller model, or of a term.

Two robust fits drop different rows, so their sums of squares cannot be compared. A smaller model
only says which directions of the larger one are tested.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate
from robustlqs.numerics.basis import basis_of
from robustlqs.numerics.cancellation import clean_product, null_space
from robustlqs.problem import Problem

# A vector lies outside a span if this share of its length does. Beside a time stamp, rounding
# alone puts 1e-8 of it there.
OUTSIDE = 1e-6
# Rows of unit length are dependent below this singular value. It exceeds their rounding, and is
# less than the 1e-9 that separates a time stamp's slope from the intercept.
_DEPENDENT = 1e-12


class FTest(NamedTuple):
    """An F statistic, its two degrees of freedom and its p-value."""

    statistic: float
    df: float
    df_resid: float
    pvalue: float


class TooFewClustersError(InputError):
    """The covariance has too little information for a joint test."""


def extra_directions(small: Problem, large: Problem, difference: Floats) -> int | None:
    """Count the free coefficients that `large` adds to `small`; None if it does not contain it.

    `difference` is that between two feasible fits. It shows whether offsets and equalities agree.
    """
    everyone = np.ones(large.n, dtype=bool)
    inner, outer = (basis_of(each, everyone).orthonormal for each in (small, large))
    vectors = np.column_stack([inner, difference * large.root_weights])
    outside = np.linalg.norm(vectors - outer @ (outer.T @ vectors), axis=0)
    # The difference of two equal fits is all rounding, so the response's spread sets its size.
    sizes = np.linalg.norm(vectors, axis=0)
    sizes[-1] += np.median(np.abs(large.y - np.median(large.y)) * large.root_weights)
    return outer.shape[1] - inner.shape[1] if (outside <= OUTSIDE * sizes).all() else None


def wald_test_of_model(
    small: Problem, large: Problem, estimate: Estimate, difference: Floats
) -> FTest:
    """Test whether `estimate`, of the `large` problem, lies within the `small` one.

    `difference` is its fitted values less those of any feasible fit of `small`. Directions that
    the rows of the estimate leave free are not tested. The statistic is NaN if there are no
    others, if the fit is exact, or if an inequality holds a tested coefficient back.
    """
    rows, basis = estimate.rows, estimate.fit.basis.orthonormal
    inner = basis_of(small, estimate.weights).orthonormal
    tested = np.linalg.svd(basis.T @ inner)[0][:, inner.shape[1] :]
    weighted = (basis @ tested).T * (large.root_weights * np.sqrt(estimate.weights))[rows]
    df = len(weighted)
    held_back = clean_product(weighted, large.x[rows][:, estimate.fit.bound]).any()
    if df == 0 or estimate.scale == 0 or held_back:
        return FTest(math.nan, df, estimate.df_inference, math.nan)
    root = weighted @ (large.x[rows] @ estimate.root)
    scores, _, rank, _ = np.linalg.lstsq(root, weighted @ difference[rows], rcond=OUTSIDE)
    _check_covariance(estimate, tested.T, rank)
    return _f_test(estimate, float(scores @ scores), df)


def wald_test_of_term(estimate: Estimate, others: Floats, term: Floats) -> FTest:
    """Make the Type II test of a term: of what it adds to the terms that do not contain it.

    The columns of `others` span the coefficients of those terms, and the columns of `term` its
    own. The hypothesis is that of least squares under the fit's weights, whatever the covariance:
    weighing the cells by a sandwich's noisy variances would reject a true null too often.
    Directions that the rows leave free, or that the constraints fix, are not tested.
    """
    basis = estimate.fit.basis
    # The first contrasts are zero if the other terms alone explain the fit. The second are zero if
    # the other terms and the tested term explain it together.
    beyond_others = null_space(np.hstack([others, basis.free]).T).T
    beyond_term = null_space(np.hstack([others, term, basis.free]).T).T
    weights, lengths, axes = _independent(clean_product(beyond_others, basis.determined))
    interactions = _independent(clean_product(beyond_term, basis.determined))[2]
    df = len(axes) - len(interactions)
    if df == 0 or estimate.scale == 0 or beyond_others[:, estimate.fit.bound].any():
        return FTest(math.nan, df, estimate.df_inference, math.nan)
    tested = np.linalg.svd(interactions @ axes.T)[2][-df:] if len(interactions) else np.eye(df)
    scores, rank = whitened_scores(estimate, tested @ (weights / lengths).T @ beyond_others)
    _check_covariance(estimate, tested @ axes, rank)
    return _f_test(estimate, float(scores @ scores), df)


def contrast_root(estimate: Estimate, contrasts: Floats) -> Floats:
    """Return a factor of the contrasts' covariance, with rows of 0 if fixed and NaN if void."""
    whole = estimate.root
    root = contrasts @ whole
    # A sum of p products errs by at most p eps of their sizes, and the factor by a few more.
    noise = 8 * len(whole) * EPSILON * np.linalg.norm(np.abs(contrasts) @ np.abs(whole), axis=1)
    root[np.linalg.norm(root, axis=1) <= noise] = 0.0
    root[estimate.is_void(contrasts)] = np.nan
    return np.asarray(root)


def whitened_scores(
    estimate: Estimate, contrasts: Floats, values: Floats | float = 0.0
) -> tuple[Floats, int]:
    """Return a vector whose squared length is Wald's statistic, and the number of hypotheses.

    The hypotheses are ``contrasts @ params == values``, and none may be void. Those that have no
    variance, or that follow from the others, are not counted.
    """
    root = contrast_root(estimate, contrasts)
    weights, lengths, axes = _independent(root)
    return (contrasts @ estimate.params - values) @ weights / lengths @ axes, len(axes)


def _independent(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return (U, d, V) with ``U.T @ rows == d[:, None] * V``, where V has orthonormal rows.

    Each row is first scaled to unit length, so that its units do not decide the rank.
    """
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    sizes[sizes == 0] = np.inf
    left, lengths, axes = np.linalg.svd(rows / sizes, full_matrices=False)
    kept = lengths > _DEPENDENT
    return left[:, kept] / sizes, lengths[kept], axes[kept]


def _check_covariance(estimate: Estimate, axes: Floats, rank: int) -> None:
    """Refuse a joint test along these orthonormal `axes`, whose covariance has that `rank`."""
    count = len(axes)
    if estimate.rests_on_lone_clusters(axes).any():
        raise TooFewClustersError(
            "The test involves an effect that one cluster alone determines, such as its own "
            "intercept, and clustered standard errors are not valid for that. Use another cov_type."
        )
    if rank < count or estimate.df_inference < min(count, estimate.df_resid):
        raise TooFewClustersError(
            f"The covariance rests on too few clusters or rows to test {count} coefficients "
            "together. Test fewer, or use another cov_type."
        )


def _f_test(estimate: Estimate, chi_square: float, df: int) -> FTest:
    """Refer a Wald statistic to the F distribution.

    A sandwich covariance, such as one from clusters, can have fewer degrees of freedom than the
    residuals. The statistic is then treated as Hotelling's T-squared.
    """
    statistic, df_resid = chi_square / df, estimate.df_inference
    if df_resid < estimate.df_resid:
        statistic, df_resid = statistic * (df_resid - df + 1) / df_resid, df_resid - df + 1
    return FTest(statistic, df, df_resid, float(fdtrc(df, df_resid, statistic)))
