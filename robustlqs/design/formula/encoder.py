"""Encoding new data as a formula encoded the data of the fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs._util.hints import listing, show
from robustlqs.design.aliasing import Aliasing
from robustlqs.design.design import Arrays, NewRows
from robustlqs.design.formula.levels import codes_of
from robustlqs.design.formula.model_frame import ModelFrame, Rows
from robustlqs.design.formula.products import Block, build_matrix
from robustlqs.design.formula.steps import Step, columns_of, step_from_json, step_to_json
from robustlqs.design.formula.variables import as_matrix, missing_in
from robustlqs.design.json_values import store, value_from_json, value_to_json
from robustlqs.design.tables import is_table
from robustlqs.design.validation import MAX_FULL_COLUMNS, check_finite, check_size
from robustlqs.errors import AliasedWarning, InputError, RobustLQSWarning


@portable
@dataclass(frozen=True, eq=False)
class Recipe:
    """How to compute a variable: a factor with `levels`, or else `size` columns of numbers.

    ``pooled`` marks the caller's code if its value in one row depends on the other rows.
    """

    name: str
    step: Step
    size: int
    levels: list[Any] | None
    pooled: bool = False

    def values(self, frame: ModelFrame) -> np.ndarray:
        """Return the factor's codes, or the matrix of numbers."""
        value = self.step.evaluate(frame)
        if not isinstance(value, Rows) or not frame.has_rows(value):
            raise InputError(f"{self.name!r} does not give one value for each new row.")
        if self.levels is not None and isinstance(value, pd.Series):
            return codes_of(value, self.levels)
        matrix = as_matrix(value)
        if np.isnan(matrix).all():
            return np.full((len(matrix), self.size), np.nan)
        if matrix.shape[1] != self.size or self.levels is not None:
            raise InputError(f"{self.name!r} has {matrix.shape[1]} columns, unlike in the fit.")
        check_finite(matrix, [self.name] * self.size, frame.labels)
        return matrix

    def to_json(self) -> list[Any]:
        """Return JSON-ready data."""
        return [
            self.name,
            step_to_json(self.step),
            self.size,
            value_to_json(self.levels),
            self.pooled,
        ]

    @classmethod
    def from_json(cls, record: list[Any]) -> Self:
        """Undo `to_json`."""
        name, step, size, levels, *pooled = record
        return cls(name, step_from_json(step), size, value_from_json(levels), any(pooled))


@portable
@dataclass(frozen=True, eq=False)
class FormulaEncoder:
    """Computes the regressors, the offset and the weights of new rows.

    The ``blocks`` make the formula's full matrix, and ``aliasing`` tells which columns are kept.
    """

    regressors: list[Recipe]
    offsets: list[Recipe]
    blocks: list[Block]
    weights: Recipe | None = None
    aliasing: Aliasing | None = None

    def encode(self, data: Any) -> NewRows:
        """Return the design matrix of the new data."""
        frame = ModelFrame(self._as_table(data))
        n = len(frame.labels)
        width = sum(block.width for block in self.blocks)
        check_size(n, width, "Predict fewer rows at a time.", most_columns=MAX_FULL_COLUMNS)
        values = [recipe.values(frame) for recipe in self.regressors]
        offsets = [recipe.values(frame) for recipe in self.offsets]
        for recipe in self.regressors + self.offsets:
            if recipe.pooled:
                warn(
                    f"In each row, {recipe.name} depends on the other rows, so it is computed "
                    "from the new data alone and may not mean what it did in the fit. Compute it "
                    "as a column of the data, or use a transform that remembers, such as center.",
                    RobustLQSWarning,
                )
        x = build_matrix(self.blocks, values, n)
        for variable in values + offsets:
            x[missing_in(variable)] = np.nan
        if self.aliasing is not None:
            was_complete, x = ~np.isnan(x[:, 0]), self.aliasing.reduce(x)
            _warn_of_inestimable(frame.labels[was_complete & np.isnan(x[:, 0])], n)
        return NewRows(x, np.sum(offsets, axis=0)[:, 0] if offsets else None, frame.labels)

    def new_weights(self, data: Any) -> Floats | None:
        """Return the weights of the new data, if the fit's came from columns that they have."""
        if self.weights is None:
            return None
        frame = ModelFrame(self._as_table(data))
        if not all(name in frame for name in columns_of(self.weights.step)):
            return None
        return self.weights.values(frame)[:, 0]

    def _as_table(self, data: Any) -> Any:
        if is_table(data):
            return data
        recipes = self.regressors + self.offsets
        needed = list(dict.fromkeys(name for r in recipes for name in columns_of(r.step)))
        if isinstance(data, pd.Series) and needed == [data.name]:
            return data.to_frame()
        if isinstance(data, pd.Series) and set(needed) <= set(data.index):
            return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
        raise InputError(
            f"The model has a formula, so new data must be a table or a dict with the columns "
            f"{listing(needed)}, not {type(data).__name__}."
        )

    def to_json(self, arrays: Arrays) -> dict[str, Any]:
        """Return JSON-ready data, and add the arrays that it refers to."""
        return {
            "regressors": [recipe.to_json() for recipe in self.regressors],
            "offsets": [recipe.to_json() for recipe in self.offsets],
            "weights": None if self.weights is None else self.weights.to_json(),
            "aliasing": None if self.aliasing is None else self.aliasing.to_json(arrays),
            "blocks": [
                {
                    "parts": [[k, None if m is None else store(m, arrays)] for k, m in block.parts],
                    "width": int(block.width),
                }
                for block in self.blocks
            ],
        }

    @classmethod
    def from_json(cls, record: dict[str, Any], arrays: Arrays) -> Self:
        """Undo `to_json`."""
        blocks = [
            Block([(k, None if key is None else arrays[key]) for k, key in b["parts"]], b["width"])
            for b in record["blocks"]
        ]
        regressors = [Recipe.from_json(recipe) for recipe in record["regressors"]]
        offsets = [Recipe.from_json(recipe) for recipe in record["offsets"]]
        weights = Recipe.from_json(record["weights"]) if record.get("weights") else None
        if not all(_is_consistent(block, regressors) for block in blocks):
            raise ValueError("its formula's terms do not suit their variables")
        aliasing = None  # Format versions 1 and 2 have none.
        if record.get("aliasing") is not None:
            aliasing = Aliasing.from_json(record["aliasing"], arrays)
            if aliasing.width != sum(block.width for block in blocks):
                raise ValueError("its aliased columns do not suit its formula")
        return cls(regressors, offsets, blocks, weights, aliasing)


def _warn_of_inestimable(labels: pd.Index, n: int) -> None:
    if len(labels):
        warn(
            f"The prediction is NaN for {len(labels):,} of the {n:,} new rows, first for row "
            f"{show(labels[0])}, because it depends on the coefficient of an aliased column. Such "
            "a row lies in an empty cell, or breaks a dependence that held in all rows of the fit.",
            AliasedWarning,
        )


def _is_consistent(block: Block, regressors: list[Recipe]) -> bool:
    """Tell whether a loaded block names variables that exist, and can have its width."""
    width = 1
    for position, coding in block.parts:
        recipe = regressors[position]
        if coding is not None:
            levels = recipe.levels if isinstance(recipe.levels, list) else []
            if coding.ndim != 2 or len(coding) != len(levels):
                return False
        width *= recipe.size if coding is None else coding.shape[1]
    return type(block.width) is int and 0 <= block.width <= width
