"""The q-th smallest distance from a fit and the rows within it, and the ranking of fits."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, lean_kernel, lean_subkernel
from robustlqs.numerics.linalg import residual
from robustlqs.numerics.order import kth_smallest

# A step counts as progress only if it takes the objective below this multiple of its last value. A
# smaller gain may be rounding alone, on which a descent would cycle.
PROGRESS = 1 - 1e-12
_DISTINCT = 1 + 1e-9  # Objectives closer than this come from one local optimum, reached twice.


Stop = Callable[[], bool]


def never() -> bool:
    """Stand in for `Monitor.should_stop` in work that is too short to need it."""
    return False


def rank_distinct(objectives: list[float]) -> list[int]:
    """Return the positions in ascending order, with only the first of those that nearly tie."""
    order = sorted(range(len(objectives)), key=objectives.__getitem__)
    return order[:1] + [b for a, b in pairwise(order) if objectives[b] > objectives[a] * _DISTINCT]


def distances_from(x: Floats, y: Floats, params: Floats) -> Floats:
    """Return the absolute residuals, with infinity in place of NaN."""
    distances = np.empty(len(y))  # NumPy makes an array in far less time than a kernel returns one.
    _fill_distances(x, y, params, distances)
    return distances


@lean_kernel
def _fill_distances(x: Floats, y: Floats, params: Floats, distances: Floats) -> None:
    for i in range(len(y)):
        distance = abs(residual(x, y, i, params))
        distances[i] = distance if distance < math.inf else math.inf


@lean_subkernel
def count_within(columns: Floats, fit: Floats, cutoff: float, distances: Floats) -> int:
    """Set the distances from a fit, and count those below the cutoff. y follows x's columns."""
    p, count = len(fit), 0
    for i in range(len(distances)):
        distances[i] = columns[p, i]
    for j in range(p):
        coefficient = fit[j]
        for i in range(len(distances)):
            distances[i] -= coefficient * columns[j, i]
    for i in range(len(distances)):
        distance = abs(distances[i])
        distances[i] = distance if distance < math.inf else math.inf
        count += distance < cutoff
    return count


@kernel
def select_smallest(values: Floats, rows: Ints) -> float:
    """Fill `rows` with the positions of the smallest values, and return the largest of those."""
    q = len(rows)
    largest = kth_smallest(values, q)
    filled = 0
    for i in range(len(values)):
        rows[filled] = i
        filled += values[i] < largest
    for i in range(len(values)):
        if values[i] == largest:
            rows[filled] = i
            filled += 1
            if filled == q:
                break
    return largest
