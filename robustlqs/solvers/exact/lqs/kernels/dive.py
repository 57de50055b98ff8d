"""Many levels of splitting below one examined box, with its rows, windows and votes held fixed."""

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.histograms import (
    DEEPEST,
    STOP,
    gain,
    halve,
    list_marked,
    load_panels,
    needs_conflict,
)
from robustlqs.solvers.exact.lqs.kernels.state import (
    CLOSED,
    DEPTH,
    ENDS,
    OPEN,
    SPLIT,
    STALE,
    SURPLUS,
    Rows,
    Sprint,
    Work,
)

# Columns of Sprint.path, by depth.
_AXIS, _SIDE = range(2)


@lean_subkernel
def _plan(work: Work, space: Sprint, levels: int, smallest_share: float) -> int:
    """Choose each level's axis by the votes, while the box keeps a share of its size."""
    votes, axes = work.votes, len(work.votes)
    shares, remaining = work.spare_floats, 0.0
    for j in range(axes):
        shares[j] = 1.0
        remaining += votes[j]
    least = remaining * smallest_share
    for depth in range(levels):
        axis = 0
        for j in range(axes):
            axis = j if votes[j] > votes[axis] else axis
        votes[axis] /= 2
        shares[axis] /= 2
        remaining -= votes[axis]
        space.path[depth, _AXIS], space.shares[depth] = axis, shares[axis]
        if remaining <= least:
            return depth + 1
    return levels


@lean_subkernel
def _leave_open(space: Sprint, box: Floats, depth: int, surplus: int, child: Floats) -> None:
    for column in range(len(box)):
        child[column] = box[column]
    for level in range(depth + 1):
        low = ENDS + 2 * space.path[level, _AXIS]
        child[low + 2 - space.path[level, _SIDE]] = (child[low] + child[low + 1]) / 2
    child[DEPTH] += depth + 1
    child[STALE] += depth + 1
    child[SURPLUS] = surplus


@lean_subkernel
def sprint(
    rows: Rows,
    work: Work,
    slot: int,
    box: Floats,
    space: Sprint,
    levels: int,
    smallest_share: float,
    promise: int,
) -> tuple[int, int]:
    """Split an examined box, and return the number of codes and of open boxes left in `space`.

    With no `levels`, split it once and leave both halves open. Otherwise leave open the boxes at
    that depth or at `smallest_share` of the size, and those that are d levels down and still have
    a surplus of `promise`: their subtrees are large enough to repay another examination.
    """
    d, path = len(work.votes) - 1, space.path
    bounded = levels > 0
    panels, base = load_panels(rows, work, slot, box, space) if bounded else (0, 0)
    stop = space.panels[panels - 1, STOP] if panels else 0
    listed = list_marked(rows, work, slot, space) if bounded and work.intact[slot] else 0
    levels = _plan(work, space, max(levels, 1), smallest_share)
    depth, codes, boxes = d - d, 1, 0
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
            surplus = base + gain(space, panels)
            if surplus == 0 and needs_conflict(space, listed, work.intact[slot]):
                surplus = -1
        full = max(codes - len(space.codes), boxes - len(space.boxes)) + 2 * DEEPEST >= 0
        if surplus < 0:
            space.codes[codes] = CLOSED
        elif depth + 1 == levels or full or (depth >= d and surplus >= promise):
            space.codes[codes] = OPEN
            _leave_open(space, box, depth, surplus, space.boxes[boxes])
            boxes += 1
        else:
            depth += 1
            space.codes[codes], path[depth, _SIDE] = SPLIT + path[depth, _AXIS], 0
        codes += 1
    return codes, boxes
