"""Conflicts: a few rows that no coefficients cover together.

Around a local optimum just q rows are possible, in boxes that would have to shrink to the size of
the gap. The rows that hold that optimum in place are a conflict, and close those boxes at once.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from robustlqs.arrays import Floats, Ints
from robustlqs.solvers.exact.claims import Data
from robustlqs.solvers.minimax import NO_ROW, minimax

MOST_CONFLICTS = 50
_MOST_BITS = 8000


@dataclass(frozen=True)
class Conflict:
    """Whole multipliers that make these lines' columns cancel, while their responses do not.

    So the largest residual of the rows among them is at least `value`, whatever the coefficients.
    """

    lines: tuple[int, ...]
    multipliers: tuple[int, ...]
    value: Fraction


def find_conflict(data: Data, rows: Ints, params: Floats) -> Conflict | None:
    """Return the conflict that defines the rows' minimax fit, if it holds in exact arithmetic."""
    problem = data.problem
    active, weights = np.empty(problem.p + 1, np.int64), np.empty(problem.p + 1)
    limits = np.vstack([data.limits, np.zeros(problem.p + 1)])
    if minimax(problem.x, problem.y, rows, limits, params.copy(), active, weights) == math.inf:
        return None
    weights[active >= problem.n] = math.inf
    lines = [line for line in active[np.argsort(-np.abs(weights))].tolist() if line != NO_ROW]
    values, scale = _as_integers([_line(data, line) for line in lines])
    dependence = _first_dependence([line[:-1] for line in values])
    if dependence is None or max(map(abs, dependence)).bit_length() > _MOST_BITS:
        return None
    total = sum(factor * line[-1] for factor, line in zip(dependence, values, strict=True))
    sign = 1 if total > 0 else -1
    terms = sorted((line, sign * m) for line, m in zip(lines, dependence, strict=True) if m)
    size = sum(abs(multiplier) for line, multiplier in terms if line < problem.n)
    if not size or any(multiplier > 0 for line, multiplier in terms if line >= problem.n):
        return None
    members, multipliers = zip(*terms, strict=True)
    return Conflict(members, multipliers, Fraction(abs(total), size * scale))


def _line(data: Data, line: int) -> list[float]:
    problem = data.problem
    if line >= problem.n:
        return list(data.limits[line - problem.n].tolist())
    return [*problem.x[line].tolist(), float(problem.y[line])]


def _as_integers(lines: list[list[float]]) -> tuple[list[list[int]], int]:
    """Scale each column to whole numbers, and return them with the last column's scale."""
    columns, scale = [], 1
    for column in zip(*lines, strict=True):
        ratios = [value.as_integer_ratio() for value in column]
        scale = max(denominator for _, denominator in ratios)
        columns.append([numerator * (scale // denominator) for numerator, denominator in ratios])
    return [list(line) for line in zip(*columns, strict=True)], scale


def _first_dependence(lines: list[list[int]]) -> list[int] | None:
    """Return multipliers that cancel the shortest run of lines, by Bareiss's elimination."""
    pivots: list[tuple[int, list[int]]] = []
    for position, line in enumerate(lines):
        width, divisor = len(line), 1
        line = line + [int(other == position) for other in range(len(lines))]
        for column, pivot in pivots:
            own, factor = pivot[column], line[column]
            line = [(own * a - factor * b) // divisor for a, b in zip(line, pivot, strict=True)]
            divisor = own
        if not any(line[:width]):
            common = math.gcd(*line)
            return [multiplier // common for multiplier in line[width:]]
        pivots.append((next(j for j in range(width) if line[j]), line))
    return None
