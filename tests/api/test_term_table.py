"""``anova(fit)``, against least squares, under changes of coding, and in simulation."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.anova import anova_lm

from robustlqs import LQS, RobustLQSWarning, anova, lqs
from tests.support.fits import regression, results_at

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": RNG.choice(list("pqr"), 150, p=[0.2, 0.3, 0.5]),
        "b": RNG.choice(list("uv"), 150, p=[0.4, 0.6]),
        "c": RNG.choice(list("klm"), 150),
        "x": RNG.normal(size=150),
        "firm": np.arange(150) // 5,
    }
)
DATA["y"] = (DATA.a == "q") * (1 + DATA.x) + (DATA.b == "v") + RNG.normal(size=150)
DATA.loc[::15, "y"] += 25
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["firm"]}}
STAGES = {
    "reweighted": lambda res: res.reweighted(),
    "mm": lambda res: res.mm(),
    "clustered": lambda res: res.mm(**CLUSTERED),
    "HAC": lambda res: res.reweighted(cov_type="HAC", cov_kwds={"maxlags": 2}),
}


def fit(formula, data=DATA, **options):
    return lqs(formula, data, method="fast", n_jobs=1, **options)


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize("terms", ["a * b", "a * b * x", "a + b + x", "a + a:b + x", "a * x + c"])
def test_the_classic_rule_has_the_type_two_table_of_its_rows(engine, terms):
    res = fit(f"y ~ {terms}", formula_engine=engine)
    kept = DATA[~res.outliers("classic")["outlier"]]
    expected = anova_lm(ols(f"y ~ {terms}", kept).fit(), typ=2).drop("Residual")
    found = anova(res.reweighted("classic")).loc[expected.index]
    np.testing.assert_allclose(
        found[["statistic", "df", "pvalue"]], expected[["F", "df", "PR(>F)"]], rtol=1e-7
    )


def test_a_sandwich_tests_the_hypothesis_of_least_squares():
    """Once the interaction is orthogonal to the main effects, their coefficients are Type II's."""
    res = fit("y ~ a * b")
    kept = ~res.outliers("classic")["outlier"].to_numpy()
    mains, interaction = np.split(res.model.exog[kept], [4], axis=1)
    x = np.hstack([mains, interaction - mains @ np.linalg.lstsq(mains, interaction)[0]])
    plain = OLS(DATA.y[kept], x).fit(cov_type="HC3")
    expected = [plain.f_test(np.eye(6)[columns]).fvalue for columns in ([1, 2], [3], [4, 5])]
    found = anova(res.reweighted("classic"), cov_type="HC3")["statistic"]
    np.testing.assert_allclose(found, expected)


def test_effects_that_vanish_at_the_first_levels_are_found():
    data = pd.DataFrame({"A": np.repeat(list("pqr"), 20), "B": list("uv") * 30})
    data["y"] = 4 * ((data.A != "p") & (data.B == "v")) + np.random.default_rng(1).normal(size=60)
    res = fit("y ~ A * B", data)
    table = anova(res)
    assert table["df"].to_dict() == {"A": 2, "B": 1, "A:B": 2}
    assert (table["pvalue"] < 1e-6).all()
    with pytest.warns(RobustLQSWarning, match=r"'A', 'B'.*first level.*anova\(fit\)"):
        assert (res.reweighted().wald_test_terms().table["pvalue"][["A", "B"]] > 0.01).all()


@pytest.mark.filterwarnings("ignore:.*aliased")
@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
@pytest.mark.parametrize(
    "terms", ["a * b + x", "a * x + b", "0 + a + b + x", "x:a + x:b", "a:b + b:c"]
)
def test_the_coding_of_the_factors_changes_nothing(stage, terms):
    first = fit(f"y ~ {terms}")
    reversed_levels = {k: pd.Categorical(DATA[k], sorted(set(DATA[k]))[::-1]) for k in "abc"}
    recoded = terms.replace("a", "C(a, contr.helmert)").replace("b", "C(b, contr.sum)")
    for model in (
        LQS.from_formula(f"y ~ {terms}", DATA.assign(**reversed_levels)),
        LQS.from_formula(f"y ~ {recoded}", DATA),
    ):
        same_fit = results_at(model, np.linalg.lstsq(model.exog, first.fittedvalues)[0])
        np.testing.assert_allclose(anova(stage(same_fit)), anova(stage(first)), rtol=1e-6)


