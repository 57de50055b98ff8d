"""The exact method."""

from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.monitor import Monitor
from robustlqs.solvers.search.fast import fast_search


def solve_exact(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Return the fast search's fit, which is not yet proved."""
    return Solution(fast_search(problem, settings, monitor), engine="exact")
