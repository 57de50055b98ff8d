"""The second stage under constraints, against reduced models and a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.regression.linear_model import OLS

from robustlqs import LQS, RobustLQSWarning
from robustlqs.numerics.least_squares import least_squares
from robustlqs.problem import Constraints, Problem
from tests.support.fits import regression


def fit(**restrictions):
    y, x = regression(0)
    y[:6] += 30
    return LQS(y, x).fit(method="fast", **restrictions)


def kept(res):
    rows = res.outliers("classic")["weight"].to_numpy() == 1
    return res.model.endog[rows], res.model.exog[rows]


@pytest.mark.filterwarnings("error")
def test_an_equality_gives_the_inference_of_the_reduced_model():
    res = fit(constraints=["x1 == x2"])
    y, x = kept(res)
    expected, found = OLS(y, x @ [[1, 0], [0, 1], [0, 1]]).fit(), res.reweighted("classic")
    np.testing.assert_allclose(found.params, expected.params[[0, 1, 1]])
    np.testing.assert_allclose(found.bse, expected.bse[[0, 1, 1]])
    assert found.df_resid == expected.df_resid
    assert res.one_step().params[1] == pytest.approx(res.one_step().params[2])


@pytest.mark.filterwarnings("error")
def test_a_fixed_coefficient_is_not_tested():
    res = fit(constraints=["const == 1"])
    for stage in (res.reweighted(), res.one_step()):
        assert (stage.params[0], stage.bse[0]) == (1, 0)
        assert np.isnan(stage.pvalues).tolist() == [True, False, False]
        assert "constraints fix 'const'" in str(stage.summary())


@pytest.mark.filterwarnings("error")
def test_an_inactive_bound_changes_nothing():
    res = fit(bounds={"x1": (-10, 10)}, l1_bound=20)
    np.testing.assert_allclose(res.reweighted("classic").bse, OLS(*kept(res)).fit().bse)
    assert "active constraint" not in str(res.summary())


def test_an_active_bound_holds_and_voids_its_standard_error():
    res = fit(bounds={"x1": (None, 0.5)})
    y, x = kept(res)
    with pytest.warns(RobustLQSWarning, match="active constraint holds back 'x1'"):
        stages = res.reweighted("classic"), res.reweighted(), res.one_step()
    expected = OLS(y - 0.5 * x[:, 1], x[:, ::2]).fit()
    np.testing.assert_allclose(stages[0].params[::2], expected.params)
    for stage in stages:
        assert 0.5 - 1e-9 <= stage.params[1] <= 0.5 + 1e-12
        assert np.isnan(stage.bse).tolist() == [False, True, False]
        assert np.isnan(stage.t_test(np.eye(3)).sd).tolist() == [False, True, False]
        assert "active constraint" in str(stage.summary())
    assert "active constraint" in str(res.summary())


def test_an_active_l1_bound_holds():
    with pytest.warns(RobustLQSWarning, match="'x1', 'x2'"):
        stages = fit(l1_bound=1).reweighted(), fit(l1_bound=1).one_step()
    for stage in stages:
        assert abs(stage.params[1:]).sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(40))
def test_constrained_least_squares_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    y, x = regression(seed, n=30, p=5)
    a_ub, b_ub = rng.normal(size=(3, 5)), rng.random(3)
    a_eq = rng.normal(size=(seed % 2, 5))
    l1_bound, slopes = (None, 0.5, 2.0)[seed % 3], np.arange(5) > 0
    constraints = Constraints(a_ub, b_ub, a_eq, np.zeros(len(a_eq)), l1_bound, slopes)
    found = least_squares(Problem(x, y, 30, 0, constraints), np.ones(30, bool), np.zeros(5)).params

    split = np.hstack([np.eye(5), -np.eye(5)])
    budget = 1e3 if l1_bound is None else l1_bound
    conditions = [
        {"type": "ineq", "fun": lambda v: b_ub - a_ub @ split @ v},
        {"type": "ineq", "fun": lambda v: budget - v[np.tile(slopes, 2)].sum()},
        {"type": "eq", "fun": lambda v: a_eq @ split @ v},
    ]
    expected = minimize(
        lambda v: np.mean((y - x @ split @ v) ** 2),
        np.zeros(10),
        bounds=[(0, None)] * 10,
        constraints=conditions,
        tol=1e-12,
    )
    assert constraints.admit(found)
    assert np.mean((y - x @ found) ** 2) == pytest.approx(expected.fun, rel=1e-7)
