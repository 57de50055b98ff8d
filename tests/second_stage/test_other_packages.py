"""Second-stage results in the packages that make tables and marginal effects."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

from robustlqs import InputError, lqs
from tests.support.second_stage import KINDS, STAGES, raw_fit, survey

pytestmark = pytest.mark.filterwarnings("error::robustlqs.RobustLQSWarning")


@pytest.fixture(params=KINDS)
def fits(request):
    res = raw_fit(request.param)
    clustered = res.reweighted(cov_type="cluster", cov_kwds={"groups": survey()["school"]})
    return [clustered, *(getattr(res, stage)() for stage in STAGES)]


def assert_tabulated(text, fits, digits):
    for fit in fits:
        assert f"{fit.params['x']:.{digits}f}" in text
        assert f"({fit.bse['x']:.{digits}f})" in text
        assert f"{fit.nobs:.0f}" in text


def test_summary_col(fits):
    facts = {"N": lambda fit: f"{fit.nobs:.0f}", "AIC": lambda fit: f"{fit.aic:.1f}"}
    table = summary_col(fits, stars=False, info_dict=facts)
    assert_tabulated(str(table), fits, 4)
    assert table.tables[0].loc["AIC"].tolist() == [""] * 4


def test_stargazer(fits):
    table = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
    for text in (table.render_html(), table.render_latex()):
        assert_tabulated(text, fits, 3)
    table.show_confidence_intervals(True)
    assert f"{fits[0].conf_int().loc['x', 0]:.3f}" in table.render_html()


@pytest.mark.slow
def test_maketables(fits):
    table = pytest.importorskip("maketables").ETable(fits)
    assert_tabulated(table.make(type="tex"), fits, 3)


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES)
def test_marginaleffects(stage):
    effects = pytest.importorskip("marginaleffects")
    from robustlqs.marginaleffects import adapt

    data = survey().rename(columns={"x": "x.1"})
    data.loc["r9", "z"] = np.nan
    res = lqs("I(2 * y) ~ x.1 + I(x.1^2) + scale(z) + g + offset(o)", data, method="fast")
    fit, used = getattr(res, stage)(), data.dropna()
    model = adapt(fit, data)
    found, expected = effects.predictions(model), fit.get_prediction(used)
    np.testing.assert_allclose(found["estimate"], expected.predicted_mean)
    np.testing.assert_allclose(found["std_error"], expected.se_mean, rtol=1e-4)
    slope = effects.avg_slopes(model, variables="x.1")
    test = fit.t_test([0, 1, 2 * used["x.1"].mean(), 0, 0, 0])
    np.testing.assert_allclose(slope["estimate"], test.effect, rtol=1e-4)
    np.testing.assert_allclose(slope["std_error"], test.sd[0], rtol=1e-3)
    levels = effects.avg_comparisons(model, variables="g")
    np.testing.assert_allclose(levels["estimate"], fit.params[-2:])
    for arguments in ((res, data), (fit, data[::-1])):
        with pytest.raises(InputError):
            adapt(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "engine"), [("factor(k)", "r"), ("C(k)", "patsy"), ("category", "r")]
)
def test_marginaleffects_compares_levels_in_their_order_whatever_else_the_table_holds(term, engine):
    effects = pytest.importorskip("marginaleffects")
    from robustlqs.marginaleffects import adapt

    data = survey().copy()
    row = np.arange(len(data))
    data["k"] = np.array([4, 6, 12])[row // 2 % 3]
    data["category"] = data["k"].astype("category")
    data["size"] = pd.Categorical.from_codes(row // 7 % 2, ["small", "large"])
    data["half"] = np.where(row % 2, "odd", "even")
    data["group"], data["notes"] = 1, [{"a": 1}] + ["text"] * len(row[1:])
    fit = lqs(f"y ~ size + {term} + x", data, method="fast", formula_engine=engine).mm()
    model, name = adapt(fit, data), "category" if term == "category" else "k"

    slopes = effects.avg_slopes(model)
    found = {(row["term"], row["contrast"]): row["estimate"] for row in slopes.to_dicts()}
    labels = [("size", "large - small"), (name, "6 - 4"), (name, "12 - 4"), ("x", "dY/dX")]
    assert found == pytest.approx(dict(zip(labels, fit.params[1:], strict=True)), rel=1e-6)
    means = effects.avg_predictions(model, by="half").sort("half")
    np.testing.assert_allclose(means["estimate"], fit.predict(data).groupby(data["half"]).mean())
