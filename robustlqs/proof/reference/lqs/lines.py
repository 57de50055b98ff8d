"""The lines that a proof speaks of, and the groups of rows that share an intercept."""

from dataclasses import dataclass

from robustlqs.proof.reference.reader import positions, require
from robustlqs.proof.reference.statement import Statement, constraint_lines


@dataclass(frozen=True)
class Lines:
    """The n rows [x, y] and then the constraints [a, c], with the level that covers a row.

    `slopes` lists the columns that are not absorbed. Each line has a divisor v, the factor of its
    intercept, and the square root s of its weight; both are 1 for a constraint. `scope` has the
    lowest and the highest slopes, if the statement is confined to them.
    """

    n: int
    q: int
    level: float
    values: list[list[float]]
    slopes: list[int]
    divisors: list[float]
    roots: list[float]
    groups: list[int]
    pinned: list[bool]
    scope: list[list[float]] | None = None


def make_lines(statement: Statement) -> Lines:
    """Append the constraints to the rows, and group the rows by the absorbed columns."""
    rows, limits, p = statement.rows, constraint_lines(statement), len(statement.params)
    absorbed = positions(statement.header.get("absorbed"), "absorbed", p)
    mentioned = any(line[column] for line in limits for column in absorbed)
    require(not mentioned, "a constraint mentions an absorbed column")

    patterns, divisors = [tuple(row[j] for j in absorbed) for row in rows], [1.0] * len(rows)
    if len(absorbed) == 1:
        divisors = [value or 1.0 for (value,) in patterns]
        patterns = [(value != 0,) for (value,) in patterns]
    numbers = {pattern: number for number, pattern in enumerate(dict.fromkeys(patterns))}
    slopes = sorted(set(range(p)) - set(absorbed))
    return Lines(
        n=len(rows),
        q=statement.q,
        level=statement.lower_bound,
        values=rows + limits,
        slopes=slopes,
        divisors=divisors + [1.0] * len(limits),
        roots=statement.roots + [1.0] * len(limits),
        groups=[numbers[pattern] for pattern in patterns],
        pinned=[not any(pattern) for pattern in numbers],
        scope=statement.scope and [[ends[j] for j in slopes] for ends in statement.scope],
    )
