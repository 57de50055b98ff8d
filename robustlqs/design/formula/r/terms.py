"""The algebra of a formula's right-hand side (Chambers and Hastie 1992, chapter 2)."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import NoReturn

from robustlqs.design.formula.r.parser import Node
from robustlqs.design.validation import MAX_COLUMNS
from robustlqs.errors import InputError

Product = frozenset[str]

_SWITCHES = {"1": True, "TRUE": True, "0": False, "FALSE": False}
# A formula may expand to more terms than columns are allowed, since "-" can remove some later.
_MOST_TERMS = 2 * MAX_COLUMNS


class Terms:
    """Expands a right-hand side, in which "." stands for the columns `dot`.

    Attributes
    ----------
    variables : dict
        Every variable that is mentioned, by its text, in order of appearance.
    products : list of tuple of str
        The variables of each term, with main effects before interactions.
    offsets : list of str
        The variables that are offsets.
    intercept : bool
        Whether there is a constant.
    """

    def __init__(self, side: Node, dot: Sequence[str]) -> None:
        self.variables: dict[str, Node] = {}
        self.intercept = True
        self._dot = dot
        expanded = sorted(self._expand(side, True), key=len)
        self.offsets = [text for text, node in self.variables.items() if node.callee == "offset"]
        for offset in self.offsets:
            if [term for term in expanded if offset in term] != [{offset}]:
                _refuse(offset, "an offset can only be added, as a term of its own")
        place = {text: number for number, text in enumerate(self.variables)}
        self.products = [
            tuple(sorted(term, key=place.__getitem__))
            for term in expanded
            if term.isdisjoint(self.offsets)
        ]

    def _expand(self, node: Node, added: bool) -> list[Product]:
        symbol = node.value if node.kind == "operator" else None
        if node.kind == "group":
            return self._expand(node.operands[0], added)
        if symbol in ("+", "-"):
            return self._sum(node, added)
        if symbol in ("^", "**"):
            return self._power(node, added)
        if symbol in (":", "*", "/", "%in%"):
            return self._product(node, added)
        if symbol == "|":
            _refuse(node, "groups and random effects are not supported; for 'or', use I(a | b)")
        if symbol == "~":
            _refuse(node, "a formula has one ~")
        if node.kind == "name" and node.value == ".":
            if not self._dot:
                _refuse(node, "the data have no columns besides the response")
            return _distinct(self._variable(Node("quoted", name)) for name in self._dot)
        if node.kind in ("literal", "name") and str(node) in _SWITCHES:
            self.intercept = _SWITCHES[str(node)] == added
            return []
        if node.kind == "literal":
            _refuse(node, "write arithmetic inside I(), and an unusual column name in `backticks`")
        return [self._variable(node)]

    def _variable(self, node: Node) -> Product:
        self.variables.setdefault(str(node), node)
        return frozenset([str(node)])

    def _sum(self, node: Node, added: bool) -> list[Product]:
        # The summands are collected in a loop, because a sum of a thousand terms is nested too
        # deeply for recursion.
        summands: list[tuple[str, Node]] = []
        rest: Node | None = node
        while rest and rest.kind == "operator" and rest.value in ("+", "-"):
            summands.append((rest.value, rest.operands[-1]))
            rest = rest.operands[0] if len(rest.operands) == 2 else None
        terms = self._expand(rest, added) if rest else []
        for sign, summand in reversed(summands):
            if sign == "+":
                terms = _distinct(chain(terms, self._expand(summand, added)))
            else:
                removed = set(self._expand(summand, not added))
                terms = [term for term in terms if term not in removed]
        return terms

    def _product(self, node: Node, added: bool) -> list[Product]:
        left, right = (self._expand(operand, added) for operand in node.operands)
        if not (left and right):
            _refuse(node, f"{node.value} needs variables on both sides; write arithmetic in I()")
        crossed = (one | other for one in left for other in right)
        if node.value == ":":
            return _distinct(crossed)
        if node.value == "*":
            return _distinct(chain(left, right, crossed))
        if node.value == "/":
            return _distinct(chain(left, (term.union(*left) for term in right)))
        return _distinct(term.union(*right) for term in left)

    def _power(self, node: Node, added: bool) -> list[Product]:
        base, exponent = node.operands
        order = exponent.value if exponent.kind == "literal" else None
        if not (isinstance(order, int | float) and order >= 1 and order % 1 == 0):
            _refuse(node, "a power of terms needs a whole number; write arithmetic inside I()")
        terms = simple = self._expand(base, added)
        for _ in range(min(int(order), len(simple) + 1) - 1):
            terms = _distinct(one | other for one in simple for other in terms)
        return terms


@lru_cache
def expand(side: Node, dot: tuple[str, ...]) -> Terms:
    """Return the terms of a right-hand side, which the caller must not change."""
    return Terms(side, dot)


def _distinct(terms: Iterable[Product]) -> list[Product]:
    found: dict[Product, None] = {}
    for term in terms:
        found[term] = None
        if len(found) > _MOST_TERMS:
            raise InputError(
                f"The design would be too large: the formula has over {_MOST_TERMS:,} terms, "
                f"where the limit is {MAX_COLUMNS:,} columns. Use fewer interactions."
            )
    return list(found)


def _refuse(part: Node | str, reason: str) -> NoReturn:
    raise InputError(f"Cannot use {str(part)!r} in a formula: {reason}.")
