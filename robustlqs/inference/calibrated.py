"""The calibrated rule: the most rows that agree, unless some of them are outliers as a group.

Refitting and judging the rows can settle on several sets. A small one may be rows that line up by
chance, and a large one may hold outliers that mask each other. Tests choose between them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools
from robustlqs.inference.group_tests import (
    log_pvalue_of_common_shift,
    log_pvalue_of_own_shifts,
    pvalue_of_leverage_points,
)
from robustlqs.inference.lad import near_lad_fit
from robustlqs.inference.reweighting import Reweighting, RowFit, settle
from robustlqs.inference.s_start import biweight_scale
from robustlqs.problem import Problem

# These are the significance levels of the three tests in `group_tests`. The long tail of skewed
# errors can look like a common shift, and a curved relation can set leverage points apart. So those
# two tests are stricter than the customary 5%.
_OWN_SHIFTS_LEVEL = 0.05
_COMMON_SHIFT_LEVEL = 1e-4
_LEVERAGE_LEVEL = 0.01
# Bonferroni's bound is tight for one row, and loose for a group of this size. Smaller groups get a
# level in proportion, or their false alarms would cost a point of coverage with 20 good rows.
_LOOSE_FROM = 4
# A group of over a quarter of the rows is more often a wrong model than bad data, and costly to
# lose. Dropping it takes p-values a hundred times smaller.
_LARGE_SHARE = 0.25
_LARGE_GROUP_STRICTNESS = 0.01

# Extra rows can mask each other if they widen the scale by more than this factor. Rows that were
# five scales out then come within the cut-off of about three.
_MASKING = 5 / 3
# No row with a normal error lies this many scales out, which is twice the cut-off.
_FAR = 6
# Another fit is worth seeking only if it could keep this share of the rows more. A smaller gain is
# about the share of false alarms.
_LEAST_GAIN = 0.005
_REACH = 1.5  # A readmission takes the nearest dropped row, and all up to this many times as far.
_HOPELESS = 1e-9  # Rows that are outliers at this fraction of the levels end the readmissions.
_FARTHEST = 1e30  # No test would readmit a row so many scales out, and its square might overflow.
# The residuals' density at the cut-off is estimated with a normal kernel. Its width, in scales, is
# Silverman's rule of thumb, 1.06 n**-0.2.
_BANDWIDTH = 1.06
_KERNEL_REACH = 6  # So many widths out the kernel is under 1e-8, and it counts as zero.


class Verdicts(NamedTuple):
    """The rule's verdict, and a rival that differs about the leverage points, if there is one.

    ``overrules`` tells whether it is the chosen verdict that drops the ``disputed`` points.
    """

    chosen: Reweighting
    rival: Reweighting | None = None
    disputed: Bools | None = None
    overrules: bool = False


def calibrated(problem: Problem, classic: Reweighting, leverage_points: Bools) -> Verdicts:
    """Choose the rows, starting from those of the `classic` rule.

    A cluster of leverage points can tilt even the optimal raw fit, and then looks regular. But
    the far end of a slight curve contradicts the central rows in the same way, and their fit is
    useless there. So the central rows prevail only if all rows together support their fit no less,
    as measured by the S-scale.
    """
    if classic.fit.scale == 0:
        return Verdicts(classic)
    start = classic.fit.as_calibrated()
    verdict = settle(start)
    if verdict.size < problem.n:
        verdict = _enlarge(_try_second_start(verdict, ~leverage_points))
    verdict = _unmask(verdict, start)
    central = _by_central_rows(verdict, leverage_points)
    if central is None:
        return Verdicts(verdict)
    disputed = leverage_points & verdict.kept & ~central.kept
    without, including = (
        biweight_scale(problem, v.fit.params, v.fit.resid) for v in (central, verdict)
    )
    if without <= including:
        return Verdicts(central, verdict, disputed, overrules=True)
    return Verdicts(verdict, central, disputed)


def allowing_for_trimming(verdict: Reweighting) -> Reweighting:
    """Add the derivative of the rule's psi at each row: 1 if kept, less its jump, smoothed.

    The fit follows a row that enters or leaves, so the row's distance from the cut-off is the one
    that remains after that move. Its leverage is capped as in `RowFit.studentised`.
    """
    problem = verdict.fit.problem
    leverage = verdict.fit.basis.leverage_at(np.arange(problem.n), problem.root_weights)
    variance = np.where(verdict.kept, 1 - np.minimum(leverage, 0.5), 1 + np.minimum(leverage, 1))
    beyond = np.abs(verdict.std_resid) / np.sqrt(variance) - verdict.cutoff
    width = _BANDWIDTH * problem.n**-0.2
    gap = np.clip(np.where(verdict.kept, -beyond, beyond) / width, 0, _KERNEL_REACH)
    density = np.where(gap < _KERNEL_REACH, np.exp(-gap * gap / 2), 0) / math.sqrt(2 * math.pi)
    return replace(verdict, slopes=verdict.kept - verdict.cutoff * density / width)


def _are_outliers(smaller: RowFit, larger: RowFit, strictness: float = 1.0) -> bool:
    """Tell whether the extra rows of the `larger` fit are outliers as a group."""
    n = len(smaller.rows)
    if 2 * smaller.size <= n:
        typical = np.quantile(np.abs(smaller.resid), 0.5, method="lower")
        # The smaller fit describes only a minority of the rows, such as censored zeros.
        if typical > _FAR * smaller.scale:
            return False
    extra = larger.size - smaller.size
    if extra > _LARGE_SHARE * n:
        strictness *= _LARGE_GROUP_STRICTNESS
    level = _OWN_SHIFTS_LEVEL * min(max(extra, 1), _LOOSE_FROM) / _LOOSE_FROM
    if log_pvalue_of_own_shifts(smaller, larger) < math.log(strictness * level):
        return True
    common_level = math.log(strictness * _COMMON_SHIFT_LEVEL)
    return _may_mask(smaller, larger) and log_pvalue_of_common_shift(smaller, larger) < common_level


def _may_mask(smaller: RowFit, larger: RowFit) -> bool:
    """Tell whether the extra rows widen the scale enough to hide behind each other."""
    return larger.scale > _MASKING * smaller.scale


def _improves(fit: RowFit, other: RowFit) -> bool:
    """Tell whether `other` keeps more good rows than `fit` does.

    A row is no gain if it only determines a coefficient of its own, and so adds no residual degree
    of freedom.
    """
    gain = min(other.size - fit.size, other.df_resid - fit.df_resid)
    return gain >= _LEAST_GAIN * len(fit.rows) and not _are_outliers(fit, other)


def _try_second_start(verdict: Reweighting, central: Bools) -> Reweighting:
    """Settle again from a least absolute deviations fit of the `central` rows; keep the better.

    With few rows a coefficient, the raw fit can pass through an outlier, or miss a small group.
    """
    dropped = ~verdict.kept
    if not np.count_nonzero(central & dropped):
        return verdict
    rows = near_lad_fit(verdict.fit.problem, verdict.fit.resid, central)
    if np.count_nonzero(rows & dropped) < _LEAST_GAIN * len(rows):
        return verdict
    start = verdict.fit.refit(rows)
    if start.scale == 0:
        return verdict
    other = settle(start)
    if other.size == verdict.size:
        return min(verdict, other, key=lambda each: each.fit.scale)
    return other if _improves(verdict.fit, other.fit) else verdict


def _enlarge(verdict: Reweighting, eligible: Bools | None = None) -> Reweighting:
    """Readmit the nearest dropped rows, and move to any larger set on which the rule settles."""
    tried = verdict.kept
    while verdict.fit.scale:
        # A row that has no residual, or is not eligible, is infinitely far.
        distance = np.fmin(np.abs(verdict.std_resid), np.inf)
        if eligible is not None:
            distance[~eligible] = np.inf
        untried = distance[~tried]
        if not len(untried) or (nearest := untried[untried.argmin()]) > _FARTHEST:
            break
        rows = verdict.kept | (distance <= _REACH * nearest)
        tried, goal = tried | rows, verdict.size + _LEAST_GAIN * len(rows)
        if np.count_nonzero(rows) < goal:
            continue
        start = verdict.fit.refit(rows)
        if not start.scale > 0 or _are_outliers(verdict.fit, start, _HOPELESS):
            break
        other = settle(start, eligible, fewest=goal)
        tried |= other.kept
        if _improves(verdict.fit, other.fit):
            verdict, tried = other, other.kept
    return verdict


def _judge_once(judge: RowFit) -> Reweighting:
    """Fit the rows that `judge` accepts."""
    std_resid, cutoff = judge.studentised
    return Reweighting(judge.refit(np.abs(std_resid) <= cutoff), std_resid, cutoff)


def _unmask(verdict: Reweighting, start: RowFit) -> Reweighting:
    """Go back to the first round if the rows that have entered since are outliers.

    Each outlier that enters widens the scale for the next, and then no smaller set is stable.
    """
    if not _may_mask(start, verdict.fit):
        return verdict
    first = _judge_once(start)
    if first.fit.scale == 0 or first.size < (1 - _LARGE_SHARE) * len(start.rows):
        return verdict
    pair = first.fit, verdict.fit
    return first if _may_mask(*pair) and _are_outliers(*pair) else verdict


def _by_central_rows(verdict: Reweighting, leverage_points: Bools) -> Reweighting | None:
    """Let the central rows alone judge all rows, if they contradict most kept leverage points."""
    suspects = verdict.kept & leverage_points
    if not suspects.any() or pvalue_of_leverage_points(verdict.fit, suspects) >= _LEVERAGE_LEVEL:
        return None
    central = ~leverage_points
    start = verdict.fit.refit(verdict.kept & central)
    if start.scale == 0:
        return None
    other = _judge_once(_enlarge(settle(start, central), central).fit)
    is_fit = other.size >= start.problem.q and other.fit.scale > 0
    return other if is_fit and other.kept[suspects].mean() <= 0.5 else None
