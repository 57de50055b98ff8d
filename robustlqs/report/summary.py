"""The summaries of a raw fit and of the M-estimates."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from scipy.special import stdtr, stdtrit

from robustlqs._util.arrays import Floats
from robustlqs._util.checks import is_real
from robustlqs.certificate import Certificate
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.estimators import ESTIMATORS
from robustlqs.estimators.s import K0, BiweightScale
from robustlqs.inference import scale
from robustlqs.inference.analysis import KINDS, Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem
from robustlqs.report import cautions, wording
from robustlqs.report.document import Summary, Table
from robustlqs.report.standard_errors import Covariance, is_pooled
from robustlqs.report.unresolved import cause_and_cure

# The summary lists at most this many outliers. More would push the coefficients off the screen.
_LISTED_OUTLIERS = 15

Facts = Sequence[tuple[str, str]]


def summarise_fit(
    design: Design,
    analysis: Analysis,
    certificate: Certificate,
    rule: Rule,
    covariance: Covariance,
    alpha: float,
) -> Summary:
    """Report the raw fit, its certificate, the reweighted fit and the outliers."""
    estimate = covariance.estimate
    kept = f"{np.count_nonzero(estimate.rows)} of {len(estimate.rows)} rows"
    # A version 1 archive stores an S fit as one of LQS, so only its engine tells what it is.
    estimator = ESTIMATORS["S"] if certificate.engine == "S" else analysis.problem.estimator
    title = f"Reweighted least squares: {rule} rule, {kept}"
    unit = "" if design.weights is None else " at weight 1,"
    findings = cautions.examine(design, analysis, ~estimate.rows, rule)
    return Summary(
        [
            _side_by_side(
                _fit_facts(design, analysis),
                _certificate_facts(certificate, analysis.problem),
                f"{estimator.title} Regression Results",
            ),
            *([] if design.formula is None else [f"Formula: {' '.join(design.formula.split())}"]),
            wording.optimality(
                certificate, analysis.scale == 0, analysis.problem.estimator.is_minimax
            ),
            *_obstacle(design.names, analysis, certificate),
            _raw_fit(design.names, analysis.params, certificate.reach),
            *wording.aliased(design),
            *wording.remarks(analysis, design.names),
            _coefficients(design.names, estimate, covariance.df, alpha, title),
            f"Residual standard deviation {number(estimate.scale)}{unit} on {estimate.df_resid} "
            f"degrees of freedom. {covariance.description}".rstrip(),
            *wording.caveats(estimate, design.names),
            *cautions.cautions(
                findings, "pooled" if is_pooled(covariance.cov_type) else "sandwich"
            ),
            *_outliers(design, analysis, rule),
        ]
    )


def summarise_estimate(
    head: tuple[Facts, Facts, str],
    names: Sequence[str],
    estimate: Estimate,
    df: float,
    alpha: float,
    notes: Sequence[str],
) -> Summary:
    """Report an M-estimate under a `head` of two halves and a title."""
    return Summary([_side_by_side(*head), _coefficients(names, estimate, df, alpha, ""), *notes])


def data_facts(design: Design) -> Facts:
    """Name the response, and count the rows."""
    rows = ("No. Observations", str(len(design.x)))
    return [("Dep. Variable", design.response_name), rows, *row_facts(design)]


def row_facts(design: Design) -> Facts:
    """Count the rows that never reached the fit, and give the range of any weights."""
    counts = {"Dropped as missing": len(design.dropped), "Of weight zero": design.zero_weights}
    facts = [(name, str(count)) for name, count in counts.items() if count]
    if design.weights is not None:
        facts.append(("Weights", f"{design.weights.min():.3g} to {design.weights.max():.3g}"))
    return facts


def check_alpha(alpha: float) -> None:
    """Refuse anything but the complement of a confidence level."""
    if not (is_real(alpha) and 0 < alpha < 1):
        raise InputError(f"alpha must lie between 0 and 1, as 0.05 for 95%, not {alpha!r}.")


def _fit_facts(design: Design, analysis: Analysis) -> Facts:
    problem, params = analysis.problem, analysis.params
    rsquared = scale.robust_rsquared(problem, params)
    return [
        *data_facts(design),
        ("Covered rows (q)", str(problem.q)),
        ("Preliminary scale", number(analysis.scale_preliminary)),
        ("Scale", number(analysis.scale)),
        ("Robust R-squared", "undefined" if math.isnan(rsquared) else f"{rsquared:.6f}"),
        ("Breakdown point", f"{scale.breakdown_point(problem):.1%}"),
        ("Objective breakdown", f"{scale.objective_breakdown_point(problem):.1%}"),
    ]


def _certificate_facts(certificate: Certificate, problem: Problem) -> Facts:
    objective, constraints = certificate.upper_bound, problem.constraints
    facts = [("Objective", number(objective))]
    if problem.estimator.is_minimax:
        facts.append(("Squared objective", number(objective * objective)))
    elif isinstance(problem.estimator, BiweightScale):
        facts.append(("Its biweight cut-off", str(K0)))
    facts += [
        ("Lower bound", number(certificate.lower_bound)),
        ("Gap", f"{100 * certificate.gap:.3g}%"),
        ("Status", certificate.status + " (claimed)" * certificate.unverified),
        ("Scope", certificate.scope),
        ("Method", certificate.engine),
        ("Seconds", f"{certificate.elapsed:.3f}"),
    ]
    if constraints is not None:
        counts = {"Inequalities": len(constraints.a_ub), "Equalities": len(constraints.a_eq)}
        facts += [(kind, str(count)) for kind, count in counts.items() if count]
        if constraints.l1_bound is not None:
            facts.append(("L1 bound", number(constraints.l1_bound)))
    return facts


def _obstacle(names: Sequence[str], analysis: Analysis, certificate: Certificate) -> list[str]:
    """Say how rounding prevented a proof, if it did."""
    if certificate.status != "unresolved":
        return []
    return [cause_and_cure(analysis.problem, analysis.params, certificate, names)]


def _raw_fit(names: Sequence[str], params: Floats, reach: Sequence[float]) -> Table:
    """List the coefficients, and how far a bounded scope reaches from each."""
    rows = [[name, number(value)] for name, value in zip(names, params, strict=True)]
    if not reach:
        return Table(rows, "lr", ["", "coef"], "Raw fit")
    for row, each in zip(rows, reach, strict=True):
        row.append(number(wording.rounded_down(each, 3)))
    return Table(rows, "lrr", ["", "coef", "reach of the proof"], "Raw fit")


def _side_by_side(left: Facts, right: Facts, title: str) -> Table:
    columns = ([(f"{name}:", value) for name, value in facts] for facts in (left, right))
    rows = [[*first, *second] for first, second in zip_longest(*columns, fillvalue=("", ""))]
    return Table(rows, "lrlr", title=title)


def _coefficients(
    names: Sequence[str], estimate: Estimate, df: float, alpha: float, title: str
) -> Table:
    check_alpha(alpha)
    errors = np.sqrt(estimate.variance(np.eye(len(names))))
    quantile = stdtrit(df, 1 - alpha / 2)
    rows = []
    for name, value, error in zip(names, estimate.params, errors, strict=True):
        tests = [""] * 4
        if error > 0:
            t = value / error
            tests = [
                f"{t:.3f}" if abs(t) < 1e4 else f"{t:.3g}",
                f"{2 * stdtr(df, -abs(t)):.3f}",
                *(number(value + side * quantile * error, 5) for side in (-1, 1)),
            ]
        rows.append([name, number(value), number(error, 5), *tests])
    test = ["t", "P>|t|"] if math.isfinite(df) else ["z", "P>|z|"]
    header = ["", "coef", "std err", *test, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Table(rows, "lrrrrrr", header, title)


def _outliers(design: Design, analysis: Analysis, rule: Rule) -> list[Table | str]:
    verdict, kinds = analysis.reweighting(rule), analysis.kinds(rule)
    counts = zip(np.bincount(kinds), KINDS, strict=False)
    tally = f"Rows by kind: {', '.join(f'{count} {kind}' for count, kind in counts if count)}."
    flagged = np.flatnonzero(~verdict.kept)
    if not len(flagged):
        return [f"No outliers. {tally}"]
    # Beside each standardised residual stands the residual that it comes from.
    source, params = (
        ("raw", analysis.params) if rule == "classic" else ("reweighted", verdict.fit.params)
    )
    resid, std_resid = design.y - design.x @ params, verdict.std_resid
    order = np.lexsort((-np.abs(resid[flagged]), -np.abs(std_resid[flagged])))
    worst, distances = flagged[order[:_LISTED_OUTLIERS]], analysis.distances.values
    rows = [
        [
            str(label),
            number(resid[i]),
            number(std_resid[i], 4),
            number(distances[i], 4),
            KINDS[kinds[i]],
        ]
        for i, label in zip(worst, design.labels[worst], strict=True)
    ]
    if hidden := len(flagged) - len(worst):
        tally = f"... and {hidden} more: outliers() lists every row. {tally}"
    title = f"Outliers: {len(flagged)} of {len(kinds)} rows, worst first"
    header = ["row label", f"{source} resid", "std resid", "robust distance", "kind"]
    return [Table(rows, "lrrrl", header, title), tally]


def number(value: float, digits: int = 6) -> str:
    """Print a number to so many significant digits, and zero without a sign."""
    return f"{value + 0.0:.{digits}g}"
