"""One call of the search kernel: the task that a thread or a remote worker carries out."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Bytes, Floats, Ints
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.dfs import MOST_DEFERRED, search_boxes
from robustlqs.solvers.exact.lqs.kernels.histograms import DEEPEST, make_masks
from robustlqs.solvers.exact.lqs.kernels.stabbing import FEWEST_BINS
from robustlqs.solvers.exact.simd import LANES

_MASKS = make_masks()
_LAYERS = 256  # A task that needs more ends early, as it does when any other buffer fills.
_DIVE_CODES, _DIVE_BOXES, _SPARE_BOXES = 2048, 128, 1024  # What one dive, and one task, may add.
_DIVE_ROWS = 10**8  # Rows times boxes in one dive, so that Ctrl-C is answered on large data.
_CHEAPEST_CODE = 20  # Operations. It sizes the buffer for a budget's codes.
_TIGHT_SHARE = 0.25  # Of a task's cost; below it, finding a conflict would not pay.


@dataclass(frozen=True, eq=False)
class Task:
    """Part of a tree, with a box for each OPEN code, to be searched at `cutoff` on a budget.

    A box's centre is an improving point if it covers q rows at `threshold`. `conflicts` lists
    sets of positions in the table, and `known_ties` is as in `NodeStack`.
    """

    codes: Bytes
    boxes: Floats
    cutoff: float
    threshold: float
    skips: tuple[int, int]
    budget: float
    conflicts: list[Ints]
    known_ties: Ints


@dataclass(frozen=True, eq=False)
class TaskResult:
    """What a task became. The first `flagged` boxes need attention.

    `signatures` describes the deferred ones. If the last is improving or at the precision limit,
    `covered` flags the rows that its centre covers, and `feasible` tells whether that meets the
    constraints. If much of the cost went on boxes without a surplus, `tight` has the positions of
    the rows that were possible in one of them.
    """

    codes: Bytes
    boxes: Floats
    flagged: int
    signatures: list[bytes]
    covered: Bools | None
    feasible: bool
    tight: Ints | None
    cost: float


def run_task(rows: state.RowTable, task: Task) -> TaskResult:
    """Search a task."""
    work, space = _scratch(rows)
    spare_codes = 2 * _DIVE_CODES + int(task.budget / _CHEAPEST_CODE)
    codes = np.empty(spare_codes + len(task.codes), np.uint8)
    pending = _with_hulls(task.boxes)
    boxes = np.empty((_SPARE_BOXES + len(pending), pending.shape[1]))
    codes[spare_codes:], boxes[_SPARE_BOXES:] = task.codes, pending
    signatures = np.empty(16 * len(rows.table) + MOST_DEFERRED * (len(rows.floors) + 64), np.int64)
    stack, skips = (
        state.NodeStack(codes, boxes, signatures, np.empty(boxes.shape[1]), task.known_ties),
        np.array(task.skips),
    )
    work.intact[0] = (1 << len(task.conflicts)) - 1
    for number, conflict in enumerate(task.conflicts):
        cells = rows.cells[rows.cells[:, state.FIRST].searchsorted(conflict, side="right") - 1]
        work.marks[conflict + cells[:, state.START] - cells[:, state.FIRST]] |= 1 << number
    done_codes, flagged, pending_codes, pending_boxes, cost, tight_cost = search_boxes(
        rows,
        work,
        space,
        stack,
        spare_codes,
        _SPARE_BOXES,
        task.cutoff,
        task.threshold / task.cutoff - 1,
        skips,
        float(task.budget),
    )
    deferred = flagged - (flagged > 0 and boxes[flagged - 1, state.STATUS] != state.DEFERRED)
    left = boxes[pending_boxes:]
    boxes[:flagged, state.LAYER] = 0
    return TaskResult(
        np.concatenate([codes[:done_codes], codes[pending_codes:]]),
        np.concatenate([boxes[:flagged], left[left[:, state.STATUS] != state.HULL]]),
        flagged,
        _split_signatures(signatures, deferred),
        _covered_at_centre(rows, work, task.threshold) if flagged > deferred else None,
        bool(skips[0] >= 0),
        _possible_in(rows, stack.tight, task.cutoff) if tight_cost > _TIGHT_SHARE * cost else None,
        cost,
    )


def _with_hulls(boxes: Floats) -> Floats:
    """Put in the hulls that restore the layers, so that not every box starts from all the rows.

    A layer's hull holds the boxes in that layer or deeper, which come first.
    """
    start = int(np.argmax(boxes[:, state.LAYER] > 0))
    layers = np.minimum.accumulate(boxes[start:, state.LAYER])
    lasts = np.flatnonzero(np.diff(layers, append=0.0))[::-1][: _LAYERS // 2]
    if len(boxes) - start <= len(lasts):
        lasts = lasts[:0]
    hulls = np.zeros((len(lasts), boxes.shape[1]))
    hulls[:, state.STATUS], hulls[:, state.LAYER] = state.HULL, np.arange(len(lasts))
    hulls[:, state.ENDS :: 2] = np.minimum.accumulate(boxes[start:, state.ENDS :: 2])[lasts]
    hulls[:, state.ENDS + 1 :: 2] = np.maximum.accumulate(boxes[start:, state.ENDS + 1 :: 2])[lasts]
    pending = np.concatenate([boxes[:start], hulls, boxes[start:]])
    pending[start + len(hulls) :, state.LAYER] = layers[lasts].searchsorted(layers, side="right")
    return pending


def _scratch(rows: state.RowTable) -> tuple[state.Work, state.Dive]:
    count, cells, axes = len(rows.table), len(rows.cells), rows.table.shape[1] - state.SLOPES
    segments = 2 * count + (FEWEST_BINS + 1) * cells
    padded = count + LANES * cells
    work = state.Work(
        table=np.zeros((state.SLOPES + axes - 1, padded)),
        order=np.empty(padded, np.int64),
        marks=np.zeros(padded, np.int64),
        intact=np.empty(_LAYERS, np.int64),
        tallies=np.empty((_LAYERS, cells, 2), np.int64),
        windows=np.empty((_LAYERS, cells, 2)),
        spans=np.zeros((4, padded)),
        scores=np.empty((cells, 3), np.int64),
        shapes=np.empty((cells, 3)),
        group_best=np.empty(len(rows.floors), np.int64),
        middle=np.empty(axes),
        radius=np.empty(axes),
        axis_scores=np.empty(axes),
        segments=np.empty((segments, 2)),
        counts=np.empty(segments, np.int64),
        places=np.empty(2 * LANES, np.int32),
        spare_floats=np.empty(2 * count + 2 + axes * (axes + LANES)),
    )
    space = state.Dive(
        masks=_MASKS,
        ends=np.empty((DEEPEST + 1, 2, padded), np.float32),
        steps=np.empty((axes + 1, padded), np.float32),
        keys=np.empty(padded, np.int32),
        histograms=np.empty((cells, 4), np.int64),
        marked=np.empty((count + 1, 3), np.int64),
        path=np.empty((DEEPEST, 2), np.int64),
        lengths=np.empty(axes),
        shares=np.empty(DEEPEST),
        codes=np.empty(min(_DIVE_ROWS // count + 4 * DEEPEST, _DIVE_CODES), np.uint8),
        boxes=np.empty((_DIVE_BOXES, state.ENDS + 2 * axes)),
    )
    return work, space


def _split_signatures(signatures: Ints, count: int) -> list[bytes]:
    parts, start = [], 0
    for _ in range(count):
        stop = start + 1 + signatures[start]
        parts.append(signatures[start + 1 : stop].tobytes())
        start = stop
    return parts


def _covered_at_centre(rows: state.RowTable, work: state.Work, cutoff: float) -> Bools:
    """Flag the rows that the last box's centre covers, in the best cell of each group."""
    cells, table, t = rows.cells, rows.table, work.middle[-1]
    peaks = np.full(len(cells), np.nan)
    chosen = {cells[cell, state.GROUP]: cell for cell in np.argsort(work.scores[:-1, state.BEST])}
    best = list(chosen.values())
    peaks[best] = work.shapes[best, state.PEAK]
    residuals = (
        table[:, state.RESIDUAL] * t - table[:, state.SLOPES : state.SLACK] @ work.middle[:-1]
    )
    distance = np.abs(residuals - np.repeat(peaks, cells[:, state.SIZE]))
    return distance <= (cutoff * t * (1 + 1e-9)) * table[:, state.WIDTH]


def _possible_in(rows: state.RowTable, box: Floats, cutoff: float) -> Ints:
    """Return the positions of the rows that are possible in a box at the best intercepts."""
    table, (low, high) = rows.table, box[state.ENDS :].reshape(-1, 2).T
    middle, radius = (low + high) / 2, (high - low) / 2
    residuals = (
        table[:, state.RESIDUAL] * middle[-1] - table[:, state.SLOPES : state.SLACK] @ middle[:-1]
    )
    reach = (
        np.abs(table[:, state.RESIDUAL]) * radius[-1]
        + np.abs(table[:, state.SLOPES : state.SLACK]) @ radius[:-1]
    )
    reach += cutoff * high[-1] * table[:, state.WIDTH]
    found = []
    for first, size, pinned in rows.cells[:-1, [state.FIRST, state.SIZE, state.PINNED]].tolist():
        lows, highs = ((residuals + sign * reach)[first : first + size] for sign in (-1, 1))
        starts = np.sort(lows)
        peak = starts[np.argmax(np.arange(size) - np.sort(highs).searchsorted(starts))]
        peak = 0.0 if pinned else peak
        found.append(first + np.flatnonzero((lows <= peak) & (peak <= highs)))
    return np.concatenate(found)
