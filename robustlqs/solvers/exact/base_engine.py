"""What an estimator supplies to be proved, and the calls that it then answers."""

import math
from abc import ABC, abstractmethod
from typing import Any

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.exact.prover import Prover
from robustlqs.solvers.exact.scheduler import Scheduler
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

_OPTIONAL_SECONDS = 10.0  # An optional proof with no time limit gets as long as under the default.
_FASTEST_RATE = 2e9  # No core does more operations than this in a second.
# `method="fast"` drops its proof after this many operations, which is about twice a search's time.
_SHORT_PROOF = 2e7


class Engine(ABC):
    """The exact method for one kind of objective.

    `quick_rows` has an entry for each `dimension` from two on. On up to that many rows, a proof
    often takes less time than a search with an effort of one.
    """

    quick_rows: tuple[int, ...] = ()

    @abstractmethod
    def search(
        self, problem: Problem, settings: Settings, monitor: Monitor, effort: float
    ) -> Floats:
        """Return a good fit. With an effort of one it is that of ``method="fast"``."""

    @abstractmethod
    def first_effort(self, problem: Problem) -> float:
        """Return the effort of the search that a proof starts from."""

    @abstractmethod
    def prover(self, incumbent: Incumbent, settings: Settings, monitor: Monitor) -> Prover:
        """Return the methods of proof for the incumbent's problem."""

    @abstractmethod
    def write_proof(self, problem: Problem, params: Floats, proof: Any) -> bytes:
        """Return the file of a proof that the prover has made, or with None of the bound zero."""

    def least_cost(self, problem: Problem) -> float:
        """Return a low guess at the operations of a proof."""
        return 0.0

    def dimension(self, problem: Problem) -> int:
        """Return the number of coefficients in a plain regression with as costly a proof."""
        return problem.p

    def first_fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Floats:
        """Return the fit that a proof starts from."""
        return self.search(problem, settings, monitor, self.first_effort(problem))

    def solve_exact(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        """Return the best fit found, with the highest lower bound proved."""
        scheduler = self._scheduler(problem, settings, monitor)
        scheduler.run(monitor.time_limit, insists=True)
        return self._solution(scheduler)

    def try_exact(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        """Return a proved fit, or else an unproved one that is no worse than the search's."""
        limit = monitor.time_limit if monitor.time_limit < math.inf else _OPTIONAL_SECONDS
        workers = settings.n_jobs if settings.executor is None else math.inf
        if not self.least_cost(problem) < _FASTEST_RATE * workers * limit:
            params = self.search(problem, settings, monitor, 1.0)
            if problem.is_exact_fit(params):
                return Solution(params, "exact", "optimal")
            return Solution(params, "fast")
        scheduler = self._scheduler(problem, settings, monitor)
        scheduler.run(limit, insists=False)
        if scheduler.status in ("optimal", "unresolved"):
            return self._solution(scheduler)
        # Giving up an optional proof is no news, but a search that was cut short is.
        monitor.stopped = monitor.interrupted or not scheduler.has_searched
        return Solution(scheduler.prover.incumbent.params, "fast")

    def solve_fast(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        """Return a good fit without a proof.

        On a small problem a proof is the quickest way to the optimum, so it is tried briefly.
        """
        if not self._is_small(problem):
            return Solution(self.search(problem, settings, monitor, 1.0), "fast")
        incumbent = Incumbent(problem, self.first_fit(problem, settings, monitor), monitor)
        quiet = SubMonitor(monitor, math.inf)  # It passes on no lower bound.
        prover = self.prover(incumbent, Settings(seed=settings.seed), quiet)
        proof = Portfolio(prover, Target(incumbent, Settings.gap))
        proof.work_until(
            lambda: incumbent.exact_fit or proof.cost > _SHORT_PROOF or monitor.should_stop()
        )
        if not (prover.is_proved or monitor.stopped):
            incumbent.offer(self.search(problem, settings, monitor, 1.0))
        return Solution(incumbent.params, "fast")

    def derive_proof(
        self, problem: Problem, params: Floats, cutoff: float, settings: Settings, monitor: Monitor
    ) -> bytes:
        """Return a proof of a lower bound that was claimed before, or of less if it is false."""
        if cutoff <= 0:
            return self.write_proof(problem, params, None)
        incumbent = Incumbent(problem, params, monitor)
        prover = self.prover(incumbent, settings, monitor)
        prover.centre = Incumbent(problem, params, monitor)  # A better fit must not move the scope.
        proof = Portfolio(prover, Target(incumbent, 0.0, cutoff))
        proof.work_until(lambda: incumbent.value < cutoff or monitor.should_stop())
        return self.write_proof(problem, params, prover.best)

    def _is_small(self, problem: Problem) -> bool:
        if problem.constraints is not None or problem.n > max(self.quick_rows, default=0):
            return False
        place = max(self.dimension(problem) - 2, 0)
        return place < len(self.quick_rows) and problem.n <= self.quick_rows[place]

    def _scheduler(self, problem: Problem, settings: Settings, monitor: Monitor) -> Scheduler:
        if (params := settings.first_fit) is None:
            params = self.first_fit(problem, settings, monitor)
        incumbent = Incumbent(problem, params, monitor)
        has_searched = self.first_effort(problem) == 1 and not monitor.stopped
        prover = self.prover(incumbent, settings, monitor)
        return Scheduler(prover, self.search, has_searched=has_searched)

    def _solution(self, scheduler: Scheduler) -> Solution:
        prover, status = scheduler.prover, scheduler.status
        problem, params = prover.incumbent.problem, prover.incumbent.params
        best = None if prover.incumbent.exact_fit else prover.best  # An exact fit needs no proof.
        return Solution(
            params,
            "exact",
            status,
            lower_bound=0.0 if best is None else best.cutoff,
            scope=None if best is None or best.region is None else "bounded",
            proof=self.write_proof(problem, params, best) if prover.settings.proof else None,
            proof_seconds=scheduler.proof_seconds() if status == "time_limit" else None,
        )
