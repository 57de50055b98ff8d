"""The exact method against known optima and brute force. Every proof goes to the checker too."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from robustlqs import LQS, datasets, lms, lqs
from robustlqs.problem import Problem
from robustlqs.solvers.exact.lqs.engine import ENGINE
from tests.support.cases import CASES
from tests.support.counted import CountingMonitor, solve_counted
from tests.support.enumeration import minimax_value, subset_optimum, vertex_optimum
from tests.support.fits import regression
from tests.support.monitors import Impatient
from tests.support.nasty import nasty_problem, prove, with_constraints

# benchmarks/frontier.py proves and checks this one, which takes too long for every run.
PROVED = [name for name, case in CASES.items() if case.proved_by and name != "gauss_1000x6"]
BATCHES = [range(start, start + 50) for start in range(0, 400, 50)]


@cache
def truth(seed):
    problem = nasty_problem(seed)
    return vertex_optimum(problem.x, problem.y, problem.q)


def assert_proves(problem, optimum, label=None, **settings):
    _, certificate = prove(problem, **settings)
    assert certificate.status == "optimal", label
    assert certificate.lower_bound <= optimum * (1 + 1e-8) + 1e-12, label
    assert certificate.upper_bound == pytest.approx(optimum, rel=2e-6, abs=1e-9), label
    report = certificate.verify()
    assert report, (label, report.message)
    assert report.lower_bound == certificate.lower_bound
    return report


@pytest.mark.parametrize("name", PROVED)
def test_reference_cases(name):
    case = CASES[name]
    assert assert_proves(case.problem, case.objective, n_jobs=2).scope == "global"


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_nasty_problems(seeds):
    for seed in seeds:
        assert_proves(nasty_problem(seed), truth(seed), seed)


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_nasty_problems_from_a_poor_start(seeds, crippled):
    for seed in seeds:
        assert_proves(nasty_problem(seed), truth(seed), seed)


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_boxes_find_the_optimum_themselves(seeds, crippled, boxes_alone):
    for seed in seeds:
        if (problem := nasty_problem(seed)).q > problem.p + 1:
            assert_proves(problem, truth(seed), seed)


@pytest.mark.parametrize("seeds", BATCHES[:3], ids=str)
def test_subsets_find_the_optimum_themselves(seeds, crippled, subsets_alone):
    for seed in seeds:
        assert_proves(nasty_problem(seed), truth(seed), seed)


@pytest.mark.parametrize("engine_alone", ["boxes_alone", "subsets_alone"])
def test_constrained_problems(engine_alone, crippled, request):
    request.getfixturevalue(engine_alone)
    for seed in range(60):
        problem, a, b = with_constraints(nasty_problem(seed, most_rows=7, most_columns=3), seed)
        optimum = subset_optimum(problem.x, problem.y, problem.q, a, b)
        report = assert_proves(problem, optimum, seed)
        assert report.scope == ("constrained" if len(a) else "global")


@pytest.mark.parametrize("engine_alone", ["boxes_alone", "subsets_alone"])
def test_weighted_problems(engine_alone, crippled, request):
    request.getfixturevalue(engine_alone)
    for seed in range(80):
        problem = nasty_problem(seed)
        spread = np.random.default_rng(seed).uniform(-3, 3, problem.n)
        problem = replace(problem, weights=10.0 ** (spread + 5 * (seed % 3 - 1)))
        # Subsets hand ties in decimals back to the boxes, which this fixture has switched off.
        needs_boxes = engine_alone == "subsets_alone" and seed % 10 == 2
        if problem.q > problem.p + 1 and not needs_boxes:
            x, y = problem.scaled.x, problem.scaled.y
            assert_proves(problem, vertex_optimum(x, y, problem.q), seed)


@pytest.mark.parametrize("checks", [0, 1, 2, 4, 8])
def test_a_bound_holds_when_stopped_early(checks, crippled):
    for seed in range(100):
        _, certificate = prove(nasty_problem(seed), Impatient(checks))
        assert certificate.lower_bound <= truth(seed) * (1 + 1e-8) + 1e-12, seed
        assert certificate.upper_bound >= truth(seed) * (1 - 1e-8) - 1e-12, seed
        assert certificate.verify(), seed


@pytest.mark.parametrize("gap", [0.9, 0.3, 1e-2, 1e-9])
def test_any_gap_leaves_a_true_bound(gap, crippled):
    for seed in range(0, 200, 5):
        _, certificate = prove(nasty_problem(seed), gap=gap)
        assert certificate.lower_bound <= truth(seed) * (1 + 1e-11) + 1e-12, seed
        assert certificate.status == "optimal", seed
        assert certificate.gap <= gap
        assert certificate.verify(), seed


def test_a_smaller_set_of_rows_keeps_its_intercepts():
    """These optima lie at intercepts outside those of every largest set of possible rows."""
    for name, optimum in ("whiteside", 0.031546), ("warpbreaks", 20.25):
        result = lms(CASES[name].formula, CASES[name].data)
        assert result.objective**2 == pytest.approx(optimum, rel=1e-4)
        assert result.certificate.verify()


@pytest.mark.parametrize("terms", ["poly(Air.Flow, 2)", "Air.Flow + I(Air.Flow^2)"])
def test_a_polynomial_in_a_regressor_with_few_values(terms):
    result = lqs(f"stack.loss ~ {terms}", datasets.load("stackloss"), time_limit=300)
    optimum = vertex_optimum(result.model.exog, result.model.endog, result.q)
    assert result.certificate.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.certificate.verify()


@pytest.mark.parametrize("columns", [[1], [3], [1, 2, 3]])
def test_a_cluster_of_leverage_points_takes_few_boxes(columns, boxes_alone):
    y, x = regression(0, 22, 4)
    x[:5, columns] += 1e4
    report = assert_proves(Problem(x, y, 13, 0), vertex_optimum(x, y, 13))
    assert report.boxes < 1e6


@pytest.mark.parametrize(("n", "p", "q"), [(14, 10, 12), (100, 12, 99), (300, 40, 300)])
def test_many_coefficients_and_few_spare_rows(n, p, q):
    y, x = regression(0, n, p)
    optimum = minimax_value(x, y) if q == n else subset_optimum(x, y, q)
    assert_proves(Problem(x, y, q, 0), optimum)


@pytest.mark.parametrize("p", [40, 130])
def test_a_hopeless_problem_comes_back_with_a_fit(p):
    y, x = regression(0, 3 * p, p)
    problem = Problem(x, y, 2 * p, 0)
    certificate = solve_counted(ENGINE, problem, CountingMonitor(0.2), proof=True)
    assert certificate.status == "time_limit"
    assert certificate.upper_bound < problem.objective(np.linalg.lstsq(x, y)[0])
    assert certificate.verify()


@pytest.mark.parametrize("weights", [None, 1 / (1.0 + np.arange(400) % 17) ** 2])
def test_a_factor_of_fifty_levels_needs_no_axis(weights):
    y, x = regression(0, 400, 2)
    levels = np.arange(400) % 50
    x = np.column_stack([x, np.eye(50)[levels][:, 1:]])
    _, certificate = prove(Problem(x, y + levels, 226, 0, weights=weights))
    assert certificate.status == "optimal"
    assert 0 < certificate.verify().boxes < 1e4


def test_rows_that_are_collinear_only_in_decimals_narrow_the_scope():
    """In floats the first 14 rows are independent, so slopes near 1e16 may fit them better."""
    rng = np.random.default_rng(0)
    tenths = rng.integers([1, 7, 11], [4, 10, 14], (22, 3))
    tenths[:14, 2] = 20 - tenths[:14, 1]
    y = tenths @ [2.0, 1.0, 1.0] + rng.integers(-3, 4, 22)
    whole, decimal = (np.column_stack([np.ones(22), tenths / unit]) for unit in (1, 10))
    optimum = vertex_optimum(whole, y, 13)
    assert assert_proves(Problem(whole, y, 13, 0), optimum).scope == "global"
    assert assert_proves(Problem(decimal, y, 13, 0), optimum).scope == "bounded"


@pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")
def test_huge_coefficients_do_not_pass_for_an_exact_fit():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        first, wobble, y = rng.normal(size=(3, 12))
        x = np.column_stack([np.ones(12), first, first + 1e-14 * wobble + (np.arange(12) < 2)])
        solution, certificate = prove(Problem(x, y, 7, 0), Impatient(20))
        assert not Problem(x, y, 7, 0).is_exact_fit(solution.params)
        assert certificate.status != "optimal" or certificate.lower_bound > 0


def test_an_l1_bound_on_twelve_slopes():
    y, x = regression(0, 17, 13)
    certificate = LQS(y, x).fit(l1_bound=1, time_limit=300).certificate
    assert (certificate.status, certificate.scope) == ("optimal", "constrained")
    assert certificate.verify()
