"""The two forms of a call's data: a formula and a table, or x and y."""

from typing import Any

from robustlqs._util.checks import check_flag
from robustlqs._util.hints import show
from robustlqs.design.design import Design
from robustlqs.design.formula.build import design_from_formula
from robustlqs.design.matrices import design_from_arrays
from robustlqs.errors import InputError

_USAGE = "Call lqs(formula, data) or lqs(x, y)."
# Errors from building a design name the package's own arguments. These are MASS's names for them.
_IN_MASS_WORDS = {
    "missing='drop'": "na_action='na.omit'",
    "response comes first, and the regressors second": "regressors come first: lqs(x, y)",
    "endog ": "y ",
    "exog ": "x ",
}


def find_formula_and_data(x: Any, y: Any, formula: Any, data: Any) -> tuple[str | None, Any]:
    """Return the formula and its data wherever they were passed, or two Nones for x and y."""
    if isinstance(x, str) and formula is None:
        if y is not None and data is not None:
            raise InputError(f"The data are given twice. {_USAGE}")
        return x, data if y is None else y
    if formula is not None and not isinstance(formula, str):
        raise InputError(f"formula must be a string such as 'y ~ x', not {show(formula)}.")
    if formula is not None and x is None and y is None:
        return formula, data
    if formula is None and data is None and x is not None and y is not None:
        return None, None
    raise InputError(f"The call needs either a formula or both x and y. {_USAGE}")


def build_design(
    formula: str | None,
    data: Any,
    x: Any,
    y: Any,
    *,
    intercept: Any,
    subset: Any,
    na_action: str,
    contrasts: Any,
    engine: Any,
) -> Design:
    """Build the design of either form. Errors speak of this interface's arguments."""
    if formula is not None and intercept is not None:
        raise InputError("A formula decides the intercept itself: write '- 1' in it to drop it.")
    if formula is None and (contrasts is not None or engine is not None):
        name = "formula_engine" if contrasts is None else "contrasts"
        raise InputError(f"{name} needs a formula, and has no meaning for x and y.")
    missing = "raise" if na_action == "fail" else "drop"
    try:
        if formula is not None:
            engine = "r" if engine is None else engine
            return design_from_formula(
                formula, data, subset=subset, missing=missing, engine=engine, contrasts=contrasts
            )
        intercept = True if intercept is None else intercept
        check_flag("intercept", intercept)
        return design_from_arrays(
            y, x, subset=subset, missing=missing, add_intercept=bool(intercept)
        )
    except InputError as error:
        message = str(error)
        for ours, theirs in _IN_MASS_WORDS.items():
            message = message.replace(ours, theirs)
        error.args = (message,)
        raise
