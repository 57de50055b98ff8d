"""The rows that a formula is evaluated on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.design.tables import as_frame, as_series, column_of, is_table, plain_column
from robustlqs.errors import InputError

Rows = pd.Series | pd.DataFrame


class Table:
    """The caller's table, and the vectors and matrices that a formula takes from elsewhere.

    Whatever has a value for each row is a series in the form of `plain_column`, or a frame for
    a matrix, under the table's labels. Without data, the first vector sets the number of rows.
    """

    def __init__(self, data: Any) -> None:
        matrices = {}
        if isinstance(data, Mapping):
            matrices = {str(k): v for k, v in data.items() if getattr(v, "ndim", 1) == 2}
            data = {k: v for k, v in data.items() if str(k) not in matrices} or None
        self._frame = pd.DataFrame() if data is None else as_frame(data)
        self._sized = data is not None
        labelled = isinstance(data, pd.DataFrame) or not _is_default(self._frame.index)
        self._given = self._frame.index if labelled else None
        self._read: dict[str, Rows] = {}
        self.labels = self._frame.index
        self.names = [*self._frame.columns, *matrices]
        for name, matrix in matrices.items():
            if not self.has_rows(matrix):
                raise InputError(f"{name!r} has {len(matrix)} rows, not {len(self.labels)}.")
            self.adopt(name, matrix)

    def __contains__(self, name: str) -> bool:
        return name in self._read or name in self._frame.columns

    def read(self, name: str) -> Rows:
        """Return a column. It may share memory with the caller's."""
        if name not in self._read:
            self._read[name] = plain_column(column_of(self._frame, name))
        return self._read[name]

    def holds_floats(self, name: str) -> bool:
        """Tell whether the caller's table has a column of floats under this name."""
        return name in self._frame.columns and column_of(self._frame, name).dtype.kind == "f"

    def has_rows(self, value: Any) -> bool:
        """Tell whether a value is a vector or a matrix with an entry for each row."""
        if isinstance(value, list | range | pd.api.extensions.ExtensionArray):
            shape: Any = (len(value),)
        else:
            shape = getattr(value, "shape", ())
        sized = isinstance(shape, tuple) and len(shape) in (1, 2)
        return sized and (shape[0] == len(self.labels) or not self._sized)

    def adopt(self, name: str, value: Any) -> None:
        """Add one of the caller's vectors or matrices as a column."""
        if not self._sized:
            self.labels = value.index if isinstance(value, Rows) else pd.RangeIndex(len(value))
            self._sized = True
        if isinstance(value, Rows):
            self._given = value.index if self._given is None else self._given
            if not value.index.equals(self._given):
                _refuse_labels(name)
            value = value.set_axis(self.labels)
        self._read[name] = self.as_rows(value, name)

    def as_rows(self, value: Any, name: str) -> Rows:
        """Return a vector or a matrix under the table's labels."""
        labelled = isinstance(value, Rows) and not _is_default(value.index)
        if labelled and not value.index.equals(self.labels):
            _refuse_labels(name)
        if is_table(value):
            return as_frame(value).set_axis(self.labels)
        if getattr(value, "ndim", 1) == 2 or (isinstance(value, list) and np.ndim(value[:1]) == 2):
            matrix = pd.DataFrame(value, index=self.labels)
            return matrix.set_axis([str(number + 1) for number in range(matrix.shape[1])], axis=1)
        return plain_column(as_series(value, name)).set_axis(self.labels).rename(name)


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _refuse_labels(name: str) -> None:
    raise InputError(
        f"{name!r} has other row labels than the data. "
        "Align them, or use .to_numpy() to pair the rows by position."
    )
