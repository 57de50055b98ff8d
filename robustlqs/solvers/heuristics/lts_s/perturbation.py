"""Moves that take a fit out of its local optimum, so that a descent can reach another.

Perturbing the best fits and descending again is iterated local search (Lourenço, Martin and
Stützle 2003). Both kinds of move are measured by how much they change the covered rows' residuals,
so neither depends on the units of the columns.
"""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.weighted_step import Workspace, new_workspace, weighted_step
from robustlqs.solvers.heuristics.descent import NEGLIGIBLE_LENGTH
from robustlqs.solvers.heuristics.space import Rows

# A random move changes the covered rows' residuals by between these multiples of the cutoff, as a
# root mean square. After a shorter move the descent mostly returns to the same optimum, and a
# longer one is no better than a fresh start.
_SHORTEST_MOVE, _LONGEST_MOVE = 0.6, 5.0
# A row whose level has no covered row has infinite leverage. This finite value is used instead.
_ALONE = 1e4


def move_at_random(rows: Rows, fit: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return copies of a fit, moved in random directions by lengths that are log-uniform."""
    d, distances = rows.x.shape[1], rows.distances(fit)
    order = distances.argsort()
    work, means = _decompose(rows, order[: rows.q])
    sizes = np.exp(rng.uniform(math.log(_SHORTEST_MOVE), math.log(_LONGEST_MOVE), (count, 1)))
    spread = distances[order[rows.q - 1]] * math.sqrt(rows.q / rows.p)
    whitened = spread * sizes * rng.standard_normal((count, rows.p))
    slopes = whitened[:, :d] @ work.axes
    effects = whitened[:, d:] / np.sqrt(np.where(work.masses > 0, work.masses, np.inf))
    return fit + np.hstack([slopes, effects - slopes @ means.T])


def pull_rows_in(rows: Rows, fit: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return fits that each pass through one uncovered row, and otherwise move least.

    Such a move lets a leverage point, or a group with slopes of its own, change sides.
    """
    order = rows.distances(fit).argsort()
    work, means = _decompose(rows, order[: rows.q])
    picks = rng.permutation(order[rows.q :])[:count]
    scales = rows.scales[picks] if rows.level_count else 1.0
    # A row's move is the inverse of the covered rows' Gram matrix times that row.
    centred = rows.x[picks] - (means[rows.levels[picks]] if rows.level_count else 0.0)
    whitened = centred @ work.axes.T
    slopes, leverages = whitened @ work.axes, np.vecdot(whitened, whitened)
    effects = -slopes @ means.T
    if rows.level_count:
        own = 1 / np.maximum(work.masses[rows.levels[picks]], np.square(scales) / _ALONE)
        effects[np.arange(len(picks)), rows.levels[picks]] += own
        leverages += own
    lengths = np.nan_to_num(rows.residuals(fit)[picks] / scales / leverages)
    return fit + lengths[:, None] * np.hstack([slopes, effects])


def _decompose(rows: Rows, covered: Ints) -> tuple[Workspace, Floats]:
    """Return the least-squares decomposition of these rows, and each level's means on them."""
    n, d = rows.x.shape
    weights, work = np.zeros(n), new_workspace(n, d, rows.level_count)
    weights[covered] = np.square(rows.scales[covered]) if rows.level_count else 1.0
    weighted_step(rows.x, np.arange(d), rows.levels, weights, rows.y, NEGLIGIBLE_LENGTH, work)
    return work, rows.x[work.anchors] + work.offsets[:, :d]
