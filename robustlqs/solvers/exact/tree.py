"""A proof tree under construction, cut into lanes that can be searched side by side."""

from dataclasses import dataclass, field

import numpy as np

from robustlqs._util.arrays import Bytes, Floats
from robustlqs.solvers.exact.lqs.kernels.state import DEPTH, ENDS, OPEN, UNDECIDED


@dataclass(eq=False)
class Lane:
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
    """The lanes in order. A box leaves a lane only when a result for that lane comes back."""

    def __init__(self, d: int, record: bool) -> None:
        self._lanes = [Lane(np.full(2 * d + 1, OPEN, np.uint8), charts(d))]
        self._record = record
        self.size = 0

    @property
    def open_lanes(self) -> list[Lane]:
        """The lanes that have boxes left."""
        return [lane for lane in self._lanes if len(lane.boxes)]

    def widen(self, width: int) -> None:
        """Give the largest last boxes lanes of their own, until this many lanes are open."""
        self._merge_finished()
        for _ in range(width - len(self.open_lanes)):
            donors = [lane for lane in self._lanes if len(lane.boxes) > 1]
            if not donors:
                return
            donor = min(donors, key=lambda lane: lane.boxes[-1, DEPTH])
            cut = donor.codes.tobytes().rindex(OPEN)
            tail = Lane(donor.codes[cut:], donor.boxes[-1:])
            donor.codes, donor.boxes = donor.codes[:cut], donor.boxes[:-1]
            self._lanes.insert(self._lanes.index(donor) + 1, tail)

    def update(self, lane: Lane, codes: Bytes, boxes: Floats, closures: dict[int, bytes]) -> None:
        """Take a lane's new state, with these codes in place of the boxes that they close."""
        text = codes.tobytes()
        if closures:
            pieces = text.split(bytes([OPEN]), max(closures) + 1)
            marks = [closures.get(k, bytes([OPEN])) for k in range(len(pieces) - 1)] + [b""]
            text = b"".join(piece + mark for piece, mark in zip(pieces, marks, strict=True))
            boxes = np.delete(boxes, list(closures), axis=0)
        cut = text.index(OPEN) if len(boxes) else len(text)
        self.size += cut
        if self._record:
            lane.finished.append(text[:cut])
        lane.codes, lane.boxes = np.frombuffer(text[cut:], np.uint8), boxes

    def text(self) -> bytes:
        """Return the finished tree, which is empty unless it was recorded."""
        return b"".join(piece for lane in self._lanes for piece in lane.finished)

    def _merge_finished(self) -> None:
        merged = self._lanes[:1]
        for lane in self._lanes[1:]:
            if len(merged[-1].boxes):
                merged.append(lane)
            else:
                merged[-1].finished += lane.finished
                lane.finished = merged[-1].finished
                merged[-1] = lane
        self._lanes = merged
