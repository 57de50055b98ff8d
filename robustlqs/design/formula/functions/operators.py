"""R's arithmetic and logic, in which a missing value stays missing."""

import operator
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.design.formula.functions.dates import comparable
from robustlqs.design.formula.functions.values import Function, Logical, logical, numbers, rowwise
from robustlqs.design.times import is_time


def _signed(binary: np.ufunc, unary: np.ufunc, of_times: Function) -> Function:
    def apply(*values: Any) -> Any:
        if len(values) == 2 and all(map(is_time, values)):
            return of_times(*comparable(*values))
        return rowwise(binary if len(values) == 2 else unary)(*values)

    return apply


def _power(base: Floats, exponent: Floats) -> Floats:
    """Return a power. A square is a product, as in R, which every machine rounds alike."""
    return np.asarray(
        base * base if exponent.shape == () and exponent == 2 else np.power(base, exponent)
    )


def _quotient(left: Floats, right: Floats) -> Floats:
    return np.where(np.isinf(left), left / right, np.floor_divide(left, right))


def _both(left: Any, right: Any) -> Logical:
    left, right = numbers(left), numbers(right)
    truth = (left != 0) & (right != 0)
    return logical(truth, truth & (np.isnan(left) | np.isnan(right)))


def _either(left: Any, right: Any) -> Logical:
    left, right = numbers(left), numbers(right)
    truth = (np.abs(left) > 0) | (np.abs(right) > 0)
    return logical(truth, ~truth & (np.isnan(left) | np.isnan(right)))


def _negation(value: Any) -> Logical:
    return logical(numbers(value) == 0, np.isnan(numbers(value)))


OPERATORS: dict[str, Function] = {
    "+": _signed(np.add, np.positive, operator.add),
    "-": _signed(np.subtract, np.negative, operator.sub),
    "*": rowwise(np.multiply),
    "/": rowwise(np.divide),
    **dict.fromkeys(["^", "**"], rowwise(_power)),
    **dict.fromkeys(["%%", "%"], rowwise(np.mod)),
    **dict.fromkeys(["%/%", "//"], rowwise(_quotient)),
    "&": _both,
    "|": _either,
    "!": _negation,
    "~": _negation,
}
