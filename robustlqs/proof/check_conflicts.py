"""Checking conflicts, and a tree that drops one row of each until too many are gone."""

from fractions import Fraction
from typing import Any

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs.proof.check_claims import Lines
from robustlqs.proof.rational import scaled
from robustlqs.proof.reader import Reader, integers, listed, require

_MOST_MARKS, _MOST_ROWS = 50, 64  # Marks are bits of a float64; rows bound the tree's depth.
_CITATIONS_AT_ONCE = 2**16


def check_conflict(record: dict[str, Any], lines: Lines, level: float) -> list[int]:
    """Check that these rows cannot all be covered within the constraints, and return them.

    The columns cancel, so the residuals and slacks always add up to what the responses do.
    """
    n, (count, width) = len(lines.groups), lines.whole.shape
    members = integers(record.get("lines"), "lines", 0, count, distinct=True).tolist()
    multipliers = listed(record.get("multipliers"), "multipliers", len(members))
    whole = all(type(multiplier) is int for multiplier in multipliers)
    require(whole and 0 < len(members) <= width, "a conflict is malformed")
    values, scale = scaled(lines.whole[members])
    *columns, response = np.array(multipliers, dtype=object) @ values
    terms = list(zip(members, multipliers, strict=True))
    size = sum(abs(multiplier) for line, multiplier in terms if line < n)
    signs = all(multiplier <= 0 for line, multiplier in terms if line >= n)
    apart = response > Fraction(level) * size * scale
    require(signs and apart and not any(columns), "a conflict's rows may all be covered")
    return [line for line in members if line < n]


def mark(conflicts: list[list[int]], lines: Lines) -> Ints:
    """Return for each line a bit for each conflict that it is a row of."""
    require(len(conflicts) <= _MOST_MARKS, "it has too many conflicts")
    marks = np.zeros(len(lines.whole), np.int64)
    for number, rows in enumerate(conflicts):
        marks[rows] |= 1 << number
    return marks


def check_branches(reader: Reader, size: int, conflicts: list[list[int]], spare: int) -> None:
    """Check that whichever `spare` rows are dropped, some conflict is left whole.

    A node stands for the ways to drop the rows in `dropped`, and perhaps others, but none in
    `kept`. Its children share out those that break its conflict, by the first row that they drop.
    """
    rows = sorted({row for conflict in conflicts for row in conflict})
    require(len(rows) <= _MOST_ROWS, "its conflicts have too many rows")
    members = [[1 << rows.index(row) for row in conflict] for conflict in conflicts]
    masks, stack = [sum(bits) for bits in members], [(0, 0)]
    for start in range(0, size, _CITATIONS_AT_ONCE):
        cited = np.frombuffer(reader.take(2 * min(size - start, _CITATIONS_AT_ONCE)), "<u2")
        require(cited.max() < len(conflicts), "it cites a conflict that it does not have")
        for number in cited.tolist():
            require(stack, "its branches go on after the last one")
            dropped, kept = stack.pop()
            require(not masks[number] & dropped, "it cites a conflict that has lost a row")
            for bit in members[number] if dropped.bit_count() < spare else ():
                if not bit & kept:
                    stack.append((dropped | bit, kept))
                    kept |= bit
    require(not stack, "its branches do not cover every choice of rows")
