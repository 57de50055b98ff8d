"""The rule for an exact fit, which docs/proofs.md defines: q rows lie on it up to rounding."""

from fractions import Fraction
from statistics import median_low

from robustlqs.proof.reference.rational import dot, whole
from robustlqs.proof.reference.statement import Statement

_EPSILON = Fraction(1, 2**52)
_ERROR_PER_TERM = 8 * _EPSILON
_FINEST_PRECISION, _COARSEST_PRECISION = Fraction(1, 10**9), Fraction(1, 10**6)
_LARGEST_WHOLE_NUMBER, _SHARE_OF_ONE = 2**53, Fraction(1, 100)
_FAR_SPREADS = 1000


def is_exact_fit(statement: Statement) -> bool:
    """Tell whether q rows lie on the statement's coefficients. Weights play no part in that."""
    rows, row_unit = whole(statement.rows)
    (params,), unit = whole([[*statement.params, -1.0]])
    *columns, responses = zip(*rows, strict=True)
    # The response counts at its own size, and a regressor at no less than its typical size.
    least_sizes = [*map(_typical_size, columns), 0]
    spread = _spread(responses)
    noise = max(map(_precision, columns)) * spread
    far = _FAR_SPREADS * min(spread, _typical_size(responses))
    reached = max(min(abs(row[-1]) * unit, abs(dot(row[:-1], params))) for row in rows)
    share, on_fit = len(params) * _ERROR_PER_TERM, 0
    for row in rows:
        residual, response = abs(dot(row, params)), abs(row[-1])
        terms = dot(map(max, map(abs, row), least_sizes), map(abs, params))
        if residual > share * terms:
            continue
        # Terms that serve to reach far larger responses are scaled down to this row's own size.
        if residual * min(terms, reached) > share * terms * (response + far) * unit:
            continue
        limit = _EPSILON * response + noise
        if response < _LARGEST_WHOLE_NUMBER * row_unit:
            limit = min(limit, max(_SHARE_OF_ONE * row_unit, _ERROR_PER_TERM * spread))
        on_fit += residual <= limit * unit
    return on_fit >= statement.q


def _typical_size(values: tuple[int, ...]) -> int:
    """Return the lower median of the sizes that are not zero, or zero if there are none."""
    return median_low([abs(value) for value in values if value] or [0])


def _spread(responses: tuple[int, ...]) -> int:
    """Return the least length that holds a quarter of the gaps between the distinct responses."""
    distinct = sorted(set(responses))
    gaps = -(-(len(distinct) - 1) // 4)
    return min(high - low for low, high in zip(distinct, distinct[gaps:], strict=False))


def _precision(column: tuple[int, ...]) -> Fraction:
    """Return a column's rounding error as a share of its range, held between the two limits."""
    length = max(column) - min(column)
    share = _ERROR_PER_TERM * max(map(abs, column)) / length if length else Fraction(0)
    return min(max(share, _FINEST_PRECISION), _COARSEST_PRECISION)
