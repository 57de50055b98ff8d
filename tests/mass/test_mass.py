"""The arguments and results of robustlqs.mass, and the faults of MASS that it avoids."""

import pickle

import numpy as np
import pandas as pd
import pytest

from robustlqs import (
    ExactFitWarning,
    InputError,
    LQSResults,
    NotProvedWarning,
    RobustLQSWarning,
    datasets,
    mass,
)
from robustlqs.mass.printing import format_fit, format_numbers

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")

METHODS = ["lts", "lqs", "lms", "S"]
STACK = datasets.load("stackloss")
X, Y = STACK.drop(columns="stack.loss"), STACK["stack.loss"]
FORMULA = "stack.loss ~ ."


@pytest.fixture
def data():
    y = [1.1, 1.9, 3.2, 3.9, 5.1, 5.8, 7.1, 30, 40]
    return pd.DataFrame({"x": np.arange(1.0, 10), "y": y}, index=list("abcdefghi"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("search", [{}, {"nsamp": 300}])
def test_fields_agree_with_each_other_in_both_forms(method, search):
    fit = mass.lqs(FORMULA, STACK, method=method, **search)
    line = fit.coefficients.iloc[0] + X.to_numpy() @ fit.coefficients.iloc[1:].to_numpy()
    for values in (fit.fitted_values, fit.predict(), fit.predict(STACK), Y - fit.residuals):
        assert values.to_numpy() == pytest.approx(line)
    assert isinstance(fit.results, LQSResults)
    assert list(fit.results.params) == list(fit.coefficients)
    assert len(fit.scale) == (1 if method == "S" else 2)
    assert len(set(fit.bestone)) == 4

    from_arrays = mass.lqs(X.to_numpy(), Y.to_numpy(), method=method, **search)
    assert from_arrays.crit == pytest.approx(fit.crit)
    assert from_arrays.predict(X.to_numpy()) == pytest.approx(from_arrays.fitted_values)


def test_default_fits_are_the_optima():
    assert mass.lmsreg(FORMULA, STACK).crit == pytest.approx(0.1439532872)
    assert mass.lqs(FORMULA, STACK, method="lqs").crit == pytest.approx(0.4933390023)
    assert mass.lqs(X, Y, method="lqs", quantile=12.0).crit == pytest.approx(0.2829334541)
    assert mass.ltsreg(X, Y, quantile=13).crit == pytest.approx(2.932391)
    assert mass.lqs(X, Y).results.q == 12


def test_ways_to_pass_the_data():
    crit = mass.lqs(FORMULA, STACK).crit
    assert mass.lqs(FORMULA, data=STACK, method="lt", x_ret=True).crit == crit
    assert mass.ltsreg(formula=FORMULA, data=STACK).crit == crit
    assert mass.lqs(y=Y, x=X, intercept=True).crit == crit


def test_names_in_the_matrix_form(data):
    def names(*args):
        return list(mass.lqs(*args).coefficients.index)

    assert names(X, Y) == ["(Intercept)", *X.columns]
    assert names(X.to_numpy(), Y.to_numpy()) == ["(Intercept)", "X1", "X2", "X3"]
    assert names(list(data.x), list(data.y), False) == ["X"]


def test_the_elemental_search_is_not_the_optimum():
    options = {"intercept": False, "method": "lms"}
    assert mass.lqs([1, 1, 1], [1, 2, 10], nsamp="exact", **options).crit == pytest.approx(1)
    assert mass.lqs([1, 1, 1], [1, 2, 10], **options).crit == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("search", "ending"),
    [
        ({"adjust": True}, "size 4 out of 2000"),
        ({"psamp": 7}, "size 7 out of 3000"),
        ({"psamp": 18}, "size 18 out of 1330"),
        ({"nsamp": "sample"}, "size 4 out of 2000"),
        ({"nsamp": 1e3}, "size 4 out of 1000"),
        ({"control": {"nsamp": 77}, "psamp": 5}, "size 5 out of 77"),
    ],
)
def test_any_search_option_selects_the_elemental_search(search, ending):
    fit = mass.lqs(X, Y, method="lqs", **search)
    assert fit.sing.endswith(ending)
    assert (fit.results.certificate.engine, fit.results.certificate.status) == (
        "elemental",
        "heuristic",
    )


def test_search_options_out_of_range_are_corrected_with_a_warning():
    with pytest.warns(RobustLQSWarning, match="only 5985 subsets"):
        assert mass.lqs(X, Y, nsamp=10_000).sing == "266 singular samples of size 4 out of 5985"
    with pytest.warns(RobustLQSWarning, match="psamp = 2"):
        assert len(mass.lqs(X, Y, psamp=2).bestone) == 4


def test_the_winning_rows_lie_on_an_unadjusted_fit():
    fit = mass.lqs(X, Y, adjust=False)
    assert fit.residuals.iloc[fit.bestone - 1].to_numpy() == pytest.approx(0, abs=1e-11)


def test_seeds_repeat_and_differ():
    def rows(seed):
        return list(mass.lqs(X, Y, nsamp=20, seed=seed).bestone)

    assert rows(1) == rows(1) != rows(2)
    assert rows(None) == rows(0)
    assert rows(np.random.default_rng(3)) == rows(np.random.default_rng(3))


@pytest.mark.parametrize("extra", [0, 2])
def test_singular_subsets_are_replaced(extra):
    rng = np.random.default_rng(0)
    level = np.repeat(np.arange(15), 4)
    x, y = level[:, None] == np.arange(1, 15), 10 * level + rng.standard_normal(60)
    fit = mass.lqs(x, y, nsamp=200, psamp=15 + extra, adjust=False)
    assert int(fit.sing.split()[0]) > 190
    assert set(level[fit.bestone - 1]) == set(range(15))
    assert np.abs(fit.residuals).max() < 6


def test_a_time_limit_cuts_the_elemental_search_short():
    with pytest.warns(NotProvedWarning):
        fit = mass.lqs(X, Y, nsamp="exact", time_limit=0)
    assert int(fit.sing.split()[-1]) < 5985


@pytest.mark.parametrize("outlier", [-1e10, 1e10])
def test_a_huge_outlier_costs_no_precision(outlier):
    y = [1.1, 2, 3.2, 3.9, 5, 6.1, 7, 8.1, 9.2, outlier]
    assert mass.lqs(np.arange(1, 11), y, nsamp="exact").crit == pytest.approx(0.01375)


def test_badly_centred_regressors(data):
    near, far = (mass.lqs(data.x + shift, data.y, nsamp="exact") for shift in (0, 1e9))
    assert far.crit == pytest.approx(near.crit, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("search", [{}, {"nsamp": "exact"}])
def test_exact_fits_warn_and_have_zero_scales(method, search):
    with pytest.warns(ExactFitWarning):
        fit = mass.lqs(range(1, 9), [3, 5, 7, 9, 11, 13, 15, 100], method=method, **search)
    assert list(fit.coefficients) == pytest.approx([1, 2])
    assert not fit.scale.any()
    assert "Scale estimates 0" in str(fit)


def test_a_location_model():
    fit = mass.lmsreg("y ~ 1", {"y": [3, 4, 7, 8, 10, 949, 951]}, nsamp="exact")
    assert fit.coefficients["(Intercept)"] == pytest.approx(5.5)
    assert fit.scale == pytest.approx([3.158007, 3.051639], rel=1e-6)


def test_an_offset_is_added_back(data):
    fit = mass.lqs("y ~ x + offset(2 * x)", data)
    plain = mass.lqs("y ~ x", data)
    assert fit.coefficients["x"] == pytest.approx(plain.coefficients["x"] - 2)
    assert list(fit.fitted_values) == pytest.approx(list(plain.fitted_values))
    assert list(fit.predict(data)) == pytest.approx(list(plain.fitted_values))


def test_missing_values(data):
    data.loc["b", "y"] = data.loc["d", "x"] = np.nan
    omitted = mass.lqs("y ~ x", data, method="lqs")
    assert omitted.crit == pytest.approx(0.02640625)
    assert list(omitted.residuals.index) == list("acefghi")
    excluded = mass.lqs("y ~ x", data, method="lqs", na_action="na.exclude")
    pd.testing.assert_series_equal(excluded.residuals, omitted.residuals.reindex(data.index))
    assert list(excluded.predict().isna()) == list(data.isna().any(axis=1))
    with pytest.raises(InputError, match="missing in row"):
        mass.lqs("y ~ x", data, na_action="na.fail")
    with pytest.raises(InputError, match=r"na_action='na\.omit'"):
        mass.lqs(data.x, data.y)
    assert mass.lqs(data.x, data.y, method="lqs", na_action="omit").crit == omitted.crit


def test_subset_and_contrasts():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.random(40), "g": list("abcd") * 10, "y": rng.random(40)})
    fit = mass.lqs("y ~ x + g", data, subset=data.g != "d")
    assert list(fit.coefficients.index) == ["(Intercept)", "x", "gb", "gc"]
    summed = mass.lqs("y ~ x + g", data, subset=data.g != "d", contrasts={"g": "contr.sum"})
    assert list(summed.coefficients.index) == ["(Intercept)", "x", "g1", "g2"]
    assert summed.crit == pytest.approx(fit.crit)


