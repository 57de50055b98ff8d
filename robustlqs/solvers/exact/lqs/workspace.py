"""The rows that the tasks of a search share, and scratch space that they hand on to each other."""

from functools import lru_cache
from typing import Any

import numpy as np

from robustlqs._util.arrays import empty_aligned
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.bit_counts import BLOCK
from robustlqs.solvers.exact.lqs.kernels.dive import DEEPEST, PATH_COLUMNS
from robustlqs.solvers.exact.lqs.kernels.fixed_point import GAINS
from robustlqs.solvers.exact.lqs.kernels.histograms import MOST_BINS
from robustlqs.solvers.exact.lqs.kernels.stabbing import FEWEST_BINS
from robustlqs.solvers.exact.simd import LANES

LAYERS = 256  # A task that needs more layers ends early, as it does when any other buffer fills.
DIVE_CODES, _DIVE_BOXES = 4096, 128  # One dive adds at most so many codes and open boxes.
# One dive takes at most this many boxes times rows, so that Ctrl-C is heard on large data too.
_DIVE_ROWS = 4 * 10**8
# On this few rows, allocating scratch space takes a good part of a proof. Later fits then reuse it.
_FEW_ROWS = 200

Scratch = tuple[state.Work, state.Dive]


class Workspace:
    """A claim's rows. A task takes a `Scratch`, and gives it back when it is done."""

    def __init__(self, rows: state.RowTable) -> None:
        self.rows = rows
        is_small = len(rows.table) <= _FEW_ROWS
        layout = rows.table.shape, len(rows.floors), rows.cells.tobytes() if is_small else b""
        self._spare = _spare_for(layout) if is_small else []

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.rows,)

    def take(self) -> Scratch:
        """Return scratch space that no other thread uses. What it holds affects no result."""
        try:
            return self._spare.pop()
        except IndexError:
            return _allocate(self.rows)

    def give_back(self, scratch: Scratch) -> None:
        """Keep scratch space for the next task, which then touches no fresh memory."""
        self._spare.append(scratch)


@lru_cache(maxsize=8)
def _spare_for(layout: object) -> list[Scratch]:
    """Return the spare scratch space of all the searches whose rows and cells have this layout."""
    return []


def _allocate(rows: state.RowTable) -> Scratch:
    count, cells, axes = len(rows.table), len(rows.cells), rows.table.shape[1] - state.SLOPES
    segments, slots = 2 * count + (FEWEST_BINS + 1) * cells, 2 * DEEPEST + 1
    padded, blocks = (count // LANES + cells + 1) * LANES, (count // BLOCK + cells) * BLOCK
    doubles = empty_aligned((4 + state.SLOPES + axes - 1, padded), np.float64)
    doubles[:] = 0.0
    shorts = empty_aligned((2 * slots + 4 * DEEPEST + axes + 1, blocks), np.int16)
    work = state.Work(
        table=doubles[4:],
        order=np.empty(padded, np.int64),
        marks=np.empty(count, np.int64),
        intact=np.empty(LAYERS, np.int64),
        tallies=np.empty((LAYERS, cells, 2), np.int64),
        windows=np.empty((LAYERS, cells, 2)),
        spans=doubles[:4],
        scores=np.empty((cells, 3), np.int64),
        shapes=np.empty((cells, 3)),
        group_best=np.empty(len(rows.floors), np.int64),
        middle=np.empty(axes),
        radius=np.empty(axes),
        axis_scores=np.empty(axes),
        segments=np.empty((segments, 2)),
        counts=np.empty(segments, np.int64),
        places=np.arange(-2 * LANES, LANES, dtype=np.int32),
        row_bits=np.empty(count // 64 + 1, np.int64),
        swaps=np.empty((2, count), np.int64),
        spare_floats=np.empty(2 * count + 2 + axes * (axes + LANES)),
    )
    space = state.Dive(
        ends=shorts[: 2 * slots].reshape(slots, 2, blocks),
        moves=shorts[2 * slots : -axes - 1].reshape(DEEPEST, 2, 2, blocks),
        steps=shorts[-axes - 1 :],
        counts=np.empty((cells, 2, MOST_BINS), np.int32),
        windows=np.empty((slots, cells, 2), np.int64),
        histograms=np.empty((cells, GAINS + 2), np.int64),
        marked=np.empty((count + 1, 3), np.int64),
        path=np.empty((DEEPEST, PATH_COLUMNS), np.int64),
        codes=np.empty(min(_DIVE_ROWS // count + 4 * DEEPEST, DIVE_CODES), np.uint8),
        boxes=np.empty((_DIVE_BOXES, state.ENDS + 2 * axes)),
    )
    return work, space
