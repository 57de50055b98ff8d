"""Everything that the results inherit from statsmodels is right, or refused with the way out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.formula.api import ols
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.diagnostic import linear_reset

from robustlqs import InputError, RobustLQSWarning, lqs
from tests.support import DATA
from tests.support.second_stage import KINDS, STAGES, raw_fit, reduced, survey
from tests.support.versions import needs_pandas_3

every_kind = pytest.mark.parametrize("kind", KINDS)
every_stage = pytest.mark.parametrize("stage", STAGES)

# Each name below is tested in this folder, or is plumbing that computes no statistic.
PLUMBING = "initialize load save model use_t cov_type cov_kwds k_constant"
SHARED = """
    params bse tvalues pvalues conf_int cov_params cov_params_default normalized_cov_params scale
    nobs df_model df_resid resid fittedvalues predict get_prediction t_test f_test wald_test
    wald_test_terms t_test_pairwise fvalue f_pvalue llf summary summary2 remove_data
    get_robustcov_results
"""
SUMS = """
    wresid ssr centered_tss uncentered_tss ess rsquared rsquared_adj mse_model mse_resid mse_total
    resid_pearson
"""
LEAST_SQUARES = """
    HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3 aic bic info_criteria eigenvals
    condition_number compare_f_test compare_lm_test compare_lr_test el_test conf_int_el
    get_influence outlier_test
"""
REVIEWED = {
    "reweighted": f"{SUMS} {LEAST_SQUARES}",
    "mm": "weights df_resid_inference rsquared rsquared_adj aic bic",
    "one_step": "rsquared rsquared_adj aic bic",
}
MODEL = """
    endog exog weights wendog wexog whiten endog_names exog_names data nobs rank df_model df_resid
    k_constant pinv_wexog wexog_singular_values fit fit_regularized predict get_distribution loglike
    score hessian hessian_factor information initialize from_formula
"""
ROW_MEASURES = """
    hat_matrix_diag hat_diag_factor resid_press ess_press influence resid_studentized resid_var
    resid_studentized_internal resid_studentized_external resid_std sigma2_not_obsi cov_ratio
    cooks_distance dffits dffits_internal k_vars nobs scale resid
"""
INFLUENCE = """
    dfbeta dfbetas params_not_obsi det_cov_params_not_obsi get_resid_studentized_external
    summary_frame summary_table plot_index plot_influence results endog exog model_class table_data
    aux_regression_endog aux_regression_exog
