"""``cov_type`` and ``cov_kwds``: the caller's columns, statsmodels' options, and time stamps."""

import re
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, InputError, RobustLQSWarning, lqs
from tests.support.fits import results_at
from tests.support.second_stage import KINDS, raw_fit, reduced, survey

SCHOOL = survey()["school"]
YEAR = pd.Series(np.arange(60) % 4, SCHOOL.index)
SANDWICHES = [("HC3", {}), ("cluster", {"groups": SCHOOL}), ("HAC", {"maxlags": 3})]
OF_STATSMODELS = [
    *SANDWICHES,
    ("HAC", {"maxlags": 2, "kernel": "bartlett", "use_correction": True}),
    ("cluster", {"groups": SCHOOL, "use_correction": False, "df_correction": False}),
    *([] if version("statsmodels").startswith("0.14") else [("cluster-jk", {"groups": SCHOOL})]),
    ("hac-panel", {"groups": SCHOOL, "maxlags": 1}),
    ("hac-groupsum", {"time": YEAR, "maxlags": 1}),
]
both_stages = pytest.mark.parametrize("stage", ["reweighted", "mm"])
every_sandwich = pytest.mark.parametrize(("cov_type", "cov_kwds"), SANDWICHES)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), OF_STATSMODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_classic_rule_has_the_covariances_of_statsmodels(kind, cov_type, cov_kwds):
    fit = raw_fit(kind).reweighted("classic", cov_type=cov_type, cov_kwds=cov_kwds)
    plain, expand = reduced(kind)
    kept = {k: v[fit.resid.index].to_numpy() if np.ndim(v) else v for k, v in cov_kwds.items()}
    expected = plain.get_robustcov_results(cov_type, **kept)
    np.testing.assert_allclose(fit.conf_int(), expand @ expected.conf_int())


@pytest.mark.parametrize(("cov_type", "cov_kwds"), OF_STATSMODELS[4:])
def test_the_other_covariances_of_statsmodels_allow_for_the_trimming(cov_type, cov_kwds):
    fit = raw_fit("plain").reweighted(cov_type=cov_type, cov_kwds=cov_kwds)
    kept = {k: v[fit.resid.index].to_numpy() if np.ndim(v) else v for k, v in cov_kwds.items()}
    ratios = fit.bse / fit.model.fit(cov_type=cov_type, cov_kwds=kept).bse
    assert ratios.between(1, 1.5).all()


@both_stages
@every_sandwich
def test_every_way_to_ask_gives_the_same(stage, cov_type, cov_kwds):
    res = raw_fit("weighted")
    fit = getattr(res, stage)(cov_type=cov_type, cov_kwds=cov_kwds)
    later = getattr(res, stage)(cov_type="HC0").get_robustcov_results(cov_type, **cov_kwds)
    np.testing.assert_array_equal(later.conf_int(), fit.conf_int())
    assert fit.cov_type == later.cov_type == cov_type
    assert cov_type in str(fit.summary())
    summary = fit.summary() if stage == "mm" else res.summary(cov_type=cov_type, cov_kwds=cov_kwds)
    line = re.findall(r"^z  (.*)", str(summary), re.MULTILINE)[-1]
    columns = np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int()])
    np.testing.assert_allclose(np.array(line.split(), float), columns[2], atol=5e-4)


def test_the_sandwich_attributes_and_the_normal_distribution():
    res = raw_fit("plain")
    np.testing.assert_allclose(res.reweighted().HC3_se, res.reweighted(cov_type="HC3").bse)
    normal = res.reweighted().get_robustcov_results("HC3", use_t=False)
    np.testing.assert_allclose(normal.conf_int()[:, 1] - normal.params, 1.959964 * normal.bse, 1e-6)
    assert "P>|z|" in str(res.mm(cov_kwds={"use_t": False}).summary())


