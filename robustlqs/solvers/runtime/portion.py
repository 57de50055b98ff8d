"""A share of a fit's time, for one stage of a method."""

import math

from robustlqs.solvers.runtime.monitor import Monitor


class Portion(Monitor):
    """Says stop after its own limit, or at Ctrl-C.

    With `report` the objectives that it hears are passed on. Lower bounds never are.
    """

    def __init__(self, whole: Monitor, seconds: float, *, report: bool = True) -> None:
        super().__init__(seconds)
        self._whole = whole
        self._report = report

    def should_stop(self) -> bool:
        """Tell whether to wrap up the stage now."""
        self._whole.should_stop()
        self.interrupted = self._whole.interrupted
        return super().should_stop()

    def record(self, *, lower: float = 0.0, upper: float = math.inf) -> None:
        """Note the stage's bounds."""
        super().record(lower=lower, upper=upper)
        if self._report:
            self._whole.record(upper=upper)
