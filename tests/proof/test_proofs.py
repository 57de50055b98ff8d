"""The checker accepts true proofs, and refuses false and damaged ones."""

import io
import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import robustlqs
from robustlqs import InputError, datasets, lqs, verify
from robustlqs.problem import Problem
from robustlqs.proof.checker import check
from robustlqs.solvers.exact.lqs import engine, portfolio, task
from tests.support import DATA
from tests.support.cases import CASES
from tests.support.enumeration import subset_optimum, vertex_optimum
from tests.support.monitors import Impatient
from tests.support.nasty import nasty_problem, poor_search, prove, with_constraints

SAVED = DATA / "saved"
CLOSED, LEMMA = 0, 1


def wide_problem():
    rng = np.random.default_rng(0)
    return Problem(rng.integers(-9, 10, (13, 9)) / 4, rng.integers(-9, 10, 13) / 4, 11)


@cache
def example(name):
    """Return a problem, its optimum and its proof."""
    if name == "wide":
        problem = wide_problem()
        optimum = subset_optimum(problem.x, problem.y, problem.q)
    elif name == "constrained":
        problem, a, b = with_constraints(nasty_problem(10, 9), 7)
        optimum = subset_optimum(problem.x, problem.y, problem.q, a, b)
    else:
        problem, optimum = CASES[name].problem, CASES[name].objective
    return problem, optimum, prove(problem)[0].proof


EXAMPLES = ["stackloss", "hbk_q45", "warpbreaks", "iris", "wide", "constrained"]


class Parts:
    """A proof taken apart as docs/proofs.md describes it."""

    def __init__(self, proof):
        stream = io.BytesIO(proof)
        self.signature, self.header = stream.readline(), json.loads(stream.readline())
        self.conflicts = [json.loads(stream.readline()) for _ in range(self.header["conflicts"])]
        self.branches, self.claims = stream.read(2 * self.header["branches"]), []
        for _ in range(self.header["claims"]):
            record = json.loads(stream.readline())
            tree = stream.read(record["boxes"])
            self.claims.append([record, tree, stream.read(2 * tree.count(LEMMA))])
        assert stream.read() == b""

    def __bytes__(self):
        records = [json.dumps(each).encode() + b"\n" for each in (self.header, *self.conflicts)]
        for record, tree, citations in self.claims:
            records += [json.dumps(record | {"boxes": len(tree)}).encode(), b"\n", tree, citations]
        return b"".join([self.signature, *records, self.branches])


def checked(problem, proof):
    return check(io.BytesIO(bytes(proof)), problem.y, problem.x)


def subtree_end(tree, position):
    unfinished = 1
    while unfinished:
        unfinished += 1 if tree[position] > LEMMA else -1
        position += 1
    return position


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
def test_the_samples_of_format_1_still_check(name):
    problem, optimum, _ = example(name)
    report = verify(SAVED / f"format1-{name}.proof", problem.y, problem.x)
    assert report.lower_bound == pytest.approx(optimum, rel=2e-6)


def test_the_examples_use_every_rule():
    parts = {name: Parts(example(name)[2]) for name in EXAMPLES}
    assert parts["stackloss"].conflicts
    assert parts["wide"].branches
    assert len(parts["warpbreaks"].claims) > 1
    assert parts["constrained"].header["cuts"]
    assert all(checked(example(name)[0], parts[name]) for name in EXAMPLES)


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
def test_a_raised_bound_is_refused(name, keep_conflicts):
    problem, optimum, proof = example(name)
    parts = Parts(proof)
    parts.header["lower_bound"] = optimum * (1 + 1e-7)
    if not keep_conflicts:
        parts.header["conflicts"], parts.conflicts = 0, []
    assert not checked(problem, parts)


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
    assert "does not support" in forged.verify().message


def test_constraints_that_only_nearly_agree_prove_nothing():
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    slope = parts.header["params"][1]
    linear = [[0, 1, 0, 0, slope], [0, -1, 0, 0, -np.nextafter(slope, 9)]]
    parts.header["constraints"]["linear"] = linear
    parts.header.update(lower_bound=1e9, conflicts=1, branches=1, claims=0)
    parts.conflicts = [{"lines": [21, 22], "multipliers": [-1, -1]}]
    parts.claims, parts.branches = [], bytes(2)
    assert "bounds cross" in checked(problem, parts).message


def test_records_that_would_be_slow_to_check_are_refused():
    problem, _, proof = example("warpbreaks")
    parts = Parts(proof)
    parts.claims[0][0]["cells"] *= 65
    assert "too many cells" in checked(problem, parts).message
    parts = Parts(proof)
    parts.header["absorbed"] = [1, 2, 3]
    assert "too many groups" in checked(problem, parts).message


def test_a_dropped_chart_or_subtree_is_refused():
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    tree = parts.claims[-1][1]
    second_chart = subtree_end(tree, 0)
    for start, stop in (0, second_chart), (second_chart, subtree_end(tree, second_chart)):
        parts.claims[-1][1] = tree[:start] + tree[stop:]
        assert "do not cover" in checked(problem, parts).message
    splits = [k for k in range(len(tree)) if subtree_end(tree, k) > k + 50]
    assert splits
    for start in splits:
        parts.claims[-1][1] = tree[:start] + bytes([CLOSED]) + tree[subtree_end(tree, start) :]
        assert "calls closed" in checked(problem, parts).message


def test_a_dropped_branch_is_refused():
    problem, _, proof = example("wide")
    parts = Parts(proof)
    parts.header["branches"], parts.branches = parts.header["branches"] - 1, parts.branches[:-2]
    assert "do not cover" in checked(problem, parts).message


