"""Parsing linear comparisons, such as "0 <= 2*x1 - g[T.b] <= 3", over coefficient names."""

import re
from typing import NoReturn

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import suggestion
from robustlqs.design.design import Design
from robustlqs.design.formula.r.parser import NUMBER
from robustlqs.design.spelling import other_forms
from robustlqs.errors import InputError

_NUMBER = re.compile(NUMBER)
_SYMBOL = re.compile(r"<=|>=|==|[-+*/()<>=,≤≥]")
_WORD = re.compile(r"`[^`]*`|[^\s\-+*/<>=,]+")
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "==": "==", "=": "=="}

# A comparison is a linear form and a flag that marks an equality. If the flag is true the form must
# equal zero, and otherwise it must be at most zero.
Comparison = tuple[Floats, bool]


def coefficient_positions(design: Design) -> dict[str, int]:
    """Map every accepted spelling of a coefficient to its column.

    A coefficient can be written by its own name or by the name that R would give it. If the same
    text is one coefficient's own name and another's name in R, the own name wins.
    """
    positions = {}
    if design.intercept is not None:
        positions = dict.fromkeys(["const", "Intercept", "(Intercept)"], design.intercept)
    if design.formula is not None:
        unique = [name for name in design.r_names if design.r_names.count(name) == 1]
        positions.update({name: design.r_names.index(name) for name in unique})
    positions |= {name: column for column, name in enumerate(design.names)}
    return {form: k for name, k in positions.items() for form in other_forms(name)} | positions


class ConstraintParser:
    """Reads one string. A linear form is an array of p multipliers followed by a constant."""

    def __init__(self, text: str, design: Design) -> None:
        self.text = text
        self.design, self.names = design, design.names
        self.tokens = self._split(coefficient_positions(design))[::-1]

    def comparisons(self) -> list[Comparison]:
        """Return every comparison that the string makes."""
        found = self._chain()
        while self._take(","):
            found += self._chain()
        if self.tokens:
            self._refuse("an operator is missing or misplaced; write products with *")
        return found

    def _chain(self) -> list[Comparison]:
        found = []
        left = self._sum()
        while symbol := self._take("<", ">", *_RELATIONS):
            if symbol not in _RELATIONS:
                self._refuse(f"a strict inequality has no optimum, so write {symbol}=")
            right = self._sum()
            form = right - left if _RELATIONS[symbol] == ">=" else left - right
            if not np.isfinite(form).all():
                self._refuse("its numbers must be finite")
            found.append((form, _RELATIONS[symbol] == "=="))
            left = right
        if not found and not self.tokens:
            self._refuse("it needs one of <=, >= and ==")
        return found

    def _sum(self) -> Floats:
        form = self._product()
        while symbol := self._take("+", "-"):
            form = form + self._product() if symbol == "+" else form - self._product()
        return form

    def _product(self) -> Floats:
        form = self._operand()
        while symbol := self._take("*", "/"):
            other = self._operand()
            if symbol == "*" and not form[:-1].any():
                form, other = other, form
            if other[:-1].any():
                self._refuse("it is not linear in the coefficients")
            if symbol == "/" and other[-1] == 0:
                self._refuse("it divides by zero")
            form = form * other[-1] if symbol == "*" else form / other[-1]
        return form

    def _operand(self) -> Floats:
        if symbol := self._take("+", "-"):
            return self._operand() if symbol == "+" else -self._operand()
        if self._take("("):
            form = self._sum()
            if not self._take(")"):
                self._refuse("a parenthesis is not closed")
            return form
        token = self.tokens.pop() if self.tokens else ""
        if isinstance(token, str):
            self._refuse("a coefficient or a number is missing, or it is not linear")
        return token

    def _take(self, *symbols: str) -> str:
        token = self.tokens[-1] if self.tokens else None
        if isinstance(token, str) and token in symbols:
            self.tokens.pop()
            return token
        return ""

    def _split(self, positions: dict[str, int]) -> list[str | Floats]:
        spellings = [(_pattern(name), name) for name in positions if name.strip()]
        tokens: list[str | Floats] = []
        rest = self.text.strip()
        while rest:
            matches = [(m.end(), name) for pattern, name in spellings if (m := pattern.match(rest))]
            end, name = max(matches, key=lambda m: (m[0], rest.startswith(m[1])), default=(0, ""))
            form = np.zeros(len(self.names) + 1)
            if (number := _NUMBER.match(rest)) and number.end() >= end:
                end, form[-1] = number.end(), float(number[0])
                if not np.isfinite(form[-1]):
                    self._refuse("its numbers must be finite")
                tokens.append(form)
            elif end:
                form[positions[name]] = 1.0
                tokens.append(form)
            elif symbol := _SYMBOL.match(rest):
                end = symbol.end()
                tokens.append(symbol[0])
            else:
                self._refuse_word(_WORD.findall(rest)[0].strip("`"))
            rest = rest[end:].lstrip()
        return tokens

    def _refuse_word(self, word: str) -> NoReturn:
        self.design.refuse_aliased(self.text)
        if word.startswith(("^", "abs(", "|", "!")):
            self._refuse("only linear <=, >= and == are possible; see l1_bound for absolute values")
        word = word if "(" in word else word.rstrip(")")
        raise InputError(
            f"The constraint {self.text!r} names {word!r}, which is not a coefficient. "
            + suggestion(word, self.names)
        )

    def _refuse(self, reason: str) -> NoReturn:
        self.design.refuse_aliased(self.text)
        raise InputError(f"Cannot read the constraint {self.text!r}: {reason}.")


def _pattern(name: str) -> re.Pattern[str]:
    """Match a whole name, in backticks or bare, however its punctuation is spaced."""
    bare = r"\s*".join(re.escape(part) for part in re.findall(r"[\w.]+|\S", name))
    return re.compile(rf"`{re.escape(name)}`|{bare}(?![\w.:\[(])")
