"""The step of Algorithm 1 of Bertsimas and Mazumder (2014), as a reduced linear program.

The step minimises H_q less the tangent of H_{q+1}. Call a residual or its negative a side, and
call the positive sides of the n - q farthest rows outer. The paper's programme is then: minimise
t, plus the amounts by which outer sides fall below t and other sides rise above it. Only sides
that come near t matter, so the dual starts with a variable for each of those, and gains one for
every side that its solution leaves on the wrong side of t.
"""

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.numerics.feasible import repair
from robustlqs.numerics.lp import LinearProgram
from robustlqs.numerics.whitening import Coordinates
from robustlqs.problem import Problem

# Only p + 1 sides define a vertex. Adding this many times as many sides at once saves rounds.
_SIDES_PER_COEFFICIENT = 16
_MOST_SIDES = 4000  # This bounds the time of one step, which cannot be interrupted.
_TOLERANCE = 1e-9  # This is the LP solver's own tolerance.
# A step is halved at most this often, since less than 1 / 256 of it is not worth taking.
_HALVINGS = 8


def linear_step(problem: Problem, params: Floats) -> Floats:
    """Return the next iterate, which satisfies the constraints and is never worse."""
    objective = problem.objective(params)
    if problem.is_exact_fit(params):
        return params
    covered = problem.covered_rows(params)
    coordinates = Coordinates.whitened(problem, params, objective, covered)
    outer = np.concatenate([coordinates.r > 0, coordinates.r < 0])
    outer[covered] = outer[covered + problem.n] = False
    w = _minimise_majoriser(coordinates, outer)
    # If the programme was cut short it is right only near the start, and a part step descends.
    for _ in range(_HALVINGS if w.any() else 0):
        trial = repair(problem, coordinates.params(w))
        if trial is not None and problem.objective(trial) <= objective * (1 + _TOLERANCE):
            return trial if problem.objective(trial) < objective else params
        w = w / 2
    return params


def dual_program(coordinates: Coordinates, cost: Floats) -> LinearProgram:
    """Begin the dual of minimising ``cost @ v`` plus hinge terms, within the constraints.

    v is w followed by further free variables. A term ``max(low * e, high * e)`` in
    ``e = h - g @ v`` is a variable with cost -h, column g and those bounds. The solution v is
    minus the first multipliers.
    """
    matrix, limits = coordinates.inequalities()
    p = coordinates.problem.p
    free = np.zeros((len(matrix), len(cost) - p))
    target = np.concatenate([cost, np.zeros(matrix.shape[1] - p)])
    program = LinearProgram(target, target)
    program.add_variables(limits, -np.hstack([matrix[:, :p], free, matrix[:, p:]]), 0.0, np.inf)
    return program


def _minimise_majoriser(coordinates: Coordinates, outer: Bools) -> Floats:
    z, r, p = coordinates.z, coordinates.r, coordinates.problem.p
    program = dual_program(coordinates, np.eye(p + 1)[p])
    distance = np.abs(np.concatenate([r, -r]) - 1.0)
    waiting = np.ones(len(outer), dtype=bool)
    wanted, w, batch = waiting, np.zeros(p), _SIDES_PER_COEFFICIENT * (p + 1)
    while wanted.any() and (added := int((~waiting).sum())) < max(_MOST_SIDES, 4 * batch):
        sides = _nearest(distance, wanted, max(batch, added))
        waiting[sides] = False
        rows, signs = sides % len(r), np.where(sides < len(r), 1.0, -1.0)
        columns = np.column_stack([signs[:, None] * z[rows], np.ones(len(sides))])
        low = -outer[sides].astype(float)
        program.add_variables(-signs * r[rows], columns, low, low + 1.0)
        if not program.solve():
            wanted = waiting
            continue
        solution = -program.multipliers
        w = solution[:p]
        residuals = r - z @ w
        excess = np.concatenate([residuals, -residuals]) - solution[p]
        wanted = waiting & (np.where(outer, -excess, excess) > _TOLERANCE)
    return w


def _nearest(distance: Floats, wanted: Bools, count: int) -> Ints:
    sides = np.flatnonzero(wanted)
    return sides if len(sides) <= count else sides[np.argpartition(distance[sides], count)[:count]]
