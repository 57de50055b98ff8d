"""Turning a set of rows that a proof has come upon into a better fit."""

from robustlqs._util.arrays import Ints
from robustlqs.solvers.exact.incumbent import SMALLEST_MARGIN, Incumbent
from robustlqs.solvers.heuristics.lqs.exchange import polish


def try_rows(incumbent: Incumbent, rows: Ints) -> bool:
    """Offer the polished minimax fit to these rows, and tell whether it is really better."""
    before = incumbent.value
    incumbent.offer(polish(incumbent.problem.scaled, incumbent.params, rows))
    return incumbent.value < before * (1 - SMALLEST_MARGIN)
