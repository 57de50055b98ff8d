"""The depth-first search over boxes of slopes and of the links' coefficients."""

import math

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_kernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.intervals import centre_box
from robustlqs.solvers.exact.lqs.kernels.state import (
    AT_PRECISION,
    CITATION,
    CLOSED,
    DEPTH,
    ENDS,
    HIGH,
    IMPROVING,
    LAYER,
    LOW,
    SPLIT,
    STALLS,
    SURPLUS,
    WAITING,
)
from robustlqs.solvers.exact.lqs.patterns.arrays import (
    LEFT,
    MOST_DROPPED,
    RIGHT,
    Cache,
    PatternTable,
    Scratch,
)
from robustlqs.solvers.exact.lqs.patterns.group_bounds import bound_linked_group, bound_sloped_group
from robustlqs.solvers.exact.lqs.patterns.profiles import (
    chain_replicates,
    make_profile,
    measure_rows,
    separate_chains,
)
from robustlqs.solvers.exact.lqs.patterns.splitting import choose_branching, split_point


@inline_subkernel
def _inherit(cache: Cache, layer: int, box: Floats, axes: int) -> None:
    """Copy the parent's state. Its intervals serve too if no slope was split and no row dropped."""
    parent, same = cache.boxes[layer - 1], layer > 1
    for column in range(ENDS, len(box)):
        is_link = ENDS + 2 * axes <= column < len(box) - MOST_DROPPED
        same &= is_link or box[column] == parent[column]
        cache.boxes[layer, column] = box[column]
    cache.sources[layer] = cache.sources[layer - 1] if same else layer
    for pattern in range(cache.windows.shape[1]):
        for column in range(cache.windows.shape[2]):
            cache.windows[layer, pattern, column] = cache.windows[layer - 1, pattern, column]
        for column in range(cache.anchors.shape[2]):
            cache.anchors[layer, pattern, column] = cache.anchors[layer - 1, pattern, column]
    for group in range(cache.scores.shape[1]):
        cache.scores[layer, group] = cache.scores[layer - 1, group]


@inline_subkernel
def _measure(rows: PatternTable, scratch: Scratch, box: Floats, spans: Floats) -> None:
    """Find the rows' intervals, and empty those of the dropped rows and their twins."""
    centre_box(box, scratch.middle, scratch.radius)
    measure_rows(scratch, spans)
    for dropped in box[len(box) - MOST_DROPPED :]:
        for i in range(len(rows.twins) if dropped >= 0 else 0):
            if rows.twins[i] == rows.twins[int(dropped)]:
                spans[LOW, i], spans[HIGH, i] = math.inf, -math.inf
    separate_chains(scratch.follows, spans)


@inline_subkernel
def _relax(rows: PatternTable, cache: Cache, scratch: Scratch, layer: int) -> tuple[int, int]:
    """Make the profiles, and narrow the windows as if each pattern had a free intercept.

    Returns the surplus of that relaxation, and the number of intervals in the profiles.
    """
    tops, surplus, count = cache.tops[layer], -rows.q, 0
    for group in range(len(rows.groups) - 1):
        total = 0
        for pattern in range(rows.groups[group], rows.groups[group + 1]):
            count += make_profile(rows, cache, scratch, layer, pattern)
            total += tops[pattern]
        cache.scores[layer, group] = min(cache.scores[layer, group], total)
        surplus += total
    for pattern in range(len(tops)):
        if 0 <= surplus < tops[pattern]:
            level = rows.starts[pattern] + pattern + tops[pattern] - surplus - 1
            first, stop = cache.firsts[layer, level], cache.firsts[layer, level + 1]
            cache.windows[layer, pattern, LEFT] = cache.pieces[layer, first, LOW]
            cache.windows[layer, pattern, RIGHT] = cache.pieces[layer, stop - 1, HIGH]
    return surplus, count


