"""The print-out of a fit, with numbers laid out as R lays them out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from robustlqs._util.hints import show

_DIGITS = 4  # What MASS prints with R's default options.
_LINE_WIDTH = 80  # R's default.
_GAP = "  "


def format_call(formula: str | None, options: Mapping[str, Any]) -> str:
    """Write the call, without its data and the options that are None."""
    given = [f"{name}={show(value)}" for name, value in options.items() if value is not None]
    return f"lqs({', '.join(['x, y' if formula is None else repr(formula), *given])})"


def format_fit(
    call: str, names: Sequence[str], coefficients: Iterable[float], scale: Iterable[float]
) -> str:
    """Lay out the call, the coefficients and the scales."""
    values = format_numbers(coefficients)
    width = max(len(text) for text in (*names, *values))
    per_line = max(_LINE_WIDTH // (width + len(_GAP)), 1)
    lines = ["Call:", call, "", "Coefficients:"]
    for first in range(0, len(names), per_line):
        for texts in (names, values):
            lines.append("".join(text.rjust(width) + _GAP for text in texts[first:][:per_line]))
    return "\n".join([*lines, "", f"Scale estimates {' '.join(format_numbers(scale))} ", ""])


def format_numbers(numbers: Iterable[float]) -> list[str]:
    """Give all numbers one format that shows four digits of each: fixed, unless that is wider."""
    values = [number + 0.0 for number in numbers]
    decimals = mantissa = 0
    for value in filter(math.isfinite, values):
        digits, exponent = f"{abs(value):.{_DIGITS - 1}e}".split("e")
        needed = len(digits.rstrip("0")) - len("0.")
        decimals, mantissa = max(decimals, needed - int(exponent)), max(mantissa, needed)
    fixed = [f"{value:.{decimals}f}" for value in values]
    scientific = [f"{value:.{mantissa}e}" for value in values]
    texts = min(fixed, scientific, key=lambda texts: max(map(len, texts)))
    return [text.rjust(max(map(len, texts))) for text in texts]
