"""Checking a whole proof: the objective of its coefficients, and then its lower bound."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

from robustlqs.proof.reference.exact_fit import is_exact_fit
from robustlqs.proof.reference.lqs import body as lqs
from robustlqs.proof.reference.lts_s import body as lts_s
from robustlqs.proof.reference.lts_s.objectives import biweight_scale, trimmed_sum
from robustlqs.proof.reference.rational import round_up
from robustlqs.proof.reference.reader import ProofError, Reader, number, require
from robustlqs.proof.reference.scope import bounded_scope
from robustlqs.proof.reference.statement import Accelerator, Statement, Step, read_statement
from robustlqs.proof.reference.witness import exactly_feasible

# A point that meets the limits exactly may stand for the file's coefficients only if its objective
# is within this factor of theirs.
_AS_GOOD = 1 + 5e-10
# On a design matrix that was rebuilt with other rounding, the objective may be this much higher
# than the file says. The theorem has the objective that is found here.
_REBUILT = 1 + 1e-9


class Rules(NamedTuple):
    """The two rules that an estimator brings.

    `objective` returns the objective of the statement's coefficients, or a number just above it
    if it is irrational. `check_body` reads the rest of the file, requires that it proves the
    lower bound, and returns the number of its nodes.
    """

    objective: Callable[[Statement], Fraction]
    check_body: Callable[[Reader, Statement, Accelerator], int]


CRITERIA = {
    "lqs": Rules(lqs.objective, lqs.check_body),
    "lts": Rules(trimmed_sum, lts_s.check_body),
    "S": Rules(biweight_scale, lts_s.check_body),
}


class Theorem(NamedTuple):
    """A statement that has been proved, and a number that its objective does not exceed.

    An `exact_fit` has the lower bound zero, and q rows on its coefficients up to rounding.
    """

    statement: Statement
    upper_bound: float
    nodes: int
    exact_fit: bool


def unaided(step: Step, operations: float) -> Step:
    """Take every step in exact arithmetic, however long that takes."""
    return step


def check(
    stream: BinaryIO,
    rows: list[list[float]],
    weights: list[float] | None = None,
    accelerator: Accelerator = unaided,
) -> Theorem:
    """Check a proof against finite rows [x, y] and positive weights, or raise ProofError."""
    reader = Reader(stream, len(rows), len(rows[0]) - 1)
    statement = read_statement(reader, rows, weights)
    require(statement.criterion in CRITERIA, "its criterion is unknown")
    criterion = CRITERIA[statement.criterion]
    stated = number(statement.header.get("upper_bound"), "upper_bound")
    upper = round_up(criterion.objective(statement))
    require(
        upper <= stated * _REBUILT,
        f"its coefficients reach {upper:.9g} on these data, not {stated:.9g}",
    )
    if reader.is_first_format and statement.eased != statement.stated:
        statement, upper = _within_stated_limits(statement, upper)
    if statement.header.get("bounded"):
        statement = replace(statement, scope=bounded_scope(statement, lqs.objective(statement)))
    nodes = criterion.check_body(reader, statement, accelerator)
    reader.finish()
    if statement.lower_bound > upper:  # Only a fault in one of the rules could lead here.
        raise ProofError("its own coefficients refute its lower bound")
    return Theorem(statement, upper, nodes, not statement.lower_bound and is_exact_fit(statement))


def _within_stated_limits(statement: Statement, upper: float) -> tuple[Statement, float]:
    """Return the statement and its upper bound, without the easing of limits if possible.

    The easing is dropped if some point meets all the stated limits exactly, and its objective is as
    good as that of the file's coefficients.
    """
    witness: Any = exactly_feasible(statement.stated, statement.params)
    if witness is not None:
        reached = lqs.objective(replace(statement, params=witness))
        if reached <= upper * _AS_GOOD:
            return replace(statement, eased=statement.stated), max(upper, round_up(reached))
    return statement, upper
