"""Deciding in exact rationals whether linear inequalities have a solution.

This is the dual simplex method with Bland's rule. It is slow, and is asked only when floating
point cannot tell.
"""

from collections.abc import Sequence
from fractions import Fraction

# Work counts each update of an entry by its length, in units of 256 bits. This takes a few seconds.
_MOST_WORK = 3e6


class UndecidedError(Exception):
    """The system is too large to decide in a few seconds."""


def exact_solution(
    lines: Sequence[Sequence[float | Fraction]], width: int
) -> list[Fraction] | None:
    """Return a z with ``a @ z <= c`` for each line [a, c], or None if there certainly is none."""
    count = len(lines)
    # Row i gives the variable basic[i] as a sum over the others and a constant. The variables
    # from 0 up are the slacks, which may not be negative, and those below 0 are z.
    table = [[*(-Fraction(a) for a in factors), Fraction(c)] for *factors, c in lines]
    basic, others, work = list(range(count)), list(range(-width, 0)), 0.0
    while broken := [i for i in range(count) if basic[i] >= 0 and table[i][-1] < 0]:
        i = min(broken, key=basic.__getitem__)
        helpful = [j for j in range(width) if table[i][j] > 0 or (table[i][j] and others[j] < 0)]
        if not helpful:
            return None
        j = min(helpful, key=others.__getitem__)
        basic[i], others[j] = others[j], basic[i]
        work += _pivot(table, i, j)
        if work > _MOST_WORK:
            raise UndecidedError
    values = {variable: row[-1] for variable, row in zip(basic, table, strict=True)}
    return [values.get(variable, Fraction(0)) for variable in range(-width, 0)]


def _pivot(table: list[list[Fraction]], i: int, j: int) -> float:
    """Solve row i for the variable of column j, substitute it elsewhere, and return the work."""
    own, table[i][j] = table[i][j], Fraction(-1)
    solved = table[i] = [-entry / own for entry in table[i]]
    used = [k for k, entry in enumerate(solved) if entry]
    changed = [row for row in table if row[j] and row is not solved]
    for row in changed:
        factor, row[j] = row[j], Fraction(0)
        for k in used:
            row[k] += factor * solved[k]
    length = 4 + max(solved[k].denominator.bit_length() for k in used) / 256
    return len(table) + (len(changed) + 1) * len(used) * length
