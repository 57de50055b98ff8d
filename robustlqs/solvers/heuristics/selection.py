"""Kernels that find the q-th smallest distance from a fit, and the rows within it."""

import math

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.solvers.numerics.linalg import residual


@subkernel
def kth_smallest(values: Floats, rank: int) -> float:
    """Return the value of this rank, counting from one. There must be no NaN."""
    count = len(values)
    source, kept = values, np.empty(count)
    while True:
        first, middle, last = source[count // 4], source[count // 2], source[3 * count // 4]
        pivot = max(min(first, middle), min(max(first, middle), last))
        below, above = 0, 0
        for i in range(count):
            below += source[i] < pivot
            above += source[i] > pivot
        if below < rank <= count - above:
            return float(pivot)
        side = 1.0
        if rank > below:
            side, rank = -1.0, rank - (count - above)
        filled = 0
        for i in range(count):
            value = source[i]
            kept[filled] = value
            filled += side * value < side * pivot
        source, count = kept, filled


@kernel
def distances_from(x: Floats, y: Floats, params: Floats) -> Floats:
    """Return the absolute residuals, with infinity in place of NaN."""
    distances = np.empty(len(y))
    for i in range(len(y)):
        distance = abs(residual(x, y, i, params))
        distances[i] = distance if distance < math.inf else math.inf
    return distances


@kernel
def select_smallest(values: Floats, rows: Ints) -> float:
    """Fill `rows` with the positions of the smallest values, and return the largest of those."""
    q = len(rows)
    level = kth_smallest(values, q)
    filled = 0
    for i in range(len(values)):
        rows[filled] = i
        filled += values[i] < level
    for i in range(len(values)):
        if values[i] == level:
            rows[filled] = i
            filled += 1
            if filled == q:
                break
    return level
