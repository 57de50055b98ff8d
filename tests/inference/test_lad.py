"""The rough least absolute deviations fit, beside the exact one of a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from robustlqs.inference.lad import near_lad_fit
from robustlqs.problem import Problem


def exact_lad_distances(x, y):
    """Solve the dual program, whose multipliers are the coefficients."""
    solution = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(-1, 1))
    return np.abs(y + x @ solution.eqlin.marginals)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("levels", [0, 1, 6])
@pytest.mark.parametrize("seed", range(5))
def test_the_rows_near_the_exact_fit_are_flagged(seed, levels, is_weighted):
    rng, n = np.random.default_rng(seed), 150
    dummies = np.arange(n)[:, None] % max(levels, 1) == np.arange(levels)
    x = np.column_stack([dummies, rng.normal(size=(n, 2))])
    roots = rng.uniform(0.2, 5, n) if is_weighted else np.ones(n)
    truth, rows = rng.normal(size=x.shape[1]), rng.random(n) < 0.9
    y = x @ truth + (rng.normal(size=n) + 8 * (rng.random(n) < 0.15)) / roots
    problem = Problem(
        x, y, 80, 0 if levels == 1 else None, weights=roots**2 if is_weighted else None
    )

    near = near_lad_fit(problem, problem.residuals(truth + 1), rows)

    distances = exact_lad_distances((x * roots[:, None])[rows], (y * roots)[rows])
    in_scales = distances / (np.median(distances) / 0.6745)
    assert not near[~rows].any()
    assert near[rows][in_scales < 2.2].all()
    assert not near[rows][in_scales > 2.8].any()
    assert (in_scales > 2.8).sum() > 10
