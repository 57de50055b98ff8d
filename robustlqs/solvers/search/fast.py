"""The fast search for a least quantile fit."""

import numpy as np

from robustlqs.arrays import Floats
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.monitor import Monitor
from robustlqs.solvers.search.polish import polish


def fast_search(
    problem: Problem, settings: Settings, monitor: Monitor, effort: float = 1.0
) -> Floats:
    """Return the best fit found from concentrated random starts."""
    rng = np.random.default_rng(settings.seed)
    x, y = problem.x, problem.y
    deviations = np.abs(np.column_stack([x, y]) - np.median(np.column_stack([x, y]), axis=0))
    spread = np.median(deviations, axis=0)
    remoteness = (deviations[:, spread > 0] / spread[spread > 0]).sum(axis=1)
    rows = np.argsort(remoteness)[: problem.q]
    fits = []
    while len(fits) < 100 * effort and not (fits and monitor.should_stop()):
        for _ in range(3):
            params = np.linalg.lstsq(x[rows], y[rows])[0]
            rows = problem.covered_rows(params)
        fits.append(params)
        rows = rng.choice(problem.n, problem.p, replace=False)
    fits = sorted(fits, key=problem.objective)[: 1 + int(5 * effort)]
    fits += [] if settings.start is None else [settings.start]
    best = min((polish(problem, fit) for fit in fits), key=problem.objective)
    monitor.record(upper=problem.objective(best))
    return best
