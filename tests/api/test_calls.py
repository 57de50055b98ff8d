"""The fitting functions and models: their signatures, alpha, and where their hints lead."""

import inspect
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import robustlqs
from robustlqs import (
    LQS,
    LTS,
    InputError,
    SReg,
    coverage_path,
    datasets,
    fit_many,
    lms,
    lqs,
    lts,
    mass,
    sreg,
)
from robustlqs.model import FIT_OPTIONS, MODEL_OPTIONS
from tests.support import DATA

STACKLOSS = datasets.load("stackloss")
FORMULA = "stack.loss ~ ."
Y, X = STACKLOSS["stack.loss"], STACKLOSS.iloc[:, :3].assign(const=1.0)
FUNCTIONS = [lqs, lms, lts, sreg]


def test_alpha_gives_the_q_of_ltsreg():
    recorded = pd.read_csv(DATA / "r" / "alpha" / "out-counts.csv", dtype={"alpha": str})
    rng = np.random.default_rng(0)
    for alpha, p, n, q in recorded.itertuples(index=False):
        assert LTS(rng.normal(size=n), rng.normal(size=(n, p)), alpha=float(alpha)).q == q
    assert [lts(FORMULA, STACKLOSS, alpha=alpha).q for alpha in (0.5, 0.75, 1)] == [13, 17, 21]


@pytest.mark.parametrize("alpha", [0.05, 0.49, 1.01, 13, "0.5", True, np.nan])
def test_alpha_out_of_range(alpha):
    with pytest.raises(InputError, match=r"alpha must lie between 0\.5 and 1"):
        lts(FORMULA, STACKLOSS, alpha=alpha)


def test_alpha_where_it_has_no_place():
    with pytest.raises(InputError, match="Give only one"):
        lts(FORMULA, STACKLOSS, alpha=0.75, q=17)
    with pytest.raises(InputError, match="Pass it to the model"):
        LTS(Y, X).fit(alpha=0.75)
    with pytest.raises(InputError, match="no q to choose"):
        sreg(FORMULA, STACKLOSS, alpha=0.75)
    with pytest.raises(InputError, match="shares of rows to cover in q"):
        coverage_path(FORMULA, STACKLOSS, criterion="lts", alpha=0.75)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_hint_for_arrays_leads_to_the_same_fit(function):
    with pytest.raises(InputError, match="For arrays") as refused:
        function(X, Y)
    call = re.search(r"use (.*\.fit\(\))", str(refused.value))[1]
    res = eval(call, {"LQS": LQS, "LTS": LTS, "SReg": SReg, "endog": Y, "exog": X})
    assert res.objective == pytest.approx(function(FORMULA, STACKLOSS).objective, rel=2e-6)


def test_the_hint_for_a_path_of_arrays_can_be_followed():
    with pytest.raises(InputError, match=re.escape("coverage_path('y ~ X', {'y': y, 'X': X})")):
        coverage_path(X, Y)
    path = coverage_path("y ~ X", {"y": Y.to_numpy(), "X": X.to_numpy()[:, :3]}, q=[13])
    assert path[13].objective == pytest.approx(lqs(FORMULA, STACKLOSS).objective, rel=2e-6)


@pytest.mark.parametrize("model", [LQS, LTS, SReg])
def test_a_models_hints_name_its_own_class(model):
    for call in (lambda: model(FORMULA, STACKLOSS), lambda: model(Y, X, formula_engine="r")):
        with pytest.raises(InputError, match=rf" {model.__name__}\.from_formula"):
            call()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_hints_to_and_from_the_mass_interface_keep_the_estimator(function):
    with pytest.raises(InputError, match=r"mass\.lqs") as refused:
        function(FORMULA, STACKLOSS, nsamp=100)
    method = re.search(r"method='(\w+)'", str(refused.value))[1]
    for option in ("bounds", "weights"):
        with pytest.raises(InputError, match=rf"robustlqs\.{function.__name__} takes"):
            mass.lqs(FORMULA, STACKLOSS, method=method, **{option: None})


