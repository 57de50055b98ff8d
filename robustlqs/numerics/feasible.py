"""Finding coefficients that satisfy the constraints, and repairing ones that nearly do."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.exact_simplex import UndecidedError, exact_solution
from robustlqs.errors import InfeasibleError
from robustlqs.problem import FEASIBILITY_TOLERANCE, Constraints, Problem

# Each round of repair gains up to nine digits, and the data may span many magnitudes.
_REFINEMENTS = 12
# Rounding alone can miss a feasible set that is a single point. The limits are then eased by each
# of these shares of their terms in turn.
_EASINGS = (0.0, 1e-14, FEASIBILITY_TOLERANCE / 8)
_CANCELLATION = 1e-7  # A sum this small beside its terms is the LP solver's error, not a value.
# The largest cost is at most this many times the smallest. A wider range would come near the LP
# solver's tolerance of 1e-9.
_COST_RANGE = 1e6
# The sizes of the columns only weigh a move, so a sample of rows gives them well enough.
_SAMPLED_ROWS = 1000
# A coefficient is snapped to a limit if that moves the fitted values by at most this share of their
# terms, which is some hundred EPSILON.
_ROUNDING = 1e-13
# Snapping may raise the objective by this share, which is far below the default gap.
_SNAPPING_COST = 1e-11


def feasible_start(problem: Problem, near: Floats | None = None) -> Floats:
    """Return feasible coefficients close to `near` or to zero, or raise InfeasibleError."""
    params = None if near is None else repair(problem, near)
    if params is None:
        params = repair(problem, np.zeros(problem.p))
    return _found_exactly(problem) if params is None else params


def _found_exactly(problem: Problem) -> Floats:
    """Decide feasibility exactly. The LP solver misses nearly parallel limits that meet far out."""
    assert problem.constraints is not None
    matrix, limits = lifted_inequalities(problem.constraints)
    with suppress(UndecidedError, OverflowError):
        point = exact_solution(np.column_stack([matrix, limits]).tolist(), matrix.shape[1])
        if point is None:
            raise InfeasibleError(
                "The constraints are infeasible: no coefficients satisfy constraints, bounds and "
                "l1_bound together. Look for two that contradict each other, and relax one."
            )
        if (params := repair(problem, np.array(point[: problem.p], np.float64))) is not None:
            return params
    raise InfeasibleError(
        "No coefficients were found that satisfy constraints, bounds and l1_bound together. They "
        "are infeasible, or so nearly that rounding decides. Look for two that contradict each "
        "other or are nearly parallel, and relax one."
    )


def repair(problem: Problem, params: Floats) -> Floats | None:
    """Return the coefficients if they are feasible, else the nearest that are, else None.

    Bounds on single coefficients are met exactly. Distance is the sum of the changes, each
    weighted by the size of its column. Every round magnifies what violation is left, so the
    result does not rest on the solver's tolerance.
    """
    constraints = problem.constraints
    if constraints is None:
        return params
    if not np.isfinite(params).all():
        return None
    for _ in range(_REFINEMENTS):
        params = _clip_to_bounds(*constraints.inequalities(), params)
        if constraints.admit(params):
            return params
        matrix, limits = lifted_inequalities(constraints)
        weights = np.abs(problem.x[:: 1 + problem.n // _SAMPLED_ROWS]).mean(axis=0)
        point = lift(constraints, params)
        slack = limits - matrix @ point
        size = np.abs(matrix) @ np.abs(point) + np.abs(limits)
        moves = (_shortest_move(matrix, slack + ease * size, weights) for ease in _EASINGS)
        move = next((move for move in moves if move is not None), None)
        if move is None:
            return None
        moved = params + move
        params = np.where(np.abs(moved) <= _CANCELLATION * np.abs(params), 0.0, moved)
    return None


def snap_to_limits(problem: Problem, params: Floats) -> Floats:
    """Put feasible coefficients on any bound, or zero of the L1 bound, that only rounding misses.

    A solver calls this before it proves anything about the fit. The move is given up if it
    breaks a constraint or costs more than rounding.
    """
    constraints = problem.constraints
    if constraints is None or not np.isfinite(params).all():
        return params
    limits = list(_single_limits(*constraints.inequalities()))
    if constraints.l1_bound is not None:
        limits += [(column, 0.0, 0.0) for column in np.flatnonzero(constraints.l1_columns).tolist()]
    rows = problem.covered_rows(params)
    sizes = np.array([np.abs(column[rows]).max(initial=0.0) for column in problem.x.T])
    noise = _ROUNDING * (sizes @ np.abs(params))
    snapped = params.copy()
    for column, _, limit in limits:
        if 0 < abs(params[column] - limit) * sizes[column] <= noise:
            snapped[column] = limit
    if np.array_equal(snapped, params) or not constraints.admit(snapped):
        return params
    as_good = problem.objective(snapped) <= problem.objective(params) * (1 + _SNAPPING_COST)
    return snapped if as_good or problem.is_exact_fit(snapped) else params


def lifted_inequalities(constraints: Constraints) -> tuple[Floats, Floats]:
    """Return (A, c) with ``A @ (b, t) <= c``, where t caps each absolute value in the L1 bound."""
    matrix, limits = constraints.inequalities()
    if constraints.l1_bound is None:
        return matrix, limits
    chosen = np.eye(matrix.shape[1])[constraints.l1_columns]
    count = len(chosen)
    blocks = [
        [matrix, np.zeros((len(matrix), count))],
        [chosen, -np.eye(count)],
        [-chosen, -np.eye(count)],
        [np.zeros((1, matrix.shape[1])), np.ones((1, count))],
    ]
    return np.block(blocks), np.concatenate([limits, np.zeros(2 * count), [constraints.l1_bound]])


def lift(constraints: Constraints, params: Floats) -> Floats:
    """Return the point (b, t) of `lifted_inequalities` that stands for these coefficients."""
    if constraints.l1_bound is None:
        return params
    return np.concatenate([params, np.abs(params[constraints.l1_columns])])


def _clip_to_bounds(matrix: Floats, limits: Floats, params: Floats) -> Floats:
    """Enforce the rows that bound a single coefficient, which is often all that is needed."""
    clipped = params.copy()
    for column, sign, limit in _single_limits(matrix, limits):
        if sign * clipped[column] > sign * limit:
            clipped[column] = limit
    return clipped


def _single_limits(matrix: Floats, limits: Floats) -> Iterator[tuple[int, float, float]]:
    """Yield (column, sign, limit) for each row on one coefficient; the sign is 1 for a ceiling."""
    for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) == 1):
        column = int(np.flatnonzero(matrix[row])[0])
        yield column, np.sign(matrix[row, column]), limits[row] / matrix[row, column] + 0.0


def _shortest_move(matrix: Floats, slack: Floats, weights: Floats) -> Floats | None:
    """Return the cheapest d with ``matrix @ d <= slack``; entries beyond `weights` are free."""
    from robustlqs.numerics.lp import LinearProgram

    row_scale, column_scale = _equilibrate(matrix)
    slack = slack * row_scale
    violation = -slack.min()
    if violation <= 0:
        return np.zeros(len(weights))
    cost = np.zeros(matrix.shape[1])
    cost[: len(weights)] = weights * column_scale[: len(weights)]
    cost = np.maximum(cost / (cost.max() or 1.0), 1 / _COST_RANGE)
    columns = (matrix * row_scale[:, None] * column_scale).T
    with np.errstate(over="ignore"):
        program = LinearProgram(np.full(len(slack), -np.inf), slack / violation)
    program.add_variables(np.tile(cost, 2), np.vstack([columns, -columns]), 0.0, np.inf)
    if not program.solve():
        return None
    up, down = np.split(program.values, 2)
    return ((up - down) * column_scale * violation)[: len(weights)]


def _equilibrate(matrix: Floats) -> tuple[Floats, Floats]:
    """Return powers of two for the rows and columns that bring the non-zero entries near 1."""
    present = matrix != 0
    exponents = np.log2(np.abs(matrix), where=present, out=np.zeros_like(matrix))
    rows, columns = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    for _ in range(8):
        rows = -((exponents + columns) * present).sum(axis=1) / present.sum(axis=1).clip(1)
        columns = -((exponents.T + rows) * present.T).sum(axis=1) / present.sum(axis=0).clip(1)
    return np.exp2(rows.round()), np.exp2(columns.round())
