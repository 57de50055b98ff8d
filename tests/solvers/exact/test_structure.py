"""Blocks, patterns and the bounded scope: against enumeration, and on designs that need them."""

import json
import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import robustlqs
from robustlqs.problem import Problem
from robustlqs.solvers.exact.incumbent import Incumbent, Target
from robustlqs.solvers.exact.lqs import engine
from robustlqs.solvers.exact.lqs.absorption import by_groups
from robustlqs.solvers.exact.lqs.block_method import BlockMethod
from robustlqs.solvers.exact.lqs.blocks import find_blocks
from robustlqs.solvers.exact.lqs.box_method import BoxMethod
from robustlqs.solvers.exact.lqs.factors import Factors
from robustlqs.solvers.exact.lqs.patterns.detection import discrete_patterns
from robustlqs.solvers.exact.lqs.patterns.pattern_method import pattern_methods
from robustlqs.solvers.exact.lqs.proof_writer import write_proof
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor
from tests.support.enumeration import vertex_optimum
from tests.support.monitors import Impatient, StopsAtABound
from tests.support.nasty import poor_search, prove
from tests.support.proofs import CHECKERS, Parts, checked
from tests.support.structured import CONTRASTS, coded, structured_problem

STICK = pd.DataFrame(
    {
        "x": np.arange(12) / 10,
        "y": [1, 1.18, 1.12, 1.34, 1.57, 1.89, 2.1, 2.4, 2.89, 3.04, 3.35, 3.8],
    }
)
PATIENCE = 3000  # Steps. The plain boxes do not finish the larger designs below in many more.


@cache
def truth(shape, seed):
    problem = structured_problem(shape, seed).scaled
    return vertex_optimum(problem.x, problem.y, problem.q)


def header_of(solution):
    return json.loads(solution.proof.split(b"\n")[1])


def proof_by(find_methods, problem, margin=1e-6):
    """Return the incumbent and the proof of the first method found, or None if there is none."""
    monitor = Monitor()
    incumbent = Incumbent(problem, poor_search(problem, Settings(), monitor, 1), monitor)
    prover = engine.FitProver(incumbent, Settings(proof=True), monitor)
    for method in find_methods(prover):
        attempt = method.attempt(Target(incumbent, margin))
        while not (attempt.finished or attempt.cost > 1e8 or incumbent.exact_fit):
            attempt.advance()
        if attempt.proof is not None:
            return incumbent, attempt.proof
    return None


def factors_of(prover):
    return Factors(prover.incumbent.problem.x, prover.incumbent.problem.intercept)


def patterns(prover):
    return pattern_methods(prover, prover.absorption, factors_of(prover))


def relaxation(prover):
    x = prover.incumbent.problem.x
    absorption = by_groups(x, *discrete_patterns(factors_of(prover)), np.ones(len(x)))
    return [BoxMethod(prover, absorption, is_relaxation=True)]


def blocks(prover):
    problem = prover.incumbent.problem
    found = find_blocks(problem, factors_of(prover), problem.p, may_relax=True)
    return [BlockMethod(prover, found, poor_search)] if found else []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "shape", "fewest"),
    [
        (patterns, "additive", 13),
        (patterns, "binaries", 13),
        (patterns, "separate", 13),
        (patterns, "shared", 13),
        (blocks, "separate", 13),
        (blocks, "shared", 4),
    ],
)
def test_each_method_finds_the_optimum_itself(method, shape, fewest, crippled, boxes_alone):
    proved = 0
    for seed in range(21):
        problem = structured_problem(shape, seed)
        if (outcome := proof_by(method, problem)) is None:
            continue
        (incumbent, proof), optimum, proved = outcome, truth(shape, seed), proved + 1
        assert proof.cutoff <= optimum * (1 + 1e-8), seed
        # Blocks that share a slope give a bound and no more.
        assert (method, shape) == (blocks, "shared") or proof.cutoff > optimum * (1 - 2e-6), seed
        content = write_proof(problem, incumbent.params, proof)
        for checker in CHECKERS if len(content) < 900 else ["compiled"]:
            assert (report := checked(problem, content, checker)), (seed, report.message)
        false = write_proof(problem, incumbent.params, proof._replace(cutoff=optimum * 1.00001))
        assert not checked(problem, false, "compiled"), seed
    assert proved >= fewest


def test_free_intercepts_for_patterns_give_a_true_bound(crippled, boxes_alone):
    proved = 0
    for shape, seed in product(["additive", "binaries"], range(21)):
        problem = structured_problem(shape, seed)
        if (outcome := proof_by(relaxation, problem, margin=0.5)) is not None:
            (incumbent, proof), proved = outcome, proved + 1
            assert 0 < proof.cutoff <= truth(shape, seed), seed
            assert checked(problem, write_proof(problem, incumbent.params, proof)), seed
    assert proved >= 8


@pytest.mark.slow
def test_hinges_in_decimals_find_the_optimum_themselves(crippled, boxes_alone):
    scopes = []
    for seed in range(20):
        problem, optimum = structured_problem("hinge", seed), truth("hinge", seed)
        solution, certificate = prove(problem, Impatient(PATIENCE))
        assert certificate.status == "optimal", seed
        assert certificate.lower_bound <= optimum * (1 + 1e-8), seed
        assert certificate.upper_bound == pytest.approx(optimum, rel=2e-6), seed
        for checker in CHECKERS:
            assert checked(problem, solution.proof, checker).scope == certificate.scope, seed
        assert certificate.verify(), seed
        scopes.append(certificate.scope)
    assert 3 < scopes.count("bounded") < 20


