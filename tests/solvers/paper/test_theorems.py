"""Theorems 4.1 to 4.3 of Bertsimas and Mazumder (2014), on data not in general position."""

import numpy as np
import pytest
from scipy.optimize import linprog

from robustlqs import LQS, methods
from tests.support.enumeration import minimax_value, subset_optimum

pytestmark = [
    pytest.mark.filterwarnings("ignore::robustlqs.errors.UndeterminedWarning"),
    pytest.mark.parametrize("method", ["exact", methods.MIO(solver="scip", warm_start=False)]),
    pytest.mark.parametrize("kind", ["replicates", "factor", "collinear"]),
]
N, Q = 10, 8


def degenerate(kind):
    """Return data in which many sets of p rows, and even of q rows, are singular."""
    columns = {
        "replicates": [[0, 0, 0, 1, 1, 1, 2, 2, 2, 2]],
        "factor": [[0, 0, 0, 0, 0, 0, 0, 0, 1, 1], [1, 2, 2, 3, 3, 4, 4, 5, 1, 1]],
        "collinear": [[0, 1, 2, 3, 4, 5, 6, 6, 2, 3], [0, 2, 4, 6, 8, 10, 12, 12, 1, 0]],
    }[kind]
    x = np.column_stack([np.ones(N), *columns])
    return x, x.sum(axis=1) + np.array([0, 1, -2, 3, 0, -1, 2, 2, 9, -7])


def fit(x, y, method):
    result = LQS(y, x, q=Q).fit(method=method, time_limit=None, n_jobs=1)
    assert result.certificate.status == "optimal"
    return result


def test_4_1_the_fit_is_a_minimax_fit_to_the_best_q_rows(kind, method):
    x, y = degenerate(kind)
    result = fit(x, y, method)
    covered = np.asarray(result.covered)
    assert covered.sum() == Q
    assert result.objective == pytest.approx(minimax_value(x[covered], y[covered]))
    assert result.objective == pytest.approx(subset_optimum(x, y, Q))


def test_4_2_more_residuals_reach_the_optimum_than_their_rank(kind, method):
    x, y = degenerate(kind)
    result = fit(x, y, method)
    covered = np.asarray(result.covered)
    x, y, residuals = x[covered], y[covered], np.asarray(result.resid)[covered]
    balance = np.vstack([np.hstack([x.T, -x.T]), np.ones(2 * Q)])
    multipliers = linprog(np.r_[-y, y], A_eq=balance, b_eq=np.eye(len(balance))[-1]).x
    support = np.abs(multipliers[:Q] - multipliers[Q:]) > 1e-9
    at_optimum = np.isclose(np.abs(residuals), result.objective, rtol=1e-7)
    assert at_optimum[support].all()
    assert at_optimum.sum() >= support.sum() > np.linalg.matrix_rank(x[support])


@pytest.mark.parametrize("size", [1e2, 1e4])
def test_4_3_the_objective_is_bounded_with_n_minus_q_rows_replaced(kind, method, size):
    x, y = degenerate(kind)
    bound = minimax_value(x[N - Q :], y[N - Q :])
    x[0, 1:] = size
    y[: N - Q] = [size, -size]
    assert fit(x, y, method).objective <= bound * (1 + 1e-6)


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_4_3_and_unbounded_with_one_more(kind, method, size):
    x, y = degenerate(kind)
    replaced = N - Q + 1
    # Copies of the clean rows' mean, far apart in y: no fit can follow them and keep the rest.
    x[:replaced] = x[replaced:].mean(axis=0)
    y[:replaced] = size * np.arange(1, replaced + 1)
    result = fit(x, y, method)
    assert result.certificate.lower_bound > size / 10
    assert result.objective_breakdown_point == replaced / N
