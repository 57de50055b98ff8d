"""Least squares on chosen rows, within the problem's constraints."""

from dataclasses import dataclass

import numpy as np

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.compensated import residuals_of
from robustlqs.numerics.basis import Basis, basis_of
from robustlqs.numerics.feasible import repair
from robustlqs.problem import FEASIBILITY_TOLERANCE, Constraints, Problem

# The constraints are eased by this share, which is some hundred EPSILON, so that a set with no
# interior stays feasible.
_PADDING = 1e-13
# This limit is only a guard against cycling, since the loop ends when it finds no new face.
_CUTS_PER_COEFFICIENT = 100
# Moving the other rows along a free direction costs a millionth of what moving chosen rows does.
_FREE_LENGTH = 1e3
_CANCELLED = 1e-11  # A sum this small beside its terms is taken for rounding.


@portable
@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A fit. ``bound`` flags the coefficients that occur in an inequality which holds it back."""

    params: Floats
    basis: Basis
    bound: Bools


def least_squares(
    problem: Problem, rows: Bools | Floats, start: Floats, target: Floats | None = None
) -> LeastSquares:
    """Add to `start` the least-squares fit of `target`, by default the unweighted residuals.

    `rows` are flags, or robustness weights. `start` satisfies the constraints, and so does the
    result. A slope that the rows do not determine stays as it is in `start`, unless moving it
    makes room within the constraints for the others.
    """
    if target is None:
        target = residuals_of(problem.x, problem.y, start)
    basis = basis_of(problem, rows, target)
    params = start + basis.step
    if problem.constraints is None or problem.constraints.admit(params):
        return LeastSquares(params, basis, np.zeros(problem.p, dtype=bool))
    used = rows > 0
    step = basis.coordinates(target[used] * problem.root_weights[used] * np.sqrt(1.0 * rows[used]))
    directions = np.hstack([basis.determined, _cheap_directions(problem, basis.free)])
    step = np.append(step, np.zeros(directions.shape[1] - len(step)))
    params, bound = _constrained_step(problem.constraints, start, directions, step)
    repaired = repair(problem, params)
    return LeastSquares(start if repaired is None else repaired, basis, bound)


def refit(problem: Problem, params: Floats, rows: Ints) -> Floats:
    """Move feasible coefficients to the least-squares fit of the rows at these positions."""
    return least_squares(problem, np.bincount(rows, minlength=problem.n) > 0, params).params


def _cheap_directions(problem: Problem, free: Floats) -> Floats:
    """Lengthen the directions that move no chosen row, so that a step along them costs little."""
    if not free.size:
        return free
    x = problem.scaled.x
    moves, terms = np.linalg.norm(x @ free, axis=0), np.linalg.norm(abs(x) @ abs(free), axis=0)
    lengths = np.where(moves > _CANCELLED * terms, moves, terms)  # A sample may lack full rank.
    return np.asarray(free[:, lengths > 0] * (_FREE_LENGTH / lengths[lengths > 0]))


def _constrained_step(
    constraints: Constraints, start: Floats, directions: Floats, step: Floats
) -> tuple[Floats, Bools]:
    """Take the feasible step nearest to `step`; the L1 ball enters one violated face at a time."""
    matrix, limits = constraints.a_ub, constraints.b_ub
    negligible = FEASIBILITY_TOLERANCE / 100 * (np.abs(start) + np.abs(directions @ step))
    for _ in range(_CUTS_PER_COEFFICIENT * len(start)):
        nearest, active = _project(step, matrix @ directions, limits - matrix @ start)
        params = start + directions @ nearest
        params[np.abs(params) <= negligible] = 0.0
        bound = np.asarray(matrix[active].any(axis=0))
        face = np.where(params < 0, -1.0, 1.0) * constraints.l1_columns
        if constraints.l1_bound is None or face @ params <= constraints.l1_bound:
            break
        if (matrix[len(constraints.a_ub) :] == face).all(axis=1).any():
            break
        matrix, limits = np.vstack([matrix, face]), np.append(limits, constraints.l1_bound)
    return params, bound


def _project(point: Floats, matrix: Floats, slack: Floats) -> tuple[Floats, Bools]:
    """Return the nearest u with ``matrix @ u <= slack``, and the rows that press on it.

    This is least distance programming (Lawson and Hanson 1974, chapter 23). Zero is feasible, so
    in units of the point's length the move is at most 1, which keeps the division well posed.
    """
    from scipy.optimize import nnls

    active = np.zeros(len(matrix), dtype=bool)
    length, widths = np.linalg.norm(point), np.linalg.norm(matrix, axis=1)
    used = widths > 0
    if length == 0 or not used.any():
        return point, active
    normals = matrix[used] / widths[used, None]
    excess = (normals @ point - np.maximum(slack[used], 0) / widths[used]) / length - _PADDING
    system = np.vstack([-normals.T, np.maximum(excess, -2.0)])
    goal = np.eye(len(system))[-1]
    multipliers = nnls(system, goal, maxiter=30 * sum(system.shape))[0]
    misfit = system @ multipliers - goal
    active[used] = multipliers > 0
    return point - length * misfit[:-1] / misfit[-1], active
