"""What a proof asserts: its header, joined with the data that it is checked against."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol, TypeVar

from robustlqs.proof.reference.rational import dot, round_up, whole
from robustlqs.proof.reference.reader import (
    Reader,
    Record,
    integer,
    integers,
    listed,
    matrix,
    number,
    positions,
    require,
    vector,
)

Step = TypeVar("Step", bound=Callable[..., Any])

# A limit is eased by at most this share of its terms' sizes, which is twice what the solvers allow.
_MOST_EASING = Fraction(2, 10**9)
_MOST_CUTS = 2**15  # That is four times what the search writes, and takes under a second to read.


class Accelerator(Protocol):
    """Offers a faster twin of a costly step. A twin accepts nothing that the step would refuse."""

    def __call__(self, step: Step, operations: float, /) -> Step:
        """Return the step itself or its twin, given how many products the step would take."""


@dataclass(frozen=True)
class Constraints:
    """``a @ params <= c`` for each line [a, c], and a bound on the L1 norm of some columns."""

    linear: list[list[float]]
    l1_columns: list[int]
    l1_bound: float | None


@dataclass(frozen=True)
class Statement:
    """No coefficients within `eased` have an objective below `lower_bound`.

    Each of `rows` is [x, y], and its residual is multiplied by its entry in `roots`, the square
    root of its weight. `eased` holds `params`, and all that meets the `stated` constraints.
    `header` also has the fields that describe the body of the proof. A `scope` confines the
    statement to the coefficients between its two rows.
    """

    criterion: str
    q: int
    rows: list[list[float]]
    roots: list[float]
    params: list[float]
    lower_bound: float
    stated: Constraints
    eased: Constraints
    header: Record
    scope: list[list[float]] | None = None

    def distances(self) -> tuple[list[int], int]:
        """Return the sizes of the weighted residuals, sorted, and their common denominator."""
        rows, row_unit = whole(self.rows)
        (params, roots), unit = whole([[*self.params, -1.0], self.roots])
        sizes = (root * abs(dot(row, params)) for row, root in zip(rows, roots, strict=True))
        return sorted(sizes), row_unit * unit * unit


def read_statement(
    reader: Reader, rows: list[list[float]], weights: list[float] | None
) -> Statement:
    """Read the first line and the header."""
    version, header = reader.version(), reader.record()
    n, p = len(rows), len(rows[0]) - 1
    shape = integer(header.get("n"), "n"), integer(header.get("p"), "p")
    require(shape == (n, p), f"it is about a design of shape {shape}, and exog is {(n, p)}")
    require(weights or not header.get("weighted"), "it is about a weighted fit: pass the weights")
    params = vector(header.get("params"), "params", p)
    lower_bound = number(header.get("lower_bound"), "lower_bound")
    require(lower_bound >= 0, "its lower bound is negative")
    stated = _read_constraints(header.get("constraints"), p)
    return Statement(
        criterion="lqs" if version == 1 else str(header.get("criterion")),
        q=integer(header.get("q"), "q", 1, n + 1),
        rows=rows,
        roots=[1.0] * n if weights is None else [math.sqrt(weight) for weight in weights],
        params=params,
        lower_bound=lower_bound,
        stated=stated,
        eased=_eased(stated, params),
        header=header,
    )


def _read_constraints(record: Any, p: int) -> Constraints:
    require(isinstance(record, dict), "it does not state its constraints")
    l1_bound = record.get("l1_bound")
    return Constraints(
        matrix(record.get("linear"), "linear", None, p + 1),
        positions(record.get("l1_columns"), "l1_columns", p),
        None if l1_bound is None else number(l1_bound, "l1_bound"),
    )


def _eased(stated: Constraints, params: list[float]) -> Constraints:
    """Raise each limit that the coefficients pass to the least float that they meet.

    Floats cannot meet every equality. Proving the lower bound for the eased limits makes both
    bounds speak of one set, which is not empty.
    """

    def limit_for(factors: list[float], limit: float) -> float:
        (left, right), unit = whole([[*factors, limit], [*params, -1.0]])
        excess, size = dot(left, right), dot(map(abs, left), map(abs, right))
        if excess <= 0:
            return limit
        require(excess <= _MOST_EASING * size, "its coefficients break its constraints")
        return round_up(Fraction(limit) + Fraction(excess, unit * unit))

    bounded = set(stated.l1_columns)
    signs = [math.copysign(j in bounded, value) for j, value in enumerate(params)]
    return Constraints(
        [[*factors, limit_for(factors, limit)] for *factors, limit in stated.linear],
        stated.l1_columns,
        None if stated.l1_bound is None else limit_for(signs, stated.l1_bound),
    )


def constraint_lines(statement: Statement) -> list[list[float]]:
    """Return the eased linear constraints, and then a line for each cut of the L1 bound."""
    eased, p = statement.eased, len(statement.params)
    lines, bounded = list(eased.linear), set(eased.l1_columns)
    cuts = listed(statement.header.get("cuts"), "cuts")
    require(len(cuts) <= _MOST_CUTS, "it has too many cuts")
    for entry in cuts:
        signs = integers(entry, "cuts", p, -1, 2)
        require(eased.l1_bound is not None, "it has a cut and no L1 bound")
        require({j for j in range(p) if signs[j]} <= bounded, "a cut leaves the L1 bound's columns")
        lines.append([*map(float, signs), eased.l1_bound or 0.0])
    return lines
