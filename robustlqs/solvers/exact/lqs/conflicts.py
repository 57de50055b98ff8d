"""Conflicts: a few rows that no coefficients cover together.

Near a local optimum a box may cover exactly q rows, and halving would close it only once it is as
small as the gap. But the p + 1 rows that define that optimum cannot all be covered at the cutoff.
They are a conflict, and close such boxes at once.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.minimax import NO_ROW, minimax
from robustlqs.solvers.exact.elimination import null_space
from robustlqs.solvers.exact.lqs.claims import Reduced

# A multiplier may have this many bits, well within the proof format's limit of 4,300 digits.
_MOST_BITS = 8000
_LARGEST_FLOAT = Fraction(sys.float_info.max)


@dataclass(frozen=True)
class Conflict:
    """Whole multipliers that make these lines' columns cancel, while their responses do not.

    Whatever the coefficients, the largest weighted residual of those rows exceeds `limit`.
    So the conflict holds for every cutoff up to that.
    """

    lines: tuple[int, ...]
    multipliers: tuple[int, ...]
    limit: float

    def ordered(self, key: Callable[[int], int]) -> "Conflict":
        """Return the conflict with its lines in another order."""
        terms = sorted(zip(self.lines, self.multipliers, strict=True), key=lambda t: key(t[0]))
        lines, multipliers = zip(*terms, strict=True)
        return Conflict(lines, multipliers, self.limit)


def find_conflict(data: Reduced, rows: Ints, params: Floats) -> Conflict | None:
    """Return the conflict that defines the rows' minimax fit, if it holds in exact arithmetic."""
    problem = data.problem.scaled
    n, p = problem.n, problem.p
    active, duals = np.empty(p + 1, np.int64), np.empty(p + 1)
    limits = np.vstack([data.limits, np.zeros(p + 1)])
    if minimax(problem.x, problem.y, rows, limits, params.copy(), active, duals) == math.inf:
        return None
    duals[active >= n] = math.inf
    lines = [line for line in active[np.argsort(-np.abs(duals))].tolist() if line != NO_ROW]
    # If these lines are dependent only up to rounding, it takes further rows to cancel exactly.
    lines += [row for row in rows[: 2 * p + 2].tolist() if row not in lines][: p + 1 - len(lines)]

    columns, responses, scale = _whole_columns(data, lines)
    # Eliminating with the small entries of dummies first keeps the integers short.
    columns.sort(key=lambda column: max(map(abs, column)))
    # The first direction of the null space uses as few of the leading lines as will do.
    dependence = next(iter(null_space(np.array(columns, object)).directions.tolist()), None)
    if dependence is None or max(map(abs, dependence)).bit_length() > _MOST_BITS:
        return None
    total = sum(a * b for a, b in zip(dependence, responses, strict=True))
    sign = 1 if total > 0 else -1
    terms = [(line, sign * m) for line, m in zip(lines, dependence, strict=True) if m]
    size: int | Fraction = sum(abs(multiplier) for line, multiplier in terms if line < n)
    if data.problem.weights is not None:
        roots = data.root_weights
        size = sum(abs(m) / Fraction(roots.item(line)) for line, m in terms if line < n)
    if not size or any(multiplier > 0 for line, multiplier in terms if line >= n):
        return None
    members, multipliers = zip(*terms, strict=True)
    return Conflict(members, multipliers, _float_below(Fraction(abs(total), size * scale))).ordered(
        int
    )


def _float_below(value: Fraction) -> float:
    """Return the largest float that is less than the value."""
    nearest = float(min(value, _LARGEST_FLOAT))
    return nearest if nearest < value else math.nextafter(nearest, -math.inf)


def _whole_columns(data: Reduced, lines: list[int]) -> tuple[list[list[int]], list[int], int]:
    """Scale the lines' columns to whole numbers, and return them, the responses and their scale."""
    x, y, n = data.problem.x, data.problem.y, data.problem.n
    values = [[*x[k].tolist(), y.item(k)] if k < n else data.limits[k - n].tolist() for k in lines]
    columns = []
    for column in zip(*values, strict=True):
        if {0.0, 1.0}.issuperset(column):  # Most columns of a wide design are dummies.
            scale = 1
            columns.append(list(map(int, column)))
            continue
        ratios = [value.as_integer_ratio() for value in column]
        scale = max([denominator for _, denominator in ratios])  # Each is a power of two.
        columns.append([numerator * (scale // denominator) for numerator, denominator in ratios])
    *columns, responses = columns
    commons = (math.gcd(*column) or 1 for column in columns)
    columns = [
        own if common == 1 else [value // common for value in own]
        for own, common in zip(columns, commons, strict=True)
    ]
    return columns, responses, scale
