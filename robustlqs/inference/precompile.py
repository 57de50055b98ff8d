"""Calls that reach the kernels of the outlier rule, in the order in which a summary needs them."""

import numpy as np

from robustlqs.inference.lad import near_lad_fit
from robustlqs.numerics.basis import basis_of
from robustlqs.problem import Problem


def reach_least_squares() -> None:
    """Fit two rows, and find their leverages."""
    problem = _two_rows()
    basis_of(problem, problem.root_weights).leverage_at(np.arange(2), problem.root_weights)


def reach_lad() -> None:
    """Make the least absolute deviations fit of two rows."""
    problem = _two_rows()
    near_lad_fit(problem, problem.y, np.ones(2, dtype=bool))


def _two_rows() -> Problem:
    return Problem(np.ones((2, 1)), np.array([0.0, 1.0]), q=2, intercept=0)
