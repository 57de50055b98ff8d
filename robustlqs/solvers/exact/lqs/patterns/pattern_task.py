"""One call of the pattern kernel: the task that a thread or a remote worker carries out."""

import math
from dataclasses import dataclass

import numpy as np

from robustlqs._util.arrays import Bytes, Floats, Ints
from robustlqs.solvers.exact.lqs.kernels import state
from robustlqs.solvers.exact.lqs.patterns import arrays
from robustlqs.solvers.exact.lqs.patterns.traversal import search_patterns
from robustlqs.solvers.exact.rounds import TaskResult
from robustlqs.solvers.exact.simd import LANES
from robustlqs.solvers.exact.tree import from_stack, to_stack

# A task ends early if it needs more layers, or adds more open boxes, than these.
_LAYERS, _SPARE_BOXES = 64, 512
# This is the fewest operations that yield a code. It sizes the buffer of codes.
_CHEAPEST_CODE = 100


@dataclass(frozen=True, eq=False)
class PatternTask:
    """Open boxes, to be searched at `cutoff` on a budget.

    Each row of `conflicts` has a conflict's size and then the positions of its rows. The same row
    of `citations` has the codes that cite it.
    """

    boxes: Floats
    cutoff: float
    skips: int
    budget: float
    conflicts: Ints
    citations: Bytes


@dataclass(eq=False)
class PatternResult(TaskResult):
    """The outcome of a task, in which `stop` is 0 if the task stopped at its first box.

    `possible` has the positions of the rows that this box may cover. If the task did not stop, they
    are the rows of the box that came closest to a better fit.
    """

    possible: Ints


def run_pattern_task(rows: arrays.PatternTable, task: PatternTask) -> PatternResult:
    """Search a task."""
    cache, scratch = _allocate(rows, task)
    stack = to_stack(task.boxes, _SPARE_BOXES + task.conflicts.shape[1])
    stack[:, state.LAYER] = 0
    codes = np.empty(state.CITATION + int(task.budget / _CHEAPEST_CODE), np.uint8)
    terms = task.conflicts, task.citations, task.cutoff, task.skips, float(task.budget)
    height, written, status, cost = search_patterns(
        rows, cache, scratch, stack, len(task.boxes), codes, *terms
    )
    codes, boxes = from_stack(codes[:written], stack[:height])
    stop = None if status == state.WAITING else 0
    possible = np.flatnonzero(scratch.closest if stop is None else scratch.possible)
    return PatternResult(codes, boxes, cost, stop, status == state.AT_PRECISION, possible)


def _allocate(rows: arrays.PatternTable, task: PatternTask) -> tuple[arrays.Cache, arrays.Scratch]:
    """Return the kernel's arrays. Layer zero, the parent of every first box, rules nothing out."""
    table, (patterns, k), groups = rows.table, rows.links.shape, len(rows.groups) - 1
    n, d = len(table), table.shape[1] - state.SLOPES - 1
    padded = (n // LANES + 2) * LANES
    cache = arrays.Cache(
        boxes=np.zeros((_LAYERS, task.boxes.shape[1])),
        windows=np.empty((_LAYERS, patterns, 2)),
        anchors=np.empty((_LAYERS, patterns, 3)),
        scores=np.empty((_LAYERS, groups), np.int64),
        sources=np.zeros(_LAYERS, np.int64),
        spans=np.empty((_LAYERS, 4, padded)),
        tops=np.empty((_LAYERS, patterns), np.int64),
        pieces=np.empty((_LAYERS, n, 2)),
        firsts=np.empty((_LAYERS, n + patterns), np.int64),
    )
    cache.windows[0], cache.anchors[0] = (-math.inf, math.inf), (-math.inf, math.inf, n)
    cache.scores[0] = np.diff(rows.starts[rows.groups])
    columns = np.zeros((d + 3, padded))
    half = task.cutoff * table[:, state.WIDTH] + table[:, state.SLACK]
    columns[:d, :n] = table[:, state.SLOPES : state.SLACK].T
    columns[d + arrays.BELOW, :n] = table[:, state.RESIDUAL] - half
    columns[d + arrays.ABOVE, :n] = table[:, state.RESIDUAL] + half
    columns[d + arrays.NOISE, :n] = table[:, state.NOISE]
    scratch = arrays.Scratch(
        columns=columns,
        follows=np.empty(n, np.int64),
        middle=np.empty(d + 1),
        radius=np.empty(d + 1),
        ends=np.empty((2, padded)),
        ordered=np.empty((2, padded)),
        counts=np.empty(padded, np.int64),
        offsets=np.empty((patterns, 2)),
        hulls=np.empty((patterns, 2)),
        peaks=np.zeros((groups, 2)),
        fitted=np.empty(n),
        possible=np.empty(n, np.int64),
        closest=np.zeros(n, np.int64),
        axis_scores=np.zeros(d + 1 + (0 if rows.own_slopes else k)),
    )
    return cache, scratch