def design(terms, contrasts, n=120):
    """Return a problem whose terms are products of factors a, b, c, ... and regressors x, y, z."""
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(size=(n, 1)).round(2) for name in "xyz"}
    columns["a"] = coded(rng.integers(5, size=n), contrasts)
    for name in "bcde":  # Most rows share the first level.
        columns[name] = coded(rng.choice(3, n, p=[0.8, 0.1, 0.1]), contrasts)
    parts = (math.prod(columns[name] for name in term) for term in terms.split())
    x = np.hstack([np.ones((n, 1)), *parts])
    x = x[:, rng.permutation(x.shape[1])].copy()
    y = x @ rng.normal(size=x.shape[1]) + rng.normal(size=n) + 20 * (np.arange(n) % 9 == 0)
    return Problem(x, y, (n + x.shape[1] + 1) // 2, int(np.ptp(x, axis=0).argmin()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "body"),
    [("a x y ax ay", "blocks"), ("a x ax z", "patterns"), ("b c d x", "patterns")],
)
def test_structure_is_found_whatever_the_contrasts(terms, body):
    for contrasts in CONTRASTS:
        solution, certificate = prove(design(terms, contrasts), Impatient(PATIENCE))
        assert (certificate.status, header_of(solution).get("body")) == ("optimal", body), contrasts
        # Multiples of a decimal regressor are rounded, unless the contrasts are 0, 1 and -1.
        is_rounded = "ax" in terms and contrasts in ("helmert", "polynomial")
        assert certificate.scope == ("bounded" if is_rounded else "global")
        assert certificate.verify()


def test_the_broken_stick_is_proved_among_bounded_coefficients(tmp_path):
    bounded = robustlqs.lqs("y ~ x + pmax(x - 0.3, 0)", STICK, time_limit=60)
    other = robustlqs.lqs("y ~ x + pmax(0.3 - x, 0)", STICK, time_limit=60)
    assert (bounded.certificate.status, bounded.certificate.scope) == ("optimal", "bounded")
    assert (other.certificate.status, other.certificate.scope) == ("optimal", "global")
    assert bounded.objective == pytest.approx(other.objective)
    assert "among bounded coefficients" in " ".join(str(bounded.summary()).split())
    bounded.save(tmp_path / "stick.lqs")
    report = robustlqs.LQSResults.load(tmp_path / "stick.lqs").certificate.verify()
    assert (report.valid, report.scope) == (True, "bounded")
    assert "1e7 times" in report.message


def test_a_far_leverage_point_does_not_narrow_the_scope():
    x, y = np.append(STICK.x, 1e9), np.append(STICK.y, 0)
    problem = Problem(np.column_stack([np.ones(13), x, np.maximum(x - 0.3, 0)]), y, 8, 0)
    solution, certificate = prove(problem, Impatient(PATIENCE))
    assert (certificate.status, certificate.verify().scope) == ("optimal", "bounded")
    regions = [record["region"] for record, *_ in Parts(solution.proof).claims[:-1]]
    assert np.ptp([region for region in regions if region], axis=1).max(axis=0).min() > 1e5


@pytest.mark.parametrize(("basis", "seed"), [("bs", 5), ("ns", 7)])
def test_a_spline_basis_is_proved_though_a_row_lies_just_past_a_knot(basis, seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 10, 50)).round(2)
    data = pd.DataFrame({"x": x, "y": (np.sin(x) + 0.3 * rng.normal(size=50)).round(2)})
    model = robustlqs.LQS.from_formula(f"y ~ {basis}(x, df=5)", data)
    problem = Problem(model.exog.copy(), model.endog.copy(), 28, 0)
    _, certificate = prove(problem, Impatient(PATIENCE))
    assert (certificate.status, certificate.scope) == ("optimal", "bounded")
    assert certificate.verify()


@pytest.mark.parametrize(("shape", "seed"), [("hinge", 2), ("hinge", 10), ("shared", 0)])
def test_a_proof_stays_global_if_a_conflict_covers_the_dependent_rows(shape, seed):
    problem = replace(structured_problem(shape, seed), weights=None)
    _, certificate = prove(problem)
    assert (certificate.status, certificate.scope) == ("optimal", "global")
    assert certificate.verify()


def test_many_dummies_get_a_bound_from_free_intercepts(monkeypatch):
    monkeypatch.setattr(engine, "pattern_methods", lambda *arguments: [])
    rng = np.random.default_rng(0)
    patterns = (rng.random((30, 14)) < 0.2)[rng.integers(30, size=400)]
    x = np.column_stack([np.ones(400), patterns[:, patterns.any(axis=0)], rng.normal(size=400)])
    problem = Problem(x, x.sum(axis=1) + rng.normal(size=400), 208, 0)
    solution, certificate = prove(problem, StopsAtABound())
    assert certificate.lower_bound > 0
    assert len(header_of(solution)["absorbed"]) == problem.p - 1
    assert certificate.verify()


def test_replicates_that_just_miss_each_other_need_no_small_boxes():
    """Rows with one x whose responses are twice the objective apart are never covered together."""
    rng = np.random.default_rng(0)
    first, second, slope = np.repeat(rng.integers([2, 2, 99], size=(16, 3)), 7, axis=0).T
    x = np.column_stack([np.ones(112), first, second, slope / 99])
    incumbent, proof = proof_by(patterns, Problem(x, np.arange(112.0) % 7, 49, 0))
    assert incumbent.value == pytest.approx(1.5)
    assert len(proof.tree) < 30
