"""Order statistics for kernels."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import subkernel


@subkernel
def kth_smallest(values: Floats, rank: int) -> float:
    """Return the value of this rank, counting from one. There must be no NaN.

    This is Hoare's selection, with loops that count and copy rather than branch.
    """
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
