"""What a fit that ran out of time says about the length of a proof."""

import math
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from robustlqs import LQS, LQSResults, NotProvedWarning
from robustlqs.report.forecast import advice
from robustlqs.solvers.exact import driver, tree_size
from robustlqs.solvers.exact.bound_schedule import BoundSchedule
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.cases import CASES
from tests.support.nasty import prove


@pytest.fixture
def counted_time(monkeypatch):
    """Let the clock advance by a nanosecond for each operation of a proof, and not otherwise."""
    now, advance = [0.0], driver.Driver._advance

    def timed(self, step):
        def ticking():
            now[0] += 1e-9 * (cost := step())
            return cost

        return advance(self, ticking)

    monkeypatch.setattr(driver.Driver, "_advance", timed)
    monkeypatch.setattr(driver.Driver, "_seek_fits", lambda self: None)
    monkeypatch.setattr(tree_size, "_POPULATION", 24)  # Samples get all the time that they want.
    monkeypatch.setattr(Monitor, "_clock", lambda self: now[0])


def work_with(*samples):
    guesses = iter(samples)
    return SimpleNamespace(cost=0.0, remaining_cost=lambda estimate: next(guesses))


@pytest.mark.slow
def test_the_forecast_is_near_the_time_that_the_proof_takes(counted_time):
    stopped = prove(CASES["milk"].problem, Monitor(0.3))[1]
    assert stopped.status == "time_limit"
    limit = float(advice(stopped).partition("time_limit=")[2].rstrip("."))
    finished = prove(CASES["milk"].problem, Monitor(limit))[1]
    assert finished.status == "optimal"
    assert 1 / 3 < stopped._proof_seconds / finished.elapsed < 3
    assert advice(finished) == ""


@pytest.mark.slow
@pytest.mark.parametrize("p", [20, 130])
def test_a_hopeless_proof_is_not_advised_more_time(p, counted_time, tmp_path):
    x = np.random.default_rng(0).normal(size=(300, p + 1))
    with pytest.warns(NotProvedWarning, match="out of reach.*coefficient") as caught:
        res = LQS(x[:, 0], x[:, 1:]).fit(time_limit=0.05, n_jobs=1)
    assert "time_limit" not in str(caught[0].message)
    assert "out of reach" in " ".join(str(res.summary()).split())
    res.save(tmp_path / "fit.lqs")
    for again in LQSResults.load(tmp_path / "fit.lqs"), pickle.loads(pickle.dumps(res)):
        assert advice(again.certificate) == advice(res.certificate)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.4, "about 0.4 s: pass time_limit=1."),
        (14.0, "about 15 s: pass time_limit=30."),
        (29.0, "about 30 s: pass time_limit=60."),
        (420.0, "about 7 minutes: pass time_limit=1000."),
        (30_000.0, "about 8 hours: pass time_limit=60000."),
        (1e6, "out of reach: it would take about 10 days"),
        (1e300, "out of reach: it would take centuries"),
        (math.inf, "no end in sight"),
    ],
)
def test_the_wording(seconds, words):
    certificate = prove(CASES["stars"].problem)[1]
    assert words in advice(replace(certificate, elapsed=0.1, _proof_seconds=seconds))


@pytest.mark.parametrize(("overshoots", "hopeless"), [(1, False), (2, False), (3, True)])
def test_giving_up_takes_three_samples(overshoots, hopeless):
    forecast = tree_size.Forecast(work_with(*[2.0] * overshoots, 0.5))
    assert forecast.exceeds(1.0, Monitor(), 1.0) == hopeless


@pytest.mark.parametrize(("samples", "total"), [((1, 1, 1), math.inf), ((90, 1e9, 60), 100)])
def test_work_that_always_seems_nearly_done_has_no_forecast(samples, total):
    forecast = tree_size.Forecast(work := work_with(*samples))
    for work.cost in 10, 20, 40:
        forecast.exceeds(1e20, Monitor(), 1.0)
    work.cost = 65
    assert forecast.total_cost() == total


def test_the_schedule_lowers_a_step_but_not_below_what_is_proved():
    schedule = BoundSchedule()
    margins = [schedule.next_margin(math.inf), *iter(schedule.lower_margin, None)]
    assert np.all(np.diff(margins) > 0)
    assert 0.95 < margins[-1] < 1
    schedule.record(1.0)
    again = [schedule.next_margin(math.inf), *iter(schedule.lower_margin, None)]
    assert len(again) > 2
    assert max(again) < margins[-1]


@pytest.mark.slow
def test_a_first_step_that_is_too_high_still_leaves_a_bound(counted_time, monkeypatch):
    monkeypatch.setattr("robustlqs.solvers.exact.bound_schedule._FIRST_ODDS", 3.0)
    certificate = prove(CASES["gauss_200x8"].problem, Monitor(1.0))[1]
    assert 0 < certificate.lower_bound < 0.9 * certificate.upper_bound
