"""Choosing the solver for a method."""

from typing import Any

from robustlqs.errors import InputError
from robustlqs.problem import Problem
from robustlqs.solvers.exact.engine import solve_exact
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.monitor import Monitor
from robustlqs.solvers.search.fast import fast_search


def solve(problem: Problem, method: Any, settings: Settings, monitor: Monitor) -> Solution:
    """Run the method, given by name or as an options object."""
    if method == "exact":
        return solve_exact(problem, settings, monitor)
    if method == "fast":
        return Solution(fast_search(problem, settings, monitor), engine="fast")
    raise InputError(f"Unknown method {method!r}.")
