"""Rank-deficient formulas against R's lm, as recorded by data/r/aliasing/oracle.R."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import (
    LQS,
    LTS,
    AliasedWarning,
    FileFormatError,
    InputError,
    LQSResults,
    anova,
    coverage_path,
    lqs,
    lts,
    mass,
    sreg,
    verify,
)
from robustlqs.design.main_effects import main_effects
from robustlqs.design.terms import estimable_contrasts, full_terms, indicator_spans
from tests.support import DATA
from tests.support.archives import edit_manifest, members_of

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")

FOLDER = DATA / "r" / "aliasing"
FIT, NEW = (pd.read_csv(FOLDER / name) for name in ("fit.csv", "new.csv"))
MODELS = pd.concat(
    [pd.read_csv(FOLDER / name, keep_default_na=False) for name in ("models.csv", "out-lm.csv")],
    axis=1,
)
CASES = list(MODELS.itertuples(index=False))
EMPTY_CELL = "age[T.old]:drug[T.c]"
DID = "y ~ treated * post + factor(year)"


def cases(chosen):
    return pytest.mark.parametrize("case", chosen, ids=[case.formula for case in chosen])


def numbers(text):
    return np.array(text.replace("NA", "nan").split(), dtype=float)


def options(case):
    return {"subset": case.subset or None, "weights": case.weights or None}


def least_squares(formula, **given):
    """Fit all rows, where LTS is least squares."""
    return lts(formula, FIT, q=1.0, method="fast", **given)


def assert_fits_like_lm(res, case):
    assert len(res.params) == case.rank
    assert res.df_resid == res.nobs - case.rank
    assert_allclose(res.fittedvalues, numbers(case.fitted), atol=1e-7)
    new = NEW.iloc[numbers(case.rows).astype(int) - 1]
    assert_allclose(res.predict(new), numbers(case.predicted), atol=1e-6)


@cases(CASES)
def test_the_columns_fit_and_predictions_are_those_of_lm(case):
    with pytest.warns(AliasedWarning, match="aliased and left out"):
        res = least_squares(case.formula, **options(case))
    assert list(res.model.design.aliasing.r_names) == case.aliased.split(";")
    assert len(res.aliased) == len(case.aliased.split(";"))
    assert_allclose(res.params, numbers(case.coefficients), rtol=1e-6, atol=1e-7)
    assert_fits_like_lm(res, case)


@cases([case for case in CASES if case.patsy])
def test_patsy_orders_the_columns_otherwise_but_estimates_the_same(case):
    res = least_squares(case.patsy, formula_engine="patsy", **options(case))
    assert res.aliased
    assert_fits_like_lm(res, case)


@cases([case for case in CASES if case.rank <= 3])
def test_a_small_model_is_proved_and_verifies_against_formula_and_data(case, tmp_path):
    res = lqs(case.formula, FIT, **options(case))
    assert res.certificate.status == "optimal"
    assert res.q == (res.nobs + case.rank + 1) // 2
    res.certificate.save(tmp_path / "proof")
    model = LQS.from_formula(case.formula, FIT, **options(case))
    response = model.endog - (0 if model.offset is None else model.offset)
    assert verify(tmp_path / "proof", response, model.exog, model.weights)


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
def test_the_optimum_is_that_of_the_same_model_written_with_full_rank(fit):
    data = FIT.query("age != 'mid' and drug != 'a'").assign(cell=lambda d: d.age + d.drug)
    res, plain = fit("y ~ age * drug", data), fit("y ~ cell", data)
    assert res.aliased == ["age[T.young]:drug[T.c]"] and plain.aliased == []
    assert res.certificate.status == "optimal" and res.certificate.verify()
    assert res.objective == pytest.approx(plain.objective, rel=2e-6)


def test_a_prediction_that_is_not_estimable_is_nan_in_every_stage():
    res = lqs("y ~ age * drug", FIT, method="fast")
    new = {"age": ["old", "old", None], "drug": ["b", "c", "c"]}
    for stage in (res, res.reweighted(), res.mm(), res.one_step()):
        with pytest.warns(AliasedWarning, match="NaN for 1 of the 3 new rows, first for row 1"):
            assert np.isnan(stage.predict(new)).tolist() == [False, True, True]
    for stage in (res.reweighted(), res.mm()):
        stage.remove_data()
        frame = stage.get_prediction(new).summary_frame()
        assert frame.isna().all(axis=1).tolist() == [False, True, True]
        assert frame.iloc[0].notna().all()


def test_estimability_does_not_depend_on_units_or_origins():
    stamp = 1.7e9 + 60.0 * np.arange(len(FIT))
    data = FIT.assign(stamp=stamp, since=stamp - 1.7e9, tiny=FIT.x * 1e-20, huge=FIT.x * 1e20)
    design = LQS.from_formula("y ~ stamp + since + tiny + huge + z", data).design
    assert design.aliased == ("since", "huge")
    row = {"stamp": 1.8e9, "since": 1e8, "tiny": 1e-18, "huge": 1e22, "z": 1e15}
    assert np.isfinite(design.new_rows(row).x).all()
    for change in ({"since": 1e8 + 1}, {"huge": 1.00001e22}, {"tiny": 0.0}):
        assert np.isnan(design.new_rows(row | change).x).all()


@pytest.mark.parametrize("noise", [1e-6, 1e-9, 1e-12])
def test_nearly_collinear_columns_are_kept(noise):
    data = FIT.assign(near=FIT.x + noise * FIT.z)
    assert LQS.from_formula("y ~ x + near", data).aliased == []
    assert LQS.from_formula("y ~ x + near + site + plot", data).aliased == [
        "plot[T.B2]",
        "plot[T.C2]",
    ]


@pytest.mark.parametrize(
    ("formula", "t"),
    [
        ("y ~ t", 1e15 + np.arange(48.0)),
        ("y ~ t + I(t^2)", 1.7e9 + np.arange(48.0)),
        ("y ~ t + I(t^2) + I(t^3)", 1.7e9 + 1000 * np.arange(48.0)),
        ("y ~ " + " + ".join(f"I(t^{k})" for k in range(1, 9)), 1975 + np.arange(48.0)),
        ("y ~ " + " + ".join(f"I(t^{k})" for k in range(1, 25)), np.arange(48.0)),
    ],
)
def test_columns_whose_difference_rounding_hides_are_refused_and_not_dropped(formula, t):
    with pytest.raises(InputError, match=r"nearly collinear.*subtract any large offset"):
        LQS.from_formula(formula, FIT.assign(t=t))


def test_leverage_points_neither_hide_nor_make_a_dependence():
    data = FIT.copy()
    data.loc[3, ["x", "z"]] = 1e12
    assert LQS.from_formula("y ~ x + z", data).aliased == []
    assert LQS.from_formula("y ~ x + z + I(x / 3 + z)", data).aliased == ["I(x/3 + z)"]
    assert LQS.from_formula("y ~ x + z + plot + height", data).aliased == ["height"]


def test_random_layouts_keep_the_columns_that_raise_the_rank():
    rng = np.random.default_rng(0)
    for _ in range(20):
        data = {name: rng.integers(3, size=30) for name in "abc"} | {"y": rng.normal(size=30)}
        contrast = rng.choice(["treatment", "sum", "poly", "helmert"])
        design = LQS.from_formula(f"y ~ C(a, {contrast}) * C(b) * C(c, {contrast})", data).design
        full = np.hstack([design.x @ term.columns for term in full_terms(design)])
        ranks = [np.linalg.matrix_rank(full[:, :k], 1e-9) for k in range(1, 28)]
        assert_array_equal(np.flatnonzero(np.diff([0, *ranks])), design.aliasing.kept)
        assert ranks[-1] == len(set(zip(data["a"], data["b"], data["c"], strict=True)))
        assert_allclose(design.new_rows(data).x, design.x)


def test_the_rows_of_the_fit_are_estimable_however_the_factor_is_coded():
    rng, level = np.random.default_rng(0), np.arange(400) % 200
    data = {"y": rng.normal(size=400), "k": level, "size": rng.lognormal(0, 4, 200)[level]}
    design = LQS.from_formula("y ~ ordered(k) + size", data).design
    assert design.aliased == ("size",)
    assert_array_equal(design.new_rows(data).x, design.x)
    assert np.isnan(design.new_rows(data | {"size": data["size"] * 1.1 + 1}).x).all()


def test_arrays_with_collinear_columns_are_still_refused():
    with pytest.raises(InputError, match="'total' is a linear combination of 'x', 'z'"):
        LQS(FIT.y, FIT[["x", "z", "total"]])


def test_the_limits_on_size_count_the_columns_that_remain():
    plots = np.arange(600) // 3
    data = {"y": np.sin(np.arange(600)), "site": plots // 10, "plot": plots}
    for engine in ("r", "patsy"):
        model = LQS.from_formula("y ~ C(site) / C(plot)", data, formula_engine=engine)
        assert (len(model.exog_names), len(model.aliased)) == (200, 3800)
    with pytest.raises(InputError, match="Too few rows: n = 6"):
        LQS.from_formula("y ~ site / plot", FIT[:6])
    with pytest.raises(InputError, match="no coefficients"):
        LQS.from_formula("y ~ 0 + I(0 * x)", FIT)


@pytest.mark.parametrize(
    "option",
    [
        {"constraints": f"x + {EMPTY_CELL} >= 0"},
        {"constraints": "ageold:drugc == 1"},
        {"constraints": (pd.DataFrame({EMPTY_CELL: [1.0]}), [0.0])},
        {"bounds": {EMPTY_CELL: (0, 1)}},
        {"start_params": {EMPTY_CELL: 0.0}},
    ],
)
def test_an_option_that_names_an_aliased_column_is_refused(option):
    with pytest.raises(InputError, match="is aliased: the data cannot estimate"):
        lqs("y ~ age * drug + x", FIT, **option)


def test_constraints_bind_the_columns_that_they_name():
    res = lqs("y ~ x + I(2 * x) + z", FIT, constraints="z >= 3", bounds={"x": (None, 0.5)})
    plain = lqs("y ~ x + z", FIT, constraints="z >= 3", bounds={"x": (None, 0.5)})
    pd.testing.assert_series_equal(res.params, plain.params)
    assert res.certificate.verify()


def test_archives_and_pickles_keep_the_aliasing(tmp_path):
    res = lqs(DID, FIT, method="fast")
    res.save(tmp_path / "fit.lqs")
    assert res.predict(NEW).isna().any()
    for restored in (LQSResults.load(tmp_path / "fit.lqs"), pickle.loads(pickle.dumps(res))):
        assert restored.aliased == ["factor(year)[T.2004]"]
        pd.testing.assert_series_equal(restored.predict(NEW), res.predict(NEW))


@pytest.mark.parametrize("change", [{"names": []}, {"names": ["a", "b"]}, {"kept": "design_0"}])
def test_a_damaged_record_of_the_aliasing_is_refused(change, tmp_path):
    lqs(DID, FIT, method="fast").save(tmp_path / "fit.lqs")
    encoder = json.loads(members_of(tmp_path / "fit.lqs")["manifest.json"])["design"]["encoder"]
    encoder["aliasing"] |= change
    edit_manifest(tmp_path / "fit.lqs", "design", encoder=encoder)
    with pytest.raises(FileFormatError):
        LQSResults.load(tmp_path / "fit.lqs")


def test_a_path_warns_once_and_starts_from_the_rank():
    with pytest.warns(AliasedWarning) as caught:
        path = coverage_path("y ~ x + I(2 * x)", FIT, method="fast")
    assert len(caught) == 1
    assert min(path) == (48 + 2 + 1) // 2
    assert path.params.columns.tolist() == ["Intercept", "x"]
    assert path[48].aliased == ["I(2 * x)"]


@pytest.mark.parametrize("search", [{}, {"nsamp": "exact"}])
def test_the_mass_interface_uses_the_names_of_r(search):
    with pytest.warns(AliasedWarning, match="'third'"):
        fit = mass.lqs("y ~ x + third", FIT, **search)
    assert fit.coefficients.index.tolist() == ["(Intercept)", "x"]
    assert fit.crit == mass.lqs("y ~ x", FIT, **search).crit
    assert np.isnan(fit.predict({"x": [3, 3], "third": [1, 2]})).tolist() == [False, True]


def test_levels_are_recognised_and_compared_only_where_that_is_estimable():
    design = LTS.from_formula(DID, FIT).design
    (year,) = main_effects(design)
    assert_array_equal(year.codes(design.x), FIT.year - 2001)
    differences = year.differences(np.array([0, 0, 2]), np.array([1, 2, 3]))
    assert np.isnan(differences).any(axis=1).tolist() == [False, True, False]


def test_only_the_estimable_part_of_a_term_is_tested():
    design = LQS.from_formula(DID, FIT).design
    counts = {t.name: len(estimable_contrasts(design, k)) for k, t in enumerate(design.terms)}
    assert counts == {"Intercept": 1, "treated": 1, "post": 0, "factor(year)": 2, "treated:post": 1}


@pytest.mark.parametrize("engine", ["r", "patsy"])
@pytest.mark.parametrize(
    "formula",
    ["y ~ 0 + age + sex", "y ~ x:age + x:sex", "y ~ age * drug", "y ~ age:sex + drug:sex"],
)
def test_a_terms_span_is_that_of_its_indicators(formula, engine):
    design = LQS.from_formula(formula, FIT, formula_engine=engine).design
    for term, span in zip(full_terms(design), indicator_spans(design), strict=True):
        alone = f"y ~ 0 + {':'.join(term.variables)}" if term.variables else "y ~ 1"
        expected, found = LQS.from_formula(alone, FIT).exog, design.x @ span
        ranks = [np.linalg.matrix_rank(m, 1e-9) for m in (found, np.hstack([found, expected]))]
        assert ranks == [expected.shape[1]] * 2


@pytest.mark.parametrize("stage", ["reweighted", "mm", "one_step"])
def test_a_second_stage_is_that_of_the_kept_columns_and_names_the_others(stage):
    res = lqs(DID, FIT, method="fast")
    plain = LQS(res.model.endog, res.model.exog).fit(method="fast")
    final, expected = getattr(res, stage)(), getattr(plain, stage)()
    assert_allclose([final.params, final.bse], [expected.params, expected.bse], atol=1e-9)
    assert final.df_resid == expected.df_resid
    for report in (res.summary(), final.summary(), final.summary2()):
        assert "aliased and left out: 'factor(year)[T.2004]'" in " ".join(str(report).split())


@pytest.mark.parametrize("stage", ["reweighted", "mm"])
def test_a_hypothesis_that_is_not_estimable_is_nan_or_refused(stage):
    final = getattr(lqs(DID, FIT, method="fast"), stage)()
    for test in (final.t_test, final.f_test, final.wald_test):
        with pytest.raises(InputError, match="is aliased"):
            test("factor(year)[T.2004] = 0")
    pairs = final.t_test_pairwise("factor(year)").result_frame
    assert pairs.dropna().index.tolist() == ["2002-2001", "2004-2003"]
    assert pairs["coef"].isna().sum() == 4
    assert final.wald_test_terms().table["df_constraint"].get("post", 0) == 0
    assert anova(final)["pvalue"].isna().to_dict() == {
        "treated": False,
        "post": True,
        "factor(year)": False,
        "treated:post": False,
    }


def test_anova_counts_the_coefficients_that_the_larger_model_really_adds():
    fits = [lqs(f, FIT, method="fast") for f in ("y ~ age + drug", "y ~ age * drug")]
    assert anova(*fits)["df"].iloc[1] == 3
    assert anova(fits[1])["df"].to_dict() == {"age": 2, "drug": 2, "age:drug": 3}


def test_marginal_effects_that_need_an_empty_cell_are_refused():
    effects = pytest.importorskip("marginaleffects")
    from robustlqs.marginaleffects import adapt

    model = adapt(lqs("y ~ age * drug + x", FIT, method="fast").reweighted(), FIT)
    assert effects.avg_predictions(model)["std_error"][0] > 0
    assert effects.avg_slopes(model, variables="x")["std_error"][0] > 0
    with pytest.raises(InputError, match="cannot estimate"):
        effects.avg_comparisons(model, variables="drug")
    young = effects.avg_comparisons(model, variables="drug", newdata=FIT[FIT.age == "young"])
    assert all(error > 0 for error in young["std_error"])
