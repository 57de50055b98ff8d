"""Copies of a second stage's parts without their rows, for ``remove_data``."""

from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustlqs.numerics.basis import Basis

# These fields have an entry for each coefficient. They are kept even if their length happens to
# equal a number of rows.
_NOT_BY_ROW = ("params", "bound", "sandwich_root", "lone")


def emptied(record: Any, counts: set[int], keep: str = "") -> Any:
    """Copy a dataclass without the vectors in it that have one of the `counts` of rows."""
    changes: dict[str, Any] = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, Basis):
            changes[field.name] = value.without_rows()
        elif is_dataclass(value) and field.name != keep:
            changes[field.name] = emptied(value, counts)
        elif isinstance(value, np.ndarray | pd.Index) and field.name not in (keep, *_NOT_BY_ROW):
            changes[field.name] = value[:0].copy() if len(value) in counts else value
    return replace(record, **changes)


def without_data(model: Any) -> Any:
    """Copy a model without its rows. Results with other covariances may share the original."""
    model = copy(model)
    model.data = copy(model.data)
    for holder in (model, model.data):
        for name, value in vars(holder).items():
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | Basis):
                vars(holder)[name] = None
    model.data._cache = {name: model.data._cache[name] for name in ("xnames", "ynames")}
    return model
