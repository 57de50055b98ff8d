"""Copies of a second stage's parts without their rows, for ``remove_data``."""

from copy import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd


def emptied(record: Any, counts: set[int], keep: str = "") -> Any:
    """Copy a dataclass without the vectors in it that have one of the `counts` of rows."""
    changes = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if is_dataclass(value) and field.name != keep:
            changes[field.name] = emptied(value, counts)
        elif isinstance(value, np.ndarray | pd.Index) and len(value) in counts:
            changes[field.name] = value if field.name == keep else value[:0].copy()
    return replace(record, **changes)


def without_data(model: Any) -> Any:
    """Copy a model without its rows. Results with other covariances may share the original."""
    model = copy(model)
    model.data = copy(model.data)
    for holder in (model, model.data):
        for name, value in vars(holder).items():
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
                vars(holder)[name] = None
    model.data._cache = {name: model.data._cache[name] for name in ("xnames", "ynames")}
    return model
