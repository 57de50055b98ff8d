"""The attributes of a raw fit, against published numbers and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, ExactFitWarning, UndeterminedWarning, datasets, lqs, lts
from tests.support.fits import DATA_A, results_at, stackloss_fit


def test_stackloss_has_the_scales_of_progress():
    res = stackloss_fit()
    assert res.objective == pytest.approx(0.702381, abs=1e-6)
    assert res.scale_preliminary == pytest.approx(0.981321, abs=1e-6)
    assert res.scale == pytest.approx(1.264449, abs=1e-6)
    assert (res.nobs, res.q, res.df_model, res.df_resid) == (21, 13, 3, 17)
    assert res.undetermined == []
    assert not res.exact_fit


def test_the_fit_of_mass_has_the_figures_that_progress_gives_it():
    model = LQS.from_formula("stack.loss ~ .", datasets.load("stackloss"), q=13)
    res = results_at(model, [-39.25, 0.75, 0.5, 0])
    assert res.scale_preliminary == pytest.approx(1.047851076)
    assert res.scale == pytest.approx(1.207614729)
    assert res.rsquared == pytest.approx(0.96484375)


def test_location_matches_example_9_3_of_sas_iml():
    res = LQS([3, 4, 7, 8, 10, 949, 951], np.ones(7), q=4).fit()
    assert res.params == pytest.approx([5.5])
    assert res.objective == pytest.approx(2.5)
    assert res.scale_preliminary == pytest.approx(5.4137257125)
    assert res.scale == pytest.approx(3.0516389039)
    assert res.breakdown_point == pytest.approx(4 / 7)


@pytest.mark.parametrize(("q", "rows", "objective_rows"), [(11, 8, 11), (13, 9, 9), (21, 1, 1)])
def test_breakdown_points(q, rows, objective_rows):
    res = lqs("stack.loss ~ .", datasets.load("stackloss"), q=q, method="fast")
    assert res.breakdown_point == pytest.approx(rows / 21)
    assert res.objective_breakdown_point == pytest.approx(objective_rows / 21)
    assert 0 < res.scale < np.inf


def test_vectors_carry_the_labels_of_the_rows_in_use():
    data = DATA_A.set_axis(list("aabbccdde"))
    data.iloc[1, 1] = np.nan
    res = lqs("y ~ x", data)
    used = data.dropna()
    for vector in (res.resid, res.fittedvalues, res.covered, res.weights, res.outliers()):
        assert vector.index.equals(used.index)
    assert list(res.params.index) == ["Intercept", "x"]
    np.testing.assert_allclose(res.resid + res.fittedvalues, used["y"])
    assert res.covered.sum() == res.q
    assert res.resid.abs().to_numpy()[res.covered].max() == res.objective
    assert res.weights.tolist() == [1] * 6 + [0] * 2


def test_arrays_give_arrays_which_the_caller_may_change():
    res = LQS(DATA_A["y"].to_numpy(), np.vander(DATA_A["x"], 2)).fit()
    before = str(res.summary())
    for vector in (res.params, res.resid, res.fittedvalues, res.covered, res.weights):
        assert type(vector) is np.ndarray
        vector[:] = 0
    res.reweighted().params[:] = 0
    assert str(res.summary()) == before
    assert res.predict([[10, 1]]) == pytest.approx([10], abs=0.06)


def test_an_offset_returns_in_fitted_values_and_predictions():
    data = DATA_A.assign(z=DATA_A["x"] ** 2, y=DATA_A["y"] + DATA_A["x"] ** 2)
    res = lqs("y ~ x + offset(z)", data)
    new = pd.DataFrame({"x": [10.0], "z": [100.0]})
    for fit in (res, res.reweighted(), res.one_step()):
        assert fit.predict(new).item() == pytest.approx(110, abs=0.2)
        np.testing.assert_allclose((fit.resid + fit.fittedvalues)[:7], data["y"][:7])
    assert res.reweighted().get_prediction(new).predicted_mean == pytest.approx([109.95])


def test_robust_rsquared_of_data_a():
    assert lqs("y ~ x", DATA_A).rsquared == pytest.approx(0.995926, abs=1e-6)


def test_trimmed_squares_are_compared_with_the_best_trimmed_constant():
    res = lts("y ~ x", DATA_A)
    baseline = min(6 * np.var(rows) for rows in itertools.combinations(DATA_A["y"], 6))
    assert res.objective == pytest.approx(np.sort(res.resid**2)[:6].sum())
    assert res.rsquared == pytest.approx(1 - res.objective / baseline)
    assert res.weights.tolist() == [1] * 7 + [0] * 2


@pytest.mark.parametrize("fit", [lqs, lts])
def test_scales_estimate_a_normal_standard_deviation(fit):
    y = np.random.default_rng(0).normal(0, 3, 20_000)
    res = fit("y ~ 1", {"y": y}, method="fast")
    assert res.scale_preliminary == pytest.approx(3, rel=0.03)
    assert np.sqrt(res.reweighted().scale) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("name", ["bse", "tvalues", "pvalues", "conf_int", "cov_params"])
def test_raw_coefficients_have_no_standard_errors(name):
    with pytest.raises(AttributeError, match=rf"reweighted\(\)\.{name}"):
        getattr(stackloss_fit(), name)


@pytest.mark.parametrize("unit", [1, 0.1, 1e-9, 1e9])
@pytest.mark.parametrize("fit", [lqs, lts])
def test_an_exact_fit_has_scale_zero_and_flags_only_rows_off_it(fit, unit):
    data = {"x": np.arange(1, 9), "y": unit * np.array([3, 5, 7, 9, 11, 13, 15, 100])}
    with pytest.warns(ExactFitWarning):
        res = fit("y ~ x", data)
    assert res.exact_fit
    assert res.scale == res.scale_preliminary == 0
    assert res.rsquared == pytest.approx(1)
    for rule in ("classic", "calibrated"):
        assert res.outliers(rule)["std_resid"].tolist() == [0] * 7 + [np.inf]
        assert res.outliers(rule)["outlier"].tolist() == [False] * 7 + [True]
    for stage in (res.reweighted(), res.one_step()):
        np.testing.assert_allclose(stage.params, [unit, 2 * unit])
        assert stage.bse.tolist() == [0, 0]
        assert "fit exactly" in str(stage.summary())
    assert "Exact fit: 7 of 8 rows" in str(res.summary())


def test_a_coefficient_that_rests_on_one_row_of_two_is_named():
    rng = np.random.default_rng(0)
    y = np.append(rng.normal(size=14), [-50, 50])
    with pytest.warns(UndeterminedWarning, match=r"g\[T.b\]"):
        res = lqs("y ~ g", {"y": y, "g": list("a" * 14 + "bb")})
    assert res.undetermined == ["g[T.b]"]
    assert "do not determine 'g[T.b]'" in str(res.summary())


def test_a_level_of_one_row_is_determined():
    y = np.random.default_rng(0).normal(size=15)
    assert lqs("y ~ g", {"y": y, "g": list("a" * 14 + "b")}).undetermined == []
