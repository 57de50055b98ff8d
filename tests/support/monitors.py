"""Monitors that act at a given check, so that tests of stopping depend on no clock."""

from robustlqs.solvers.runtime.monitor import Monitor


class Impatient(Monitor):
    """Runs out of time at a given check."""

    def __init__(self, checks):
        super().__init__()
        self.checks = checks

    def should_stop(self):
        self.checks -= 1
        self.stopped = self.checks < 0
        return self.stopped


class Meddler(Monitor):
    """Calls a function at a given check."""

    def __init__(self, checks, action):
        super().__init__()
        self.checks, self.action = checks, action

    def should_stop(self):
        self.checks -= 1
        if self.checks == 0:
            self.action()
        return super().should_stop()


class StopsAtABound(Monitor):
    """Runs out of time once there is a lower bound, however fast the machine is."""

    def should_stop(self):
        self.stopped = self.lower > 0
        return self.stopped
