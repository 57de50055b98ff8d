"""Designs from a response and a ready-made matrix of regressors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.design import tables, validation
from robustlqs.design.design import Arrays, Design, NewRows, Term
from robustlqs.design.matrix_input import Counted, read_matrix
from robustlqs.design.misreadings import warn_of_unnamed
from robustlqs.design.plausibility import warn_of_totals
from robustlqs.design.rank import check_rank
from robustlqs.design.rows import complete_rows, select_rows
from robustlqs.design.spelling import as_spelt_in
from robustlqs.design.times import is_time
from robustlqs.design.weights import read_weights
from robustlqs.errors import InputError


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    add_intercept: bool = False,
) -> Design:
    """Build a design from arrays or tables. `add_intercept` puts a column of ones first."""
    y, response_names, response_times = read_matrix(endog, "endog")
    x, given_names, counted = read_matrix(exog, "exog", ones=add_intercept)
    if y.shape[1] != 1:
        raise InputError(
            f"endog must be one column, but has shape {y.shape}. "
            "The response comes first, and the regressors second."
        )
    if len(y) != len(x):
        raise InputError(f"endog has {len(y)} rows, but exog has {len(x)}.")
    index = tables.shared_index({"endog": endog, "exog": exog})
    n, weights_name = len(x), weights if isinstance(weights, str) else None
    if weights_name is not None:
        weights_name = as_spelt_in(given_names or (), weights_name)
        weights = _named_weights(weights_name, exog)
    vector = None if weights is None else read_weights(weights, n, index)
    all_x, all_y, all_labels = x, y, pd.RangeIndex(n) if index is None else index
    selection = select_rows(subset, vector, all_labels)
    labels = selection.labels
    if subset is not None or selection.zero_weights:
        x, y = x[selection.positions], y[selection.positions]

    (response_name,) = _with_units(response_names or ["y"], response_times)
    absences = {}
    finite = np.isfinite(x).all() and np.isfinite(y).all()
    if not finite:
        names = _column_names(x, given_names, add_intercept)
        absences = dict(zip(names, np.isnan(x).T, strict=True))
        absences[response_name] = np.isnan(y[:, 0]) | absences.get(response_name, False)
    complete = complete_rows(absences, selection, missing)
    if not complete.all():
        x, y = x[complete], y[complete]
    if not finite:
        validation.check_finite(y, [response_name], labels[complete])
        validation.check_finite(x, _column_names(x, given_names, add_intercept), labels[complete])

    validation.check_rows(*x.shape)
    intercept = validation.find_intercept(x)
    names = _column_names(x, given_names, add_intercept, intercept)
    regressors, rows = names[add_intercept:], selection.positions[complete]
    names = names[:add_intercept] + _with_units(regressors, counted)
    check_rank(x, names)
    if index is not None or given_names is not None:
        numbers = dict(zip(names, all_x.T, strict=True))
        warn_of_totals({response_name: all_y[:, 0]} | numbers, rows, all_labels, exog)
        warn_of_unnamed(names)
    named = given_names is not None
    return Design(
        x=x,
        response=y.reshape(-1),
        offset=None,
        names=names,
        r_names=_r_names(len(names), given_names, add_intercept),
        response_name=response_name,
        intercept=intercept,
        terms=tuple(Term(name, column, column + 1) for column, name in enumerate(names)),
        selected=labels,
        complete=complete,
        labelled=index is not None or named,
        formula=None,
        encoder=MatrixEncoder(regressors, named, add_intercept, weights_name, counted),
        weights=None if selection.weights is None else selection.weights[complete],
        zero_weights=selection.zero_weights,
        positions=rows,
        source_size=n,
    )


def _with_units(names: Sequence[str], counted: Counted) -> tuple[str, ...]:
    units = {position: f"[{unit}]" for position, _, unit in counted}
    return tuple(name + units.get(position, "") for position, name in enumerate(names))


def _named_weights(name: str, exog: Any) -> pd.Series:
    if not (tables.is_table(exog) and name in (table := tables.as_frame(exog)).columns):
        raise InputError(
            f"weights names {name!r}, which is not a column of exog. Without a formula, pass the "
            f"weights themselves, as in weights=data[{name!r}]."
        )
    return tables.column_of(table, name)


@portable
@dataclass(frozen=True)
class MatrixEncoder:
    """Reads new regressors: by name if both they and the fit's have names, else by position."""

    columns: tuple[str, ...]
    named: bool
    add_intercept: bool
    weights: str | None = None
    counted: Counted = ()
    aliasing = None  # Collinear columns of an array are refused, and never left out.

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""
        width = len(self.columns)
        if isinstance(data, pd.Series) and self._is_labelled_row(data):
            data = tables.as_series(data, "exog").to_frame().T
        if tables.is_table(data):
            data = tables.as_frame(data)
            if self.named or self._has_own_names(data.columns):
                columns = {name: tables.column_of(data, name).array for name in self.columns}
                data = pd.DataFrame(columns, index=data.index)
        elif _is_one_row(data, width):
            data = [data]
        x = read_matrix(data, "exog", ones=self.add_intercept, fitted=self.counted).values
        if x.shape[1] - self.add_intercept != width:
            raise InputError(
                f"The new data have {x.shape[1] - self.add_intercept} columns, but the model "
                f"takes {width}: {', '.join(self.columns)}."
            )
        labels = tables.shared_index({"exog": data})
        names = ("const",) * self.add_intercept + self.columns
        validation.check_finite(x, names, pd.RangeIndex(len(x)) if labels is None else labels)
        x[np.isnan(x).any(axis=1)] = np.nan
        return NewRows(x, None, labels)

    def _is_labelled_row(self, series: pd.Series) -> bool:
        # With one regressor, a Series is its column unless the regressor's name is among its
        # labels.
        if len(self.columns) == 1:
            return self.columns[0] in series.index
        in_words = self.named and any(isinstance(label, str) for label in series.index)
        return in_words or self._has_own_names(series.index)

    def _has_own_names(self, labels: pd.Index) -> bool:
        """Tell whether new columns must be matched by name although the fit's had no names.

        That is so if they have all the names that the fit made up, such as x1, or if one of those
        names stands in another position than in the fit.
        """
        texts = [str(label) for label in labels] if self.named else list(labels)
        misplaced = any(
            a != b and a in self.columns for a, b in zip(texts, self.columns, strict=False)
        )
        return misplaced or set(self.columns) <= set(texts)

    def new_weights(self, data: Any) -> Floats | None:
        """Return the weights of the new data, if the fit's were one of the regressors."""
        if self.weights is None:
            return None
        return self.encode(data).x[:, self.add_intercept + self.columns.index(self.weights)]

    def to_json(self, arrays: Arrays) -> dict[str, Any]:
        """Return JSON-ready data."""
        return {
            "columns": list(self.columns),
            "named": self.named,
            "ones": self.add_intercept,
            "weights": self.weights,
            "counted": self.counted,
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Undo `to_json`."""
        columns, named, ones = tuple(record["columns"]), bool(record["named"]), bool(record["ones"])
        counted = tuple((int(k), kind, unit) for k, kind, unit in record.get("counted", ()))
        return cls(columns, named, ones, record.get("weights"), counted)


def _is_one_row(data: Any, width: int) -> bool:
    if width > 1:
        return np.shape(data) == (width,)
    return np.isscalar(data) or (is_time(data) and np.ndim(data) == 0)


def _column_names(
    x: Floats, given: list[str] | None, ones: bool, intercept: int | None = None
) -> tuple[str, ...]:
    if given is not None:
        return ("const",) * ones + tuple(given)
    if intercept is None and len(x):
        intercept = validation.find_intercept(x)
    names = [f"x{number}" for number in range(1, x.shape[1] + (intercept is None))]
    if intercept is not None:
        names.insert(intercept, "const")
    return tuple(names)


def _r_names(p: int, given: list[str] | None, ones: bool) -> tuple[str, ...]:
    numbered = ["X"] if p - ones == 1 else [f"X{number + 1}" for number in range(p - ones)]
    return ("(Intercept)",) * ones + tuple(given or numbered)
