"""Walking a piece of a claim's trees, from the boxes that wait their turn when it begins."""

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs._util.jit import kernel, subkernel
from robustlqs.proof.compiled.lqs.counting import COUNT, EXACT_PASS, SPARE_POINTS, closes, set_aside
from robustlqs.proof.reference.reader import CLOSED, LEMMA, SPLIT
from robustlqs.proof.reference.trees import DEEPEST

# Narrowing costs as much as checking a leaf, so it pays only for a subtree of more nodes than this.
LOOK_AHEAD = 24


@subkernel
def _subtree_end(tree: Bytes, position: int, limit: int) -> int:
    """Return the position after a subtree, or one more than `limit` if that comes first."""
    unfinished = 1
    while unfinished and position <= limit:
        unfinished += 2 * (tree[position] >= SPLIT) - 1
        position += 1
    return position


@kernel
def walk(
    table: Floats,
    marks: Ints,
    cells: Ints,
    floors: Ints,
    quota: int,
    states: Floats,
    roots: Floats,
    tree: Bytes,
    start: int,
    stop: int,
    cited: Ints,
    cited_boxes: Floats,
    halt: Ints,
) -> bool:
    """Check the CLOSED leaves from `start` to `stop`, and hand back the boxes of the LEMMA ones.

    Every box is a half of its parent, so the leaves cover the roots. At the root of some large
    subtrees the windows are narrowed for all their boxes, in a copy of the state. That copy is the
    next `layer` of `states`, and it only saves time.
    """
    spans, tops = np.empty((2, table.shape[1])), np.empty(len(cells) - 1 + len(floors), np.int64)
    size = 2 * table.shape[1] + SPARE_POINTS * len(cells)
    scratch = spans, np.empty(size), np.empty(size, np.int64), tops
    axes, in_upper_half = np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    layers, next_narrowing = np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    outer_ends = np.empty(DEEPEST)
    position = 0
    for root in range(len(roots)):
        box = roots[root]
        depth = layers[0] = next_narrowing[0] = 0
        while position < stop:
            if halt[0] or depth + 1 == DEEPEST:
                return False
            code, layer, narrow_at = tree[position], layers[depth], next_narrowing[depth]
            end = _subtree_end(tree, position, start) if position < start else start + 1
            finished, small = end <= start, LOOK_AHEAD if states[layer, 0, COUNT] < 256 else 4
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
