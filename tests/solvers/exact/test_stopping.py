"""The time limit, Ctrl-C, the history of bounds and the progress bar of the exact method."""

import math
import signal
from functools import partial

import pytest

from robustlqs import LQS, NotProvedWarning
from robustlqs.fitting import run as fitting
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.run import certify
from robustlqs.solvers.interface import Settings
from tests.support.cases import CASES
from tests.support.monitors import Impatient, Meddler, StopsAtABound
from tests.support.nasty import prove

CASE = CASES["gauss_1000x6"]


def model(case=CASE):
    return LQS(case.problem.y, case.problem.x, q=case.q)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Send a real SIGINT at the twentieth check of each fit."""
    interrupt = partial(signal.raise_signal, signal.SIGINT)
    monkeypatch.setattr(fitting, "Monitor", lambda *options: Meddler(20, interrupt))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_a_search_cut_short_has_a_bound_that_checks():
    _, certificate = prove(CASE.problem, StopsAtABound())
    assert certificate.status == "time_limit"
    assert 0.2 * CASE.objective < certificate.lower_bound < CASE.objective
    assert certificate.upper_bound < 1.01 * CASE.objective
    assert certificate.verify().lower_bound == certificate.lower_bound
    history = certificate.history
    assert history.lower_bound.is_monotonic_increasing
    assert history.upper_bound.is_monotonic_decreasing
    assert history.iloc[-1, 1:].tolist() == [certificate.lower_bound, certificate.upper_bound]


@pytest.mark.parametrize("name", ["ex2", "ex4", "ex5", "gauss_200x8"])
def test_unproved_cases_reach_the_best_known_fit(name):
    case = CASES[name]
    _, certificate = prove(case.problem, Impatient(250))
    assert certificate.status == "time_limit"
    assert certificate.lower_bound <= case.objective
    assert certificate.upper_bound <= 1.01 * case.objective


def test_a_bound_that_was_not_recorded_is_derived_again():
    problem, monitor = CASES["gauss_200x8"].problem, StopsAtABound()
    solution = solve(problem, "exact", Settings(), monitor)
    certificate = certify(problem, solution, monitor)
    assert (certificate.status, solution.proof) == ("time_limit", None)
    assert certificate.verify().lower_bound == certificate.lower_bound > 0


def test_a_fit_that_runs_out_of_time_says_how_to_go_on():
    with pytest.warns(NotProvedWarning, match="time_limit"):
        model(CASES["ex4"]).fit(time_limit=0.01)


def test_ctrl_c_returns_the_best_fit_so_far(ctrl_c):
    with pytest.warns(NotProvedWarning, match="interrupted"):
        result = model().fit(time_limit=None)
    assert result.certificate.status == "interrupted"
    assert result.certificate.lower_bound <= CASE.objective < 1.000001 * result.objective
    assert result.objective < 1.2 * CASE.objective


def test_a_second_ctrl_c_ends_a_loop_of_fits(ctrl_c, monkeypatch):
    monkeypatch.setattr("robustlqs.solvers.runtime.monitor.SECOND_INTERRUPT_WINDOW", math.inf)
    with pytest.warns(NotProvedWarning):
        model().fit(time_limit=None)
    with pytest.raises(KeyboardInterrupt):
        model().fit(time_limit=None)


def test_progress_shows_both_bounds(capsys):
    model(CASES["stackloss"]).fit(progress=True)
    assert "lower bound 0.70238, best fit 0.702381" in capsys.readouterr().err
    model(CASES["stackloss"]).fit()
    assert capsys.readouterr().err == ""
