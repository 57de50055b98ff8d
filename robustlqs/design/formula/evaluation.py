"""Evaluating an expression on the data of a fit, and recording how to repeat that on new data."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.caller import caller_names
from robustlqs._util.hints import suggestion
from robustlqs.design import times
from robustlqs.design.formula.levels import is_factor, is_ordered, levels_of
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.r.parser import Node
from robustlqs.design.formula.steps import (
    COUNT,
    R_FUNCTIONS,
    Apply,
    Constant,
    Outside,
    Read,
    Step,
    columns_of,
)
from robustlqs.design.formula.time_units import TimeUnits, needs_numbers
from robustlqs.design.json_values import has_json_form
from robustlqs.design.misreadings import no_column
from robustlqs.errors import InputError

_RESERVED = {"TRUE": True, "FALSE": False, "NULL": None, "NA": math.nan, "Inf": math.inf}
_RESERVED |= {"True": True, "False": False, "None": None}
_DEFAULTS = {"T": True, "F": False, "pi": math.pi, "np": np, "int": int, "float": float, "str": str}
_NEVER_REPLACED = ("C", "I", "Q", "factor")
# A function that the caller imported from one of these libraries does not replace R's function of
# the same name.
_LIBRARIES = (
    *("builtins", "cmath", "logging", "math", "statistics", "formulaic", "matplotlib", "numpy"),
    *("pandas", "patsy", "polars", "scipy", "sklearn", "statsmodels", "sympy", None),
)


class Evaluated(NamedTuple):
    """A value on the data of the fit, and the step that computes it on any data."""

    value: Any
    step: Step


class Evaluator:
    """Looks names up among the columns first, then among the caller's variables, as R does.

    ``units`` belongs to the variable that is being evaluated, and is replaced for the next.
    """

    def __init__(self, frame: ModelFrame) -> None:
        self.frame = frame
        self.units = TimeUnits()

    @cached_property
    def _caller(self) -> Mapping[str, Any]:
        return caller_names()

    def counted(self, evaluated: Evaluated, node: Node) -> Evaluated:
        """Turn times into a number of the variable's unit, and leave other values as they are."""
        value, step = evaluated
        if not times.is_time(value):
            return evaluated
        unit = self.units.choose(node, value, step, self.frame)
        scale = [_constant(times.kind_of(times.as_times(value))), _constant(unit)]
        counts = self._apply(node.name, COUNT, [evaluated, *scale], {})
        if isinstance(counts.value, pd.Series):
            times.warn_of_rounding(counts.value.to_numpy(), str(node))
        return counts

    def evaluate(self, node: Node) -> Evaluated:
        """Evaluate an expression."""
        match node.kind:
            case "literal":
                return _constant(node.value)
            case "quoted":
                return self.look_up(node.value)
            case "name":
                return self._dotted(node.value)
            case "group":
                return self.evaluate(node.operands[0])
            case "call":
                return self._call(node)
            case "attribute" | "key":
                inputs = [self.owner(node.operands[0]), _constant(node.value)]
                return self._apply(str(node), "$" if node.kind == "key" else ".", inputs, {})
        return self._built_in(node, node.value or "[]", node.operands)

    def _built_in(self, node: Node, function: str, operands: Sequence[Node]) -> Evaluated:
        inputs = [self.evaluate(operand) for operand in operands]
        named = {key.lower().replace(".", "_"): value for key, value in node.keywords.items()}
        keywords = {key: self.evaluate(value) for key, value in named.items()}
        values = [part.value for part in (*inputs, *keywords.values())]
        timed = [times.as_times(value) for value in values if times.is_time(value)]
        if timed and needs_numbers(function, values[: len(inputs)], keywords):
            if {"naive", "zoned"} <= set(map(times.kind_of, timed)):
                raise InputError(f"Cannot evaluate {node}: only some of its times have a zone.")
            inputs = list(map(self.counted, inputs, operands))
            keywords = {key: self.counted(keywords[key], named[key]) for key in keywords}
        return self._apply(str(node), function, inputs, keywords)

    def knows(self, name: str) -> bool:
        """Tell whether `look_up` would find a name."""
        return any(name in names for names in (self.frame, _RESERVED, self._caller, _DEFAULTS))

    def look_up(self, name: str) -> Evaluated:
        """Return the column, constant or variable of this name."""
        if name in self.frame:
            return self._column(name)
        if not self.knows(name):
            raise self.unknown(name)
        return self.resolve(name, *self._external(name))

    def own_function(self, name: str, *, built_in: bool) -> Evaluated | None:
        """Return the caller's function of this name, or None if a `built_in` one comes first."""
        value = self._caller.get(name)
        if not callable(value):
            return None
        home = getattr(value, "__module__", None)
        if built_in and (name in _NEVER_REPLACED or (home and home.split(".")[0]) in _LIBRARIES):
            return None
        return self._external(name)

    def unknown(self, name: str) -> InputError:
        """Return the error for a name that should have been a column."""
        if not self.frame.names:
            return InputError(
                f"There is no variable {name!r}. Pass the table that holds it as data."
            )
        if name in self.frame.labels.names:
            return InputError(f"{name!r} labels the rows. Make it a column with reset_index().")
        return no_column(name, self.frame.table, self.frame.names)

    def resolve(self, text: str, value: Any, step: Step) -> Evaluated:
        """Decide how a result is to be computed for new data.

        A result that does not vary by row, such as a mean, becomes a constant. One that varies by
        row but reads no column came from the caller's variables, so it becomes a column, which new
        data must have too.
        """
        if self.frame.has_rows(value):
            if columns_of(step):
                return Evaluated(self.frame.as_rows(value, text), step)
            self.frame.add_column(text, value)
            return self._column(text)
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item() if value.dtype.kind in "fiub" else np.asarray(value)[()]
        return _constant(copy.deepcopy(value)) if has_json_form(value) else Evaluated(value, step)

    def _column(self, name: str) -> Evaluated:
        column: Any = self.frame.read(name)
        if is_factor(column):
            return Evaluated(column, Read(name, levels_of(column), is_ordered(column)))
        if times.is_time(column):
            stamps = times.as_times(column)
            zone = times.zone_name(getattr(stamps.dtype, "tz", None))
            return Evaluated(column, Read(name, time=times.kind_of(stamps), zone=zone))
        return Evaluated(column, Read(name))

    def _external(self, name: str) -> Evaluated:
        value = next(names[name] for names in (_RESERVED, self._caller, _DEFAULTS) if name in names)
        return Evaluated(value, Outside.holding(name, value))

    def owner(self, node: Node) -> Evaluated:
        """Evaluate `df` in ``df$x`` or ``df.x`` without treating the whole table as a column."""
        if node.kind == "name" and node.value not in self.frame and self.knows(node.value):
            found = self._external(node.value)
            if isinstance(found.value, pd.DataFrame | Mapping):
                return found
        return self.evaluate(node)

    def _dotted(self, name: str) -> Evaluated:
        """Read a name as one of R's, in which a dot is a letter, or else as Python's attribute."""
        owner, _, attribute = name.rpartition(".")
        if name in self.frame or not owner:
            return self.look_up(name)
        try:
            inputs = [self.owner(Node("name", owner)), _constant(attribute)]
            return self._apply(name, ".", inputs, {})
        except InputError:
            raise self.unknown(name) from None

    def _call(self, node: Node) -> Evaluated:
        name = node.callee
        function = self.own_function(name, built_in=name in R_FUNCTIONS) if name else None
        if function is None and name in R_FUNCTIONS:
            return self._built_in(node, name, node.operands[1:])
        function = function or self._function(node.operands[0])
        inputs = [self.evaluate(operand) for operand in node.operands[1:]]
        keywords = {key: self.evaluate(value) for key, value in node.keywords.items()}
        return self._apply(str(node), "()", [function, *inputs], keywords)

    def _function(self, node: Node) -> Evaluated:
        if node.kind != "name":
            return self.evaluate(node)
        if node.value == "offset":
            raise InputError("offset() must be a term of its own, as in 'y ~ x + offset(z)'.")
        try:
            found = self.evaluate(node)
        except InputError:
            found = None
        if found is None or not callable(found.value):
            raise InputError(
                f"The formula calls {node.value}(), which is neither supported nor a function of "
                f"yours. {suggestion(node.value, R_FUNCTIONS)}"
            )
        return found

    def _apply(
        self, text: str, function: str, inputs: list[Evaluated], keywords: dict[str, Evaluated]
    ) -> Evaluated:
        step = Apply(
            text,
            function,
            [evaluated.step for evaluated in inputs],
            {key: evaluated.step for key, evaluated in keywords.items()},
        )
        values = {key: evaluated.value for key, evaluated in keywords.items()}
        return self.resolve(text, step.compute([part.value for part in inputs], values), step)


def _constant(value: Any) -> Evaluated:
    return Evaluated(value, Constant(value))
