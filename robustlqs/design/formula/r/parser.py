"""Parsing R's expressions, of which formulas are one kind, and printing them as R does.

Python's spellings are accepted wherever R gives them no other meaning.
"""

import ast
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Literal, NoReturn

import numpy as np

from robustlqs.errors import InputError

Kind = Literal[
    "name", "quoted", "literal", "operator", "group", "list", "call", "attribute", "key", "unit"
]

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LETTER = r"(?:[A-Za-z_.]|[^\x00-\x7f\s])"
_NAME = rf"(?!\.\d){_LETTER}(?:{_LETTER}|\d)*"
_BARE = re.compile(_NAME)
_TOKEN = re.compile(
    rf"""\s*(?:(?:base|stats|splines)::)?(?:
    (?P<number>{NUMBER})L?
    | (?P<name>{_NAME})
    | `(?P<quoted>[^`]+)`
    | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    | (?P<symbol>%[a-z*/]*%|\*\*|//|[<>=!]=|[-+*/^:~%<>=!&|$,()\[\]{{}}])
    )""",
    re.VERBOSE,
)
_SYNONYMS = {"and": "&", "or": "|"}
_LOOSEST_FIRST = ("~", "|", "&", "!", "< <= > >= == !=", "+ -", "* / // %", "%% %/% %in%", ":")
_PRECEDENCE = {s: k for k, symbols in enumerate(_LOOSEST_FIRST, 1) for s in symbols.split()}
_SIGN = len(_LOOSEST_FIRST) + 1
_PRECEDENCE |= {"^": _SIGN + 1, "**": _SIGN + 1}
_PREFIX = {"+": _SIGN, "-": _SIGN, "~": _SIGN, "!": _PRECEDENCE.pop("!")}
_UNSPACED = ("^", ":", "/", "%%", "%/%")


@dataclass(frozen=True, eq=False)
class Node:
    """A node of an expression's tree. A call's operands are its function and then its arguments.

    The parser never makes a node of the kind "unit". One is added later, to show in a coefficient's
    name the unit in which a time was counted.
    """

    kind: Kind
    value: Any = None
    operands: tuple["Node", ...] = ()
    keywords: dict[str, "Node"] = field(default_factory=dict)

    @property
    def callee(self) -> str | None:
        """The function's name, if this calls a function by name."""
        named = self.kind == "call" and self.operands[0].kind == "name"
        return str(self.operands[0].value) if named else None

    @property
    def name(self) -> str:
        """The expression as text, and a lone name without backticks."""
        return str(self.value if self.kind == "quoted" else self)

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        parts = [str(operand) for operand in self.operands]
        match self.kind:
            case "name" | "quoted":
                return str(self.value) if _BARE.fullmatch(self.value) else f"`{self.value}`"
            case "literal":
                return f'"{self.value}"' if isinstance(self.value, str) else _number(self.value)
            case "operator" if len(parts) == 1:
                return f"{self.value}{parts[0]}"
            case "operator":
                return str(self.value if self.value in _UNSPACED else f" {self.value} ").join(parts)
            case "group":
                return f"({parts[0]})"
            case "unit":
                inner = f"({parts[0]})" if self.operands[0].kind == "operator" else parts[0]
                return f"{inner}[{self.value}]"
            case "list":
                return f"[{', '.join(parts)}]"
            case "call":
                parts += [f"{key} = {value}" for key, value in self.keywords.items()]
                return f"{parts[0]}({', '.join(parts[1:])})"
        return f"{parts[0]}{'.' if self.kind == 'attribute' else '$'}{self.value}"


def _number(value: float) -> str:
    """Print a number in scientific form if that is shorter."""
    fixed = np.format_float_positional(value, trim="-")
    return min(fixed, np.format_float_scientific(value, trim="-"), key=len)


