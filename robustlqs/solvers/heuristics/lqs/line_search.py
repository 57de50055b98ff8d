"""Moving the fit on a few rows at a time, such as those of one level of a factor.

Given the slopes, the levels are separate problems. A descent moves them all at once and cannot
carry one from a cluster of its rows to another, so each is searched along its own line.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import lean_kernel
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.candidates import draw_sample
from robustlqs.solvers.heuristics.lqs.exchange import Candidate
from robustlqs.solvers.heuristics.sampling import new_stream, random_fit
from robustlqs.solvers.heuristics.selection import select_smallest

_ELEMENTAL_SETS = 4
_SPARSE_SHARE = 2 / 3
_NEGLIGIBLE = 1e-6
_MOST_ENTRIES_PER_ROW = 6
_PAIRS_PER_LINE = 20_000
_FIRST_CUT = 0.25
_LAST_CUT = 1e-3
_MOST_ATTEMPTS = 40


class Lines(NamedTuple):
    """Sparse directions: the k-th moves the fit by `rates` on `rows`, up to ``ends[k + 1]``."""

    directions: Floats
    ends: Ints
    rows: Ints
    rates: Floats


def sparse_lines(problem: Problem, seed: int, should_stop: Callable[[], bool]) -> Lines | None:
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
    return Lines(np.array(directions), ends, np.concatenate(rows), np.concatenate(rates))


def _sparse_edges(problem: Problem, seed: int, should_stop: Callable[[], bool]) -> list[Floats]:
    """Look among the edges of fits through p rows, each of which moves one of those rows alone.

    Unlike the columns, they serve the baseline level and every coding of a factor.
    """
    frame, z, r, _, _ = draw_sample(problem, seed)
    state, order = new_stream(seed), np.arange(len(r))
    found: dict[object, tuple[int, Any]] = {}
    for _ in range(_ELEMENTAL_SETS):
        steps = random_fit(z, r, order, state, np.zeros(problem.p))
        effects = steps @ z[order[: problem.p]].T
        on_later_rows = np.triu(effects, 1) * (effects.diagonal() > 0.5)
        edges = np.linalg.solve(np.eye(problem.p) + on_later_rows, steps)
        moved = np.abs(edges @ z.T) > _NEGLIGIBLE
        counts = moved.sum(axis=1)
        for k in np.flatnonzero(counts <= _SPARSE_SHARE * (len(r) - problem.p)):
            # An edge that moves nothing belongs to a level that the sample lacks.
            found[moved[k].tobytes() if counts[k] else k] = counts[k], edges[k] @ frame.axes
        if not found or should_stop():
            break
    return [direction for _, direction in sorted(found.values(), key=lambda pair: pair[0])]


def slide(
    problem: Problem, lines: Lines, start: Candidate, should_stop: Callable[[], bool]
) -> Floats:
    """Lower the level while moves along the lines can bring q rows within it."""
    level, params = start
    residuals, rows, cut = problem.residuals(params), np.empty(problem.q, np.int64), _FIRST_CUT
    for _ in range(_MOST_ATTEMPTS):
        trial, lengths = residuals.copy(), np.zeros(len(lines.directions))
        _cover_most(trial, lines.ends, lines.rows, lines.rates, level * (1 - cut), lengths)
        reached = select_smallest(np.fmin(np.abs(trial), np.inf), rows)
        if reached < level:
            residuals, params = trial, params + lengths @ lines.directions
        if reached > level * (1 - cut):
            cut /= 2
        level = min(level, reached)
        if cut < _LAST_CUT or should_stop():
            break
    return params


@lean_kernel
def _cover_most(
    residuals: Floats, ends: Ints, rows: Ints, rates: Floats, level: float, lengths: Floats
) -> None:
    """Along each line, go where most rows are within the level, which is where one enters."""
    for k in range(len(lengths)):
        first, last = ends[k], ends[k + 1]
        stride = 1 + (last - first) ** 2 // (_PAIRS_PER_LINE + 4 * (last - first))
        most, length = -1, 0.0
        for entering in range(first, last + stride, stride):
            count = 0
            for i in range(first, last):
                count += abs(residuals[rows[i]] - length * rates[i]) <= level
            if count > most:
                most, lengths[k] = count, length
            if entering < last:
                edge = math.copysign(level * (1 - 1e-9), rates[entering])
                length = (residuals[rows[entering]] - edge) / rates[entering]
        for i in range(first, last):
            residuals[rows[i]] -= lengths[k] * rates[i]
