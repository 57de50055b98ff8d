"""The steps of Algorithm 2 of Bertsimas and Mazumder (2014), projected onto any constraints."""

import math
from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel, subkernel
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.selection import kth_smallest
from robustlqs.solvers.numerics.feasible import repair
from robustlqs.solvers.numerics.linalg import add_multiple, dot
from robustlqs.solvers.numerics.whitening import Coordinates

_FIRST_SHARE = 0.5
_LAST_SHARE = 0.01
_PROJECTIONS = 30
_TOLERANCE = 1e-10


def subgradient_steps(
    problem: Problem, params: Floats, steps: range, total: int, scaled: bool
) -> tuple[Floats, Floats]:
    """Take these of a run's `total` steps. Return the last iterate and the best, both admitted.

    The paper's step is the subgradient over the longest row of x. The scaled step is taken in
    whitened variables, and removes a share of the q-th residual that falls as the run goes on.
    """
    level = problem.objective(params)
    if not 0 < level < math.inf:
        return params, params
    if scaled:
        coordinates = Coordinates.whitened(problem, params, level, problem.covered_rows(params))
        sizes = _FIRST_SHARE * (_LAST_SHARE / _FIRST_SHARE) ** (np.array(steps) / total)
    else:
        coordinates = Coordinates.raw(problem, params)
        sizes = np.full(len(steps), 1 / np.linalg.norm(problem.x, axis=1).max())
    coordinates = _within_equalities(coordinates)
    iterates = np.zeros((2, coordinates.basis.shape[1]))
    columns = np.array(coordinates.z.T, order="C")
    limits = _limits(coordinates)
    _descend(columns, coordinates.r, problem.q, sizes, scaled, *limits, iterates)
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


def _limits(coordinates: Coordinates) -> tuple[Floats, Floats, float]:
    """Return lines [a, c] for ``a @ w <= c``, lines for ``sum(abs(a @ w - c))``, and its bound."""
    constraints, basis, origin = (
        coordinates.problem.constraints,
        coordinates.basis,
        coordinates.origin,
    )
    absent = np.zeros((0, basis.shape[1] + 1))
    if constraints is None:
        return absent, absent, 0.0
    planes = np.column_stack(
        [constraints.a_ub @ basis, constraints.b_ub - constraints.a_ub @ origin]
    )
    if constraints.l1_bound is None:
        return planes, absent, 0.0
    terms = np.column_stack([basis, -origin])[constraints.l1_columns]
    return planes, terms, float(constraints.l1_bound)


@kernel
def _descend(
    columns: Floats,
    r: Floats,
    q: int,
    sizes: Floats,
    scaled: bool,
    planes: Floats,
    terms: Floats,
    l1_bound: float,
    iterates: Floats,
) -> None:
    """Step from zero, leaving the last iterate and the best feasible one in `iterates`."""
    w, best = iterates[0], iterates[1]
    residuals, distances, direction = np.empty(len(r)), np.empty(len(r)), np.empty(len(w))
    lowest, feasible = math.inf, True
    for step in range(len(sizes) + 1):
        for i in range(len(r)):
            residuals[i] = r[i]
        for j in range(len(w)):
            add_multiple(residuals, -w[j], columns[j])
        for i in range(len(r)):
            distances[i] = abs(residuals[i]) if abs(residuals[i]) < math.inf else math.inf
        level = kth_smallest(distances, q)
        if feasible and level < lowest:
            lowest = level
            for j in range(len(w)):
                best[j] = w[j]
        if step == len(sizes) or level == 0 or level == math.inf:
            return
        row = 0
        while distances[row] != level:
            row += 1
        for j in range(len(w)):
            direction[j] = columns[j, row]
        size = sizes[step]
        if scaled:
            size *= level / max(dot(direction, direction, len(w)), len(w))
        add_multiple(w, math.copysign(size, residuals[row]), direction)
        feasible = _project(w, planes, terms, l1_bound, direction)


@subkernel
def _project(w: Floats, planes: Floats, terms: Floats, l1_bound: float, normal: Floats) -> bool:
    """Project onto each violated limit in turn, and tell whether a feasible point was reached."""
    d = len(w)
    for _ in range(_PROJECTIONS):
        moved = False
        for k in range(len(planes)):
            moved |= _onto_plane(w, planes[k], dot(planes[k], w, d) - planes[k, d])
        total = 0.0
        for j in range(d):
            normal[j] = 0.0
        for k in range(len(terms)):
            term = dot(terms[k], w, d) - terms[k, d]
            total += abs(term)
            add_multiple(normal, math.copysign(1.0, term), terms[k])
        if not (_onto_plane(w, normal, total - l1_bound) or moved):
            return True
    return False


@subkernel
def _onto_plane(w: Floats, normal: Floats, excess: float) -> bool:
    squares = dot(normal, normal, len(w))
    if squares == 0 or excess <= _TOLERANCE * math.sqrt(squares):
        return False
    add_multiple(w, -excess / squares, normal)
    return True
