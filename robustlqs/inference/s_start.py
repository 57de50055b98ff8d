"""The S-estimate from which the standard MM-estimate starts, and the S-scale of any fit."""

from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.estimators.s import K0
from robustlqs.inference.psi import Bisquare
from robustlqs.numerics.m_scale import rejection_point
from robustlqs.problem import Problem

# At this constant the loss has mean 1/2 under normal errors, to the six digits that lmrob uses.
# `sreg` rounds it as MASS does, which changes its scale by 0.02% and its coefficients not at all.
S_LOSS = Bisquare(1.54764)


def s_problem(problem: Problem) -> Problem:
    """Pose the S-estimator on the same data, weights and constraints."""
    return replace(problem, criterion="S", q=(problem.n + problem.p + 1) // 2)


def s_estimate(problem: Problem, params: Floats) -> Floats:
    """Return the coefficients of least S-scale, given those of the raw fit of `problem`.

    A raw fit by `sreg` is such an estimate already, and is only refined to full precision. Any
    other competes with the search of ``sreg(method="fast")``.
    """
    from robustlqs.solvers.heuristics.lts_s.search import descend, lts_s_search
    from robustlqs.solvers.interface import Settings
    from robustlqs.solvers.runtime.monitor import Monitor

    posed, starts = s_problem(problem), [params]
    if posed.is_exact_fit(params):
        return params
    if problem.criterion != "S":
        with Monitor(None, progress=None) as monitor:
            starts.append(lts_s_search(posed, Settings(), monitor))
        if monitor.interrupted:
            raise KeyboardInterrupt
    return min([*(descend(posed.scaled, start) for start in starts), *starts], key=posed.objective)


def biweight_scale(
    problem: Problem, params: Floats, resid: Floats, tuning: float = K0, p: int | None = None
) -> float:
    """Return the S-scale of a fit's residuals, on n - p degrees of freedom; 0 if it is exact."""
    p = problem.p if p is None else p
    distances = np.where(problem.rows_on_fit(params), 0, np.abs(resid))
    return rejection_point(np.fmin(distances, np.inf), p) / tuning