def test_a_fixed_scale_holds_for_new_observations_too():
    fit = raw_fit("plain").reweighted()
    fixed = fit.get_robustcov_results("fixed scale", scale=9)
    np.testing.assert_allclose(fixed.cov_params(), 9 * fit.normalized_cov_params)
    new = fixed.get_prediction(survey()[:3])
    np.testing.assert_allclose(new.se_obs**2, 9 + new.se_mean**2)
    np.testing.assert_allclose(fixed.HC3_se, fit.HC3_se)


@both_stages
@pytest.mark.parametrize("labels", ["text", "shuffled", "repeated"])
def test_groups_are_the_whole_column_of_the_caller(stage, labels):
    data = survey()
    data.loc["r9", "x"], data.loc["r12", "w"] = np.nan, 0
    data["school"] = data["school"].map("school {}".format).mask(data.index.isin(["r0", "r9"]))
    if labels != "text":
        data.index = np.random.default_rng(0).permutation(60) // (1 + (labels == "repeated"))
    options = {"method": "fast", "weights": "w", "n_jobs": 1}
    res = lqs("y ~ x + z", data, subset="o < 1", **options)
    used = data[(data.o < 1) & data.x.notna() & (data.w > 0)]

    def errors(res, groups):
        return getattr(res, stage)(cov_type="cluster", cov_kwds={"groups": groups}).bse

    expected = errors(lqs("y ~ x + z", used, **options), used["school"].tolist())
    column = data["school"]
    forms = [column, column.to_numpy(), column.astype("category"), data[["school"]], used["school"]]
    for groups in forms + [column[::-1]] * (labels != "repeated"):
        np.testing.assert_allclose(errors(res, groups), expected)


