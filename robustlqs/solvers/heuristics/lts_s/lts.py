"""The descent of least trimmed squares."""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.numerics.linalg import RANK_FLOOR, dot, least_squares_step, residual
from robustlqs.numerics.whitening import Coordinates
from robustlqs.solvers.heuristics.lts_s.population import Descent
from robustlqs.solvers.heuristics.sampling import Sample
from robustlqs.solvers.heuristics.selection import PROGRESS, distances_from, select_smallest

_SWAP_CANDIDATES = 24  # The best swap is among rows near the cutoff, and all pairs would cost n^2.
_UNDETERMINED = 1e5  # Stands for the infinite leverage in a direction that the rows leave free.


def _trim_freely(space: Coordinates, sample: Sample, fits: Floats, steps: int) -> Floats:
    return _trim(sample.of(space.z), sample.of(space.r), sample.q, fits, steps)


@kernel
def _trim(x: Floats, y: Floats, q: int, fits: Floats, steps: int) -> Floats:
    """Improve each fit in place by up to `steps` steps, and return the trimmed sums of squares.

    A step is least squares on the q closest rows (Rousseeuw and Van Driessen 2006) or, where that
    gains nothing, on those rows after the best swap with another (Hawkins 1994).
    """
    p = x.shape[1]
    values, rows, trial = np.empty(len(fits)), np.empty(q, np.int64), np.empty(p)
    for k in range(len(fits)):
        for j in range(p):
            trial[j] = fits[k, j]
        best, swapped = math.inf, False
        block = fits
        for step in range(steps + 1):
            distances = distances_from(x, y, trial)
            select_smallest(distances, rows)
            value = 0.0
            for i in range(q):
                value += distances[rows[i]] ** 2
            if value < best * PROGRESS:
                best, swapped = value, False
                for j in range(p):
                    fits[k, j] = trial[j]
            elif swapped or step == 0 or not _swap(x, y, trial, block, rows):
                break
            else:
                swapped = True
            if step < steps:
                block = least_squares_step(x, y, rows, trial)
        values[k] = best
    return values


@subkernel
def _swap(x: Floats, y: Floats, params: Floats, block: Floats, rows: Ints) -> bool:
    """Make the swap that lowers the rows' sum of squares most, and tell whether there is one.

    `params` is the rows' least-squares fit and `block` their decomposition. Only the rows that
    gain most by leaving are paired with those that cost least to add.
    """
    (n, p), q = x.shape, len(rows)
    change = np.empty((p, p))
    for k in range(p):
        weight = 1 / math.sqrt(q) if dot(block[k], block[k], q) > 0 else _UNDETERMINED
        for j in range(p):
            change[k, j] = weight * block[k, q + j]
    leverage, cost, loss = np.empty(n), np.empty(n), np.empty(q)
    for i in range(n):
        leverage[i] = _hat(change, x[i], x[i])
        added = residual(x, y, i, params) ** 2 / (1 + leverage[i])
        cost[i] = added if added < math.inf else math.inf
    for place in range(q):
        i = rows[place]
        loss[place] = -cost[i] * (1 + leverage[i]) / (1 - leverage[i]) if leverage[i] < 1 else 0.0
        cost[i] = math.inf
    count = min(_SWAP_CANDIDATES, q, n - q)
    if count == 0:
        return False
    leaving, joining = np.empty(count, np.int64), np.empty(count, np.int64)
    select_smallest(loss, leaving)
    select_smallest(cost, joining)
    best, best_place, best_row = 0.0, 0, 0
    for a in range(count):
        i = rows[leaving[a]]
        old, stay = residual(x, y, i, params), 1 - leverage[i]
        for b in range(count):
            j = joining[b]
            new, grow, cross = residual(x, y, j, params), 1 + leverage[j], _hat(change, x[i], x[j])
            volume = stay * grow + cross**2
            difference = (new**2 * stay - old**2 * grow + 2 * old * new * cross) / volume
            if difference < best and volume > RANK_FLOOR:
                best, best_place, best_row = difference, leaving[a], j
    if best < 0:
        rows[best_place] = best_row
    return best < 0


@subkernel
def _hat(change: Floats, left: Floats, right: Floats) -> float:
    """Return an entry of the hat matrix; `change` is the triangle that whitens the rows."""
    total = 0.0
    for k in range(len(change)):
        first, second = 0.0, 0.0
        for j in range(k + 1):
            first += change[k, j] * left[j]
            second += change[k, j] * right[j]
        total += first * second
    return total


# Twice the starts of FAST-LTS.
CONCENTRATION = Descent(_trim_freely, starts=1000, finalists=60, perturbations=60)
