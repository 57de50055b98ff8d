"""Proofs for LTS and S: both checkers accept true ones, and the mathematics refuses the rest."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from robustlqs.problem import Problem
from robustlqs.proof.compiled import trees as compiled_trees
from robustlqs.proof.reference import trees
from tests.support.lts_s_proofs import CRITERIA, Parts, digits, made_up, small_problem
from tests.support.nasty import prove
from tests.support.proofs import CHECKERS, CLOSED, LEMMA, checked, damaged

# The seed of a nasty problem, and whether it has constraints and weights.
EXAMPLES = {
    "plain": (20,),
    "factor": (25,),
    "constrained": (31, True),
    "weighted": (1, False, True),
}
EVERY = pytest.mark.parametrize(
    ("criterion", "name"), [(criterion, name) for criterion in CRITERIA for name in EXAMPLES]
)


@cache
def example(criterion, name):
    problem, _ = small_problem(criterion, *EXAMPLES[name])
    solution, certificate = prove(problem)
    assert certificate.lower_bound > 0
    return problem, certificate, solution.proof


@EVERY
@pytest.mark.parametrize("checker", CHECKERS)
def test_a_true_proof_holds_and_a_raised_bound_does_not(criterion, name, checker):
    problem, certificate, proof = example(criterion, name)
    report = checked(problem, proof, checker)
    assert report.lower_bound == certificate.lower_bound
    assert report.upper_bound == pytest.approx(certificate.upper_bound, rel=1e-12)
    parts = Parts(proof)
    parts.header["lower_bound"] = certificate.upper_bound * (1 + 1e-9)
    assert "a box" in checked(problem, parts, checker).message


@EVERY
@pytest.mark.parametrize("checker", CHECKERS)
def test_data_that_allow_a_better_fit_are_refused(criterion, name, checker):
    problem, certificate, proof = example(criterion, name)
    params = np.array(Parts(proof).header["params"])
    nearer = replace(problem, y=problem.y - 1e-4 * (problem.y - problem.x @ params))
    assert nearer.objective(params) < certificate.lower_bound
    assert "a box" in checked(nearer, proof, checker).message


@EVERY
def test_no_damage_yields_a_false_bound(criterion, name):
    problem, certificate, proof = example(criterion, name)
    rng = np.random.default_rng(0)
    for _ in range(60):
        report = checked(problem, damaged(proof, rng), "compiled")
        is_same_problem = report.q == problem.q and bool(report.constraints) == (
            name == "constrained"
        )
        assert report.lower_bound <= certificate.upper_bound or not is_same_problem


def test_a_factor_is_proved_with_subspaces():
    parts = Parts(example("lts", "factor")[2])
    assert parts.subspaces
    assert LEMMA in parts.tree


def verdicts(problem, box, leaf, hint, subspace, monkeypatch, **fields):
    """Return what each checker says of a proof whose only chart is this box."""
    for module in (trees, compiled_trees):
        monkeypatch.setattr(module, "charts", lambda _: [box])
    parts = made_up(problem, [leaf], hint, [subspace], **fields)[1]
    reports = [checked(problem, parts, checker) for checker in CHECKERS]
    assert all(report or "a box" in report.message for report in reports), reports
    return [bool(report) for report in reports]


@pytest.mark.parametrize("leaf", [CLOSED, LEMMA])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_checkers_agree_on_any_box_and_close_none_that_holds_a_better_fit(
    criterion, leaf, monkeypatch
):
    rng, closed = np.random.default_rng(1), 0
    scales = np.array([2.0, 3.0 if leaf == CLOSED else 30.0])
    for _ in range(250):
        x = np.column_stack([rng.normal(size=9), np.arange(9) < 2])
        problem = Problem(x, 2 * rng.normal(size=9), 6, None, None, criterion)
        middle, radius = np.append(rng.uniform(-0.5, 0.5, 2), 0.5), rng.uniform(0, 0.5, 3) ** 2
        middle[axis := rng.integers(3)], radius[axis] = 1.0, 0.0
        middle[2] *= 1.0 if axis == 2 else rng.uniform(2 * radius[2], 1)
        points = middle + radius * rng.uniform(-1, 1, (200, 3))
        fits = scales * points[:, :2] / points[:, 2:]
        distances = np.abs(problem.y - fits @ x.T)
        least = problem.estimator.objectives(distances, 6, 2).min()
        limit, bound = rng.uniform(0, 3), least * rng.uniform(0.3, 1.2)
        hint = bytes(rng.integers(16, 48, 3).tolist()) + digits(rng.uniform(0.5, 6), 3)
        hint += digits(0.0, 10 * (criterion == "S")) + bytes(3) + digits(rng.uniform(0, 2) ** 3, 7)
        fields = {"params": [-1e9, 1e9], "lower_bound": bound, "basis": np.diag(scales).tolist()}
        fields["constraints"] = {"linear": [[1, 0.02, limit]], "l1_columns": [], "l1_bound": None}
        box, subspace = [(middle + s * radius).tolist() for s in (-1, 1)], {"rows": [0]}
        subspace["directions"] = [[0, 1]]
        first, second = verdicts(problem, box, leaf, hint, subspace, monkeypatch, **fields)
        assert first == second
        closed += first
        feasible = distances[fits @ [1, 0.02] <= limit]
        if first and leaf == CLOSED and len(feasible):
            assert problem.estimator.objectives(feasible, 6, 2).min() >= bound
    assert 20 < closed < 230
