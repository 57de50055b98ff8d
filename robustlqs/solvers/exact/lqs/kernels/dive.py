"""A dive: many levels of splitting below one box, with its rows held fixed."""

from robustlqs._util.arrays import Floats
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.kernels.fixed_point import STOP, load_histograms, set_moves
from robustlqs.solvers.exact.lqs.kernels.histograms import (
    count_halves,
    list_marked,
    narrow_windows,
    needs_conflict,
)
from robustlqs.solvers.exact.lqs.kernels.state import CLOSED, OPEN, SPLIT, Dive, RowTable, Work

DEEPEST = 32  # The most levels in a dive. At each, an end loses up to one unit to rounding.
# The longest bin that is wanted is this many of the rows' radii, divided by the number of axes. A
# bin widens a radius by half its length, so such bins add about a third to the number of boxes.
# Shorter ones cost more to count than the boxes that they save.
_BIN_LENGTH = 1.0

# Columns of Dive.path, which has a row for each level: the axis that is halved, the length of a bin
# as `count_halves` takes it, the half that is being searched, and the surpluses of the two halves.
_AXIS, _FINENESS, _SIDE, _SURPLUSES = range(4)
PATH_COLUMNS = _SURPLUSES + 2


@inline_subkernel
def _plan_level(work: Work, space: Dive, level: int, stop: int, whole: float) -> float:
    """Halve the axis with the highest score, and return the share of the `whole` score left."""
    scores, axis, highest, remaining = work.axis_scores, 0, 0.0, 0.0
    for j in range(len(scores)):
        axis = j if scores[j] > highest else axis
        highest, remaining = max(highest, scores[j]), remaining + scores[j]
    scores[axis], share, halvings = highest / 2, (remaining - highest / 2) / whole, 1
    for earlier in range(level):
        halvings += space.path[earlier, _AXIS] == axis
    space.path[level, _AXIS] = axis
    space.path[level, _FINENESS] = share * _BIN_LENGTH * 2**16 / len(scores)
    set_moves(space, level, axis, halvings, stop)
    return share


@inline_subkernel
def _leave_open(space: Dive, box: Floats, last: int, surplus: int, child: Floats) -> None:
    """Write into `child` the part of `box` that the path leads to at level `last`."""
    for column in range(len(box)):
        child[column] = box[column]
    for level in range(last + 1):
        low = state.ENDS + 2 * space.path[level, _AXIS]
        child[low + 1 - space.path[level, _SIDE]] = (child[low] + child[low + 1]) / 2
    child[state.DEPTH] += last + 1
    child[state.STALLS] += last + 1
    child[state.SURPLUS] = surplus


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
    that depth or at `smallest_share` of the size, and those that are 2 d levels down and still have
    a surplus of `large_surplus`: their subtrees are large enough to repay another full bound.
    """
    d, intact, whole = len(work.axis_scores) - 1, work.intact[layer], 0.0
    histograms, base, listed, stop = 0, int(box[state.SURPLUS]), 0, 0
    if levels:
        histograms, base = load_histograms(rows, work, layer, box, space)
        stop = space.histograms[histograms - 1, STOP] if histograms else 0
        listed = list_marked(rows, work, layer, space) if intact else 0
    else:
        levels, intact = 1, 0
    for j in range(d + 1):
        whole += work.axis_scores[j]

    level, slot, planned, codes, boxes = 0, 0, 0, 0, 0
    while True:
        if level == planned:
            planned += 1
            if _plan_level(work, space, level, stop, whole) <= smallest_share:
                levels = planned
        step = space.path[level]
        gains = count_halves(space, histograms, slot, level, step[_FINENESS])
        for side in range(2):
            surplus, half = base + gains[side], 1 + 2 * level + side
            if surplus >= 0:
                narrow_windows(space, histograms, slot, half, surplus)
                if surplus == 0 and intact and needs_conflict(space, slot, half, listed, intact):
                    surplus = -1
            step[_SURPLUSES + side] = surplus
        space.codes[codes], step[_SIDE], codes = SPLIT + step[_AXIS], -1, codes + 1

        # Go on in preorder to the next half that is to be split.
        while True:
            step = space.path[level]
            if step[_SIDE] == 1:
                level -= 1
                if level < 0:
                    return codes, boxes
                continue
            step[_SIDE] += 1
            surplus = step[_SURPLUSES + step[_SIDE]]
            if surplus >= 0:
                full = max(codes - len(space.codes), boxes - len(space.boxes)) + 2 * DEEPEST >= 0
                large = level >= 2 * d and surplus >= large_surplus
                if not (level + 1 == levels or full or large):
                    break
                _leave_open(space, box, level, surplus, space.boxes[boxes])
                boxes += 1
            space.codes[codes], codes = OPEN if surplus >= 0 else CLOSED, codes + 1
        level, slot = level + 1, 1 + 2 * level + step[_SIDE]
