"""Line search along sparse directions, which move few rows, such as one level of a factor.

Given the slopes, the levels are separate problems. A descent moves them all at once and cannot
carry one from a cluster of its rows to another, so each is searched along its own line.
"""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.concentration import whitened_sample
from robustlqs.solvers.heuristics.lqs.exchange import Candidate, Stop
from robustlqs.solvers.heuristics.sampling import new_stream, random_fit
from robustlqs.solvers.heuristics.selection import select_smallest

_ELEMENTAL_SETS = 4  # One set can miss a level's direction, which a few together seldom do.
_SPARSE_SHARE = 2 / 3  # Takes in the larger level of a moderately unbalanced dummy.
_NEGLIGIBLE = 1e-6  # An edge moves its own row by one, so this is rounding.
_MOST_ENTRIES_PER_ROW = 6  # Room for about six factors, which bounds the memory.
_PAIRS_PER_DIRECTION = 20_000  # Trying every row as the entering one is quadratic, so cap it.
_FIRST_CUT, _LAST_CUT = 0.25, 1e-3  # Shares off the objective; exchanges take what is left.
_MOST_ATTEMPTS = 40  # Eight halvings of the cut, and a few gains at each.


class SparseDirections(NamedTuple):
    """The k-th direction moves the fit by `rates` on `rows`, up to ``ends[k + 1]``."""

    directions: Floats
    ends: Ints
    rows: Ints
    rates: Floats


def sparse_directions(problem: Problem, seed: int, should_stop: Stop) -> SparseDirections | None:
    """Return directions that leave many rows alone, the sparsest first, if there are any."""
    directions, rows, rates = [], [], []
    room = _MOST_ENTRIES_PER_ROW * problem.n
    for direction in _sparse_edges(problem, seed, should_stop):
        moves = problem.x @ direction
        sizes = np.abs(moves)
        moved = np.flatnonzero(sizes > _NEGLIGIBLE * min(sizes.max(), 1.0))
        directions.append(direction)
        rows.append(moved)
        rates.append(moves[moved])
        room -= len(moved)
        if room < 0 or should_stop():
            break
    if not directions:
        return None
    ends = np.cumsum([0, *map(len, rows)])
    return SparseDirections(np.array(directions), ends, np.concatenate(rows), np.concatenate(rates))


def _sparse_edges(problem: Problem, seed: int, should_stop: Stop) -> list[Floats]:
    """Look among the edges of fits through p rows, each of which moves one of those rows alone.

    Unlike the columns, they serve the baseline level and every coding of a factor.
    """
    _, axes, z, r, _, _ = whitened_sample(problem, seed)
    state, order = new_stream(seed), np.arange(len(r))
    found: dict[object, tuple[int, Floats]] = {}
    for _ in range(_ELEMENTAL_SETS):
        steps = random_fit(z, r, order, state, np.zeros(problem.p))
        effects = steps @ z[order[: problem.p]].T
        on_later_rows = np.triu(effects, 1) * (effects.diagonal() > 0.5)
        edges = np.linalg.solve(np.eye(problem.p) + on_later_rows, steps)
        moved = np.abs(edges @ z.T) > _NEGLIGIBLE
        counts = moved.sum(axis=1)
        for k in np.flatnonzero(counts <= _SPARSE_SHARE * (len(r) - problem.p)):
            # An edge that moves nothing belongs to a level that the sample lacks.
            found[moved[k].tobytes() if counts[k] else k] = counts[k], edges[k] @ axes
        if not found or should_stop():
            break
    return [direction for _, direction in sorted(found.values(), key=lambda pair: pair[0])]


def descend(
    problem: Problem, sparse: SparseDirections, start: Candidate, should_stop: Stop
) -> Floats:
    """Lower the objective while moves along the directions can bring q rows within it."""
    best, params = start
    residuals, rows, cut = problem.residuals(params), np.empty(problem.q, np.int64), _FIRST_CUT
    for _ in range(_MOST_ATTEMPTS):
        trial, lengths = residuals.copy(), np.zeros(len(sparse.directions))
        _cover_most(trial, sparse.ends, sparse.rows, sparse.rates, best * (1 - cut), lengths)
        reached = select_smallest(np.fmin(np.abs(trial), np.inf), rows)
        if reached < best:
            residuals, params = trial, params + lengths @ sparse.directions
        if reached > best * (1 - cut):
            cut /= 2
        best = min(best, reached)
        if cut < _LAST_CUT or should_stop():
            break
    return params


@lean_kernel
def _cover_most(
    residuals: Floats, ends: Ints, rows: Ints, rates: Floats, cutoff: float, lengths: Floats
) -> None:
    """In each direction, go where most rows are within the cutoff, which is where one enters."""
    for k in range(len(lengths)):
        first, last = ends[k], ends[k + 1]
        stride = 1 + (last - first) ** 2 // (_PAIRS_PER_DIRECTION + 4 * (last - first))
        most, length = -1, 0.0
        for entering in range(first, last + stride, stride):
            count = 0
            for i in range(first, last):
                count += abs(residuals[rows[i]] - length * rates[i]) <= cutoff
            if count > most:
                most, lengths[k] = count, length
            if entering < last:
                edge = math.copysign(cutoff * (1 - 1e-9), rates[entering])
                length = (residuals[rows[entering]] - edge) / rates[entering]
        for i in range(first, last):
            residuals[rows[i]] -= lengths[k] * rates[i]