def test_a_fit_survives_pickling(data):
    fit = mass.lqs("y ~ log(x)", data, method="S")
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    assert copy.predict({"x": [10]}).item() == fit.predict({"x": [10]}).item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "l"}, "method must be one of"),
        ({"method": "LTS"}, "method must be one of"),
        ({"method": "lms", "quantile": 13}, "fixes the quantile at 11"),
        ({"method": "S", "quantile": 13}, "no quantile"),
        ({"quantile": 21}, "from 5 to 20"),
        ({"quantile": 4}, "h = 4 .* n = 21 .* p = 4"),
        ({"quantile": 12.7}, "whole number"),
        ({"quantile": 0.75}, "quantile=16"),
        ({"nsamp": 0}, "nsamp must be"),
        ({"nsamp": -1}, "nsamp must be"),
        ({"nsamp": "all"}, "nsamp must be"),
        ({"psamp": 22}, "exceeds the 21 rows"),
        ({"adjust": "no"}, "True or False"),
        ({"k0": 2}, "k0 has no effect"),
        ({"k0": 0, "method": "S"}, "k0 must be"),
        ({"seed": -1}, "seed must be"),
        ({"control": {"samples": 3}}, "key of control"),
        ({"control": {"nsamp": 3}, "nsamp": 4}, "both"),
        ({"na_action": "na.pass"}, "na_action must be"),
        ({"random_state": 1}, "called seed"),
        ({"na.action": "na.omit"}, "Did you mean 'na_action'"),
        ({"q": 13}, "called quantile"),
        ({"weights": 1}, "weights"),
        ({"intercept": False}, "formula decides"),
        ({"data": STACK}, "twice"),
    ],
)
def test_refused_options(options, message):
    with pytest.raises(InputError, match=message):
        mass.lqs(FORMULA, STACK, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mass.lqs(X), "formula or both x and y"),
        (lambda: mass.lqs(Y, X), "regressors come first"),
        (lambda: mass.lqs(X.to_numpy(), Y.to_numpy()[1:]), "y has 20 rows, but x has 21"),
        (lambda: mass.lqs(X, Y, contrasts={}), "needs a formula"),
        (lambda: mass.lmsreg(X, Y, method="lts"), "lmsreg fits"),
        (lambda: mass.lmsreg(X[:6], Y[:6]), "h = 3|collinear"),
        (
            lambda: mass.lqs(
                np.vander(np.linspace(0, 1, 900), 5)[:, :4], range(900), nsamp="exact"
            ),
            "subsets",
        ),
        (lambda: mass.lqs(X, Y).predict(X, interval="confidence"), "reweighted"),
    ],
)
def test_refused_calls(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_number_formats():
    assert format_numbers([100000.0]) == ["1e+05"]
    assert format_numbers([123456.0, -0.0]) == ["123456", "     0"]
    assert format_numbers([9.99996, 0.5]) == ["10.0", " 0.5"]
    assert format_numbers([-36.3125, 2e-16]) == ["-3.631e+01", " 2.000e-16"]
    lines = format_fit("", ["(Intercept)"] * 8, range(8), [1.0]).splitlines()
    assert [len(line.split()) for line in lines[4:8]] == [6, 6, 2, 2]


def test_a_zero_coefficient_prints_as_zero():
    fit = mass.lqs(FORMULA, STACK, method="lqs", nsamp="exact")
    assert str(fit).splitlines()[5].split() == ["-39.25", "0.75", "0.50", "0.00"]
