"""The factors that enter a formula on their own, with the columns that code their levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.design.design import Design, Term
from robustlqs.design.formula.encoder import FormulaEncoder


@dataclass(frozen=True, eq=False)
class MainEffect:
    """A factor's term. Row k of ``coding`` is what level k has in the term's columns."""

    term: Term
    levels: list[Any]
    coding: Floats

    def codes(self, x: Floats) -> Ints:
        """Return the number of the level that each row of the design matrix has."""
        columns = x[:, self.term.start : self.term.stop]
        return np.argmax(2 * columns @ self.coding.T - np.square(self.coding).sum(axis=1), axis=1)


def main_effects(design: Design) -> list[MainEffect]:
    """Return the main effects of the design's factors. A design from arrays has none."""
    encoder = design.encoder
    if not isinstance(encoder, FormulaEncoder):
        return []
    terms = {(term.start, term.stop): term for term in design.terms}
    found, start = [], 0
    for block in encoder.blocks:
        term = terms.get((start, start + block.width))
        start += block.width
        if term is not None and len(block.parts) == 1:
            position, coding = block.parts[0]
            levels = encoder.regressors[position].levels
            if coding is not None and levels is not None:
                found.append(MainEffect(term, levels, coding[:, : block.width]))
    return found
