"""Walking a claim's trees, one for each chart, and checking their leaves."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.cores import usable_cores
from robustlqs._util.jit import kernel, subkernel
from robustlqs.proof.check_claims import Claim, Lines
from robustlqs.proof.counting import COUNT, EXACT_PASS, INTACT, SPARE_POINTS, closes, set_aside
from robustlqs.proof.reader import DEEPEST, require

CLOSED, LEMMA, SPLIT = range(3)
_STATES = 128  # Narrowings along one path. A deeper path goes on without them.
_WORK_PER_THREAD = 10**6  # Nodes times lines: some milliseconds, well above a thread's start.


@subkernel
def _subtree_end(tree: Bytes, position: int, limit: int) -> int:
    """Return the position after a subtree, or one more than `limit` if that comes first."""
    unfinished = 1
    while unfinished and position <= limit:
        unfinished += 2 * (tree[position] >= SPLIT) - 1
        position += 1
    return position


@kernel
def _walk(
    table: Floats,
    marks: Ints,
    cells: Ints,
    floors: Ints,
    quota: int,
    states: Floats,
    charts: Floats,
    tree: Bytes,
    start: int,
    stop: int,
    cited: Ints,
    cited_boxes: Floats,
    halt: Ints,
) -> bool:
    """Check the CLOSED leaves from `start` to `stop`, and hand back the boxes of the LEMMA ones.

    Every box is a half of its parent, so the leaves cover the charts. At some large subtrees the
    state is narrowed for all their boxes, in a new layer of `states`; that only saves time.
    """
    spans, tops = np.empty((2, table.shape[1])), np.empty(len(cells) - 1 + len(floors), np.int64)
    size = 2 * table.shape[1] + SPARE_POINTS * len(cells)
    scratch = spans, np.empty(size), np.empty(size, np.int64), tops
    axes, in_upper_half = np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    layers, next_narrowing = np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    outer_ends = np.empty(DEEPEST)
    position = start - start
    for chart in range(len(charts)):
        box = charts[chart]
        depth = layers[0] = next_narrowing[0] = 0
        while position < stop:
            if halt[0] or depth + 1 == DEEPEST:
                return False
            code, layer, narrow_at = tree[position], layers[depth], next_narrowing[depth]
            end = _subtree_end(tree, position, start) if position < start else start + 1
            finished, small = end <= start, 24 if states[layer, 0, COUNT] < 256 else 4
            worth_narrowing = code >= SPLIT and depth >= narrow_at and layer + 2 < len(states)
            if worth_narrowing and depth:
                worth_narrowing = _subtree_end(tree, position, position + small) > position + small
            if not finished and (code == CLOSED or worth_narrowing):
                layer, narrow_at, state = layer + 1, depth + 3, states[layer + 1]
                for cell in range(len(state)):
                    for column in range(state.shape[1]):
                        state[cell, column] = states[layer - 1, cell, column]
                passes = EXACT_PASS + 1 if code == CLOSED else 1
                if closes(table, marks, cells, floors, quota, box, state, scratch, passes):
                    finished, end = True, _subtree_end(tree, position, stop)
                elif code == CLOSED:
                    return False
                else:
                    set_aside(table, marks, cells, box, state, spans)
            if not finished and code == LEMMA:
                place = np.searchsorted(cited, position)
                for j in range(box.shape[1]):
                    cited_boxes[place, 0, j], cited_boxes[place, 1, j] = box[0, j], box[1, j]
                finished, end = True, position + 1

            if not finished:
                axis = axes[depth] = code - SPLIT
                in_upper_half[depth], outer_ends[depth] = False, box[1, axis]
                box[1, axis] = (box[0, axis] + box[1, axis]) / 2
                position, depth = position + 1, depth + 1
                layers[depth], next_narrowing[depth] = layer, narrow_at
                continue
            position = end
            while depth and in_upper_half[depth - 1]:
                depth -= 1
                box[0, axes[depth]] = outer_ends[depth]
            if depth == 0:
                break
            axis, in_upper_half[depth - 1] = axes[depth - 1], True
            low, middle, high = box[0, axis], box[1, axis], outer_ends[depth - 1]
            outer_ends[depth - 1], box[0, axis], box[1, axis] = low, middle, high
    return True


def check_tree(
    claim: Claim, lines: Lines, table: Floats, marks: Ints, quota: int, tree: Bytes
) -> Floats:
    """Check the CLOSED leaves, and return the box of each LEMMA leaf: NaN if counting closed it."""
    d, sizes = len(claim.searched), [len(cell.rows) for cell in claim.cells]
    cells = np.column_stack([np.cumsum([0, *sizes]), [*(cell.group for cell in claim.cells), 0]])
    reach = 2 * np.abs(table).sum(axis=0).max(initial=0.0) + 1e-280
    windows = [(0, 0) if lines.pinned[cell.group] else (-reach, reach) for cell in claim.cells]
    state = [(len(c.rows), c.bonus, *ends) for c, ends in zip(claim.cells, windows, strict=True)]
    state.append((len(claim.constraints), 0, 0, 0))
    cited = np.flatnonzero(tree == LEMMA)
    cited_boxes, halt = np.full((len(cited), 2, d + 1), np.nan), np.zeros(1, np.int64)

    def check(start: int, stop: int) -> bool:
        states = np.empty((_STATES, len(state), INTACT + 1))
        states[0, :, :INTACT], states[0, :, INTACT] = state, np.bitwise_or.reduce(marks)
        fixed = (
            table.copy(),
            marks[claim.lines],
            cells,
            claim.floors,
            quota,
            states,
            _charts(d),
            tree,
        )
        holds = _walk(*fixed, start, stop, cited, cited_boxes, halt)
        halt[0] |= not holds
        return holds

    threads = min(usable_cores(), 1 + len(tree) * table.shape[1] // _WORK_PER_THREAD)
    if threads == 1:
        holds = check(0, len(tree))
    else:
        cuts = [len(tree) * k // (4 * threads) for k in range(4 * threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            try:
                holds = all(pool.map(check, cuts[:-1], cuts[1:]))
            finally:
                halt[0] = 1
    require(holds, "a box that it calls closed may hold a fit that covers q rows")
    return cited_boxes


def _charts(d: int) -> Floats:
    """Return the faces of the half cube |w| <= 1, 0 <= t <= 1, which every ray with t > 0 meets."""
    charts = np.tile([[-1.0] * d + [0.0], [1.0] * (d + 1)], (2 * d + 1, 1, 1))
    charts[0, :, d] = 1.0
    for j in range(d):
        charts[1 + 2 * j, :, j], charts[2 + 2 * j, :, j] = -1.0, 1.0
    return charts
