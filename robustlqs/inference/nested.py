"""The Wald test of a smaller model, made within the second stage of a larger one.

Two robust fits drop different rows, so their sums of squares cannot be compared. The smaller model
only says which directions of the larger one are tested.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from robustlqs._util.arrays import Floats
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.mm import downweighted
from robustlqs.numerics.basis import basis_of, clean_product
from robustlqs.problem import Problem

OUTSIDE = 1e-6  # Of a vector's length. Rounding leaves 1e-8 of it beside a time stamp.


class FTest(NamedTuple):
    """An F statistic, its two degrees of freedom and its p-value."""

    statistic: float
    df: float
    df_resid: float
    pvalue: float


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


def wald_test(small: Problem, large: Problem, estimate: Estimate, difference: Floats) -> FTest:
    """Test whether `estimate`, of the `large` problem, lies within the `small` one.

    `difference` is its fitted values less those of any feasible fit of `small`. Directions that
    the rows of the estimate leave free are not tested. The statistic is NaN if there are no
    others, if the fit is exact, or if an inequality holds a tested coefficient back.
    """
    rows, basis = estimate.rows, estimate.fit.basis.orthonormal
    inner = basis_of(downweighted(small, estimate.weights), rows).orthonormal
    extra = basis @ np.linalg.svd(basis.T @ inner)[0][:, inner.shape[1] :]
    weighted = extra.T * (large.root_weights * np.sqrt(estimate.weights))[rows]
    df, df_resid = len(weighted), estimate.df_inference
    held_back = clean_product(weighted, large.x[rows][:, estimate.fit.bound]).any()
    if df == 0 or estimate.scale == 0 or held_back:
        return FTest(math.nan, df, df_resid, math.nan)
    root = weighted @ (large.x[rows] @ estimate.root)
    solution, _, rank, _ = np.linalg.lstsq(root, weighted @ difference[rows], rcond=OUTSIDE)
    if rank < df or df_resid < min(df, estimate.df_resid):
        raise InputError(
            f"The covariance rests on too few clusters or rows to test {df} coefficients "
            "together. Test fewer, or use another cov_type."
        )
    statistic = float(solution @ solution) / df
    if df_resid < estimate.df_resid:  # A covariance from few sums makes it Hotelling's T-squared.
        statistic, df_resid = statistic * (df_resid - df + 1) / df_resid, df_resid - df + 1
    return FTest(statistic, df, df_resid, float(fdtrc(df, df_resid, statistic)))
