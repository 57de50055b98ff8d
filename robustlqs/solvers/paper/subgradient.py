"""The steps of Algorithm 2 of Bertsimas and Mazumder (2014), projected onto any constraints."""

import math
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel
from robustlqs.numerics.feasible import repair
from robustlqs.numerics.linalg import add_multiple, dot
from robustlqs.numerics.minimax import pack_limits
from robustlqs.numerics.order import kth_smallest
from robustlqs.numerics.projection import HalfSpaces, half_spaces, project
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.selection import count_within

# A scaled step removes a share of the q-th residual, which falls from _FIRST_SHARE to _LAST_SHARE.
# The long first steps can leave a local optimum, and the short last ones approach one.
_FIRST_SHARE, _LAST_SHARE = 0.5, 0.01
# An iterate gets this many projections for each inequality. If it is still infeasible after them,
# it cannot become the best fit.
_PROJECTIONS = 30
# This is below the feasibility tolerance, so that an iterate seldom needs repair.
_TOLERANCE = 1e-10


def subgradient_steps(
    problem: Problem, params: Floats, steps: range, total: int, scaled: bool
) -> tuple[Floats, Floats]:
    """Take these of a run's `total` steps. Return the last iterate and the best, both feasible.

    The paper's step is the subgradient over the longest row of x. The scaled step is taken in
    whitened variables, and removes a share of the q-th residual that falls as the run goes on.
    """
    objective = problem.objective(params)
    if not 0 < objective < math.inf:
        return params, params
    if scaled:
        coordinates = Coordinates.whitened(problem, params, objective, problem.covered_rows(params))
        sizes = _FIRST_SHARE * (_LAST_SHARE / _FIRST_SHARE) ** (np.array(steps) / total)
    else:
        coordinates = Coordinates.raw(problem, params)
        sizes = np.full(len(steps), 1 / np.linalg.norm(problem.x, axis=1).max())
    coordinates = _within_equalities(coordinates)
    iterates = np.zeros((2, coordinates.basis.shape[1]))
    columns = np.array(np.vstack([coordinates.z.T, coordinates.r]), order="C")
    own = problem.constraints
    inequalities = own and replace(own, a_eq=own.a_eq[:0], b_eq=own.b_eq[:0])
    spaces = half_spaces(pack_limits(inequalities, problem.p), params, coordinates.basis.T)
    _descend(columns, problem.q, sizes, scaled, spaces, iterates)
    last, best = (repair(problem, coordinates.params(w)) for w in iterates)
    return params if last is None else last, params if best is None else best


def _within_equalities(coordinates: Coordinates) -> Coordinates:
    """Keep only the directions that leave the equality constraints as they are."""
    constraints = coordinates.problem.constraints
    if constraints is None or not constraints.a_eq.any():
        return coordinates
    normals = constraints.a_eq[constraints.a_eq.any(axis=1)] @ coordinates.basis
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    free = np.linalg.svd(normals)[2][np.linalg.matrix_rank(normals) :].T
    return replace(coordinates, basis=coordinates.basis @ free, z=coordinates.z @ free)


@kernel
def _descend(
    columns: Floats, q: int, sizes: Floats, scaled: bool, spaces: HalfSpaces, iterates: Floats
) -> None:
    """Step from zero, leaving the last iterate and the best feasible one in `iterates`."""
    w, best = iterates[0], iterates[1]
    distances, direction = np.empty(columns.shape[1]), np.empty(len(w))
    lowest, feasible = math.inf, True
    for step in range(len(sizes) + 1):
        count_within(columns, w, math.inf, distances)
        objective = kth_smallest(distances, q)
        if feasible and objective < lowest:
            lowest = objective
            for j in range(len(w)):
                best[j] = w[j]
        if step == len(sizes) or objective == 0 or objective == math.inf:
            return
        row = 0
        while distances[row] != objective:
            row += 1
        for j in range(len(w)):
            direction[j] = columns[j, row]
        size = sizes[step]
        if scaled:
            size *= objective / max(dot(direction, direction, len(w)), len(w))
        residual = columns[-1, row] - dot(direction, w, len(w))
        add_multiple(w, math.copysign(size, residual), direction)
        feasible = project(w, spaces, _PROJECTIONS * (len(spaces.planes) + 1), _TOLERANCE)
