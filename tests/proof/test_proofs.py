"""The checker accepts true proofs, and refuses false and damaged ones."""

import io
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from robustlqs import InputError, datasets, lqs, verify
from robustlqs.problem import Problem
from robustlqs.proof.checker import check
from robustlqs.solvers.exact.lqs import engine, subset_branching, task
from tests.support.cases import CASES
from tests.support.enumeration import vertex_optimum
from tests.support.monitors import Impatient
from tests.support.nasty import nasty_problem, poor_search, prove
from tests.support.proofs import (
    CHECKERS,
    CLOSED,
    EXAMPLES,
    SAVED,
    Parts,
    checked,
    damaged,
    example,
    mistyped,
    sample,
    subtree_end,
)


@pytest.mark.parametrize("recorded", [True, False])
def test_a_saved_proof_checks_against_the_data(tmp_path, monkeypatch, recorded):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    result = lqs("stack.loss ~ .", datasets.load("stackloss"), q=13, proof=recorded)
    result.certificate.save(tmp_path / "proof")
    report = verify("~/proof", result.model.endog, result.model.exog)
    assert report
    assert report == result.certificate.verify()
    assert (report.q, report.scope) == (13, "global")
    assert report.lower_bound == result.certificate.lower_bound < 59 / 84 <= report.upper_bound
    assert "0.70238025" in str(report)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_samples_of_format_1_check_alike_with_either_checker(name):
    problem, optimum, proof = sample(name)
    report = checked(problem, proof, "reference")
    assert report == checked(problem, proof, "compiled")
    assert report.lower_bound == pytest.approx(optimum, rel=2e-6)


def test_the_samples_use_every_rule_of_format_1():
    parts = {name: Parts(sample(name)[2]) for name in EXAMPLES}
    assert parts["stackloss"].conflicts
    assert parts["wide"].branches
    assert len(parts["warpbreaks"].claims) > 1
    assert parts["constrained"].header["cuts"]
    assert all(checked(example(name)[0], example(name)[2]) for name in EXAMPLES)


@pytest.mark.parametrize("name", ["swiss", "iris", "ex3"])
def test_a_proof_takes_at_most_two_bytes_a_box(name):
    problem, _, proof = example(name)
    stored = sum(len(tree) + len(citations) for _, tree, citations in Parts(proof).claims)
    assert stored <= 2 * checked(problem, proof).boxes


def test_a_report_of_a_zero_bound_does_not_read_as_optimal():
    report = prove(CASES["ex2"].problem, Impatient(5))[1].verify()
    assert report
    assert "only for the trivial lower bound" in str(report)
    assert "a gap of 100%" in str(report)


def test_a_method_without_a_proof_says_so(tmp_path):
    certificate = lqs("stack.loss ~ .", datasets.load("stackloss"), method="fast").certificate
    assert not certificate.verify()
    assert "no proof" in str(certificate.verify())
    with pytest.raises(InputError, match="no proof"):
        certificate.save(tmp_path / "proof")


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("keep_conflicts", [True, False])
@pytest.mark.parametrize("checker", CHECKERS)
def test_a_raised_bound_is_refused(name, keep_conflicts, checker):
    """The file's fit is a poor one, so that the false bound stays below its objective."""
    problem, optimum, proof = sample(name)
    parts = Parts(proof)
    parts.header.update(params=[0] * problem.p, upper_bound=1e9)
    assert problem.objective(np.zeros(problem.p)) > 1.01 * optimum
    parts.header["lower_bound"] = optimum * (1 + 1e-7)
    if not (keep_conflicts or parts.branches):
        parts.header["conflicts"], parts.conflicts = 0, []
    assert " may " in checked(problem, parts, checker).message


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("change", [-1, 1])
def test_a_wrong_q_is_refused(name, change):
    problem, _, proof = example(name)
    parts = Parts(proof)
    parts.header["q"] += change
    assert not checked(problem, parts)


@pytest.mark.parametrize("name", ["stackloss", "hbk_q45", "warpbreaks", "iris", "wide"])
def test_data_with_a_better_fit_are_refused(name):
    """A row that the proof's fit leaves out is moved onto it, so its upper bound still holds."""
    problem, _, proof = example(name)
    residuals = problem.residuals(np.array(Parts(proof).header["params"]))
    y = problem.y.copy()
    farthest = np.argsort(-np.abs(residuals))[: min(problem.n - problem.q, 8)]
    y[farthest] -= residuals[farthest]
    report = checked(replace(problem, y=y), proof)
    assert not report
    assert " may " in report.message


