"""Choosing the cutoffs of partial proofs. A lower cutoff costs far less, and is a bound too."""

import math

_FIRST_ODDS, _FIRST_STEP = -1.0, 1.2  # Bounds of 27% and 55% of the objective, which come cheap.
_SHORTEST_STEP, _LONGEST_STEP = 0.03, 2.0  # Shorter gains under 1%; longer extrapolates too far.
_LOWEST_ODDS = -4.0  # A bound of 2%. The cost has all but stopped falling there.
_HIGHEST_ODDS = 9.0  # A margin of 1e-4, which costs as much as the full proof.
_GROWTH = math.log(3.0)  # At threefold costs, all earlier steps add half to the last.


class BoundSchedule:
    """Steps in the log odds of cutoff to margin, in which the log cost is nearly linear."""

    def __init__(self) -> None:
        self._proved: list[tuple[float, float]] = []
        self._odds = _FIRST_ODDS

    def next_margin(self, affordable: float) -> float | None:
        """Return the margin of a step that costs a few times the last, or None if none is left.

        It is chosen to cost no more than `affordable`, and to leave no remainder too small to use.
        """
        if self._proved:
            odds, log_cost = self._proved[-1]
            room = math.log(max(affordable, 1.0)) - log_cost
            growth = room if room < 1.7 * _GROWTH else _GROWTH  # Else a stub would be left.
            step = min(growth / self._slope(), _LONGEST_STEP)
            if step < _SHORTEST_STEP or odds > _HIGHEST_ODDS:
                return None
            self._odds = odds + step
        return 1 / (1 + math.exp(self._odds))

    def lower_margin(self) -> float | None:
        """Return the margin of a lower step in place of the last, or None if there is no room."""
        if self._proved:
            step = (self._odds - self._proved[-1][0]) / 2
        else:
            step = min(_FIRST_STEP, self._odds - _LOWEST_ODDS)
        if step < _SHORTEST_STEP:
            return None
        self._odds -= step
        return 1 / (1 + math.exp(self._odds))

    @property
    def last_cost(self) -> float:
        """The cost of the last step proved, or zero."""
        return math.exp(self._proved[-1][1]) if self._proved else 0.0

    def record(self, cost: float) -> None:
        """Record the cost of the step just proved."""
        self._proved.append((self._odds, math.log(max(cost, 1.0))))

    def _slope(self) -> float:
        """Return the last rise in log cost per step, plus 30% for its growing steeper."""
        if len(self._proved) < 2:
            return _GROWTH / _FIRST_STEP
        (odds_before, cost_before), (odds, cost) = self._proved[-2:]
        return max(1.3 * (cost - cost_before) / (odds - odds_before), _GROWTH / _LONGEST_STEP)
