"""Reading a formula as R's model.matrix does."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from robustlqs._util.hints import show, suggestion
from robustlqs.design.design import Term
from robustlqs.design.formula.evaluation import Evaluator
from robustlqs.design.formula.products import (
    Block,
    Columns,
    Select,
    check_layout,
    check_level_count,
)
from robustlqs.design.formula.r.contrasts import contrasts, indicators, split_contrast
from robustlqs.design.formula.r.parser import Node, parse
from robustlqs.design.formula.r.shortcut import simple_variable
from robustlqs.design.formula.r.terms import expand
from robustlqs.design.formula.steps import columns_of
from robustlqs.design.formula.time_units import TimeUnits
from robustlqs.design.formula.variables import Variable, variable_of
from robustlqs.design.misreadings import warn_of_unnamed
from robustlqs.design.spelling import as_spelt_in, other_forms
from robustlqs.design.validation import MAX_COLUMNS
from robustlqs.errors import InputError

# These functions give a factor one level for each distinct value, as long as they have at most this
# many positional arguments.
_FACTOR_MAKERS = {"C": 2, "relevel": 2, "factor": 1, "as.factor": 1, "ordered": 1, "as.ordered": 1}


class RFormula:
    """A formula in R's language. `chosen` maps names of factors to their contrasts."""

    def __init__(
        self, formula: str, evaluator: Evaluator, select: Select, chosen: Any = None
    ) -> None:
        tree = parse(formula)
        if (tree.kind, tree.value, len(tree.operands)) != ("operator", "~", 2):
            raise InputError(f"The formula {formula!r} needs a response, as in 'y ~ x'.")
        left, right = tree.operands
        if left.kind == "operator" and left.value == "~":
            raise InputError(f"The formula {formula!r} has more than one ~.")
        self._evaluator = evaluator
        self.response = self._variable(left, numeric=True)
        unit = evaluator.units.unit
        in_response = columns_of(self.response.step)
        # A response written as "df$y" or "df.y" also keeps the column y out of ".".
        in_response += [
            re.split(r"[$.]", v, maxsplit=1)[-1]
            for v in in_response
            if v not in evaluator.frame.names
        ]
        names = _as_in_formula(evaluator.frame.names, formula)
        terms = expand(right, tuple(name for name in names if name not in in_response))
        if (str(left),) in terms.products:
            raise InputError(f"The response {left.name!r} is also a regressor. Remove it there.")
        used = {text for term in terms.products for text in term}
        for text, node in terms.variables.items():
            if text not in used and node.kind == "name" and node.name not in evaluator.frame:
                self._variable(node)  # A misspelt name after "-" must not pass unnoticed.
        self.offsets = [self._offset(terms.variables[text], unit) for text in terms.offsets]
        nodes = [node for text, node in terms.variables.items() if text in used]
        warn_of_unnamed(node.name for node in nodes if str(node) not in formula)
        for node in nodes if len(evaluator.frame.labels) > MAX_COLUMNS else ():
            self._count_levels(node, formula, select)
        self.regressors = _with_contrasts([self._variable(node) for node in nodes], chosen)
        place = {variable.text: number for number, variable in enumerate(self.regressors)}
        self._products = [[place[text] for text in term] for term in terms.products]
        self._intercept = terms.intercept

    def _variable(self, node: Node, *, numeric: bool = False, unit: str | None = None) -> Variable:
        evaluator = self._evaluator
        evaluator.units = TimeUnits(unit)
        if (simple := simple_variable(node, evaluator, numeric=numeric)) is not None:
            return simple
        inner, contrast = node, None
        if node.callee == "C":
            inner, contrast = split_contrast(node, lambda part: evaluator.evaluate(part).value)
        evaluated = evaluator.counted(evaluator.evaluate(inner), inner)
        name = evaluator.units.name(node)
        variable = variable_of(name, str(node), evaluated, evaluator, numeric=numeric)
        return variable if contrast is None else variable._replace(contrast=contrast)

    def _count_levels(self, node: Node, formula: str, select: Select) -> None:
        inner = node
        while _keeps_levels(inner):
            inner = inner.operands[1]
        if inner is not node or not node.operands:
            column, frame = self._evaluator.evaluate(inner).value, self._evaluator.frame
            check_level_count(node.name, column, inner is not node, formula, frame, select)

    def _offset(self, node: Node, unit: str | None) -> Variable:
        """Return an offset, whose times are counted in the response's `unit` if it has one."""
        if len(node.operands) != 2 or node.keywords:
            raise InputError(f"Cannot evaluate {node}: offset() takes one column.")
        offset = self._variable(node.operands[1], numeric=True, unit=unit)
        # A coefficient's name shows the unit of its times, but an offset has no coefficient.
        if self._evaluator.units.unit != unit:
            raise InputError(
                f"Cannot evaluate {node}: the response is no time, so give the offset's unit, as "
                "in as.numeric(span, units='days')."
            )
        return offset

    def columns(self, regressors: list[Variable], n: int) -> Columns:
        """Return the columns of the full matrix, given the regressors in the n rows in use."""
        reduced = self._contrasted_factors(regressors)
        widths = [
            math.prod(regressors[position].size - (position in contrasted) for position in term)
            for term, contrasted in zip(self._products, reduced, strict=True)
        ]
        check_layout(regressors, [[], *self._products], [self._intercept, *widths], n)
        columns = Columns([], [], [], [])
        if self._intercept:
            constant = Term("Intercept", 0, 1)
            columns = Columns([Block([], 1)], [constant.name], ["(Intercept)"], [constant])
        for term, contrasted, width in zip(self._products, reduced, widths, strict=True):
            members = [regressors[position] for position in term]
            factors = [member.levels is not None for member in members]
            codings = [(contrasts if k in contrasted else indicators)(regressors[k]) for k in term]
            pairs = list(zip(members, codings, strict=True))
            start = len(columns.names)
            columns.blocks.append(
                Block([(k, c.matrix) for k, c in zip(term, codings, strict=True)], width)
            )
            columns.names.extend(_crossed([(v.name, c.suffixes) for v, c in pairs]))
            columns.r_names.extend(_crossed([(v.text, c.r_suffixes) for v, c in pairs]))
            name = ":".join(member.name for member in members)
            columns.terms.append(Term(name, start, start + width, any(factors)))
        return columns

    def _contrasted_factors(self, regressors: list[Variable]) -> list[set[int]]:
        """Return, for each term, the factors that are coded by contrasts and not by indicators.

        This is R's rule: a factor takes contrasts if the term without it is contained in an earlier
        term. In a model without an intercept, the very first factor takes indicators.
        """
        earlier: list[set[int]] = [set()]
        reduced = []
        lacks_constant = not self._intercept
        for term in self._products:
            factors = [position for position in term if regressors[position].levels is not None]
            if lacks_constant and factors:
                factors, lacks_constant = factors[1:], False
            margins = {position: set(term) - {position} for position in factors}
            reduced.append({k for k in factors if any(margins[k] <= other for other in earlier)})
            earlier.append(set(term))
        return reduced


