"""Checks on single options, with errors that name the option and what it takes."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np

from robustlqs._util.hints import listing, show
from robustlqs.errors import InputError


def is_integer(value: Any) -> TypeGuard[int]:
    """Tell whether a value is a whole number of any type, and not a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_real(value: Any) -> TypeGuard[float]:
    """Tell whether a value is a real number of any type, and neither NaN nor a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def check_count(name: str, value: Any, *, at_least: int = 1) -> None:
    """Refuse anything but a whole number from `at_least` up."""
    if not is_integer(value) or value < at_least:
        raise InputError(
            f"{name} must be a whole number of at least {at_least}, not {show(value)}."
        )


def check_number(
    name: str, value: Any, *, positive: bool = False, at_most: float = math.inf
) -> None:
    """Refuse anything but a finite number from zero, or above zero, up to `at_most`."""
    finite = is_real(value) and math.isfinite(value)
    if not (finite and 0 <= value <= at_most and (value > 0 or not positive)):
        floor = "above 0" if positive else "of at least 0"
        ceiling = f" and at most {at_most:g}" if at_most < math.inf else ""
        raise InputError(f"{name} must be a finite number {floor}{ceiling}, not {show(value)}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {show(value)}.")


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Refuse anything but one of the choices."""
    if not (isinstance(value, str | None) and value in choices):
        raise InputError(f"{name} must be one of {listing(choices)}, not {show(value)}.")
