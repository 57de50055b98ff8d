"""Running the Python code of one factor of a patsy formula."""

from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools
from robustlqs.design.formula.functions.python_calls import call
from robustlqs.design.formula.functions.values import State
from robustlqs.design.formula.levels import as_level, categorical, codes_of, levels_of


def run_code(state: State, code: str, /, **inputs: Any) -> Any:
    """Evaluate the code on new data, with what its transforms learnt from the fit's."""
    return learn_code(state, code, inputs, None)[0]


def learn_code(
    state: State, code: str, inputs: dict[str, Any], rows: Bools | None
) -> tuple[Any, Any]:
    """Return the code's value and its contrast. Transforms learn from `rows`, if given."""
    contrasts = [None]

    def evaluate(**copies: Any) -> Any:
        value = _evaluate(state, code, copies, rows)
        if not hasattr(value, "contrast"):
            return value
        contrasts[0] = value.contrast
        column = pd.Series(value.data, name=code)
        levels = levels_of(column) if value.levels is None else list(map(as_level, value.levels))
        return categorical(codes_of(column, levels), levels)

    return call(evaluate, **inputs), contrasts[0]


def _evaluate(state: State, code: str, inputs: dict[str, Any], rows: Bools | None) -> Any:
    import patsy

    factor = patsy.EvalFactor(code)
    memory: dict[str, Any] = {}
    passes = factor.memorize_passes_needed(memory, patsy.EvalEnvironment([inputs]))
    if not passes:
        return factor.eval(memory, inputs)

    # Stateful transforms cannot take missing values, so they see the complete rows only.
    columns = {k: v for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)}
    complete = np.all([pd.DataFrame(v).notna().all(axis=1) for v in columns.values()], axis=0)
    if not complete.any():
        return np.full(complete.shape, np.nan)

    def within(chosen: Bools) -> dict[str, Any]:
        return inputs | {name: column[chosen] for name, column in columns.items()}

    for name, transform in memory["transforms"].items():
        vars(transform).update(state.get(name, {}))
    if rows is not None:
        for number in range(passes):
            factor.memorize_chunk(memory, number, within(complete & rows))
            factor.memorize_finish(memory, number)
        state.update({name: vars(transform) for name, transform in memory["transforms"].items()})
        complete &= rows
    value = factor.eval(memory, within(complete))
    if hasattr(value, "contrast"):
        value.data = _on_all_rows(value.data, complete)
        return value
    return _on_all_rows(value, complete)


def _on_all_rows(value: Any, chosen: Bools) -> pd.Series | pd.DataFrame:
    rows = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
    return rows.set_axis(np.flatnonzero(chosen)).reindex(range(len(chosen)))
