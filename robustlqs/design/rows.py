"""Choosing the rows of a fit: the caller's subset, less zero weights and missing values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.checks import check_choice
from robustlqs._util.hints import show
from robustlqs.design.tables import as_series, misaligned
from robustlqs.design.weights import check_weights
from robustlqs.errors import InputError


class Selection(NamedTuple):
    """The rows that `subset` chose, whether complete or not, without those of weight zero.

    ``zero_weights`` is the number of rows that were left out for their weight.
    """

    positions: Ints
    labels: pd.Index
    weights: Floats | None
    zero_weights: int


def select_rows(subset: Any, weights: Floats | None, index: pd.Index) -> Selection:
    """Select the rows of a subset that have a positive weight.

    `weights` has a value for every row of the data, but only those in the subset need be valid.
    """
    positions = subset_positions(subset, index)
    labels = index if subset is None else index[positions]
    if weights is None:
        return Selection(positions, labels, None, 0)
    weights = weights[positions]
    check_weights(weights, labels)
    zero = weights == 0
    if not zero.any():
        return Selection(positions, labels, weights, 0)
    if zero.all():
        raise InputError("All weights are zero, so there are no rows to fit: n = 0.")
    return Selection(positions[~zero], labels[~zero], weights[~zero], int(zero.sum()))


def subset_positions(subset: Any, index: pd.Index) -> Ints:
    """Return the positions of the rows that a mask, a slice or a list of labels selects."""
    if subset is None:
        return np.arange(len(index))
    if isinstance(subset, slice):
        return _slice_positions(subset, index)
    if isinstance(subset, pd.DataFrame) or not pd.api.types.is_list_like(subset):
        raise InputError(
            f"subset must be a boolean mask or a list of row labels, not {show(subset)}."
        )
    if np.ndim(subset) > 1 and not isinstance(index, pd.MultiIndex):
        raise InputError("subset must be one-dimensional.")
    is_column = isinstance(subset, pd.Series | np.ndarray) and subset.ndim == 1
    chosen = as_series(subset, "subset") if is_column else pd.Series(list(subset))
    if pd.api.types.infer_dtype(chosen.dropna()) != "boolean":
        return _label_positions(chosen, index)
    if len(chosen) != len(index):
        raise InputError(f"subset has {len(chosen)} values, but the data have {len(index)} rows.")
    if isinstance(subset, pd.Series) and not subset.index.equals(index):
        raise misaligned("subset has other row labels than the data.")
    return np.flatnonzero(chosen.astype("boolean").to_numpy(dtype=bool, na_value=False))


def _slice_positions(subset: slice, index: pd.Index) -> Ints:
    try:
        return np.arange(len(index))[subset]
    except TypeError:
        raise InputError("A slice in subset counts positions, so it needs integers.") from None


def _label_positions(chosen: pd.Series, index: pd.Index) -> Ints:
    if len(chosen) == len(index) > 2 and set(chosen) <= {0, 1}:
        raise InputError("subset holds only 0 and 1. If it is a mask, convert it to bool.")
    wanted = chosen.tolist() if index.is_unique else chosen.drop_duplicates().tolist()
    absent = [label for label in wanted if label not in index]
    if absent:
        raise InputError(
            f"subset names the row {show(absent[0])}, which is not a row label of the data. "
            "Pass row labels or a boolean mask."
        )
    return pd.Series(np.arange(len(index)), index).loc[wanted].to_numpy()


def complete_rows(absences: dict[str, Bools], selection: Selection, missing: str) -> Bools:
    """Flag the rows in which no variable is missing; with missing="raise", insist on all."""
    check_choice("missing", missing, ("drop", "raise"))
    labels = selection.labels
    if selection.weights is not None:
        absent = np.isnan(selection.weights) | absences.get("weights", False)
        absences = absences | {"weights": absent}
    complete = np.ones(len(labels), dtype=bool)
    for name, absent in absences.items():
        if missing == "raise" and absent.any():
            raise InputError(
                f"{name!r} is missing in row {show(labels[int(absent.argmax())])}. "
                "Fill it in, or pass missing='drop' to leave out incomplete rows."
            )
        complete &= ~absent
    if len(labels) == 0:
        raise InputError("There are no rows to fit: n = 0. Check the data and any subset.")
    if not complete.any():
        worst = max(absences, key=lambda name: absences[name].sum())
        raise InputError(
            f"No rows are complete, so n = 0: {worst!r} is missing in "
            f"{absences[worst].sum()} of {len(labels)} rows."
        )
    return complete
