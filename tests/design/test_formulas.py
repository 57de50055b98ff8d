"""What a formula may hold beyond R's recorded matrices: the caller's names, and refusals."""

import math
import pickle
import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS, AliasedWarning, InputError, RobustLQSWarning
from robustlqs.design.formula import variables
from robustlqs.design.formula.steps import R_FUNCTIONS
from robustlqs.design.storage import design_to_json
from tests.design.test_model_matrix import FIT, NEW, through_json

ENGINES = ["r", "patsy"]


def cube(values):
    return values**3


def last_column(formula, data=FIT):
    return LQS.from_formula(formula, data).exog[:, -1]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.log(x)", np.log(FIT.x)),
        ("I(x ** 2)", FIT.x**2),
        ("{x + z}", FIT.x + FIT.z),
        ("Q('body mass')", FIT["body mass"]),
        ("x.clip(lower=3)", FIT.x.clip(lower=3)),
        ("(x > 5).astype(int)", FIT.x > 5),
        ("I((x > 5) & ~b)", (FIT.x > 5) & ~FIT.b),
        ("I(k % 2 + k // 2)", FIT.k % 2 + FIT.k // 2),
        ("center(x)", FIT.x - FIT.x.mean()),
        ("standardize(x)", (FIT.x - FIT.x.mean()) / FIT.x.std(ddof=0)),
        ("exp10(z)", 10**FIT.z),
        ("C(g, Treatment('c'))", FIT.g == "b"),
        ("C(k, Treatment(reference=4))", FIT.k == 3),
        ("C(g, contr.treatment(base='c'))", FIT.g == "b"),
        ("C(g, levels=['c', 'b', 'a'])", FIT.g == "a"),
        ("C(h, Sum)", np.where(FIT.h == "u", 1, -1)),
        ("C(h, [[2], [5]])", np.where(FIT.h == "u", 2, 5)),
    ],
)
def test_python_spellings(term, expected):
    assert_allclose(last_column(f"y ~ {term}"), np.asarray(expected, dtype=float))


def test_formulaic_is_another_name_for_the_r_engine():
    model = LQS.from_formula("y ~ I(k^2)", FIT, formula_engine="formulaic")
    assert_array_equal(model.exog[:, 1], FIT.k**2)


def test_names_of_coefficients():
    model = LQS.from_formula("log(y) ~ `body mass` + x*g + poly(z, 2) + b + I(x^2)", FIT)
    assert model.endog_names == "log(y)"
    assert model.exog_names == [
        *("Intercept", "body mass", "x", "g[T.b]", "g[T.c]", "poly(z, 2)[1]", "poly(z, 2)[2]"),
        *("b[T.True]", "I(x^2)", "x:g[T.b]", "x:g[T.c]"),
    ]


def test_awkward_column_names():
    names = ["class", "größe", "C", "I", "T", "log", "a<b>&", "2019", "np", "वज़न"]
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (20, 10)), columns=names)
    assert LQS.from_formula("class ~ .", data).exog_names == ["Intercept", *names[1:]]
    model = LQS.from_formula("class ~ I(I^2) + log(log) + T + `2019` + वज़न", data)
    assert_allclose(model.exog[:, 1:4], np.c_[data.I**2, np.log(data.log), data["T"]])


@pytest.mark.parametrize("response", ["np.log(y)", "y.abs()", "Q('y')", "data$y", "data['y']"])
def test_dot_leaves_out_the_response(response):
    data = FIT[["y", "x", "z"]]
    assert LQS.from_formula(f"{response} ~ .", data).exog_names == ["Intercept", "x", "z"]


def test_a_removed_column_is_not_read():
    data = FIT[["y", "x", "gaps"]].assign(code="1,5")
    assert LQS.from_formula("y ~ . - gaps - code", data).exog.shape == (30, 2)


