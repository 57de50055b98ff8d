"""The exact method under a clock that counts operations, so that its pacing can be tested."""

from typing import NamedTuple

import numpy as np

from robustlqs.fitting.run import certify
from robustlqs.problem import Problem
from robustlqs.solvers.exact.attempt import Attempt, Method
from robustlqs.solvers.exact.base_engine import Engine
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

SECONDS_PER_EFFORT = 0.05


class CountingMonitor(Monitor):
    """Its clock advances with the operations of proofs and the effort of searches, and not else."""

    def __init__(self, time_limit, seconds_per_operation=1e-9):
        self.provers, self.efforts, self._tick = [], [], seconds_per_operation
        super().__init__(time_limit)

    @property
    def operations(self):
        return sum(prover.cost for prover in self.provers)

    def _clock(self):
        return self._tick * (self.operations + 1e9 * SECONDS_PER_EFFORT * sum(self.efforts))


def counted(engine, monitor):
    """Return an engine that works like this one, and drives the clock of a `CountingMonitor`.

    A long search is charged in full, or until its time is up. To keep the tests short, a real
    engine then returns the fit that it starts from.
    """

    class Counted(Engine):
        first_effort, least_cost = engine.first_effort, engine.least_cost
        write_proof, dimension = engine.write_proof, engine.dimension
        quick_rows = engine.quick_rows

        def search(self, problem, settings, stage, effort):
            monitor.efforts.append(min(effort, stage.remaining / SECONDS_PER_EFFORT + 1e-6))
            if effort > 1 and settings.start is not None and not isinstance(engine, ToyEngine):
                return settings.start
            return engine.search(problem, settings, Monitor(), effort)

        def prover(self, *arguments):
            monitor.provers.append(engine.prover(*arguments))
            return monitor.provers[-1]

    return Counted()


def solve_counted(engine, problem, monitor, *, insists=True, **settings):
    """Run an engine under a `CountingMonitor`, and return the certificate."""
    engine = counted(engine, monitor)
    solve = engine.solve_exact if insists else engine.try_exact
    return certify(problem, solve(problem, Settings(**settings), monitor), monitor)


# With the coefficient b, the objective of this problem is 1 + |b|.
TOY_PROBLEM = Problem(np.ones((3, 1)), np.array([-1.0, 0.0, 1.0]), 3, 0)


class ToyProof(NamedTuple):
    cutoff: float
    region: str | None


class ToyMethod(Method):
    """A method whose proof of a cutoff takes ``cost(cutoff)`` operations.

    It fails at cutoffs above `highest`. Its samples show the work left times each of the `errors`
    in turn. `spent` has the operations that it was given at each cutoff.
    """

    region = None  # That of its proofs. Any other value makes them hold only in a bounded scope.
    needs_bounded_scope = False

    def __init__(self, cost, *, highest=2.0, errors=(1.0,), **attributes):
        self.cost, self.highest, self.errors, self.spent = cost, highest, list(errors), {}
        vars(self).update(attributes)

    def attempt(self, target):
        return _ToyAttempt(self, target)


class _ToyAttempt(Attempt):
    def __init__(self, method, target):
        super().__init__(target)
        self._method = method

    def steps(self):
        method, key = self._method, round(self.target.cutoff, 3)
        while (left := method.cost(self.target.cutoff) - self.cost) > 0:
            step = min(left, 3e6 + self.cost / 50)
            self.cost, method.spent[key] = self.cost + step, method.spent.get(key, 0.0) + step
            yield
        return (
            ToyProof(self.target.cutoff, method.region)
            if self.target.cutoff <= method.highest
            else None
        )

    def remaining_cost(self, estimate):
        errors = self._method.errors
        errors.append(errors.pop(0))
        return errors[-1] * (self._method.cost(self.target.cutoff) - self.cost)


class ToyEngine(Engine):
    """An engine with these methods, whose searches return each of the `fits`, and then the last."""

    def __init__(self, *methods, fits=(0.0,)):
        self._methods, self._fits = list(methods), list(fits)

    def search(self, problem, settings, monitor, effort):
        return np.array([self._fits.pop(0) if len(self._fits) > 1 else self._fits[0]])

    def first_effort(self, problem):
        return 0.01

    def prover(self, incumbent, settings, monitor):
        methods = self._methods

        class ToyProver(Prover):
            def methods(self, *, at_once=False):
                return [m for m in methods if self.settings.may_be_bounded or m.region is None]

        return ToyProver(incumbent, settings, monitor)

    def write_proof(self, problem, params, proof):
        return b""
