"""Tests of whether a group of rows belongs with the others."""

import math

import numpy as np
from scipy.special import betainc, betaln, fdtrc

from robustlqs._util.arrays import Bools
from robustlqs.inference.reweighting import RowFit

# Rounding alone can explain this share of a unit vector's squared length, so a direction with a
# smaller share cannot be tested.
_UNTESTABLE = 1e-14


def log_pvalue_of_own_shifts(smaller: RowFit, larger: RowFit) -> float:
    """Test whether each extra row of the `larger` fit needs a shift of its own."""
    if not _is_worse(smaller, larger):
        return 0.0
    unexplained = (smaller.norm / larger.norm) ** 2
    extra_df = larger.df_resid - smaller.df_resid
    return _log_groups(smaller, larger) + _log_pvalue(unexplained, extra_df, smaller.df_resid)


def log_pvalue_of_common_shift(smaller: RowFit, larger: RowFit) -> float:
    """Test whether the extra rows share one shift, as outliers that mask each other do."""
    if not _is_worse(smaller, larger):
        return 0.0
    shift = larger.basis.residualise((~smaller.rows[larger.rows]).astype(np.float64))
    effect = float(shift @ larger.resid[larger.rows]) / larger.norm
    explained = effect**2 / max(float(shift @ shift), _UNTESTABLE * len(shift))
    return _log_groups(smaller, larger) + _log_pvalue(1 - explained, 1, larger.df_resid - 1)


def _is_worse(smaller: RowFit, larger: RowFit) -> bool:
    return larger.df_resid > smaller.df_resid and larger.norm > smaller.norm


def _log_groups(smaller: RowFit, larger: RowFit) -> float:
    """Return the log of the number of groups as large as that of the extra rows.

    The extra rows were picked for looking worst, so a p-value is multiplied by the number of such
    groups (Bonferroni).
    """
    extra = larger.size - smaller.size
    return math.lgamma(larger.size + 1) - math.lgamma(smaller.size + 1) - math.lgamma(extra + 1)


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


def pvalue_of_leverage_points(fit: RowFit, leverage_points: Bools) -> float:
    """Test by F whether some leverage points among the fit's rows need coefficients of their own.

    The test uses only the directions in which the leverage points outweigh all the other rows.
    """
    basis, is_central = fit.basis, ~leverage_points[fit.rows]
    # In each direction of the design, the leverage points hold some share of the information. Those
    # shares add up to the sum of the points' leverages. If that sum is at most a half, the points
    # outweigh the other rows in no direction, and there is nothing to test.
    if basis.leverage_at(leverage_points.nonzero()[0], fit.problem.root_weights).sum() <= 0.5:
        return 1.0
    resid = basis.residualise(fit.resid[fit.rows] / fit.scale) * is_central
    shares, axes = np.linalg.eigh(basis.gram(is_central.astype(np.float64)))
    shares, axes = shares[shares > _UNTESTABLE], axes[:, shares > _UNTESTABLE]
    outweighed = shares < 0.5
    tested, spare = int(np.count_nonzero(outweighed)), np.count_nonzero(is_central) - fit.problem.p
    if tested == 0 or spare < 1:
        return 1.0
    # A gain is the fall in the central rows' sum of squares when they alone are refitted along one
    # axis.
    gains = np.square(basis.coordinates(resid) @ axes) / shares
    statistic = np.sum(gains[outweighed] / (1 - shares[outweighed])) / tested
    variance = (resid @ resid - gains.sum()) / spare
    return float(fdtrc(tested, spare, statistic / variance)) if variance > 0 else 0.0