@pytest.mark.parametrize(
    ("function", "option", "hint"),
    [
        (lts, "max_iter", "search of lts has no such setting"),
        (sreg, "solver", "search of sreg has no such setting"),
        (sreg, "quantile", "leave it out"),
        (lms, "quantile", "To choose q, call lqs"),
        (lms, "max_iter", "methods.Hybrid"),
        (lqs, "criterion", "own function"),
        (lts, "cov_type", r"reweighted\(\) or mm\(\)"),
        (lts, "alfa", "Did you mean 'alpha'"),
    ],
)
def test_a_hint_suits_the_estimator(function, option, hint):
    with pytest.raises(InputError, match=hint):
        function(FORMULA, STACKLOSS, **{option: 1})


@pytest.mark.parametrize(
    "function", [*FUNCTIONS, coverage_path, fit_many, LTS.fit, LTS.from_formula]
)
def test_every_signature_spells_out_the_options_alike(function):
    models = inspect.signature(LQS.from_formula).parameters | inspect.signature(LQS.fit).parameters
    own = inspect.signature(function).parameters
    expected = {LTS.fit: FIT_OPTIONS, LTS.from_formula: MODEL_OPTIONS}
    for name in set(expected.get(function, FIT_OPTIONS + MODEL_OPTIONS)) - {"q", "method"}:
        assert own[name] == models[name]
        assert name in function.__doc__


TYPED_CALLS = """
import robustlqs as rl
from robustlqs.methods import MIO

rl.lqs("y ~ x", {}, q=0.7, method=MIO(), bounds={"x": (0, None)}, constraints=["x >= 0"])
rl.lts("y ~ x", {}, alpha=0.75, missing="raise", time_limit=None, seed=1).aliased
rl.SReg([], []).fit(method="fast", n_jobs=2)
rl.lqs("y ~ x", {}, timelimit=5)  # wrong
rl.lqs("y ~ x", {}, time_limit="5")  # wrong
rl.lms("y ~ x", {}, q=5)  # wrong
rl.lts("y ~ x", {}, method="hybrid")  # wrong
rl.sreg("y ~ x", {}, missing="omit")  # wrong
rl.coverage_path("y ~ x", {}, proof="yes")  # wrong
rl.fit_many("y ~ x", {}, by="g", second_stage="MM")  # wrong
rl.LQS([], [], alpha=0.5)  # wrong
rl.LTS.from_formula("y ~ x", gap=0.1)  # wrong
rl.LTS([], []).fit(sead=1)  # wrong
rl.mass.lqs("y ~ x", {}, time_limt=1)  # wrong
rl.mass.ltsreg("y ~ x", {}, quantile="half")  # wrong
"""


@pytest.mark.slow
def test_mypy_checks_the_options(tmp_path, monkeypatch):
    (tmp_path / "calls.py").write_text(TYPED_CALLS)
    monkeypatch.setenv("MYPYPATH", os.path.dirname(robustlqs.__path__[0]))
    # Other packages are left unread, which saves most of mypy's time.
    quick = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    # mypy has a process of its own, because it raises the recursion limit of the one it runs in.
    command = [sys.executable, "-m", "mypy", *quick, "--cache-dir", os.devnull, "--config-file="]
    report = subprocess.run(
        [*command, tmp_path / "calls.py"], capture_output=True, text=True
    ).stdout
    wrong = {k for k, line in enumerate(TYPED_CALLS.split("\n"), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"calls\.py:(\d+): error", report))) == wrong, report


def test_the_s_estimator_is_not_told_to_change_a_q_that_it_lacks():
    with pytest.warns(robustlqs.ExactFitWarning, match="choose lts with a larger q"):
        sreg("y ~ x", {"x": range(9), "y": [0] * 7 + [3, 5]})
