"""The exact method for LTS and S, against brute force and on awkward data."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import robustlqs
from robustlqs import NotProvedWarning, datasets, lts, mass, sreg
from robustlqs.fitting.dispatch import solve
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lts_s import engine, transform
from robustlqs.solvers.heuristics.lts_s.search import lts_s_search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.counted import CountingMonitor, solve_counted
from tests.support.enumeration import biweight_scales, trimmed_optimum
from tests.support.lts_s_proofs import CRITERIA, small_problem
from tests.support.nasty import poor_search, prove
from tests.support.proofs import checked

SEEDS = {"lts": (200, 100), "S": (30, 10)}  # Without and with constraints.
STACKLOSS = datasets.load("stackloss")
FITS = pytest.mark.parametrize("fit", [lts, sreg])


def shifted_normal(n, p, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, p - 1))).add_prefix("x")
    return frame.assign(y=frame.sum(axis=1) + rng.normal(size=n) + 8 * (np.arange(n) < n // 5))


def assert_proved(problem, truth):
    solution, certificate = prove(problem)
    assert certificate.lower_bound <= truth * (1 + 1e-9) + 1e-24
    reached = certificate.upper_bound
    if certificate.status == "unresolved" and truth <= 1e-28:
        # A proof stops at columns that are dependent up to rounding. An exact fit elsewhere needs
        # no proof, but it is then for the usual search to find.
        reached = problem.objective(lts_s_search(problem, Settings(), Monitor()))
    assert reached <= truth * (1 + 2e-6) + 1e-12
    # In decimals, an objective can be mere rounding at a fit that does not count as exact.
    assert certificate.status == (
        "optimal" if certificate.gap < 1 or truth > 1e-28 else "unresolved"
    )
    report = checked(problem, solution.proof, "compiled")
    assert report, report.message
    assert report.lower_bound == certificate.lower_bound


@pytest.mark.parametrize("kind", ["free", "weighted", "constrained"])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.slow
def test_a_blind_start_ends_at_the_optimum_of_brute_force(criterion, kind, monkeypatch):
    """Set ROBUSTLQS_SEEDS to try more problems of each kind."""
    monkeypatch.setattr(engine, "lts_s_search", poor_search)
    for seed in range(
        int(os.environ.get("ROBUSTLQS_SEEDS", SEEDS[criterion][kind == "constrained"]))
    ):
        assert_proved(*small_problem(criterion, seed, kind == "constrained", kind == "weighted"))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.slow
def test_boxes_that_are_bounded_in_float32_end_there_too(criterion, monkeypatch):
    monkeypatch.setattr(engine, "lts_s_search", poor_search)
    monkeypatch.setattr(transform, "_WORTH_SINGLES", 0.0)
    for seed in range(int(os.environ.get("ROBUSTLQS_SEEDS", SEEDS[criterion][True]))):
        assert_proved(*small_problem(criterion, seed, weighted=seed % 3 == 0))


@pytest.mark.parametrize("criterion", CRITERIA)
def test_float32_gives_way_to_float64_far_along_a_ridge(criterion, monkeypatch):
    """The rows of one level have nearly one value of x, so their slope is all but free."""
    rng = np.random.default_rng(0)
    is_second, x = np.arange(60) >= 36, rng.normal(size=60)
    columns = [np.ones(60), is_second, np.where(is_second, x, 1e-5 * x)]
    problem, costs = (
        Problem(np.column_stack(columns), rng.normal(size=60), 32, 0, None, criterion),
        [],
    )
    for threshold in np.inf, 0.0:
        monkeypatch.setattr(transform, "_WORTH_SINGLES", threshold)
        certificate = solve_counted(engine.ENGINE, problem, monitor := CountingMonitor(2))
        assert certificate.status == "optimal"
        costs.append(monitor.operations)
    assert costs[1] < 1.5 * costs[0]


@pytest.mark.parametrize("outlier", [1e12, -1e100, 1e300])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_huge_outlier_changes_nothing(criterion, outlier):
    data = shifted_normal(15, 2)
    x, y = np.column_stack([np.ones(15), data.x0]), data.y.to_numpy()
    near, far = (
        Problem(x, np.append(value, y[1:]), 9, 0, None, criterion) for value in (1e4, outlier)
    )
    assert_proved(far, prove(near)[1].upper_bound)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-120, 1.0), (1e120, 1e-100), (1.0, 1e120)])
@FITS
def test_units_change_nothing(fit, x_unit, y_unit):
    plain = fit("y ~ .", data := shifted_normal(30, 3))
    res = fit("y ~ .", data.assign(x0=data.x0 * x_unit, y=data.y * y_unit))
    assert res.certificate.status == "optimal"
    assert res.certificate.verify()
    degree = 2 if fit is lts else 1
    assert res.objective == pytest.approx(plain.objective * y_unit**degree, rel=2e-6, abs=0)


@FITS
def test_time_stamps_cost_no_proof(fit):
    data = shifted_normal(40, 2).assign(t=np.arange(40) * 60.0)
    plain, res = fit("y ~ x0 + t", data), fit("y ~ x0 + I(t + 1.7e9)", data)
    assert res.certificate.status == "optimal"
    assert res.objective == pytest.approx(plain.objective, rel=2e-6)


def test_rows_that_tie_at_the_cutoff_are_proved():
    x, y = np.column_stack([np.ones(12), np.arange(12) // 3]), np.repeat([0.0, 1.3, 1.9, 3.7], 3)
    assert_proved(Problem(x, y, 8, 0, None, "lts"), trimmed_optimum(x, y, 8))


@pytest.mark.parametrize("contrasts", ["contr.treatment", "contr.sum", "contr.poly"])
@FITS
def test_a_level_that_can_be_left_out_is_proved_under_any_contrasts(fit, contrasts):
    data = shifted_normal(36, 2).assign(g=np.repeat(list("abc"), [24, 8, 4]))
    res = fit(f"y ~ x0 + C(g, {contrasts})", data, method="exact", proof=True, time_limit=None)
    assert res.certificate.status == "optimal"
    assert res.certificate.verify()
    assert res.objective == pytest.approx(fit("y ~ x0 + g", data, method="fast").objective)


@pytest.mark.parametrize("on_line", [6, 7])
def test_an_exact_fit_in_decimals_has_the_scale_zero(on_line):
    x = np.arange(10) * 0.1
    y = np.where(np.arange(10) < on_line, 0.1 + 0.3 * x, np.sin(50 * x) + 3)
    with pytest.warns(robustlqs.ExactFitWarning):
        res = sreg("y ~ x", {"x": x, "y": y})
    assert (res.objective, res.certificate.status) == (0.0, "optimal")
    assert res.certificate.verify()


@pytest.mark.parametrize("noise", [1.0, 1e-4, 1e-10])
def test_the_scale_keeps_its_digits_where_just_q_rows_nearly_vanish(noise):
    y = np.append(noise * np.array([1, -2, 0.5, -1, 0.3]), [4, 9, -7, 20])
    problem = Problem(np.ones((9, 1)), y, 5, 0, None, "S")
    solution, certificate = prove(problem)
    exact = checked(problem, solution.proof).upper_bound
    assert exact <= certificate.upper_bound <= exact * (1 + 1e-11)
    assert exact == pytest.approx(biweight_scales(y[None] - solution.params, 1)[0], rel=1e-4)


@FITS
def test_the_fit_and_its_proof_do_not_depend_on_the_workers(fit, tmp_path):
    data, files = shifted_normal(60, 5), []
    with ThreadPoolExecutor(2) as pool:
        for options in ({"n_jobs": 1}, {"n_jobs": 3}, {"executor": pool}):
            res = fit("y ~ .", data, proof=True, time_limit=None, **options)
            res.certificate.save(tmp_path / "proof")
            files.append((tmp_path / "proof").read_bytes())
    assert files[0] == files[1] == files[2]
    assert robustlqs.verify(tmp_path / "proof", res.model.endog, res.model.exog)


@FITS
def test_a_fit_that_was_not_recorded_is_verified_saved_and_followed_up(fit, tmp_path):
    res = fit("stack.loss ~ .", STACKLOSS, bounds={"Air.Flow": (None, 0.6)})
    assert (res.certificate.status, res.certificate.scope) == ("optimal", "constrained")
    res.save(tmp_path / "fit.zip")
    loaded = robustlqs.LQSResults.load(tmp_path / "fit.zip")
    assert loaded.certificate.verify().lower_bound == res.certificate.lower_bound > 0
    assert "Proved optimal" in str(loaded.summary())
    with pytest.warns(robustlqs.RobustLQSWarning, match="active constraint"):
        assert loaded.reweighted().params["Air.Flow"] == loaded.mm().params["Air.Flow"] == 0.6


@pytest.mark.parametrize("method", ["lts", "S"])
def test_the_calls_of_mass_are_proved(method):
    fit = mass.lqs("stack.loss ~ .", STACKLOSS, method=method)
    assert fit.crit == fit.results.objective
    assert fit.results.certificate.status == "optimal"
    assert fit.results.certificate.verify().criterion == method


@pytest.mark.parametrize("p", [13, 20])
@pytest.mark.parametrize("time_limit", [10.0, None])
@FITS
def test_by_default_a_proof_out_of_reach_is_given_up_in_silence(fit, p, time_limit):
    data = shifted_normal(60, p)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = fit("y ~ .", data, time_limit=time_limit, n_jobs=1)
    assert (res.certificate.status, res.certificate.lower_bound) == ("heuristic", 0.0)
    assert res.objective == fit("y ~ .", data, method="fast").objective


def shifted_problem(criterion, n, p):
    data = shifted_normal(n, p).to_numpy()
    x = np.column_stack([np.ones(n), data[:, :-1]])
    return Problem(x, data[:, -1].copy(), (n + p + 1) // 2, 0, None, criterion)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_proof_that_is_given_up_on_the_way_leaves_no_worse_a_fit(criterion):
    problem, monitor = shifted_problem(criterion, 60, 8), CountingMonitor(0.3)
    certificate = solve_counted(engine.ENGINE, problem, monitor, insists=False)
    assert certificate.status == "heuristic"
    assert 0 < monitor.operations < 3e8
    fast = solve(problem, "fast", Settings(), Monitor())
    assert certificate.upper_bound <= problem.objective(fast.params)


@FITS
def test_the_exact_method_warns_at_the_limit_and_keeps_a_valid_bound(fit):
    with pytest.warns(NotProvedWarning):
        res = fit("y ~ .", shifted_normal(80, 11), method="exact", time_limit=0.3, proof=True)
    assert res.certificate.status == "time_limit"
    assert res.certificate.verify()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_gap_below_rounding_ends_with_a_true_bound(criterion):
    problem, truth = small_problem(criterion, 10)
    solution, certificate = prove(problem, gap=0.0)
    assert certificate.status == "unresolved"
    assert (1 - 1e-9) * certificate.upper_bound < certificate.lower_bound <= truth
    assert checked(problem, solution.proof, "compiled")


def test_the_s_estimator_refuses_another_q():
    with pytest.raises(robustlqs.InputError, match="no q to choose"):
        sreg("stack.loss ~ .", STACKLOSS, q=15)


@FITS
def test_fill_values_in_the_response_cost_no_proof(fit):
    data = shifted_normal(40, 3)
    near, far = (fit("y ~ .", data.assign(y=data.y.mask(data.index < 4, v))) for v in (1e4, 1e37))
    assert far.certificate.status == "optimal"
    assert far.objective == pytest.approx(near.objective, rel=2e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_clock_does_not_change_a_proof(criterion):
    problem = shifted_problem(criterion, 60, 6)
    idle, loaded = (
        solve_counted(engine.ENGINE, problem, CountingMonitor(100.0, tick))
        for tick in (1e-12, 2e-8)
    )
    assert idle.status == loaded.status == "optimal"
    assert idle.history.iloc[:, 1:].equals(loaded.history.iloc[:, 1:])


@pytest.mark.parametrize("unit", [1e-160, 1e160])
def test_a_sum_of_squares_beyond_the_floats_is_unresolved(unit):
    data = shifted_normal(20, 2)
    with warnings.catch_warnings(action="ignore"):
        res = lts("y ~ .", data.assign(y=data.y * unit), method="exact", time_limit=None)
    assert (res.certificate.status, res.certificate.lower_bound) == ("unresolved", 0.0)


def test_a_proof_cannot_state_an_objective_that_overflows():
    data = shifted_normal(20, 2)
    with pytest.raises(robustlqs.InputError, match="Rescale"), np.errstate(over="ignore"):
        lts("y ~ .", data.assign(y=data.y * 1e160), proof=True)


@FITS
def test_by_default_it_is_no_news_that_rounding_prevents_a_proof(fit):
    with warnings.catch_warnings(action="error"):
        assert fit("stack.loss ~ .", STACKLOSS, gap=0).certificate.status == "unresolved"
    with pytest.warns(NotProvedWarning, match="Rounding"):
        fit("stack.loss ~ .", STACKLOSS, gap=0, method="exact")


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_level_that_is_half_far_away_is_proved(criterion):
    rng = np.random.default_rng(3)
    levels, is_far = np.repeat([0, 1, 2], [28, 6, 6]), np.arange(40) % 4 == 0
    x = np.column_stack([np.ones(40), levels == 1, levels == 2, is_far]).astype(float)
    y = rng.normal(size=40) + 50 * (levels == 2) + 1e4 * (np.arange(40) % 8 == 0)
    solution, certificate = prove(problem := Problem(x, y, 22, 0, None, criterion))
    assert certificate.status == "optimal"
    assert checked(problem, solution.proof, "compiled")
