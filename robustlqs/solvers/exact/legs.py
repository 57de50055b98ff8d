"""One call of the search kernel: the task that a thread or a remote worker carries out."""

from dataclasses import dataclass

import numpy as np

from robustlqs.arrays import Bools, Bytes, Floats, Ints
from robustlqs.solvers.exact.kernels.explore import MOST_PARKED, explore
from robustlqs.solvers.exact.kernels.layout import (
    BEST,
    ENDS,
    GROUP,
    PARKED,
    PEAK,
    RESIDUAL,
    SIZE,
    SLOPES,
    SLOT,
    STATUS,
    WIDTH,
    Ledger,
    Rows,
    Sprint,
    Work,
)
from robustlqs.solvers.exact.kernels.sprint import DEEPEST, LANES, make_masks
from robustlqs.solvers.exact.kernels.stabbing import FEWEST_BINS

_MASKS = make_masks()
_SLOTS = 256
_SPRINT_CODES, _SPRINT_BOXES = 2048, 128
_SPRINT_ROWS = 10**8
_SPARE_BOXES = 1024
_CHEAPEST_CODE = 20


@dataclass(frozen=True, eq=False)
class Leg:
    """Part of a tree, with a box for each OPEN code, to be searched at `level` on a budget.

    A box's centre is a witness if it meets the quota at `trigger`.
    """

    codes: Bytes
    boxes: Floats
    level: float
    trigger: float
    patience: tuple[int, int]
    budget: float


@dataclass(frozen=True, eq=False)
class Report:
    """What a leg became. The first `flagged` boxes need attention.

    `notes` describes those that are parked. If the last is a witness or stuck, `covered` flags
    the rows that its centre covers, and `feasible` tells whether a witness met the constraints.
    """

    codes: Bytes
    boxes: Floats
    flagged: int
    notes: list[bytes]
    covered: Bools | None
    feasible: bool
    cost: float


def run_leg(rows: Rows, leg: Leg) -> Report:
    """Search a leg."""
    work, space = _scratch(rows)
    spare_codes = 2 * _SPRINT_CODES + int(leg.budget / _CHEAPEST_CODE)
    codes = np.empty(spare_codes + len(leg.codes), np.uint8)
    boxes = np.empty((_SPARE_BOXES + len(leg.boxes), leg.boxes.shape[1]))
    codes[spare_codes:], boxes[_SPARE_BOXES:] = leg.codes, leg.boxes
    boxes[_SPARE_BOXES:, SLOT] = 0
    notes = np.empty(16 * len(rows.table) + MOST_PARKED * (len(rows.floors) + 64), np.int64)
    patience = np.array(leg.patience)
    done_codes, flagged, pending_codes, pending_boxes, cost, _ = explore(
        rows,
        work,
        space,
        Ledger(codes, boxes, notes),
        spare_codes,
        _SPARE_BOXES,
        leg.level,
        leg.trigger - leg.level,
        patience,
        leg.budget,
    )
    parked = flagged - (flagged > 0 and boxes[flagged - 1, STATUS] != PARKED)
    return Report(
        np.concatenate([codes[:done_codes], codes[pending_codes:]]),
        np.concatenate([boxes[:flagged], boxes[pending_boxes:]]),
        flagged,
        _split_notes(notes, parked),
        _covered_at_centre(rows, work, leg.trigger) if flagged > parked else None,
        bool(patience[0] >= 0),
        cost,
    )


def _scratch(rows: Rows) -> tuple[Work, Sprint]:
    count, cells, axes = len(rows.table), len(rows.cells), rows.table.shape[1] - SLOPES + 1
    segments = 2 * count + (FEWEST_BINS + 1) * cells
    padded = count + LANES * cells
    work = Work(
        order=np.empty(count, np.int64),
        tallies=np.empty((_SLOTS, cells, 2), np.int64),
        windows=np.empty((_SLOTS, cells, 2)),
        spans=np.empty((count, 4)),
        scores=np.empty((cells, 3), np.int64),
        shapes=np.empty((cells, 3)),
        group_best=np.empty(len(rows.floors), np.int64),
        middle=np.empty(axes),
        radius=np.empty(axes),
        votes=np.empty(axes),
        segments=np.empty((segments, 2)),
        counts=np.empty(segments, np.int64),
        spare_ints=np.empty(count, np.int64),
        spare_floats=np.empty(2 * count + 2 + axes * axes),
    )
    space = Sprint(
        masks=_MASKS,
        ends=np.empty((DEEPEST + 1, 2, padded), np.float32),
        steps=np.empty((axes + 1, padded), np.float32),
        keys=np.empty(padded, np.int32),
        panels=np.empty((cells, 3), np.int64),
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
    residuals = table[:, RESIDUAL] * t - table[:, SLOPES:] @ work.middle[:-1]
    distance = np.abs(residuals - np.repeat(peaks, cells[:, SIZE]))
    return distance <= (level * t * (1 + 1e-9)) * table[:, WIDTH]
