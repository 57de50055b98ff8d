"""Recording how to compute a variable for new data.

The caller's own code may use other rows than the one it is computing, as a rank does. Its value for
a new row would then depend on the other new rows, so such code is detected here.
"""

import re
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Ints
from robustlqs.design.formula.encoder import Recipe
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.steps import PATSY, Apply, Step, walk
from robustlqs.design.formula.variables import Variable
from robustlqs.errors import InputError

# Two results count as equal within this share of their range, which allows even for code that works
# in single precision.
_ROUNDING = 1e-6
# This matches C(), I() or Q() around plain arithmetic, which treats each row on its own.
_ROW_BY_ROW = re.compile(r"[CIQ]\([^().\[]*\)")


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
    """Tell whether a variable's value in one row depends on the other rows.

    The rows with the lowest and the highest value are each computed alone. A rank, a lag or
    centring changes at least one of the two.
    """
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