@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
def test_a_term_that_no_other_contains_has_the_test_of_dropping_it(stage):
    large = stage(fit("y ~ a * b + x"))
    for term, rest in {"a:b": "a + b + x", "x": "a * b"}.items():
        expected = anova(fit(f"y ~ {rest}"), large).iloc[1].drop("model").astype(float)
        np.testing.assert_allclose(anova(large).loc[term], expected, rtol=1e-7)


def test_the_origin_of_a_time_stamp_changes_nothing():
    near, far = (DATA.assign(t=origin + np.arange(150.0)) for origin in (0, 1.7e9))
    tables = [anova(fit("y ~ a * t", data), cov_type="HC3") for data in (near, far)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)


def test_each_column_of_an_array_is_a_term():
    stage = results_at(LQS(*regression(0)), [1, 1, 1]).one_step()
    table = anova(stage)
    assert table.index.tolist() == ["x1", "x2"]
    np.testing.assert_allclose(table["pvalue"], stage.pvalues[1:])


def test_a_constant_alone_has_no_terms_and_the_table_outlasts_the_data():
    assert anova(fit("y ~ 1")).empty
    stage = fit("y ~ a * b").mm(**CLUSTERED)
    expected = anova(stage)
    stage.remove_data()
    pd.testing.assert_frame_equal(anova(stage), expected)


def test_the_clusters_own_effects_are_not_tested_but_the_other_terms_are():
    stage = fit("y ~ x + factor(firm)").reweighted(**CLUSTERED)
    with pytest.warns(RobustLQSWarning, match=r"no valid test of 'factor\(firm\)'"):
        table = anova(stage)
    assert np.isnan(table["pvalue"]["factor(firm)"])
    assert table["pvalue"]["x"] == pytest.approx(stage.pvalues["x"])


def test_constraints_take_their_coefficients_out_of_the_tests():
    table = anova(fit("y ~ a + x + b", constraints=["x == 0.3", "`a[T.r]` == 0"]))
    assert table["df"].to_dict() == {"a": 1, "x": 0, "b": 1}
    assert table["pvalue"].isna().tolist() == [False, True, False]
    with pytest.warns(RobustLQSWarning, match="active constraint"):
        held_back = anova(fit("y ~ a + x + b", bounds={"x": (2, None)}))
    assert held_back["pvalue"].isna().tolist() == [False, True, False]


def test_an_empty_cell_costs_the_interaction_a_degree_of_freedom():
    data = DATA[(DATA.a != "p") | (DATA.b != "v")]
    with pytest.warns(RobustLQSWarning):
        res = fit("y ~ a * b", data)
    kept = data[~res.outliers("classic")["outlier"]]
    sums = {t: ols(f"y ~ {t}", kept).fit().ssr for t in ("a", "b", "a + b", "0 + I(a + b)")}
    stage = res.reweighted("classic")
    both, cells = sums["a + b"], sums["0 + I(a + b)"]
    expected = np.array([(sums["b"] - both) / 2, sums["a"] - both, both - cells]) / stage.scale
    table = anova(stage)
    assert table["df"].tolist() == [2, 1, 1]
    np.testing.assert_allclose(table["statistic"], expected)


@pytest.mark.slow
def test_it_holds_its_level_in_an_unbalanced_layout_with_outliers():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(150):
        y = 2 * (DATA.b == "v") + rng.normal(size=150) + 20 * (rng.random(150) < 0.1)
        res = fit("y ~ a * b", DATA.assign(y=y))
        pvalues.append([anova(each)["pvalue"][["a", "a:b"]] for each in (res, res.mm())])
    # Three standard errors of this short run. benchmarks/terms.py measures it closely.
    np.testing.assert_allclose(np.mean(np.array(pvalues) < 0.05, axis=(0, 2)), 0.05, atol=0.038)
