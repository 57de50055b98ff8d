"""Which products of variables make the columns of a design, and building those columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.design.design import Term
from robustlqs.design.formula.variables import Variable


@portable
@dataclass(frozen=True, eq=False)
class Block:
    """The first `width` products of some variables' columns, the first variable varying fastest.

    Each part is a variable's position and, for a factor, the matrix that codes its levels.
    The intercept has no parts.
    """

    parts: list[tuple[int, Floats | None]]
    width: int


class Columns(NamedTuple):
    """The columns of a design."""

    blocks: list[Block]
    names: list[str]
    r_names: list[str]
    terms: list[Term]


class ParsedFormula(Protocol):
    """A formula as one of the engines understands it, evaluated on all rows."""

    response: Variable
    offsets: list[Variable]
    regressors: list[Variable]

    def columns(self, regressors: list[Variable], n: int) -> Columns:
        """Lay out the regressors, which are now cut down to the n rows in use."""


def build_matrix(blocks: Sequence[Block], values: Sequence[np.ndarray], n: int) -> Floats:
    """Return the design matrix, given each variable's codes or numbers."""
    x = np.empty((n, sum(block.width for block in blocks)))
    start = 0
    for block in blocks:
        columns = np.ones((n, 1))
        for position, coding in block.parts:
            own = values[position] if coding is None else coding[values[position]]
            with np.errstate(over="ignore", invalid="ignore"):
                products = own[:, :, None] * columns[:, None, :]
            columns = products.reshape(n, own.shape[1] * columns.shape[1])
        x[:, start : start + block.width] = columns[:, : block.width]
        start += block.width
    return x


def size_advice(regressors: Sequence[Variable]) -> str:
    """Point at the factor with the most levels, as the likely cause of too many columns."""
    factors = [variable for variable in regressors if variable.levels is not None]
    if not factors:
        return ""
    largest = max(factors, key=lambda variable: variable.size)
    return (
        f"The factor {largest.name!r} has {largest.size:,} levels: merge some, or use fewer terms."
    )
