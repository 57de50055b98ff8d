"""The terms of a model as its formula has them, before any aliased columns are left out."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from robustlqs._util.arrays import Floats
from robustlqs.design.design import Design
from robustlqs.design.formula.encoder import FormulaEncoder
from robustlqs.design.formula.products import Block
from robustlqs.numerics.cancellation import clean_product

# The rows below have length one and carry a few hundred eps of rounding at most.
_DEPENDENT_ROWS = 1e-11


class FullTerm(NamedTuple):
    """A term and its columns ``start:stop`` of the full matrix, which are ``design.x @ columns``.

    One term contains another if its `variables` include all of the other's. The intercept has no
    variables, and each column of an array is a variable of its own.
    """

    name: str
    variables: frozenset[str]
    columns: Floats
    start: int
    stop: int
    blocks: tuple[Block, ...]


def full_terms(design: Design) -> list[FullTerm]:
    """Return the terms, in the order of ``design.terms``."""
    encoder, expansion = design.encoder, expansion_of(design)
    ranges = [(term.start, term.stop) for term in design.terms]
    if design.aliasing is not None:
        ranges = design.aliasing.term_ranges
    blocks = encoder.blocks if isinstance(encoder, FormulaEncoder) else []
    block_starts = np.cumsum([0, *(block.width for block in blocks)])
    terms = []
    for term, (start, stop) in zip(design.terms, ranges, strict=True):
        own = tuple(blocks[slice(*np.searchsorted(block_starts, [start, stop]))])
        if isinstance(encoder, FormulaEncoder):
            variables = {encoder.regressors[k].name for block in own for k, _ in block.parts}
        else:
            variables = set() if start == design.intercept else {term.name}
        columns = expansion[:, start:stop]
        terms.append(FullTerm(term.name, frozenset(variables), columns, start, stop, own))
    return terms


def indicator_spans(design: Design) -> list[Floats]:
    """Return a matrix S for each term, such that ``design.x @ S`` spans its indicator coding.

    A term that is coded by contrasts relies on other terms for its margins. With those added, its
    span depends neither on the contrasts nor on the order of the terms. Columns may be redundant.
    """
    terms = full_terms(design)
    if not isinstance(design.encoder, FormulaEncoder):
        return [term.columns for term in terms]
    regressors = design.encoder.regressors
    names = [recipe.name for recipe in regressors]
    factors = {recipe.name for recipe in regressors if recipe.levels is not None}
    margins = [
        ({names[position] for position in positions}, columns)
        for term in terms
        for positions, columns in _margins(term, [recipe.size for recipe in regressors])
    ]
    return [
        np.hstack(
            [columns for used, columns in margins if t.variables - factors <= used <= t.variables]
        )
        for t in terms
    ]


def _margins(term: FullTerm, sizes: list[int]) -> Iterator[tuple[list[int], Floats]]:
    """Yield each block of a term, and its sums over the factors that have a column for each level.

    Each comes with the positions of the variables that remain in it.
    """
    start = 0
    for block in term.blocks:
        columns, start = term.columns[:, start : start + block.width], start + block.width
        parts = block.parts[::-1]  # The last variable varies slowest.
        shape = [sizes[k] if coding is None else coding.shape[1] for k, coding in parts]
        yield [k for k, _ in parts], columns
        # A design that was saved in format version 2 lacks the last cell of "a:b".
        if math.prod(shape) != block.width:
            continue
        # These are the weights with which a factor's columns sum to a constant.
        to_constant = {
            axis: np.asarray(np.linalg.lstsq(coding, np.ones(len(coding)))[0], np.float64)
            for axis, (_, coding) in enumerate(parts)
            if coding is not None and coding.shape[0] == coding.shape[1]
        }
        for count in range(1, len(to_constant) + 1):
            for axes in combinations(to_constant, count):
                summed = columns.reshape(-1, *shape)
                for axis in reversed(axes):
                    summed = clean_product(np.moveaxis(summed, axis + 1, -1), to_constant[axis])
                remaining = [k for axis, (k, _) in enumerate(parts) if axis not in axes]
                yield remaining, summed.reshape(len(columns), -1)


def expansion_of(design: Design) -> Floats:
    """Return the matrix M for which ``design.x @ M`` is the full matrix."""
    return np.eye(len(design.names)) if design.aliasing is None else design.aliasing.expansion()


def estimable_contrasts(design: Design, number: int) -> Floats:
    """Return all that is estimable of the hypothesis that a term's coefficients are zero.

    Each row is a contrast of the kept coefficients. There are none if the data cannot tell the
    term from the others.
    """
    term, aliasing = design.terms[number], design.aliasing
    contrasts = np.eye(term.stop - term.start, len(design.names), term.start)
    if aliasing is None:
        return contrasts
    # A kept coefficient stands in for each aliased column of another term that depends on it.
    start, stop = aliasing.term_ranges[number]
    of_others = (aliasing.dependent < start) | (aliasing.dependent >= stop)
    shares = aliasing.combinations[term.start : term.stop, of_others].T
    units = aliasing.typical[aliasing.kept[term.start : term.stop]]
    shares = shares[shares.any(axis=1)] * units
    if not shares.size:
        return contrasts
    shares /= np.linalg.norm(shares, axis=1, keepdims=True)
    return np.asarray((null_space(shares, _DEPENDENT_ROWS).T * units) @ contrasts)
