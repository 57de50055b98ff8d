"""One call of the search kernel: the task that a thread or a remote worker carries out."""

from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs.solvers.exact.lts_s.kernels import state
from robustlqs.solvers.exact.lts_s.kernels.dfs import search_boxes
from robustlqs.solvers.exact.lts_s.workspace import Workspace
from robustlqs.solvers.exact.rounds import TaskResult
from robustlqs.solvers.exact.tree import STATUS, from_stack, to_stack

_SPARE_BOXES = 256  # A task ends early if its stack grows by more, or if its codes run out.
# The buffer of codes has room for _SPARE_CODES, plus one for every _COST_OF_A_CODE operations of
# the task's budget.
_SPARE_CODES, _COST_OF_A_CODE = 256, 50.0


@dataclass(frozen=True, eq=False)
class Task:
    """Open boxes in the order of the tree, and the arguments of `search_boxes` for them."""

    boxes: Floats
    subspaces: Ints
    level: float
    threshold: float
    skips: Ints
    budget: float


@dataclass(eq=False)
class Result(TaskResult):
    """The outcome of a task, in which `stop` is the status of the first box.

    If that status is DEGENERATE, `possible` flags the lines that can matter in the box.
    """

    possible: Bools | None


def run_task(workspace: Workspace, task: Task) -> Result:
    """Search a task's boxes."""
    table, scratch = workspace.table, workspace.take()
    stack = to_stack(task.boxes, _SPARE_BOXES)
    codes = np.empty(_SPARE_CODES + int(task.budget / _COST_OF_A_CODE), np.uint8)
    terms = task.subspaces, task.level, task.threshold, task.skips.copy(), float(task.budget)
    doubles, singles, limits, work = scratch
    end, height, cost = search_boxes(
        doubles, singles, limits, work, stack, len(task.boxes), codes, *terms
    )
    codes, boxes = from_stack(codes[:end], stack[:height])
    status = int(boxes[0, STATUS]) if height else state.WAITING
    boxes[:1, STATUS], possible = state.WAITING, None
    if status == state.DEGENERATE:
        bits = np.unpackbits(work.possible.astype("<i8").view(np.uint8), bitorder="little")
        possible = bits[: table.rows.shape[1] + len(table.limits)] > 0
    workspace.spare.append(scratch)
    stop = None if status == state.WAITING else status
    return Result(codes, boxes, cost, stop, status == state.AT_PRECISION, possible)
