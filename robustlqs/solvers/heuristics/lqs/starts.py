"""Where to search: concentrated random starts on a sample, and the distinct best among them."""

import math
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import kernel
from robustlqs.numerics.order import kth_smallest
from robustlqs.numerics.projection import half_spaces, project_all
from robustlqs.solvers.heuristics import sampling
from robustlqs.solvers.heuristics.descent import descend_all
from robustlqs.solvers.heuristics.selection import count_within
from robustlqs.solvers.heuristics.space import Rows, Space

# A sample can hold fewer good rows than its share, and one bad row among the q ruins a quantile. So
# the sample's q is lowered by this many standard deviations, which one sample in 4,000 exceeds.
_SAFETY_MARGIN = 3.5
_CONCENTRATION_STEPS = 2  # Two steps tell good starts from bad (Rousseeuw and Van Driessen 2006).
_COMPARED_ROWS = 200  # This many rows give the mean distance between two fits to within a tenth.
# Two fits that differ by less than _NEAR times the objective lie in one region. Two that differ by
# more than _FAR times the objective cover mostly different rows.
_NEAR, _FAR = 0.25, 1.0


class Starts(NamedTuple):
    """Fits, with their objective and the root of their trimmed sum of squares on the sample."""

    fits: Floats
    objectives: Floats
    squares: Floats


def starts(space: Space, seed: int, count: int, draws: int) -> Starts:
    """Return `count` starts, each the best of `draws` fits through p rows, then concentrated."""
    size = sampling.sample_size(space.rows)
    sample = sampling.draw_sample(space.rows, size, seed, _SAFETY_MARGIN).of(space.rows)
    whitened, d = sampling.whiten_rows(sample, seed), sample.x.shape[1]
    slopes, rows = sampling.elemental_slopes(whitened, seed, count, draws), whitened.rows
    splits = sampling.split_slopes(whitened, sample)
    spaces = None
    if space.problem.constraints is not None:
        project_all(slopes, spaces := half_spaces(space.limits, whitened.origin, whitened.axes))
    if draws > 1:
        columns = np.concatenate((rows.x.T, rows.y[None]), out=np.empty((d + 1, len(rows.y))))
        _keep_best_draws(columns, rows.q, draws, slopes)
    fits = sampling.with_effects(rows, np.concatenate([slopes[:count], splits]))
    if spaces is not None:
        for _ in range(_CONCENTRATION_STEPS):
            descend_all(rows, fits, 1)
            project_all(slopes := fits[:, :d].copy(), spaces)
            fits[:, :d] = slopes
    squares, objectives = descend_all(rows, fits, _CONCENTRATION_STEPS if spaces is None else 0)
    return Starts(whitened.original(fits), objectives, squares)


def distinct_best(rows: Rows, groups: list[Starts], count: int) -> list[Floats]:
    """Pick fits that differ, by objective and by trimmed squares in turn.

    A least-squares fit to a tight cluster of rows has a poor objective until a minimax fit follows,
    but its sum of squares already shows its promise. Every second pair of picks lies far from all
    earlier picks, if any fit does, since a region that is second on a sample can win on all rows.
    """
    if len(groups) > 1:
        groups = [Starts(*map(np.concatenate, zip(*groups, strict=True)))]
    fits, objectives, squares = groups[0]
    if count == 1:
        return [fits[objectives.argmin()]]
    stride, d = 1 + len(rows.y) // _COMPARED_ROWS, rows.x.shape[1]
    # A matrix product would wake BLAS's threads, which then spin and take a core from the search.
    residuals = rows.y[::stride] - np.einsum("fj,jn->fn", fits[:, :d], rows.x[::stride].T.copy())
    if rows.level_count:
        residuals = (residuals - fits[:, d + rows.levels[::stride]]) * rows.scales[::stride]
    apart = np.full(len(fits), np.inf)
    chosen: list[Floats] = []
    for turn in range(count):
        eligible = np.flatnonzero(apart > (_FAR if turn % 4 > 1 and apart.max() > _FAR else _NEAR))
        if len(eligible) == 0:
            break
        pick = eligible[(squares if turn % 2 else objectives)[eligible].argmin()]
        chosen.append(fits[pick])
        apart = np.minimum(apart, _differences(residuals, pick, objectives[pick]))
    return chosen


def _differences(residuals: Floats, pick: int, objective: float) -> Floats:
    """Return how far each fit is from the pick, on its covered rows, in units of its objective."""
    distances = np.abs(residuals[pick])
    covered = residuals[:, distances <= max(objective, distances.min())]
    gaps = np.fmin(np.abs(covered - covered[pick]) / objective, 2.0)
    gaps[pick] = 0.0
    return np.asarray(gaps.sum(axis=1) / max(gaps.shape[1], 1))


@kernel
def _keep_best_draws(columns: Floats, q: int, draws: int, fits: Floats) -> None:
    """Overwrite fit k with the best of the k-th group of `draws` fits. y follows x's columns."""
    distances = np.empty(columns.shape[1])
    for group in range(len(fits) // draws):
        objective, winner = math.inf, group * draws
        for k in range(group * draws, (group + 1) * draws):
            if count_within(columns, fits[k], objective, distances) >= q:
                objective, winner = kth_smallest(distances, q), k
        for j in range(fits.shape[1]):
            fits[group, j] = fits[winner, j]
