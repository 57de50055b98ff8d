"""The extent of the bounded scope, whatever the origin of a column."""

import numpy as np
import pytest

from robustlqs import LQSResults, lqs
from robustlqs.problem import Problem
from robustlqs.solvers.exact.reach import full_reach, least_reach
from tests.support import DATA
from tests.support.archives import edit_manifest
from tests.support.proofs import Parts, checked

SECONDS = np.arange(31.0)
RESPONSE = (0.2 * SECONDS + np.random.default_rng(0).normal(size=31)).round(2)


def broken_stick(origin, **options):
    data = {"t": origin + SECONDS, "y": RESPONSE}
    return lqs(f"y ~ t + I(pmax(t - {origin + 7}, 0) / 60)", data, **options)


def test_an_origin_does_not_narrow_the_scope():
    plain, shifted = broken_stick(0).certificate, broken_stick(1_700_000_000).certificate
    assert (shifted.status, shifted.scope) == (plain.status, plain.scope) == ("optimal", "bounded")
    assert shifted.reach[1:] == pytest.approx(plain.reach[1:], rel=1e-5)
    assert shifted.reach[0] >= 1.7e9 * shifted.reach[1] * 0.999 > 1e14
    assert (np.array(shifted.verify().reach) >= shifted.reach).all()


@pytest.mark.parametrize("design", ["a stamp that is missing", "a slope for each level"])
def test_neither_a_far_row_nor_an_interaction_brings_the_origin_back(design):
    reaches = []
    for t in SECONDS, 1.7e9 + SECONDS:
        columns = [t, SECONDS % 2, SECONDS % 2 * t]
        if design == "a stamp that is missing":
            columns = [np.where(SECONDS == 30, t - 1.7e9, t)]
        x = np.column_stack([np.ones(31), *columns])
        reaches.append(full_reach(Problem(x, RESPONSE, 17, 0), np.zeros(x.shape[1]))[-1])
    assert reaches[1] == pytest.approx(reaches[0], rel=1e-4)


def test_a_certificate_that_is_not_bounded_has_no_reach():
    certificate = lqs("y ~ t", {"t": SECONDS, "y": RESPONSE}).certificate
    assert certificate.reach == certificate.verify().reach == ()


def test_an_archive_cannot_widen_the_scope_of_its_proof(tmp_path):
    res, path = broken_stick(1_700_000_000, proof=True), tmp_path / "fit.lqs"
    res.save(path)
    assert LQSResults.load(path).certificate.reach == res.certificate.reach
    edit_manifest(path, "certificate", reach=[1e3 * each for each in res.certificate.reach])
    assert "does not reach as far" in LQSResults.load(path).certificate.verify().message


def test_a_proof_can_neither_widen_its_scope_nor_narrow_it_to_nothing():
    res = broken_stick(0, proof=True)
    parts = Parts(res.certificate._evidence.proof)
    parts.header["reach"] = [1e12 * each for each in parts.header["reach"]]
    assert not checked(res._problem, bytes(parts))
    parts.header["reach"] = [0, 0, 0]
    least = least_reach(res._problem, res.params.to_numpy())
    assert checked(res._problem, bytes(parts)).reach == pytest.approx(least)


@pytest.mark.parametrize("keeps_its_proof", [True, False])
def test_a_narrow_scope_that_was_saved_is_reported_as_it_is(tmp_path, keeps_its_proof):
    path = tmp_path / "fit.lqs"
    path.write_bytes((DATA / "saved" / "format2-narrow-scope.lqs").read_bytes())
    edit_manifest(path, proof=keeps_its_proof)
    res = LQSResults.load(path)
    assert res.certificate.reach[1] == pytest.approx(1e7 * res.objective / 1.7e9)
    assert res.certificate.verify()


def test_the_summary_gives_the_reach_of_each_coefficient():
    res = LQSResults.load(DATA / "saved" / "format2-narrow-scope.lqs")
    lines = str(res.summary()).splitlines()
    start = next(k for k, line in enumerate(lines) if "reach of the proof" in line)
    assert next(line for line in lines[start:] if line.startswith("t ")).split()[-1] == "0.0023"
