"""A quicker way to evaluate the commonest variables: plain columns, and arithmetic on them.

It works on NumPy arrays, because building pandas Series would take most of a small fit's time. It
records the same steps as `Evaluator`, which handles every other variable.
"""

import numpy as np
import pandas as pd

from robustlqs.design.formula.evaluation import Evaluated, Evaluator
from robustlqs.design.formula.levels import factorize
from robustlqs.design.formula.r.parser import Node
from robustlqs.design.formula.steps import Apply, Constant, Read
from robustlqs.design.formula.variables import Variable

_OPERATORS = ("+", "-", "*", "/", "^")
_FUNCTIONS = ("I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs")


def simple_variable(node: Node, evaluator: Evaluator, *, numeric: bool) -> Variable | None:
    """Return a categorical column, or arithmetic on columns of numbers, and else None."""
    if (evaluated := _arithmetic(node, evaluator)) is not None:
        value, step = evaluated
        by_row = not isinstance(step, Constant)
        return Variable(node.name, str(node), step, value[:, None], ("",)) if by_row else None
    column = evaluator.frame.given(node.value) if node.kind in ("name", "quoted") else None
    if numeric or column is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    (codes, levels), ordered = factorize(column), bool(column.dtype.ordered)
    step = Read(node.value, levels, ordered)
    return Variable(node.name, str(node), step, codes, (), levels, ordered)


def _arithmetic(node: Node, evaluator: Evaluator) -> Evaluated | None:
    if node.kind in ("name", "quoted"):
        values = evaluator.frame.plain_numbers(node.value)
        return None if values is None else Evaluated(np.asarray(values, float), Read(node.value))
    if node.kind == "literal" and not isinstance(node.value, str):
        return Evaluated(node.value, Constant(node.value))
    if node.kind == "group":
        return _arithmetic(node.operands[0], evaluator)
    if node.kind == "operator" and node.value in _OPERATORS:
        function, operands = node.value, node.operands
    elif (name := node.callee) in _FUNCTIONS and not node.keywords:
        if name != "I" and evaluator.own_function(name, built_in=True):
            return None
        function, operands = name, node.operands[1:]
    else:
        return None
    inputs = [part for operand in operands if (part := _arithmetic(operand, evaluator))]
    if len(inputs) < len(operands):
        return None
    step = Apply(str(node), function, [part.step for part in inputs])
    value = step.compute([part.value for part in inputs], {})
    return (
        Evaluated(value, step)
        if np.ndim(value)
        else Evaluated(float(value), Constant(float(value)))
    )
