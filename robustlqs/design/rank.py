"""Finding the columns of a matrix that are linear combinations of those before them.

Every decision is made on a balanced copy of the matrix, whose columns are divided by their typical
size and whose rows are divided by their largest entry. Balancing keeps the rank and each entry's
relative rounding error, and it stops units and leverage points from deciding the answer.
"""

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from robustlqs._util.arrays import EPSILON, Floats
from robustlqs._util.compensated import residuals_of
from robustlqs._util.hints import listing
from robustlqs.design.validation import MAX_COLUMNS
from robustlqs.errors import InputError

# Rounding moves unit columns by about eps each, so a dependent set keeps a singular value of a
# few times eps * sqrt(p). This is 5 * eps * sqrt(MAX_COLUMNS).
_RANK_TOLERANCE = 5e-14
# About sqrt(eps). An eigenvalue above this is far above the rounding of a Gram matrix.
_CLEARLY_INDEPENDENT = 1e-8
# A unit column this far from the earlier ones could be their combination only with coefficients
# of over 1e11, so its coefficients are not worth computing.
_CLEARLY_DISTANT = 1e-2
# A combination must reproduce a column to this share of the column's spread. Data written with 15
# digits do. The square or the cube of a time stamp misses by over eps**(2/3) = 4e-11.
_MAX_UNEXPLAINED_SHARE = 1e-11
# The unexplained share must also be this much smaller than that of any column in the combination.
# Among the raw powers of a variable, such as a year, it falls less steeply from one to the next.
_MAX_UNEXPLAINED_RATIO = 1e-5
# Each round of refinement gains the digits that near dependence leaves of sixteen: two at least.
_REFINEMENTS = 6
_SAMPLE_ROWS = 2 * MAX_COLUMNS  # Enough rows to show the full rank of any design.
_BLOCK_ROWS = 20_000  # Bounds the memory that QR takes; any value gives the same rank.


class Dependence(NamedTuple):
    """The columns of x, split so that ``x[:, dependent] = x[:, kept] @ combinations``."""

    kept: list[int]
    dependent: list[int]
    combinations: Floats


class _Balanced(NamedTuple):
    """The triangle of a balanced matrix's QR factorisation, with columns of length one.

    Column j of the matrix was divided by ``units[j]``, and row i by ``row_units[i]``. ``spreads``
    are the distances of the unit columns from a constant, or 1 for a column that is constant.
    """

    triangle: Floats
    units: Floats
    row_units: Floats
    spreads: Floats


def check_rank(x: Floats, names: Sequence[str]) -> None:
    """Refuse columns that are linearly dependent up to rounding, and name them."""
    if not has_clearly_full_rank(x) and _is_singular(triangle := _balance(x).triangle):
        name, others = _first_dependence(triangle, names)
        if not others:
            raise InputError(
                f"The columns are collinear: {name!r} is zero in every row used. Remove it."
            )
        raise InputError(
            f"The columns are collinear: {name!r} is a linear combination of {listing(others)} "
            "in the rows used, up to rounding. Remove one of them."
        )


def independent_columns(x: Floats) -> list[int]:
    """Return the columns that are no linear combination of those before them, up to rounding."""
    if has_clearly_full_rank(x):
        return list(range(x.shape[1]))
    return _eliminate(_balance(x).triangle)[0].kept