"""


def unreviewed(thing, *names):
    return {name for name in dir(thing) if name[0] != "_"} - set(" ".join(names).split())


@every_kind
@every_stage
def test_every_public_name_has_been_reviewed(kind, stage):
    fit = getattr(raw_fit(kind), stage)()
    fit.summary(), fit.summary2()
    assert unreviewed(fit, PLUMBING, SHARED, REVIEWED[stage]) == set()
    assert unreviewed(fit.model, MODEL) == set()
    if stage == "reweighted":
        assert unreviewed(fit.get_influence(), ROW_MEASURES, INFLUENCE) == set()


@every_kind
def test_the_classic_fit_is_least_squares_on_the_reduced_model(kind):
    fit, (expected, expand) = raw_fit(kind).reweighted("classic"), reduced(kind)
    for name in f"{SUMS} resid scale nobs df_model df_resid".split():
        np.testing.assert_allclose(getattr(fit, name), getattr(expected, name), err_msg=name)
    for name in ("params", "bse", "HC0_se", "HC1_se", "HC2_se", "HC3_se"):
        np.testing.assert_allclose(getattr(fit, name), expand @ getattr(expected, name))
    for name in ("normalized_cov_params", "cov_HC0", "cov_HC1", "cov_HC2", "cov_HC3"):
        np.testing.assert_allclose(getattr(fit, name), expand @ getattr(expected, name) @ expand.T)
    np.testing.assert_allclose(fit.conf_int(0.1), expand @ expected.conf_int(0.1))
    np.testing.assert_allclose(fit.cov_params(scale=2), 2 * fit.normalized_cov_params)
    np.testing.assert_allclose(fit.eigenvals, np.linalg.svd(fit.model.wexog)[1] ** 2)
    assert fit.condition_number == pytest.approx(np.linalg.cond(fit.model.wexog))
    overall = [np.nan] * 2 if kind == "constrained" else [expected.fvalue, expected.f_pvalue]
    np.testing.assert_allclose([fit.fvalue, fit.f_pvalue], overall)
    with pytest.warns(RobustLQSWarning, match="anova"):
        found = fit.llf, fit.aic, fit.bic, fit.info_criteria("hqic")
    wanted = expected.llf, expected.aic, expected.bic, expected.info_criteria("hqic")
    np.testing.assert_allclose(found, wanted)


@every_kind
@every_stage
def test_tests_and_predictions_follow_from_the_covariance(kind, stage):
    fit, data = getattr(raw_fit(kind), stage)(), survey()
    b, covariance = fit.params.to_numpy(), fit.cov_params().to_numpy()
    df = getattr(fit, "df_resid_inference", fit.df_resid)
    np.testing.assert_allclose(fit.cov_params_default, covariance)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(b) / np.diag(covariance) ** 0.5, df))
    assert fit.cov_params(column=1) == pytest.approx(covariance[1, 1])
    wald = b[3:] @ np.linalg.solve(covariance[3:, 3:], b[3:])
    assert fit.wald_test("g[T.b] = 0, g[T.c] = 0", use_f=False).statistic == pytest.approx(wald)
    assert fit.wald_test_terms().table.loc["g", "pvalue"] == pytest.approx(
        stats.f.sf(wald / 2, 2, df)
    )
    assert fit.f_test("x = 1").pvalue == pytest.approx(fit.t_test("x = 1").pvalue)
    offset = data["o"] * (kind == "offset")
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, (data["y"] + offset)[fit.resid.index])
    x, new = raw_fit(kind).model.exog, fit.get_prediction(data)
    variance = fit.scale ** (1 if stage == "reweighted" else 2) / data["w"] ** (kind == "weighted")
    np.testing.assert_allclose(new.predicted_mean, x @ b + offset)
    np.testing.assert_allclose(new.se_obs**2, np.diag(x @ covariance @ x.T) + variance)
    pd.testing.assert_frame_equal(
        fit.get_prediction().summary_frame(), new.summary_frame().loc[fit.resid.index]
    )
    np.testing.assert_allclose(fit.summary2().tables[1]["Std.Err."], fit.bse)


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ 0 + g + x", "y ~ x + C(g, Sum)"])
def test_pairs_of_levels_are_compared_as_statsmodels_does(formula, engine):
    term = "C(g, Sum)" if "Sum" in formula and engine == "patsy" else "g"
    formula = formula.replace("C(g, Sum)", term)
    res = lqs(formula, survey(), method="fast", formula_engine=engine)
    fit, plain = (
        res.reweighted("classic"),
        ols(formula, survey()[res.outliers("classic").weight > 0]).fit(),
    )
    found, expected = (
        each.t_test_pairwise(term, ["hs", "bonf"]).result_frame for each in (fit, plain)
    )
    pd.testing.assert_frame_equal(found, expected)
    assert fit.fvalue == pytest.approx(plain.fvalue)
    with pytest.raises(InputError, match="The factors are"):
        fit.t_test_pairwise("x")


@every_stage
def test_what_a_constraint_fixes_is_not_tested(stage):
    fit = getattr(raw_fit("constrained"), stage)()
    for test in (fit.t_test("x - z = 1"), fit.t_test("x = z"), fit.f_test("x = z")):
        assert np.isnan(test.pvalue)
    with pytest.warns(UserWarning, match="Only 1 of 2"):
        assert fit.f_test("x = 0, z = 0").pvalue == pytest.approx(fit.pvalues["x"])


@every_kind
def test_influence_is_that_of_refitting_the_reduced_model(kind):
    fit, (weighted, expand) = raw_fit(kind).reweighted(), reduced(kind, "calibrated")
    plain = OLS(weighted.model.wendog, weighted.model.wexog).fit()
    found, expected = fit.get_influence(), plain.get_influence()
    for name in ROW_MEASURES.split():
        ours, theirs = (getattr(each, name) for each in (found, expected))
        for pair in zip(ours, theirs, strict=True) if isinstance(ours, tuple) else [(ours, theirs)]:
            np.testing.assert_allclose(*pair, rtol=1e-6, err_msg=name)
    for name in ("dfbeta", "dfbetas", "params_not_obsi"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name) @ expand.T, 1e-6)
    if kind != "constrained":
        np.testing.assert_allclose(found.det_cov_params_not_obsi, expected.det_cov_params_not_obsi)
    np.testing.assert_allclose(fit.outlier_test(), plain.outlier_test())
    assert found.summary_frame().index.equals(fit.resid.index)
    assert "Cook's" in str(found.summary_table())


def test_influence_can_be_plotted():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    influence = raw_fit("weighted").reweighted().get_influence()
    for figure in (influence.plot_influence(), influence.plot_index(threshold=1)):
        assert len(figure.axes[0].collections[0].get_offsets()) == influence.nobs
        pyplot.close(figure)


@every_kind
@every_stage
def test_the_model_refits_plainly_or_refuses(kind, stage):
    fit = getattr(raw_fit(kind), stage)()
    model, before = fit.model, str(fit.summary())
    if kind == "constrained":
        for refit in (model.fit, model.fit_regularized):
            with pytest.raises(InputError, match="without the constraints"):
                refit()
        return
    plain = model.fit()
    np.testing.assert_allclose(plain.params, np.linalg.lstsq(model.wexog, model.wendog)[0])
    assert plain.df_resid == len(model.endog) - 5
    np.testing.assert_allclose(model.predict(fit.params), model.endog - fit.resid)
    assert str(fit.summary()) == before


def test_diagnostics_that_refit_the_model_are_right_or_refused():
    expected = linear_reset(reduced("plain", "calibrated")[0]).pvalue
    assert linear_reset(raw_fit("plain").reweighted()).pvalue == pytest.approx(expected)
    for kind in ("constrained", "weighted"):
        with pytest.raises(InputError, match="anova"):
            linear_reset(raw_fit(kind).reweighted())
    fit = raw_fit("offset").reweighted()
    with pytest.raises(AttributeError, match=r"results\.model\.fit\(\)"):
        linear_reset(fit)
    assert linear_reset(fit.model.fit()).pvalue == pytest.approx(expected)
    with pytest.raises(AttributeError, match=r"anova\(fit\)"):
        anova_lm(fit)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_empirical_likelihood_is_for_plain_least_squares_only():
    fit = raw_fit("plain").reweighted("classic")
    arguments = fit.params.to_numpy() + 0.05, np.arange(5)
    found, expected = (each.el_test(*arguments) for each in (fit, fit.model.fit()))
    assert found[1] == pytest.approx(expected[1])
    for other in (raw_fit("plain").reweighted(), raw_fit("weighted").reweighted("classic")):
        with pytest.raises(InputError, match="HC3"):
            other.conf_int_el(1)


def test_an_active_inequality_voids_tests_and_influence():
    res = lqs("y ~ x + z", survey(), bounds={"x": (None, 0.2)}, method="fast")
    with pytest.warns(RobustLQSWarning, match="active"):
        fit = res.reweighted(cov_type="HC3")
    assert fit.wald_test_terms().table["pvalue"].map(np.isnan).tolist() == [False, True, False]
    assert np.isnan([fit.HC1_se["x"], fit.fvalue]).all()
    with pytest.raises(InputError, match="equality"):
        fit.outlier_test()


@every_kind
@every_stage
def test_results_survive_pickling_and_the_removal_of_their_data(kind, stage):
    def observe(fit):
        frame = fit.get_prediction(survey()[:3]).summary_frame()
        tests = fit.t_test_pairwise("g").result_frame, fit.wald_test_terms().table, fit.fvalue
        return [
            str(each) for each in (fit.summary(), fit.summary2(), fit.conf_int(), frame, *tests)
        ]

    fit = getattr(raw_fit(kind), stage)()
    copy = pickle.loads(pickle.dumps(fit))
    copy.remove_data()
    saved = pickle.dumps(copy)
    assert observe(pickle.loads(saved)) == observe(fit)
    assert copy.resid is copy.fittedvalues is copy.model.exog is None
    assert not [row for row in survey()[["x", "w"]].to_numpy().flat if row.tobytes() in saved]
    assert b"r17" not in saved
    with pytest.raises(InputError, match="remove_data"):
        copy.predict()


def test_removing_data_leaves_other_results_whole():
    fit = raw_fit("plain").reweighted()
    fit.get_robustcov_results("HC3").remove_data()
    assert len(fit.resid) == len(fit.model.exog) == len(raw_fit("plain").reweighted().resid)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::robustlqs.RobustLQSWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("I(2 * x) ~ x", {}),
        ("y ~ 1", {}),
        ("I(1e100 * y) ~ 0 + g", {}),
        ("y ~ x + I(o == max(o))", {}),
        ("y ~ x", {"constraints": ["x == 1", "Intercept == 1"]}),
    ],
)
def test_degenerate_fits_have_summaries(formula, options):
    res = lqs(formula, survey(), method="fast", **options)
    fits = [res.reweighted("classic", cov_type="HAC"), res.reweighted(cov_type="HC3")]
    for fit in (*fits, res.mm(cov_type="HAC"), res.one_step()):
        assert np.isfinite(fit.bse).all()
        assert all(fit.params.index[0] in str(each) for each in (fit.summary(), fit.summary2()))
        fit.remove_data()


@pytest.mark.parametrize("name", ["raw-reweighted", "raw-one-step"])
@needs_pandas_3
def test_a_pickle_of_the_first_release_opens_without_its_data(name):
    fit = pickle.loads((DATA / "saved" / "9cc76d0" / f"{name}.pickle").read_bytes())
    expected = str(fit.summary())
    LikelihoodModelResults.remove_data(fit._results)  # As that release did.
    del fit._results._facts
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == expected
