"""Encoding new data as a formula encoded the data of the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustlqs.design.design import Arrays, NewRows
from robustlqs.design.tables import as_frame


@dataclass
class FormulaEncoder:
    """Encodes new data with a formulaic specification."""

    spec: Any

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""
        frame = as_frame(data)
        x = self.spec.get_model_matrix(frame, na_action="ignore")
        return NewRows(np.array(x, dtype=float), None, frame.index)

    def to_plain(self, arrays: Arrays) -> dict[str, Any]:
        """Return JSON-ready data."""
        return {}

    @classmethod
    def from_plain(cls, record: dict[str, Any], arrays: Arrays) -> "FormulaEncoder":
        """Undo `to_plain`."""
        return cls(None)
