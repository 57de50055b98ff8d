"""The mixed-integer model of Bertsimas and Mazumder (2014), as matrices that any solver can read.

    minimise gamma, subject to   r+ - r- = y - x @ b
                                 r+ + r- - gamma = mu - mubar
                                 gamma >= mubar
                                 sum(z) = q
                                 SOS-1 on (mu, mubar), (r+, r-) and (z, mu)

z is binary and all else but b is non-negative. The paper's final model swaps mu and mubar in the
second and third lines, which lets gamma be zero; the signs here are those of the model before it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from robustlqs._util.arrays import EPSILON, Bools, Floats, Ints
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem

TOLERANCE = 1e-7  # A tenth of the default gap, on data of unit size.
_LARGEST_ENTRY = 1e7  # Beside an entry larger than 1 / TOLERANCE, a residual of unit size is lost.


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise v[0] subject to ``matrix @ v <= limits``, with equality in the rows so flagged.

    v is gamma, then the (w, t) of `coordinates`, then r+, r-, mu, mubar and z. At most one
    variable of each of the `pairs` is non-zero. `start` is feasible, with gamma at one.
    """

    coordinates: Coordinates
    matrix: sparse.csr_array
    limits: Floats
    equal: Bools
    lower: Floats
    upper: Floats
    binary: Bools
    pairs: Ints
    start: Floats

    @classmethod
    def around(cls, problem: Problem, params: Floats) -> Self:
        """State the model in variables that are centred on this feasible, inexact fit."""
        n, covered = problem.n, problem.covered_rows(params)
        coordinates = Coordinates.whitened(problem, params, problem.objective(params), covered)
        design, r = _readable_rows(coordinates)
        sides, side_limits = coordinates.inequalities()
        free = sides.shape[1]
        design = np.pad(design, ((0, 0), (0, free - problem.p)))
        eye, ones = sparse.eye_array(n), np.ones((n, 1))
        blocks = [
            [None, design, eye, -eye, None, None, None],
            [-ones, None, eye, eye, -eye, eye, None],
            [None, None, None, None, None, None, ones.T],
            [-ones, None, None, None, None, eye, None],
            [None, sides, None, None, None, None, None],
        ]
        limits = np.concatenate([r, np.zeros(n), [problem.q], np.zeros(n), side_limits.clip(0)])
        plus, minus, mu, mubar, z = 1 + free + np.arange(5 * n).reshape(5, n)
        start = np.zeros(1 + free + 5 * n)
        start[z[covered]] = 1.0
        start[0] = np.abs(r[covered]).max()
        start[plus], start[minus] = r.clip(0), (-r).clip(0)
        start[mu], start[mubar] = (np.abs(r) - start[0]).clip(0), (start[0] - np.abs(r)).clip(0)
        lower, upper = np.zeros(len(start)), np.full(len(start), np.inf)
        lower[1 : 1 + free], upper[z] = -np.inf, 1.0
        return cls(
            coordinates=coordinates,
            matrix=sparse.block_array(blocks, format="csr"),
            limits=limits,
            equal=np.arange(len(limits)) <= 2 * n,
            lower=lower,
            upper=upper,
            binary=upper == 1.0,
            pairs=np.hstack([[mu, mubar], [plus, minus], [z, mu]]).T,
            start=start,
        )

    def params(self, values: Floats) -> Floats:
        """Return the coefficients of a solution."""
        return self.coordinates.params(values[1:])

    def chosen_rows(self, values: Floats) -> Ints:
        """Return the rows that a solution covers."""
        return np.flatnonzero(values[self.binary] > 0.5)

    def safe_bound(self, gamma: float) -> float:
        """Turn a solver's bound into units of y, less its tolerance and the model's rounding."""
        coordinates, problem = self.coordinates, self.coordinates.problem
        rows = problem.covered_rows(coordinates.origin)
        terms = np.abs(problem.y[rows]) + np.abs(problem.x[rows]) @ np.abs(coordinates.origin)
        size = terms.max() + coordinates.condition * coordinates.unit
        tolerated = gamma - TOLERANCE * (gamma + 1)
        return max(float(tolerated * coordinates.unit - (problem.p + 2) * EPSILON * size), 0.0)


def _readable_rows(coordinates: Coordinates) -> tuple[Floats, Floats]:
    """Shrink rows that are too large for a solver. That can only lower the optimum."""
    size = np.maximum(np.abs(coordinates.z).max(axis=1), np.abs(coordinates.r))
    shrink = _LARGEST_ENTRY / np.maximum(size, _LARGEST_ENTRY)
    return coordinates.z * shrink[:, None], coordinates.r * shrink