def test_groups_of_the_kept_rows_and_two_way_groups():
    res = raw_fit("plain")
    fit, kept = res.reweighted(), res.weights == 1
    expected = fit.get_robustcov_results("cluster", groups=SCHOOL).bse
    for groups in (SCHOOL[kept], SCHOOL[kept].to_numpy(), SCHOOL[kept].reset_index(drop=True)):
        np.testing.assert_allclose(
            fit.get_robustcov_results("cluster", groups=groups).bse, expected
        )
    two = pd.concat([SCHOOL, YEAR], axis=1)
    errors = [
        fit.get_robustcov_results("cluster", groups=groups).bse
        for groups in (two, two.to_numpy(), [YEAR, SCHOOL])
    ]
    np.testing.assert_allclose(errors, [errors[0]] * 3)
    assert not np.allclose(errors[0], expected)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        ("HC4", None, "Unknown cov_type"),
        ("clustered", None, "Did you mean 'cluster'"),
        ("cluster", None, "needs cov_kwds"),
        (None, {"groups": SCHOOL}, "goes with cov_type='cluster'"),
        ("cluster", {"group": SCHOOL}, "Did you mean 'groups'"),
        ("cluster", SCHOOL, "must be a dict"),
        ("cluster", {"groups": "school"}, r"data\['school'\]"),
        ("cluster", {"groups": SCHOOL.to_numpy()[:20]}, "20 values, but the data have 60"),
        ("cluster", {"groups": SCHOOL.add_prefix("other")}, "row labels"),
        ("cluster", {"groups": SCHOOL.mask(SCHOOL == 5)}, "missing in row 'r20'"),
        ("cluster", {"groups": np.zeros(60)}, "cluster"),
        ("cluster", {"groups": np.zeros((60, 3))}, "one column or two"),
        ("HAC", {"maxlags": -1}, "maxlags"),
        ("HAC", {"kernel": "parzen"}, "kernel"),
    ],
)
@pytest.mark.parametrize("method", ["reweighted", "mm", "summary"])
def test_bad_options_are_refused(method, cov_type, cov_kwds, message):
    with pytest.raises(InputError, match=message):
        getattr(raw_fit("plain"), method)(cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.parametrize("step", [1, 0.25])
@pytest.mark.parametrize("stage", ["calibrated", "classic", "mm"])
@pytest.mark.parametrize(("cov_type", "cov_kwds"), [("nonrobust", {}), *SANDWICHES])
def test_the_origin_of_a_time_stamp_changes_nothing(stage, step, cov_type, cov_kwds):
    data, observed = survey(), []
    for origin in (0, 1.7e9):
        x = np.column_stack([np.ones(60), origin + step * np.arange(60), data["x"], data["z"]])
        res = results_at(LQS(data["y"].to_numpy(), x), [1.25, 0, 1, 1])
        options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
        fit = res.mm(**options) if stage == "mm" else res.reweighted(stage, **options)
        tests = [fit.fvalue, fit.f_test(x[[0, 59]]).fvalue, fit.f_test(np.eye(4)).fvalue]
        parts = [fit.bse[1:], fit.get_prediction(x).se_mean, fit.t_test(x[:2]).sd, tests]
        if stage != "mm":
            parts.append(fit.get_influence().cooks_distance[0])
        observed.append(np.concatenate(parts))
    np.testing.assert_allclose(*observed, rtol=1e-4)


def test_a_missing_group_is_no_cluster_of_its_own():
    masked = pytest.importorskip("astropy.utils.masked").Masked
    codes, gap = SCHOOL.to_numpy(), np.arange(60) == 20
    for groups in (
        SCHOOL.map("school {}".format).mask(gap).tolist(),
        masked(codes, mask=gap),
        np.ma.array(np.column_stack([codes, YEAR]), mask=np.column_stack([gap, gap])),
    ):
        with pytest.raises(InputError, match="missing in row 'r20'"):
            raw_fit("plain").mm(cov_type="cluster", cov_kwds={"groups": groups})


@both_stages
def test_an_effect_of_one_cluster_is_said_to_have_no_valid_error(stage):
    def description(formula):
        fit = getattr(lqs(formula, survey(), method="fast", n_jobs=1), stage)
        return fit(cov_type="cluster", cov_kwds={"groups": SCHOOL}).cov_kwds["description"]

    assert "not valid for 'I(school == 5)[T.True]':" in description("y ~ x + I(school == 5)")
    assert "not valid" not in description("y ~ x + I(school > 7)")


def test_a_clock_as_the_response_changes_no_sandwich():
    data = survey().assign(y=lambda data: (5 * data.y).round())
    models = (LQS.from_formula("y ~ x + z", data.assign(y=data.y + at)) for at in (0, 1.7e15))
    raw = (results_at(model, [at + 7, 5, 5]) for model, at in zip(models, (0, 1.7e15), strict=True))
    near, far = (res.reweighted("classic", cov_type="HC3") for res in raw)
    np.testing.assert_allclose(far.bse, near.bse, rtol=1e-9)
    assert np.ptp(far.resid - near.resid) < 1e-9  # The rounded intercept shifts all alike.


def test_rows_of_a_design_matrix_go_by_name_and_keep_their_mask():
    fit = raw_fit("plain").mm()
    matrix, expected = fit.model.data.orig_exog[:3], fit.fittedvalues[:3]
    np.testing.assert_allclose(fit.predict(matrix.iloc[:, ::-1], transform=False), expected)
    masked = np.ma.array(matrix, mask=np.arange(15).reshape(3, 5) == 1)
    np.testing.assert_allclose(fit.predict(masked, transform=False), [np.nan, *expected[1:]])


@pytest.mark.parametrize("rule", ["classic", "calibrated"])
def test_negative_eigenvalues_of_two_way_clusters_are_not_clipped_in_silence(rule):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": [YEAR, SCHOOL]}}
    with pytest.warns(RobustLQSWarning, match="negative eigenvalues"):
        fit = raw_fit("plain").reweighted(rule, **options)
    assert "negative eigenvalues" in fit.cov_kwds["description"]
    assert "negative" not in fit.get_robustcov_results("HC3").cov_kwds["description"]
    if rule == "classic":
        groups = np.column_stack([YEAR, SCHOOL])[raw_fit("plain").outliers(rule)["weight"] == 1]
        plain = reduced("plain")[0].get_robustcov_results("cluster", groups=groups).cov_params()
        assert np.linalg.eigvalsh(plain).min() < 0
        assert (fit.bse**2 > np.diag(plain)).all()
