"""A proof tree under construction, cut into subtrees that can be searched side by side."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints

# A proof tree in preorder. SPLIT + j halves axis j, and OPEN stands for a box not yet searched.
# An engine may add codes of its own, as long as none of their bytes is OPEN.
CLOSED, SPLIT, OPEN = 0, 2, 255

# Columns of a box. Those before ENDS that are not named here are the engine's. Then each axis has
# its low and its high end, and t is the last axis.
STATUS, DEPTH, ENDS = 0, 1, 6


@dataclass(eq=False)
class Subtree:
    """A stretch of the tree's codes in preorder.

    `finished` holds the codes before the first open box, and `codes` the rest. `boxes` has a row
    for each OPEN among them.
    """

    codes: Bytes
    boxes: Floats
    finished: list[bytes] = field(default_factory=list)


def open_codes(count: int) -> Bytes:
    """Return the codes of so many open boxes."""
    return np.frombuffer(bytearray([OPEN]) * count, np.uint8)


def charts(d: int) -> Floats:
    """Return the boxes that cover all of space: t = 1, then each w[j] = -1 and w[j] = 1."""
    return _charts(d).copy()


@cache
def _charts(d: int) -> Floats:
    boxes = np.zeros((2 * d + 1, ENDS + 2 * (d + 1)))
    boxes[:, ENDS : ENDS + 2 * d : 2] = -1.0
    boxes[:, ENDS + 1 :: 2] = 1.0
    boxes[0, -2] = 1.0
    for j in range(d):
        boxes[1 + 2 * j, ENDS + 2 * j + 1] = -1.0
        boxes[2 + 2 * j, ENDS + 2 * j] = 1.0
    return boxes


def to_stack(boxes: Floats, room: int) -> Floats:
    """Return open boxes as a kernel's stack: the first box on top, and room for so many more."""
    stack = np.empty((len(boxes) + room, boxes.shape[1]))
    stack[: len(boxes)] = boxes[::-1]
    return stack


def from_stack(codes: Bytes, stack: Floats) -> tuple[Bytes, Floats]:
    """Return a kernel's codes with an OPEN added for each box on its stack, and those boxes."""
    return np.concatenate([codes, open_codes(len(stack))]), stack[::-1].copy()


class Tree:
    """The subtrees in order. A box leaves one only when its task's result comes back."""

    def __init__(self, roots: Floats, record: bool) -> None:
        self._subtrees = [Subtree(open_codes(len(roots)), roots)]
        self._record = record

    @property
    def open_subtrees(self) -> list[Subtree]:
        """The subtrees that have boxes left."""
        return [subtree for subtree in self._subtrees if len(subtree.boxes)]

    def widen(self, width: int, weigh: Callable[[Floats], Floats]) -> None:
        """Cut the open subtrees into about this many, whose boxes have about equal weights.

        `weigh` guesses the relative costs of the subtrees of boxes.
        """
        self._merge_finished()
        subtrees = self.open_subtrees
        weights = weigh(np.concatenate([subtree.boxes for subtree in subtrees]))
        # Half of the cuts go by the number of boxes alone, in case the guesses are far out.
        weights = weights / weights.sum() + 1 / len(weights)
        parts = (np.cumsum(weights) - weights / 2) // (2 / width)
        begins_part, start, pieces = np.diff(parts, prepend=0.0) > 0, 0, []
        for subtree in self._subtrees:
            count = len(subtree.boxes)
            pieces += _cut(subtree, begins_part[start + 1 : start + count].nonzero()[0] + 1)
            start += count
        self._subtrees = pieces

    def update(
        self, subtree: Subtree, codes: Bytes, boxes: Floats, closures: dict[int, bytes]
    ) -> None:
        """Take a subtree's new state. `closures` has codes that close boxes, by position."""
        text = codes.tobytes()
        if closures:
            pieces = text.split(bytes([OPEN]), max(closures) + 1)
            marks = [closures.get(k, bytes([OPEN])) for k in range(len(pieces) - 1)] + [b""]
            text = b"".join(piece + mark for piece, mark in zip(pieces, marks, strict=True))
            boxes = np.delete(boxes, list(closures), axis=0)
        cut = text.index(OPEN) if len(boxes) else len(text)
        if self._record:
            subtree.finished.append(text[:cut])
        subtree.codes, subtree.boxes = np.frombuffer(text[cut:], np.uint8), boxes

    def text(self) -> bytes:
        """Return the finished tree, which is empty unless it was recorded."""
        return b"".join(piece for subtree in self._subtrees for piece in subtree.finished)

    def _merge_finished(self) -> None:
        merged = self._subtrees[:1]
        for subtree in self._subtrees[1:]:
            if len(merged[-1].boxes):
                merged.append(subtree)
            else:
                merged[-1].finished += subtree.finished
                subtree.finished = merged[-1].finished
                merged[-1] = subtree
        self._subtrees = merged


def _cut(subtree: Subtree, firsts: Ints) -> list[Subtree]:
    """Cut a subtree in front of the boxes at these positions."""
    if not len(firsts):
        return [subtree]
    codes, boxes = subtree.codes, subtree.boxes
    code_cuts = [0, *(codes == OPEN).nonzero()[0][firsts].tolist(), len(codes)]
    cuts = zip(pairwise(code_cuts), pairwise([0, *firsts.tolist(), len(boxes)]), strict=True)
    pieces = [Subtree(codes[a:b], boxes[c:d]) for (a, b), (c, d) in cuts]
    pieces[0].finished = subtree.finished
    return pieces