@lru_cache  # Simulations and bootstraps fit one formula many times.
def parse(text: str) -> Node:
    """Return the tree of an expression."""
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str]] = []
        self.position = end = 0
        while token := _TOKEN.match(text, end):
            kind, end = str(token.lastgroup), token.end()
            self.tokens.append((kind, token[kind]))
        if rest := text[end:].strip():
            self.refuse(f"{rest[0]!r} has no meaning there, or is not closed")
        self.tokens += [("symbol", "")] * 2

    def expression(self, enclosing: int = 0) -> Node:
        left, compared = self.operand(), False
        while True:
            kind, word = self.tokens[self.position]
            symbol = word if kind == "symbol" else _SYNONYMS.get(word, "") if kind == "name" else ""
            precedence = _PRECEDENCE.get(symbol, 0)
            if precedence <= enclosing:
                return left
            if compared and precedence == _PRECEDENCE["<"]:
                self.refuse("comparisons cannot be chained; join them with &")
            compared = precedence == _PRECEDENCE["<"]
            self.position += 1
            right = self.expression(precedence - (symbol in ("^", "**")))  # a^b^c is a^(b^c).
            left = Node("operator", symbol, (left, right))

    def operand(self) -> Node:
        kind, word = self.tokens[self.position]
        if kind == "symbol" and word in _PREFIX:
            self.position += 1
            return Node("operator", word, (self.expression(_PREFIX[word]),))
        node = self.atom()
        while True:
            kind, word = self.tokens[self.position]
            if self.take("("):
                node = self.call(node)
            elif self.take("$") or self.take("["):
                node = Node("key", self.key(word), (node,))
            elif kind == "name" and word.startswith(".") and node.kind in ("call", "group", "key"):
                self.position += 1
                for attribute in word[1:].split("."):
                    node = Node("attribute", attribute, (node,))
            else:
                return node

    def atom(self) -> Node:
        if self.take("("):
            inner = self.expression()
            if self.take(","):
                return Node("list", None, (inner, *self.arguments(")")))
            self.expect(")")
            return Node("group", None, (inner,))
        if self.take("["):
            return Node("list", None, self.arguments("]"))
        if self.take("{"):
            return Node("call", None, (Node("name", "I"), *self.arguments("}")))
        kind, word = self.tokens[self.position]
        if kind == "symbol":
            self.refuse_token()
        self.position += 1
        if kind == "number":
            return Node("literal", int(word) if word.isdigit() else float(word))
        if kind == "string":
            return Node("literal", self.unquote(word))
        return Node("name" if kind == "name" else "quoted", word)

    def call(self, function: Node) -> Node:
        keywords: dict[str, Node] = {}
        node = Node("call", None, (function, *self.arguments(")", keywords)), keywords)
        if node.callee == "Q" and len(node.operands) == 2 and node.operands[1].kind == "literal":
            return Node("quoted", str(node.operands[1].value))
        return node

    def arguments(self, closer: str, keywords: dict[str, Node] | None = None) -> tuple[Node, ...]:
        found = []
        while not self.take(closer):
            (kind, word), following = self.tokens[self.position : self.position + 2]
            if keywords is not None and kind == "name" and following == ("symbol", "="):
                if word in keywords:
                    self.refuse(f"the argument {word} is given twice")
                self.position += 2
                keywords[word] = self.expression()
            else:
                found.append(self.expression())
            if not self.take(","):
                self.expect(closer)
                break
        return tuple(found)

    def key(self, opener: str) -> str:
        brackets = 0 if opener == "$" else 1 + self.take("[")
        kind, word = self.tokens[self.position]
        if kind not in (("string",) if brackets else ("name", "quoted")):
            self.refuse("R counts from 1 and Python from 0, so select a column by its name")
        self.position += 1
        for _ in range(brackets):
            self.expect("]")
        return self.unquote(word) if brackets else word

    def unquote(self, word: str) -> str:
        try:
            return str(ast.literal_eval(word))
        except SyntaxError:
            self.refuse(f"the string {word} is malformed")

    def take(self, symbol: str) -> bool:
        found = self.tokens[self.position] == ("symbol", symbol)
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.refuse_token()

    def refuse_token(self) -> NoReturn:
        kind, word = self.tokens[self.position]
        if not word:
            self.refuse("it ends too early, or a bracket is not closed")
        hint = "" if kind == "symbol" else "; put a name that holds spaces in `backticks`"
        if (kind, word) == ("symbol", "="):
            hint = "; write ~ after the response, and == to compare"
        self.refuse(f"{word!r} is not expected there{hint}")

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read {self.text!r}: {reason}.")