@pytest.mark.parametrize("basis", [np.zeros((3, 3)), [[1, 2, 3], [0.5, 1, 1.5], [0, 0, 1]]])
def test_a_singular_change_of_variables_is_refused(basis):
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    parts.claims[-1][0]["basis"] = np.asarray(basis, float).tolist()
    assert "invertible" in checked(problem, parts).message


def test_a_lemma_must_be_true_and_apply():
    problem, _, proof = example("warpbreaks")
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
        return search(rows, replace(work, cutoff=0.8 * work.cutoff, threshold=0.81 * work.cutoff))

    monkeypatch.setattr("robustlqs.solvers.exact.lqs.search.run_task", unsound)
    monkeypatch.setattr(engine, "fast_search", poor_search)
    monkeypatch.setattr(portfolio, "expected_cost", lambda problem: np.inf)
    false_claims = 0
    for seed in range(0, 600, 10):
        problem = nasty_problem(seed)
        _, certificate = prove(problem)
        if certificate.lower_bound > vertex_optimum(problem.x, problem.y, problem.q):
            false_claims += 1
            assert not certificate.verify()
    assert false_claims >= 3


def damaged(proof, rng):
    data, place = bytearray(proof), rng.integers(len(proof))
    match rng.integers(5):
        case 0:
            del data[place:]
        case 1:
            data[place] = rng.integers(256)
        case 2:
            del data[place : place + rng.integers(1, 30)]
        case 3:
            data[place:place] = rng.choice([b"9", b"e400", b"-", b"[", b"0" * 5000, b"\n", b"\2"])
        case _:
            digits = np.flatnonzero(np.char.isdigit(np.frombuffer(proof, "S1")))
            data[rng.choice(digits)] = rng.choice(list(b"0123456789"))
    return bytes(data)


def mistyped(value, rng):
    """Replace one entry somewhere in a record."""
    if isinstance(value, list | dict) and value and rng.random() < 0.85:
        key = rng.choice(list(value)) if isinstance(value, dict) else rng.integers(len(value))
        value[key] = mistyped(value[key], rng)
        return value
    odd = [None, True, "1", [], [[]], {}, -1, 0, 1, 7, 2**31, 10**400, 1e308, 5e-324, np.nan, 0.5]
    return odd[rng.integers(len(odd))]


@pytest.mark.parametrize("name", ["stackloss", "warpbreaks", "wide", "constrained"])
def test_no_damage_gives_a_crash_or_a_false_bound(name):
    problem, optimum, proof = example(name)
    rng, refused, original = np.random.default_rng(0), 0, Parts(proof).header
    for _ in range(400):
        parts = Parts(proof)
        records = [parts.header, *parts.conflicts[:3], *(claim[0] for claim in parts.claims)]
        record = records[rng.integers(len(records))]
        key = rng.choice(list(record))
        record[key] = mistyped(record[key], rng)
        for content in damaged(proof, rng), bytes(parts):
            if report := checked(problem, content):
                claim = json.loads(content.split(b"\n")[1])
                if all(claim[key] == original[key] for key in ("q", "constraints")):
                    assert report.lower_bound <= optimum * (1 + 1e-8)
            else:
                refused += 1
                assert report.lower_bound == 0
                assert report.message.startswith("The proof is refused: ")
    assert refused > 500


class Endless(io.RawIOBase):
    """A beginning, and then one byte for ever."""

    def __init__(self, beginning, filler):
        self.beginning, self.filler, self.served = io.BytesIO(beginning), filler, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        content = self.beginning.read(len(buffer)) or self.filler * len(buffer)
        buffer[: len(content)] = content
        self.served += len(content)
        assert self.served < 5e7
        return len(content)


@pytest.mark.parametrize("filler", [b"\0", b"\1", b"\2", b"[", b"9", b"\n"])
@pytest.mark.parametrize("kept", ["signature", "header", "record", "all"])
def test_an_endless_file_is_refused_in_little_memory(kept, filler):
    problem, _, proof = example("stackloss")
    parts = Parts(proof)
    huge = bytes(parts).replace(b'"boxes": ', b'"boxes": 99999999999')
    ends = {
        "signature": len(parts.signature),
        "header": huge.index(b"\n", 30) + 1,
        "record": huge.index(b"\n", huge.index(b'"boxes"')) + 1,
    }
    stream = io.BufferedReader(Endless(huge[: ends[kept]] if kept in ends else proof, filler))
    assert checked(problem, proof)
    tracemalloc.start()
    try:
        assert not check(stream, problem.y, problem.x)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_other_files_and_data_are_refused_clearly(tmp_path):
    problem, _, proof = example("stackloss")
    assert "newer release" in checked(problem, proof.replace(b"proof 1", b"proof 2")).message
    assert "not a robustlqs proof" in checked(problem, b"\x80\x04pickle").message
    assert "shape (21, 4)" in checked(replace(problem, x=problem.x[:, 1:]), proof).message
    path = SAVED / "format1-stackloss.proof"
    with pytest.raises(InputError, match="one row for each"):
        verify(path, problem.y[1:], problem.x)
    with pytest.raises(InputError, match="finite"):
        verify(path, problem.y * np.nan, problem.x)
    with pytest.raises(FileNotFoundError):
        verify(tmp_path / "absent", problem.y, problem.x)


def test_the_checker_imports_nothing_from_the_solvers():
    script = "import sys; from robustlqs import verify; print(*sys.modules)"
    root = Path(robustlqs.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert "robustlqs.proof.check_tree" in run.stdout
    assert "robustlqs.solvers" not in run.stdout
    assert "formulaic" not in run.stdout
