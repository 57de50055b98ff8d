"""One call of the search kernel: the task that a thread or a remote worker carries out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools, Bytes, Floats, Ints
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.dfs import MOST_DEFERRED, search_boxes
from robustlqs.solvers.exact.lqs.kernels.dive import DEEPEST
from robustlqs.solvers.exact.lqs.workspace import DIVE_CODES, LAYERS, Workspace
from robustlqs.solvers.exact.rounds import TaskResult

INFEASIBLE, FEASIBLE = range(2)  # Whether the centre of a box meets the constraints.

_SPARE_BOXES = 1024  # A task ends early if it would add more open boxes than this.
_CHEAPEST_CODE = 16  # The fewest operations that yield a code, which sizes the buffer of codes.
# Each box starts from all the rows if there are at most this many boxes, or this many boxes times
# rows. That is quicker than finding and bounding their hulls.
_FEW_BOXES, _FEW_VISITS = 4, 5000
# A conflict is worth finding once boxes without a surplus take this share of a task's cost.
_TIGHT_SHARE = 0.25
# A sample's dive ends at this many nodes times rows, which takes about 0.2 ms. A cell counts as
# much as 200 rows.
_SAMPLE_DIVE_WORK = 2_000_000


class Task(NamedTuple):
    """Part of a tree, with a box for each OPEN code, to be searched at `cutoff` on a budget.

    The kernel stops at a box whose centre covers q rows at `threshold`, once it has passed over as
    many such boxes as `skips` says, for infeasible and for feasible centres. `conflicts` lists sets
    of positions in the table, and `known_ties` is as in `NodeStack`.
    """

    codes: Bytes
    boxes: Floats
    cutoff: float
    threshold: float
    skips: tuple[int, int]
    budget: float
    conflicts: list[Ints]
    known_ties: Ints


@dataclass(eq=False)
class BoxResult(TaskResult):
    """The first `flagged` boxes need attention: the deferred ones, and then any that it stopped at.

    `signatures` describes the rows in doubt in each deferred box. If the task stopped, `covered`
    flags the rows that the centre of that box covers, and `stop` tells whether the centre is
    FEASIBLE. If much of the cost went on boxes without a surplus, `tight` is one of them.
    """

    flagged: int = 0
    signatures: Sequence[bytes] = ()
    covered: Bools | None = None
    tight: Floats | None = None


def run_task(workspace: Workspace, task: Task) -> BoxResult:
    """Search a task."""
    scratch = workspace.take()
    result = _search(workspace.rows, *scratch, task)
    workspace.give_back(scratch)
    return result


def _search(rows: state.RowTable, work: state.Work, space: state.Dive, task: Task) -> BoxResult:
    if task.budget == 0:  # This is a sample, which learns most from many short dives.
        nodes = max(_SAMPLE_DIVE_WORK // (len(rows.table) + 200 * len(rows.cells)), DEEPEST)
        space = space._replace(codes=space.codes[: 2 * DEEPEST + nodes])
    spare_codes = 2 * DIVE_CODES + int(task.budget / _CHEAPEST_CODE)
    codes = np.empty(spare_codes + len(task.codes), np.uint8)
    pending = _with_hulls(task.boxes, len(rows.table))
    boxes = np.empty((_SPARE_BOXES + len(pending), pending.shape[1]))
    codes[spare_codes:], boxes[_SPARE_BOXES:] = task.codes, pending
    signatures = np.empty(16 * len(rows.table) + MOST_DEFERRED * (len(rows.floors) + 64), np.int64)
    stack, skips = (
        state.NodeStack(codes, boxes, signatures, np.empty(boxes.shape[1]), task.known_ties),
        np.array(task.skips),
    )
    work.intact[0], work.marks[:] = (1 << len(task.conflicts)) - 1, 0
    for number, conflict in enumerate(task.conflicts):
        work.marks[conflict] |= 1 << number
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
    tight = stack.tight if tight_cost > _TIGHT_SHARE * cost else None
    if flagged == 0 and pending_boxes == len(boxes):  # Every box is closed.
        closed = codes[:done_codes].copy()
        return BoxResult(closed, pending[:0], cost, stop=None, at_precision=False, tight=tight)
    deferred = flagged - (flagged > 0 and boxes[flagged - 1, state.STATUS] != state.DEFERRED)
    has_stopped, left = flagged > deferred, boxes[pending_boxes:]
    at_precision = has_stopped and boxes[flagged - 1, state.STATUS] == state.AT_PRECISION
    boxes[:flagged, state.LAYER], boxes[:flagged, state.STATUS] = 0, state.WAITING
    return BoxResult(
        codes=np.concatenate([codes[:done_codes], codes[pending_codes:]]),
        boxes=np.concatenate([boxes[:flagged], left[left[:, state.STATUS] != state.HULL]]),
        cost=cost,
        stop=(FEASIBLE if skips[INFEASIBLE] >= 0 else INFEASIBLE) if has_stopped else None,
        at_precision=bool(at_precision),
        flagged=flagged,
        signatures=_split_signatures(signatures, deferred),
        covered=_covered_at_centre(rows, work, task.threshold) if has_stopped else None,
        tight=tight,
    )


def _with_hulls(boxes: Floats, row_count: int) -> Floats:
    """Insert hulls among the boxes, so that not every box has to start from all the rows.

    The kernel keeps, in a layer for each ancestor of a box, the rows that were still undecided
    there. A new task has lost those layers. So for each layer it first bounds a hull, the smallest
    box that holds all the open boxes of that layer and of the deeper ones.
    """
    if len(boxes) <= max(_FEW_BOXES, _FEW_VISITS // row_count) or not boxes[:, state.LAYER].any():
        boxes = boxes.copy()
        boxes[:, state.LAYER] = 0
        return boxes
    start = int((boxes[:, state.LAYER] > 0).argmax())
    layers = np.minimum.accumulate(boxes[start:, state.LAYER])
    lasts = np.flatnonzero(np.diff(layers, append=0.0))[::-1][: LAYERS // 2]
    if len(boxes) - start <= len(lasts):
        lasts = lasts[:0]
    hulls = np.zeros((len(lasts), boxes.shape[1]))
    hulls[:, state.STATUS], hulls[:, state.LAYER] = state.HULL, np.arange(len(lasts))
    hulls[:, state.ENDS :: 2] = np.minimum.accumulate(boxes[start:, state.ENDS :: 2])[lasts]
    hulls[:, state.ENDS + 1 :: 2] = np.maximum.accumulate(boxes[start:, state.ENDS + 1 :: 2])[lasts]
    pending = np.concatenate([boxes[:start], hulls, boxes[start:]])
    pending[start + len(hulls) :, state.LAYER] = layers[lasts].searchsorted(layers, side="right")
    return pending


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


def possible_in(rows: state.RowTable, box: Floats, cutoff: float) -> Ints:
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
