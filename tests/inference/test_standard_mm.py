"""The standard MM-estimate, against a default call of lmrob and its defining equations."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from robustlqs import LQS, ExactFitWarning, InputError, anova, datasets, lqs, lts, sreg
from robustlqs.inference.psi import Bisquare
from tests.support import DATA
from tests.support.fits import regression, results_at

RECORDED = DATA / "r" / "lmrob"
MODELS = list(pd.read_csv(RECORDED / "out-standard.csv", keep_default_na=False).itertuples())


def numbers(text):
    return np.array(text.split(), float)


def bisquare_weights(u, tuning=4.685061):
    return np.clip(1 - (u / tuning) ** 2, 0, 1) ** 2


@pytest.mark.parametrize("raw", [sreg, lqs])
@pytest.mark.parametrize("model", MODELS, ids=lambda m: f"{Path(m.file).stem}{m.Index}")
def test_the_table_is_that_of_a_default_lmrob(raw, model):
    data = pd.read_csv(RECORDED / model.file)
    res = raw(model.formula, data, weights=model.weights or None, method="fast")
    fit = res.mm(psi="bisquare", cov_type="lmrob")
    bse = numbers(model.bse)
    np.testing.assert_allclose((fit.params - numbers(model.params)) / bse, 0, atol=1e-3)
    np.testing.assert_allclose(fit.bse, bse, rtol=1e-3)
    np.testing.assert_allclose(np.log(fit.pvalues), np.log(numbers(model.pvalues)), 2e-3, 1e-3)
    found = fit.scale, fit.rsquared, fit.rsquared_adj
    np.testing.assert_allclose(found, [model.scale, model.rsquared, model.rsquared_adj], 2e-5)
    assert fit.df_resid == len(data) - len(bse)
    # Beneath an interaction car weighs the cells by the sandwich, and so tests another hypothesis.
    shared = slice(-1 if "*" in model.formula else 0, None)
    found = anova(fit)["statistic"].to_numpy()
    np.testing.assert_allclose(found[shared], numbers(model.type_two)[shared], rtol=2e-3)


@pytest.mark.parametrize(("efficiency", "tuning"), [(0.95, 4.685061), (0.85, 3.443689)])
def test_the_tuning_constants_are_the_published_ones(efficiency, tuning):
    assert Bisquare.of_efficiency(efficiency).tuning == pytest.approx(tuning, rel=2e-6)


def test_it_solves_the_equations_at_the_scale_of_the_proved_s_estimate():
    y, x = regression(0)
    y[:9] += [3, -4, 5, 6, 30, -1e9, 8, 8, 8]
    res = sreg("y ~ a + b", {"y": y, "a": x[:, 1], "b": x[:, 2]})
    fit = res.mm(psi="bisquare")
    assert res.certificate.status == "optimal"
    assert fit.scale == pytest.approx(res.objective * 1.548 / 1.54764, rel=1e-6)
    resid = y - x @ fit.params
    np.testing.assert_allclose(fit.weights, bisquare_weights(resid / fit.scale), atol=1e-5)
    np.testing.assert_allclose((fit.weights * resid) @ x, 0, atol=1e-7)


def test_even_a_useless_raw_fit_leads_to_the_same_estimate():
    y, x = regression(1)
    y[:15] += 10
    data = {"y": y, "a": x[:, 1], "b": x[:, 2]}
    expected = sreg("y ~ a + b", data).mm(psi="bisquare").params
    for res in (results_at(LQS(y, x), [11, 1, 1]), lts("y ~ a + b", data, q=60)):
        np.testing.assert_allclose(res.mm(psi="bisquare").params, expected, rtol=1e-5)


def test_it_resists_the_shift_that_biases_the_default_estimate():
    y, x = regression(2, n=1000)
    y[:300] += 10
    res = LQS(y, x).fit(method="fast")
    assert abs(res.mm(psi="bisquare").params[0] - 1) < 0.2 < 2 < res.mm().params[0] - 1


def test_it_keeps_to_an_equality():
    res = lqs("stack.loss ~ .", datasets.load("stackloss"), constraints="Air.Flow == Water.Temp")
    fit = res.mm(psi="bisquare", cov_type="lmrob")
    assert fit.params.iloc[1] == pytest.approx(fit.params.iloc[2])
    assert fit.bse.iloc[1] == pytest.approx(fit.bse.iloc[2])
    assert fit.df_resid == 18


def test_an_exact_fit_stays_exact():
    x = np.arange(12.0)
    with pytest.warns(ExactFitWarning):
        res = lqs("y ~ x", {"x": x, "y": 0.1 + 0.3 * x + 5 * (x > 8)})
    fit = res.mm(psi="bisquare", cov_type="lmrob")
    np.testing.assert_allclose(fit.params, [0.1, 0.3])
    assert (fit.scale, fit.weights.sum(), fit.rsquared) == (0, 9, pytest.approx(1))


def test_the_covariance_can_be_changed_after_pickling():
    res = lqs("stack.loss ~ .", datasets.load("stackloss"))
    fit = pickle.loads(pickle.dumps(res.mm(psi="bisquare")))
    later, expected = fit.get_robustcov_results("lmrob"), res.mm(psi="bisquare", cov_type="lmrob")
    np.testing.assert_allclose(later.conf_int(), expected.conf_int())
    np.testing.assert_allclose(later.get_robustcov_results("HC3").conf_int(), fit.conf_int())
    assert "bisquare" in str(later.summary())


@pytest.mark.parametrize("psi", ["lqq", "bisquare"])
def test_rsquared_is_that_of_least_squares_at_the_normal_model(psi):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(20_000), rng.normal(size=20_000)])
    errors = rng.permutation(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    fit = LQS(1e9 + x[:, 1] + errors, x).fit(method="fast").mm(psi=psi)
    assert fit.rsquared == pytest.approx(0.5, abs=0.01)


def test_options_that_do_not_apply_are_refused_with_the_call_that_does():
    res = results_at(LQS(*regression(0)), [1, 1, 1])
    for stage in (res.mm, res.reweighted, res.summary):
        with pytest.raises(InputError, match=r"mm\(psi='bisquare', cov_type='lmrob'\)"):
            stage(cov_type="lmrob")
    with pytest.raises(InputError, match="psi must be one of 'lqq', 'bisquare'"):
        res.mm(psi="huber")
    with pytest.raises(AttributeError, match=r"mm\(\)\.rsquared"):
        _ = res.one_step().rsquared


@pytest.mark.parametrize("stage", ["mm", "one_step"])
def test_a_summary_takes_other_names(stage):
    fit = getattr(results_at(LQS(*regression(0)), [1, 1, 1]), stage)()
    text = str(fit.summary(0.1, yname="yield", xname=["base", "rain", "sun"], title="Trial 7"))
    assert all(word in text for word in ("yield", "base", "rain", "sun", "Trial 7", "[0.05"))
    with pytest.raises(InputError, match="3 names"):
        fit.summary(xname=["base"])


@pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")
def test_a_weighted_panel_gets_the_s_estimate_of_sreg_whatever_the_raw_fit():
    """Only a search that absorbs the factor gets that far, and weights must not hide the factor."""
    rng = np.random.default_rng(1)
    firm, x = np.arange(300) // 5, rng.normal(size=300)
    weights = rng.lognormal(size=300)
    errors = (rng.normal(size=300) + 6 * (rng.random(300) < 0.35)) / np.sqrt(weights)
    data = {"y": rng.normal(0, 10, 60)[firm] + x + errors, "x": x, "firm": pd.Categorical(firm)}
    scales = [
        raw("y ~ x + firm", data, weights=weights, method="fast").mm(psi="bisquare").scale
        for raw in (sreg, lts)
    ]
    assert scales[1] <= scales[0] * (1 + 1e-9)
