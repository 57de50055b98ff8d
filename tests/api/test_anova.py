"""Tests between nested fits, against Wald tests, least squares and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from robustlqs import LQS, InputError, RobustLQSWarning, anova, lqs, lts
from tests.support.fits import regression

Y, X = regression(0, n=80, p=4)
DATA = pd.DataFrame(X[:, 1:], columns=list("abc")).assign(
    y=Y + 30 * (np.arange(80) % 11 == 0), g=list("pqrs") * 20, firm=np.arange(80) // 4
)
STAGES = {
    "reweighted": lambda res: res.reweighted(),
    "mm": lambda res: res.mm(),
    "clustered": lambda res: res.mm(cov_type="cluster", cov_kwds={"groups": DATA["firm"]}),
}


def fit(formula, data=DATA, **options):
    return lqs(formula, data, method="fast", n_jobs=1, **options)


def assert_agrees(table, test):
    if test.df_denom < 20 and test.df_num > 1:  # Clusters: refer the Wald statistic to Hotelling's.
        df = test.df_denom - test.df_num + 1
        test.fvalue, test.df_denom = test.fvalue * df / test.df_denom, df
        test.pvalue = stats.f.sf(test.fvalue, test.df_num, df)
    found = table.iloc[-1][["statistic", "df", "df_resid", "pvalue"]].astype(float)
    np.testing.assert_allclose(found, [test.fvalue, test.df_num, test.df_denom, test.pvalue], 1e-6)


@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
@pytest.mark.parametrize(
    ("formula", "options", "hypothesis"),
    [
        ("y ~ a", {}, "b = 0, c = 0"),
        ("y ~ I(a + b) + c", {}, "a = b"),
        ("y ~ a + b + offset(2 * c)", {}, "c = 2"),
        ("y ~ a + b + c", {"constraints": ["a + b == 1"]}, "a + b = 1"),
        ("y ~ a + b + c - 1", {}, "Intercept = 0"),
    ],
)
def test_it_is_the_wald_test_within_the_larger_fit(stage, formula, options, hypothesis):
    large = stage(fit("y ~ a + b + c"))
    assert_agrees(anova(stage(fit(formula, **options)), large), large.f_test(hypothesis))


def test_raw_fits_stand_for_their_reweighted_fits():
    fits = [fit("y ~ a"), lts("y ~ a + b", DATA, method="fast"), fit("y ~ a + b + g")]
    table = anova(*fits)
    assert table["model"].tolist() == ["y ~ a", "y ~ a + b", "y ~ a + b + g"]
    np.testing.assert_array_equal(table["df"], [np.nan, 1, 3])
    pd.testing.assert_frame_equal(table, anova(*(each.reweighted() for each in fits)))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["firm"]}}
    assert_agrees(anova(*fits[:2], **options), fits[1].reweighted(**options).f_test("b = 0"))


def test_with_weights_the_classic_rule_gives_the_f_test_of_the_kept_rows():
    roots = np.linspace(0.7, 1.5, 80)
    small, large = (LQS(Y, x, weights=roots**2).fit(method="fast") for x in (X[:, :2], X))
    rows = large.outliers("classic")["weight"].to_numpy() == 1
    inner, outer = (OLS((Y * roots)[rows], (x * roots[:, None])[rows]).fit() for x in (X[:, :2], X))
    found = anova(small, large.reweighted("classic")).iloc[-1]
    assert tuple(found[["statistic", "pvalue", "df"]]) == pytest.approx(outer.compare_f_test(inner))


def test_the_origin_of_a_time_stamp_changes_nothing():
    found = []
    for origin in (0, 1.7e9):
        data = DATA.assign(t=origin + np.arange(80.0), y=DATA["y"] + np.arange(80) / 3)
        fits = [fit(f"y ~ {terms}", data) for terms in ("a + b + c", "a + b + c + t", ". - firm")]
        found.append(anova(*fits, cov_type="HC3")["statistic"])
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_a_term_is_found_although_the_smaller_fit_drops_its_rows():
    rng = np.random.default_rng(1)
    x = np.arange(1.0, 25)
    y = 2 + 0.5 * x + 3 * (x > 19) + 0.3 * rng.normal(size=24) + 20 * (x == 5)
    data = pd.DataFrame({"x": x, "z": x > 19, "y": y})
    assert anova(fit("y ~ x", data), fit("y ~ x + z", data))["pvalue"][1] < 1e-8


@pytest.mark.slow
def test_it_holds_its_level_with_outliers():
    pvalues = []
    for seed in range(200):
        y, x = regression(seed, n=50, p=4)
        y += 20 * (np.arange(50) < 10) - x[:, 2:].sum(axis=1)
        small, large = (LQS(y, part).fit(method="fast", n_jobs=1) for part in (x[:, :2], x))
        pvalues.append([anova(small, each)["pvalue"][1] for each in (large, large.mm())])
    # Three standard errors of this short run. benchmarks/coverage.py measures it closely.
    np.testing.assert_allclose(np.mean(np.array(pvalues) < 0.05, axis=0), 0.05, atol=0.046)


def test_a_coefficient_at_its_bound_is_not_tested():
    with pytest.warns(RobustLQSWarning, match="active constraint"):
        large = fit("y ~ a + b", bounds={"b": (None, 0.1)}).reweighted()
    assert np.isnan(anova(fit("y ~ a"), large)["pvalue"][1])
    assert anova(fit("y ~ b", bounds={"b": (None, 9)}), large)["pvalue"][1] < 0.01


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ c", {}, "not nested"),
        ("y ~ a + offset(c)", {}, "not nested"),
        ("y ~ a + b + c", {}, "smaller model first"),
        ("y ~ b + a", {}, "nothing to test"),
        ("c ~ a", {}, "response"),
        ("y ~ a", {"data": DATA[::-1]}, "response or rows"),
        ("y ~ a", {"data": DATA.assign(a=DATA["a"].shift())}, "different rows, 79 and 80"),
        ("y ~ a", {"weights": 1 + DATA["firm"]}, "different weights"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        anova(fit(formula, **options), fit("y ~ a + b"))


def test_other_bad_arguments_are_refused():
    small, large = fit("y ~ 1"), fit("y ~ a + b + c")
    with pytest.raises(InputError, match="not RegressionResultsWrapper"):
        anova(OLS(Y, X).fit(), large)
    with pytest.raises(InputError, match="needs a cov_type"):
        anova(small, large, cov_kwds={"groups": DATA["g"]})
    with pytest.raises(InputError, match="too few clusters"):
        anova(small, large, cov_type="cluster", cov_kwds={"groups": DATA["firm"] % 3})


@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
@pytest.mark.parametrize("terms", ["t", "0 + g + t"])
@pytest.mark.parametrize(("y_origin", "t_origin"), [(1.7e15, 0), (0, 1.7e12), (1.7e12, 1.7e12)])
def test_the_origin_of_a_clock_changes_no_test(stage, terms, y_origin, t_origin):
    near = DATA.assign(t=np.arange(80.0), y=(100 * DATA["y"]).round() + 1000 * np.arange(80))
    far = near.assign(y=near.y + y_origin, t=near.t + t_origin)
    tables = [
        anova(stage(fit(f"y ~ {terms}", data)), stage(fit(f"y ~ {terms} + a + b", data)))
        for data in (near, far)
    ]
    np.testing.assert_allclose(*(table["statistic"] for table in tables), rtol=5e-3)
