"""The summaries of a raw fit and of a one-step estimate."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from robustlqs._util.checks import is_real
from robustlqs.certificate import Certificate
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.estimators import ESTIMATORS
from robustlqs.inference import scale
from robustlqs.inference.analysis import KINDS, Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.reweighting import Rule
from robustlqs.problem import Problem
from robustlqs.report import wording
from robustlqs.report.document import Summary, Table

_LISTED_OUTLIERS = 15

Facts = Sequence[tuple[str, str]]


def summarise_fit(
    design: Design, analysis: Analysis, certificate: Certificate, rule: Rule, alpha: float
) -> Summary:
    """Report the raw fit, its certificate, the reweighted fit and the outliers."""
    reweighting = analysis.reweighting(rule)
    estimate = reweighting.estimate
    raw = [[name, _number(b)] for name, b in zip(design.names, analysis.params, strict=True)]
    kept = f"{np.count_nonzero(estimate.rows)} of {len(estimate.rows)} rows"
    estimator = ESTIMATORS["S"] if certificate.engine == "S" else analysis.problem.estimator
    return Summary(
        [
            _side_by_side(
                _fit_facts(design, analysis),
                _certificate_facts(certificate, analysis.problem),
                f"{estimator.title} Regression Results",
            ),
            *([] if design.formula is None else [f"Formula: {' '.join(design.formula.split())}"]),
            wording.verdict(certificate, analysis.scale == 0),
            Table(raw, "lr", ["", "coef"], "Raw fit"),
            *wording.remarks(analysis, design.names),
            _coefficients(
                design.names, estimate, alpha, f"Reweighted least squares: {rule} rule, {kept}"
            ),
            f"Residual standard deviation {_number(estimate.scale)} on {estimate.df_resid} "
            f"degrees of freedom. {wording.RULES[rule] if estimate.scale else ''}".rstrip(),
            *wording.caveats(estimate, design.names),
            *_outliers(analysis.outliers(rule, design.labels)),
            *([wording.overruled(reweighting.overruled)] if reweighting.overruled else []),
        ]
    )


def summarise_one_step(design: Design, estimate: Estimate, norm: str, alpha: float) -> Summary:
    """Report a one-step M-estimate."""
    left = [*_data_facts(design), ("Rows in the step", str(np.count_nonzero(estimate.rows)))]
    right = [
        ("Norm", norm),
        ("Scale", _number(estimate.scale)),
        ("Df Residuals", str(estimate.df_resid)),
    ]
    return Summary(
        [
            _side_by_side(left, right, "One-Step M-Estimate"),
            _coefficients(design.names, estimate, alpha, ""),
            *([wording.ONE_STEP] if estimate.scale else []),
            *wording.caveats(estimate, design.names),
        ]
    )


def _data_facts(design: Design) -> Facts:
    facts = [("Dep. Variable", design.response_name), ("No. Observations", str(len(design.x)))]
    if dropped := len(design.dropped):
        facts.append(("Dropped as missing", str(dropped)))
    return facts


def _fit_facts(design: Design, analysis: Analysis) -> Facts:
    problem, params = analysis.problem, analysis.params
    rsquared = scale.robust_rsquared(problem, params)
    return [
        *_data_facts(design),
        ("Covered rows (q)", str(problem.q)),
        ("Preliminary scale", _number(analysis.scale_preliminary)),
        ("Scale", _number(analysis.scale)),
        ("Robust R-squared", "undefined" if math.isnan(rsquared) else f"{rsquared:.6f}"),
        ("Breakdown point", f"{scale.breakdown_point(problem):.1%}"),
        ("Objective breakdown", f"{scale.objective_breakdown_point(problem):.1%}"),
    ]


def _certificate_facts(certificate: Certificate, problem: Problem) -> Facts:
    objective, constraints = certificate.upper_bound, problem.constraints
    facts = [("Objective", _number(objective))]
    if problem.estimator.is_minimax:
        facts.append(("Squared objective", _number(objective * objective)))
    facts += [
        ("Lower bound", _number(certificate.lower_bound)),
        ("Gap", f"{100 * certificate.gap:.3g}%"),
        ("Status", certificate.status),
        ("Scope", certificate.scope),
        ("Method", certificate.engine),
        ("Seconds", f"{certificate.elapsed:.3f}"),
    ]
    if constraints is not None:
        counts = {"Inequalities": len(constraints.a_ub), "Equalities": len(constraints.a_eq)}
        facts += [(kind, str(count)) for kind, count in counts.items() if count]
        if constraints.l1_bound is not None:
            facts.append(("L1 bound", _number(constraints.l1_bound)))
    return facts


def _side_by_side(left: Facts, right: Facts, title: str) -> Table:
    columns = ([(f"{name}:", value) for name, value in facts] for facts in (left, right))
    rows = [[*first, *second] for first, second in zip_longest(*columns, fillvalue=("", ""))]
    return Table(rows, "lrlr", title=title)


def _coefficients(names: Sequence[str], estimate: Estimate, alpha: float, title: str) -> Table:
    if not (is_real(alpha) and 0 < alpha < 1):
        raise InputError(f"alpha must lie between 0 and 1, as 0.05 for 95%, not {alpha!r}.")
    errors = np.sqrt(estimate.variance(np.eye(len(names))))
    reach = stdtrit(estimate.df_resid, 1 - alpha / 2)
    rows = []
    for name, value, error in zip(names, estimate.params, errors, strict=True):
        tests = [""] * 4
        if error > 0:
            t = value / error
            tests = [
                f"{t:.3f}" if abs(t) < 1e4 else f"{t:.3g}",
                f"{2 * stdtr(estimate.df_resid, -abs(t)):.3f}",
                *(_number(value + side * reach * error, 5) for side in (-1, 1)),
            ]
        rows.append([name, _number(value), _number(error, 5), *tests])
    header = ["", "coef", "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Table(rows, "lrrrrrr", header, title)


def _outliers(table: pd.DataFrame) -> list[Table | str]:
    kinds = table["kind"].to_numpy()
    counts = ", ".join(
        f"{count} {kind}" for kind in KINDS if (count := np.count_nonzero(kinds == kind))
    )
    tally = f"Rows by kind: {counts}."
    flagged = table[table["outlier"].to_numpy()]
    if flagged.empty:
        return [f"No outliers. {tally}"]
    order = np.lexsort((-flagged["resid"].abs(), -flagged["std_resid"].abs()))
    worst = flagged.iloc[order[:_LISTED_OUTLIERS]]
    columns = ["resid", "std_resid", "robust_distance", "kind"]
    rows = [
        [str(label), _number(resid), _number(std_resid, 4), _number(distance, 4), kind]
        for label, resid, std_resid, distance, kind in worst[columns].itertuples(name=None)
    ]
    if hidden := len(flagged) - len(worst):
        tally = f"... and {hidden} more: outliers() lists every row. {tally}"
    title = f"Outliers: {len(flagged)} of {len(table)} rows, worst first"
    header = ["row label", "raw resid", "std resid", "robust distance", "kind"]
    return [Table(rows, "lrrrl", header, title), tally]


def _number(value: float, digits: int = 6) -> str:
    return f"{value + 0.0:.{digits}g}"