def find_dependence(x: Floats, names: Sequence[str], typical: Floats) -> Dependence:
    """Express each column that can be so expressed through the columns before it.

    Columns that are only nearly collinear are kept. If they are so nearly collinear that rounding
    hides the difference, they are refused. `typical` holds the `typical_sizes` of x.
    """
    balanced = _balance(x, typical)
    (kept, dependent, combinations), upper = _eliminate(balanced.triangle)
    if len(kept) < len(x):  # Otherwise the caller refuses the design for having too few rows.
        if _is_singular(upper):
            raise _nearly_collinear(*_first_dependence(upper, [names[j] for j in kept]))
        unexplained = np.abs(upper.diagonal()) / balanced.spreads[kept]
        sensitivities = np.linalg.norm(solve_triangular(upper, np.eye(len(kept))), axis=1)
        basis = balanced.triangle[:, kept]
        for column, weights in zip(dependent, combinations.T, strict=True):
            target = balanced.triangle[:, column]
            weights[:] = _without_noise(weights, basis, target, sensitivities)
            used = np.flatnonzero(weights)
            limit = balanced.spreads[column] * min(
                _MAX_UNEXPLAINED_SHARE, _MAX_UNEXPLAINED_RATIO * unexplained[used].min(initial=1.0)
            )
            # Computing the misfit from the triangle adds rounding in proportion to the weights.
            misfit = np.linalg.norm(target - basis @ weights) + EPSILON * np.linalg.norm(weights)
            others = [kept[k] for k in used]
            if misfit > limit and _exact_misfit(x, balanced, column, others) > limit:
                raise _nearly_collinear(names[column], [names[j] for j in others])
    units = balanced.units
    return Dependence(kept, dependent, combinations * units[dependent] / units[kept, None])


def has_clearly_full_rank(x: Floats) -> bool:
    """Try the quick tests of full column rank. False means that they could not tell."""
    n, p = x.shape
    if n < p:
        return False
    step = n // _SAMPLE_ROWS
    return _is_well_conditioned(x) or (step > 1 and not _is_singular(_balance(x[::step]).triangle))


