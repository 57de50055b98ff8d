"""The depth-first search over which rows to drop. A set of rows is the bits of an integer."""

from robustlqs._util.arrays import Ints
from robustlqs._util.jit import lean_kernel
from robustlqs.solvers.exact.simd import count_bits

DROPPED, KEPT = range(2)


@lean_kernel
def branch(
    conflicts: Ints, intact: Ints, lengths: Ints, stack: Ints, height: int, cited: Ints
) -> tuple[int, int]:
    """Work off the stack until `cited` is full, or the top node has no conflict left.

    Each node cites the intact conflict with the fewest rows that are not kept, and has a child for
    dropping each of those, lowest first. `intact[k + 1]` lists the `lengths[k + 1]`
    conflicts that the current node with k dropped rows leaves intact; `intact[0]` lists all.
    Returns the new height and the number of citations.
    """
    for count in range(len(cited)):
        if height == 0:
            return height, count
        dropped, kept = stack[height - 1, DROPPED], stack[height - 1, KEPT]
        depth = count_bits(dropped)
        is_leaf, best, fewest, length = depth + 2 == len(lengths), -1, 64, 0
        for k in range(lengths[depth]):
            number = intact[depth, k]
            if conflicts[number] & dropped == 0:
                intact[depth + 1, length], length = number, length + 1
                children = 0 if is_leaf else count_bits(conflicts[number] & ~kept)
                if children < fewest:
                    best, fewest = number, children
                    if children == 0:
                        break
        if best < 0:
            return height, count
        lengths[depth + 1], cited[count], height = length, best, height - 1
        for _ in range(fewest):
            free = conflicts[best] & ~kept
            stack[height, DROPPED], stack[height, KEPT] = dropped | (free & -free), kept
            kept, height = kept | (free & -free), height + 1
    return height, len(cited)
