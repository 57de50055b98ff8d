"""Every release opens what the earlier ones saved, and offers what they offered."""

import json
import pickle
from functools import cache

import numpy as np
import pytest

from robustlqs import LQSResults, verify
from tests.support import DATA
from tests.support.releases import observe, public_surface, sample_fits, sample_objects
from tests.support.versions import needs_pandas_3

SAVED = DATA / "saved"

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")


def samples(pattern):
    paths = sorted(SAVED.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parent.name}/{p.stem}" for p in paths])


def assert_as_recorded(path, thing):
    recorded = json.loads((path.parent / "values.json").read_text())[path.stem]
    observed = observe(path.stem, thing)
    for field, value in recorded.items():
        if np.asarray(value).dtype == float:
            np.testing.assert_allclose(observed[field], value, 1e-9, 1e-12, err_msg=field)
        else:
            assert observed[field] == value, field


@cache
def present_surface():
    return public_surface(sample_objects(sample_fits()))


@samples("*.pickle")
@needs_pandas_3
def test_a_pickle_opens_whole_and_pickles_again(path):
    thing = pickle.loads(path.read_bytes())
    assert_as_recorded(path, thing)
    assert_as_recorded(path, pickle.loads(pickle.dumps(thing)))
    if hasattr(thing, "summary"):
        assert thing.summary().as_html()


@samples("*.lqs")
def test_an_archive_opens_whole_and_saves_again(path, tmp_path):
    res = LQSResults.load(path)
    assert_as_recorded(path, res)
    res.save(tmp_path / "again.lqs")
    assert_as_recorded(path, LQSResults.load(tmp_path / "again.lqs"))


@samples("*.proof")
def test_a_proof_holds_alone_and_for_its_saved_results(path):
    res = LQSResults.load(path.with_suffix(".lqs"))
    offset = 0 if res.model.offset is None else res.model.offset
    report = verify(path, res.model.endog - offset, res.model.exog, res.model.weights)
    assert report, report.message
    assert report.lower_bound >= res.certificate.lower_bound > 0
    assert res.certificate.verify()


@samples("*.proof")
@needs_pandas_3
def test_a_pickled_certificate_verifies(path):
    assert pickle.loads(path.with_suffix(".pickle").read_bytes()).certificate.verify()


@samples("surface.json")
def test_every_public_name_remains(path):
    assert set(json.loads(path.read_text())) - set(present_surface()) == set()


@samples("surface.json")
def test_every_call_that_worked_still_binds(path):
    broken = {
        name: faults
        for name, before in json.loads(path.read_text()).items()
        if before and (faults := list(breaks(before, present_surface().get(name) or [])))
    }
    assert broken == {}


def breaks(before, now):
    """Yield each way in which a call to the old signature may fail or change with the new."""
    kinds = {kind for _, kind, _ in now}
    present = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR"):
            continue
        if name not in present:
            by_position = kind == "KEYWORD_ONLY" or "VAR_POSITIONAL" in kinds
            if not (by_position and "VAR_KEYWORD" in kinds):
                yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and present[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and present[name][2] not in (default, SAME_DEFAULT.get(default)):
            yield f"{name} has another default"
    known = {name for name, _, _ in before}
    for name, kind, default in now:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


SAME_DEFAULT = {"'formulaic'": "'r'"}
