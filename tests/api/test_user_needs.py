"""Inputs on which MASS, statsmodels or a formula library fail their users."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.robust.norms import TukeyBiweight
from statsmodels.robust.robust_linear_model import RLM

from robustlqs import LQS, AliasedWarning, ExactFitWarning, InputError, datasets, lms, lqs, lts

A = pd.DataFrame(
    {"x": range(1, 10), "y": [1.1, 1.9, 3.2, 3.9, 5.1, 5.8, 7.1, 30, 40]}, index=range(1, 10)
)
GROUPED = A.assign(g=list("abc") * 3)


@pytest.fixture(scope="module")
def line():
    return lqs("y ~ x", A)


def test_the_optimal_line(line):
    assert (line.q, line.certificate.status) == (6, "optimal")
    assert_allclose([line.objective**2, *line.params.abs()], [0.0225, 0.05, 1], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")
def test_a_factor_of_twenty_levels():
    level = np.repeat(np.arange(1, 21), 3)
    data = {"y": level + np.tile([-0.1, 0, 0.1], 20), "g": pd.Categorical(level)}
    res = lqs("y ~ g", data)
    assert (res.q, res.objective) == (40, pytest.approx(0.05, rel=2e-6))
    assert "unique" in str(res.summary())


def test_the_same_answer_for_any_seed_on_101_rows():
    data = {"x": np.arange(1, 102), "y": np.sin(np.arange(1, 102))}
    fits = [lms("y ~ x", data, seed=seed) for seed in range(10)]
    assert {res.certificate.status for res in fits} == {"optimal"}
    assert_allclose([res.objective for res in fits], fits[0].objective, rtol=1e-6)
    assert_array_equal(lms("y ~ x", data).params, fits[0].params)


@pytest.mark.parametrize("seed", [lambda: 1, lambda: np.random.default_rng(1)])
def test_a_seed_that_works(seed):
    data = datasets.load("stackloss")
    first, second = (lqs("stack.loss ~ .", data, method="fast", seed=seed()) for _ in range(2))
    assert_array_equal(first.params, second.params)


@pytest.mark.filterwarnings("ignore::robustlqs.UndeterminedWarning")
def test_a_statsmodels_interface_with_dummies():
    exog = np.column_stack([np.ones(9), A.x])
    assert LQS(A.y.to_numpy(), exog).fit().params[1] == pytest.approx(1)
    assert LQS.from_formula("y ~ x + g", GROUPED).fit().params["x"] == pytest.approx(1, abs=0.1)
    assert lts("y ~ x + g", GROUPED).params["x"] == pytest.approx(1, abs=0.1)


def test_a_resistant_start_for_m_estimation(line):
    model = RLM(line.model.endog, line.model.exog, TukeyBiweight())
    refined = model.fit(start_params=line.params, update_scale=False)
    assert refined.params[1] == pytest.approx(1, abs=0.05)
    assert 0.1 < line.scale < 0.3


def test_which_rows_are_outliers(line):
    assert line.weights.to_dict() == {row: float(row < 8) for row in A.index}
    assert line.covered.sum() == 6


def test_a_robust_r_squared(line):
    assert line.rsquared == pytest.approx(0.995926, abs=1e-6)
    assert "0.9959" in str(line.summary())


def test_standard_errors_and_intervals(line):
    refit = line.reweighted(rule="classic")
    assert_allclose([refit.params["x"], refit.bse["x"]], [0.989286, 0.029923], atol=1e-6)
    at_ten = refit.get_prediction(pd.DataFrame({"x": [10]}))
    assert_allclose(at_ten.predicted_mean, 9.95)
    assert_allclose(at_ten.conf_int(), [[9.4635, 10.4365]], atol=1e-4)
    assert "approximate" in str(line.summary())
    with pytest.raises(AttributeError, match="reweighted"):
        _ = line.bse


def test_a_perfect_fit():
    with pytest.warns(ExactFitWarning, match="7 of 8 rows"):
        res = lqs("y ~ x", {"x": range(1, 9), "y": [3, 5, 7, 9, 11, 13, 15, 100]})
    assert_allclose(res.params, [1, 2])
    assert (res.scale, res.exact_fit) == (0, True)
    assert res.outliers()["outlier"].tolist() == [False] * 7 + [True]
    assert "Exact fit" in str(res.summary())


def test_a_discrete_response():
    data = {"x": range(1, 11), "y": [1, 1, 2, 1, 1, 4, 1, 5, 1, 3]}
    with pytest.warns(ExactFitWarning, match=r"6 of 10 rows.*larger q"):
        lqs("y ~ x", data)
    assert lqs("y ~ x", data, q=8).objective ** 2 == pytest.approx(0.862245, abs=3e-6)


@pytest.mark.parametrize("cubic", ["x + I(x^2) + I(x^3)", "poly(x, 3)", "poly(x, 3, raw = TRUE)"])
def test_too_few_rows(cubic):
    with pytest.raises(InputError, match=r"n = 3 .* p = 4 .* q = 5"):
        lms(f"y ~ {cubic}", A.iloc[:3])
    with pytest.raises(InputError, match=r"q = 3 .* n = 6 .* p = 4"):
        lms(f"y ~ {cubic}", A.iloc[:6])


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_subset_that_empties_a_level(dtype):
    data = GROUPED.astype({"g": dtype})
    for model in (
        LQS.from_formula("y ~ x + g", data, subset=data.g != "c"),
        LQS.from_formula("y ~ x + g", data[data.g != "c"]),
        LQS.from_formula("y ~ x + g", data.assign(y=data.y.where(data.g != "c"))),
    ):
        assert model.exog_names == ["Intercept", "x", "g[T.b]"]
        assert model.fit().certificate.status == "optimal"
    with pytest.warns(AliasedWarning, match="left out: 'twice'"):
        assert lqs("y ~ x + twice", data.assign(twice=2 * data.x)).aliased == ["twice"]


def test_missing_values():
    res = lqs("y ~ x", A.assign(y=A.y.drop(2), x=A.x.drop(4)))
    assert (res.nobs, res.q) == (7, 5)
    assert res.objective**2 == pytest.approx(0.02640625, rel=4e-6)
    assert list(res.resid.index) == [1, 3, 5, 6, 7, 8, 9]


def test_an_unseen_level():
    res = lqs("y ~ x + g", GROUPED[GROUPED.g != "c"])
    with pytest.raises(InputError, match="'g' has the level 'z'"):
        res.predict({"x": [1], "g": ["z"]})


def test_a_pickled_fit_predicts_in_a_new_process(line, tmp_path, run_python):
    curve = lqs("y ~ poly(x, 2) + factor(x %% 2) + np.log(x)", A, q=8)
    (tmp_path / "fits").write_bytes(pickle.dumps([line, curve]))
    output = run_python(
        "import pickle\n"
        "for res in pickle.load(open('fits', 'rb')): print(res.predict({'x': [10]}).item())"
    )
    expected = [res.predict({"x": [10]}).item() for res in (line, curve)]
    assert [float(value) for value in output.split()] == expected
