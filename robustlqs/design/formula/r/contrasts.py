"""Coding a factor of k levels in k - 1 columns, as R's contrasts do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import listing, show
from robustlqs.design.formula.functions.portable import discrete_polynomials
from robustlqs.design.formula.levels import r_text
from robustlqs.design.formula.r.parser import Node
from robustlqs.design.formula.variables import Variable
from robustlqs.design.spelling import as_spelt_in
from robustlqs.errors import InputError

_KINDS = ("treatment", "sum", "helmert", "poly", "SAS")
_CHOICES = ", ".join(f"contr.{kind}" for kind in _KINDS)
_SPELLINGS = {
    spelling: kind for kind in _KINDS for spelling in (kind, f"contr.{kind}", kind.capitalize())
}


class Coding(NamedTuple):
    """A row for each level, and what each column adds to the factor's name here and in R."""

    matrix: Floats | None
    suffixes: list[str]
    r_suffixes: list[str]


@dataclass(frozen=True)
class Contrast:
    """A named contrast. A treatment's baseline is a level, or else R's position from 1."""

    kind: str
    level: Any = None
    position: Any = None


def split_contrast(node: Node, evaluate: Callable[[Node], Any]) -> tuple[Node, Any]:
    """Return a call of C() without its contrast, and that contrast."""
    arguments, keywords = list(node.operands[2:]), dict(node.keywords)
    arguments += [
        keywords.pop(key) for key in ("contr", "contrast", "contrasts") if key in keywords
    ]
    base = keywords.pop("base", None)
    if len(arguments) > 1:
        raise InputError(f"Cannot evaluate {node}: C() takes a column and one contrast.")
    factor = replace(node, operands=node.operands[:2], keywords=keywords)
    if not arguments and base is None:
        return factor, None
    given = arguments[0] if arguments else Node("name", "treatment")
    spelling = given.callee or (given.value if given.kind in ("name", "literal") else None)
    foreign = str(spelling).startswith("contr.") or spelling == "Diff"
    if spelling not in _SPELLINGS and not foreign and base is None:
        return factor, evaluate(given)
    options = [evaluate(operand) for operand in given.operands[1:]]
    named = {key: evaluate(value) for key, value in given.keywords.items()}
    if base is not None:
        named["base"] = evaluate(base)
    try:
        return factor, _named_contrast(str(spelling), options, named)
    except (KeyError, ValueError):
        raise InputError(
            f"Cannot evaluate {node}: the supported contrasts are {_CHOICES} and matrices, and "
            "their only option is a treatment's base."
        ) from None


def _named_contrast(spelling: str, options: list[Any], named: dict[str, Any]) -> Contrast:
    kind = _SPELLINGS[spelling]
    if spelling.startswith("contr.") and options and not isinstance(options[0], str):
        # R's first argument is the number of levels, which is already known from the factor.
        options = options[1:]
    options = options + [named.pop(key) for key in ("base", "reference") if key in named]
    if named or len(options) > (kind == "treatment"):
        raise ValueError
    if not options:
        return Contrast(kind)
    by_level = spelling == "Treatment" or isinstance(options[0], str)
    return Contrast(kind, level=options[0]) if by_level else Contrast(kind, position=options[0])


def indicators(variable: Variable) -> Coding:
    """Return the coding with a column for every level, or a numeric variable's own columns."""
    if variable.levels is None:
        parts = list(variable.parts) if variable.size > 1 else [""]
        return Coding(None, [f"[{part}]" if part else "" for part in parts], parts)
    levels = variable.levels
    return Coding(np.eye(len(levels)), [f"[{v}]" for v in levels], [r_text(v) for v in levels])


def contrasts(variable: Variable) -> Coding:
    """Return a factor's own contrasts: by default polynomial if it is ordered, else treatment."""
    levels, contrast = variable.levels or [], variable.contrast
    if contrast is None:
        contrast = "poly" if variable.ordered else "treatment"
    if isinstance(contrast, str) and contrast in _SPELLINGS:
        contrast = Contrast(_SPELLINGS[contrast])
    if not isinstance(contrast, Contrast):
        return _from_matrix(variable, contrast)
    k = len(levels)
    numbered = [str(number) for number in range(1, k)]
    if contrast.kind == "sum":
        matrix = np.vstack([np.eye(k - 1), -np.ones(k - 1)])
        return Coding(matrix, [f"[S.{level}]" for level in levels[:-1]], numbered)
    if contrast.kind == "helmert":
        matrix = np.diag(np.arange(k)) - np.triu(np.ones((k, k)), 1)
        return Coding(matrix[:, 1:], [f"[H.{level}]" for level in levels[1:]], numbered)
    if contrast.kind == "poly":
        degrees = [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, k))][: k - 1]
        return Coding(discrete_polynomials(k), [f"[{degree}]" for degree in degrees], degrees)
    base = k - 1 if contrast.kind == "SAS" else _baseline(variable.name, levels, contrast)
    others = levels[:base] + levels[base + 1 :]
    matrix = np.eye(k)[:, [*range(base), *range(base + 1, k)]]
    return Coding(matrix, [f"[T.{level}]" for level in others], [r_text(v) for v in others])


def _baseline(name: str, levels: list[Any], contrast: Contrast) -> int:
    if contrast.level is None and contrast.position is None:
        return 0
    texts = [r_text(level) for level in levels]
    if contrast.level is not None and (text := as_spelt_in(texts, r_text(contrast.level))) in texts:
        return texts.index(text)
    if contrast.position in range(1, len(levels) + 1):
        return int(contrast.position) - 1
    raise InputError(f"The baseline of {name!r} must be one of its levels, {listing(levels)}.")


def _from_matrix(variable: Variable, given: Any) -> Coding:
    levels = variable.levels or []
    k = len(levels)
    if isinstance(given, pd.DataFrame) and set(given.index) == set(levels):
        given = given.loc[levels]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.shape != (k, k - 1) or not np.isfinite(matrix).all():
        raise InputError(
            f"The contrast of {variable.name!r} must be a {k} by {k - 1} matrix of numbers, or one "
            f"of {_CHOICES}, not {show(given)}."
        )
    parts = [str(v) for v in (given.columns if isinstance(given, pd.DataFrame) else range(1, k))]
    return Coding(matrix, [f"[{part}]" for part in parts], parts)
