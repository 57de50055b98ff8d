"""Splitting coefficient space into what a set of rows determines and what it leaves free."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.caching import cached_property
from robustlqs.numerics.cancellation import clean_product, null_space
from robustlqs.numerics.columns import chunk_rows, row_chunks
from robustlqs.numerics.grouped import GroupedMatrix, WeightedFit
from robustlqs.numerics.whitening import centre_columns
from robustlqs.problem import Problem, once_per_design


class FreeColumns(NamedTuple):
    """The design in the directions that keep every equality: ``x @ to_params``.

    Without equalities it is the design itself, and ``to_params`` is None.
    """

    matrix: GroupedMatrix
    to_params: Floats | None


@portable
class Basis:
    """Directions, as columns, in which the coefficients can move and keep every equality.

    With x times the roots of the weights, ``x[rows] @ determined`` has orthonormal columns, and
    ``x[rows] @ free`` is zero. The methods call that orthonormal matrix Q, and take a vector with
    an entry for each of the rows. They work on a part of Q at a time, and never hold it whole.
    """

    def __init__(self, fit: WeightedFit, weights: Floats, to_params: Floats | None) -> None:
        self._fit, self._weights, self._to_params = fit, weights, to_params
        self.rank = fit.rank

    def __getstate__(self) -> dict[str, Floats]:
        return {"determined": self.determined, "free": self.free, "orthonormal": self.orthonormal}

    def __setstate__(self, state: dict[str, Floats]) -> None:
        vars(self).update(state)
        self.rank = self.determined.shape[1]

    def without_rows(self) -> "Basis":
        """Return a copy that holds nothing of any row."""
        basis, state = object.__new__(Basis), {"determined": self.determined, "free": self.free}
        basis.__setstate__(state | {"orthonormal": np.empty((0, self.rank))})
        return basis

    @property
    def step(self) -> Floats:
        """The least-squares coefficients of the target that the basis was made with."""
        return self._fit.step if self._to_params is None else self._to_params @ self._fit.step

    @cached_property
    def determined(self) -> Floats:
        """The directions that the rows determine."""
        directions = self._fit.determined
        return directions if self._to_params is None else self._to_params @ directions

    @cached_property
    def free(self) -> Floats:
        """The directions that move none of the rows."""
        directions = self._fit.free
        return directions if self._to_params is None else clean_product(self._to_params, directions)

    @property
    def undetermined(self) -> Bools:
        """Flags the coefficients that move in a free direction."""
        return np.asarray(self.free.any(axis=1))

    @property
    def inverse(self) -> Floats:
        """The inverse of X'WX in the determined directions."""
        return self.determined @ self.determined.T

    @cached_property
    def orthonormal(self) -> Floats:
        """The whole of Q, which is as large as the design."""
        return self.rows(slice(None))

    @cached_property
    def hat_values(self) -> Floats:
        """The leverage of each of the rows."""
        if "orthonormal" in vars(self):  # A basis from a pickle has nothing else.
            return np.asarray(np.square(self.orthonormal).sum(axis=1))
        return self.leverage_at(self._positions, self._roots)

    def rows(self, chosen: Ints | slice) -> Floats:
        """Return some rows of Q."""
        part = self._part(chosen)
        return np.asarray(part if isinstance(part, np.ndarray) else part.toarray())

    def coordinates(self, vector: Floats) -> Floats:
        """Return ``Q.T @ vector``."""
        return np.asarray(sum(vector[span] @ part for span, part in self._parts()))

    def combine(self, coordinates: Floats) -> Floats:
        """Return ``Q @ coordinates``."""
        return np.concatenate([part @ coordinates for _, part in self._parts()])

    def residualise(self, vector: Floats) -> Floats:
        """Return what the least-squares fit by Q leaves of a vector."""
        if (whole := self._only_part) is not None:
            return np.asarray(vector - whole @ (vector @ whole))
        return vector - self.combine(self.coordinates(vector))

    def gram(self, values: Floats) -> Floats:
        """Return ``Q.T @ diag(values) @ Q``."""
        gram = np.zeros((self.rank, self.rank))
        for span, part in self._parts():
            gram = gram + (part.T * values[span]) @ part
        return gram

    def leverage_at(self, positions: Ints, root_weights: Floats) -> Floats:
        """Return the variance, in error variances, of the prediction at any rows of the problem."""
        return self._fit.leverages(positions, root_weights)

    def _part(self, chosen: Ints | slice) -> Any:
        if "orthonormal" in vars(self):
            return self.orthonormal[chosen]
        return self._fit.rows(self._positions[chosen], self._roots)

    def _parts(self) -> Iterable[tuple[slice, Any]]:
        if self._only_part is not None:
            return [(slice(None), self._only_part)]
        spans = row_chunks(len(self._positions), self._fit.row_entries)
        return ((span, self._part(span)) for span in spans)

    @cached_property
    def _only_part(self) -> Any:
        """All of Q if it is at hand or is small, and otherwise None."""
        if "orthonormal" in vars(self):
            return self.orthonormal
        is_small = len(self._positions) <= chunk_rows(self._fit.row_entries)
        return self._fit.rows(self._positions, self._roots) if is_small else None

    @cached_property
    def _positions(self) -> Ints:
        return self._weights.nonzero()[0]

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self._weights)


def basis_of(problem: Problem, rows: Bools | Floats, target: Floats | None = None) -> Basis:
    """Decompose the chosen rows, and fit a `target` that has an entry for every row.

    `rows` are flags, or robustness weights that multiply the problem's own.
    """
    weights = rows.astype(np.float64) if problem.weights is None else rows * problem.weights
    matrix, to_params = free_columns(problem)
    fit = matrix.solve(weights, np.zeros(problem.n) if target is None else target)
    return Basis(fit, weights, to_params)


@once_per_design
def free_columns(problem: Problem) -> FreeColumns:
    """Return the problem's design within its equalities."""
    if problem.constraints is None or not len(problem.constraints.a_eq):
        return FreeColumns(GroupedMatrix.of(problem.x, problem.intercept), None)
    # Columns of about unit size make the choice of pivots independent of location and units.
    centred, to_params = centre_columns(problem.x, problem.x, problem.intercept)
    sizes = np.array([_typical_size(column) for column in centred.T])
    allowed = null_space(clean_product(problem.constraints.a_eq, to_params / sizes))
    allowed /= sizes[:, None]
    x = np.ascontiguousarray(clean_product(centred, allowed))
    return FreeColumns(GroupedMatrix.of(x, None), clean_product(to_params, allowed))


def _typical_size(column: Floats) -> float:
    return float(np.median(np.abs(column[column != 0]))) if column.any() else 1.0
