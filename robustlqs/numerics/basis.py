"""Splitting coefficient space into what a set of rows determines and what it leaves free."""

from dataclasses import dataclass

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import EPSILON, Bools, Floats
from robustlqs.numerics.whitening import centre_columns
from robustlqs.problem import Problem

_CANCELLED = 1e-9  # The feasibility tolerance: constraints hold to no more digits than this.


@portable
@dataclass(frozen=True, eq=False)
class Basis:
    """Directions, as columns, in which the coefficients can move and keep every equality.

    With x times its root weights, ``x[rows] @ determined`` is the matrix ``orthonormal``, and
    ``x[rows] @ free`` is zero.
    """

    determined: Floats
    free: Floats
    orthonormal: Floats

    @property
    def rank(self) -> int:
        """The number of directions that the rows determine."""
        return self.determined.shape[1]

    @property
    def undetermined(self) -> Bools:
        """Flags the coefficients that move in a free direction."""
        return np.asarray(self.free.any(axis=1))

    @property
    def inverse(self) -> Floats:
        """The inverse of X'WX in the determined directions."""
        return self.determined @ self.determined.T

    def leverage(self, x: Floats) -> Floats:
        """Return the variance of the prediction at each row of x, in error variances."""
        return np.square(x @ self.determined).sum(axis=1)


def basis_of(problem: Problem, rows: Bools) -> Basis:
    """Decompose the chosen rows, in coordinates that make location and units irrelevant."""
    centred, to_params = centre_columns(x := problem.x[rows], x, problem.intercept)
    if problem.weights is not None:
        centred = centred * problem.root_weights[rows, None]
    lengths = np.linalg.norm(centred, axis=0)
    lengths[lengths == 0] = 1.0
    standard, to_params = centred / lengths, to_params / lengths
    if problem.constraints is not None and len(problem.constraints.a_eq):
        allowed = _solutions(clean_product(problem.constraints.a_eq, to_params))
        standard, to_params = clean_product(standard, allowed), clean_product(to_params, allowed)
    count, width = standard.shape
    left, values, right = np.linalg.svd(standard, full_matrices=count < width)
    rank = np.count_nonzero(values > 8 * EPSILON * max(width, count**0.5) * values.max(initial=0))
    free = np.where(np.abs(right[rank:].T) > _CANCELLED, right[rank:].T, 0.0)
    determined = to_params @ (right[:rank].T / values[:rank])
    return Basis(determined, clean_product(to_params, free), left[:, :rank])


def clean_product(left: Floats, right: Floats) -> Floats:
    """Multiply two matrices, with an exact zero wherever the terms cancel."""
    product = left @ right
    return np.where(np.abs(product) <= _CANCELLED * (np.abs(left) @ np.abs(right)), 0.0, product)


def _solutions(equations: Floats) -> Floats:
    """Return columns that span the null space. Elimination keeps its zeros, as an SVD would not."""
    span = np.eye(equations.shape[1])
    for equation in equations:
        terms = clean_product(equation, span)
        if terms.any():
            pivot = np.argmax(np.abs(terms))
            substitution = np.eye(len(terms))
            substitution[pivot] = -terms / terms[pivot]
            span = clean_product(span, np.delete(substitution, pivot, axis=1))
    return span
