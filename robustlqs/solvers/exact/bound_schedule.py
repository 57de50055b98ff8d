"""Choosing the levels of partial proofs. A lower level costs far less, and is a bound too."""

import math

_FIRST_ODDS, _FIRST_STEP = -1.0, 1.2
_SHORTEST_STEP, _LONGEST_STEP = 0.03, 2.0
_HIGHEST_ODDS = 9.0
_GROWTH = math.log(3.0)


class Ladder:
    """Rungs by the log odds of level to margin, in which the log of the cost is nearly straight."""

    def __init__(self) -> None:
        self._climbed: list[tuple[float, float]] = []
        self._odds = _FIRST_ODDS

    def next_margin(self, affordable: float) -> float | None:
        """Return the margin of a rung that costs a few times the last, or None if none is left.

        It is chosen to cost no more than `affordable`, and to leave no remainder too small to use.
        """
        if self._climbed:
            odds, log_cost = self._climbed[-1]
            room = math.log(max(affordable, 1.0)) - log_cost
            growth = room if room < 1.7 * _GROWTH else _GROWTH
            step = min(growth / self._slope(), _LONGEST_STEP)
            if step < _SHORTEST_STEP or odds > _HIGHEST_ODDS:
                return None
            self._odds = odds + step
        return 1 / (1 + math.exp(self._odds))

    def note(self, cost: float) -> None:
        """Record the cost of the rung just climbed."""
        self._climbed.append((self._odds, math.log(max(cost, 1.0))))

    def _slope(self) -> float:
        """Return the last rise in log cost per step, with a reserve for its growing steeper."""
        if len(self._climbed) < 2:
            return _GROWTH / _FIRST_STEP
        (odds_before, cost_before), (odds, cost) = self._climbed[-2:]
        return max(1.3 * (cost - cost_before) / (odds - odds_before), _GROWTH / _LONGEST_STEP)
