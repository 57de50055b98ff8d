"""The fast search against enumeration, known optima and its own invariances."""

import dataclasses
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from robustlqs.numerics.feasible import feasible_start
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.heuristics.lqs.exchange import polish
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.synthetic import make_contaminated
from tests.support.cases import CASES
from tests.support.clusters import local_cluster
from tests.support.enumeration import minimax_value, subset_optimum, vertex_optimum
from tests.support.monitors import Impatient, Meddler

pytestmark = pytest.mark.filterwarnings("error")
EFFORTS = [0.05, 0.2, 1.0]


def search(problem, effort=1.0, monitor=None, **settings):
    if problem.constraints is not None:
        settings["start"] = feasible_start(problem, settings.get("start"))
    return fast_search(problem, Settings(**settings), monitor or Monitor(), effort)


def level(problem, effort=1.0, **settings):
    return problem.objective(search(problem, effort, **settings))


def with_intercept(x, y, q=None):
    x = np.ascontiguousarray(np.column_stack([np.ones(len(y)), x]), dtype=float)
    return Problem(x, np.array(y, dtype=float), q or (sum(x.shape) + 1) // 2, 0)


def restricted(problem, a_ub=(), b_ub=(), a_eq=(), b_eq=(), l1_bound=None):
    a_ub, a_eq = (np.array(a, dtype=float).reshape(-1, problem.p) for a in (a_ub, a_eq))
    slopes = np.arange(problem.p) != problem.intercept
    limits = Constraints(a_ub, np.array(b_ub, float), a_eq, np.array(b_eq, float), l1_bound, slopes)
    return dataclasses.replace(problem, constraints=limits)


def nasty(seed, most_rows=14):
    """Return a small problem: continuous, on a grid, with dummies or with duplicate rows."""
    rng = np.random.default_rng(seed)
    while True:
        n, p = rng.integers(5, most_rows), rng.integers(1, 4)
        x, y = [
            (rng.normal(size=(n, p)), rng.standard_cauchy(n)),
            (rng.integers(-2, 3, (n, p)), rng.integers(0, 4, n)),
            (np.eye(p)[rng.integers(0, p, n)], rng.integers(0, 6, n)),
            (rng.normal(size=(4, p))[rng.integers(0, 4, n)], rng.normal(size=n).round(1)),
        ][seed % 4]
        if np.linalg.matrix_rank(x) == p:
            return Problem(x.astype(float), y.astype(float), int(rng.integers(p + 1, n + 1)))


def gaussian(n, slopes, seed=0):
    """Return regressors, and noise of which a fifth is shifted."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, slopes)), rng.normal(size=n) + 10 * (np.arange(n) % 5 == 0)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case = CASES[name]
    found = level(case.problem)
    assert found <= case.objective * (1.02 if case.proved_by else 1.01)
    assert found <= case.mass_objective * (1 + 1e-6)
    if case.proved_by:
        assert found >= case.objective * (1 - 2e-6)


def test_small_degenerate_problems_reach_the_optimum():
    for seed in range(200):
        problem = nasty(seed)
        optimum = vertex_optimum(problem.x, problem.y, problem.q)
        assert level(problem) == pytest.approx(optimum, rel=1e-9, abs=1e-12), seed
        assert optimum - 1e-12 <= level(problem, 0.05) < np.inf, seed


@pytest.mark.parametrize(("n", "p", "design"), [(201, 10, "B"), (1001, 5, "A"), (3001, 20, "B")])
def test_no_worse_than_the_minimax_fit_to_the_clean_rows(n, p, design):
    for seed in range(4):
        frame = make_contaminated(n, p, 0.4, design, seed=seed)
        data, clean = frame.to_numpy(), frame.drop(frame.attrs["outliers"]).to_numpy()
        problem = Problem(data[:, :-1].copy(), data[:, -1].copy(), len(clean))
        assert level(problem) <= minimax_value(clean[:, :-1], clean[:, -1]) * (1 + 1e-7), seed


@pytest.mark.parametrize(("effort", "allowance"), [(0.05, 1.02), (1.0, 1.0)])
@pytest.mark.parametrize("design", "AB")
@pytest.mark.parametrize("p", [2, 10])
def test_a_region_that_is_second_best_on_samples_still_wins(p, design, effort, allowance):
    for seed in range(3):
        data = make_contaminated(60_000, p, 0.4, design, seed=seed).to_numpy()
        problem = Problem(data[:, :-1].copy(), data[:, -1].copy(), 36_000)
        rival = problem.objective(np.append(0, np.ones(p - 1)))
        assert level(problem, effort) <= rival * allowance, seed


def test_many_rows_beat_the_true_coefficients():
    problem = with_intercept(*gaussian(100_000, 3))
    assert level(problem) < problem.objective(np.zeros(4))


def test_more_effort_buys_better_fits():
    problem = CASES["gauss_200x8"].problem
    low, middle, high = (
        np.mean([level(problem, effort, seed=seed) for seed in range(4)])
        for effort in (0.05, 0.3, 8)
    )
    assert low > middle >= high == pytest.approx(CASES["gauss_200x8"].objective, rel=1e-3)


@pytest.mark.parametrize("coding", ["treatment", "sum", "cell means"])
def test_twenty_levels_of_three_rows(coding):
    cells = np.repeat(np.eye(20), 3, axis=0)
    y = cells @ np.arange(1.0, 21) + np.tile([-0.1, 0, 0.1], 20)
    problem = {
        "treatment": with_intercept(cells[:, 1:], y, 40),
        "sum": with_intercept(cells[:, :-1] - cells[:, -1:], y, 40),
        "cell means": Problem(cells, y, 40),
    }[coding]
    for seed in range(3):
        assert level(problem, seed=seed) == pytest.approx(0.05)


def best_level_given_slopes(residuals, q):
    """Bisect on the level: each line of `residuals` takes the window that holds most of it."""
    gaps = residuals[:, None, :] - residuals[:, :, None]
    low, high = 0.0, np.ptp(residuals)
    for _ in range(40):
        middle = (low + high) / 2
        covered = ((gaps >= 0) & (gaps <= 2 * middle)).sum(axis=2).max(axis=1).sum()
        low, high = (low, middle) if covered >= q else (middle, high)
    return high


def test_fifty_levels_with_two_slopes():
    x, noise = gaussian(1000, 2)
    cells = np.repeat(np.eye(50), 20, axis=0)
    y = cells @ np.linspace(-20, 20, 50) + x @ [2, -1] + noise
    problem = with_intercept(np.column_stack([cells[:, 1:], x]), y)
    params = search(problem)
    for slopes in params[-2:], [2, -1]:
        known = best_level_given_slopes((y - x @ slopes).reshape(50, 20), problem.q)
        assert problem.objective(params) <= known * 1.002


def test_levels_too_rare_for_the_sample_are_fitted():
    x, noise = gaussian(5000, 1)
    rare = np.zeros((5000, 3))
    rare[np.arange(12), np.arange(12) // 4] = 1e-8
    y = rare @ [1e10, 2e10, 3e10] + 0.01 * np.clip(noise, -1, 1)
    problem = with_intercept(np.column_stack([x, rare]), y, 4995)
    assert level(problem) < 0.0101


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("n", [12, 200, 3000])
@pytest.mark.parametrize("truth", [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0.1, -1e5, 1 / 3)])
def test_exact_fits_are_exact_to_rounding(truth, n, effort):
    x, noise = gaussian(n, 2)
    problem = with_intercept(x, truth[0] + x @ truth[1:] + noise * (np.arange(n) % 5 == 0))
    params = search(problem, effort)
    assert problem.is_exact_fit(params)
    np.testing.assert_allclose(params, truth, atol=1e-9)


@pytest.mark.parametrize("effort", EFFORTS)
def test_exact_fits_with_a_response_that_is_mostly_zero(effort):
    for seed in range(20):
        x, noise = gaussian(60, 2, seed)
        treated = np.arange(60) % 7 == 0
        y = 0.3 * treated + noise * (np.arange(60) % 5 == 0)
        problem = with_intercept(np.column_stack([x, treated]), y, 48)
        assert problem.is_exact_fit(search(problem, effort)), seed


@pytest.mark.parametrize("n", [40, 2000])
@pytest.mark.parametrize(
    ("shift", "x_unit", "y_unit"), [(1e9, 1, 1), (0, 1e-8, 1), (0, 1e8, 1e-8), (1e9, 1e-8, 1e8)]
)
def test_offsets_and_units_change_nothing(n, shift, x_unit, y_unit):
    x, y = gaussian(n, 2)
    moved = with_intercept((x + np.array([shift, 0])) * x_unit, (y + x @ [0, 3] + shift) * y_unit)
    assert level(moved) / y_unit == pytest.approx(level(with_intercept(x, y)), rel=5e-3)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("size", [1e12, 1e200])
@pytest.mark.parametrize("n", [60, 2000])
def test_enormous_outliers(n, size, effort):
    x, noise = gaussian(n, 3)
    y, signs = x.sum(axis=1) + noise, np.resize([1, -1], n // 10)
    y[0::10], x[5::10, 0] = size * signs, size * signs
    problem = with_intercept(x, y)
    with np.errstate(all="ignore"):
        known = problem.objective(np.array([0.0, 1, 1, 1]))
    assert level(problem, effort) <= known * 1.01


def test_constrained_fits_reach_the_optimum():
    for seed in range(40):
        rng, problem = np.random.default_rng(seed), nasty(seed, most_rows=8)
        a = rng.integers(-2, 3, (3, problem.p)).astype(float)
        b = a @ rng.normal(size=problem.p) + [0, 0.2, 0.5]
        equalities = seed % 2
        problem = restricted(problem, a, b, a[:equalities], b[:equalities])
        optimum = subset_optimum(
            problem.x, problem.y, problem.q, *problem.constraints.inequalities()
        )
        assert problem.constraints.admit(search(problem, 0.05)), seed
        params = search(problem)
        assert problem.constraints.admit(params), seed
        assert problem.objective(params) == pytest.approx(optimum, rel=1e-7, abs=1e-9), seed


@pytest.mark.parametrize("n", [150, 1500])
def test_constraints_that_fix_a_slope_match_the_smaller_model(n):
    x, noise = gaussian(n, 4)
    y = x @ [2, -3, 1, 1] + noise
    problem = restricted(with_intercept(x, y), [0, 0, -1, 0, 0], [0], [0, 0, 0, 1, -1], [0])
    smaller = with_intercept(np.column_stack([x[:, 0], x[:, 2] + x[:, 3]]), y, problem.q)
    params = search(problem)
    assert problem.constraints.admit(params)
    assert problem.objective(params) == pytest.approx(level(smaller), rel=0.01)


@pytest.mark.parametrize("bound", [0.0, 0.5, 3.0])
def test_l1_bound_equals_its_faces(bound):
    x, noise = gaussian(300, 3)
    problem = with_intercept(x, x @ [3, -2, 0.1] + noise)
    faces = np.column_stack([np.zeros(8), 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)])
    params = search(restricted(problem, l1_bound=bound))
    assert np.abs(params[1:]).sum() <= bound * (1 + 1e-9)
    by_faces = level(restricted(problem, faces, np.full(8, bound)))
    assert problem.objective(params) == pytest.approx(by_faces, rel=0.01)


def test_never_worse_than_the_start():
    problem = CASES["gauss_200x8"].problem
    start = search(problem, 3)
    kept = start.copy()
    assert level(problem, 0.05, start=start) <= problem.objective(start)
    assert level(problem, monitor=Monitor(0.0), start=start) <= problem.objective(start)
    np.testing.assert_array_equal(start, kept)
    assert level(problem, start=np.full(8, 1e300)) < 1.01 * problem.objective(start)


@pytest.mark.parametrize("name", ["iris", "ex4", "nox_q6470"])
def test_same_fit_on_any_workers(name):
    problem = CASES[name].problem
    alone = search(problem, seed=7)
    np.testing.assert_array_equal(search(problem, seed=7, n_jobs=3), alone)
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(search(problem, seed=7, executor=executor), alone)


def test_same_constrained_fit_in_other_processes():
    problem = restricted(CASES["iris"].problem, -np.eye(6)[1], [0], l1_bound=1.5)
    alone = search(problem, seed=7)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        np.testing.assert_array_equal(search(problem, seed=7, executor=executor), alone)


def test_same_fit_on_a_dask_cluster_that_loses_a_worker():
    problem = CASES["ex4"].problem
    alone = search(problem, seed=7)
    with local_cluster(2) as client:
        victim = min(client.run(os.getpid).values())
        killer = Meddler(2, lambda: os.kill(victim, signal.SIGKILL))
        spread = search(problem, monitor=killer, seed=7, executor=client)
        tasks = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    np.testing.assert_array_equal(spread, alone)
    assert victim not in dict(tasks.values())
    assert sum(count for _, count in tasks.values()) > 4


@pytest.mark.parametrize("checks", [0, 1, 3, 10, 30, 60])
def test_stopping_at_any_point_returns_the_best_recorded_fit(checks):
    problem, monitor = CASES["gauss_1000x6"].problem, Impatient(checks)
    found = level(problem, monitor=monitor)
    assert -15 < monitor.checks < 0
    assert found == pytest.approx(monitor.upper, rel=1e-12)
    assert found < 1.3 * CASES["gauss_1000x6"].objective


def test_polish_is_no_worse_than_its_start_or_the_fit_to_its_rows():
    for seed in range(200):
        rng, problem = np.random.default_rng(seed), nasty(seed, most_rows=400 if seed % 3 else 20)
        start = rng.normal(size=problem.p) * 10.0 ** rng.integers(0, 14)
        rows = None if seed % 5 else rng.choice(problem.n, rng.integers(1, problem.n))
        params = polish(problem, start, rows)
        found = problem.objective(params)
        assert found <= problem.objective(start), seed
        if rows is not None and len(set(rows)) >= problem.q:
            assert found <= minimax_value(problem.x[rows], problem.y[rows]) + 1e-9, seed


def test_polish_of_all_rows_is_the_minimax_fit():
    for seed in range(60):
        problem = nasty(seed, most_rows=1000)
        problem = dataclasses.replace(problem, q=problem.n)
        found = problem.objective(polish(problem, np.full(problem.p, 10.0 ** (seed % 15))))
        assert found == pytest.approx(minimax_value(problem.x, problem.y), rel=1e-9), seed


def test_polish_makes_an_infeasible_start_feasible():
    problem = restricted(CASES["stackloss"].problem, -np.eye(4)[1:], [-1, 0, 0], l1_bound=1.2)
    assert problem.constraints.admit(polish(problem, search(CASES["stackloss"].problem)))
