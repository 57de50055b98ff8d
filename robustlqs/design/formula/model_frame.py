"""The model frame: the columns that a formula is evaluated on."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from robustlqs.design import masks, tables
from robustlqs.design.columns import standard_column
from robustlqs.design.misreadings import is_default, no_column
from robustlqs.design.spelling import as_spelt_in
from robustlqs.errors import InputError

Rows = pd.Series | pd.DataFrame

_VECTORS = (list, range, pd.api.extensions.ExtensionArray)


class ModelFrame:
    """The caller's table, and the vectors and matrices that a formula takes from elsewhere.

    Every vector is held as a Series in the form of `standard_column`, and every matrix as a
    DataFrame, both under the row labels ``labels``. Without a table, the first vector sets the
    number of rows.

    ``given_labels`` are the labels that any Series from the caller must have. They are None until
    some input has brought labels of its own. ``names`` are the columns that "." stands for.
    """

    def __init__(self, data: Any) -> None:
        matrices = {}
        if isinstance(data := tables.as_mapping(data), Mapping):
            matrices = {str(k): v for k, v in data.items() if getattr(v, "ndim", 1) == 2}
            data = {k: v for k, v in data.items() if str(k) not in matrices} or None
        self.table = pd.DataFrame() if data is None else tables.as_frame(data)
        self.labels = self.table.index
        labelled = isinstance(data, pd.DataFrame) or not is_default(self.labels)
        self.given_labels = self.labels if labelled else None
        self._sized = data is not None
        self._given: dict[str, pd.Series] = {}
        self._read: dict[str, Rows] = {}
        self._plain: dict[str, np.ndarray] = {}
        own = self.table.columns.tolist()
        self._own = {name: position for position, name in enumerate(own)}
        self._has_distinct_names, self.names = len(self._own) == len(own), [*own, *matrices]
        for name, matrix in matrices.items():
            if not self.has_rows(matrix):
                raise InputError(f"{name!r} has {len(matrix)} rows, not {len(self.labels)}.")
            self.add_column(name, matrix)

    def __contains__(self, name: str) -> bool:
        return name in self._read or as_spelt_in(self._own, name) in self._own

    def given(self, name: str) -> pd.Series | None:
        """Return the table's column in the type that the caller gave it, if there is one."""
        if name not in self._given and as_spelt_in(self._own, name) in self._own:
            self._given[name] = tables.column_of(self.table, name)
        return self._given.get(name)

    def plain_numbers(self, name: str) -> np.ndarray | None:
        """Return the table's column if it is a plain array of numbers. It may share memory."""
        if name in self._own and self._has_distinct_names:
            values = tables.values_at(self.table, self._own[name])
            if type(values) is np.ndarray and values.dtype.kind in "fiu":
                self._plain[name] = values
        return self._plain.get(name)

    def read(self, name: str) -> Rows:
        """Return a column. It may share memory with the caller's."""
        if name not in self._read:
            if (column := self.given(name)) is None:
                raise no_column(name, self.table)
            self._read[name] = standard_column(column)
        return self._read[name]

    def numbers_read(self) -> dict[str, np.ndarray]:
        """Return the columns of numbers that the formula has used."""
        vectors = {k: v for k, v in (self._given | self._read).items() if isinstance(v, pd.Series)}
        others = {
            name: np.asarray(v.values) for name, v in vectors.items() if v.dtype.kind in "fiu"
        }
        return self._plain | others

    def only(self, row: int) -> Self:
        """Return one row of the columns that the formula has read."""
        alone = copy.copy(self)
        alone.labels = self.labels[[row]]
        alone._read = {name: column.iloc[[row]] for name, column in self._read.items()}
        return alone

    def holds_floats(self, name: str) -> bool:
        """Tell whether the caller's table has a column of floats under this name."""
        return (column := self.given(name)) is not None and column.dtype.kind == "f"

    def has_rows(self, value: Any) -> bool:
        """Tell whether a value is a vector or a matrix with an entry for each row."""
        if isinstance(value, _VECTORS):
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
        is_own = isinstance(value, pd.Series) and value.index is self.labels
        aligned = value.values if is_own and value.dtype == np.float64 else value
        if type(aligned) is np.ndarray and aligned.ndim == 1 and aligned.dtype == np.float64:
            # A plain vector of floats is the usual case, and needs none of the checks below.
            return pd.Series(aligned, self.labels, name=name, copy=False)
        labelled = isinstance(value, Rows) and not is_default(value.index)
        if labelled and not value.index.equals(self.labels):
            raise tables.misaligned(f"{name!r} has other row labels than the data.")
        if tables.is_table(value):
            return tables.as_frame(value).set_axis(self.labels)
        if getattr(value, "ndim", 1) == 2 or (isinstance(value, list) and np.ndim(value[:1]) == 2):
            values, mask = masks.split(value)
            if isinstance(values, np.ndarray):  # pandas 2 takes a named array for one column.
                values = np.asarray(values)
            matrix = pd.DataFrame(values, index=self.labels)
            matrix = matrix if mask is None else matrix.mask(mask)
            return matrix.set_axis([str(number + 1) for number in range(matrix.shape[1])], axis=1)
        column = standard_column(tables.as_series(value, name))
        return pd.Series(column.array, self.labels, column.dtype, name, copy=False)
