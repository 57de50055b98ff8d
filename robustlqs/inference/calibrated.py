"""The calibrated rule: the most rows that agree, unless some of them are outliers as a group.

Refitting and judging the rows can settle on several sets. A small one may be rows that line up by
chance, and a large one may hold outliers that mask each other. Tests choose between them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustlqs._util.arrays import Bools, Floats
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.group_tests import log_pvalues_of_outliers, pvalue_of_leverage_points
from robustlqs.inference.reweighting import Reweighting, fit_rows, settle, studentise
from robustlqs.inference.s_start import biweight_scale
from robustlqs.inference.scale import CLASSIC_CUTOFF
from robustlqs.numerics.basis import basis_of, free_columns
from robustlqs.numerics.columns import median
from robustlqs.problem import Problem

# The levels of the tests. The common shift also fits the long tail of skewed errors, and curvature
# also sets leverage points apart, so those two are stricter than the customary 5%.
_OWN_SHIFTS = 0.05
_COMMON_SHIFT = 1e-4
_OWN_COEFFICIENTS = 0.01
# Bonferroni's bound is tight for one row, and loose for a group of this size. Smaller groups get a
# level in proportion, or their false alarms would cost a point of coverage with 20 good rows.
_LOOSE_FROM = 4
# A group of over a quarter of the rows is more often a wrong model than bad data, and costly to
# lose. It takes p-values a hundred times smaller.
_LARGE_SHARE = 0.25
_STRICTER = 0.01

# Rows five scales out come within the cut-off of about three once the scale grows by this factor.
_MASKING = 5 / 3
_FAR = 6  # In scales: twice the cut-off, which no row with a normal error reaches.
_LEAST_GAIN = 0.005  # Of the rows: about the share of false alarms, and not worth a search.
_REACH = 1.5  # A readmission takes the nearest dropped row, and all up to this many times as far.
_HOPELESS = 1e-9  # Rows that are outliers at this fraction of the levels end the readmissions.
_FARTHEST = 1e30  # In scales. No test would readmit such a row, and its square might overflow.
_LAD_ROUNDS = 15  # Enough to tell near rows from far ones; the coefficients are not used.
# The residuals' density at the cut-off is estimated with a normal kernel. Its width, in scales, is
# Silverman's rule of thumb, 1.06 n**-0.2.
_BANDWIDTH = 1.06
_KERNEL_REACH = 6  # In widths. Beyond it the kernel is under 1e-8, and is zero for gross outliers.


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
    if classic.estimate.scale == 0:
        return Verdicts(classic)
    everyone = np.ones(problem.n, dtype=bool)
    start = fit_rows(problem, classic.kept, classic.estimate.params)
    verdict = settle(problem, start, everyone)
    verdict = _try_second_start(problem, verdict, ~leverage_points)
    verdict = _enlarge(problem, verdict, everyone)
    verdict = _unmask(problem, verdict, start)
    central = _by_central_rows(problem, verdict, leverage_points)
    if central is None:
        return Verdicts(verdict)
    disputed = leverage_points & verdict.kept & ~central.kept
    without, including = (biweight_scale(problem, v.estimate.params) for v in (central, verdict))
    if without <= including:
        return Verdicts(central, verdict, disputed, overrules=True)
    return Verdicts(verdict, central, disputed)


def _are_outliers(
    problem: Problem, smaller: Estimate, larger: Estimate, strictness: float = 1.0
) -> bool:
    """Tell whether the extra rows of the `larger` fit are outliers as a group."""
    kept = np.count_nonzero(smaller.rows)
    if 2 * kept <= problem.n:
        typical = np.quantile(np.abs(problem.residuals(smaller.params)), 0.5, method="lower")
        if typical > _FAR * smaller.scale:  # It has shrunk to a minority, such as censored zeros.
            return False
    extra = int(np.count_nonzero(larger.rows) - kept)
    if extra > _LARGE_SHARE * problem.n:
        strictness *= _STRICTER
    own, common = log_pvalues_of_outliers(problem, smaller, larger)
    level = _OWN_SHIFTS * np.clip(extra, 1, _LOOSE_FROM) / _LOOSE_FROM
    if own < math.log(strictness * level):
        return True
    return _may_mask(smaller, larger) and common < math.log(strictness * _COMMON_SHIFT)


def _may_mask(smaller: Estimate, larger: Estimate) -> bool:
    """Tell whether the extra rows widen the scale enough to hide behind each other."""
    return larger.scale > _MASKING * smaller.scale


def _improves(problem: Problem, verdict: Reweighting, other: Reweighting) -> bool:
    """Tell whether `other` keeps more good rows. One that brings its own coefficient is no gain."""
    gain = min(other.size - verdict.size, other.estimate.df_resid - verdict.estimate.df_resid)
    return gain >= _LEAST_GAIN * problem.n and not _are_outliers(
        problem, verdict.estimate, other.estimate
    )


def _try_second_start(problem: Problem, verdict: Reweighting, central: Bools) -> Reweighting:
    """Settle again from a least absolute deviations fit of the `central` rows; keep the better.

    With few rows a coefficient, the raw fit can pass through an outlier, or miss a small group.
    """
    if not (central & ~verdict.kept).any():
        return verdict
    rows = central.copy()
    rows[central] = _near_lad_fit(problem, central, verdict.estimate.params)
    if np.count_nonzero(rows & ~verdict.kept) < _LEAST_GAIN * problem.n:
        return verdict
    start = fit_rows(problem, rows, verdict.estimate.params)
    if start.scale == 0:
        return verdict
    other = settle(problem, start, np.ones(problem.n, dtype=bool))
    if other.size == verdict.size:
        return min(verdict, other, key=lambda each: each.estimate.scale)
    return other if _improves(problem, verdict, other) else verdict


def _near_lad_fit(problem: Problem, rows: Bools, params: Floats) -> Bools:
    """Flag which of the rows lie near their rough least absolute deviations fit."""
    everywhere, roots = problem.residuals(params), problem.root_weights
    target, basis = everywhere[rows], basis_of(problem, rows)
    # The first fit, of winsorised residuals, frees the rows through which `params` pass.
    winsorised = np.clip(target, *np.quantile(target, [0.25, 0.75]))
    resid = target - basis.combine(basis.coordinates(winsorised))
    matrix, weights = free_columns(problem).matrix, np.zeros(problem.n)
    everywhere /= roots
    for _ in range(_LAD_ROUNDS):
        floor = median(np.abs(resid)) / 2  # Keeps the weights of rows on the fit finite.
        if floor == 0:
            break
        weights[rows] = floor / np.maximum(np.abs(resid), floor)
        step = matrix.solve(weights * roots**2, everywhere).step
        resid = ((everywhere - matrix.fitted(step)) * roots)[rows]
    return np.asarray(np.abs(resid) <= CLASSIC_CUTOFF * median(np.abs(resid)) / ndtri(0.75))


def _enlarge(problem: Problem, verdict: Reweighting, eligible: Bools) -> Reweighting:
    """Readmit the nearest dropped rows, and move to any larger set on which the rule settles."""
    tried = verdict.kept
    while verdict.estimate.scale and (untried := eligible & ~tried).any():
        distance = np.nan_to_num(np.abs(verdict.std_resid), nan=np.inf, posinf=np.inf)
        if distance[untried].min() > _FARTHEST:
            break
        rows = verdict.kept | (eligible & (distance <= _REACH * distance[untried].min()))
        tried, goal = tried | rows, verdict.size + _LEAST_GAIN * problem.n
        if np.count_nonzero(rows) < goal:
            continue
        start = fit_rows(problem, rows, verdict.estimate.params)
        if not start.scale > 0 or _are_outliers(problem, verdict.estimate, start, _HOPELESS):
            break
        other = settle(problem, start, eligible, fewest=goal)
        tried |= other.kept
        if _improves(problem, verdict, other):
            verdict, tried = other, other.kept
    return verdict


def _judge_once(problem: Problem, judge: Estimate) -> Reweighting:
    """Fit the rows that `judge` accepts."""
    std_resid, cutoff = studentise(problem, judge)
    estimate = fit_rows(problem, np.abs(std_resid) <= cutoff, judge.params)
    return Reweighting(estimate, std_resid, cutoff)


def _unmask(problem: Problem, verdict: Reweighting, start: Estimate) -> Reweighting:
    """Go back to the first round if the rows that have entered since are outliers.

    Each outlier that enters widens the scale for the next, and then no smaller set is stable.
    """
    if not _may_mask(start, verdict.estimate):
        return verdict
    first = _judge_once(problem, start)
    if first.estimate.scale == 0 or first.size < (1 - _LARGE_SHARE) * problem.n:
        return verdict
    pair = first.estimate, verdict.estimate
    return first if _may_mask(*pair) and _are_outliers(problem, *pair) else verdict


def _by_central_rows(
    problem: Problem, verdict: Reweighting, leverage_points: Bools
) -> Reweighting | None:
    """Let the central rows alone judge all rows, if they contradict most kept leverage points."""
    if pvalue_of_leverage_points(problem, verdict.estimate, leverage_points) >= _OWN_COEFFICIENTS:
        return None
    central = ~leverage_points
    start = fit_rows(problem, verdict.kept & central, verdict.estimate.params)
    if start.scale == 0:
        return None
    judge = _enlarge(problem, settle(problem, start, central), central)
    other = _judge_once(problem, judge.estimate)
    still_kept = other.kept[verdict.kept & leverage_points]
    is_rival = other.size >= problem.q and other.estimate.scale > 0 and still_kept.mean() <= 0.5
    return other if is_rival else None


def allowing_for_trimming(problem: Problem, verdict: Reweighting) -> Reweighting:
    """Add to a verdict the slopes that its sandwich covariances need."""
    return replace(verdict, estimate=replace(verdict.estimate, slopes=_slopes(problem, verdict)))


def _slopes(problem: Problem, verdict: Reweighting) -> Floats:
    """Return the derivative of the rule's psi at each row: 1 if kept, less its jump, smoothed.

    The fit follows a row that enters or leaves, so the row's distance from the cut-off is the one
    that remains after that move. Its leverage is capped as in `studentise`.
    """
    leverage = verdict.estimate.fit.basis.leverage_at(np.arange(problem.n), problem.root_weights)
    variance = np.where(verdict.kept, 1 - np.minimum(leverage, 0.5), 1 + np.minimum(leverage, 1))
    beyond = np.abs(verdict.std_resid) / np.sqrt(variance) - verdict.cutoff
    width = _BANDWIDTH * problem.n**-0.2
    gap = np.clip(np.where(verdict.kept, -beyond, beyond) / width, 0, _KERNEL_REACH)
    density = np.where(gap < _KERNEL_REACH, np.exp(-gap * gap / 2), 0) / math.sqrt(2 * math.pi)
    return np.asarray(verdict.kept - verdict.cutoff * density / width)
