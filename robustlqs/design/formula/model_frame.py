"""The model frame: the columns that a formula is evaluated on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.design import tables
from robustlqs.errors import InputError

Rows = pd.Series | pd.DataFrame


class ModelFrame:
    """The caller's table, and the vectors and matrices that a formula takes from elsewhere.

    Whatever has a value for each row is a series in the form of `standard_column`, or a DataFrame
    for a matrix, under `labels`. Without data, the first vector sets the number of rows.
    ``given_labels`` are those that a Series must have, and None while no input has any.
    """

    def __init__(self, data: Any) -> None:
        matrices = {}
        if isinstance(data, Mapping):
            matrices = {str(k): v for k, v in data.items() if getattr(v, "ndim", 1) == 2}
            data = {k: v for k, v in data.items() if str(k) not in matrices} or None
        self._table = pd.DataFrame() if data is None else tables.as_frame(data)
        self._sized = data is not None
        labelled = isinstance(data, pd.DataFrame) or not _is_default(self._table.index)
        self.given_labels = self._table.index if labelled else None
        self._read: dict[str, Rows] = {}
        self.labels = self._table.index
        self.names = [*self._table.columns, *matrices]
        for name, matrix in matrices.items():
            if not self.has_rows(matrix):
                raise InputError(f"{name!r} has {len(matrix)} rows, not {len(self.labels)}.")
            self.add_column(name, matrix)

    def __contains__(self, name: str) -> bool:
        return name in self._read or name in self._table.columns

    def read(self, name: str) -> Rows:
        """Return a column. It may share memory with the caller's."""
        if name not in self._read:
            self._read[name] = tables.standard_column(tables.column_of(self._table, name))
        return self._read[name]

    def holds_floats(self, name: str) -> bool:
        """Tell whether the caller's table has a column of floats under this name."""
        return name in self._table.columns and tables.column_of(self._table, name).dtype.kind == "f"

    def has_rows(self, value: Any) -> bool:
        """Tell whether a value is a vector or a matrix with an entry for each row."""
        if isinstance(value, list | range | pd.api.extensions.ExtensionArray):
            shape: Any = (len(value),)
        else:
            shape = getattr(value, "shape", ())
        sized = isinstance(shape, tuple) and len(shape) in (1, 2)
        return sized and (shape[0] == len(self.labels) or not self._sized)

    def add_column(self, name: str, value: Any) -> None:
        """Add one of the caller's vectors or matrices as a column."""
        if not self._sized:
            self.labels = value.index if isinstance(value, Rows) else pd.RangeIndex(len(value))
            self._sized = True
        if isinstance(value, Rows):
            self.given_labels = value.index if self.given_labels is None else self.given_labels
            if not value.index.equals(self.given_labels):
                raise tables.misaligned(f"{name!r} has other row labels than the data.")
            value = value.set_axis(self.labels)
        self._read[name] = self.as_rows(value, name)

    def as_rows(self, value: Any, name: str) -> Rows:
        """Return a vector or a matrix under the table's labels."""
        labelled = isinstance(value, Rows) and not _is_default(value.index)
        if labelled and not value.index.equals(self.labels):
            raise tables.misaligned(f"{name!r} has other row labels than the data.")
        if tables.is_table(value):
            return tables.as_frame(value).set_axis(self.labels)
        if getattr(value, "ndim", 1) == 2 or (isinstance(value, list) and np.ndim(value[:1]) == 2):
            matrix = pd.DataFrame(value, index=self.labels)
            return matrix.set_axis([str(number + 1) for number in range(matrix.shape[1])], axis=1)
        column = tables.standard_column(tables.as_series(value, name))
        return column.set_axis(self.labels).rename(name)


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
