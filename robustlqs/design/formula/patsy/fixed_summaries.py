"""Holding a summary such as ``x.mean()`` at its value in the fit. patsy would compute it afresh."""

import ast
from typing import Any

import numpy as np

from robustlqs.design.formula.evaluation import Evaluated
from robustlqs.design.formula.functions.python_calls import call
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.steps import Constant, columns_of
from robustlqs.design.json_values import has_json_form

_OWN_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def fix_summaries(
    code: str, tree: ast.Module, inputs: dict[str, Evaluated], frame: ModelFrame
) -> tuple[str, dict[str, Evaluated]]:
    """Return a factor's code and inputs, with a constant for each summary of a column."""
    if not (len(tree.body) == 1 and isinstance(tree.body[0], ast.Expr)):
        return code, inputs
    fixer = _Fixer(inputs, frame)
    fixed = fixer.generic_visit(tree.body[0].value)
    return (ast.unparse(fixed), inputs | fixer.constants) if fixer.constants else (code, inputs)


class _Fixer(ast.NodeTransformer):
    def __init__(self, inputs: dict[str, Evaluated], frame: ModelFrame) -> None:
        self.constants: dict[str, Evaluated] = {}
        self._values = {name: part.value for name, part in inputs.items()}
        self._columns = {name for name, part in inputs.items() if columns_of(part.step)}
        self._frame = frame

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, _OWN_SCOPES):
            return node
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute) and self._reads_column(node):
            value = self._value(node)
            if value is not None and not self._frame.has_rows(value) and has_json_form(value):
                name = f"_summary_{len(self.constants)}"
                value = value[()] if isinstance(value, np.ndarray) else value
                self.constants[name] = Evaluated(value, Constant(value))
                return ast.Name(name)
        return self.generic_visit(node)

    def _reads_column(self, node: ast.AST) -> bool:
        parts = ast.walk(node)
        return any(getattr(n, "id", getattr(n, "value", None)) in self._columns for n in parts)

    def _value(self, node: ast.AST) -> Any:
        def evaluate(**names: Any) -> Any:
            return eval(ast.unparse(node), {"Q": names.__getitem__, "I": lambda x: x} | names)

        try:
            with np.errstate(all="ignore"):
                return call(evaluate, **self._values)
        except Exception:
            # Either the code needs one of patsy's transforms, or patsy will report its error.
            return None