def test_data_that_the_claim_holds_for_are_accepted():
    problem, _, proof = example("stackloss")
    assert checked(replace(problem, y=problem.y + 1e-9 * (np.arange(21) == 3)), proof)


def test_a_dropped_constraint_is_refused():
    problem, _, proof = example("constrained")
    parts = Parts(proof)
    assert vertex_optimum(problem.x, problem.y, problem.q) < parts.header["lower_bound"]
    parts.header["constraints"] = {"linear": [], "l1_columns": [], "l1_bound": None}
    assert not checked(problem, parts)
    parts.header["cuts"] = []
    assert not checked(problem, parts)


def test_a_fit_is_not_verified_by_a_proof_about_other_constraints():
    data = datasets.load("stackloss")
    loose, tight = (
        lqs("stack.loss ~ .", data, bounds={"Air.Flow": (least, None)}, l1_bound=9, proof=True)
        for least in (0, 2)
    )
    report = tight.certificate.verify()
    assert report.constraints == ("-1.0 b[1] <= -2.0", "|b[1]| + |b[2]| + |b[3]| <= 9.0")
    assert all(text in str(report) for text in report.constraints)
    forged = replace(tight.certificate._evidence, problem=loose.certificate._evidence.problem)
    assert "other constraints" in forged.verify(tight.certificate).message


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("body", ["a conflict without rows", "a conflict with rows", "boxes"])
def test_constraints_that_only_nearly_agree_prove_nothing(body, checker):
    """0.3 + 0.4 is not 0.7 in floats, so no coefficients meet these constraints exactly."""
    problem, _, proof = sample("stackloss")
    parts = Parts(proof)
    linear = np.array([[0, 1, 1, 0, 0.3], [0, 0, 0, 1, 0.4], [0, 1, 1, 1, 0.7]])
    parts.header["constraints"]["linear"] = np.vstack([linear, -linear]).tolist()
    parts.header.update(params=[500, 0.1, 0.2, 0.4], lower_bound=530.9999, upper_bound=532)
    lines, multipliers = [23, 24, 25], [-(10**30)] * 3
    if body == "a conflict with rows":  # Rows 6 and 7 have the same regressors.
        lines, multipliers = [6, 7, *lines], [1, -1, *multipliers]
    parts.conflicts = [{"lines": lines, "multipliers": multipliers}]
    if body == "boxes":
        parts.conflicts = []
    else:
        parts.claims, parts.branches = [], bytes(2)
    assert " may " in checked(problem, parts.recounted(), checker).message


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("kind", ["linear", "l1_bound"])
def test_the_lower_bound_must_hold_for_the_limits_that_the_coefficients_meet(kind, checker):
    """With b <= 1 the row is missed by 2**-40 or more, but the file's own b goes through it."""
    problem = Problem(np.ones((1, 1)), np.array([1 + 2**-40]), 1)
    limits = {"linear": [], "l1_columns": [0], "l1_bound": None}
    limits[kind] = [[1, 1]] if kind == "linear" else 1
    cuts = [] if kind == "linear" else [[1]]
    parts = Parts.blank(problem, lower_bound=2**-41, constraints=limits, cuts=cuts)
    parts.conflicts, parts.branches = [{"lines": [0, 1], "multipliers": [1, -1]}], bytes(2)
    for b, holds in (1, True), (1 + 2**-42, True), (1 + 2**-40, False):
        parts.header["params"] = [b]
        report = checked(problem, parts.recounted(), checker)
        assert (bool(report), "eased" in report.message) == (holds, holds and b > 1)


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("body", ["branches", "boxes"])
def test_weights_enter_both_bounds(body, checker):
    """The best b makes 2 |b| and 3 |5 - b| both 6."""
    problem, weights = Problem(np.ones((2, 1)), np.array([0.0, 5.0]), 2), np.array([4.0, 9.0])
    parts = Parts.blank(problem, params=[3], absorbed=[0], weighted=True)
    if body == "branches":
        parts.conflicts, parts.branches = [{"lines": [0, 1], "multipliers": [-1, 1]}], bytes(2)
    else:
        record = {"origin": [], "searched": [], "basis": [], "centres": [[0]]}
        parts.claims = [[record, bytes([CLOSED]), b""]]
    for bound, upper in (5.999999, 6.0), (6.0, np.inf):
        parts.header["lower_bound"] = bound
        stream = io.BytesIO(bytes(parts.recounted()))
        assert check(stream, problem.y, problem.x, weights, CHECKERS[checker]).upper_bound == upper


