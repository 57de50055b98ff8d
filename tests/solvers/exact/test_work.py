"""The work that real proofs take, in operations and in rounds. Each test defends one rule."""

import numpy as np
import pytest

from robustlqs import LQS, LTS, SReg
from robustlqs.problem import Problem
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs.engine import ENGINE
from robustlqs.solvers.exact.lts_s.engine import ENGINE as LTS_ENGINE
from robustlqs.solvers.exact.portfolio import Portfolio
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.cases import CASES
from tests.support.counted import CountingMonitor, counted, solve_counted
from tests.support.fits import regression
from tests.support.structured import coded


def plain(n, p, criterion="lqs"):
    y, x = regression(0, n, p)
    return Problem(x, y, (n + p + 1) // 2, 0, None, criterion)


def test_a_small_proof_looks_for_no_structure():
    monitor = CountingMonitor(10.0)
    assert solve_counted(ENGINE, CASES["stackloss"].problem, monitor).status == "optimal"
    assert len(monitor.efforts) == 1
    assert monitor.provers[0].awaits_methods


def test_a_longer_proof_finds_the_blocks_that_shorten_it():
    rng = np.random.default_rng(0)
    levels, slope = coded(np.arange(120) % 6, "treatment"), rng.normal(size=(120, 2))
    x = np.hstack([np.ones((120, 1)), levels, slope, levels * slope[:, :1], levels * slope[:, 1:]])
    problem, monitor = Problem(x, rng.normal(size=120), 69, 0), CountingMonitor(10.0)
    assert solve_counted(ENGINE, problem, monitor).status == "optimal"
    assert monitor.operations < 5e8


@pytest.mark.slow
def test_rounds_grow_with_the_work_and_start_on_every_chart():
    """A cluster pays for each round, and can only share out the subtrees that it has."""
    problem, settings, monitor = CASES["ex2"].problem, Settings(), Monitor()
    incumbent = Incumbent(problem, ENGINE.search(problem, settings, monitor, 1.0), monitor)
    proof = Portfolio(ENGINE.prover(incumbent, settings, monitor), Target(incumbent, 1e-6))
    rounds = []
    while proof.cost < 1.5e9:
        rounds.append(proof.advance())
    assert len(rounds) < 12
    assert rounds[-1] > sum(rounds[:-1])


@pytest.mark.parametrize("criterion", ["lts", "S"])
def test_an_optional_proof_that_is_plainly_hopeless_is_not_begun(criterion):
    monitor = CountingMonitor(10.0)
    certificate = solve_counted(LTS_ENGINE, plain(60, 14, criterion), monitor, insists=False)
    assert (certificate.status, monitor.operations, monitor.efforts) == ("heuristic", 0, [1.0])


@pytest.mark.parametrize(("n", "p"), [(13, 2), (300, 3), (50, 4), (400, 4)])
@pytest.mark.parametrize("criterion", ["lqs", "lts", "S"])
def test_the_fast_method_does_no_more_than_a_short_proof(criterion, n, p):
    engine, problem = ENGINE if criterion == "lqs" else LTS_ENGINE, plain(n, p, criterion)
    exact, fast = CountingMonitor(10.0), CountingMonitor(10.0)
    optimum = solve_counted(engine, problem, exact).upper_bound
    solution = counted(engine, fast).solve_fast(problem, Settings(), fast)
    assert problem.objective(solution.params) == optimum
    assert fast.elapsed <= exact.elapsed


def test_the_fast_method_begins_no_long_proof():
    monitor = CountingMonitor(10.0)
    counted(ENGINE, monitor).solve_fast(plain(100, 7), Settings(), monitor)
    assert (monitor.operations, monitor.efforts) == (0, [1.0])


@pytest.mark.parametrize("kind", [LQS, LTS, SReg])
def test_the_fast_method_claims_nothing_of_its_proof(kind):
    certificate = kind(*regression(0, 13, 2)).fit(method="fast").certificate
    assert (certificate.status, certificate.engine) == ("heuristic", "fast")
    assert certificate.lower_bound == certificate.history.lower_bound.max() == 0


def test_a_costly_lemma_gives_way_to_a_conflict():
    """A row just past a knot makes six rows nearly dependent, and their lemma costs 6e9."""
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 10, 50)
    data = {"x": x.round(2), "y": (np.sin(x) + 0.3 * rng.normal(size=50)).round(2)}
    model = LQS.from_formula("y ~ bs(x, df=5)", data)
    problem, monitor = Problem(np.array(model.exog), data["y"], 28, 0), CountingMonitor(2.0)
    assert solve_counted(ENGINE, problem, monitor).status == "optimal"
    assert monitor.operations < 1e9
    assert model.fit(proof=True, n_jobs=1).certificate.verify()
