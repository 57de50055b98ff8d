"""The bounded scope: the box of coefficients that a statement may be confined to."""

from fractions import Fraction
from statistics import median_low

from robustlqs.proof.reference.rational import round_up
from robustlqs.proof.reference.reader import require, vector
from robustlqs.proof.reference.statement import Statement
from robustlqs.proof.reference.trees import Box

# Every scope lets a typical term of the model change by at least this many times the size of the
# residuals.
_LEAST_REACH = 10**7


def bounded_scope(statement: Statement, residual_size: Fraction) -> Box:
    """Return the box of all coefficients within the header's `reach` of the statement's.

    However small that reach is, the box lets each term change by `_LEAST_REACH` residual sizes in
    a typical row. A column's typical entry is the lower median of its weighted entries that are
    not zero, so that a far leverage point does not narrow the scope.
    """
    p, roots = len(statement.params), list(map(Fraction, statement.roots))
    stated = vector(statement.header.get("reach", [0] * p), "reach", p)
    lows, highs = [], []
    for j, value in enumerate(map(Fraction, statement.params)):
        entries = zip(statement.rows, roots, strict=True)
        sizes = [abs(Fraction(row[j])) * root for row, root in entries if row[j]]
        require(sizes, "its scope does not bound the coefficient of a column of zeros")
        reach = max(Fraction(stated[j]), _LEAST_REACH * residual_size / median_low(sizes))
        lows.append(-round_up(reach - value))
        highs.append(round_up(reach + value))
    return [lows, highs]
