"""The factors that enter a formula on their own, with the columns that code their levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.design.design import Design, Term
from robustlqs.design.formula.encoder import FormulaEncoder
from robustlqs.design.terms import FullTerm, full_terms


@dataclass(frozen=True, eq=False)
class MainEffect:
    """A factor's term. Row k of ``coding`` is what level k has in its columns, aliased or not."""

    term: Term
    levels: list[Any]
    coding: Floats
    _full_term: FullTerm
    _design: Design

    def codes(self, x: Floats) -> Ints:
        """Return the number of the level that each row of the design matrix has."""
        columns = x[:, self.term.start : self.term.stop]
        if columns.shape[1] < self.coding.shape[1]:
            columns = x @ self._full_term.columns
        return np.argmax(2 * columns @ self.coding.T - np.square(self.coding).sum(axis=1), axis=1)

    def differences(self, first: Ints, second: Ints) -> Floats:
        """Return the contrasts of each `second` level less its `first`; NaN if not estimable."""
        aliasing, term = self._design.aliasing, self._full_term
        full = np.zeros((len(first), len(self._design.names) + len(self._design.aliased)))
        full[:, term.start : term.stop] = self.coding[second] - self.coding[first]
        return full if aliasing is None else aliasing.reduce(full)


def main_effects(design: Design) -> list[MainEffect]:
    """Return the main effects of the design's factors. A design from arrays has none."""
    encoder = design.encoder
    if not (isinstance(encoder, FormulaEncoder) and any(t.categorical for t in design.terms)):
        return []
    found = []
    for term, full in zip(design.terms, full_terms(design), strict=True):
        if len(full.blocks) == 1 and len(full.blocks[0].parts) == 1:
            ((position, coding),) = full.blocks[0].parts
            levels = encoder.regressors[position].levels
            if coding is not None and levels is not None:
                coding = coding[:, : full.stop - full.start]
                found.append(MainEffect(term, levels, coding, full, design))
    return found
