"""Deciding at which point of an expression a time becomes a number, and in which unit."""

from dataclasses import replace
from typing import Any

import pandas as pd

from robustlqs.design import times
from robustlqs.design.formula.functions.comparisons import COMPARISONS
from robustlqs.design.formula.functions.dates import DATES
from robustlqs.design.formula.functions.factors import FACTORS
from robustlqs.design.formula.functions.python_calls import PYTHON
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.r.parser import Node
from robustlqs.design.formula.steps import Step, columns_of

_TAKE_TIMES = {*DATES, *FACTORS, *PYTHON, "I", "c", "length", "is.na", "as.character", "%in%"}
# These functions keep times as times, unless one of their arguments is a number.
_KEEP_TIMES = {"+", "-", "min", "max", "range", "mean", "median"}


def needs_numbers(function: str, values: list[Any], keywords: dict[str, Any]) -> bool:
    """Tell whether a function needs the times among its positional arguments as numbers."""
    if function in _TAKE_TIMES or function == "quantile" or "units" in keywords:
        return False
    if function in COMPARISONS:
        return not all(times.is_time(value) or isinstance(value, str) for value in values)
    is_sign = function in ("+", "-") and len(values) == 1
    return is_sign or function not in _KEEP_TIMES or not all(map(times.is_time, values))


class TimeUnits:
    """The unit of one variable. All its times share it, so that they can be added and compared."""

    def __init__(self, unit: str | None = None) -> None:
        self.unit = unit
        self._counted_nodes: set[Node] = set()

    def choose(self, node: Node | None, value: Any, step: Step, frame: ModelFrame) -> str:
        """Return the variable's unit, and note that the time at `node` is counted in it.

        The columns decide the unit, so ``day - mean(day)`` is in days although it has fractions of
        one.
        """
        if self.unit is None:
            columns = [frame.read(name) for name in columns_of(step)]
            units = {times.unit_for(times.as_times(v)) for v in columns if times.is_time(v)}
            self.unit = "days" if units == {"days"} else times.unit_for(times.as_times(value))
        if node is not None and isinstance(value, pd.Series):
            self._counted_nodes.add(node)
        return self.unit

    def name(self, node: Node) -> str:
        """Return the variable's name, with the unit behind each time that became a number."""
        if node in self._counted_nodes and node.kind == "quoted":
            return f"{node.name}[{self.unit}]"
        return self._with_units(node).name if self._counted_nodes else node.name

    def _with_units(self, node: Node) -> Node:
        operands = tuple(map(self._with_units, node.operands))
        keywords = {key: self._with_units(value) for key, value in node.keywords.items()}
        spelt = replace(node, operands=operands, keywords=keywords)
        return Node("unit", self.unit, (spelt,)) if node in self._counted_nodes else spelt