@inline_subkernel
def _bound(
    rows: PatternTable, cache: Cache, scratch: Scratch, layer: int, box: Floats
) -> tuple[int, float]:
    """Return the box's surplus, which closes it if negative, and the operations that this took."""
    axes, scores, n = len(scratch.middle), cache.scores[layer], len(rows.twins)
    _inherit(cache, layer, box, axes)
    spans, cost = cache.spans[cache.sources[layer]], 20.0 * len(rows.links)
    if cache.sources[layer] == layer:
        _measure(rows, scratch, box, spans)
        if not rows.own_slopes:
            surplus, count = _relax(rows, cache, scratch, layer)
            cost += 40 * len(rows.links) + 3 * n + 25 * count
            if surplus < 0:
                return surplus, cost
    surplus = -rows.q
    for group in range(len(scores)):
        surplus += scores[group]
    for group in range(len(scores)):
        size, need = rows.groups[group + 1] - rows.groups[group], scores[group] - surplus
        if surplus < 0:
            break
        if rows.own_slopes:
            bound = bound_sloped_group(rows, spans, scratch, group)
            cost += size**2 * (10 + size / 10)
        else:
            ends = box[ENDS + 2 * axes :]
            bound = bound_linked_group(rows, cache, scratch, layer, group, ends, need)
            cost += 100 * size
        surplus, scores[group] = min(bound - need, surplus), min(bound, scores[group])
    return surplus, cost


@lean_subkernel
def _drop_each(boxes: Floats, rows: Ints) -> None:
    """Let each of these copies of a box drop one of the rows. The top box drops the first row."""
    place = boxes.shape[1] - MOST_DROPPED
    while boxes[0, place] >= 0:
        place += 1
    for child in range(len(rows)):
        boxes[child, place] = rows[len(rows) - 1 - child]


@lean_kernel
def search_patterns(
    rows: PatternTable,
    cache: Cache,
    scratch: Scratch,
    boxes: Floats,
    height: int,
    codes: Bytes,
    conflicts: Ints,
    citations: Bytes,
    cutoff: float,
    skips: int,
    budget: float,
) -> tuple[int, int, int, float]:
    """Work off a stack of boxes until the budget is spent, or the top one needs a follow-up.

    It needs one if it cannot be split, or if its possible rows may give a better fit or a new
    conflict. The first `skips` boxes of the latter kind are passed over.

    Returns the stack's height, the number of codes written, the top box's status, and the cost. The
    cost is a count of operations, with weights that come from profiles of the real models.
    """
    written, cost, least = 0, 0.0, len(rows.twins)
    chain_replicates(rows, scratch)
    while height and cost <= budget and written + CITATION <= len(codes):
        box = boxes[height - 1]
        layer = int(box[LAYER]) + 1
        if layer == len(cache.boxes) or height + conflicts.shape[1] + 1 > len(boxes):
            break
        surplus, spent = _bound(rows, cache, scratch, layer, box)
        cost += spent
        if surplus < 0:
            codes[written], written, height = CLOSED, written + 1, height - 1
            continue
        box[STALLS] = box[STALLS] + 1 if surplus == box[SURPLUS] else 0
        box[SURPLUS] = surplus
        lost, promising, conflict, axis = choose_branching(
            rows, cache, scratch, layer, box, conflicts, cutoff
        )
        if lost <= least:
            least = lost
            for i in range(len(rows.twins)):
                scratch.closest[i] = scratch.possible[i]
        cost += 60 * len(rows.links) + 2 * len(rows.twins)
        skips -= promising
        if conflict < 0 and (axis < 0 or skips < 0):
            return height, written, AT_PRECISION if axis < 0 else IMPROVING, cost

        box[LAYER], box[DEPTH] = layer, box[DEPTH] + 1
        children = conflicts[conflict, 0] if conflict >= 0 else 2
        for child in range(1, children):
            for column in range(len(box)):
                boxes[height - 1 + child, column] = box[column]
        if conflict >= 0:
            _drop_each(boxes[height - 1 :], conflicts[conflict, 1 : 1 + children])
            for k in range(CITATION):
                codes[written + k] = citations[conflict, k]
            written += CITATION
        else:
            low = ENDS + 2 * axis
            box[low] = boxes[height, low + 1] = split_point(box[low], box[low + 1])
            codes[written], written = SPLIT + axis, written + 1
        height += children - 1
    return height, written, WAITING, cost
