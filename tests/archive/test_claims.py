"""A loaded certificate is the file's claim, and verifies only if all of it is true."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from robustlqs import LQS, FileFormatError, LQSResults, datasets, lqs, lts
from tests.support.archives import as_npy, edit_manifest, members_of, rewrite
from tests.support.proofs import Parts, checked

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")


@cache
def fit(kind):
    model = LQS.from_formula("stack.loss ~ .", datasets.load("stackloss"), q=13)
    if kind == "lts":
        return lts("stack.loss ~ .", datasets.load("stackloss"), q=13, method="fast")
    if kind == "exact fit":
        x = np.arange(12) / 10
        return lqs("y ~ x", {"x": x, "y": 0.1 + 0.3 * x + (x > 0.85)})
    options = {
        "recorded": {"proof": True},
        "derived": {},
        "bounded": {"bounds": {"Air.Flow": (None, 0.2)}, "proof": True},
        "rough": {"gap": 0.3, "proof": True},
        "fast": {"method": "fast"},
    }
    return model.fit(**options[kind])


def reloaded(tmp_path, kind, **claims):
    fit(kind).save(tmp_path / "fit.lqs")
    edit_manifest(tmp_path / "fit.lqs", "certificate", **claims)
    return LQSResults.load(tmp_path / "fit.lqs")


@pytest.mark.parametrize("kind", ["recorded", "derived", "bounded", "rough"])
def test_a_loaded_certificate_is_a_claim_until_it_is_verified(tmp_path, kind):
    certificate = reloaded(tmp_path, kind).certificate
    assert certificate == fit(kind).certificate
    assert not fit(kind).certificate.unverified
    for each in certificate, pickle.loads(pickle.dumps(certificate)):
        assert each.unverified
        assert "the file's claim" in repr(each)
    assert certificate.verify()
    assert not certificate.unverified
    assert repr(certificate) == repr(fit(kind).certificate)


@pytest.mark.parametrize("kind", ["fast", "exact fit"])
def test_what_loading_confirms_is_no_claim(tmp_path, kind):
    certificate = reloaded(tmp_path, kind).certificate
    assert not certificate.unverified
    assert bool(certificate.verify()) == (kind == "exact fit")


@pytest.mark.parametrize(
    ("kind", "claims"),
    [
        ("bounded", {"scope": "global"}),
        ("recorded", {"scope": "constrained"}),
        ("rough", {"gap": 0}),
        ("recorded", {"gap": None}),
        ("recorded", {"elapsed": "soon"}),
        ("recorded", {"engine": None}),
        ("recorded", {"history": [[0, 5, 5]]}),
        ("recorded", {"upper_bound": 0.70238025}),
    ],
)
def test_a_certificate_that_contradicts_its_file_does_not_load(tmp_path, kind, claims):
    with pytest.raises(FileFormatError):
        reloaded(tmp_path, kind, **claims)


@pytest.mark.parametrize("kind", ["fast", "lts", "rough"])
@pytest.mark.parametrize("share", [0, 1])
def test_a_fit_relabelled_optimal_does_not_verify(tmp_path, kind, share):
    """The fit of "fast" is given up for a poor one."""
    path, res = tmp_path / "fit.lqs", fit(kind)
    params = res.params.to_numpy() + 0.01 * (kind == "fast")
    upper = res._problem.objective(params)
    res.save(path)
    rewrite(path, "params.npy", lambda _: as_npy(params))
    bounds = {"lower_bound": share * upper, "upper_bound": upper, "gap": 0, "history": []}
    edit_manifest(path, "certificate", status="optimal", engine="exact", **bounds)
    certificate = LQSResults.load(path).certificate
    assert not certificate.verify()
    assert certificate.unverified


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("requested", ["deleted", None, 5, 1, 1 - 1e-12, -1, "1", float("nan")])
def test_no_requested_gap_makes_a_gap_of_one_optimal(tmp_path, version, requested):
    path = tmp_path / "fit.lqs"
    fit("derived").save(path)
    record = json.loads(members_of(path)["manifest.json"])["certificate"]
    record |= {"lower_bound": 1e-300, "gap": 1 - 1e-12, "history": [], "requested_gap": requested}
    if requested == "deleted":
        del record["requested_gap"]
    edit_manifest(path, version=version, certificate=record)
    try:
        certificate = LQSResults.load(path).certificate
    except FileFormatError as error:
        assert "its certificate" in str(error)
    else:
        assert "a gap of 100%" in certificate.verify().message
        assert certificate.unverified


def test_a_wide_gap_is_optimal_only_if_it_was_asked_for_and_the_report_says_so(tmp_path):
    assert "no more than that gap" in reloaded(tmp_path, "rough").certificate.verify().message
    assert "no more than that gap" not in fit("recorded").certificate.verify().message
    assert not reloaded(tmp_path, "rough", requested_gap=None).certificate.verify()
    edit_manifest(tmp_path / "fit.lqs", version=1)  # That version did not record the request.
    LQSResults.load(tmp_path / "fit.lqs").save(tmp_path / "again.lqs")
    assert LQSResults.load(tmp_path / "again.lqs").certificate.verify()


def test_a_proof_does_not_vouch_for_other_coefficients(tmp_path):
    path, res = tmp_path / "fit.lqs", fit("recorded")
    res.save(path)
    assert "proof.bin" in members_of(path)
    rewrite(path, "params.npy", lambda _: as_npy(np.nextafter(res.params.to_numpy(), 0)))
    edit_manifest(path, "certificate", history=[])
    assert "other coefficients" in LQSResults.load(path).certificate.verify().message


@pytest.mark.parametrize(
    ("kind", "claims", "reason"),
    [
        ("bounded", {"scope": "global"}, "its scope is"),
        ("recorded", {"engine": "mio-scip"}, "another method"),
        ("rough", {"gap": 0.0}, "leave a gap of"),
        ("rough", {"_requested_gap": 1e-6}, "beyond 1e-06"),
        ("rough", {"_requested_gap": 5.0}, "not allowed"),
        ("rough", {"_requested_gap": float("nan")}, "beyond nan"),
        ("rough", {"_requested_gap": None, "lower_bound": 1e-300, "gap": 1.0}, "a gap of 100%"),
        ("rough", {"_progress": ((0.0, 0.7, 0.8),)}, "its history"),
        ("rough", {"status": "proved"}, "status is unknown"),
        ("rough", {"lower_bound": 0.0, "gap": 0.0}, "no exact fit"),
        ("rough", {"lower_bound": 0.7, "upper_bound": 0.7, "gap": 0.0}, "its lower bound is"),
        ("rough", {"lower_bound": 0.1, "upper_bound": 0.1, "gap": 0.0}, "the objective is"),
        ("exact fit", {"upper_bound": 1.0}, "the objective is"),
    ],
)
def test_each_field_of_a_certificate_is_verified(kind, claims, reason):
    report = replace(fit(kind).certificate, **claims).verify()
    assert not report
    assert reason in report.message


@pytest.mark.parametrize("change", [{"q": 12}, {"criterion": "lts"}])
def test_a_proof_does_not_vouch_for_another_problem(change):
    certificate = fit("recorded").certificate
    evidence = certificate._evidence
    forged = replace(evidence, problem=replace(evidence.problem, **change))
    assert "it is about lqs with q = 13" in forged.verify(certificate).message


@pytest.mark.parametrize(("error", "status"), [(3e-7, "optimal"), (3e-4, "unresolved")])
def test_an_objective_that_an_earlier_release_rounded_is_corrected(tmp_path, error, status):
    data = datasets.load("stackloss")
    res = lqs("I(stack.loss + 2^30) ~ .", data, q=13, proof=True)
    res.save(tmp_path / "fit.lqs")
    upper = res.objective * (1 - error)
    bounds = {"upper_bound": upper, "lower_bound": upper * (1 - 1e-6), "gap": 1e-6, "history": []}
    edit_manifest(tmp_path / "fit.lqs", "certificate", requested_gap=None, **bounds)
    certificate = LQSResults.load(tmp_path / "fit.lqs").certificate
    assert (certificate.upper_bound, certificate.status) == (res.objective, status)
    assert certificate.verify()


def test_a_summary_says_proved_only_of_what_it_has_verified(tmp_path):
    assert str(reloaded(tmp_path, "derived").summary()) == str(fit("derived").summary())
    slow = reloaded(tmp_path, "derived", elapsed=60)
    assert "optimal (claimed)" in repr(slow)
    assert "Not verified" in str(slow.summary())
    assert slow.certificate.verify()
    assert "Proved optimal" in str(slow.summary())
    upper = fit("rough").objective
    forged = str(reloaded(tmp_path, "rough", lower_bound=upper, gap=0, elapsed=0).summary())
    assert "Not verified" in forged
    assert "Proved" not in forged


def test_a_format_1_proof_that_rounding_made_vacuous_is_derived_anew(tmp_path):
    """In floats no b has both 0.2 b = 0.7 and 0.6 b = 2.1, which was all that such a proof used."""
    limits = ["0.2 * Air.Flow == 0.7", "0.6 * Air.Flow == 2.1"]
    res = lqs("stack.loss ~ Air.Flow", datasets.load("stackloss"), constraints=limits, proof=True)
    res.save(tmp_path / "fit.lqs")
    parts = Parts(members_of(tmp_path / "fit.lqs")["proof.bin"])
    parts.signature, parts.claims, parts.branches = b"robustlqs proof 1\n", [], bytes(2)
    parts.conflicts = [{"lines": [21, 24], "multipliers": [-3, -1]}]
    assert not checked(res._problem, parts.recounted())
    rewrite(tmp_path / "fit.lqs", "proof.bin", lambda _: bytes(parts))
    assert LQSResults.load(tmp_path / "fit.lqs").certificate.verify()
