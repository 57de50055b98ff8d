"""`fit_many` against separate calls, and what it does with bad input and failures."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from robustlqs import (
    AliasedWarning,
    ExactFitWarning,
    InputError,
    LQSResults,
    RobustLQSWarning,
    fit_many,
    lqs,
    lts,
    sreg,
)

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")

FUNCTIONS = {"lqs": lqs, "lts": lts, "S": sreg}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "site": RNG.permutation(np.repeat(list("cab"), [16, 18, 20])),
        "g": np.tile(["u", "v"], 27),
        "x": RNG.normal(size=54),
        "w": RNG.uniform(0.5, 2, 54),
    },
    index=np.arange(54) + 100,
)
DATA["y"] = DATA.x + RNG.standard_t(2, 54)
SAMPLES = DATA.iloc[:15, 1:4]
GENES = pd.DataFrame(RNG.standard_t(2, (15, 4)), SAMPLES.index, ["a", "b", "c d", "e"])
GENES.iloc[[2, 5], [1, 3]] = np.nan


def assert_same(many, key, res, stage=None, **covariance):
    row, own = many.table.loc[key], many[key]
    assert (row.nobs, row.objective, row.scale) == (res.nobs, res.objective, res.scale)
    assert (row.lower_bound, row.status) == (res.certificate.lower_bound, res.certificate.status)
    assert row.outliers == (res.weights == 0).sum() and row.error is None
    pd.testing.assert_series_equal(own.resid, res.resid, check_exact=True)
    pd.testing.assert_series_equal(own.fittedvalues, res.fittedvalues, check_exact=True)
    for name in ("status", "lower_bound", "upper_bound", "gap", "scope", "engine"):
        assert getattr(own.certificate, name) == getattr(res.certificate, name)
    final = res if stage is None else getattr(res, stage)(**covariance)
    for name in ("params", "bse", "pvalues")[: 3 if stage else 1]:
        assert_array_equal(getattr(many, name).loc[key, res.params.index], getattr(final, name))


@pytest.mark.parametrize(
    ("criterion", "stage", "formula", "options"),
    [
        ("lqs", None, "y ~ x", {}),
        ("lqs", "mm", "y ~ poly(x, 2)", {"q": 0.8, "weights": "w"}),
        ("lqs", "reweighted", "y ~ x + offset(w)", {"bounds": {"x": (1.2, None)}}),
        ("lqs", "one_step", "y ~ I(x - mean(x)) + g", {"method": "fast", "seed": 3}),
        ("lqs", None, "y ~ np.sqrt(w)", {"formula_engine": "patsy", "subset": "x > -1"}),
        ("lts", "mm", "y ~ x", {"alpha": 0.75, "start_params": [0, 1]}),
        ("S", "reweighted", "y ~ x", {}),
    ],
)
def test_each_group_has_the_fit_of_a_separate_call(criterion, stage, formula, options):
    many = fit_many(formula, DATA, by="site", criterion=criterion, second_stage=stage, **options)
    assert list(many) == many.table.index.tolist() == ["a", "b", "c"]
    for key, rows in DATA.groupby("site"):
        assert_same(many, key, FUNCTIONS[criterion](formula, rows, **options), stage)


@pytest.mark.parametrize(
    ("criterion", "stage", "formula", "options"),
    [
        ("lqs", None, "~ x", {}),
        ("lqs", "mm", "~ x + g + offset(w)", {"weights": "w", "subset": "x < 1.5"}),
        ("lqs", "reweighted", "~ x", {"constraints": "x >= 0.2", "formula_engine": "patsy"}),
        ("lts", "reweighted", "~ scale(x)", {}),
        ("S", "mm", "~ 1", {}),
    ],
)
def test_each_response_has_the_fit_of_a_separate_call(criterion, stage, formula, options):
    many = fit_many(
        formula, SAMPLES, responses=GENES, criterion=criterion, second_stage=stage, **options
    )
    for key, y in GENES.items():
        res = FUNCTIONS[criterion](f"y {formula}", SAMPLES.assign(y=y), **options)
        assert_same(many, key, res, stage)


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "nonrobust"}, {"cov_type": "HAC"}, {"psi": "bisquare", "cov_type": "lmrob"}],
)
def test_the_second_stage_takes_its_options(options):
    many = fit_many("~ x", SAMPLES, responses=GENES, second_stage="mm", **options)
    assert_same(many, "b", lqs("y ~ x", SAMPLES.assign(y=GENES.b)), "mm", **options)


def test_groups_and_responses_together():
    many = fit_many("~ x", DATA, by=["site", "g"], responses=["y", "w"], method="fast")
    assert many.table.index.names == ["site", "g", "response"]
    assert len(many) == 12 and ("a", "u") not in many
    rows = DATA.query("site == 'b' and g == 'v'")
    assert_same(many, ("b", "v", "w"), lqs("w ~ x", rows, method="fast"))


def test_vectors_are_split_with_their_rows():
    chosen = DATA.x > -1
    many = fit_many("y ~ x", DATA, by=DATA.site.tolist(), weights=DATA.w, subset=chosen)
    rows = DATA[DATA.site == "c"]
    assert_same(many, "c", lqs("y ~ x", rows, weights=rows.w, subset=rows.x > -1))


def test_other_forms_of_the_data_give_the_same_fits():
    expected = fit_many("y ~ x", DATA, by="site").params
    for data in (DATA.to_dict("list"), DATA.set_index("site"), DATA.astype({"site": "category"})):
        assert_array_equal(fit_many("y ~ x", data, by="site").params, expected)
    expected = fit_many("~ x", SAMPLES, responses=GENES).params
    x, hidden = SAMPLES.x.to_numpy(), np.ma.array(GENES.fillna(9e9), mask=GENES.isna())
    for responses in (GENES.to_numpy(), hidden, GENES.astype("Float64"), GENES.to_dict("list")):
        assert_array_equal(fit_many("~ x", SAMPLES, responses=responses).params, expected)
    assert_array_equal(fit_many("~ x", responses=GENES.to_numpy()).params, expected)
    assert_array_equal(fit_many("~ X", {"X": x[:, None]}, responses=GENES).params, expected)


def test_a_dot_leaves_out_the_groups_and_the_responses():
    many = fit_many("~ . - g", DATA, by="site", responses=["y", "w"])
    assert many.params.columns.tolist() == ["Intercept", "x"]


def test_the_results_of_one_fit_are_whole_and_independent_of_the_callers_data(tmp_path):
    samples, genes, knot = SAMPLES.copy(), GENES.copy(), 0.3
    many = fit_many("~ pmax(x, knot)", samples, responses=genes)
    expected = lqs("y ~ pmax(x, knot)", SAMPLES.assign(y=GENES["c d"]))
    genes.iloc[:] = samples["x"] = knot = 0.0
    for each in (many, pickle.loads(pickle.dumps(many))):
        res = each["c d"]
        assert res.model.formula == "`c d` ~ pmax(x, knot)" and knot == 0
        assert res.certificate.verify() and "c d" in res.summary().as_text()
        res.save(tmp_path / "fit.lqs")
        assert_array_equal(
            LQSResults.load(tmp_path / "fit.lqs").predict(DATA), expected.predict(DATA)
        )
    table = many.table
    table.iloc[:, 1] = -1.0
    assert (many.table.objective > 0).all()


def test_a_recorded_proof_is_kept():
    many = fit_many("y ~ x", DATA, by="site", proof=True)
    assert all(
        many[key].certificate._evidence.proof and many[key].certificate.verify() for key in many
    )


def test_a_failed_fit_is_named_and_loses_no_other():
    data = pd.concat([DATA, DATA[:2].assign(site="0 rows to spare")], ignore_index=True)
    data.loc[data.index[data.site == "b"][0], "y"] = np.inf
    with pytest.warns(RobustLQSWarning, match="2 of the 4 fits failed: '0 rows to spare', 'b'"):
        many = fit_many("y ~ x", data, by="site", second_stage="mm")
    assert many.table.status.tolist() == ["failed", "optimal", "failed", "optimal"]
    assert "Too few rows" in many.table.error.iloc[0] and "infinite" in many.table.error["b"]
    assert many.bse.isna().all(axis=1).tolist() == [True, False, True, False]
    assert list(many) == ["a", "c"] and "b" not in many
    with pytest.raises(KeyError, match=r"The fit for 'b' failed.*infinite"):
        many["b"]
    with pytest.raises(KeyError, match="no fit for 'z'"):
        many["z"]


def test_a_bad_response_fails_alone():
    genes = GENES.assign(none=np.nan, huge=np.r_[np.inf, GENES.a.iloc[1:]])
    statuses = fit_many("~ x", SAMPLES, responses=genes).table.status
    assert statuses[statuses == "failed"].index.tolist() == ["none", "huge"]
    vast = pd.concat([GENES.a.rename("vast") * 1e300, GENES], axis=1)
    assert list(fit_many("~ x", SAMPLES, responses=vast, weights="1e100 * w")) == list(GENES)
    strict = fit_many("~ x", SAMPLES, responses=GENES, missing="raise")
    assert list(strict) == ["a", "c d"]


def test_each_kind_of_warning_comes_once_with_its_count():
    genes = GENES.assign(line=2 * SAMPLES.x, flat=1.0, again=-SAMPLES.x)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        many = fit_many("~ x + I(2 * x)", SAMPLES, responses=genes)
    assert [each.category for each in caught] == [AliasedWarning, ExactFitWarning]
    assert str(caught[0].message).startswith("7 of the 7 fits had this warning")
    assert "3 of the 7 fits had this warning: 'line', 'flat', 'again'" in str(caught[1].message)
    assert caught[0].filename == __file__
    assert many.table.warnings["flat"] == "AliasedWarning, ExactFitWarning"


def test_a_missing_level_is_nan_and_a_missing_baseline_is_pointed_out():
    data = DATA.assign(k=np.arange(54) % 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        many = fit_many("y ~ factor(k)", data.query("site != 'a' or k != 1"), by="site", q=1.0)
    assert not caught
    assert many.params.isna().to_numpy().nonzero() == (0, 1)
    with pytest.warns(RobustLQSWarning, match=r"'factor\(k\)' lacks a level"):
        fit_many("y ~ factor(k)", data.query("site != 'a' or k != 0"), by="site", q=1.0)


def test_rows_without_a_group_are_not_dropped_silently():
    data = DATA.assign(site=DATA.site.mask(DATA.index == 103))
    with pytest.warns(
        RobustLQSWarning, match="by is missing in 1 of the 54 rows, first in row 103"
    ):
        assert fit_many("y ~ x", data, by="site").table.nobs.sum() == 53
    with pytest.raises(InputError, match="by is missing"):
        fit_many("y ~ x", data, by="site", missing="raise")


def test_the_raw_fits_have_no_standard_errors():
    with pytest.raises(AttributeError, match="second_stage='mm'"):
        _ = fit_many("y ~ x", DATA, by="site").pvalues


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "needs by="),
        ("y ~ x", {"by": "Site"}, "Did you mean 'site'"),
        ("y ~ x", {"by": []}, "at least one column"),
        ("y ~ x", {"by": 3}, "by must be"),
        ("y ~ x", {"by": np.arange(5)}, "by has 5 rows"),
        ("y ~ x", {"by": DATA.site.reset_index(drop=True)}, "other row labels"),
        ("y ~ x", {"groups": "site"}, "called by"),
        ("y ~ xx", {"by": "site"}, "^The data have no column 'xx'"),
        ("~ x", {"by": "site"}, "^The formula '~ x' needs a response"),
        ("y ~ x", {"responses": ["w"]}, "write '~ x'"),
        ("~ x", {"responses": np.ones((3, 54))}, "transpose it"),
        ("~ x", {"responses": np.ones((54, 2, 2))}, "one column for each pixel"),
        ("~ x", {"responses": DATA[["y", "y"]]}, "several columns named 'y'"),
        ("~ x", {"responses": DATA[["y", "g"]]}, "'g' holds text"),
        ("~ x", {"responses": DATA[["y"]][::-1]}, "other row labels"),
        ("~ x", {"responses": []}, "no columns"),
        ("y ~ x", {"by": "site", "criterion": "lms"}, "criterion must be"),
        ("y ~ x", {"by": "site", "second_stage": "MM"}, "second_stage must be"),
        ("y ~ x", {"by": "site", "cov_type": "HC3"}, "needs second_stage"),
        ("y ~ x", {"by": "site", "second_stage": "mm", "cov_type": "HC9"}, "HC9"),
        ("y ~ x", {"by": "site", "alpha": 0.75}, "criterion='lts'"),
        ("y ~ x", {"by": "site", "subset": [100, 100]}, "cannot repeat a row"),
        ("y ~ x", {"by": "site", "n_jobs": 0}, "n_jobs must"),
        ("y ~ x", {"by": "site", "method": "exakt"}, "Unknown method"),
        ("y ~ x", {"by": "site", "q": 30}, "Every fit failed. For 'a': q = 30"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit_many(formula, DATA, **options)
