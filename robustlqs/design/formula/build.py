"""Designs from a formula and a table."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice
from robustlqs._util.hints import show
from robustlqs.design import validation
from robustlqs.design.aliasing import Aliasing, find_aliasing
from robustlqs.design.design import Design, FormulaEngine
from robustlqs.design.formula.encoder import FormulaEncoder, Recipe
from robustlqs.design.formula.evaluation import Evaluator
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.products import Columns, ParsedFormula, build_matrix, size_advice
from robustlqs.design.formula.r.model_matrix import RFormula
from robustlqs.design.formula.r.parser import Node, parse
from robustlqs.design.formula.recipes import recipe_of
from robustlqs.design.formula.steps import Read, columns_of
from robustlqs.design.formula.variables import Variable, missing_in, variable_of
from robustlqs.design.misreadings import warn_of_shifted_columns
from robustlqs.design.plausibility import warn_of_similar_levels, warn_of_totals
from robustlqs.design.rank import has_clearly_full_rank
from robustlqs.design.rows import Selection, complete_rows, select_rows
from robustlqs.design.weights import read_weights
from robustlqs.errors import InputError, RobustLQSWarning

_ENGINES = get_args(FormulaEngine)


def check_formula(formula: Any, data: Any, for_arrays: str) -> None:
    """Refuse a formula that is not text. `for_arrays` tells the caller how to fit arrays."""
    if not isinstance(formula, str):
        is_swapped = isinstance(data, str)
        cure = "The formula comes first, and the data second." if is_swapped else for_arrays
        raise InputError(
            f"The formula must be text such as 'y ~ x', not {type(formula).__name__}. {cure}"
        )


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    engine: FormulaEngine = "r",
    contrasts: Any = None,
) -> Design:
    """Build a design from a formula. `contrasts` maps names of factors to R's contrasts."""
    return EvaluatedFormula(
        formula,
        data,
        subset=subset,
        weights=weights,
        missing=missing,
        engine=engine,
        contrasts=contrasts,
    ).design()


class EvaluatedFormula:
    """A formula whose variables are evaluated on all rows, ready to give one design or many.

    A formula without a left side takes the values of a `response`. A "." in the formula leaves out
    the columns `not_in_dot`. The other arguments are those of `design_from_formula`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        subset: Any,
        weights: Any,
        missing: str,
        engine: FormulaEngine,
        contrasts: Any = None,
        response: Floats | None = None,
        not_in_dot: Collection[str] = (),
    ) -> None:
        check_choice("formula_engine", engine, _ENGINES)
        self._formula, self._missing, self._takes_all = formula, missing, subset is None
        self._frame = frame = ModelFrame(data)
        warn_of_shifted_columns(frame.table)
        if not_in_dot:
            hidden = set(not_in_dot)
            frame.names = [name for name in frame.names if name not in hidden]
        if response is not None:
            name = "response"
            while name in frame or name in formula:
                name += "_"
            frame.add_column(name, response)
            formula = f"{name} {formula}"
        try:
            self._parsed, self._selection, self._weighting = _read(
                formula, Evaluator(frame), subset, weights, engine, contrasts
            )
        except RecursionError:
            raise InputError("The formula is nested too deeply. Simplify it.") from None

    def design(self, response: Floats | None = None) -> Design:
        """Return the design on the complete rows, with the formula's own response or another."""
        parsed, selection, frame = self._parsed, self._selection, self._frame
        numeric = [parsed.response, *parsed.offsets]
        if response is not None:
            numeric[0] = numeric[0]._replace(values=response[:, None])
        complete = _complete_rows([*numeric, *parsed.regressors], selection, self._missing, frame)
        rows = selection.positions[complete]
        restriction = None if self._takes_all and len(rows) == len(frame.labels) else rows
        used, *offsets = (v.restricted(restriction) for v in numeric)
        regressors = [variable.restricted(restriction) for variable in parsed.regressors]
        for variable in (used, *offsets, *regressors):
            if variable.levels is not None:
                warn_of_similar_levels(variable.name, variable.levels)
            elif np.count_nonzero(np.isinf(variable.values)):
                names = [variable.name] * variable.size
                validation.check_finite(variable.values, names, frame.labels[rows])
        warn_of_totals(frame.numbers_read(), rows, frame.labels, frame.table)

        columns = parsed.columns(regressors, len(rows))
        _check_distinct(columns.names)
        x = build_matrix(columns.blocks, [variable.values for variable in regressors], len(rows))
        if np.count_nonzero(np.isinf(x)):  # A product has overflowed.
            validation.check_finite(x, columns.names, frame.labels[rows])
        x, columns, aliasing = _without_aliased(x, columns, regressors)
        recipes = ([recipe_of(v, rows, frame) for v in group] for group in (regressors, offsets))
        return Design(
            x=x,
            response=used.values[:, 0].copy(),
            offset=np.sum([offset.values[:, 0] for offset in offsets], axis=0) if offsets else None,
            names=tuple(columns.names),
            r_names=tuple(columns.r_names),
            response_name=used.name,
            intercept=validation.find_intercept(x),
            terms=tuple(columns.terms),
            selected=_own_copy(selection.labels),
            complete=complete,
            labelled=True,
            formula=self._formula,
            encoder=FormulaEncoder(
                next(recipes), next(recipes), columns.blocks, self._weighting, aliasing
            ),
            weights=None if selection.weights is None else selection.weights[complete],
            zero_weights=selection.zero_weights,
            positions=rows,
            source_size=len(frame.labels),
        )


