"""The numeric form of a model's data, with the names and labels that belong to it."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.checks import is_real
from robustlqs.design.aliasing import Aliasing
from robustlqs.design.json_values import Arrays
from robustlqs.design.weights import check_weights, read_weights
from robustlqs.errors import InputError

FormulaEngine = Literal["r", "patsy", "formulaic"]  # "formulaic" is an older name for "r".


@portable
@dataclass(frozen=True)
class Term:
    """The columns ``start:stop`` of the design; `categorical` if a factor takes part in them.

    The range is empty if all of the term's columns are aliased.
    """

    name: str
    start: int
    stop: int
    categorical: bool = False


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data as a design matrix. A row that is incomplete or not estimable is all NaN.

    ``labels`` is None for unlabelled arrays, and ``offset`` is None for a model without one.
    """

    x: Floats
    offset: Floats | None
    labels: pd.Index | None


class Encoder(Protocol):
    """Turns new data into the columns of a design."""

    @property
    def aliasing(self) -> Aliasing | None:
        """The columns that are left out, or None if there are none."""

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""

    def new_weights(self, data: Any) -> Floats | None:
        """Return the weights of the new data, if the fit's came from columns that they have."""

    def to_json(self, arrays: Arrays) -> dict[str, Any]:
        """Return JSON-ready data, and add the arrays that it refers to."""


@portable
@dataclass(frozen=True, eq=False)
class Design:
    """A finite design of full column rank, which shares no memory with the caller's data.

    Attributes
    ----------
    x, response, offset : ndarray
        The n rows in use. ``offset`` is None without one.
    names, r_names : tuple of str
        The columns as statsmodels names them ("g[T.b]") and as R does ("gb").
    intercept : int or None
        The position of the constant column.
    selected : Index
        The labels of the rows that `subset` chose, complete or not, less those of weight zero.
    complete : ndarray of bool
        Which of the selected rows are in use.
    labelled : bool
        Whether the data came as a table, so that results should carry labels.
    weights : ndarray or None
        The positive precision weights of the rows in use. ``x`` and ``y`` are not scaled by them.
    zero_weights : int
        The number of rows left out for a weight of zero.
    positions, source_size : ndarray of int, int
        Where each row in use stands in the caller's data, and how many rows those have. Both are
        None for a design that was saved in format version 1.
    """

    x: Floats
    response: Floats
    offset: Floats | None
    names: tuple[str, ...]
    r_names: tuple[str, ...]
    response_name: str
    intercept: int | None
    terms: tuple[Term, ...]
    selected: pd.Index
    complete: Bools
    labelled: bool
    formula: str | None
    encoder: Encoder
    weights: Floats | None = None
    zero_weights: int = 0
    positions: Ints | None = None
    source_size: int | None = None

    @property
    def y(self) -> Floats:
        """The response less the offset."""
        return self.response if self.offset is None else self.response - self.offset

    @property
    def labels(self) -> pd.Index:
        """The labels of the rows in use."""
        return self.selected if len(self.selected) == len(self.x) else self.selected[self.complete]

    @property
    def dropped(self) -> pd.Index:
        """The labels of the rows left out for missing values."""
        return self.selected[~self.complete]

    @property
    def categorical(self) -> Bools:
        """Flags the columns in which a factor takes part."""
        flags = np.zeros(len(self.names), dtype=bool)
        for term in self.terms:
            flags[term.start : term.stop] = term.categorical
        return flags

    @property
    def aliasing(self) -> Aliasing | None:
        """How the formula's aliased columns follow from `x`, or None if it has none."""
        return self.encoder.aliasing

    @property
    def aliased(self) -> tuple[str, ...]:
        """The names of the formula's columns that are left out."""
        return () if self.aliasing is None else self.aliasing.names

    def refuse_aliased(self, text: str) -> None:
        """Explain why a name, constraint or hypothesis failed, if it has an aliased column."""
        if self.aliasing is None:
            return
        aliased = {*self.aliased, *self.aliasing.r_names} - set(self.names)
        # The longest names are tried first, since "a:b" holds "a".
        spellings = sorted({*aliased, *self.names, *self.r_names}, key=len, reverse=True)
        present = "|".join(re.escape(name) for name in spellings if name in text)
        for name in re.findall(rf"(?<![\w.])(?:{present})(?![\w.:\[(])", text):
            if name in aliased:
                raise InputError(
                    f"{name!r} is aliased: the data cannot estimate its coefficient, so the fit "
                    "has none. Use the coefficients that it has, or put the term earlier in the "
                    "formula, so that another column is left out in its place."
                )

    def new_rows(self, data: Any) -> NewRows:
        """Encode new data in the same way as the data of the fit."""
        return self.encoder.encode(data)

    def new_weights(self, data: Any, rows: NewRows, given: Any = None) -> Floats | None:
        """Return the weights of new `data`, whose design matrix is `rows`, or None if unknown.

        The caller may have `given` them, as one number or one for each row. Otherwise they are
        computed from `data`, if the fit's weights were a column's name or an expression. A missing
        weight is NaN.
        """
        n = len(rows.x)
        if given is None:
            weights = self.encoder.new_weights(data)
        else:
            weights = read_weights(np.full(n, given) if is_real(given) else given, n, rows.labels)
        if weights is not None:
            check_weights(weights, pd.RangeIndex(n) if rows.labels is None else rows.labels)
        return weights
