"""Which products of variables make the columns of a design, and building those columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.design.columns import check_factor_text
from robustlqs.design.design import Term
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.variables import Variable
from robustlqs.design.rows import Selection
from robustlqs.design.times import is_time
from robustlqs.design.validation import MAX_COLUMNS, MAX_ENTRIES, MAX_FULL_COLUMNS, check_size

# The engines get the selection of rows as a function, because without a table the number of rows is
# not known until a variable has been evaluated.
Select = Callable[[], Selection]

_MIN_PANEL_UNITS = 200  # A factor with fewer levels breaks the limits only through interactions.
_MIN_PANEL_ROWS_PER_UNIT = 1.5  # Below this, most levels have one row and nothing to difference.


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
        """Return the columns of the full matrix, given the regressors in the n rows in use."""


def build_matrix(blocks: Sequence[Block], values: Sequence[np.ndarray], n: int) -> Floats:
    """Return the design matrix, given each variable's codes or numbers."""
    x = np.empty((n, sum(block.width for block in blocks)))
    start = 0
    for block in blocks:
        parts = [values[k] if coding is None else coding[values[k]] for k, coding in block.parts]
        columns = reduce(_products, parts)[:, : block.width] if parts else 1.0
        x[:, start : start + block.width] = columns
        start += block.width
    return x


def _products(faster: Floats, slower: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        products = slower[:, :, None] * faster[:, None, :]
    return products.reshape(len(faster), slower.shape[1] * faster.shape[1])


def check_layout(
    regressors: Sequence[Variable], terms: Sequence[Sequence[int]], widths: Sequence[int], n: int
) -> None:
    """Refuse a formula that is too large to build, given each term's variables and its width.

    The empty cells of an interaction will be left out, so they do not count against the limit.
    """
    total = sum(widths)
    if total <= MAX_COLUMNS and n * total <= MAX_ENTRIES:
        return
    advice = size_advice(regressors)
    check_size(n, total, advice, most_columns=MAX_FULL_COLUMNS)
    occupied = (_occupied_width([regressors[position] for position in term]) for term in terms)
    check_size(n, sum(map(min, widths, occupied)), advice)


def _occupied_width(members: Sequence[Variable]) -> int:
    """Return the number of cells that have rows, times the numeric columns of the term."""
    factors = [member.values for member in members if member.levels is not None]
    cells = np.unique(factors, axis=1).shape[1] if factors else 1
    return cells * math.prod(member.size for member in members if member.levels is None)


def size_advice(regressors: Sequence[Variable]) -> str:
    """Point at the factor with the most levels, as the likely cause of too many columns."""
    factors = [variable for variable in regressors if variable.levels is not None]
    if not factors:
        return ""
    largest = max(factors, key=lambda variable: variable.size)
    return _advice(largest.name, largest.size, len(largest.values))


def _advice(name: str, levels: int, n: int) -> str:
    finding = f"The factor {name!r} has {levels:,} levels"
    if levels < _MIN_PANEL_UNITS:
        return f"{finding}: merge some, or use fewer terms."
    if n < _MIN_PANEL_ROWS_PER_UNIT * levels:
        return (
            f"{finding} in {n:,} rows. If it only identifies the rows, remove it from the "
            "formula, and if it holds numbers, use it as a number."
        )
    return (
        f"{finding}. If they are the units of a panel, remove their effects by differencing: sort "
        "by time, take data.groupby(unit)[columns].diff() of the response and the regressors, fit "
        "those without the factor, and cluster the standard errors by unit. For a separate fit to "
        "each level, use fit_many(..., by=unit)."
    )


def check_level_count(
    name: str, column: Any, marked: bool, formula: str, frame: ModelFrame, select: Select
) -> None:
    """Refuse a factor with too many levels before they are sorted and named, which is slow.

    A column of numbers or times is a factor only if the formula has `marked` it, as with factor().
    """
    if not (isinstance(column, pd.Series) and frame.has_rows(column)):
        return
    if not (marked or (column.dtype.kind == "O" and not is_time(column))):
        return
    codes, distinct = pd.factorize(column)
    if len(distinct) <= MAX_COLUMNS:
        return
    if not marked and column.dtype == object:
        check_factor_text(column.dropna().iloc[:MAX_COLUMNS], name)
    mentioned = [own in formula or "." in formula for own in frame.table.columns]
    rows = select().positions
    if any(mentioned):
        rows = rows[frame.table.loc[:, mentioned].notna().all(axis=1).to_numpy()[rows]]
    levels = int(np.count_nonzero(np.bincount(codes[rows] + 1)[1:]))
    check_size(len(rows), levels - 1, _advice(name, levels, len(rows)))
