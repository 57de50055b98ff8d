"""Estimating what is left of a search from a sample of its boxes (after Knuth, 1975)."""

from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import DEPTH
from robustlqs.solvers.runtime.monitor import Monitor

_POPULATION, _SAMPLES = 48, 3  # Boxes kept at each depth, and estimates that must agree.

Search = TreeSearch[Any, Any, Any]


def remaining_cost(search: Search, limit: float, monitor: Monitor, seconds: float) -> float:
    """Estimate the cost of the open boxes, as far as `limit`. A sample has these seconds.

    Subtrees differ vastly in size. Most samples miss the largest, but some overshoot
    tenfold, so it takes several that agree to pass the limit.
    """
    rng, least = np.random.default_rng(0), np.inf
    for _ in range(_SAMPLES if search.tree.open_subtrees else 0):
        least = min(least, _sample(search, limit, monitor, seconds, rng))
        if least <= limit:
            break
    return least if least < np.inf else 0.0


def _sample(
    search: Search, limit: float, monitor: Monitor, seconds: float, rng: np.random.Generator
) -> float:
    boxes = np.concatenate([subtree.boxes for subtree in search.tree.open_subtrees])
    weights, importance = np.ones(len(boxes)), 2.0 ** (-boxes[:, DEPTH] / 2) + 1e-100
    total, deadline = 0.0, monitor.elapsed + seconds
    while len(boxes):
        children, inherited = [], []
        for box, weight in zip(*_thin(boxes, weights, importance, rng), strict=True):
            if total > limit or monitor.should_stop() or monitor.elapsed > deadline:
                return total
            cost, left = search.expand(box)
            total += weight * cost
            children.append(left)
            inherited.append(np.full(len(left), weight))
        boxes, weights = np.concatenate(children), np.concatenate(inherited)
        importance = search.importance(boxes)
    return total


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
