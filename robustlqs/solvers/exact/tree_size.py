"""Estimating what is left of a search from a sample of its boxes (after Knuth, 1975)."""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.lqs.kernels.state import DEPTH, OPEN, SURPLUS, UNDECIDED
from robustlqs.solvers.exact.lqs.search import Search
from robustlqs.solvers.exact.lqs.task import Leg, run_leg
from robustlqs.solvers.runtime.monitor import Monitor

_POPULATION, _SAMPLES = 48, 3
_NO_WITNESSES = (2**62, 2**62)


def costs_more_than(search: Search, limit: float, monitor: Monitor, seconds: float) -> bool:
    """Tell whether the open boxes look to cost more than `limit`. A sample has these seconds.

    Subtrees differ vastly in size. Most samples miss the largest, but some overshoot
    tenfold, so a yes needs several that agree.
    """
    rng = np.random.default_rng(0)
    samples = (_sample_exceeds(search, limit, monitor, seconds, rng) for _ in range(_SAMPLES))
    return bool(search.tree.open_lanes) and all(samples)


def _sample_exceeds(
    search: Search, limit: float, monitor: Monitor, seconds: float, rng: np.random.Generator
) -> bool:
    rows, level, conflicts = search.theorem.stage.rows, search.goal.level, search.conflicts()
    boxes = np.concatenate([lane.boxes for lane in search.tree.open_lanes])
    weights, promise = np.ones(len(boxes)), 2.0 ** (-boxes[:, DEPTH] / 2) + 1e-100
    total, root, deadline = 0.0, np.array([OPEN], np.uint8), monitor.elapsed + seconds
    while len(boxes):
        children, inherited = [], []
        for box, weight in zip(*_thin(boxes, weights, promise, rng), strict=True):
            if monitor.should_stop() or monitor.elapsed > deadline:
                return False
            leg = Leg(root, box[None], level, level, _NO_WITNESSES, 0.0, conflicts, search.settled)
            report = run_leg(rows, leg)
            # A real search would start from the box's undecided rows, not from all.
            total += weight * report.cost * min(box[UNDECIDED] / len(rows.table), 1.0)
            if total > limit:
                return True
            children.append(report.boxes[report.flagged :])
            inherited.append(np.full(len(children[-1]), weight))
        boxes, weights = np.concatenate(children), np.concatenate(inherited)
        undecided = np.minimum(boxes[:, UNDECIDED], len(rows.table))
        promise = (0.1 + boxes[:, SURPLUS] / (1 + undecided)) ** 8
    return False


def _thin(
    boxes: Floats, weights: Floats, promise: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw a systematic sample by weight and promise, with weights that keep totals unbiased."""
    if len(boxes) <= _POPULATION:
        return boxes, weights
    expected = weights * promise * (_POPULATION / (weights @ promise))
    copies = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0.0)
    drawn = copies > 0
    return boxes[drawn], (weights * copies)[drawn] / expected[drawn]