def typical_sizes(x: Floats) -> Floats:
    """Return the median size of each column's non-zero entries, or 1 if it has none."""
    sizes = np.ones(x.shape[1])
    for column, is_nonzero in enumerate(np.ascontiguousarray((x != 0).T)):
        if len(entries := np.abs(x[is_nonzero, column])):
            sizes[column] = np.partition(entries, len(entries) // 2)[len(entries) // 2]
    return sizes


def _is_well_conditioned(x: Floats) -> bool:
    """Tell whether every eigenvalue of the unit columns' Gram matrix is clearly above zero."""
    with np.errstate(all="ignore"):
        gram = x.T @ x
    # Outside this range, the factorisation below could overflow or underflow.
    if not all(1e-150 < square < 1e150 for square in gram.diagonal().tolist()):
        return False
    gram.flat[:: len(gram) + 1] *= 1 - _CLEARLY_INDEPENDENT
    _, failed_at = lapack.dpotrf(gram.T, overwrite_a=True, clean=False)
    return not failed_at


def _balance(x: Floats, typical: Floats | None = None) -> _Balanced:
    n, p = x.shape
    typical, row_units = typical_sizes(x) if typical is None else typical, np.empty(n)
    triangle: Any = np.empty((0, p + 1))
    for start in range(0, n, _BLOCK_ROWS):
        scaled = x[start : start + _BLOCK_ROWS] / typical
        largest = np.abs(scaled).max(axis=1)
        largest[largest == 0] = 1.0
        row_units[start : start + _BLOCK_ROWS] = largest
        # A constant comes along as the last column, where it does not disturb the others.
        stack = np.empty((len(triangle) + len(scaled), p + 1), order="F")
        stack[: len(triangle)] = triangle
        stack[len(triangle) :, :p] = scaled / largest[:, None]
        stack[len(triangle) :, p] = 1 / np.maximum(largest, EPSILON)
        triangle = np.linalg.qr(stack, mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    lengths[lengths == 0] = 1.0
    triangle, constant = (triangle / lengths)[:, :p], triangle[:, p] / lengths[p]
    spreads = np.linalg.norm(triangle - np.outer(constant, constant @ triangle), axis=0)
    spreads = np.where((x == x[0]).all(axis=0), 1.0, np.maximum(spreads, EPSILON))
    return _Balanced(triangle, typical * lengths[:p], row_units, spreads)


def _eliminate(triangle: Floats) -> tuple[Dependence, Floats]:
    """Take a triangle's columns in order, and set aside each that depends on those kept so far.

    This is Householder's QR with the limited pivoting that R's `lm` is documented to use. The
    second result is the square triangle of the columns that are kept.
    """
    work, p = triangle.copy(), triangle.shape[1]
    upper, combinations = np.zeros((min(work.shape),) * 2, order="F"), []
    kept: list[int] = []
    dependent: list[int] = []
    for column in range(p):
        rank = len(kept)
        head, tail = work[:rank, column], work[rank : column + 1, column]
        distance = float(np.linalg.norm(tail))
        if distance < _CLEARLY_DISTANT:
            weights = solve_triangular(upper[:rank, :rank], head, check_finite=False)
            if distance < _RANK_TOLERANCE * math.hypot(1.0, np.linalg.norm(weights)):
                dependent.append(column)
                combinations.append(weights)
                continue
        if tail[1:].any():
            normal = tail.copy()
            normal[0] += math.copysign(distance, normal[0])
            rest = work[rank : column + 1, column:]
            rest -= np.outer(normal, (2 / (normal @ normal)) * (normal @ rest))
        upper[: rank + 1, rank] = work[: rank + 1, column]
        kept.append(column)
    matrix = np.zeros((len(kept), len(dependent)))
    for place, weights in enumerate(combinations):
        matrix[: len(weights), place] = weights
    return Dependence(kept, dependent, matrix), upper[: len(kept), : len(kept)]


def _without_noise(weights: Floats, basis: Floats, target: Floats, sensitivities: Floats) -> Floats:
    """Set to zero the weights that are rounding alone, if the others still reproduce the target.

    An error of length one in the target can change each weight by its entry in `sensitivities`.
    """
    tolerance = _RANK_TOLERANCE * math.hypot(1.0, np.linalg.norm(weights))
    used = np.abs(weights) > tolerance * sensitivities
    pruned = np.where(used, weights, 0.0)
    if used.any() and np.linalg.norm(target - basis @ pruned) > tolerance / 10:
        pruned[used] = np.linalg.lstsq(basis[:, used], target, rcond=EPSILON)[0]
    fits = np.linalg.norm(target - basis @ pruned) <= _RANK_TOLERANCE * np.linalg.norm(pruned)
    return pruned if fits else weights


def _exact_misfit(x: Floats, balanced: _Balanced, column: int, others: list[int]) -> float:
    """Return a unit column's distance from the span of others, by iterative refinement."""
    regressors, residuals = np.take(x, others, axis=1), x[:, column].copy()
    units, row_units = balanced.units[others], balanced.row_units
    scaled = regressors / units / row_units[:, None]
    for _ in range(_REFINEMENTS if others else 0):
        step = np.linalg.lstsq(scaled, residuals / row_units, rcond=EPSILON)[0]
        residuals = residuals_of(regressors, residuals, step / units)
    return float(np.linalg.norm(residuals / row_units / balanced.units[column]))


def _is_singular(triangle: Floats) -> bool:
    if not triangle.size or _is_well_conditioned(triangle):
        return False
    return bool(np.linalg.svd(triangle, compute_uv=False)[-1] < _RANK_TOLERANCE)


def _first_dependence(triangle: Floats, names: Sequence[str]) -> tuple[str, list[str]]:
    """Name the first column that makes a triangle singular, and those that it depends on."""
    last = bisect.bisect_left(
        range(len(names)), True, key=lambda k: _is_singular(triangle[: k + 1, : k + 1])
    )
    if not triangle[:, last].any():
        return names[last], []
    _, values, vectors = np.linalg.svd(triangle[: last + 1, : last + 1])
    loadings = np.abs(vectors[-1, :last])
    noise = min(_RANK_TOLERANCE / values[-2], loadings.max() / 2)  # The error of a null vector.
    return names[last], [names[column] for column in np.flatnonzero(loadings > noise).tolist()]


def _nearly_collinear(name: str, others: Sequence[str]) -> InputError:
    return InputError(
        f"The columns are nearly collinear: {name!r} is a linear combination of {listing(others)} "
        "as far as rounding lets one tell. If it is meant to be one, remove it. Otherwise subtract "
        "any large offset, as in I(x - min(x)), and write powers as poly(x, 3)."
    )
