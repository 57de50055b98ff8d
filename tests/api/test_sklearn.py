"""The scikit-learn estimator, against scikit-learn's checks and the package's own fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from robustlqs import InputError, UndeterminedWarning, datasets, lqs
from robustlqs.model import MODELS
from robustlqs.sklearn import LQSRegressor

HBK = datasets.load("hbk")
FEATURES = HBK.drop(columns="Y")


def leverage_data(n=120):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    y = 1 + x @ [2.0, -3.0] + rng.normal(scale=0.1, size=n)
    x[::5, 0] += 20
    return x, y


@pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")
@parametrize_with_checks([LQSRegressor()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("stage", ["reweighted", "one_step", None])
def test_it_gives_the_packages_own_fit(stage):
    regressor = LQSRegressor(method="exact", second_stage=stage, q=0.8).fit(FEATURES, HBK["Y"])
    raw = lqs("Y ~ .", HBK, q=0.8)
    expected = raw if stage is None else getattr(raw, stage)()
    assert_allclose([regressor.intercept_, *regressor.coef_], expected.params, atol=1e-9)
    assert_allclose(regressor.predict(FEATURES), expected.predict(HBK), atol=1e-9)
    assert regressor.results_.certificate.status == "optimal"
    assert regressor.results_.params.index.equals(raw.params.index)


def test_the_mm_estimate_can_be_the_standard_one():
    regressor = LQSRegressor("S", second_stage="mm", psi="bisquare").fit(FEATURES, HBK["Y"])
    assert_array_equal(regressor.coef_, regressor.results_.mm(psi="bisquare").params[1:])


def test_the_sparse_output_of_a_default_encoder_gives_the_dense_fit():
    groups = pd.DataFrame({"g": np.arange(60) % 6})
    y = groups["g"] + np.random.default_rng(0).normal(size=60)
    with pytest.warns(UndeterminedWarning, match="set to zero"):
        sparse, dense = (
            make_pipeline(OneHotEncoder(sparse_output=flag), LQSRegressor()).fit(groups, y)
            for flag in (True, False)
        )
    assert_allclose(sparse.predict(groups), dense.predict(groups), atol=1e-12)


def test_a_huge_sparse_matrix_is_refused_before_it_is_made_dense():
    with pytest.raises(InputError, match="max_categories"):
        LQSRegressor().fit(scipy.sparse.eye(200_000, format="csr"), np.zeros(200_000))


@pytest.mark.parametrize("n_jobs", [-1, -2, -1000])
def test_negative_n_jobs_count_back_from_all_cores(n_jobs):
    expected = LQSRegressor().fit(FEATURES, HBK["Y"]).coef_
    assert_array_equal(LQSRegressor(n_jobs=n_jobs).fit(FEATURES, HBK["Y"]).coef_, expected)


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize("name", ["name", "index", "X1", "Intercept", 0])
def test_a_response_in_a_frame_may_have_any_name(name):
    regressor = LQSRegressor().fit(FEATURES, HBK[["Y"]].set_axis([name], axis=1))
    assert regressor.results_.model.endog_names == str(name)
    assert_array_equal(regressor.coef_, LQSRegressor().fit(FEATURES, HBK["Y"]).coef_)


@pytest.mark.parametrize("criterion", MODELS)
def test_every_criterion_withstands_bad_leverage(criterion):
    x, y = leverage_data()
    regressor = LQSRegressor(criterion).fit(x, y)
    assert_allclose([regressor.intercept_, *regressor.coef_], [1, 2, -3], atol=0.05)
    assert not regressor.inlier_mask_[::5].any()
    assert regressor.inlier_mask_.mean() > 0.75


def test_the_default_ignores_the_clock(monkeypatch):
    x, y = leverage_data()
    before = LQSRegressor().fit(x, y)
    ticks = iter(range(0, 10**15, 10**6))
    monkeypatch.setattr("time.perf_counter", lambda: next(ticks))
    assert_array_equal(LQSRegressor(n_jobs=2).fit(x, y).coef_, before.coef_)


def test_without_an_intercept():
    x, y = leverage_data()
    regressor = LQSRegressor(fit_intercept=False).fit(x, y - 1)
    assert regressor.intercept_ == 0
    assert_allclose(regressor.coef_, [2, -3], atol=0.05)


def test_all_the_dummies_of_a_factor_predict_as_all_but_one_do():
    x, y = leverage_data()
    table = pd.DataFrame(x, columns=["a", "b"]).assign(g=list("uvw") * 40)
    y = y + (table["g"] == "w")

    def predictions(**options):
        encode = make_column_transformer((OneHotEncoder(**options), ["g"]), remainder="passthrough")
        return make_pipeline(encode, LQSRegressor()).fit(table, y).predict(table)

    with pytest.warns(UndeterminedWarning, match="'x2'"):
        full = predictions()
    assert_allclose(full, predictions(drop="first"), atol=1e-8)


@pytest.mark.slow
def test_a_parallel_grid_search_rejects_least_squares_like_coverage():
    x, y = leverage_data()
    search = GridSearchCV(
        make_pipeline(StandardScaler(), LQSRegressor(second_stage=None)),
        {"lqsregressor__q": [1.0, 0.7]},
        scoring="neg_median_absolute_error",
        cv=3,
        n_jobs=2,
    ).fit(x, y)
    assert search.best_params_ == {"lqsregressor__q": 0.7}
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(x), search.predict(x))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"criterion": "lms"}, "criterion must be"), ({"second_stage": "MM"}, "second_stage must")],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        LQSRegressor(**options).fit(FEATURES, HBK["Y"])


def test_a_missing_extra_is_named(run_python):
    script = (
        "import sys, robustlqs; sys.modules['sklearn'] = None\n"
        "try: import robustlqs.sklearn\n"
        "except robustlqs.MissingExtraError as error: print(error)"
    )
    assert "LQSRegressor needs scikit-learn" in run_python(script)
