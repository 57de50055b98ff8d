"""Turning a set of rows that a proof has come upon into a better fit."""

from robustlqs._util.arrays import Ints
from robustlqs.problem import Problem
from robustlqs.solvers.exact.incumbent import SMALLEST_MARGIN, Incumbent
from robustlqs.solvers.heuristics.lqs.exchange import polish


def try_rows(incumbent: Incumbent, rows: Ints) -> bool:
    """Offer the polished minimax fit to these rows, and tell whether it is really better."""
    before = incumbent.value
    incumbent.offer(polish(incumbent.problem.scaled, incumbent.params, rows))
    return incumbent.value < before * (1 - SMALLEST_MARGIN)


def polishing_cost(problem: Problem) -> float:
    """Return the usual operations of `try_rows`, which makes a minimax fit for each active row."""
    n, p = problem.x.shape
    return (p + 3) * (2e4 + 2.0 * n * p + 100.0 * p * p)
