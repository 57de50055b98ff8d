"""Checking a proof that gives each block of rows coefficients of its own."""

from collections.abc import Callable
from dataclasses import replace

from robustlqs.proof.reference.lqs.dependence import eliminate, largest, widened
from robustlqs.proof.reference.rational import dot, round_up
from robustlqs.proof.reference.reader import Reader, Record, integer, positions, require
from robustlqs.proof.reference.statement import Constraints, Statement

UNCONSTRAINED = Constraints([], [], None)


def check_blocks(reader: Reader, statement: Statement, check: Callable[[Statement], int]) -> int:
    """Check that each block covers fewer rows than its own q, and return the number of nodes."""
    n, nodes, most = len(statement.rows), 0, 0
    unused = set(range(n))
    for _ in range(integer(statement.header.get("blocks"), "blocks")):
        record = reader.record()
        rows, q = positions(record.get("rows"), "rows", n), integer(record.get("q"), "q", 1)
        require(rows and unused.issuperset(rows), "a block is empty, or shares a row")
        unused -= set(rows)
        most += q - 1
        if q <= len(rows):
            nodes += check(_of_block(statement, record, rows, q))
    require(most + len(unused) < statement.q, "its blocks together may cover q rows")
    return nodes


def _of_block(statement: Statement, record: Record, rows: list[int], q: int) -> Statement:
    """Return the statement about these rows, on the columns that stand for all the others."""
    p = len(statement.params)
    columns = positions(record.get("columns"), "columns", p)
    others = sorted(set(range(p)) - set(columns))
    values = [[statement.rows[row][j] for j in columns + others] for row in rows]
    departures, multiples = eliminate(values, len(columns))
    scope = statement.scope
    if scope is not None:
        sizes, own = largest(scope, others), largest(scope, columns)
        reach = [round_up(a + dot(row, sizes)) for a, row in zip(own, multiples, strict=True)]
        scope = [[-size for size in reach], reach]
    return replace(
        statement,
        q=q,
        rows=[[statement.rows[row][j] for j in [*columns, p]] for row in rows],
        roots=[statement.roots[row] for row in rows],
        params=[0.0] * len(columns),
        lower_bound=widened(statement, departures, rows, others),
        stated=UNCONSTRAINED,
        eased=UNCONSTRAINED,
        header=record,
        scope=scope,
    )
