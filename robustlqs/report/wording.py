"""The sentences that say what a fit and its second stage can be trusted for."""

from collections.abc import Sequence
from decimal import ROUND_DOWN, Context
from itertools import compress

import numpy as np

from robustlqs._util.arrays import Bools
from robustlqs._util.hints import listing
from robustlqs.certificate import Certificate
from robustlqs.design.design import Design
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.uniqueness import may_tie, undetermined
from robustlqs.problem import Problem
from robustlqs.report.forecast import advice

_S_ESTIMATE = (
    "Not proved optimal: the method is a heuristic search. It minimises the biweight scale, which "
    "mass.lqs returns as crit. The objective and scales above only describe that fit, by its q-th "
    "smallest absolute residual."
)
_NO_CONSTANT = "The model has no constant term, so R-squared compares the fit with predicting zero."

_RIVALS = {
    "global": "no coefficients at all",
    "constrained": "no coefficients within the constraints",
    "bounded": "no coefficients within the reach that is listed below",
    "box": "no coefficients inside the box that the method searched",
}
_WHY_BOUNDED = (
    "On many rows the columns are dependent up to rounding, which coefficients beyond that "
    "reach might exploit. Any constraints apply as well."
)
_CAUSES = {
    "time_limit": "the search could not finish within the time limit",
    "interrupted": "the search was interrupted",
    "unresolved": "rounding error prevents a proof",
    "heuristic": "the method is a heuristic search",
}
_NEGLIGIBLE_GAP = 1e-4  # An objective that is within 0.01% is the optimum to any reader.


def optimality(certificate: Certificate, is_exact: bool, is_minimax: bool = True) -> str:
    """Say whether the fit is proved optimal and, if not, how far off it can be."""
    lower, upper = certificate.lower_bound, certificate.upper_bound
    bound = f"{_RIVALS[certificate.scope]} give an objective below {rounded_down(lower, 7):.7g}"
    if certificate.unverified:
        claim = bound if lower else "the fit is exact"
        return (
            "Not verified: the status and the lower bound are the claim of the file that this fit "
            f"was loaded from, namely that {claim}. certificate.verify() checks it."
        )
    if is_exact:
        opening = "Proved optimal: the" if certificate.status == "optimal" else "The"
        return f"{opening} objective is zero up to rounding, so no fit is better beyond that."
    if certificate.engine == "S" and is_minimax:  # A version 1 archive stores an S fit as LQS.
        return _S_ESTIMATE
    if certificate.status == "optimal" and certificate.scope == "box":
        return f"Proved optimal within a box only: {bound}. A better fit may lie outside the box."
    is_closed = certificate.status == "optimal" and certificate.gap <= _NEGLIGIBLE_GAP
    if is_closed and certificate.scope == "bounded":
        return f"Proved optimal among bounded coefficients: {bound}. {_WHY_BOUNDED}"
    if is_closed:
        return f"Proved optimal: {bound}."
    opening = "Proved optimal only within the requested gap."
    if certificate.status != "optimal":
        opening = f"Not proved optimal: {_CAUSES[certificate.status]}."
    if lower == 0:
        known = f"The best possible objective may lie anywhere from 0 to {upper:.6g}."
    else:
        known = (
            f"It is proved that {bound}, so a better fit among them could lower the "
            f"objective by at most {100 * certificate.gap:.3g}%."
        )
    return f"{opening} {known} {advice(certificate)}".rstrip()


def rounded_down(bound: float, digits: int) -> float:
    """Cut a lower bound to so many digits. Rounded up, it would claim more than is proved."""
    return float(Context(prec=digits, rounding=ROUND_DOWN).create_decimal(str(bound)))


def remarks(analysis: Analysis, names: Sequence[str]) -> list[str]:
    """Point out a missing constant, an exact fit, and coefficients that others could replace."""
    problem, params = analysis.problem, analysis.params
    sentences = [_NO_CONSTANT] if problem.intercept is None else []
    on_fit = int(np.count_nonzero(problem.rows_on_fit(params)))
    if on_fit >= problem.q:
        sentences.append(exact_fit(on_fit, problem))
    if free := undetermined(problem, params):
        sentences.append(not_determined([names[column] for column in free], problem))
    elif may_tie(problem, params):
        sentences.append(
            "The coefficients need not be unique: with factors or tied residuals, other fits "
            "can reach the same objective."
        )
    return sentences


def aliased(design: Design) -> list[str]:
    """Name the columns of the formula that were left out, if there are any."""
    return [] if design.aliasing is None else [design.aliasing.description()]


def exact_fit(on_fit: int, problem: Problem) -> str:
    """Announce an exact fit, and say how to cover more rows."""
    n = problem.n
    message = f"Exact fit: {on_fit} of {n} rows lie on the fit, so the scale is zero"
    if on_fit == n:
        return message + "."
    choices = f"from {on_fit + 1} to {n}" if on_fit + 1 < n else f"namely {n}"
    return (
        f"{message} and every other row counts as an outlier. "
        f"If some of them are good rows, choose {_larger_q(problem)}, {choices}."
    )


def not_determined(names: Sequence[str], problem: Problem) -> str:
    """Name the coefficients that the covered rows leave free."""
    return (
        f"The covered rows do not determine {listing(names)}: the coefficients are not unique, "
        "and other values reach the same objective. This happens when a fit can leave out a "
        f"whole group. Choose {_larger_q(problem)}, or merge small groups."
    )


def _larger_q(problem: Problem) -> str:
    """Name the way to cover more rows. The S-estimator has no q of its own."""
    return "lts with a larger q" if problem.criterion == "S" else "a larger q"


def rsquared(drops_rows: bool, has_constant: bool) -> list[str]:
    """Say what the R-squared of a reweighted fit measures."""
    scope = "R-squared describes the kept rows, which were chosen for fitting well."
    return [scope] * drops_rows + [_NO_CONSTANT] * (not has_constant)


def active_constraint(estimate: Estimate, names: Sequence[str]) -> str:
    """Name the standard errors that an active inequality voids, if there are any."""
    if not estimate.fit.bound.any():
        return ""
    return (
        f"An active constraint holds back {_named(names, estimate.fit.bound)}. Standard errors, "
        "tests and intervals that involve these coefficients are not valid, and are given as "
        "NaN. The others ignore that constraint."
    )


def left_free(estimate: Estimate, names: Sequence[str]) -> str:
    """Name the coefficients that a second stage cannot estimate, if there are any."""
    free = estimate.fit.basis.undetermined
    if not free.any():
        return ""
    return (
        f"The rows in use do not determine {_named(names, free)}: these coefficients rest on "
        "the raw fit and have no standard error."
    )


def caveats(estimate: Estimate, names: Sequence[str]) -> list[str]:
    """List every reason for a standard error that is missing or zero."""
    basis = estimate.fit.basis
    sentences = [active_constraint(estimate, names), left_free(estimate, names)]
    fixed = ~(basis.undetermined | basis.determined.any(axis=1))
    if fixed.any():
        sentences.append(f"The equality constraints fix {_named(names, fixed)}.")
    if estimate.scale == 0:
        sentences.append("The rows in use fit exactly, so there is nothing to test.")
    return [sentence for sentence in sentences if sentence]


def _named(names: Sequence[str], flags: Bools) -> str:
    return listing(compress(names, flags))
