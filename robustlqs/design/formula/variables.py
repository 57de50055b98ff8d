"""The variables of a model, each a matrix of numbers or a factor."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.hints import show, suggestion
from robustlqs.design.columns import check_factor_text
from robustlqs.design.formula.evaluation import Evaluated, Evaluator
from robustlqs.design.formula.functions.values import numbers
from robustlqs.design.formula.levels import factorize, is_factor, is_ordered, without_unused
from robustlqs.design.formula.model_frame import Rows
from robustlqs.design.formula.steps import Apply, Step
from robustlqs.errors import InputError


class Variable(NamedTuple):
    """A variable of the model, evaluated on the data of the fit.

    For a factor, ``values`` holds the number of each row's level, or -1 if it is missing. Otherwise
    it is a matrix with a column for each name in ``parts``. ``text`` is the variable's name as a
    formula would spell it, with any backticks.
    """

    name: str
    text: str
    step: Step
    values: np.ndarray
    parts: tuple[str, ...] = ()
    levels: list[Any] | None = None
    ordered: bool = False
    contrast: Any = None

    @property
    def size(self) -> int:
        """The number of levels or of columns."""
        return len(self.parts if self.levels is None else self.levels)

    def restricted(self, rows: Ints | None) -> Self:
        """Return the variable in these complete rows, or in all, without unused levels."""
        values = self.values if rows is None else self.values[rows]
        if self.levels is None:
            return self if rows is None else self._replace(values=values)
        codes, levels = without_unused(values, self.levels)
        if len(levels) == 1 and isinstance(levels[0], bool):
            # As in R, a condition keeps both levels, and its constant column is then aliased.
            return self._replace(values=codes + levels[0], levels=[False, True])
        if len(levels) == 1:
            raise InputError(
                f"{self.name!r} has only the level {show(levels[0])} in the rows used, "
                "so it is constant, and collinear with an intercept. Remove it from the formula."
            )
        return self if codes is self.values else self._replace(values=codes, levels=levels)


def missing_in(values: np.ndarray) -> Bools:
    """Flag the rows in which a factor's codes or a matrix of numbers are missing."""
    return np.asarray(values < 0 if values.ndim == 1 else np.isnan(values).any(axis=1))


def as_matrix(value: Rows) -> Floats:
    """Return a column or a matrix as a matrix of floats."""
    values = numbers(value)
    return values if values.ndim == 2 else values[:, None]


def variable_of(
    name: str, text: str, evaluated: Evaluated, evaluator: Evaluator, *, numeric: bool = False
) -> Variable:
    """Make a variable of a value. With `numeric`, truth values are 0 and 1, and factors refused."""
    if isinstance(evaluated.value, tuple):
        evaluated = evaluator.resolve(name, list(evaluated.value), evaluated.step)
    value, step = evaluated
    if not (isinstance(value, Rows) and evaluator.frame.has_rows(value)):
        raise _not_by_row(name, value, evaluator)
    if numeric or isinstance(value, pd.DataFrame) or value.dtype.kind in "fiu":
        matrix = as_matrix(value)
        if numeric and matrix.shape[1] != 1:
            raise InputError(f"{name!r} must be one column, but has {matrix.shape[1]}.")
        parts = tuple(value.columns) if isinstance(value, pd.DataFrame) else ("",)
        return Variable(name, text, step, matrix, parts)
    meant_as_text = isinstance(step, Apply) and step.function == "as.character"
    if value.dtype.kind != "b" and not (is_factor(value) or meant_as_text):
        check_factor_text(value, name)
    codes, levels = factorize(value)
    return Variable(name, text, step, codes, (), levels, is_ordered(value))


def _not_by_row(name: str, value: Any, evaluator: Evaluator) -> InputError:
    frame = evaluator.frame
    sized = pd.api.types.is_list_like(value) and hasattr(value, "__len__")
    found = f"has {len(value)} values" if sized else f"is {show(value)}"
    hint = suggestion(name, frame.names) if name.isidentifier() else ""
    rows = f"each of the {len(frame.labels)} rows" if len(frame.labels) else "each row"
    return InputError(
        f"{name!r} is not a column of the data. It {found}, where a value for {rows} is "
        f"needed. {hint}".strip()
    )
