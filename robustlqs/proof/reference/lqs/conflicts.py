"""Checking conflicts, and a tree that drops one row of each until too many are gone."""

from fractions import Fraction

from robustlqs.proof.reference.lqs.lines import Lines
from robustlqs.proof.reference.nearby import orthogonal_nearby
from robustlqs.proof.reference.rational import dot, whole
from robustlqs.proof.reference.reader import Reader, Record, integers, positions, require

_MOST_ROWS = 64  # This bounds the depth of the tree, and so the memory for its stack.
_CITATIONS_AT_ONCE = 2**16  # This bounds the memory, whatever size the file states.


def check_conflict(record: Record, lines: Lines) -> list[int]:
    """Check that some rows cannot all be covered within the constraints, and return them.

    With these multipliers the regressors cancel. So for any coefficients, the same combination of
    the residuals and slacks equals that of the responses, which is too large for covered rows.
    """
    members = positions(record.get("lines"), "lines", len(lines.values))
    multipliers = integers(record.get("multipliers"), "multipliers", len(members))
    require(0 < len(members) <= len(lines.values[0]), "a conflict has no lines, or too many")
    values, unit = whole([lines.values[line] for line in members])
    *regressors, _ = zip(*values, strict=True)
    multipliers = orthogonal_nearby(multipliers, regressors, range(len(members)))
    terms = dict(zip(members, multipliers, strict=True))
    rows = [line for line in members if line < lines.n]
    signs = all(terms[line] <= 0 for line in members if line >= lines.n)
    require(signs, "a conflict turns a constraint round")
    *columns, response = (dot(multipliers, column) for column in zip(*values, strict=True))
    require(not any(columns), "a conflict's columns may not cancel")
    reach = Fraction(lines.level) * sum(
        abs(terms[row]) / Fraction(lines.roots[row]) for row in rows
    )
    require(response > reach * unit, "a conflict's rows may all be covered")
    return rows


def check_branches(reader: Reader, size: int, conflicts: list[list[int]], spare: int) -> None:
    """Check that whichever `spare` rows are dropped, some conflict is left whole.

    A node stands for the ways to drop the rows in `dropped`, and perhaps others, but none in
    `kept`. Its children share out those that break its conflict, by the first row that they drop.
    Sets of rows are the bits of an integer.
    """
    rows = sorted({row for conflict in conflicts for row in conflict})
    require(len(rows) <= _MOST_ROWS, "its conflicts have too many rows")
    members = [[1 << rows.index(row) for row in conflict] for conflict in conflicts]
    masks, stack = [sum(bits) for bits in members], [(0, 0)]
    for start in range(0, size, _CITATIONS_AT_ONCE):
        cited = reader.numbers(min(size - start, _CITATIONS_AT_ONCE), 2)
        require(max(cited) < len(conflicts), "it cites a conflict that it does not have")
        for number in cited:
            require(stack, "its branches go on after the last one")
            dropped, kept = stack.pop()
            require(not masks[number] & dropped, "it cites a conflict that has lost a row")
            for bit in members[number] if dropped.bit_count() < spare else ():
                if not bit & kept:
                    stack.append((dropped | bit, kept))
                    kept |= bit
    require(not stack, "its branches do not cover every choice of rows")
