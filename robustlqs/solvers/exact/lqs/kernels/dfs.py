"""The depth-first search over boxes."""

import math

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.bound import (
    centre_is_feasible,
    centre_is_witness,
    examine,
    reset,
    undecided,
)
from robustlqs.solvers.exact.lqs.kernels.dive import sprint
from robustlqs.solvers.exact.lqs.kernels.histograms import BINS, DEEPEST
from robustlqs.solvers.exact.lqs.kernels.intervals import vote
from robustlqs.solvers.exact.lqs.kernels.state import (
    CITATION,
    CLOSED,
    COUNT,
    GUIDE,
    LEFT,
    OPEN,
    PARKED,
    RADIUS,
    RIGHT,
    SLOT,
    STALE,
    STATUS,
    STUCK,
    SURPLUS,
    UNDECIDED,
    WAITING,
    WITNESS,
    Ledger,
    Rows,
    Sprint,
    Work,
)
from robustlqs.solvers.exact.lqs.kernels.ties import describe_ties, find_citation

MOST_PARKED = 64
# Where rows tie, a long sprint would shatter a box that a lemma can close whole. So this many
# sprints are kept short, at the start and after a box is parked.
_WARY_SPRINTS = 64
_NOTE_COST = 1000


@lean_subkernel
def _coarseness(work: Work, slot: int) -> float:
    """Return the length that a sprint's bins would have, in radii of the undecided rows."""
    total, count = 0.0, 0
    for cell in range(len(work.shapes) - 1):
        if work.tallies[slot, cell, COUNT] > 0:
            length = (work.windows[slot, cell, RIGHT] - work.windows[slot, cell, LEFT]) / BINS
            total += work.tallies[slot, cell, COUNT] * length / work.shapes[cell, RADIUS]
            count += work.tallies[slot, cell, COUNT]
    return total / count if count else math.inf


@lean_subkernel
def _judge(
    rows: Rows,
    work: Work,
    slot: int,
    box: Floats,
    allowance: float,
    patience: Ints,
    note: Ints,
    settled: Ints,
) -> int:
    """Return the status of a box that `examine` left open, and leave its votes in `work`.

    A box is parked if it has gone stale on ties, or if its note is among the `settled` ones.
    """
    if centre_is_witness(rows, work, slot, allowance):
        feasible = int(centre_is_feasible(rows, work, slot))
        patience[feasible] -= 1
        if patience[feasible] < 0:
            return WITNESS
    count = undecided(work, slot)
    if count < box[UNDECIDED]:
        box[STALE], box[UNDECIDED] = 0, count
    stale = box[STALE] >= len(work.votes)
    if stale or len(settled):
        box[STALE] = 0 if stale else box[STALE]
        note[0] = describe_ties(rows, work, slot, note[1:])
        if note[0] and (stale or find_citation(settled, note)):
            return PARKED
    vote(rows, work, slot, box)
    for j in range(len(work.votes)):
        if work.votes[j] > EPSILON:
            return WAITING
    return STUCK


@lean_subkernel
def _copy_box(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@lean_kernel
def explore(
    rows: Rows,
    work: Work,
    space: Sprint,
    ledger: Ledger,
    pending_code: int,
    pending_box: int,
    level: float,
    allowance: float,
    patience: Ints,
    budget: float,
) -> tuple[int, int, int, int, float, float]:
    """Search the pending boxes until the budget is spent, or a box needs the caller's attention.

    Such a box is moved to the done ones, with its status set and its code left OPEN. A centre
    that is a witness is passed over while `patience` lasts: entry 1 for those that meet the
    constraints, entry 0 for the others. The cost is a count of operations, about a nanosecond each.

    Returns the ends of the done codes and boxes, the starts of the pending ones, the cost, and
    the part of it that went on boxes without a surplus.
    """
    codes, boxes = ledger.codes, ledger.boxes
    cells, d = len(rows.cells), len(work.middle) - 1
    done_code, done_box, noted, cost, tight_cost = 0, 0, 0, 0.0, 0.0
    wary = _WARY_SPRINTS
    reset(rows, work, level)
    while True:
        while pending_code < len(codes) and codes[pending_code] != OPEN:
            codes[done_code] = codes[pending_code]
            done_code, pending_code = done_code + 1, pending_code + 1
        if pending_box == len(boxes) or cost > budget or done_box == MOST_PARKED:
            break
        box = boxes[pending_box]
        slot = int(box[SLOT]) + 1
        room = min(
            pending_code - done_code - len(space.codes),
            pending_box - done_box - len(space.boxes),
            len(work.tallies) - slot,
        )
        if room <= 0:
            break

        surplus = examine(rows, work, slot, box)
        if box[STATUS] == GUIDE:
            pending_box += 1
            continue
        before = cost
        cost += 100 * cells + (12 + d) * undecided(work, slot - 1)
        if surplus < 0:
            codes[pending_code] = CLOSED
            pending_box += 1
            continue
        box[SLOT], box[SURPLUS] = slot, surplus
        note, settled = ledger.notes[noted:], ledger.settled
        eager = settled[: len(settled) if wary > 0 else 0]
        status = _judge(rows, work, slot, box, allowance, patience, note, eager)
        citation = find_citation(settled, note) if status == PARKED else 0
        if citation:
            pending_code, pending_box = pending_code - CITATION + 1, pending_box + 1
            for k in range(CITATION):
                codes[pending_code + k] = settled[citation + k]
            cost, wary = cost + _NOTE_COST, _WARY_SPRINTS
            continue
        if status != WAITING:
            box[STATUS], codes[done_code] = status, OPEN
            _copy_box(box, boxes[done_box])
            done_code, pending_code = done_code + 1, pending_code + 1
            done_box, pending_box = done_box + 1, pending_box + 1
            if status != PARKED:
                break
            noted, wary = noted + 1 + ledger.notes[noted], _WARY_SPRINTS
            if 2 * noted > len(ledger.notes):
                break
            continue

        count, share = undecided(work, slot), _coarseness(work, slot)
        short = wary > 0 or box[STALE] > 0 or work.tallies[slot, cells - 1, COUNT] > 0
        levels, wary = min(d + 1, DEEPEST) if short else DEEPEST, wary - 1
        levels, promise = levels if share < 1 else 0, int(math.sqrt(count)) + 2
        new_codes, new_boxes = sprint(rows, work, slot, box, space, levels, share, promise)
        cost += (6 + 2 * d) * count + new_codes * (10 * cells + count / 2)
        if surplus == 0:
            tight_cost += cost - before
            _copy_box(box, ledger.tight)
        pending_code -= new_codes - 1
        pending_box -= new_boxes - 1
        for k in range(new_codes):
            codes[pending_code + k] = space.codes[k]
        for k in range(new_boxes):
            _copy_box(space.boxes[k], boxes[pending_box + k])
    return done_code, done_box, pending_code, pending_box, cost, tight_cost
