"""The sentences that say when a second stage should not be believed, and what to do."""

from collections.abc import Iterator
from itertools import compress
from typing import Literal

import numpy as np

from robustlqs._util.arrays import EPSILON, Bools, Floats
from robustlqs._util.hints import listing, show
from robustlqs.design.design import Design
from robustlqs.design.main_effects import main_effects
from robustlqs.inference import assumptions
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.calibrated import Verdicts
from robustlqs.inference.estimate import FULL_LEVERAGE, Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.numerics.columns import column_kinds, term_sizes

Findings = dict[str, str]  # What is wrong, by topic.
Stage = Literal["pooled", "sandwich", "pooled mm", "mm"]  # The estimate and its covariance.

# A caution is given if more than this share of the rows is dropped. Gross errors in real data are
# seldom more than a tenth (Hampel et al., 1986).
_LARGE_SHARE = 0.15
# With fewer rows for each coefficient, one-step intervals of 95% cover less than about 92%.
_MIN_ROWS_PER_COEFFICIENT = 15
_MOST_NAMED = 3  # A caution that named more levels or coefficients would bury its advice.
_UNBOUNDED_RATIO = 100  # A larger ratio of spreads is mostly noise in the smaller one.
_COARSE_ROUNDING = 0.2  # Rounding by less than so many scales adds under 2% to a standard error.

_EVEN_OUT = "give weights= or transform the response"
_CHOOSE = (
    "The data alone cannot tell mistakes from the far end of a curve, so check those rows, or "
    "report both fits."
)
_ADVICE = {
    "rival": (
        f"{_CHOOSE} For the other one, call reweighted(rule='rival') or summary(rule='rival') on "
        "the raw fit."
    ),
    "default": f"{_CHOOSE} This is the rival fit, and reweighted() gives the default one.",
    "share": (
        "Unless they are known mistakes, the model may lack a term or a transformation, or the "
        "rows may come from two populations. Look at plot_residuals(against='fitted'), and "
        "report how many you left out."
    ),
    "level": (
        "The results say little about such a level. Check its rows, give it terms or weights= of "
        "its own, or fit it apart."
    ),
    "alone": (
        "No method can tell whether such a row is an outlier, so check it yourself, or merge its "
        "level with another."
    ),
    "discrete": (
        "The fit can take its commonest values for the bulk and the others for outliers. Choose "
        "a larger q in lqs or lts, or use a model for such data: logit, ordinal or Poisson."
    ),
    "censored": (
        "The fit takes that limit for a measurement, which biases the slopes. Use a model for "
        "censored data, such as the tobit."
    ),
    "rounding": (
        "That inflates the standard errors. Subtract a typical value from each variable that "
        "lies far from zero, as in I(t - min(t)), and fit again."
    ),
    "curve": (
        "The model then misses part of the relation, and can take its ends for outliers. Add a "
        "power or an interaction, or transform a variable."
    ),
    "spread": (
        "These standard errors assume one variance. Use cov_type='HC3' or mm(). To mend the "
        f"outlier flags and prediction intervals too, {_EVEN_OUT}."
    ),
    "disagreement": (
        "The result rests on rows that one of them keeps and the other drops. Look at those in "
        "outliers(). If they are mistakes, report reweighted()."
    ),
    "heavy": (
        "Some dropped rows may then be ordinary ones, and the intervals too short. Compare with "
        "mm(), and report that if the two differ."
    ),
    "skewed": (
        "The intercept and the predictions then describe typical rows, and not the mean. "
        "Transform the response, or report the slopes of mm()."
    ),
}
_SPREAD_ALLOWED_FOR = (
    "These standard errors allow for that, but outlier flags and prediction intervals do not. "
    f"To mend them, {_EVEN_OUT}."
)
_HEAVY_FOR_MM = "The coefficients allow for that, but prediction intervals are too short."
_SKEWED_FOR_MM = (
    "The slopes hold, but the intercept and the predictions describe typical rows, and not the "
    "mean. If they matter, transform the response."
)
_ADVICE_OF_STAGE = {
    ("spread", "sandwich"): _SPREAD_ALLOWED_FOR,
    ("spread", "mm"): _SPREAD_ALLOWED_FOR,
    ("heavy", "mm"): _HEAVY_FOR_MM,
    ("heavy", "pooled mm"): _HEAVY_FOR_MM,
    ("skewed", "mm"): _SKEWED_FOR_MM,
    ("skewed", "pooled mm"): _SKEWED_FOR_MM,
}