def test_rows_of_weight_zero_are_left_out_and_bad_weights_are_refused():
    problem, path = sample("stackloss")[0], SAVED / "format1-stackloss.proof"
    y, x, weights = np.r_[7, problem.y], np.vstack([[1, 2, 3, 4], problem.x]), np.arange(22) > 0
    assert verify(path, y, x, weights) == verify(path, problem.y, problem.x)
    for bad in weights[1:], 0 * weights, -1.0 * weights, weights * np.nan:
        with pytest.raises(InputError, match="weights"):
            verify(path, y, x, bad)


def test_the_upper_bound_is_the_exact_objective_rounded_up():
    problem = Problem(np.array([[1.0], [3.0]]), np.array([-1.0, 1e17]), 1)
    assert checked(problem, Parts.blank(problem, params=[1e-30])).upper_bound == 1 + 2**-52
    problem = Problem(np.array([[3.0], [3.0]]), np.array([1.0, 2.0]), 1)
    assert checked(problem, Parts.blank(problem, params=[1 / 3])).upper_bound == 2**-54


def test_a_dropped_chart_or_subtree_is_refused():
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    tree = parts.claims[-1][1]
    second_chart = subtree_end(tree, 0)
    for start, stop in (0, second_chart), (second_chart, subtree_end(tree, second_chart)):
        parts.claims[-1][1] = tree[:start] + tree[stop:]
        assert not checked(problem, parts)
    splits = [k for k in range(len(tree)) if subtree_end(tree, k) > k + 50]
    assert splits
    for start in splits:
        parts.claims[-1][1] = tree[:start] + bytes([CLOSED]) + tree[subtree_end(tree, start) :]
        assert "calls closed" in checked(problem, parts).message


@pytest.mark.parametrize("basis", [np.zeros((3, 3)), [[1, 2, 3], [0.5, 1, 1.5], [0, 0, 1]]])
def test_a_singular_change_of_variables_is_refused(basis):
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    parts.claims[-1][0]["basis"] = np.asarray(basis, float).tolist()
    assert "invertible" in checked(problem, parts).message


def test_a_lemma_must_be_true_and_apply():
    problem, _, proof = sample("warpbreaks")
    for change in -50, 50:
        parts = Parts(proof)
        for record, _, _ in parts.claims[:-1]:
            record["floors"] = [max(floor + change, 0) for floor in record["floors"]]
            record["cells"] = [
                [g, max(bonus + change, 0), rows] for g, bonus, rows in record["cells"]
            ]
        assert ("exceed" if change < 0 else "closed") in checked(problem, parts).message


def test_an_unsound_search_is_caught(monkeypatch):
    """With rows a fifth too narrow, the search closes boxes that hold better fits."""
    search = task.run_task

    def unsound(rows, work):
        return search(rows, work._replace(cutoff=0.8 * work.cutoff, threshold=0.81 * work.cutoff))

    monkeypatch.setattr("robustlqs.solvers.exact.lqs.search.run_task", unsound)
    monkeypatch.setattr(engine, "fast_search", poor_search)
    monkeypatch.setattr(subset_branching, "expected_cost", lambda problem: np.inf)
    false_claims = 0
    for seed in range(0, 600, 10):
        problem = nasty_problem(seed)
        _, certificate = prove(problem)
        if certificate.lower_bound > vertex_optimum(problem.x, problem.y, problem.q):
            false_claims += 1
            assert not certificate.verify()
    assert false_claims >= 3


