"""How far the bounded scope reaches from a fit along each coefficient.

Where columns depend on each other only up to rounding, coefficients near 1e16 might fit the
rounding errors, so nothing can be proved about all coefficients. A proof then covers a box around
the fit. A coefficient's reach is a large multiple of the q-th smallest absolute residual, divided
by a size of its column.
"""

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.estimators.exact_fit import typical_size
from robustlqs.problem import Problem, once_per_design
from robustlqs.solvers.exact.preconditioning import deviations_from_median

# Within the scope, a term of the model may change by this many times the q-th smallest absolute
# residual. The rounding errors of such a term stay far below the default gap. The proof format
# fixes this value.
_RESIDUALS_PER_TERM = 1e7
# The floats here err by a few EPSILON. This factor puts a reach on a known side of the exact one.
_SHRINKAGE = 1 - 1e-13


@np.errstate(all="ignore")
def least_reach(problem: Problem, params: Floats) -> Floats:
    """Return the reach that every bounded proof has, whatever its header states."""
    return _change_in_a_term(problem, params) * _SHRINKAGE / _typical_sizes(problem)


@np.errstate(all="ignore")
def full_reach(problem: Problem, params: Floats) -> Floats:
    """Return the reach that a new proof has. An offset in a column does not shorten it.

    It is at least the checker's exact value of `least_reach`.
    """
    return _change_in_a_term(problem, params) / _SHRINKAGE * _inverse_sizes(problem)


@once_per_design
def _inverse_sizes(problem: Problem) -> Floats:
    choices = 1 / _typical_sizes(problem), _about_medians(problem), _about_other_columns(problem)
    return np.asarray(np.fmax.reduce(choices))


def _change_in_a_term(problem: Problem, params: Floats) -> float:
    distances = np.abs(problem.residuals(params))
    return _RESIDUALS_PER_TERM * float(np.partition(distances, problem.q - 1)[problem.q - 1])


def _typical_sizes(problem: Problem) -> Floats:
    return np.array([typical_size(column) for column in problem.scaled.x.T])


def _about_medians(problem: Problem) -> Floats:
    """Return one over each column's typical distance from its median, which ignores far rows.

    The intercept gets enough reach to make up for the changes in all the slopes. Without an
    intercept, nothing can make up for a column's offset, so the result is zero.
    """
    if problem.intercept is None:
        return np.zeros(problem.p)
    medians, deviations = deviations_from_median(problem.x, slice(None))
    sizes = np.array([typical_size(column * problem.root_weights) for column in deviations.T])
    inverses = np.where(sizes > 0, 1 / sizes, 0.0)
    inverses[problem.intercept] = np.abs(medians / medians[problem.intercept]) @ inverses
    return inverses


def _about_other_columns(problem: Problem) -> Floats:
    """Return one over the root mean square of each column's residuals on the other columns.

    That removes the offsets that a factor takes up, as in an interaction with a time stamp.
    """
    units = np.abs(problem.scaled.x).max(axis=0)
    triangle = np.asarray(np.linalg.qr(problem.scaled.x / units, mode="r"))
    if not (np.isfinite(triangle).all() and triangle.diagonal().all()):
        return np.zeros(problem.p)
    inverse = np.linalg.inv(triangle)
    return np.asarray(np.sqrt(problem.n) * np.linalg.norm(inverse, axis=1) / units)