def examine(design: Design, analysis: Analysis, dropped: Bools, rule: Rule) -> Findings:
    """Find what is amiss with a second stage that gives the `dropped` rows little or no weight.

    The classic rule cuts too deep to judge the errors by, so the calibrated rule stands in for it.
    """
    verdict = analysis.reweighting("rival" if rule == "rival" else "calibrated")
    scale = verdict.estimate.scale
    findings = {"default" if rule == "rival" else "rival": _rivals(design, analysis.verdicts)}
    findings |= _response(design, scale)
    findings |= {"share": _share(dropped), "level": _levels_lost(design, dropped)}
    findings["alone"] = _alone(design, verdict.estimate) if scale > 0 else ""
    findings["rounding"] = _rounding(analysis, verdict.estimate) if scale > 0 else ""
    if scale > 0 and not (findings["discrete"] or findings["censored"]):
        fitted, groups = design.x @ verdict.estimate.params, dict(_groups(design))
        if assumptions.is_curved(verdict, fitted, analysis.problem.root_weights):
            findings["curve"] = "the residuals follow a curve along the fitted values."
        variables = _variables(design, fitted) | groups
        name, ratio = assumptions.unequal_spread(verdict, variables)
        findings["spread"] = name and _spread(name, ratio, name in groups, design)
        shape = assumptions.tails(verdict)
        if shape == "skewed":
            findings[shape] = "the errors are skewed."
        elif shape == "heavy" and not name:  # Unequal variances alone make the tails look heavy.
            findings[shape] = "the errors have heavy tails, or outliers lie close to the bulk."
    return {topic: finding for topic, finding in findings.items() if finding}


def cautions(findings: Findings, stage: Stage) -> list[str]:
    """Return a paragraph for each finding, with the advice that suits the second stage."""
    return [
        f"Caution: {finding} {_ADVICE_OF_STAGE.get((topic, stage), _ADVICE[topic])}"
        for topic, finding in findings.items()
    ]


def disagreement(design: Design, analysis: Analysis, mm: Estimate) -> Findings:
    """Find the coefficients on which MM and the calibrated rule are two standard errors apart."""
    rule, unit = analysis.reweighting("calibrated").estimate, np.eye(len(design.names))
    variances = np.maximum(mm.variance(unit), rule.variance(unit))
    apart = (np.square(mm.params - rule.params) > 4 * variances) & (variances > 0)
    names = listing(compress(design.names, apart), _MOST_NAMED)
    return {"disagreement": f"mm() and reweighted() disagree about {names}."} if names else {}


def too_few_for_one_step(n: int, p: int) -> list[str]:
    """Return a paragraph if one step cannot undo the noise of a raw fit to so few rows."""
    if n >= _MIN_ROWS_PER_COEFFICIENT * p:
        return []
    return [
        f"Caution: {n} rows are too few for a one-step estimate of {p} coefficients, which needs "
        f"about {_MIN_ROWS_PER_COEFFICIENT * p}. It keeps the noise of the raw fit, and its "
        "intervals are too short. Report mm() or reweighted()."
    ]


def _rivals(design: Design, verdicts: Verdicts) -> str:
    if verdicts.disputed is None:
        return ""
    labels = design.labels[verdicts.disputed]
    points, them = f"{len(labels)} leverage points", "them"
    if len(labels) == 1:
        points, them = "a leverage point", "it"
    return (
        f"the data hold two rival fits. They differ about {points} that a tilted fit can "
        f"accommodate, but that the other rows contradict: row{'s' * (len(labels) > 1)} "
        f"{listing(labels)}. The default rule {'drops' if verdicts.overrules else 'keeps'} {them}, "
        "because that fit has the smaller S-scale."
    )


