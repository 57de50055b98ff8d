"""Tests of whether a group of rows belongs with the others."""

import math

import numpy as np
from scipy.special import betainc, betaln, fdtrc

from robustlqs._util.arrays import Bools
from robustlqs.inference.estimate import Estimate
from robustlqs.problem import Problem

_UNTESTABLE = 1e-14  # A share of a unit vector's squared length that rounding can explain.


def log_pvalues_of_outliers(
    problem: Problem, smaller: Estimate, larger: Estimate
) -> tuple[float, float]:
    """Test the extra rows of the `larger` fit for a shift of each, and for one common shift.

    They were picked for looking worst, so each F test's p-value is multiplied by the number of
    groups of their size (Bonferroni). The second test sees outliers that mask each other.
    """
    extra_df = larger.df_resid - smaller.df_resid
    resid = problem.residuals(larger.params)[larger.rows] / larger.scale
    remaining = problem.residuals(smaller.params)[smaller.rows] / larger.scale
    total, within = float(resid @ resid), float(remaining @ remaining)
    if extra_df <= 0 or total <= within:
        return 0.0, 0.0
    shift = larger.fit.basis.residualise((~smaller.rows[larger.rows]).astype(np.float64))
    explained = (shift @ resid) ** 2 / max(float(shift @ shift), _UNTESTABLE * len(shift))
    groups = -math.log(len(resid) + 1) - betaln(len(remaining) + 1, len(resid) - len(remaining) + 1)
    return (
        groups + _log_pvalue(within / total, extra_df, smaller.df_resid),
        groups + _log_pvalue(1 - explained / total, 1, larger.df_resid - 1),
    )


def _log_pvalue(unexplained: float, df_tested: int, df_resid: int) -> float:
    """Return the log p-value of an F test, from the ratio of its two residual sums of squares."""
    if unexplained <= 0:
        return -math.inf
    a, b = df_resid / 2, df_tested / 2
    if pvalue := betainc(a, b, unexplained):
        return math.log(pvalue)
    # Where that underflows, the first term of its series is close enough (DLMF 8.17.8).
    return float(
        a * math.log(unexplained) + b * math.log1p(-unexplained) - betaln(a, b)
    ) - math.log(a)


def pvalue_of_leverage_points(
    problem: Problem, estimate: Estimate, leverage_points: Bools
) -> float:
    """Test by F whether the fit's leverage points need coefficients of their own.

    The test spends its power on the directions in which they outweigh all the other rows.
    """
    basis, is_central = estimate.fit.basis, ~leverage_points[estimate.rows]
    if basis.hat_values @ ~is_central <= 0.5:  # This is the sum of their shares in all directions.
        return 1.0
    resid = basis.residualise(problem.residuals(estimate.params)[estimate.rows]) * is_central
    shares, axes = np.linalg.eigh(basis.gram(is_central.astype(np.float64)))
    shares, axes = shares[shares > _UNTESTABLE], axes[:, shares > _UNTESTABLE]
    outweighed = shares < 0.5
    tested, spare = int(np.count_nonzero(outweighed)), np.count_nonzero(is_central) - problem.p
    if tested == 0 or spare < 1:
        return 1.0
    # What refitting the central rows alone takes off their sum of squares, along each axis.
    gains = np.square(basis.coordinates(resid) @ axes) / shares
    statistic = np.sum(gains[outweighed] / (1 - shares[outweighed])) / tested
    variance = (resid @ resid - gains.sum()) / spare
    return float(fdtrc(tested, spare, statistic / variance)) if variance > 0 else 0.0
