"""Reading a formula as patsy does."""

import ast
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy import builtins as patsy_builtins

from robustlqs.design.design import Term
from robustlqs.design.formula.evaluation import Evaluated, Evaluator
from robustlqs.design.formula.patsy.factor_code import learn_code
from robustlqs.design.formula.patsy.fixed_summaries import fix_summaries
from robustlqs.design.formula.products import (
    Block,
    Columns,
    Select,
    check_layout,
    check_level_count,
)
from robustlqs.design.formula.r.parser import Node
from robustlqs.design.formula.steps import PATSY, Apply, Constant, evaluating
from robustlqs.design.formula.time_units import TimeUnits
from robustlqs.design.formula.variables import Variable, variable_of
from robustlqs.design.spelling import composed
from robustlqs.design.validation import MAX_COLUMNS, check_size
from robustlqs.errors import InputError

_FOR_R = "For R's formulas, leave out formula_engine='patsy'."


class PatsyFormula:
    """A formula in patsy's language. As in statsmodels, transforms learn from the subset."""

    def __init__(self, formula: str, evaluator: Evaluator, select: Select) -> None:
        self._formula, self._evaluator, self._select = formula, evaluator, select
        with self._translating():
            model = patsy.ModelDesc.from_formula(_with_composed_names(formula))
        if [len(term.factors) for term in model.lhs_termlist] != [1]:
            raise InputError(f"The formula {formula!r} needs one response, as in 'y ~ x'.")
        self.response = self._variable(model.lhs_termlist[0].factors[0].code, numeric=True)
        self.offsets: list[Variable] = []
        self._products = [[factor.code for factor in term.factors] for term in model.rhs_termlist]
        if [self.response.text] in self._products:
            raise InputError(f"The response {self.response.name!r} is also a regressor.")
        codes = dict.fromkeys(code for term in self._products for code in term)
        self.regressors = [self._variable(code) for code in codes]
        names = {variable.text: variable.name for variable in self.regressors}
        self._products = [[names[code] for code in term] for term in self._products]

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except (patsy.PatsyError, SyntaxError) as error:
            reason = str(getattr(error, "message", getattr(error, "msg", error))).rstrip(".")
            raise InputError(f"patsy cannot use {self._formula!r}: {reason}. {_FOR_R}") from error

    def _variable(self, code: str, *, numeric: bool = False) -> Variable:
        evaluator = self._evaluator
        with self._translating():
            tree = ast.parse(code.strip())
        if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
            raise InputError(f"In patsy, the ^ of {code!r} is not a power: write **. {_FOR_R}")
        inputs = self._inputs(tree)
        if not numeric and len(evaluator.frame.labels) > MAX_COLUMNS:
            self._count_levels(code, tree, inputs)
        fixed, inputs = fix_summaries(code, tree, inputs, evaluator.frame)
        step = Apply(code, PATSY, [Constant(fixed)], {k: v.step for k, v in inputs.items()})
        rows = np.zeros(len(evaluator.frame.labels), dtype=bool)
        rows[self._select().positions] = True
        with evaluating(code):
            values = {name: evaluated.value for name, evaluated in inputs.items()}
            value, contrast = learn_code(step.state, fixed, values, rows)
        evaluated = inputs[code] if code in inputs else evaluator.resolve(code, value, step)
        evaluator.units = TimeUnits()
        evaluated = evaluator.counted(evaluated, node := Node("quoted", code))
        variable = variable_of(
            evaluator.units.name(node), code, evaluated, evaluator, numeric=numeric
        )
        if variable.levels and any(evaluator.frame.holds_floats(name) for name in inputs):
            levels = [float(v) if type(v) is int else v for v in variable.levels]
            variable = variable._replace(levels=levels)
        return variable._replace(contrast=contrast)

    def _count_levels(self, code: str, tree: ast.Module, inputs: dict[str, Evaluated]) -> None:
        name, marked = code, False
        match tree.body:
            case [ast.Expr(ast.Call(ast.Name("C"), [ast.Name(inner), *_], []))]:
                name, marked = inner, True
        if name in inputs:
            frame = self._evaluator.frame
            check_level_count(code, inputs[name].value, marked, self._formula, frame, self._select)

    def _inputs(self, tree: ast.AST) -> dict[str, Evaluated]:
        """Look up the names that a factor's code uses, other than patsy's own."""
        evaluator = self._evaluator
        nodes = list(ast.walk(tree))
        calls = [n for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
        called = {ast.unparse(call.func) for call in calls}
        inputs = {}
        for name in dict.fromkeys(n.id for n in nodes if isinstance(n, ast.Name)):
            built_in = name in patsy_builtins.__all__
            if name in called:
                if function := evaluator.own_function(name, built_in=built_in):
                    inputs[name] = function
            elif name in evaluator.frame or not built_in:
                inputs[name] = self._look_up(name, nodes)
        for call in calls:
            self._check_spline(call)
            match call:
                case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                    inputs[name] = evaluator.look_up(name)
        return inputs

    def _check_spline(self, call: ast.Call) -> None:
        if ast.unparse(call.func) in ("bs", "cr", "cc"):
            for df in call.args[1:2] + [word.value for word in call.keywords if word.arg == "df"]:
                if isinstance(df, ast.Constant) and isinstance(df.value, int | float):
                    check_size(len(self._evaluator.frame.labels), int(df.value))

    def _look_up(self, name: str, nodes: list[ast.AST]) -> Evaluated:
        for node in nodes:
            if isinstance(node, ast.Attribute) and ast.unparse(node) in self._evaluator.frame.names:
                dotted = ast.unparse(node)
                raise InputError(f"In patsy, write Q({dotted!r}) for that column. {_FOR_R}")
        owners = [n.value for n in nodes if isinstance(n, ast.Attribute | ast.Subscript)]
        if name in map(ast.unparse, owners):
            return self._evaluator.owner(Node("name", name))
        return self._evaluator.look_up(name)

    def columns(self, regressors: list[Variable], n: int) -> Columns:
        """Return the columns of the full matrix, given the regressors in the n rows in use."""
        place = {variable.name: number for number, variable in enumerate(regressors)}
        least = {v.name: v.size - (v.levels is not None) for v in regressors}
        members = [[place[code] for code in term] for term in self._products]
        widths = [math.prod(least[code] for code in term) for term in self._products]
        check_layout(regressors, members, widths, n)  # Before patsy names every column.
        terms = [patsy.Term([patsy.LookupFactor(code) for code in t]) for t in self._products]
        samples = {variable.name: _sample(variable) for variable in regressors}
        with evaluating(f"the contrasts of {self._formula!r}"):
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([samples]), patsy.EvalEnvironment([])
            )
        spans = [info.term_slices[term] for term in terms]
        check_layout(regressors, members, [span.stop - span.start for span in spans], n)
        columns = Columns([], info.column_names, info.column_names, [])
        for term, pieces in info.term_codings.items():
            for piece in pieces:
                codings = {f: coding.matrix for f, coding in piece.contrast_matrices.items()}
                parts = [(place[factor.name()], codings.get(factor)) for factor in piece.factors]
                columns.blocks.append(Block(parts, piece.num_columns))
            span = info.term_slices[term]
            has_factor = any(regressors[place[f.name()]].levels for f in term.factors)
            columns.terms.append(Term(term.name(), span.start, span.stop, has_factor))
        return columns


def _with_composed_names(formula: str) -> str:
    """Compose the accents outside quotes, since patsy's tokenizer stops at a combining accent."""
    pieces = re.split(r"""('[^']*'|"[^"]*")""", formula)
    return "".join(piece if k % 2 else composed(piece) for k, piece in enumerate(pieces))


def _sample(variable: Variable) -> Any:
    """Return a stand-in from which patsy can tell the variable's kind and size."""
    if variable.levels is None:
        return np.zeros((1, variable.size))
    first = pd.Series(variable.levels[:1], dtype=object)
    return patsy_builtins.C(first, variable.contrast, variable.levels)
