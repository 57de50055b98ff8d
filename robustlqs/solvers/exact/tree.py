"""A proof tree under construction, cut into subtrees that can be searched side by side."""

from dataclasses import dataclass, field

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs.solvers.exact.lqs.kernels.state import DEPTH, ENDS, OPEN, UNDECIDED


@dataclass(eq=False)
class Subtree:
    """A stretch of the tree in preorder: finished pieces, then codes with a box for each OPEN."""

    codes: Bytes
    boxes: Floats
    finished: list[bytes] = field(default_factory=list)


def charts(d: int) -> Floats:
    """Return the boxes that cover all of space: t = 1, then each w[j] = -1 and w[j] = 1."""
    boxes = np.zeros((2 * d + 1, ENDS + 2 * (d + 1)))
    boxes[:, UNDECIDED] = np.inf
    boxes[:, ENDS : ENDS + 2 * d : 2] = -1.0
    boxes[:, ENDS + 1 :: 2] = 1.0
    boxes[0, -2] = 1.0
    for j in range(d):
        boxes[1 + 2 * j, ENDS + 2 * j + 1] = -1.0
        boxes[2 + 2 * j, ENDS + 2 * j] = 1.0
    return boxes


class Tree:
    """The subtrees in order. A box leaves one only when its task's result comes back."""

    def __init__(self, d: int, record: bool) -> None:
        self._subtrees = [Subtree(np.full(2 * d + 1, OPEN, np.uint8), charts(d))]
        self._record = record
        self.size = 0

    @property
    def open_subtrees(self) -> list[Subtree]:
        """The subtrees that have boxes left."""
        return [subtree for subtree in self._subtrees if len(subtree.boxes)]

    def widen(self, width: int) -> None:
        """Give the largest last boxes subtrees of their own, until this many subtrees are open."""
        self._merge_finished()
        for _ in range(width - len(self.open_subtrees)):
            donors = [subtree for subtree in self._subtrees if len(subtree.boxes) > 1]
            if not donors:
                return
            donor = min(donors, key=lambda subtree: subtree.boxes[-1, DEPTH])
            cut = donor.codes.tobytes().rindex(OPEN)
            tail = Subtree(donor.codes[cut:], donor.boxes[-1:])
            donor.codes, donor.boxes = donor.codes[:cut], donor.boxes[:-1]
            self._subtrees.insert(self._subtrees.index(donor) + 1, tail)

    def update(
        self, subtree: Subtree, codes: Bytes, boxes: Floats, closures: dict[int, bytes]
    ) -> None:
        """Take a subtree's new state, with these codes in place of the boxes that they close."""
        text = codes.tobytes()
        if closures:
            pieces = text.split(bytes([OPEN]), max(closures) + 1)
            marks = [closures.get(k, bytes([OPEN])) for k in range(len(pieces) - 1)] + [b""]
            text = b"".join(piece + mark for piece, mark in zip(pieces, marks, strict=True))
            boxes = np.delete(boxes, list(closures), axis=0)
        cut = text.index(OPEN) if len(boxes) else len(text)
        self.size += cut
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