def test_a_sum_of_very_many_terms():
    data = pd.DataFrame(np.ones((3, 1500))).add_prefix("x").assign(y=1.0)
    with pytest.warns(AliasedWarning, match="1,500 columns are aliased"):
        LQS.from_formula("y ~ " + " + ".join(data.columns[:-1]), data)


@pytest.mark.parametrize("engine", ENGINES)
def test_own_functions_and_constants_outlive_their_scope(engine):
    def build():
        shift = [2.0]

        def bent(values, by):
            return (values - by[0]) ** 2

        model = LQS.from_formula("y ~ bent(x, shift) + cube(z)", FIT, formula_engine=engine)
        shift[0] = 100.0
        return model

    rows = build().design.new_rows(NEW)
    assert_allclose(rows.x[:, 1:], np.c_[(NEW.x - 2) ** 2, NEW.z**3])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("value", [3, np.eye(2), np.arange(30), math.sqrt])
def test_variables_named_like_built_ins_break_nothing(engine, value):
    C = I = Q = x = value  # noqa: E741, F841
    model = LQS.from_formula("y ~ C(g) + I(x**2) + Q('z')", FIT, formula_engine=engine)
    assert_allclose(model.exog[:, 3:], np.c_[FIT.x**2, FIT.z])


def test_only_the_callers_own_function_replaces_one_of_r():
    log, poly = math.log, np.poly  # noqa: F841

    def scale(values):
        return values / 10

    model = LQS.from_formula("y ~ log(x) + poly(z, 2) + scale(k)", FIT)
    assert_allclose(model.exog[:, [1, 4]], np.c_[np.log(FIT.x), FIT.k / 10])


def test_variables_of_an_enclosing_function_are_seen():
    degree = 3  # noqa: F841
    assert [LQS.from_formula("y ~ poly(x, degree)", FIT).df_model for _ in range(1)] == [3]


@pytest.mark.parametrize("engine", ENGINES)
def test_vectors_and_matrices_without_a_table(engine):
    response, block = FIT.y.set_axis(range(100, 130)), FIT[["x", "z"]].to_numpy()  # noqa: F841
    design = LQS.from_formula("response ~ block", formula_engine=engine).design
    assert_array_equal(design.x[:, 1:], block)
    assert list(design.labels) == list(range(100, 130))
    assert_array_equal(design.new_rows({"block": block[:2]}).x, design.x[:2])


def test_an_outside_vector_is_never_reused_or_misaligned():
    extra, shuffled = FIT.z.to_numpy(), FIT.z[::-1]  # noqa: F841
    with pytest.raises(InputError, match="no column 'extra'"):
        LQS.from_formula("y ~ x + extra", FIT).design.new_rows(FIT)
    with pytest.raises(InputError, match="'shuffled' has other row labels"):
        LQS.from_formula("y ~ x + shuffled", FIT)
    unlabelled = LQS.from_formula("y ~ x.add(shuffled)", FIT.to_dict("list"))
    assert_allclose(unlabelled.exog[:, 1], FIT.x + extra[::-1])


@pytest.mark.parametrize(
    "term",
    [
        "I(x - mean(x))",
        "I(x / x.std())",
        "I(x - np.median(x))",
        "cut(x, quantile(x), include.lowest = TRUE)",
        "cr(x, df=3, constraints='center')",
        "g.map(scores)",
        "as.numeric(factor(g))",
    ],
)
def test_summaries_keep_their_value_from_the_fit(term):
    scores = pd.Series({"a": 1.0, "b": 5.0, "c": 6.0})  # noqa: F841
    design = LQS.from_formula(f"y ~ {term}", FIT).design
    for encoder in (design, through_json(design)):
        assert_allclose(encoder.new_rows(FIT.iloc[3:5]).x, design.x[3:5])


def test_polynomials_far_from_zero():
    near = LQS.from_formula("y ~ poly(k, 3)", FIT).exog
    assert_allclose(LQS.from_formula("y ~ poly(k + 1e9, 3)", FIT).exog, near, atol=1e-13)


