"""The exact method for least quantile of squares."""

from robustlqs._util.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.exact.driver import Driver
from robustlqs.solvers.exact.incumbent import Incumbent
from robustlqs.solvers.exact.lqs.portfolio import Portfolio
from robustlqs.solvers.exact.lqs.proof_writer import write_proof
from robustlqs.solvers.exact.lqs.prover import Prover
from robustlqs.solvers.exact.precompile import compiling_alongside
from robustlqs.solvers.heuristics.lqs.exchange import polish
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor

_FIRST_EFFORT = 0.2  # Of the fast search. A short proof finds the optimum sooner than it would.


def solve_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return the best fit found, and the highest lower bound proved."""
    with compiling_alongside():
        if settings.warm and settings.start is not None:
            params = polish(problem.scaled, settings.start)
        else:
            params = fast_search(problem.scaled, settings, monitor, _FIRST_EFFORT)
    driver = Driver[Prover](Incumbent(problem, params, monitor), settings, monitor, fast_search)
    return driver.solve(Prover, Portfolio, write_proof)


def derive_proof(
    problem: Problem, params: Floats, cutoff: float, settings: Settings, monitor: Monitor
) -> bytes:
    """Return a proof of a lower bound that was claimed before, or of less if it is false."""
    driver = Driver[Prover](Incumbent(problem, params, monitor), settings, monitor, fast_search)
    return write_proof(problem, params, driver.prove_again(Prover, Portfolio, cutoff))
