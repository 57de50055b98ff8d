"""Reading an array, a column or a table of regressors as a matrix of floats."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import show
from robustlqs.design import masks, tables, times
from robustlqs.design.columns import as_numbers, is_numpy_number, standard_column
from robustlqs.design.validation import check_size
from robustlqs.errors import InputError

# For each column that held times: its position, the kind of time, and the unit of its count.
Counted = tuple[tuple[int, times.TimeKind, str], ...]


class Matrix(NamedTuple):
    """A fresh C-ordered matrix, with its column names if it has any."""

    values: Floats
    names: list[str] | None
    counted: Counted


def read_matrix(
    data: Any, role: str, *, ones: bool = False, fitted: Counted | None = None
) -> Matrix:
    """Read the argument that errors will call `role`, after a column of `ones` if asked.

    For new data, `fitted` says which columns held times in the fit, and in what unit.
    """
    names: list[str] | None = None
    if tables.is_table(data):
        table = tables.as_frame(data)
        names, n = table.columns.tolist(), len(table)
        all_numbers = table.columns.is_unique and all(map(is_numpy_number, table.dtypes))
        if all_numbers and not (fitted or masks.can_hide_in_pandas()):
            return Matrix(
                read_matrix(table.to_numpy(dtype=float), role, ones=ones).values, names, ()
            )
        columns = [(name, tables.column_of(table, name)) for name in names]
    elif isinstance(data, pd.Index) or type(data).__name__ in ("Series", "Categorical"):
        name = None if isinstance(data, pd.Index) else getattr(data, "name", None)
        names, n = None if name is None or name == "" else [str(name)], len(data)
        columns = [(names[0] if names else role, tables.as_series(data, role))]
    else:
        array, mask = _as_array(data, role)
        n = len(array)
        # Plain numbers are taken as they are. In a matrix such as model.exog, any times are already
        # counts of days or seconds.
        if array.dtype.kind in "fiub":
            matrix = _allocate(n, array.shape[1], ones)
            matrix[:, ones:] = array
            if mask is not None:
                matrix[:, ones:][mask] = np.nan
            return Matrix(matrix, None, ())
        columns = [
            (
                f"{role}[:, {j}]",
                masks.with_missing(pd.Series(v), None if mask is None else mask[:, j]),
            )
            for j, v in enumerate(array.T)
        ]
    matrix, counted = _stack(columns, n, ones, fitted)
    return Matrix(matrix, names, counted)


def _as_array(data: Any, role: str) -> tuple[np.ndarray, np.ndarray | None]:
    if hasattr(data, "toarray"):
        check_size(data.shape[0], data.shape[-1])
        data = data.toarray()
    try:
        values, mask = masks.split(data)
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {role} differ in length.") from None
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else show(data)
        raise InputError(f"{role} must have one or two dimensions, but got {found}.")
    array = array if array.ndim == 2 else array[:, None]
    return array, None if mask is None else mask.reshape(array.shape)


def _allocate(n: int, p: int, ones: bool) -> Floats:
    check_size(n, p + ones)
    matrix = np.empty((n, p + ones))
    if ones:
        matrix[:, 0] = 1.0
    return matrix


def _stack(
    columns: list[tuple[str, pd.Series]], n: int, ones: bool, fitted: Counted | None
) -> tuple[Floats, Counted]:
    matrix = _allocate(n, len(columns), ones)
    counted = {position: (kind, unit) for position, kind, unit in fitted or ()}
    for position, (name, column) in enumerate(columns):
        if not is_numpy_number(column.dtype):
            column = standard_column(column)
        if fitted is None and times.is_time(column):
            column = times.as_times(column.rename(name))
            counted[position] = times.kind_of(column), times.unit_for(column)
        if position not in counted:
            matrix[:, ones + position] = as_numbers(column, name)
            continue
        matrix[:, ones + position] = times.count(column.rename(name), *counted[position])
        if fitted is None:
            times.warn_of_rounding(matrix[:, ones + position], name)
    return matrix, tuple((position, *scale) for position, scale in counted.items())
