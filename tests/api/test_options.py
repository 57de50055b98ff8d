"""The entry points, their options, and the errors and warnings that they give."""

import copy
import inspect
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robustlqs
from robustlqs import (
    LQS,
    InputError,
    NotProvedWarning,
    UndeterminedWarning,
    datasets,
    lms,
    lqs,
    lts,
)
from robustlqs.model import FIT_OPTIONS
from tests.support.cases import CASES

STACKLOSS = datasets.load("stackloss")
FORMULA = "stack.loss ~ ."


def normal(n, p, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, p))
    x[:, 0] = 1
    return x


def test_formula_frames_and_arrays_reach_the_proved_optimum():
    exog = STACKLOSS.iloc[:, :3].assign(const=1)
    for res in (
        lqs(FORMULA, STACKLOSS, q=13),
        LQS(STACKLOSS["stack.loss"], exog, q=13).fit(),
        LQS(STACKLOSS["stack.loss"].to_numpy(), exog.to_numpy()).fit(),
    ):
        assert res.objective == pytest.approx(CASES["stackloss"].objective, rel=2e-6)
        assert (res.certificate.status, res.certificate.scope) == ("optimal", "global")


def test_lms_and_lts():
    assert lms(FORMULA, STACKLOSS).objective ** 2 == pytest.approx(0.1439532872, rel=4e-6)
    trimmed = lts(FORMULA, STACKLOSS)
    assert (trimmed.q, trimmed.certificate.status) == (13, "optimal")
    assert trimmed.objective == pytest.approx(2.932391, rel=1e-6)
    with pytest.raises(InputError, match="To choose q, call lqs"):
        lms(FORMULA, STACKLOSS, q=13)


@pytest.mark.parametrize(
    ("n", "q", "count"),
    [
        (10, None, 6),
        (11, None, 7),
        (10, "median", 5),
        (11, "median", 6),
        (10, np.int8(3), 3),
        (10, 0.6, 6),
        (10, 0.61, 7),
        (10, np.float32(0.6), 6),
        (100, 0.07, 7),
        (100, 0.55, 55),
        (9, Fraction(2, 3), 6),
        (10, 1.0, 10),
    ],
)
def test_q(n, q, count):
    assert LQS(np.arange(n), normal(n, 2), q=q).q == count


@pytest.mark.parametrize("q", [4, 22, 0, -3, 1, 0.1])
def test_q_out_of_range(q):
    with pytest.raises(InputError, match=r"n = 21 rows and p = 4 .* from 5 to 21"):
        lqs(FORMULA, STACKLOSS, q=q)


@pytest.mark.parametrize("q", [12.5, 0.0, -0.5, np.nan, True, "half", [13]])
def test_q_of_the_wrong_kind(q):
    with pytest.raises(InputError, match="q must be an integer count"):
        lqs(FORMULA, STACKLOSS, q=q)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
        ({"quantile": 13}, "called q"),
        ({"alpha": 0.75}, "called q"),
        ({"verbose": True}, "called progress"),
        ({"n_threads": 2}, "called n_jobs"),
        ({"fit_intercept": False}, "Write '- 1'"),
        ({"zzz": 1}, r"Choose from 'q', .*'progress'\.$"),
        ({"method": "Gurobi"}, r"methods.MIO\(solver='gurobi'\)"),
        ({"nsamp": "exact"}, "mass.lqs"),
        ({"sample_weight": np.ones(21)}, "precision weights="),
        ({"method": "exakt"}, "Unknown method 'exakt'"),
        ({"missing": "omit"}, "missing must be one of"),
        ({"formula_engine": "R"}, "formula_engine must be one of"),
        *(({"time_limit": value}, "time_limit must") for value in (-1, np.nan, "10", True)),
        *(({"gap": value}, "gap must") for value in (-1e-6, 1, np.nan, None)),
        *(({"seed": value}, "seed must") for value in (-1, 1.5, None, "1")),
        *(({"n_jobs": value}, "n_jobs must") for value in (0, -2, 1.5)),
        ({"executor": 4}, "executor must"),
        ({"proof": "yes"}, "proof must"),
        ({"progress": 1}, "progress must"),
        ({"start_params": [1, 2]}, "4 finite numbers"),
        ({"start_params": [1, 2, 3, np.nan]}, "4 finite numbers"),
        ({"start_params": {"AirFlow": 1}}, "Did you mean 'Air.Flow'"),
        ({"start_params": {"Air.Flow": 1}}, "no value for 'Intercept'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        lqs(FORMULA, STACKLOSS, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((STACKLOSS, FORMULA), "formula comes first"),
        ((FORMULA, "stackloss.csv"), "pandas.read_csv"),
        (("stack.loss = Air.Flow", STACKLOSS), "write ~ after the response"),
    ],
)
def test_slips_in_the_formula_and_the_data(arguments, message):
    with pytest.raises(InputError, match=message):
        lqs(*arguments)


def test_lts_refuses_the_methods_of_lqs_and_a_proof_from_its_heuristic():
    with pytest.raises(InputError, match="least quantile of squares only"):
        lts(FORMULA, STACKLOSS, method="hybrid")
    with pytest.raises(InputError, match="no proof"):
        lts(FORMULA, STACKLOSS, method="fast", proof=True)


