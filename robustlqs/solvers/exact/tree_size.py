"""Estimating what is left of a search from a sample of its boxes (after Knuth, 1975).

A sample follows a small population of open boxes down to the leaves, a generation at a time. Each
box has a weight, the number of boxes that it stands for. Samples are sized in operations and
seeded, so what they show does not depend on the load on the machine.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.rounds import TreeSearch
from robustlqs.solvers.exact.tree import DEPTH
from robustlqs.solvers.runtime.monitor import Monitor

_BUDGET = 2e7  # A sample takes about this many operations, which buys a few hundred boxes.
# Each generation may take this share of the budget that is left.
_GENERATION_SHARE = 1 / 8
# A generation keeps this many boxes even when the budget is spent, so that the sample still reaches
# the leaves, where most of the cost is. It is abandoned only at this multiple of its budget.
_FEWEST_BOXES, _MOST_OVERRUN = 4, 5.0
_AGES = 1e30  # A sample stops at this many operations, before its weights overflow.


class Sampler:
    """Estimates the operations that are left of a search, when it is called with one.

    A sample that has passed `enough` stops early.
    `is_complete` stays true while every sample has reached the leaves. Otherwise an estimate is
    only a lower limit.
    """

    def __init__(self, seed: int, enough: float = _AGES) -> None:
        self._rng, self._enough = np.random.default_rng(seed), min(enough, _AGES)
        self.is_complete = True

    def __call__(self, search: TreeSearch[Any, Any, Any]) -> float:
        """Return an estimate without bias.

        Subtrees differ vastly in size, so most estimates fall a little short and a few overshoot.
        """
        if not (subtrees := search.tree.open_subtrees):
            return 0.0
        boxes = np.concatenate([subtree.boxes for subtree in subtrees])
        # The open boxes may never have been bounded, so their first guess goes by depth alone: a
        # subtree is taken to halve with every four levels. The tiny term keeps guesses positive.
        weights, importance = np.ones(len(boxes)), 2.0 ** (-boxes[:, DEPTH] / 4) + 1e-100
        # The clock may decide when a sample is taken, so a better fit that it finds must not reach
        # the real search. It gets a copy of the target.
        best = search.target.incumbent
        target = replace(search.target, incumbent=Incumbent(best.problem, best.params, Monitor()))
        total, used, box_cost = 0.0, 0.0, search.expansion_cost
        while len(boxes):
            is_overrun = used > _MOST_OVERRUN * _BUDGET
            if total > self._enough or is_overrun or search.monitor.interrupted:
                self.is_complete = False
                break
            count = max(int(_GENERATION_SHARE * (_BUDGET - used) / box_cost), _FEWEST_BOXES)
            boxes, weights = self._thin(
                boxes, weights, importance * search.centrality(boxes), count
            )
            costs, children = zip(*(search.expand(box, target) for box in boxes), strict=True)
            total += search.inflation * float(weights @ costs)
            box_cost = search.expansion_cost + sum(costs) / len(costs)
            used += box_cost * len(costs)
            boxes, weights = np.concatenate(children), weights.repeat([*map(len, children)])
            importance = search.importance(boxes)
        return total

    def _thin(
        self, boxes: Floats, weights: Floats, importance: Floats, count: int
    ) -> tuple[Floats, Floats]:
        """Draw a systematic sample by weight and importance, with weights that keep the totals."""
        if len(boxes) <= count:
            return boxes, weights
        expected = weights * importance * (count / (weights @ importance))
        copies = np.diff(np.floor(np.cumsum(expected) + self._rng.random()), prepend=0.0)
        drawn = copies > 0
        return boxes[drawn], (weights * copies)[drawn] / expected[drawn]
