"""Order statistics for kernels."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel, subkernel


@subkernel
def kth_smallest(values: Floats, rank: int) -> float:
    """Return the value of this rank, counting from one. There must be no NaN."""
    return select_rank(values, rank, np.empty(len(values)))


@lean_subkernel
def select_rank(values: Floats, rank: int, kept: Floats) -> float:
    """Do `kth_smallest` for a kernel that allocates nothing; `kept` is room for the values.

    This is Hoare's selection, with loops that count and copy rather than branch.
    """
    source, count = values, len(values)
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
