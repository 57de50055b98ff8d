"""Estimating what is left of a search from a sample of its boxes (after Knuth, 1975)."""

import math
import statistics
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import DEPTH
from robustlqs.solvers.runtime.monitor import Monitor

_POPULATION = 96  # Boxes kept in each generation, while there is time.
_FEWEST = 4  # Then a sample is rough, but it still reaches the leaves, where most of the cost is.
_AGES = 1e30  # Operations. A sample stops there, before its weights overflow.
_LEAST_SECONDS = 0.03  # For a sample, however short the time limit: a few hundred boxes.
_AGREEING, _RECENT = 3, 5  # Samples that must agree to give up, and those in a forecast.

Search = TreeSearch[Any, Any, Any]
Estimate = Callable[[Search], float]


class Progress(Protocol):
    """Work on a proof."""

    @property
    def finished(self) -> bool:
        """Whether it has reached its target, or cannot."""

    @property
    def cost(self) -> float:
        """The operations spent on it."""

    def remaining_cost(self, estimate: Estimate) -> float:
        """Guess the operations still needed, given a function that does so for a tree."""


class Forecast:
    """The samples taken of one piece of work."""

    def __init__(self, work: Progress) -> None:
        self._work = work
        self._samples: list[tuple[float, float]] = []

    def exceeds(self, limit: float, monitor: Monitor, seconds: float) -> bool:
        """Tell whether the work looks to need more than `limit`. A sample has these seconds."""
        samples = (self._sample(monitor, seconds) for _ in range(_AGREEING))
        return limit < math.inf and all(remaining > limit for remaining in samples)

    def total_cost(self) -> float:
        """Return the likely cost of all the work, or infinity if it keeps seeming nearly done.

        That happens where rows tie: a sample sees nothing of the lemmas that they call for.
        """
        while len(self._samples) < _AGREEING:
            self._sample(Monitor(), 0.0)
        latest, spent = self._samples[-_AGREEING:], self._work.cost
        if spent > 4 * latest[0][0] and all(left < then / 2 for then, left in latest):
            return math.inf
        return max(statistics.median(map(sum, self._samples[-_RECENT:])), spent)

    def _sample(self, monitor: Monitor, seconds: float) -> float:
        seconds, rng = max(seconds, _LEAST_SECONDS), np.random.default_rng(len(self._samples))
        remaining = self._work.remaining_cost(lambda tree: sample_cost(tree, monitor, seconds, rng))
        if not monitor.stopped:
            self._samples.append((self._work.cost, remaining))
        return remaining


def sample_cost(
    search: Search, monitor: Monitor, seconds: float, rng: np.random.Generator
) -> float:
    """Estimate the cost of the open boxes, without bias, in about these seconds.

    Subtrees differ vastly in size, so most samples fall a little short and a few overshoot by far.
    One that takes twice its time, or that the monitor stops, returns the cost of what it has seen.
    """
    if not (subtrees := search.tree.open_subtrees):
        return 0.0
    boxes = np.concatenate([subtree.boxes for subtree in subtrees])
    weights, importance = np.ones(len(boxes)), 2.0 ** (-boxes[:, DEPTH] / 4) + 1e-100
    total, began, expanded, population = 0.0, monitor.elapsed, 0, _POPULATION
    while len(boxes):
        children, inherited = [], []
        drawn = _thin(boxes, weights, importance * search.centrality(boxes), population, rng)
        for box, weight in zip(*drawn, strict=True):
            if total > _AGES or monitor.should_stop() or monitor.elapsed > began + 2 * seconds:
                return total
            cost, left = search.expand(box)
            total, expanded = total + float(weight) * cost, expanded + 1
            children.append(left)
            inherited.append(np.full(len(left), weight))
        boxes, weights = np.concatenate(children), np.concatenate(inherited)
        importance, used = search.importance(boxes), monitor.elapsed - began
        # The next generation may take a sixth of the time left.
        affordable = expanded * (seconds - used) / (6 * used + 1e-9)
        population = int(min(max(affordable, _FEWEST), _POPULATION))
    return total


def _thin(
    boxes: Floats, weights: Floats, importance: Floats, population: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw a systematic sample by weight and importance, with weights that keep totals unbiased."""
    if len(boxes) <= population:
        return boxes, weights
    expected = weights * importance * (population / (weights @ importance))
    copies = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0.0)
    drawn = copies > 0
    return boxes[drawn], (weights * copies)[drawn] / expected[drawn]
