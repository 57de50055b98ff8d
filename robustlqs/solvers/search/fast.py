"""The fast search for a least quantile fit."""

import numpy as np

from robustlqs.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.monitor import Monitor


def fast_search(problem: Problem, settings: Settings, monitor: Monitor) -> Floats:
    """Return the best fit found from concentrated random starts."""
    rng = np.random.default_rng(settings.seed)
    fits = []
    for _ in range(100):
        rows = rng.choice(problem.n, problem.p, replace=False)
        for _ in range(3):
            params = np.linalg.lstsq(problem.x[rows], problem.y[rows])[0]
            rows = problem.covered_rows(params)
        fits.append(params)
    return min(fits, key=problem.objective)
