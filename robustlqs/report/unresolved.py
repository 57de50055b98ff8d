"""Saying how rounding prevented a proof, and what to change."""

import math
from collections.abc import Sequence

import numpy as np

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs.certificate import Certificate
from robustlqs.problem import Problem

# Between these sizes, the squares and the ratios that the search forms are ordinary floats.
_LEAST_SIZE, _LARGEST_SIZE = 1e-140, 1e140
# The search's guards against rounding come to about this many times the rounding of one term.
_GUARD_MULTIPLE = 1e3
_SMALL_GAP = 1e-3  # An open gap below this needs no other explanation than those guards.

_OUT_OF_RANGE = (
    "The data are too large or too small for the search's arithmetic. Rescale the response, the "
    "regressors and any weights to ordinary sizes."
)
_DEPENDENT = (
    "On many rows the columns are dependent, but only up to rounding, so that enormous "
    "coefficients might fit the rounding errors."
)
_UNORDERED = (
    "An ordered factor h in an interaction can slow or prevent a proof. Write C(h, contr.treatment)"
    " in its place, which gives the same fitted values, and restate any constraints to suit."
)
_EXACT_ZEROS = (
    "Write the same model so that the dependence is exact, as pmin(x - k, 0) + pmax(x - k, 0) in "
    "place of x + pmax(x - k, 0). A row that is 1e15 times as far out as the rest has the same "
    "effect, and should be corrected or left out."
)


@np.errstate(all="ignore")
def cause_and_cure(
    problem: Problem, params: Floats, certificate: Certificate, names: Sequence[str]
) -> str:
    """Explain the status "unresolved"."""
    gap, rows = certificate.gap, problem.covered_rows(params)
    terms = (np.abs(problem.x[rows]) @ np.abs(params)) * problem.root_weights[rows]
    largest, residual = float(terms.max()), float(np.abs(problem.residuals(params)[rows]).max())
    sizes = [residual, *np.abs(problem.scaled.x).max(axis=0)]
    if not all(_LEAST_SIZE < size < _LARGEST_SIZE for size in sizes):
        return _OUT_OF_RANGE
    larger_gap = f"Pass gap={_above(gap):g} to accept what is proved." if gap < _SMALL_GAP else ""
    rounding = EPSILON * largest
    explains_gap = _GUARD_MULTIPLE * rounding > gap * residual
    is_huge = largest > _GUARD_MULTIPLE * residual
    if explains_gap and is_huge and _comes_from_the_data(problem, largest):
        return (
            f"The terms of the fit reach {largest:.2g}, so rounding moves a residual by about "
            f"{rounding:.1g}, while the covered residuals reach only {residual:.2g}. Subtract any "
            "large offset from the response and the regressors, and replace fill values with NaN. "
            f"{larger_gap}"
        ).rstrip()
    return larger_gap or f"{_DEPENDENT} {cure_for_ordered_factors(names) or _EXACT_ZEROS}"


def _comes_from_the_data(problem: Problem, term: float) -> bool:
    """Tell whether large responses or a regressor's offset account for a term of this size.

    Otherwise the term belongs to coefficients that cancel, along a nearly free direction.
    """
    ranges = np.ptp(problem.x, axis=0)
    offset = np.max(np.abs(problem.x).max(axis=0) / ranges, where=ranges > 0, initial=1.0)
    return bool(term <= _GUARD_MULTIPLE * offset * np.abs(problem.scaled.y).max())


def cure_for_ordered_factors(names: Sequence[str]) -> str:
    """Advise another coding if these columns have polynomial contrasts in an interaction."""
    is_ordered = any(":" in name and ".L" in name for name in names)
    return _UNORDERED if is_ordered else ""


def _above(gap: float) -> float:
    """Return the least power of ten that is at least four times the gap, to leave room."""
    return float(10.0 ** math.ceil(math.log10(4 * max(gap, EPSILON))))