@pytest.mark.parametrize("name", ["stackloss", "warpbreaks", "wide", "constrained"])
def test_no_damage_gives_a_crash_a_false_bound_or_a_disagreement(name):
    problem, optimum, proof = sample(name)
    rng, refused, original = np.random.default_rng(0), 0, Parts(proof).header
    for _ in range(200):
        parts = Parts(proof)
        records = [parts.header, *parts.conflicts[:3], *(claim[0] for claim in parts.claims)]
        record = records[rng.integers(len(records))]
        key = rng.choice(list(record))
        record[key] = mistyped(record[key], rng)
        for content in damaged(proof, rng), bytes(parts):
            report, exact = (checked(problem, content, each) for each in ("compiled", "reference"))
            if b"1e+308" not in content:  # Only floats overflow.
                assert bool(report) == bool(exact)
            if report:
                assert report == exact
                claim = json.loads(content.split(b"\n")[1])
                if all(claim[key] == original[key] for key in ("q", "constraints")):
                    assert report.lower_bound <= optimum * (1 + 1e-8)
            else:
                refused += 1
                assert report.lower_bound == 0
                assert report.message.startswith("The proof is refused: ")
    assert refused > 250


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("name", ["warpbreaks", "hbk_q45"])
def test_a_long_tree_is_checked_in_pieces(monkeypatch, name, checker):
    problem, _, proof = sample(name)
    whole = checked(problem, proof, checker)
    monkeypatch.setattr("robustlqs.proof.reference.reader._PIECE", 21)
    assert checked(problem, proof, checker) == whole
    assert not checked(problem, proof[:-1], checker)


class Endless(io.RawIOBase):
    """A beginning, and then some bytes for ever."""

    def __init__(self, beginning, filler):
        self.beginning, self.filler, self.served = io.BytesIO(beginning), filler, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        content = self.beginning.read(len(buffer)) or self.filler * (
            len(buffer) // len(self.filler)
        )
        buffer[: len(content)] = content
        self.served += len(content)
        assert self.served < 5e7
        return len(content)


@pytest.mark.parametrize("filler", [b"\0", b"\1", b"\2", b"\2\0", b"\2\1", b"[", b"9", b"\n"])
@pytest.mark.parametrize("kept", ["signature", "header", "record", "all"])
def test_an_endless_file_is_refused_in_little_memory(kept, filler):
    problem, _, proof = sample("stackloss")
    parts = Parts(proof)
    huge = bytes(parts).replace(b'"boxes": ', b'"boxes": 99999999')
    ends = {
        "signature": len(parts.signature),
        "header": huge.index(b"\n", 30) + 1,
        "record": huge.index(b"\n", huge.index(b'"boxes"')) + 1,
    }
    stream = io.BufferedReader(Endless(huge[: ends[kept]] if kept in ends else proof, filler))
    assert checked(problem, proof, "compiled")
    tracemalloc.start()
    try:
        assert not check(stream, problem.y, problem.x)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_other_files_and_data_are_refused_clearly(tmp_path):
    problem, _, proof = sample("stackloss")
    assert "newer release" in checked(problem, proof.replace(b"proof 1", b"proof 9")).message
    assert "not a robustlqs proof" in checked(problem, b"\x80\x04pickle").message
    assert "shape (21, 4)" in checked(replace(problem, x=problem.x[:, 1:]), proof).message
    path = SAVED / "format1-stackloss.proof"
    with pytest.raises(InputError, match="one row for each"):
        verify(path, problem.y[1:], problem.x)
    with pytest.raises(InputError, match="finite"):
        verify(path, problem.y * np.nan, problem.x)
    with pytest.raises(FileNotFoundError):
        verify(tmp_path / "absent", problem.y, problem.x)


@pytest.fixture
def modules_after(run_python):
    return lambda script: run_python(f"import sys\n{script}\nprint(*sys.modules)").split()


def test_a_small_proof_is_checked_without_the_compiler_or_the_solvers(tmp_path, modules_after):
    problem = sample("hbk_q45")[0]
    np.savez(tmp_path / "data.npz", endog=problem.y, exog=problem.x)
    arguments = f"{str(SAVED / 'format1-hbk_q45.proof')!r}, **load({str(tmp_path / 'data.npz')!r})"
    script = f"from numpy import load; from robustlqs import verify; assert verify({arguments})"
    assert not {"numba", "pandas", "robustlqs.solvers"} & set(modules_after(script))


def test_the_reference_checker_needs_the_standard_library_alone(modules_after):
    assert "numpy" not in modules_after("import robustlqs.proof.reference.theorem")


def test_a_faulty_rule_cannot_make_the_bounds_cross():
    problem, _, proof = sample("stackloss")
    parts = Parts(proof)
    parts.header["lower_bound"], parts.conflicts = 1, []

    def credulous(claim, lines, pieces, *others):
        list(pieces)

    stream = io.BytesIO(bytes(parts.recounted()))
    assert "refute" in check(stream, problem.y, problem.x, None, lambda *_: credulous).message
