"""One call of the search kernel: the task that a thread or a remote worker carries out."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Bytes, Floats, Ints
from robustlqs.solvers.exact.lqs.kernels.dfs import MOST_PARKED, explore
from robustlqs.solvers.exact.lqs.kernels.histograms import DEEPEST, make_masks
from robustlqs.solvers.exact.lqs.kernels.stabbing import FEWEST_BINS
from robustlqs.solvers.exact.lqs.kernels.state import (
    BEST,
    ENDS,
    FIRST,
    GROUP,
    GUIDE,
    PARKED,
    PEAK,
    PINNED,
    RESIDUAL,
    SIZE,
    SLACK,
    SLOPES,
    SLOT,
    START,
    STATUS,
    WIDTH,
    Ledger,
    Rows,
    Sprint,
    Work,
)
from robustlqs.solvers.exact.simd import LANES

_MASKS = make_masks()
_SLOTS = 256
_SPRINT_CODES, _SPRINT_BOXES = 2048, 128
_SPRINT_ROWS = 10**8
_SPARE_BOXES = 1024
_CHEAPEST_CODE = 20
_TIGHT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Leg:
    """Part of a tree, with a box for each OPEN code, to be searched at `level` on a budget.

    A box's centre is a witness if it meets the quota at `trigger`. `conflicts` lists sets of
    positions in the table, and `settled` is as in `Ledger`.
    """

    codes: Bytes
    boxes: Floats
    level: float
    trigger: float
    patience: tuple[int, int]
    budget: float
    conflicts: list[Ints]
    settled: Ints


@dataclass(frozen=True, eq=False)
class Report:
    """What a leg became. The first `flagged` boxes need attention.

    `notes` describes those that are parked. If the last is a witness or stuck, `covered` flags
    the rows that its centre covers, and `feasible` tells whether a witness met the constraints.
    If much of the cost went on boxes without a surplus, `tight` has the positions of the rows that
    were possible in one of them.
    """

    codes: Bytes
    boxes: Floats
    flagged: int
    notes: list[bytes]
    covered: Bools | None
    feasible: bool
    tight: Ints | None
    cost: float


def run_leg(rows: Rows, leg: Leg) -> Report:
    """Search a leg."""
    work, space = _scratch(rows)
    spare_codes = 2 * _SPRINT_CODES + int(leg.budget / _CHEAPEST_CODE)
    codes = np.empty(spare_codes + len(leg.codes), np.uint8)
    pending = _with_guides(leg.boxes)
    boxes = np.empty((_SPARE_BOXES + len(pending), pending.shape[1]))
    codes[spare_codes:], boxes[_SPARE_BOXES:] = leg.codes, pending
    notes = np.empty(16 * len(rows.table) + MOST_PARKED * (len(rows.floors) + 64), np.int64)
    ledger, patience = (
        Ledger(codes, boxes, notes, np.empty(boxes.shape[1]), leg.settled),
        np.array(leg.patience),
    )
    work.intact[0] = (1 << len(leg.conflicts)) - 1
    for number, conflict in enumerate(leg.conflicts):
        cells = rows.cells[rows.cells[:, FIRST].searchsorted(conflict, side="right") - 1]
        work.marks[conflict + cells[:, START] - cells[:, FIRST]] |= 1 << number
    done_codes, flagged, pending_codes, pending_boxes, cost, tight_cost = explore(
        rows,
        work,
        space,
        ledger,
        spare_codes,
        _SPARE_BOXES,
        leg.level,
        leg.trigger / leg.level - 1,
        patience,
        float(leg.budget),
    )
    parked = flagged - (flagged > 0 and boxes[flagged - 1, STATUS] != PARKED)
    left = boxes[pending_boxes:]
    boxes[:flagged, SLOT] = 0
    return Report(
        np.concatenate([codes[:done_codes], codes[pending_codes:]]),
        np.concatenate([boxes[:flagged], left[left[:, STATUS] != GUIDE]]),
        flagged,
        _split_notes(notes, parked),
        _covered_at_centre(rows, work, leg.trigger) if flagged > parked else None,
        bool(patience[0] >= 0),
        _possible_in(rows, ledger.tight, leg.level) if tight_cost > _TIGHT_SHARE * cost else None,
        cost,
    )


def _with_guides(boxes: Floats) -> Floats:
    """Put in the guides that restore the slots, so that not every box starts from all the rows.

    The guide to a slot is the hull of the boxes in that slot or deeper, which come first.
    """
    start = int(np.argmax(boxes[:, SLOT] > 0))
    slots = np.minimum.accumulate(boxes[start:, SLOT])
    lasts = np.flatnonzero(np.diff(slots, append=0.0))[::-1][: _SLOTS // 2]
    if len(boxes) - start <= len(lasts):
        lasts = lasts[:0]
    guides = np.zeros((len(lasts), boxes.shape[1]))
    guides[:, STATUS], guides[:, SLOT] = GUIDE, np.arange(len(lasts))
    guides[:, ENDS::2] = np.minimum.accumulate(boxes[start:, ENDS::2])[lasts]
    guides[:, ENDS + 1 :: 2] = np.maximum.accumulate(boxes[start:, ENDS + 1 :: 2])[lasts]
    pending = np.concatenate([boxes[:start], guides, boxes[start:]])
    pending[start + len(guides) :, SLOT] = slots[lasts].searchsorted(slots, side="right")
    return pending


def _scratch(rows: Rows) -> tuple[Work, Sprint]:
    count, cells, axes = len(rows.table), len(rows.cells), rows.table.shape[1] - SLOPES
    segments = 2 * count + (FEWEST_BINS + 1) * cells
    padded = count + LANES * cells
    work = Work(
        table=np.zeros((SLOPES + axes - 1, padded)),
        order=np.empty(padded, np.int64),
        marks=np.zeros(padded, np.int64),
        intact=np.empty(_SLOTS, np.int64),
        tallies=np.empty((_SLOTS, cells, 2), np.int64),
        windows=np.empty((_SLOTS, cells, 2)),
        spans=np.zeros((4, padded)),
        scores=np.empty((cells, 3), np.int64),
        shapes=np.empty((cells, 3)),
        group_best=np.empty(len(rows.floors), np.int64),
        middle=np.empty(axes),
        radius=np.empty(axes),
        votes=np.empty(axes),
        segments=np.empty((segments, 2)),
        counts=np.empty(segments, np.int64),
        places=np.empty(2 * LANES, np.int32),
        spare_floats=np.empty(2 * count + 2 + axes * (axes + LANES)),
    )
    space = Sprint(
        masks=_MASKS,
        ends=np.empty((DEEPEST + 1, 2, padded), np.float32),
        steps=np.empty((axes + 1, padded), np.float32),
        keys=np.empty(padded, np.int32),
        panels=np.empty((cells, 4), np.int64),
        marked=np.empty((count + 1, 3), np.int64),
        path=np.empty((DEEPEST, 2), np.int64),
        lengths=np.empty(axes),
        shares=np.empty(DEEPEST),
        codes=np.empty(min(_SPRINT_ROWS // count + 4 * DEEPEST, _SPRINT_CODES), np.uint8),
        boxes=np.empty((_SPRINT_BOXES, ENDS + 2 * axes)),
    )
    return work, space


def _split_notes(notes: Ints, count: int) -> list[bytes]:
    parts, start = [], 0
    for _ in range(count):
        stop = start + 1 + notes[start]
        parts.append(notes[start + 1 : stop].tobytes())
        start = stop
    return parts


def _covered_at_centre(rows: Rows, work: Work, level: float) -> Bools:
    """Flag the rows that the last box's centre covers, in the best cell of each group."""
    cells, table, t = rows.cells, rows.table, work.middle[-1]
    peaks = np.full(len(cells), np.nan)
    chosen = {cells[cell, GROUP]: cell for cell in np.argsort(work.scores[:-1, BEST])}
    best = list(chosen.values())
    peaks[best] = work.shapes[best, PEAK]
    residuals = table[:, RESIDUAL] * t - table[:, SLOPES:SLACK] @ work.middle[:-1]
    distance = np.abs(residuals - np.repeat(peaks, cells[:, SIZE]))
    return distance <= (level * t * (1 + 1e-9)) * table[:, WIDTH]


def _possible_in(rows: Rows, box: Floats, level: float) -> Ints:
    """Return the positions of the rows that are possible in a box at the best intercepts."""
    table, (low, high) = rows.table, box[ENDS:].reshape(-1, 2).T
    middle, radius = (low + high) / 2, (high - low) / 2
    residuals = table[:, RESIDUAL] * middle[-1] - table[:, SLOPES:SLACK] @ middle[:-1]
    reach = np.abs(table[:, RESIDUAL]) * radius[-1] + np.abs(table[:, SLOPES:SLACK]) @ radius[:-1]
    reach += level * high[-1] * table[:, WIDTH]
    found = []
    for first, size, pinned in rows.cells[:-1, [FIRST, SIZE, PINNED]].tolist():
        lows, highs = ((residuals + sign * reach)[first : first + size] for sign in (-1, 1))
        starts = np.sort(lows)
        peak = starts[np.argmax(np.arange(size) - np.sort(highs).searchsorted(starts))]
        peak = 0.0 if pinned else peak
        found.append(first + np.flatnonzero((lows <= peak) & (peak <= highs)))
    return np.concatenate(found)
