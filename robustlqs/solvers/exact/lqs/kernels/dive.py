"""A dive: many levels of splitting below one box, with its rows and windows held fixed."""

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.histograms import (
    DEEPEST,
    STOP,
    gain,
    halve,
    list_marked,
    load_histograms,
    needs_conflict,
)
from robustlqs.solvers.exact.lqs.kernels.state import (
    CLOSED,
    DEPTH,
    ENDS,
    OPEN,
    SPLIT,
    STALLS,
    SURPLUS,
    Dive,
    RowTable,
    Work,
)

# Columns of Dive.path, by depth.
_AXIS, _SIDE = range(2)


@lean_subkernel
def _plan(work: Work, space: Dive, levels: int, smallest_share: float) -> int:
    """Choose each level's axis by its score, while the box keeps a share of its size."""
    axis_scores, axes = work.axis_scores, len(work.axis_scores)
    shares, remaining = work.spare_floats, 0.0
    for j in range(axes):
        shares[j] = 1.0
        remaining += axis_scores[j]
    least = remaining * smallest_share
    for depth in range(levels):
        axis = 0
        for j in range(axes):
            axis = j if axis_scores[j] > axis_scores[axis] else axis
        axis_scores[axis] /= 2
        shares[axis] /= 2
        remaining -= axis_scores[axis]
        space.path[depth, _AXIS], space.shares[depth] = axis, shares[axis]
        if remaining <= least:
            return depth + 1
    return levels


@lean_subkernel
def _leave_open(space: Dive, box: Floats, depth: int, surplus: int, child: Floats) -> None:
    for column in range(len(box)):
        child[column] = box[column]
    for level in range(depth + 1):
        low = ENDS + 2 * space.path[level, _AXIS]
        child[low + 2 - space.path[level, _SIDE]] = (child[low] + child[low + 1]) / 2
    child[DEPTH] += depth + 1
    child[STALLS] += depth + 1
    child[SURPLUS] = surplus


@lean_subkernel
def dive(
    rows: RowTable,
    work: Work,
    layer: int,
    box: Floats,
    space: Dive,
    levels: int,
    smallest_share: float,
    large_surplus: int,
) -> tuple[int, int]:
    """Split a bounded box, and return the number of codes and of open boxes left in `space`.

    With no `levels`, split it once and leave both halves open. Otherwise leave open the boxes at
    that depth or at `smallest_share` of the size, and those that are d levels down and still have
    a surplus of `large_surplus`: their subtrees are large enough to repay another full bound.
    """
    d, path = len(work.axis_scores) - 1, space.path
    bounded = levels > 0
    histograms, base = load_histograms(rows, work, layer, box, space) if bounded else (0, 0)
    stop = space.histograms[histograms - 1, STOP] if histograms else 0
    listed = list_marked(rows, work, layer, space) if bounded and work.intact[layer] else 0
    levels = _plan(work, space, max(levels, 1), smallest_share)
    depth, codes, boxes = d - d, 1, 0  # A literal 0 would compile the callees twice.
    space.codes[0], path[0, _SIDE] = SPLIT + path[0, _AXIS], 0
    while depth >= 0:
        if path[depth, _SIDE] == 2:
            depth -= 1
            continue
        path[depth, _SIDE] += 1
        surplus = int(box[SURPLUS])
        if bounded:
            share = space.shares[depth] * (3 - 2 * path[depth, _SIDE])
            halve(space, depth, path[depth, _AXIS], share, stop)
            surplus = base + gain(space, histograms)
            if surplus == 0 and needs_conflict(space, listed, work.intact[layer]):
                surplus = -1
        full = max(codes - len(space.codes), boxes - len(space.boxes)) + 2 * DEEPEST >= 0
        if surplus < 0:
            space.codes[codes] = CLOSED
        elif depth + 1 == levels or full or (depth >= d and surplus >= large_surplus):
            space.codes[codes] = OPEN
            _leave_open(space, box, depth, surplus, space.boxes[boxes])
            boxes += 1
        else:
            depth += 1
            space.codes[codes], path[depth, _SIDE] = SPLIT + path[depth, _AXIS], 0
        codes += 1
    return codes, boxes
