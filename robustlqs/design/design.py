"""The numeric form of a model's data, with the names and labels that belong to it."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats

Arrays = dict[str, np.ndarray]
FormulaEngine = Literal["r", "patsy", "formulaic"]  # "formulaic" is an older name for "r".


@portable
@dataclass(frozen=True)
class Term:
    """The columns ``start:stop`` of the design; `categorical` if a factor takes part in them."""

    name: str
    start: int
    stop: int
    categorical: bool = False


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data as a design matrix. An incomplete row is NaN throughout.

    ``labels`` is None for unlabelled arrays, and ``offset`` is None for a model without one.
    """

    x: Floats
    offset: Floats | None
    labels: pd.Index | None


class Encoder(Protocol):
    """Turns new data into the columns of a design."""

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""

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
        The labels of the rows that `subset` chose, complete or not.
    complete : ndarray of bool
        Which of the selected rows are in use.
    labelled : bool
        Whether the data came as a table, so that results should carry labels.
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

    def new_rows(self, data: Any) -> NewRows:
        """Encode new data in the same way as the data of the fit."""
        return self.encoder.encode(data)
