"""The rules and the reweighted fit, against statsmodels' OLS, published rows and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.linear_model import OLS, RegressionResultsWrapper

from robustlqs import LQS, InputError, UndeterminedWarning, datasets, lqs
from tests.support.cases import CASES
from tests.support.fits import DATA_A, from_one, hbk_fit, regression, results_at, stackloss_fit

CUT = stats.norm.isf(0.002)
TRUNCATION = stats.truncnorm(-CUT, CUT).var()


def ols_on(res, rows):
    rows = np.asarray(rows, dtype=bool)
    return OLS(res.model.endog[rows], res.model.exog[rows]).fit()


def test_the_classic_rule_on_stackloss():
    res = stackloss_fit()
    table = res.outliers("classic")
    assert from_one(table["outlier"]) == [1, 2, 3, 4, 21]
    np.testing.assert_allclose(table["std_resid"], res.resid / res.scale)
    expected = [-35.4842, 0.686093, 0.567101, -0.017250]
    np.testing.assert_allclose(res.reweighted("classic").params, expected, rtol=2e-6, atol=1e-6)


def test_the_classic_interval_of_data_a():
    fit = lqs("y ~ x", DATA_A).reweighted("classic")
    assert (fit.params["x"], fit.bse["x"]) == pytest.approx((0.989286, 0.029923), abs=1e-6)
    frame = fit.get_prediction(pd.DataFrame({"x": [10]}, index=["new"])).summary_frame()
    found = frame.loc["new", ["mean", "mean_ci_lower", "mean_ci_upper"]]
    np.testing.assert_allclose(found, [9.95, 9.4635, 10.4365], atol=1e-4)


def test_the_default_rule_finds_the_known_outliers():
    assert from_one(stackloss_fit().weights == 0) == [1, 3, 4, 21]
    assert from_one(lqs("y ~ .", datasets.load("wood")).weights == 0) == [4, 6, 8, 19]
    kinds = hbk_fit().outliers()["kind"].tolist()
    assert kinds == ["bad leverage"] * 10 + ["good leverage"] * 4 + ["regular"] * 61


def test_the_calibrated_fit_is_ols_with_errors_widened_for_the_trimming():
    res = stackloss_fit()
    fit, ols = res.reweighted(), ols_on(res, res.weights)
    assert isinstance(fit, RegressionResultsWrapper)
    assert (fit.nobs, fit.df_resid) == (17, 13)
    assert fit.resid.index.equals(res.weights.index[res.weights == 1])
    np.testing.assert_allclose(fit.params, ols.params)
    np.testing.assert_allclose(fit.bse, ols.bse / TRUNCATION)
    np.testing.assert_allclose(fit.scale, ols.scale / TRUNCATION)


@pytest.mark.parametrize("covariance", [None, "HC1"])
def test_tests_intervals_and_predictions_share_one_covariance(covariance):
    fit = stackloss_fit().reweighted()
    fit = fit if covariance is None else fit.get_robustcov_results(covariance)
    test = fit.t_test("Air.Flow = 0")
    assert test.pvalue == pytest.approx(np.asarray(fit.pvalues)[1])
    np.testing.assert_allclose(test.conf_int()[0], np.asarray(fit.conf_int())[1])
    assert fit.f_test(np.eye(4)[1:]).fvalue == pytest.approx(fit.fvalue)
    new = datasets.load("stackloss").iloc[:3, :3]
    rows = np.column_stack([np.ones(3), new])
    np.testing.assert_allclose(fit.get_prediction(new).conf_int(), fit.t_test(rows).conf_int())
    np.testing.assert_allclose(fit.predict(rows, transform=False), fit.predict(new))


def test_fits_stand_side_by_side_and_survive_pickling():
    res = stackloss_fit()
    fits = [res.reweighted(), res.reweighted("classic"), res.one_step()]
    table = str(summary_col([pickle.loads(pickle.dumps(fit)) for fit in fits]))
    assert all(
        text in table for text in ("Air.Flow", "0.7977", "0.6861", f"({fits[0].bse.iloc[1]:.4f})")
    )


def test_factors_are_predicted_and_tested_as_terms():
    res = lqs("breaks ~ wool + tension", CASES["warpbreaks"].data, method="fast")
    fit = res.reweighted()
    table = fit.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"Intercept": 1, "wool": 1, "tension": 2}
    new = pd.DataFrame({"wool": ["B", None], "tension": ["H", "H"]})
    frame = fit.get_prediction(new).summary_frame()
    assert frame["mean"][0] == pytest.approx(fit.params.iloc[:2].sum())
    assert frame.loc[1].isna().all()


def test_a_group_that_is_dropped_whole_gets_no_standard_error():
    y, x = regression(0, n=40)
    group = np.arange(40) < 3
    y[group] += [30, 60, 90]
    res = results_at(LQS(y, np.column_stack([x, group])), [1, 1, 1, 0])
    with pytest.warns(UndeterminedWarning, match="'x3'"):
        fit = res.reweighted()
    expected = OLS(y[res.weights == 1], x[res.weights == 1]).fit()
    np.testing.assert_allclose(fit.bse, [*expected.bse / TRUNCATION, np.nan])
    assert fit.df_resid == expected.df_resid
    assert np.isnan(fit.get_prediction([[1, 0, 0, 0], [1, 0, 0, 1]]).se_mean).tolist() == [0, 1]
    assert "do not determine 'x3'" in str(fit.summary())


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_location_and_units_change_nothing(unit):
    y, x = regression(1)
    x[:, 1] = np.round(x[:, 1] * 64) / 64
    y[:6] += 1e12 * np.array([1, -1] * 3)
    moved = x * [1, 1, unit] + [0, 1e9, 0]
    plain = results_at(LQS(y, x), [1, 1, 1])
    other = results_at(LQS(unit * y, moved), [unit * (1 - 1e9), unit, 1])
    assert plain.outliers()["kind"].tolist() == other.outliers()["kind"].tolist()
    for stage in ("reweighted", "one_step"):
        found, expected = (getattr(res, stage)().tvalues[1:] for res in (other, plain))
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(
        other.reweighted().get_prediction(moved[:3]).se_mean,
        unit * plain.reweighted().get_prediction(x[:3]).se_mean,
        rtol=1e-5,
    )


def test_leverage_points_that_tilt_the_raw_fit_are_overruled():
    y, x = regression(2, n=200)
    x[:40, 1] += 10
    res = results_at(LQS(y, x), [1, 0, 1])
    assert res.outliers("classic")["weight"][:40].mean() > 0.9
    assert (res.outliers()["kind"][:40] == "bad leverage").all()
    np.testing.assert_allclose(res.reweighted().params, 1, atol=0.25)
    assert "the other rows contradict" in " ".join(str(res.summary()).split())


def test_leverage_points_that_agree_with_the_other_rows_stay():
    y, x = regression(2, n=200)
    ordinary = np.flatnonzero(abs(y - x.sum(axis=1)) < 2)[:40]
    x[ordinary, 1] += 10
    y[ordinary] += 10
    kinds = LQS(y, x).fit(method="fast").outliers()["kind"]
    assert (kinds[ordinary] == "good leverage").all()


@pytest.mark.parametrize("outliers", [0, 10])
def test_the_default_rule_holds_its_level(outliers):
    covered, flagged = [], []
    for seed in range(200):
        y, x = regression(seed, n=50)
        y[:outliers] += 20
        res = LQS(y, x).fit(method="fast", n_jobs=1)
        low, high = res.reweighted().conf_int().T
        covered.append((low <= 1) & (high >= 1))
        flagged.append(res.weights[outliers:] == 0)
        assert not res.weights[:outliers].any()
    assert 0.92 <= np.mean(covered) <= 0.98  # About three standard errors of this short run.
    assert np.mean(flagged) <= 0.01


@pytest.mark.parametrize("method", ["reweighted", "outliers", "summary"])
def test_an_unknown_rule_is_refused(method):
    with pytest.raises(InputError, match="'calibrated' or 'classic'"):
        getattr(stackloss_fit(), method)(rule="Classic")
