"""Designs from a response and a ready-made matrix of regressors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.design import tables, validation
from robustlqs.design.design import Arrays, Design, NewRows, Term
from robustlqs.design.rows import complete_rows, select_rows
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
    y, response_names = _read_matrix(endog, "endog")
    x, given_names = _read_matrix(exog, "exog", add_intercept)
    if y.shape[1] != 1:
        raise InputError(
            f"endog must be one column, but has shape {y.shape}. The response comes first: "
            "LQS(endog, exog)."
        )
    if len(y) != len(x):
        raise InputError(f"endog has {len(y)} rows, but exog has {len(x)}.")
    index = tables.shared_index({"endog": endog, "exog": exog})
    n, weights_name = len(x), weights if isinstance(weights, str) else None
    if weights_name is not None:
        weights = _named_weights(weights_name, exog)
    vector = None if weights is None else read_weights(weights, n, index)
    selection = select_rows(subset, vector, pd.RangeIndex(n) if index is None else index)
    labels = selection.labels
    if subset is not None or selection.zero_weights:
        x, y = x[selection.positions], y[selection.positions]

    response_name = response_names[0] if response_names else "y"
    absences = {}
    finite = np.isfinite(x).all() and np.isfinite(y).all()
    if not finite:
        names = _column_names(x, given_names, add_intercept)
        absences = dict(zip(names, np.isnan(x).T, strict=True))
        absences[response_name] = np.isnan(y[:, 0]) | absences.get(response_name, False)
    complete = complete_rows(absences, selection, missing)
    if not finite:
        x, y = x[complete], y[complete]
        validation.check_finite(y, [response_name], labels[complete])
        validation.check_finite(x, _column_names(x, given_names, add_intercept), labels[complete])

    validation.check_rows(*x.shape)
    intercept = validation.find_intercept(x)
    names = _column_names(x, given_names, add_intercept, intercept)
    validation.check_rank(x, names)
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
        labelled=index is not None or given_names is not None,
        formula=None,
        encoder=MatrixEncoder(
            names[add_intercept:], given_names is not None, add_intercept, weights_name
        ),
        weights=None if selection.weights is None else selection.weights[complete],
        zero_weights=selection.zero_weights,
        positions=selection.positions[complete],
        source_size=n,
    )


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

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""
        width = len(self.columns)
        if isinstance(data, pd.Series) and set(self.columns) <= set(data.index):
            data = data.to_frame().T
        if tables.is_table(data):
            data = tables.as_frame(data)
            if self.named or set(self.columns) <= set(data.columns):
                columns = {name: tables.column_of(data, name).array for name in self.columns}
                data = pd.DataFrame(columns, index=data.index)
        elif width > 1 and np.shape(data) == (width,):
            data = np.asanyarray(data).reshape(1, width)
        elif np.isscalar(data):
            data = [data]
        x, _ = _read_matrix(data, "exog", self.add_intercept)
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
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Undo `to_json`."""
        return cls(
            tuple(record["columns"]),
            bool(record["named"]),
            bool(record["ones"]),
            record.get("weights"),
        )


def _read_matrix(data: Any, role: str, ones: bool = False) -> tuple[Floats, list[str] | None]:
    """Return a fresh C-ordered float matrix, and its column names if it has any."""
    if tables.is_table(data):
        frame = tables.as_frame(data)
        if frame.columns.is_unique and all(map(tables.is_numpy_number, frame.dtypes)):
            return _read_matrix(frame.to_numpy(dtype=float), role, ones)[0], list(frame.columns)
        columns = [(name, tables.column_of(frame, name)) for name in frame.columns]
        return _stack(columns, len(frame), ones), list(frame.columns)
    if type(data).__name__ in ("Series", "Categorical"):
        name = getattr(data, "name", None)
        names = None if name is None or name == "" else [str(name)]
        column = (names[0] if names else role, tables.as_series(data, role))
        return _stack([column], len(data), ones), names

    array = _as_array(data, role)
    if array.dtype.kind not in "fiub":
        columns = [(f"{role}[:, {j}]", pd.Series(column)) for j, column in enumerate(array.T)]
        return _stack(columns, len(array), ones), None
    matrix = _allocate(len(array), array.shape[1], ones)
    matrix[:, ones:] = array
    if isinstance(data, np.ma.MaskedArray):
        matrix[:, ones:][np.ma.getmaskarray(data).reshape(array.shape)] = np.nan
    return matrix, None


def _as_array(data: Any, role: str) -> np.ndarray:
    if hasattr(data, "toarray"):
        validation.check_size(data.shape[0], data.shape[-1])
        data = data.toarray()
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"The rows of {role} differ in length.") from None
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else show(data)
        hint = " For a formula, use LQS.from_formula or lqs." if isinstance(data, str) else ""
        raise InputError(f"{role} must have one or two dimensions, but got {found}.{hint}")
    return array if array.ndim == 2 else array[:, None]


def _allocate(n: int, p: int, ones: bool) -> Floats:
    validation.check_size(n, p + ones)
    matrix = np.empty((n, p + ones))
    if ones:
        matrix[:, 0] = 1.0
    return matrix


def _stack(columns: list[tuple[str, pd.Series]], n: int, ones: bool) -> Floats:
    matrix = _allocate(n, len(columns), ones)
    for position, (name, column) in enumerate(columns, start=ones):
        matrix[:, position] = tables.as_numbers(column, name)
    return matrix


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
