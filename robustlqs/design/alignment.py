"""Matching a column that the caller gives after the fit to the rows that the fit used."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Ints
from robustlqs._util.hints import show
from robustlqs.design.design import Design
from robustlqs.design.tables import as_series
from robustlqs.errors import InputError


def aligned_codes(design: Design, needed: Bools, column: Any, name: str) -> Ints:
    """Number the column's values, in sorted order, for each row in use; -1 where there is none.

    The column has a value for each row of the caller's data, each row in use, or each `needed`
    row. A Series goes by label if the data had labels.
    """
    if isinstance(column, str) or not pd.api.types.is_list_like(column) or np.ndim(column) != 1:
        example = f"data[{column!r}]" if isinstance(column, str) else "data['g']"
        raise InputError(f"{name} must be a column such as {example}, not {show(column)}.")
    places = None
    if isinstance(column, pd.Series) and design.labelled:
        places = _by_label(design, needed, column.index, name)
    if places is None:
        places = _by_position(design, needed, len(column), name)
    values = as_series(column.to_flat_index() if isinstance(column, pd.Index) else column, name)
    codes = np.where(places < 0, -1, pd.factorize(values, sort=True)[0][places])
    if (gaps := needed & (codes < 0)).any():
        raise InputError(
            f"{name} is missing in row {show(design.labels[int(gaps.argmax())])}. Fill it in, or "
            "leave such rows out of the fit with subset=."
        )
    return codes


def _by_label(design: Design, needed: Bools, index: pd.Index, name: str) -> Ints | None:
    """Return where each row in use stands in a Series' index, or None to go by position.

    A Series whose index is just 0, 1, 2 and so on may have been built without labels, so it is
    matched by position if its labels do not fit.
    """
    labels = design.labels
    for size, places in _layouts(design, needed):
        if size == len(index) and index[places[places >= 0]].equals(labels[places >= 0]):
            return places
    if index.is_unique:
        places = index.get_indexer(labels)
        if (places[needed] >= 0).all():
            return places
    if index.equals(pd.RangeIndex(len(index))):
        return None
    raise InputError(
        f"The row labels of {name} do not identify the rows of the fit. Take it from the data "
        "that were fitted, or pass its to_numpy() to go by position."
    )


def _by_position(design: Design, needed: Bools, length: int, name: str) -> Ints:
    layouts = _layouts(design, needed)
    for size, places in layouts:
        if size == length:
            return places
    raise InputError(
        f"{name} has {length} values, but the data have {layouts[0][0]} rows. "
        "Pass the whole column."
    )


def _layouts(design: Design, needed: Bools) -> list[tuple[int, Ints]]:
    """Return the lengths that a column may have, each with the places of the rows in use.

    The column may cover the caller's whole table, the selected rows, the complete ones, or only the
    `needed` ones. A row that it lacks has the place -1.
    """
    layouts = [
        (len(design.complete), np.flatnonzero(design.complete)),
        (len(needed), np.arange(len(needed))),
        (int(needed.sum()), np.where(needed, np.cumsum(needed) - 1, -1)),
    ]
    if design.positions is None or design.source_size is None:
        return layouts
    return [(design.source_size, design.positions), *layouts]