def _as_in_formula(names: list[str], formula: str) -> list[str]:
    """Spell the accents of the table's names as the formula does, so that "." matches its terms."""
    if formula.isascii():
        return names
    return [
        next((form for form in other_forms(name) if form in formula and form not in names), name)
        for name in names
    ]


def _keeps_levels(node: Node) -> bool:
    chooses = node.keywords.keys() & {"levels", "labels"}
    return 1 <= len(node.operands) - 1 <= _FACTOR_MAKERS.get(node.callee or "", 0) and not chooses


def _crossed(variables: list[tuple[str, list[str]]]) -> list[str]:
    if len(variables) == 1:
        return [variables[0][0] + suffix for suffix in variables[0][1]]
    columns = [[name + suffix for suffix in suffixes] for name, suffixes in reversed(variables)]
    return [":".join(reversed(names)) for names in product(*columns)]


def _with_contrasts(regressors: list[Variable], chosen: Any) -> list[Variable]:
    if chosen is None:
        return regressors
    if not isinstance(chosen, Mapping):
        raise InputError(
            f"contrasts must map factors to contrasts, as in {{'g': 'contr.sum'}}, "
            f"not {show(chosen)}."
        )
    factors = [variable.name for variable in regressors if variable.levels is not None]
    chosen = {as_spelt_in(factors, name): contrast for name, contrast in chosen.items()}
    for name in chosen:
        if name not in factors:
            raise InputError(
                f"contrasts names {show(name)}, which is not a factor of the model. "
                + suggestion(str(name), factors)
            )
    return [v._replace(contrast=chosen.get(v.name, v.contrast)) for v in regressors]
