"""Reading the groups and the responses of `fit_many`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.caller import warn
from robustlqs._util.hints import show
from robustlqs.design import masks, tables
from robustlqs.design.columns import as_numbers, is_numpy_number
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.rows import subset_positions
from robustlqs.design.weights import read_weights
from robustlqs.errors import InputError, RobustLQSWarning


class Groups:
    """The caller's rows in groups. Without `by` there is one group, and ``keys`` is None.

    ``order`` sorts the rows by group, and group g has the sorted rows ``edges[g]:edges[g + 1]``.
    ``columns`` names the columns of the table that `by` has used.
    """

    def __init__(self, data: Any, by: Any, subset: Any, weights: Any, missing: str) -> None:
        self._data, self._options = data, {"subset": subset, "weights": weights}
        self.keys: pd.Index | None = None
        self.columns: list[str] = []
        self.order: Ints | slice = slice(None)
        self.edges: list[int | None] = [0, None]
        if by is not None:
            self._split(ModelFrame(tables.as_frame(data)).table, by, missing)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def rows(self, group: int) -> slice:
        """Return the range of a group among the sorted rows."""
        return slice(self.edges[group], self.edges[group + 1])

    def arguments(self, rows: slice) -> dict[str, Any]:
        """Return the `data`, `subset` and `weights` of a separate call on some sorted rows."""
        if self.keys is None:
            return {"data": self._data, **self._options}
        options = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in self._options.items()}
        return {"data": self._data.iloc[rows], **options}

    def _split(self, table: pd.DataFrame, by: Any, missing: str) -> None:
        is_list = isinstance(by, list | tuple) and all(isinstance(name, str) for name in by)
        # A list of text with an entry for each row is a column, unless it names columns.
        if is_list and len(by) == len(table) and not set(by) <= set(table.columns):
            is_list = False
        labels = [self._read_labels(table, each) for each in (by if is_list else [by])]
        if not labels:
            raise InputError("by must name at least one column.")
        grouped = labels[0].groupby(labels, observed=True)
        codes = grouped.ngroup().to_numpy(dtype=np.int64, na_value=-1)
        if (ungrouped := codes < 0).any():
            _report_ungrouped(table.index[ungrouped], len(table), missing)
        sizes = grouped.size()
        if sizes.empty:
            raise InputError("There are no rows to fit: n = 0. Check the data.")
        self.keys, self.edges = sizes.index, [0, *sizes.cumsum().tolist()]
        self.order = np.argsort(codes, kind="stable")[np.count_nonzero(ungrouped) :]
        self._data = table.take(self.order)
        subset, weights = self._options.values()
        if not isinstance(subset, str | None):
            counts = np.bincount(subset_positions(subset, table.index), minlength=len(table))
            if counts.max() > 1:
                raise InputError("With by, subset cannot repeat a row. Repeat it in the data.")
            self._options["subset"] = (counts > 0)[self.order]
        if not isinstance(weights, str | None):
            self._options["weights"] = read_weights(weights, len(table), table.index)[self.order]

    def _read_labels(self, table: pd.DataFrame, by: Any) -> pd.Series:
        """Return one column of group labels, given as its name or its values."""
        if isinstance(by, str) and by in table.index.names and by not in table.columns:
            column = table.index.get_level_values(by).to_series()
        elif isinstance(by, str):
            column = tables.column_of(table, by)
            self.columns.append(str(column.name))
        elif not pd.api.types.is_list_like(by):
            raise InputError(
                f"by must be a column's name, a list of names, or a label for each row, "
                f"not {show(by)}."
            )
        else:
            column = tables.as_series(by, "by")
            _check_rows("by", by, len(column), len(table), table.index)
            self.columns.append(str(column.name))
        return column.reset_index(drop=True)


def _report_ungrouped(labels: pd.Index, n: int, missing: str) -> None:
    finding = f"by is missing in {len(labels):,} of the {n:,} rows, first in row {show(labels[0])}."
    if missing == "raise" or len(labels) == n:
        raise InputError(f"{finding} Fill it in, or leave those rows out.")
    warn(f"{finding} They belong to no group, and are left out.", RobustLQSWarning)


class Responses(NamedTuple):
    """A copy of the responses, with a row of ``values`` for each of the ``keys``."""

    keys: pd.Index
    values: Floats


def key_at(keys: pd.Index, position: int) -> Any:
    """Return one key in Python's own types, which print more plainly than NumPy's."""
    return keys[[position]].tolist()[0]


def read_responses(responses: Any, data: Any, order: Ints | slice) -> Responses:
    """Read a table, a matrix or the names of columns of `data`, with the rows put in `order`."""
    frame = ModelFrame(data)
    if isinstance(responses, str):
        responses = [responses]
    if isinstance(responses, list | tuple | pd.Index) and all(
        isinstance(v, str) for v in responses
    ):
        if data is None:
            raise InputError("responses names columns, so pass the table that has them as data.")
        columns = [tables.column_of(frame.table, name) for name in responses]
        responses = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=frame.labels)
    if isinstance(responses, pd.Series):
        responses = responses.to_frame()
    keys, matrix = _as_matrix(responses)
    if data is not None:
        _check_rows("responses", responses, len(matrix), len(frame.labels), frame.given_labels)
    if not len(keys):
        raise InputError("responses has no columns, so there is nothing to fit.")
    if not keys.is_unique:
        twice = show(keys[keys.duplicated()][0])
        raise InputError(f"responses has several columns named {twice}. Rename them.")
    return Responses(keys, np.array(matrix[order].T, dtype=np.float64, order="C"))


def _as_matrix(responses: Any) -> tuple[pd.Index, np.ndarray]:
    """Return the names of the responses and a column for each, which may share memory."""
    if tables.is_table(responses):
        table = responses if isinstance(responses, pd.DataFrame) else tables.as_frame(responses)
        if all(map(is_numpy_number, set(table.dtypes))) and not masks.can_hide_in_pandas():
            return table.columns, table.to_numpy(dtype=float)
        columns = [as_numbers(masks.unmasked(v), str(name)) for name, v in table.items()]
        return table.columns, np.reshape(columns, (len(columns), len(table))).T
    try:
        values, mask = masks.split(
            responses.toarray() if hasattr(responses, "toarray") else responses
        )
        matrix = np.asarray(values)
    except ValueError:
        raise InputError("The rows of responses differ in length.") from None
    matrix = matrix if mask is None else np.where(mask, np.nan, matrix)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise InputError(
            "responses must be a table, the names of columns of the data, or a matrix of numbers "
            f"with a column for each response, not {matrix.dtype} values of shape {matrix.shape}. "
            "Reshape a stack of images to one column for each pixel."
        )
    return pd.RangeIndex(matrix.shape[1]), matrix


def _check_rows(name: str, given: Any, length: int, n: int, labels: pd.Index | None) -> None:
    """Refuse an argument whose rows are not those of the data."""
    if length != n:
        is_transposed = getattr(given, "shape", ())[1:] == (n,)
        cure = " Each response is a column, so transpose it." if is_transposed else ""
        raise InputError(f"{name} has {length:,} rows, but the data have {n:,}.{cure}")
    is_labelled = isinstance(given, pd.Series | pd.DataFrame) and labels is not None
    if is_labelled and not given.index.equals(labels):
        raise tables.misaligned(f"{name} has other row labels than the data.")
