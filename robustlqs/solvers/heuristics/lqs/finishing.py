"""Ridding a least quantile fit of rounding errors, in the problem's own coefficients."""

import math

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.numerics.feasible import repair, snap_to_limits
from robustlqs.numerics.lattice import nearest_floats
from robustlqs.numerics.minimax import pack_limits
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.exact_fits import through_most_rows
from robustlqs.solvers.heuristics.lqs.minimax_fits import Fitter, closest
from robustlqs.solvers.heuristics.space import Rows

_NOISE = 1e-13  # A term below this share of the responses is rounding error: some hundred EPSILON.
# If rounding the coefficients can move the objective by this share, that nears the default gap.
_COARSE = 1e-7
# This many rows for each coefficient are enough to tell a short move from a long one.
_LATTICE_ROWS = 20
_LATTICE_COLUMNS = 30  # Reducing a lattice takes a QR decomposition for each column and sweep.


def finish(problem: Problem, params: Floats, objective: float, start: Floats | None) -> Floats:
    """Return the fit, repaired of rounding errors, or the start if that is feasible and better."""
    params = _without_noise(problem, params, objective)
    repaired = repair(problem, params)
    if start is not None and problem.constraints and not problem.constraints.admit(start):
        start = None
    feasible = [each for each in (repaired, start) if each is not None]
    if not feasible:
        return params
    with np.errstate(all="ignore"):
        best = feasible[0] if len(feasible) == 1 else min(feasible, key=problem.objective)
        best = snap_to_limits(problem, best)
        is_coarse = problem.resolution(best) > _COARSE * objective
        return through_most_rows(problem, _finely_rounded(problem, best)) if is_coarse else best


def _finely_rounded(problem: Problem, params: Floats) -> Floats:
    """Return the floats closest to the exact minimax fit of the covered rows, if they are better.

    Only coefficients that no constraint mentions are moved, and of many only the coarsest.
    """
    residuals, rows = problem.residuals(params), problem.covered_rows(params)
    free = np.count_nonzero(pack_limits(problem.constraints, problem.p)[:, :-1], axis=0) == 0
    terms = np.abs(params * problem.x[rows[0]])
    free[np.argsort(np.where(free, -terms, np.inf))[_LATTICE_COLUMNS:]] = False
    objective = np.abs(residuals[rows]).max()
    if not (free.any() and _NOISE * np.ptp(problem.y[rows]) < objective < math.inf):
        return params
    x, change = np.ascontiguousarray(problem.x[:, free]), np.zeros(np.count_nonzero(free))
    fitter = Fitter(Rows(x, residuals, problem.q), pack_limits(None, len(change)))
    change = fitter.fit(rows, change, np.abs(residuals))[0]
    better, sample = params.copy(), rows[:: 1 + len(rows) // (_LATTICE_ROWS * len(change))]
    better[free] = nearest_floats(x[sample], params[free], change)
    return better if problem.objective(better) < objective else params


def _without_noise(problem: Problem, params: Floats, objective: float) -> Floats:
    """Zero the coefficients of an exact fit that are rounding error, which would hide it."""
    if objective > _NOISE * problem.largest_response:
        return params
    data = Rows(problem.x, problem.y, problem.q)
    rows = closest(data, params)[1]
    size = np.abs(problem.y[rows]).max()
    terms = np.abs(params) * [np.abs(column[rows]).max() for column in problem.x.T]
    clean = np.where((terms > 0) & ((terms <= _NOISE * size) | (size == 0)), 0.0, params)
    if closest(data, clean)[0] <= objective:
        return clean
    # If some covered responses are huge, such as a fill value of 1e20, real coefficients look like
    # noise beside them. So the dropped terms must be negligible beside the smallest response too.
    least = np.abs(problem.y[rows]).min(where=problem.y[rows] != 0, initial=math.inf)
    is_noise = terms[clean == 0].sum() <= _COARSE * least
    return clean if is_noise and problem.is_exact_fit(clean) else params