def test_a_search_that_gives_up_early_does_not_claim_to_have_reached_the_limit():
    with pytest.warns(NotProvedWarning, match="could not finish within the time limit"):
        res = lqs("y ~ . - 1", datasets.make_contaminated(201, 10), time_limit=0.3)
    assert "reached" not in str(res.summary())


def test_options_in_the_wrong_place():
    with pytest.raises(TypeError, match=r"time_limit is an option of fit\(\)"):
        LQS.from_formula(FORMULA, STACKLOSS, time_limit=1)
    with pytest.raises(TypeError, match="Pass it to the model"):
        LQS.from_formula(FORMULA, STACKLOSS).fit(q=13)
    with pytest.raises(InputError, match=r"LQS\(endog, exog\)"):
        lqs(np.ones(5), np.ones((5, 1)))


def test_every_option_of_fit_can_be_passed_through_lqs():
    assert set(inspect.signature(LQS.fit).parameters) == {"self", "unknown", *FIT_OPTIONS}


def test_start_params_go_by_name():
    best = lqs(FORMULA, STACKLOSS)
    res = lqs(FORMULA, STACKLOSS, method="subgradient", start_params=best.params[::-1])
    assert res.objective == pytest.approx(best.objective, rel=2e-6)


@pytest.mark.parametrize("value", [np.inf, -np.inf])
@pytest.mark.parametrize("column", ["Water.Temp", "stack.loss"])
def test_infinities_are_named(column, value):
    data = STACKLOSS.astype(float).set_axis(range(100, 121))
    data.loc[107, column] = value
    with pytest.raises(InputError, match=f"'{column}' is infinite in row 107"):
        lqs(FORMULA, data)
    with pytest.raises(InputError, match=f"'{column}' is infinite in row 107"):
        LQS(data["stack.loss"], data.iloc[:, :3])
    assert LQS.from_formula(FORMULA, data, subset=data.index != 107).nobs == 20


def awkward(x, kind):
    x = x.copy()
    if kind == "far":
        x[:, 1:] += 1e9
    if kind == "units":
        x[:, 1:] *= [1e-8, 1e8, 1e-170]
    if kind == "outlying rows":
        x[3, 1:], x[5, 1:] = 1e12, -1e12
    if kind == "outlying cells":
        x[3, 1], x[5, 2] = 1e12, -1e12
    if kind == "rare dummy":
        x[:, 1:3] += 1e9
        x[:, 3] = np.arange(len(x)) == 1
    return x


@pytest.mark.parametrize("n", [12, 50_000])
@pytest.mark.parametrize(
    "kind", ["plain", "far", "units", "outlying rows", "outlying cells", "rare dummy"]
)
def test_collinearity_is_told_from_awkward_scaling(kind, n):
    data = pd.DataFrame(awkward(normal(n, 4), kind), columns=["one", "a", "b", "c"])
    assert LQS(np.zeros(n), data).df_model == 3
    with pytest.raises(InputError, match="'d' is a linear combination of 'a' in"):
        LQS(np.zeros(n), data.assign(d=0.3 * data.a))
    with pytest.raises(InputError, match=r"'d' is a linear combination of ('one', )?'a', 'b' in"):
        LQS(
            np.zeros(n),
            data.assign(d=data.a / data.a.abs().median() + data.b / data.b.abs().median()),
        )


def test_constant_and_empty_columns_are_named():
    exog = STACKLOSS[["Air.Flow"]].assign(const=1.0)
    with pytest.raises(InputError, match="'site' is a linear combination of 'const'"):
        LQS(STACKLOSS["stack.loss"], exog.assign(site=7))
    with pytest.raises(InputError, match="'site' is zero in every row"):
        LQS(STACKLOSS["stack.loss"], exog.assign(site=0))


def test_a_fit_cut_short_says_what_to_do():
    case = CASES["ex2"]
    with pytest.warns(NotProvedWarning, match="Raise time_limit") as caught:
        res = lqs(case.formula, case.data, q=case.q, time_limit=0, n_jobs=1)
    assert caught[0].filename == __file__
    assert res.certificate.status == "time_limit"
    assert f"{res.objective:.6g}" in str(caught[0].message)


def test_an_undetermined_coefficient_is_named():
    x = np.arange(12.0)
    y = x + 0.1 * np.sin(7 * x)
    y[-2:] += [50, -50]
    data = {"y": y, "x": x, "g": ["a"] * 10 + ["b"] * 2}
    with pytest.warns(UndeterminedWarning, match=r"determine 'g\[T.b\]'"):
        lqs("y ~ x + g", data, q=8)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_model_can_be_copied_and_fitted_again(clone):
    model = LQS.from_formula("stack.loss ~ poly(Air.Flow, 2) + offset(Water.Temp)", STACKLOSS)
    first, again = model.fit(), clone(model).fit()
    assert_array_equal(again.params, first.params)
    assert_allclose(again.predict(STACKLOSS), first.fittedvalues)


def test_public_names_exist_and_load_lazily(run_python):
    assert all(hasattr(robustlqs, name) for name in robustlqs.__all__)
    script = "import sys, robustlqs; print({'pandas', 'numba', 'statsmodels'} & set(sys.modules))"
    assert run_python(script) == "set()\n"
