"""The two kinds of starting fit of Bertsimas and Mazumder (2014), section 3.4."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustlqs._util.arrays import Floats, Ints
from robustlqs.numerics.feasible import repair
from robustlqs.numerics.minimax import minimax, pack_limits
from robustlqs.numerics.whitening import Coordinates, centre_columns
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.sampling import draw_sample
from robustlqs.solvers.heuristics.space import Rows
from robustlqs.solvers.paper.sequential_lp import dual_program
from robustlqs.solvers.runtime.monitor import Monitor

# A sample of this size holds all of the paper's largest example, of 10,001 rows by 20.
_SAMPLE_ENTRIES = 250_000
_LAD_PASSES = 4  # Each pass of the LP solver gains at least three digits, or is the last.
_LEAST_LAD_SECONDS = 0.2  # Even with no time left, a fit needs a start.
# Residuals are clipped at this size for the LAD fit. Only the sign of a far residual matters, and
# HiGHS mishandles huge costs.
_FAR = 1e9


def sample_for_starts(problem: Problem, rng: np.random.Generator) -> Problem:
    """Return the problem, or a random part of a large one, so that a start takes little time."""
    count = max(_SAMPLE_ENTRIES // max(problem.p, 20), 10 * problem.p)
    rows = Rows(problem.x, problem.y, problem.q)
    sample = draw_sample(rows, count, rng).of(rows)
    return replace(problem, x=sample.x, y=sample.y, q=sample.q)


def lad_fit(problem: Problem, params: Floats, monitor: Monitor) -> Floats:
    """Return the least absolute deviations fit within the constraints, which `params` satisfy."""
    previous = math.inf
    # The solver's error is relative to the residuals that it starts from, so it may start again.
    for _ in range(_LAD_PASSES):
        unit = _typical_size(problem.residuals(params))
        if not 0 < unit < previous / 1e3:
            break
        coordinates = Coordinates.whitened(problem, params, unit, np.arange(problem.n))
        program = dual_program(coordinates, np.zeros(problem.p))
        program.add_variables(-coordinates.r.clip(-_FAR, _FAR), coordinates.z, -1.0, 1.0)
        solved = program.solve(max(monitor.remaining, _LEAST_LAD_SECONDS))
        fit = repair(problem, coordinates.params(-program.multipliers)) if solved else None
        if fit is None:
            break
        params, previous = fit, unit
    return params


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The fits ``centre + axes @ u`` with every entry of u between -1 and 1."""

    centre: Floats
    axes: Floats

    @classmethod
    def around(cls, problem: Problem, centre: Floats, eta: float, scaled: bool) -> Self:
        """Let each coefficient vary by eta times its size, or by eta typical residuals' worth."""
        if not scaled:
            return cls(centre, np.diag(eta * np.abs(centre)))
        centred, axes = centre_columns(problem.x, problem.x, problem.intercept)
        spreads = np.array([_typical_size(column) or math.inf for column in centred.T])
        return cls(centre, axes * (eta * _typical_size(problem.residuals(centre)) / spreads))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one of the fits, uniformly at random."""
        return self.centre + self.axes @ rng.uniform(-1.0, 1.0, len(self.centre))


def chebyshev_start(
    problem: Problem, params: Floats, subsamples: int, rng: np.random.Generator
) -> Floats:
    """Return the best of the minimax fits to random sets of p + 1 rows."""
    subsets = (rng.choice(problem.n, problem.p + 1, replace=False) for _ in range(subsamples))
    return min((minimax_fit(problem, rows, params) for rows in subsets), key=problem.objective)


def minimax_fit(problem: Problem, rows: Ints, params: Floats) -> Floats:
    """Return the rows' minimax fit, which keeps to the constraints up to rounding."""
    fit, places = params.copy(), problem.p + 1
    limits = pack_limits(problem.constraints, problem.p)
    minimax(problem.x, problem.y, rows, limits, fit, np.empty(places, np.int64), np.empty(places))
    return fit


def _typical_size(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 0.0
