"""Making a variable's recipe, and finding out whether it can be followed one row at a time."""

import re
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs.design.formula.encoder import Recipe
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.steps import PATSY, Apply, Step, walk
from robustlqs.design.formula.variables import Variable
from robustlqs.errors import InputError

_ROUNDING = 1e-6  # Of the range: generous even to code in single precision.
_ROW_BY_ROW = re.compile(r"[CIQ]\([^().\[]*\)")  # patsy's own marks around plain arithmetic.


def recipe_of(variable: Variable, rows: Ints, frame: ModelFrame) -> Recipe:
    """Return the recipe of a variable whose values are those in `rows` of the frame."""
    recipe = Recipe(variable.name, variable.step, variable.size, variable.levels)
    if (
        isinstance(variable.step, Apply)
        and any(map(_runs_other_code, walk(variable.step)))
        and _is_pooled(recipe, variable, rows, frame)
    ):
        return replace(recipe, pooled=True)
    return recipe


def _runs_other_code(step: Step) -> bool:
    if not isinstance(step, Apply):
        return False
    if step.function == "()":
        return not isinstance(getattr(step.arguments[0], "value", None), np.ufunc)
    return step.function == PATSY and not _ROW_BY_ROW.fullmatch(step.text)


def _is_pooled(recipe: Recipe, variable: Variable, rows: Ints, frame: ModelFrame) -> bool:
    """Compute the lowest and the highest row alone: ranks, lags and centring change one of them."""
    values = variable.values
    first = values if values.ndim == 1 else values[:, 0]
    tolerance = _ROUNDING * np.ptp(values) + np.spacing(np.abs(values).max())
    for position in (first.argmin(), first.argmax()):
        try:
            alone = recipe.values(frame.only(int(rows[position])))
        except InputError:
            return True
        if not np.all(np.abs(alone[0] - values[position]) <= tolerance):
            return True
    return False
