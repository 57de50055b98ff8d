"""What a fit that ran out of time says about the length of a proof."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from robustlqs import LQS, LQSResults, NotProvedWarning
from robustlqs.problem import Problem
from robustlqs.report.forecast import advice
from robustlqs.solvers.exact.lqs.engine import ENGINE
from tests.support.cases import CASES
from tests.support.counted import TOY_PROBLEM, CountingMonitor, ToyEngine, ToyMethod, solve_counted
from tests.support.nasty import prove


def advised_limit(certificate):
    return float(advice(certificate).partition("time_limit=")[2].rstrip("."))


@pytest.mark.slow
def test_the_advised_limit_gives_the_proof():
    problem = CASES["milk"].problem
    stopped = solve_counted(ENGINE, problem, CountingMonitor(0.3))
    assert stopped.status == "time_limit"
    finished = solve_counted(ENGINE, problem, CountingMonitor(advised_limit(stopped)))
    assert finished.status == "optimal"
    assert 1 / 3 < stopped._proof_seconds / finished.elapsed < 3
    assert advice(finished) == ""


def test_a_slower_machine_is_forecast_just_as_much_slower():
    problem = CASES["gauss_200x8"].problem
    idle, loaded = (
        solve_counted(ENGINE, problem, CountingMonitor(0.2 * load, 1e-9 * load)) for load in (1, 2)
    )
    assert 0.2 < idle._proof_seconds < math.inf
    assert loaded._proof_seconds == pytest.approx(2 * idle._proof_seconds)


@pytest.mark.parametrize(
    ("cost", "errors", "words"),
    [
        (1e11, (0.5, 1, 2), "pass time_limit"),
        (1e11, (0.2, 1, 5), "is unknown"),  # The samples disagree.
        (1e13, (1,), "is unknown"),  # They foresee far more than has been searched.
        (1e15, (1,), "out of reach"),
    ],
)
def test_a_time_is_stated_only_if_the_samples_support_it(cost, errors, words):
    engine = ToyEngine(ToyMethod(lambda cutoff: cost, errors=errors))
    assert words in advice(solve_counted(engine, TOY_PROBLEM, CountingMonitor(10.0)))


def panel(firms, years):
    rng, n = np.random.default_rng(0), firms * years
    dummies = np.eye(firms)[np.arange(n) // years, 1:], np.eye(years)[np.arange(n) % years, 1:]
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), *dummies])
    y = x @ rng.normal(size=x.shape[1]) + rng.normal(size=n)
    return Problem(x, y, (sum(x.shape) + 1) // 2, 0)


def wide(p):
    x = np.random.default_rng(0).normal(size=(300, p + 1))
    return Problem(x[:, 1:].copy(), x[:, 0].copy(), (301 + p) // 2)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [wide(16), wide(130), panel(200, 5)], ids=lambda each: each.p)
def test_a_hopeless_proof_is_given_up_early_and_promised_no_time(problem):
    certificate = solve_counted(ENGINE, problem, monitor := CountingMonitor(10.0))
    assert (certificate.status, certificate.lower_bound) == ("time_limit", 0.0)
    assert monitor.elapsed < 3
    assert "time_limit" not in advice(certificate)
    assert "mm(), do not need a proof" in advice(certificate)


def test_the_forecast_is_in_the_warning_and_the_summary_and_is_saved(tmp_path):
    problem = wide(130)
    with pytest.warns(NotProvedWarning, match="out of reach.*coefficient") as caught:
        res = LQS(problem.y, problem.x).fit(time_limit=0.05, n_jobs=1)
    assert "time_limit" not in str(caught[0].message)
    assert "out of reach" in " ".join(str(res.summary()).split())
    res.save(tmp_path / "fit.lqs")
    for again in LQSResults.load(tmp_path / "fit.lqs"), pickle.loads(pickle.dumps(res)):
        assert advice(again.certificate) == advice(res.certificate)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.4, "about 0.4 s: pass time_limit=2."),
        (14.0, "about 15 s: pass time_limit=60."),
        (420.0, "about 7 minutes: pass time_limit=2000."),
        (30_000.0, "about 8 hours: pass time_limit=200000."),
        (1e6, "out of reach"),
        (1e300, "out of reach"),
        (math.inf, "is unknown"),
    ],
)
def test_the_wording(seconds, words):
    certificate = prove(CASES["stars"].problem)[1]
    assert words in advice(replace(certificate, elapsed=0.1, _proof_seconds=seconds))
