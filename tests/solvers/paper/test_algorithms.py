"""The paper's Algorithms 1-3 and their starts."""

import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from robustlqs import LQS, lqs, methods
from robustlqs.errors import InputError, NotProvedWarning
from robustlqs.problem import Problem
from robustlqs.solvers.paper import multistart
from robustlqs.solvers.paper.sequential_lp import linear_step
from robustlqs.solvers.paper.starts import Neighbourhood, chebyshev_start, lad_fit
from robustlqs.solvers.paper.subgradient import subgradient_steps
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.cases import CASES
from tests.support.enumeration import vertex_optimum

ALGORITHMS = [methods.SequentialLP, methods.Subgradient, methods.Hybrid]


def fit(name, method, **options):
    problem = CASES[name].problem
    return LQS(problem.y, problem.x, q=problem.q).fit(
        method=method, **{"n_jobs": 1, "time_limit": None} | options
    )


def random_problem(seed, n, p=3):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    y = x.sum(axis=1) + rng.normal(size=n) + 10 * (rng.random(n) < 0.3)
    return Problem(x, y, 3 * n // 5, 0), rng.normal(size=p)


def majoriser(problem, at):
    """Return H_q less the tangent of H_{q+1} at a point, and its minimum by the paper's LP."""
    x, y, q, n, p = problem.x, problem.y, problem.q, problem.n, problem.p
    # Residuals tie at a vertex, and the theorem is about the tangent that the step chooses there.
    outer = np.setdiff1d(np.arange(n), problem.covered_rows(at))
    signs = np.sign(y - x @ at)[outer]
    cost = np.concatenate([signs @ x[outer], [n - q + 1], np.ones(n)])
    rest = np.column_stack([-np.ones(n), -np.eye(n)])
    bounds = [(None, None)] * (p + 1) + [(0, None)] * n
    least = linprog(cost, np.block([[x, rest], [-x, rest]]), np.r_[y, -y], bounds=bounds).fun

    def value(params):
        residuals = y - x @ params
        return np.sort(np.abs(residuals))[q - 1 :].sum() - signs @ residuals[outer]

    return value, least - signs @ y[outer]


@pytest.mark.parametrize(("seed", "n"), [(0, 15), (1, 40), (2, 120), (3, 300)])
def test_reduced_step_solves_the_papers_whole_linear_program(seed, n):
    problem, start = random_problem(seed, n)
    value, least = majoriser(problem, start)
    assert least < 0.999 * problem.objective(start)
    assert value(linear_step(problem, start)) == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_theorem_3_1_descent_rate_and_stationarity(seed):
    problem, params = random_problem(seed, 60)
    objectives, promised = [problem.objective(params)], []
    while not promised or promised[-1] > 1e-9:
        assert len(promised) < 50
        promised.append(objectives[-1] - majoriser(problem, params)[1])
        params = linear_step(problem, params)
        objectives.append(problem.objective(params))
    gains = -np.diff(objectives)
    assert gains.min() >= 0
    assert gains[0] > 0
    assert np.all(gains >= np.array(promised) - 1e-8)
    for steps in range(1, len(promised) + 1):
        assert min(promised[:steps]) <= (objectives[0] - objectives[-1]) / steps + 1e-8


def test_unscaled_subgradient_is_algorithm_2_as_printed():
    problem, start = random_problem(0, 50)
    iterates = [start]
    for _ in range(60):
        residuals = problem.residuals(iterates[-1])
        row = np.argsort(np.abs(residuals))[problem.q - 1]
        step = np.sign(residuals[row]) * problem.x[row] / np.linalg.norm(problem.x, axis=1).max()
        iterates.append(iterates[-1] + step)
    last, best = subgradient_steps(problem, start, range(60), 60, scaled=False)
    np.testing.assert_allclose(last, iterates[-1])
    np.testing.assert_allclose(best, min(iterates, key=problem.objective))


@pytest.mark.parametrize("outlier", [0.0, 1e12])
def test_lad_start_is_the_least_absolute_deviations_fit(outlier):
    problem, _ = random_problem(0, 41)
    problem.y[0] += 100
    identity = np.eye(41)
    cost, bounds = np.r_[np.zeros(3), np.ones(82)], [(None, None)] * 3 + [(0, None)] * 82
    matrix = np.hstack([problem.x, identity, -identity])
    expected = linprog(cost, A_eq=matrix, b_eq=problem.y, bounds=bounds).x[:3]
    problem.y[0] += outlier
    np.testing.assert_allclose(lad_fit(problem, np.zeros(3), Monitor()), expected, rtol=1e-6)


def test_unscaled_neighbourhood_is_the_papers():
    problem, centre = random_problem(0, 20)
    neighbourhood, rng = Neighbourhood.around(problem, centre, 2.0, False), np.random.default_rng(0)
    reach = np.abs([neighbourhood.draw(rng) - centre for _ in range(500)]).max(axis=0)
    assert np.all(reach <= 2 * np.abs(centre))
    assert np.all(reach > 1.9 * np.abs(centre))


def test_enough_chebyshev_subsamples_find_the_optimum():
    problem, start = random_problem(0, 8, p=2)
    params = chebyshev_start(problem, start, 500, np.random.default_rng(0))
    assert problem.objective(params) == pytest.approx(vertex_optimum(problem.x, problem.y, 4))


@pytest.mark.parametrize("init", ["lad", "chebyshev"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_comes_near_the_optimum_and_claims_no_proof(algorithm, init):
    result = fit("ex1", algorithm(init=init, runs=20))
    assert 1 - 1e-8 <= result.objective / CASES["ex1"].objective < 1.01
    assert (result.certificate.status, result.certificate.lower_bound) == ("heuristic", 0)
    assert result.certificate.history["upper_bound"].is_monotonic_decreasing


@pytest.mark.parametrize("name", [f"ex{number}" for number in range(1, 8)])
def test_hybrid_beats_mass_on_the_papers_examples(name):
    assert fit(name, methods.Hybrid(runs=20)).objective < 0.99 * CASES[name].mass_objective


def test_hybrid_improves_on_its_own_subgradient_stage():
    first = fit("ex2", methods.Subgradient(runs=5)).objective
    large_scale = fit("ex2", methods.Hybrid(runs=5, large_scale=True)).objective
    assert fit("ex2", methods.Hybrid(runs=5)).objective <= large_scale < first


def test_large_scale_variant_is_algorithm_1_from_the_best_subgradient_run():
    start = fit("ex2", methods.Subgradient(runs=5)).params
    expected = fit("ex2", methods.SequentialLP(runs=1), start_params=start).params
    np.testing.assert_allclose(
        fit("ex2", methods.Hybrid(runs=5, large_scale=True)).params, expected
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_result_depends_on_the_seed_and_not_on_the_workers(algorithm):
    method = algorithm(runs=12)
    alone = fit("gauss_200x8", method).params
    np.testing.assert_array_equal(fit("gauss_200x8", method, n_jobs=3).params, alone)
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(fit("gauss_200x8", method, executor=executor).params, alone)
    assert not np.array_equal(fit("gauss_200x8", method, seed=1).params, alone)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_default_does_not_depend_on_units(algorithm):
    problem, _ = random_problem(1, 60)
    scaled = replace(problem, x=problem.x * [1, 2.0**-30, 2.0**25], y=problem.y * 2.0**40)
    plain, other = (LQS(p.y, p.x).fit(method=algorithm(runs=10)) for p in (problem, scaled))
    assert other.objective == pytest.approx(plain.objective * 2.0**40, rel=1e-6)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_start_params_are_never_made_worse(algorithm):
    best = fit("stackloss", methods.Hybrid(runs=30))
    assert fit("stackloss", algorithm(runs=1), start_params=best.params).objective <= best.objective


@pytest.mark.parametrize("large_scale", [False, True])
def test_time_limit_returns_the_best_fit_so_far(large_scale):
    with pytest.warns(NotProvedWarning):
        result = fit("ex1", methods.Hybrid(runs=10**9, large_scale=large_scale), time_limit=0.2)
    assert result.certificate.status == "time_limit"


def test_ctrl_c_returns_the_best_fit_so_far(monkeypatch):
    def interrupted_step(problem, params):
        monkeypatch.setattr(multistart, "linear_step", linear_step)
        signal.raise_signal(signal.SIGINT)
        return linear_step(problem, params)

    monkeypatch.setattr(multistart, "linear_step", interrupted_step)
    with pytest.warns(NotProvedWarning):
        result = fit("ex1", methods.Hybrid(runs=10**9))
    assert result.certificate.status == "interrupted"
    assert result.objective < CASES["ex1"].mass_objective


def test_defaults_are_the_papers_parameters():
    assert methods.Hybrid() == methods.Hybrid(
        init="lad", runs=100, eta=2.0, subsamples=40, max_iter=500, tol=1e-4
    )


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        (methods.Hybrid, "init", "cheb"),
        (methods.Hybrid, "runs", 0),
        (methods.Hybrid, "large_scale", "yes"),
        (methods.Subgradient, "max_iter", 2.5),
        (methods.SequentialLP, "tol", -1),
        (methods.SequentialLP, "eta", np.nan),
        (methods.MIO, "solver", "cplex"),
        (methods.MIO, "box", 0),
        (methods.MIO, "warm_start", "fast"),
    ],
)
def test_bad_options_are_named(method, option, value):
    with pytest.raises(InputError, match=option):
        method(**{option: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hybird"}, "'hybrid'"),
        ({"method": methods.Hybrid}, r"methods.Hybrid\(\)"),
        ({"method": "hybrid", "proof": True}, "no proof"),
    ],
)
def test_unusable_methods_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        lqs("stack.loss ~ .", CASES["stackloss"].data, **options)