def _share(dropped: Bools) -> str:
    count, n = np.count_nonzero(dropped), len(dropped)
    if count <= _LARGE_SHARE * n:
        return ""
    return f"a large share of the rows, {count} of {n} ({count / n:.0%}), is dropped as outliers."


def _levels_lost(design: Design, dropped: Bools) -> str:
    lost = []
    for name, rows in _groups(design) if dropped.any() else ():
        count, size = np.count_nonzero(dropped & rows), np.count_nonzero(rows)
        if 2 * count > size:
            lost.append(f"{count} of {size} where {name}")
    more = f", and so on for {len(lost) - _MOST_NAMED} more" if len(lost) > _MOST_NAMED else ""
    return (
        f"most rows of a level are dropped: {', '.join(lost[:_MOST_NAMED])}{more}." if lost else ""
    )


def _alone(design: Design, estimate: Estimate) -> str:
    labels = design.labels[estimate.rows][estimate.leverage > FULL_LEVERAGE]
    rows = f"{'each of the rows' if len(labels) > 1 else 'row'} {listing(labels, _MOST_NAMED)}"
    return f"{rows} alone determines a coefficient." if len(labels) else ""


def _rounding(analysis: Analysis, estimate: Estimate) -> str:
    problem = analysis.problem
    terms = (term_sizes(problem.x, estimate.params) * problem.root_weights)[estimate.rows]
    if EPSILON / 2 * np.median(terms) <= _COARSE_ROUNDING * estimate.scale:
        return ""
    return "the terms of the fit are so large that rounding its coefficients adds to the errors."


def _response(design: Design, scale: float) -> Findings:
    response = design.response
    if design.weights is not None:
        scale /= np.sqrt(np.median(design.weights))
    if assumptions.is_discrete(response, scale):
        values = len(np.unique(response))
        return {"discrete": f"the response is discrete, with {values} values.", "censored": ""}
    limit, count = assumptions.pile_up(response)
    end = "smallest" if limit == response.min() else "largest"
    pile = f"{count} of {len(response)} rows have its {end} value, {limit:.6g}"
    return {"discrete": "", "censored": f"the response looks censored: {pile}." if count else ""}


def _spread(name: str, ratio: float, is_group: bool, design: Design) -> str:
    larger, smaller = f"where {name} is high", "where it is low"
    if ratio < 1:
        larger, smaller = f"where {name} is low", "where it is high"
    if is_group:
        larger, smaller = (f"where {name}", "elsewhere")[:: 1 if ratio > 1 else -1]
    times = max(ratio, 1 / ratio if ratio else np.inf)
    factor = "many" if times > _UNBOUNDED_RATIO else f"about {times:.{int(times < 10)}f}"
    errors = "errors" if design.weights is None else "weighted errors"
    comparison = f"{factor} times as large {larger} as {smaller}"
    return f"the variances are unequal: the {errors} are {comparison}."


def _variables(design: Design, fitted: Floats) -> dict[str, Floats]:
    """Return the fitted values, any weights, and the regressors that measure something."""
    x = design.x
    measured = column_kinds(x)[1]
    for effect in main_effects(design):
        measured[effect.term.start : effect.term.stop] = False
    variables = {"the fitted value": fitted + (0 if design.offset is None else design.offset)}
    if design.weights is not None:
        variables["the weight"] = design.weights
    return variables | {design.names[column]: x[:, column] for column in np.flatnonzero(measured)}


def _groups(design: Design) -> Iterator[tuple[str, Bools]]:
    """Yield the rows of each level of a factor, and of each value of another two-valued column."""
    two_valued = column_kinds(design.x)[0]
    for effect in main_effects(design):
        two_valued[effect.term.start : effect.term.stop] = False
        codes = effect.codes(design.x)
        for code, level in enumerate(effect.levels):
            yield f"{effect.term.name} is {show(level)}", codes == code
    for column in np.flatnonzero(two_valued):
        values = design.x[:, column]
        for value in (values.max(), values.min()):
            yield f"{design.names[column]} is {value + 0.0:g}", values == value
