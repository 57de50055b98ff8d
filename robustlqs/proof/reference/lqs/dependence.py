"""Columns that depend on others exactly or up to rounding."""

from collections.abc import Sequence
from fractions import Fraction

from robustlqs.proof.reference.rational import dot, round_up, whole
from robustlqs.proof.reference.reader import require
from robustlqs.proof.reference.statement import Statement
from robustlqs.proof.reference.trees import Box

Matrix = list[list[Fraction]]


def largest(scope: Box, columns: list[int]) -> list[Fraction]:
    """Return the greatest size that each of these coefficients has in the scope."""
    return [Fraction(max(-scope[0][j], scope[1][j])) for j in columns]


def eliminate(rows: Sequence[Sequence[float | Fraction]], kept: int) -> tuple[Matrix, Matrix]:
    """Write the later columns as multiples of the first `kept`, plus departures.

    Each kept column in turn clears the first row at which it is largest. Returns the sizes of the
    departures for each row, and of the multiples for each kept column.
    """
    (rest, unit), count, divisor = whole(rows), len(rows), 1
    rest += [[unit * (i == j) for j in range(len(rows[0]))] for i in range(kept)]
    for _ in range(kept):
        pivot, *others = max(rest[:count], key=lambda row: abs(row[0]))
        if not pivot:
            rest = [row[1:] for row in rest]
            continue
        rest = [  # Bareiss's step, which divides exactly.
            [(pivot * a - first * b) // divisor for a, b in zip(row, others, strict=True)]
            for first, *row in rest
        ]
        divisor = pivot
    sizes = [[abs(Fraction(entry, divisor * unit)) for entry in row] for row in rest]
    return sizes[:count], sizes[count:]


def widened(statement: Statement, departures: Matrix, rows: list[int], columns: list[int]) -> float:
    """Return the level, raised by the most that these columns' departures move a row's residual."""
    if not any(map(any, departures)):
        return statement.lower_bound
    require(statement.scope, "it takes columns for dependent that are not")
    sizes = largest(statement.scope or [], columns)
    moves = zip(departures, rows, strict=True)
    slack = max(dot(departure, sizes) * Fraction(statement.roots[row]) for departure, row in moves)
    return round_up(Fraction(statement.lower_bound) + slack)
