"""Small seeded problems, most of them far from general position."""

from dataclasses import replace
from itertools import product

import numpy as np

from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.run import certify
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor


def _normal(rng, n, p):
    x = rng.normal(size=(n, p))
    y = x @ rng.normal(size=p) + rng.normal(size=n)
    y[: n // 4] += rng.normal(scale=20, size=n // 4)
    return x, y


def _grid(rng, n, p):
    return rng.integers(-2, 3, (n, p)).astype(float), rng.integers(-4, 5, n).astype(float)


def _decimals(rng, n, p):
    x, y = _grid(rng, n, p)
    return 0.1 * x + 0.7, 0.1 * y + 0.3


def _duplicates(rng, n, p):
    x, y = _normal(rng, n, p)
    rows = rng.integers(0, max(n // 2, p + 1), n)
    return x[rows], np.where(rng.random(n) < 0.5, y[rows], y)


def _dummies(rng, n, p):
    x, y = _normal(rng, n, p)
    x[:, p // 2 :] = rng.random((n, p - p // 2)) < 0.3
    return x, y.round(rng.integers(0, 3))


def _factor(rng, n, p):
    x, y = _normal(rng, n, p)
    levels = rng.integers(1, p + 1)
    x[:, :levels] = np.eye(levels)[rng.integers(0, levels, n)]
    return x, y.round(rng.integers(0, 3))


def _powers(rng, n, p):
    x = rng.integers(0, p + 2, (n, 1)) * rng.choice([1, 0.1, 0.3])
    return x ** np.arange(p), rng.normal(size=n).round(rng.integers(1, 4))


def _exact_fit(rng, n, p):
    x, y = _grid(rng, n, p)
    return x, np.where(rng.random(n) < 0.6, x @ rng.integers(-3, 4, p), y)


def _far_optimum(rng, n, p):
    """Most rows share nearly one value of the last column, and want a huge slope on it."""
    x, y = _normal(rng, n, p)
    most = rng.random(n) < 0.7
    y[most] = 5 * x[most, -1] + 0.01 * rng.normal(size=most.sum())
    x[most, -1] *= 10.0 ** -rng.integers(2, 6)
    return x, y


def _leverage(rng, n, p):
    x, y = _normal(rng, n, p)
    x[: n // 3, -1] += 10.0 ** rng.integers(1, 5)
    return x, y


KINDS = (
    _normal,
    _grid,
    _decimals,
    _duplicates,
    _dummies,
    _factor,
    _powers,
    _exact_fit,
    _far_optimum,
    _leverage,
)


def nasty_problem(seed, most_rows=13, most_columns=4):
    """Return a problem of the seed's kind, with or without an intercept, and with any q."""
    rng = np.random.default_rng(seed)
    while True:
        p = int(rng.integers(1, most_columns + 1))
        n = int(rng.integers(p + 2, most_rows + 1))
        x, y = KINDS[seed % len(KINDS)](rng, n, p)
        if rng.random() < 0.6:
            x[:, 0] = 1.0
        if np.linalg.matrix_rank(x) == p:
            break
    middle, anything = (n + p + 1) // 2, rng.integers(p + 1, n + 1)
    q = int(rng.choice([p + 1, n, middle, middle, anything, anything]))
    intercept = 0 if np.ptp(x[:, 0]) == 0 else None
    return Problem(np.ascontiguousarray(x, float), np.array(y, float), q, intercept)


def prove(problem, monitor=None, **settings):
    """Run the exact method with a recorded proof, and return the solution and its certificate."""
    monitor = monitor or Monitor(time_limit=300)
    solution = solve(problem, "exact", Settings(proof=True, **settings), monitor)
    return solution, certify(problem, solution, monitor, settings.get("gap", Settings.gap))


def with_constraints(problem, seed):
    """Return the problem with constraints that zero meets, and those as a @ params <= b."""
    rng, p = np.random.default_rng(seed), problem.p
    a_ub, a_eq = (rng.integers(-2, 3, (count, p)) * 1.0 for count in (seed % 3, int(seed % 7 < 2)))
    a_ub, a_eq = a_ub[a_ub.any(axis=1)], a_eq[a_eq.any(axis=1)]
    slopes = np.arange(p) != problem.intercept
    l1_bound = 1.5 if slopes.any() and seed % 2 else None
    limits = rng.integers(0, 3, len(a_ub)) / 2
    constraints = Constraints(a_ub, limits, a_eq, np.zeros(len(a_eq)), l1_bound, slopes)
    a, b = constraints.inequalities()
    if l1_bound is not None:
        faces = np.array(list(product((1, -1), repeat=p))) * slopes
        a, b = np.vstack([a, faces]), np.append(b, np.full(len(faces), l1_bound))
    return replace(problem, constraints=constraints if len(a) else None), a, b


def poor_search(problem, settings, monitor, effort=1.0):
    """Stand in for the fast search, with a fit that has never seen the data."""
    if settings.start is not None:
        return settings.start
    return np.random.default_rng(problem.n).normal(scale=10, size=problem.p)
