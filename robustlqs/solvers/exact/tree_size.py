"""Estimating what is left of a search from a sample of its boxes (after Knuth, 1975)."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.lqs.kernels.state import DEPTH, OPEN, SURPLUS, UNDECIDED
from robustlqs.solvers.exact.lqs.search import BoxSearch
from robustlqs.solvers.exact.lqs.task import Task, run_task
from robustlqs.solvers.runtime.monitor import Monitor

_POPULATION, _SAMPLES = 48, 3  # Boxes kept at each depth, and estimates that must agree.
_SKIP_ALL = (2**62, 2**62)  # A sample must not stop at improving points.


def costs_more_than(search: BoxSearch, limit: float, monitor: Monitor, seconds: float) -> bool:
    """Tell whether the open boxes look to cost more than `limit`. A sample has these seconds.

    Subtrees differ vastly in size. Most samples miss the largest, but some overshoot
    tenfold, so a yes needs several that agree.
    """
    rng = np.random.default_rng(0)
    samples = (_sample_exceeds(search, limit, monitor, seconds, rng) for _ in range(_SAMPLES))
    return bool(search.tree.open_subtrees) and all(samples)


def _sample_exceeds(
    search: BoxSearch, limit: float, monitor: Monitor, seconds: float, rng: np.random.Generator
) -> bool:
    rows, cutoff = search.transformed.rows, search.target.cutoff
    terms = cutoff, cutoff, _SKIP_ALL, 0.0, search.conflicts(), search.known_ties
    boxes = np.concatenate([subtree.boxes for subtree in search.tree.open_subtrees])
    weights, importance = np.ones(len(boxes)), 2.0 ** (-boxes[:, DEPTH] / 2) + 1e-100
    total, root, deadline = 0.0, np.array([OPEN], np.uint8), monitor.elapsed + seconds
    while len(boxes):
        children, inherited = [], []
        for box, weight in zip(*_thin(boxes, weights, importance, rng), strict=True):
            if monitor.should_stop() or monitor.elapsed > deadline:
                return False
            result = run_task(rows, Task(root, box[None], *terms))
            # A real search would start from the box's undecided rows, not from all.
            total += weight * result.cost * min(box[UNDECIDED] / len(rows.table), 1.0)
            if total > limit:
                return True
            children.append(result.boxes[result.flagged :])
            inherited.append(np.full(len(children[-1]), weight))
        boxes, weights = np.concatenate(children), np.concatenate(inherited)
        undecided = np.minimum(boxes[:, UNDECIDED], len(rows.table))
        # Subtrees grow steeply with the surplus per undecided row. Any weights here are unbiased.
        importance = (0.1 + boxes[:, SURPLUS] / (1 + undecided)) ** 8
    return False


def _thin(
    boxes: Floats, weights: Floats, importance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw a systematic sample by weight and importance, with weights that keep totals unbiased."""
    if len(boxes) <= _POPULATION:
        return boxes, weights
    expected = weights * importance * (_POPULATION / (weights @ importance))
    copies = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0.0)
    drawn = copies > 0
    return boxes[drawn], (weights * copies)[drawn] / expected[drawn]
