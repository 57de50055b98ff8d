"""Designs from a formula and a table."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Ints
from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice
from robustlqs._util.hints import show
from robustlqs.design import validation
from robustlqs.design.design import Design
from robustlqs.design.formula.blocks import Reading, build_matrix, size_advice
from robustlqs.design.formula.encoder import FormulaEncoder, Recipe
from robustlqs.design.formula.evaluation import Evaluator
from robustlqs.design.formula.model_frame import Table
from robustlqs.design.formula.r.model_matrix import RReading
from robustlqs.design.formula.r.parser import parse
from robustlqs.design.formula.steps import Read, columns_of
from robustlqs.design.formula.variables import Variable, gaps_in
from robustlqs.design.rows import complete_rows, subset_positions
from robustlqs.errors import InputError, RobustLQSWarning


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    missing: str = "drop",
    engine: str = "formulaic",
    contrasts: Any = None,
) -> Design:
    """Build a design from a formula. `contrasts` maps names of factors to R's contrasts."""
    if not isinstance(formula, str):
        cure = "For arrays, use LQS(endog, exog).fit()."
        if isinstance(data, str):
            cure = "The formula comes first, and the data second."
        raise InputError(
            f"The formula must be text such as 'y ~ x', not {type(formula).__name__}. {cure}"
        )
    check_choice("formula_engine", engine, ("formulaic", "patsy"))
    table = Table(data)
    try:
        reading, selected = _read(formula, Evaluator(table), subset, engine, contrasts)
    except RecursionError:
        raise InputError("The formula is nested too deeply. Simplify it.") from None

    labels = table.labels if subset is None else table.labels[selected]
    variables = [reading.response, *reading.offsets, *reading.regressors]
    gaps: dict[str, Bools] = {}
    for variable in variables:
        gaps[variable.name] = gaps_in(variable.values)[selected] | gaps.get(variable.name, False)
    complete = complete_rows(gaps, labels, missing)
    rows = selected[complete]
    if len(rows) < len(selected):
        for variable in variables:
            _warn_of_new_gaps(variable, selected[gaps[variable.name]], table)

    response, *offsets = (_in_rows(v, rows, table) for v in (reading.response, *reading.offsets))
    regressors = [_in_rows(variable, rows, table) for variable in reading.regressors]
    layout = reading.layout(regressors, len(rows))
    validation.check_rows(len(rows), len(layout.names), size_advice(regressors))
    _check_distinct(layout.names)
    x = build_matrix(layout.blocks, [variable.values for variable in regressors], len(rows))
    validation.check_finite(x, layout.names, labels[complete])
    validation.check_rank(x, layout.names)
    return Design(
        x=x,
        response=response.values[:, 0].copy(),
        offset=np.sum([offset.values[:, 0] for offset in offsets], axis=0) if offsets else None,
        names=tuple(layout.names),
        r_names=tuple(layout.r_names),
        response_name=response.name,
        intercept=validation.find_intercept(x),
        terms=tuple(layout.terms),
        selected=labels.copy(deep=True),
        complete=complete,
        labelled=True,
        formula=formula,
        encoder=FormulaEncoder(
            [Recipe.of(v) for v in regressors], [Recipe.of(v) for v in offsets], layout.blocks
        ),
    )


def _read(
    formula: str, evaluator: Evaluator, subset: Any, engine: str, contrasts: Any
) -> tuple[Reading, Ints]:
    """Evaluate the formula's variables on all rows, and find the rows that are selected."""
    table = evaluator.table
    if isinstance(subset, str):
        subset = _condition(subset, evaluator)
    reading: Reading
    if engine == "formulaic":
        reading = RReading(formula, evaluator, contrasts)
    elif contrasts is None:
        from robustlqs.design.formula.patsy.model_matrix import PatsyReading

        reading = PatsyReading(formula, evaluator, subset)
    else:
        raise InputError("With patsy, write contrasts in the formula, as in 'y ~ C(g, Sum)'.")
    return reading, subset_positions(subset, table.labels)


def _condition(text: str, evaluator: Evaluator) -> np.ndarray:
    value = evaluator.evaluate(parse(text)).value
    if not (isinstance(value, pd.Series) and value.dtype.kind == "b"):
        raise InputError(f"subset={text!r} must be a condition on the rows, such as 'x > 0'.")
    return value.to_numpy(dtype=bool, na_value=False)


def _in_rows(variable: Variable, rows: Ints, table: Table) -> Variable:
    kept = variable.restricted(rows)
    if kept.levels is None and np.isinf(kept.values).any():
        validation.check_finite(kept.values, [kept.name] * kept.size, table.labels[rows])
    return kept


def _warn_of_new_gaps(variable: Variable, rows: Ints, table: Table) -> None:
    """Warn of rows that are lost although their data are there, as in log(-1)."""
    if isinstance(variable.step, Read):
        return
    for name in columns_of(variable.step):
        rows = rows[pd.DataFrame(table.read(name)).notna().all(axis=1).to_numpy()[rows]]
    if len(rows):
        warn(
            f"{variable.name} is undefined in {len(rows)} of the rows, first in row "
            f"{show(table.labels[rows[0]])}. They are left out as missing.",
            RobustLQSWarning,
        )


def _check_distinct(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} coefficients would be named {name!r}. Rename a column.")
