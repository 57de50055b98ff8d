"""The depth-first search over boxes."""

import math

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.bound import (
    bound_box,
    centre_improves,
    centre_is_feasible,
    reset,
    undecided,
)
from robustlqs.solvers.exact.lqs.kernels.dive import DEEPEST, dive
from robustlqs.solvers.exact.lqs.kernels.intervals import score_axes
from robustlqs.solvers.exact.lqs.kernels.state import (
    AT_PRECISION,
    CITATION,
    CLOSED,
    COUNT,
    DEFERRED,
    HULL,
    IMPROVING,
    LAYER,
    LEFT,
    OPEN,
    RADIUS,
    RIGHT,
    STALLS,
    STATUS,
    SURPLUS,
    UNDECIDED,
    WAITING,
    Dive,
    NodeStack,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.lqs.kernels.ties import describe_ties, find_citation

# A task ends after deferring this many boxes, since the lemma for one often closes the others.
MOST_DEFERRED = 64
# Where rows tie, a long dive would cut into many pieces a box that a lemma can close whole. So the
# first dives of a task are kept short, and more of them after a box has been deferred.
_FIRST_SHORT_DIVES, _SHORT_DIVES = 8, 64
# A short dive has at most this many levels, so that it has room for all their boxes. A task that
# runs out of budget then leaves many boxes of similar size, which later tasks can share.
_SHORT_LEVELS = 6
# A dive ends when the rows' radii have shrunk to this share of the windows that it began with, or
# its boxes to this share of its first. Its bins or its fixed-point units are by then too coarse.
_WINDOW_SHARE, _SMALLEST_SHARE = 1 / 200, 1 / 32
# A box with t below this lies near infinity, and is seldom open unless its rows are dependent.
_NEAR_INFINITY = 2.0**-5
_SIGNATURE_COST = 1000  # The operations that it takes to describe the ties and look them up.


@inline_subkernel
def _window_in_radii(work: Work, layer: int) -> float:
    """Return the length of a row's window over its radius, averaged over the undecided rows."""
    total, count = 0.0, 0
    for cell in range(len(work.shapes) - 1):
        if work.tallies[layer, cell, COUNT] > 0:
            length = work.windows[layer, cell, RIGHT] - work.windows[layer, cell, LEFT]
            total += work.tallies[layer, cell, COUNT] * length / work.shapes[cell, RADIUS]
            count += work.tallies[layer, cell, COUNT]
    return total / count if count else math.inf


@inline_subkernel
def _status_of_open_box(
    rows: RowTable,
    work: Work,
    layer: int,
    box: Floats,
    allowance: float,
    skips: Ints,
    signature: Ints,
    known_ties: Ints,
) -> int:
    """Return the status of a box that `bound_box` left open, and score its axes in `work`.

    A box has *stalled* if halving each axis about once has decided no further row. It is deferred
    if tied rows explain that, or if its signature is among the `known_ties`.
    """
    if centre_improves(rows, work, layer, allowance):
        feasible = int(centre_is_feasible(rows, work, layer))
        skips[feasible] -= 1
        if skips[feasible] < 0:
            return IMPROVING
    count = undecided(work, layer)
    if count < box[UNDECIDED]:
        box[STALLS], box[UNDECIDED] = 0, count
    stalled = box[STALLS] >= len(work.axis_scores)
    if stalled or len(known_ties):
        box[STALLS] = 0 if stalled else box[STALLS]
        is_far = stalled and box[len(box) - 2] == 0 and box[len(box) - 1] <= _NEAR_INFINITY
        signature[0] = describe_ties(rows, work, layer, signature[1:], is_far)
        if signature[0] and (stalled or find_citation(known_ties, signature)):
            return DEFERRED
    score_axes(rows, work, layer, box)
    for j in range(len(work.axis_scores)):
        if work.axis_scores[j] > EPSILON:
            return WAITING
    return AT_PRECISION


@lean_subkernel
def _copy_box(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@lean_kernel
def search_boxes(
    rows: RowTable,
    work: Work,
    space: Dive,
    stack: NodeStack,
    pending_code: int,
    pending_box: int,
    cutoff: float,
    allowance: float,
    skips: Ints,
    budget: float,
) -> tuple[int, int, int, int, float, float]:
    """Search the pending boxes until the budget is spent, or a box needs the caller's attention.

    Such a box is moved to the done ones, with its status set and its code left OPEN. A number of
    improving centres are passed over first: `skips[1]` of those that meet the constraints, and
    `skips[0]` of the others. The cost is a count of operations of about a nanosecond each, whose
    weights for cells, rows and slopes come from profiles of real models.

    Returns the ends of the done codes and boxes, the starts of the pending ones, the cost, and
    the part of it that went on boxes without a surplus.
    """
    codes, boxes = stack.codes, stack.boxes
    cells, d = len(rows.cells), len(work.middle) - 1
    done_code, done_box, written, cost, tight_cost = 0, 0, 0, 0.0, 0.0
    # A budget of zero asks for one dive to estimate the tree's size, so that dive must be typical.
    short_dives = _FIRST_SHORT_DIVES if budget else 0
    reset(rows, work, cutoff)
    while True:
        while pending_code < len(codes) and codes[pending_code] != OPEN:
            codes[done_code] = codes[pending_code]
            done_code, pending_code = done_code + 1, pending_code + 1
        if pending_box == len(boxes) or cost > budget or done_box == MOST_DEFERRED:
            break
        box = boxes[pending_box]
        layer = int(box[LAYER]) + 1
        room = min(
            pending_code - done_code - len(space.codes),
            pending_box - done_box - len(space.boxes),
            len(work.tallies) - layer,
        )
        if room <= 0:
            break

        surplus = bound_box(rows, work, layer, box)
        if box[STATUS] == HULL:
            pending_box += 1
            continue
        before = cost
        cost += 200 * cells + (2 + d / 2) * undecided(work, layer - 1)
        if surplus < 0:
            codes[pending_code] = CLOSED
            pending_box += 1
            continue
        box[LAYER], box[SURPLUS] = layer, surplus
        signature, known_ties = stack.signatures[written:], stack.known_ties
        ties_to_seek = known_ties[: len(known_ties) if short_dives > 0 else 0]
        if len(ties_to_seek) or box[STALLS] > d:  # The box is likely to be searched for ties.
            cost += 20 * undecided(work, layer)
        status = _status_of_open_box(
            rows, work, layer, box, allowance, skips, signature, ties_to_seek
        )
        citation = find_citation(known_ties, signature) if status == DEFERRED else 0
        if citation:
            pending_code, pending_box = pending_code - CITATION + 1, pending_box + 1
            for k in range(CITATION):
                codes[pending_code + k] = known_ties[citation + k]
            cost, short_dives = cost + _SIGNATURE_COST, _SHORT_DIVES
            continue
        if status != WAITING:
            box[STATUS], codes[done_code] = status, OPEN
            _copy_box(box, boxes[done_box])
            done_code, pending_code = done_code + 1, pending_code + 1
            done_box, pending_box = done_box + 1, pending_box + 1
            if status != DEFERRED:
                break
            written, short_dives = written + 1 + stack.signatures[written], _SHORT_DIVES
            if 2 * written > len(stack.signatures):
                break
            continue

        count, share = undecided(work, layer), _WINDOW_SHARE * _window_in_radii(work, layer)
        short = short_dives > 0 or box[STALLS] > 0 or work.tallies[layer, cells - 1, COUNT] > 0
        levels = 0 if not share < 1 else min(d + 1, _SHORT_LEVELS) if short else DEEPEST
        short_dives, large_surplus = short_dives - 1, int(math.sqrt(count)) + 2
        share = max(share, _SMALLEST_SHARE)
        new_codes, new_boxes = dive(rows, work, layer, box, space, levels, share, large_surplus)
        cost += (1 + d / 3) * count + new_codes * (16 * (cells - 1) + count / 12)
        if surplus == 0:
            tight_cost += cost - before
            _copy_box(box, stack.tight)
        pending_code -= new_codes - 1
        pending_box -= new_boxes - 1
        for k in range(new_codes):
            codes[pending_code + k] = space.codes[k]
        for k in range(new_boxes):
            _copy_box(space.boxes[k], boxes[pending_box + k])
    return done_code, done_box, pending_code, pending_box, cost, tight_cost