def test_transforms_pass_over_gaps():
    model = LQS.from_formula("y ~ poly(gaps, 2)", FIT)
    assert_allclose(model.exog, LQS.from_formula("y ~ poly(gaps, 2)", FIT.dropna()).exog)
    assert LQS.from_formula("y ~ np.where(gaps > 5, 1, 0)", FIT).nobs == 28


def test_rows_lost_to_a_function_are_reported():
    with pytest.warns(RobustLQSWarning, match=rf"log\(z\) is undefined in {sum(FIT.z < 0)} "):
        assert LQS.from_formula("y ~ log(z)", FIT).nobs == sum(FIT.z > 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_function_cannot_change_the_callers_data(engine):
    def vandal(values):
        values *= 2
        return values

    data = FIT.copy()
    model = LQS.from_formula("y ~ vandal(x) + I(x**2)", data, formula_engine=engine)
    pd.testing.assert_frame_equal(data, FIT)
    assert_allclose(model.exog[:, 2], FIT.x**2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("save", [through_json, lambda d: pickle.loads(pickle.dumps(d))])
def test_a_saved_design_finds_functions_again(engine, save):
    def build():
        def local(values):
            return values**2

        return LQS.from_formula("y ~ local(x) + np.exp(z)", FIT, formula_engine=engine).design

    design = save(build())
    with pytest.raises(InputError, match="'local', which could not be saved"):
        design.new_rows(NEW)
    local = np.square  # noqa: F841
    assert_allclose(design.new_rows(NEW).x[:, 1:], np.c_[NEW.x**2, np.exp(NEW.z)])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_saved_design_holds_no_unused_column(engine):
    data = FIT.assign(secret=987654.321, patient="Jane")
    model = LQS.from_formula("y ~ center(x) + g + data['z']", data, formula_engine=engine)
    for saved in (pickle.dumps(model), pickle.dumps(design_to_json(model.design))):
        for trace in (b"secret", b"Jane", np.float64(987654.321).tobytes()):
            assert trace not in saved


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ Air.Flo", "no column 'Air.Flo'. Did you mean 'Air.Flow'"),
        ("y ~ log(air.flow)", "Did you mean 'Air.Flow'"),
        ("y ~ . - stackloss", "Did you mean 'stack.loss'"),
        ("y ~ lg(x)", r"calls lg\(\).*Did you mean 'log'"),
        ("y ~ cube", "'cube' is not a column"),
        ("y ~ np", "'np' is not a column"),
        ("y ~ mean(x)", "a value for each of the 30 rows"),
        ("y ~ np.diff(x)", "has 29 values"),
        ("y ~ I(x + c(1, 2))", "Cannot evaluate"),
        ("y ~ sqrt(x, z)", "takes 1 argument"),
        ("y ~ log(x, bse = 2)", "'bse'"),
        ("y ~ log(k - 1)", r"'log\(k - 1\)' is infinite in row"),
        ("y ~ log(g)", "'g' holds text"),
        ("y ~ I(g > 3)", "'g' holds text"),
        ("y ~ log(f)", "'f' is categorical"),
        ("g ~ x", "'g' holds text"),
        ("cbind(y, z) ~ x", "must be one column"),
        ("y ~ poly(k, 4)", "number of distinct values"),
        ("y ~ poly(x, 2.5)", "whole number"),
        ("y ~ ns(k, knots = 9)", "strictly between"),
        ("y ~ C(g, contr.diff)", "supported contrasts"),
        ("y ~ C(g, contr.sum, 1)", "one contrast"),
        ("y ~ C(g, Treatment('q'))", "baseline"),
        ("y ~ relevel(f, 'q')", "ref must be"),
        ("y ~ factor(0 * x)", "only the level 0"),
        ("y ~ x + (1 | g)", "random effects"),
        ("y ~ 2 * x", r"inside I\(\)"),
        ("y ~ x / 2", r"inside I\(\)"),
        ("y ~ x^z", "whole number"),
        ("y ~ x:1", "variables on both sides"),
        ("y ~ x[1]", "R counts from 1"),
        ("y ~ x:offset(z)", "offset can only be added"),
        ("y ~ x - offset(z)", "offset can only be added"),
        ("y ~ I(offset(z))", "term of its own"),
        ("y ~ x + y", "also a regressor"),
        ("y ~ 0", "no coefficients"),
        ("~ x", "needs a response"),
        ("y ~ x ~ z", "more than one ~"),
        ("y ~ log(x", "not closed"),
        ("y ~ body mass", "backticks"),
        ("y ~ x; z", "';' has no meaning"),
        ("y ~ I(1 < x < 3)", "cannot be chained"),
        ("y ~ " + "(" * 2000 + "x" + ")" * 2000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        LQS.from_formula(formula, FIT)


def test_two_coefficients_cannot_share_a_name():
    with pytest.raises(InputError, match="would be named 'Intercept'"):
        LQS.from_formula("y ~ Intercept", FIT.assign(Intercept=FIT.x))


@pytest.mark.parametrize(
    ("formula", "engine"),
    [
        *((f, engine) for f in ("y ~ C(key)", "y ~ C(a):C(b):C(c)") for engine in ENGINES),
        ("y ~ poly(key, 1e6)", "r"),
        *(("y ~ bs(key, df=1000000)", engine) for engine in ENGINES),
        ("y ~ interaction(a, b, c)", "r"),
        ("y ~ (.)^20", "r"),
    ],
)
def test_a_huge_design_is_refused_before_it_is_allocated(formula, engine):
    key = np.arange(20_000)
    data = {"y": key, "key": key, "a": key % 97, "b": key % 89, "c": key % 83}
    data |= {f"x{number}": key for number in range(15)}
    LQS.from_formula("y ~ bs(a, 4)", data, formula_engine=engine)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"too large.*2,000 columns"):
            LQS.from_formula(formula, data, formula_engine=engine)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("term", ["C(x)", "name", "category"])
def test_too_many_levels_are_refused_before_any_is_named(term, engine, monkeypatch):
    x = np.arange(3000) / 7
    data = {"y": x, "x": x, "name": [f"id{k}" for k in range(3000)], "category": pd.Categorical(x)}
    sparse = pd.DataFrame(data).assign(y=np.where(x < 0.2, x, np.nan)).iloc[[0, 1, *range(3000)]]
    assert LQS.from_formula(f"y ~ {term}", sparse, formula_engine=engine).df_model == 1
    monkeypatch.setattr(variables, "factorize", None)
    with pytest.raises(InputError, match=r"too large.*3,000 levels"):
        LQS.from_formula(f"y ~ {term}", data, formula_engine=engine)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("engine", ENGINES)
def test_random_formulas_give_a_sound_design_or_a_clear_error(engine):
    rng = random.Random(0)
    atoms = ["x", "z", "k", "g", "o", "b", "gaps", "2", "0", "'a'", "TRUE", "NA", "NULL", "."]
    symbols = ["+", "-", "*", "/", ":", "^", "**", ">", "==", "&", "%in%", "%%"]

    def expression(depth):
        if depth == 0 or rng.random() < 0.25:
            return rng.choice(atoms)
        if rng.random() < 0.3:
            return f"({expression(depth - 1)} {rng.choice(symbols)} {expression(depth - 1)})"
        arguments = [expression(depth - 1) for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3]))]
        return f"{rng.choice([*R_FUNCTIONS, *['I', 'C'] * 10])}({', '.join(arguments)})"

    built = 0
    for _ in range(300):
        formula = f"y ~ {expression(2)}"
        try:
            design = LQS.from_formula(formula, FIT, formula_engine=engine).design
        except InputError:
            continue
        again = through_json(design).new_rows(FIT.loc[design.labels[-2:]])
        assert_allclose(again.x, design.x[-2:], atol=1e-12, err_msg=formula)
        built += 1
    assert built > 30
