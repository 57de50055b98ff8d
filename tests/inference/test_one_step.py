"""Bickel's one-step estimator, against its defining equation."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.robust import norms

from robustlqs import LQS, InputError
from tests.support.fits import hbk_fit, regression, results_at, stackloss_fit

NORMS = [
    *(norms.TukeyBiweight(), norms.HuberT(), norms.Hampel(), norms.AndrewWave()),
    *(norms.RamsayE(), norms.TrimmedMean(), norms.LeastSquares()),
    *([norms.StudentT()] if hasattr(norms, "StudentT") else []),  # It is new in statsmodels 0.15.
    norms.MQuantileNorm(0.5, norms.HuberT()),
]
every_norm = pytest.mark.parametrize("norm", NORMS, ids=lambda norm: type(norm).__name__)


@every_norm
@pytest.mark.parametrize("fit", [stackloss_fit, hbk_fit])
def test_the_step_and_its_covariance_solve_their_equations(fit, norm):
    res = fit()
    u = res.resid.to_numpy() / res.scale
    rows = (norm.weights(u) > 0) & (res.outliers()["kind"] != "bad leverage").to_numpy()
    x, psi, slope = res.model.exog[rows], norm.psi(u[rows]), norm.psi_deriv(u[rows]).mean()
    step = res.one_step(norm)
    np.testing.assert_allclose(slope * x.T @ x @ (step.params - res.params), res.scale * x.T @ psi)
    df = len(x) - x.shape[1]
    covariance = res.scale**2 * (psi @ psi / df) / slope**2 * np.linalg.inv(x.T @ x)
    np.testing.assert_allclose(step.cov_params(), covariance)
    np.testing.assert_allclose(step.pvalues, 2 * stats.t.sf(abs(step.params / step.bse), df))
    np.testing.assert_allclose(step.conf_int()[1], step.params + stats.t.isf(0.025, df) * step.bse)


@every_norm
def test_bad_leverage_points_move_neither_the_estimate_nor_its_errors(norm):
    y, x = regression(0, n=200)
    clean, steps = OLS(y[40:], x[40:]).fit(), []
    for size in (1e2, 1e8):
        x[:40, 1], y[:40] = size, -size * np.arange(40)
        steps.append(results_at(LQS(y, x), [1, 1, 1]).one_step(norm))
    nearer, step = steps
    np.testing.assert_allclose(step.params, nearer.params)
    np.testing.assert_allclose(step.bse, nearer.bse)
    assert (abs(step.params - clean.params) < 2 * clean.bse).all()
    np.testing.assert_allclose(step.bse, clean.bse, rtol=0.25)


def test_one_least_squares_step_reaches_ols():
    y, x = regression(3)
    step = results_at(LQS(y, x), [1.2, 0.9, 1.1]).one_step(norms.LeastSquares())
    np.testing.assert_allclose(step.params, OLS(y, x).fit().params)
    np.testing.assert_allclose(step.resid, OLS(y, x).fit().resid)


def test_the_default_norm_is_the_biweight():
    res = stackloss_fit()
    assert res.one_step().params.equals(res.one_step(norms.TukeyBiweight()).params)
    assert "TukeyBiweight" in str(res.one_step().summary())


@pytest.mark.parametrize("norm", ["huber", norms.HuberT, norms.TukeyBiweight(c=1e-3)])
def test_an_unusable_norm_is_refused(norm):
    with pytest.raises(InputError, match="norm"):
        stackloss_fit().one_step(norm)
