"""The MM-estimate, against its defining equations, an optimiser and robustbase's lmrob."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import minimize

from robustlqs import LQS, InputError, RobustLQSWarning, datasets, lqs, lts, sreg
from robustlqs.inference import lqq
from robustlqs.inference.mm import koller_stahel_mm
from tests.support.fits import from_one, regression, results_at

RECORDED = Path(__file__).parents[1] / "data" / "r" / "lmrob"
MODELS = list(pd.read_csv(RECORDED / "out-fits.csv", keep_default_na=False).itertuples())
(SALINITY,) = (model for model in MODELS if "salinity" in model.file)
MODELS.remove(SALINITY)
lqq_of = lqq.LQQ.of_efficiency
LQQ = lqq_of(0.95)


def contaminated(seed=0):
    y, x = regression(seed)
    y[:6] += [3, -4, 5, 6, 30, -1e9]
    return y, x


def test_psi_is_the_lqq_function_of_robustbase():
    curve = pd.read_csv(RECORDED / "out-lqq.csv")
    np.testing.assert_allclose(LQQ.psi(curve["u"].to_numpy()), curve["psi"], atol=1e-4)
    np.testing.assert_allclose(LQQ.slope(curve["u"].to_numpy()), curve["slope"], atol=1e-4)


@pytest.mark.parametrize("efficiency", [0.6, 0.85, 0.999])
def test_psi_has_the_efficiency_asked_for(efficiency):
    lqq, u = lqq_of(efficiency), np.linspace(-9, 9, 200_001)
    slope, square = (
        integrate.trapezoid(values * stats.norm.pdf(u), u)
        for values in (np.gradient(lqq.psi(u), u), lqq.psi(u) ** 2)
    )
    assert slope**2 / square == pytest.approx(efficiency, abs=1e-5)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: Path(model.file).stem + model.weights)
def test_the_fit_is_that_of_lmrob_with_the_setting_ks2014(model):
    data = pd.read_csv(RECORDED / model.file)
    weights = data.eval(model.weights) if model.weights else None
    fit = lqs(model.formula, data, weights=weights, method="fast").mm(cov_type="nonrobust")
    params, bse = (np.array(text.split(), float) for text in (model.params, model.bse))
    # lmrob takes its first scale from an S-estimate, and has other small-sample factors.
    assert np.abs((fit.params - params) / bse).max() < 0.05
    assert fit.scale == pytest.approx(model.scale, rel=0.02)
    np.testing.assert_allclose(fit.bse, bse, rtol=0.06)


def test_an_overruled_leverage_point_is_the_one_difference_from_lmrob():
    res = lqs(SALINITY.formula, pd.read_csv(RECORDED / SALINITY.file), method="fast")
    assert from_one(res.mm().weights == 0) == [16]
    start = res._analysis.reweighting("calibrated").fit
    plain = koller_stahel_mm(start, LQQ, np.ones(28, dtype=bool))
    params, bse = (np.array(text.split(), float) for text in (SALINITY.params, SALINITY.bse))
    assert np.abs((plain.params - params) / bse).max() < 0.05


@pytest.mark.parametrize("efficiency", [0.85, 0.95])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_coefficients_solve_the_estimating_equations(efficiency, weighted):
    y, x = contaminated()
    roots = np.linspace(0.5, 2, len(y)) if weighted else np.ones(len(y))
    fit = (
        LQS(y, x, weights=roots**2 if weighted else None)
        .fit(method="fast")
        .mm(efficiency=efficiency)
    )
    u = roots * (y - x @ fit.params) / fit.scale
    psi = lqq_of(efficiency).psi(u)
    np.testing.assert_allclose((psi * roots) @ x, 0, atol=1e-7)
    np.testing.assert_allclose(fit.weights, psi / u, atol=1e-8)
    assert not fit.weights[4:6].any()


def test_the_scale_solves_its_equation():
    rng = np.random.default_rng(1)
    resid, leverage = 3 * rng.standard_t(3, 40), rng.uniform(0, 0.6, 40)
    spread = LQQ.residual_spread(leverage)
    u = resid / spread / LQQ.design_adapted_scale(resid, leverage, 1.0)
    terms = spread**2 * LQQ.weights(u) * (u**2 - LQQ.weighted_variance)
    assert terms.sum() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("efficiency", [0.6, 0.95])
def test_the_scale_is_consistent(efficiency):
    resid = 2 * stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    scale = lqq_of(efficiency).design_adapted_scale(resid, np.zeros(5000), 3.0)
    assert scale == pytest.approx(2, rel=2e-3)


def test_the_scale_is_nearly_unbiased_with_five_rows_a_coefficient():
    models = (LQS(*regression(seed, n=25, p=5)) for seed in range(100))
    scales = [model.fit(method="fast", n_jobs=1).mm().scale for model in models]
    assert np.mean(np.square(scales)) == pytest.approx(1, abs=0.1)  # Three standard errors.


def test_the_raw_estimator_does_not_matter():
    y, x = contaminated()
    data = pd.DataFrame({"y": y, "a": x[:, 1], "b": x[:, 2]})
    first, *others = (fit("y ~ .", data, method="fast").mm().params for fit in (lqs, lts, sreg))
    np.testing.assert_allclose(others, [first, first], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "bounds", "equalities"),
    [
        ({"bounds": {"x1": (None, 0.5)}}, [(None, None), (None, 0.5), (None, None)], []),
        (
            {"constraints": ["x1 == 2 * x2"]},
            None,
            [{"type": "eq", "fun": lambda b: b @ [0, 1, -2]}],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore", category=RobustLQSWarning)
def test_the_fit_minimises_the_loss_within_constraints(options, bounds, equalities):
    y, x = contaminated()
    res = LQS(y, x).fit(method="fast", **options)
    fit, u = res.mm(), np.linspace(0, 9, 90_001)
    rho = integrate.cumulative_trapezoid(LQQ.psi(u), u, initial=0)
    expected = minimize(
        lambda b: np.interp(np.abs(y - x @ b) / fit.scale, u, rho).sum(),
        res.params,
        method="SLSQP",
        bounds=bounds,
        constraints=equalities,
        tol=1e-12,
    )
    np.testing.assert_allclose(fit.params, expected.x, atol=1e-3)
    assert np.isnan(fit.bse).tolist() == [False, bounds is not None, False]


def test_leverage_points_that_tilt_the_raw_fit_get_no_weight():
    y, x = regression(2, n=200)
    x[:40, 1] += 12
    fit = results_at(LQS(y, x), [1, 0, 1]).mm()
    assert not fit.weights[:40].any()
    np.testing.assert_allclose(fit.params, 1, atol=0.25)


def test_the_giant_stars_do_not_reverse_the_slope():
    fit = lqs("log.light ~ log.Te", datasets.load("stars")).mm()
    assert from_one(fit.weights == 0) == [11, 20, 30, 34]
    assert 1.5 < fit.params["log.Te"] < 3.5


@pytest.mark.filterwarnings("ignore", category=RobustLQSWarning)
@pytest.mark.parametrize("q", [None, 39])
def test_a_nearly_constant_response_gives_finite_numbers(q):
    _, x = regression(0, n=40)
    fit = LQS(1.0 * (np.arange(40) < 2), x, q=q).fit(method="fast").mm()
    assert np.isfinite([*fit.params, *fit.bse, fit.scale, *fit.weights]).all()


@pytest.mark.parametrize("efficiency", [95, 1, 0, np.nan, "0.95", None, [0.95]])
def test_a_bad_efficiency_is_refused(efficiency):
    with pytest.raises(InputError, match="efficiency must lie between"):
        results_at(LQS(*regression(0)), [1, 1, 1]).mm(efficiency=efficiency)