def _without_aliased(
    full: Floats, columns: Columns, regressors: list[Variable]
) -> tuple[Floats, Columns, Aliasing | None]:
    """Leave the aliased columns out of the full matrix, and out of its names and terms."""
    n, width = full.shape
    if 0 < width < n and width <= validation.MAX_COLUMNS and has_clearly_full_rank(full):
        return full, columns, None
    advice = size_advice(regressors)
    edges = np.array([*(term.start for term in columns.terms), width])
    aliasing = find_aliasing(full, columns.names, columns.r_names, edges, advice)
    if aliasing is None or len(aliasing.kept) == n:
        validation.check_rows(n, width, advice)
        return full, columns, None
    if not len(aliasing.kept):
        raise InputError(
            f"The model has no coefficients: {columns.names[0]!r} and any other columns are zero "
            "in every row used. Give it another regressor or an intercept."
        )
    terms = [
        replace(term, start=start, stop=stop)
        for term, (start, stop) in zip(columns.terms, aliasing.kept_ranges, strict=True)
    ]
    names, r_names = ([each[k] for k in aliasing.kept] for each in (columns.names, columns.r_names))
    kept = Columns(columns.blocks, names, r_names, terms)
    return np.take(full, aliasing.kept, axis=1), kept, aliasing


def _own_copy(labels: pd.Index) -> pd.Index:
    return labels.view() if isinstance(labels, pd.RangeIndex) else labels.copy(deep=True)


def _read(
    formula: str, evaluator: Evaluator, subset: Any, weights: Any, engine: str, contrasts: Any
) -> tuple[ParsedFormula, Selection, Recipe | None]:
    """Evaluate the formula's variables on all rows, and find the rows that are selected."""
    frame, recipe = evaluator.frame, None
    if isinstance(subset, str):
        subset = _condition(subset, evaluator)
    if isinstance(weights, str):
        evaluated = evaluator.evaluate(
            Node("quoted", weights) if weights in frame else parse(weights)
        )
        variable = variable_of(weights, weights, evaluated, evaluator, numeric=True)
        weights, recipe = variable.values[:, 0], Recipe(weights, variable.step, 1, None)

    def select() -> Selection:
        n, labels = len(frame.labels), frame.given_labels
        vector = None if weights is None else read_weights(weights, n, labels)
        return select_rows(subset, vector, frame.labels)

    if engine != "patsy":
        return RFormula(formula, evaluator, select, contrasts), select(), recipe
    if contrasts is not None:
        raise InputError("With patsy, write contrasts in the formula, as in 'y ~ C(g, Sum)'.")
    from robustlqs.design.formula.patsy.model_matrix import PatsyFormula

    return PatsyFormula(formula, evaluator, select), select(), recipe


def _condition(text: str, evaluator: Evaluator) -> Bools:
    value = evaluator.evaluate(parse(text)).value
    if not (isinstance(value, pd.Series) and value.dtype.kind == "b"):
        raise InputError(f"subset={text!r} must be a condition on the rows, such as 'x > 0'.")
    # A coefficient's name shows the unit of its times, but nothing would show that of a subset.
    if evaluator.units.unit is not None:
        raise InputError(
            f"subset={text!r} takes a time as a number. Compare it with text, as in "
            "day > '2024-03-01', or give the unit, as in as.numeric(span, units='days')."
        )
    return value.to_numpy(dtype=bool, na_value=False)


def _complete_rows(
    variables: list[Variable], selection: Selection, missing: str, frame: ModelFrame
) -> Bools:
    selected = selection.positions
    absences: dict[str, Bools] = {}
    lacking = []
    for variable in variables:
        values = variable.values
        if np.count_nonzero(values < 0 if values.ndim == 1 else np.isnan(values)):
            absent = missing_in(values)[selected]
            absences[variable.name] = absent | absences.get(variable.name, False)
            lacking.append((variable, selected[absent]))
    complete = complete_rows(absences, selection, missing)
    for variable, rows in lacking:
        _warn_of_undefined(variable, rows, frame)
    return complete


def _warn_of_undefined(variable: Variable, rows: Ints, frame: ModelFrame) -> None:
    """Warn of rows that are lost although their data are there, as in log(-1)."""
    if isinstance(variable.step, Read):
        return
    for name in columns_of(variable.step):
        rows = rows[pd.DataFrame(frame.read(name)).notna().all(axis=1).to_numpy()[rows]]
    if len(rows):
        warn(
            f"{variable.name} is undefined in {len(rows)} of the rows, first in row "
            f"{show(frame.labels[rows[0]])}. They are left out as missing.",
            RobustLQSWarning,
        )


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        ((name, count),) = Counter(names).most_common(1)
        raise InputError(f"{count} coefficients would be named {name!r}. Rename a column.")
