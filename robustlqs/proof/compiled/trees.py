"""The compiled counterpart of `reference.trees`.

The reference walks a tree node by node. This module yields whole pieces of a tree, each a run of
consecutive nodes in preorder, so that a kernel can walk them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.jit import kernel
from robustlqs.proof.reference.reader import SPLIT, Piece, require
from robustlqs.proof.reference.trees import DEEPEST, charts


def forests(d: int, pieces: Iterable[Piece]) -> Iterator[tuple[Floats, Bytes, Ints]]:
    """Yield the roots, the nodes and the citations of each piece of the trees.

    The roots are the boxes that are still to be visited when the piece begins, in the order in
    which `reference.trees.leaves` would visit them. The trees must cover all of space.
    """
    waiting, first = np.empty((DEEPEST + 2 * d, 2, d + 1)), charts(d)
    count, waiting[: len(first)] = len(first), first[::-1]
    for nodes, cited in pieces:
        tree = np.frombuffer(nodes, np.uint8)
        require(tree.max() <= SPLIT + d, "a box is split along an axis that does not exist")
        counts = count + np.cumsum((tree >= SPLIT).view(np.int8) * 2 - 1, dtype=np.int32)
        require(count and counts[:-1].all(), "a tree goes on after its last chart")
        require(counts.max() <= len(waiting), "a tree is too deep")
        yield waiting[:count][::-1].copy(), tree, np.array(cited, np.int64)
        count = _advance(waiting, count, tree, waiting[:0]) if counts[-1] else 0
    require(count == 0, "its boxes do not cover all of space")


def leaf_boxes(roots: Floats, tree: Bytes) -> Floats:
    """Return the box of each leaf in a piece that `forests` has yielded."""
    splits, shape = np.count_nonzero(tree >= SPLIT), roots.shape[1:]
    waiting = np.empty((len(roots) + splits, *shape))
    leaves = np.empty((len(tree) - splits, *shape))
    waiting[: len(roots)] = roots[::-1]
    _advance(waiting, len(roots), tree, leaves)
    return leaves


@kernel
def _advance(waiting: Floats, count: int, tree: Bytes, leaves: Floats) -> int:
    """Walk the nodes of `tree` on the stack `waiting` of `count` boxes, and return the new count.

    A leaf removes the top box, and a split replaces the top box by its halves, with the lower half
    on top. The leaves' boxes are copied into `leaves`, as far as it has room.
    """
    taken = 0
    for node in tree:
        if node < SPLIT:
            count -= 1
            for j in range(waiting.shape[2] if taken < len(leaves) else 0):
                leaves[taken, 0, j] = waiting[count, 0, j]
                leaves[taken, 1, j] = waiting[count, 1, j]
            taken += 1
            continue
        above, below, axis = waiting[count - 1], waiting[count], node - SPLIT
        for j in range(waiting.shape[2]):
            below[0, j], below[1, j] = above[0, j], above[1, j]
        above[0, axis] = below[1, axis] = (above[0, axis] + above[1, axis]) / 2
        count += 1
    return count
