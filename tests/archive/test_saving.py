"""Saving, loading and pickling."""

import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, FileFormatError, LQSResults, lqs, lts
from robustlqs.archive import FORMAT_VERSION
from tests.support import DATA, releases
from tests.support.archives import as_npy, rewrite
from tests.support.fits import DATA_A, regression, stackloss_fit

FOLDER = DATA / "saved"
NEW = {"x": [0.5, 4.0], "g": ["c", "a"], "z": [1.0, 2.0]}


def sample_data():
    return releases.sample_data().drop(columns="w").assign(unused="private")


def sample_fit():
    formula = "y ~ poly(x, 2) + g + offset(z)"
    return lqs(formula, sample_data(), q=22, bounds={"Intercept": (0, None)}, method="fast")


@pytest.fixture
def saved(tmp_path):
    stackloss_fit().save(tmp_path / "fit.lqs")
    return tmp_path / "fit.lqs"


def test_a_new_process_gets_the_same_report_and_predictions(tmp_path, run_python):
    res = sample_fit()
    res.save(tmp_path / "fit.lqs")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(res))
    script = (
        "import pickle, robustlqs\n"
        "for res in (robustlqs.LQSResults.load('fit.lqs'),\n"
        "            pickle.load(open('fit.pickle', 'rb'))):\n"
        f"    print(res.summary(), res.certificate, res.predict({NEW}).tolist())"
    )
    output = run_python(script)
    assert output == 2 * f"{res.summary()} {res.certificate} {res.predict(NEW).tolist()}\n"


@pytest.mark.filterwarnings("ignore:An active constraint")
@pytest.mark.parametrize(
    "fit",
    [
        lambda: LQS(*regression(0)).fit(),
        lambda: LQS(*regression(0)).fit(constraints="x1 == x2", l1_bound=1, method="fast"),
        lambda: lts("y ~ x", DATA_A.set_axis(pd.date_range("2020", periods=9, tz="UTC"))),
        lambda: lqs("y ~ x", DATA_A.set_index([list("aaabbbccc"), DATA_A.index % 3])),
    ],
    ids=["arrays", "constraints", "lts with dates", "two-level labels"],
)
def test_everything_comes_back(tmp_path, fit):
    res = fit()
    res.save(tmp_path / "fit.lqs")
    loaded = LQSResults.load(tmp_path / "fit.lqs")
    assert type(loaded.model) is type(res.model)
    assert type(loaded.params) is type(res.params)
    assert loaded.certificate == res.certificate
    assert str(loaded.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(loaded.outliers(), res.outliers(), check_freq=False)
    np.testing.assert_array_equal(loaded.one_step().bse, res.one_step().bse)


def test_a_recorded_proof_comes_back(tmp_path):
    res = lqs("y ~ x", DATA_A, proof=True)
    res.save(tmp_path / "fit.lqs")
    assert "proof.bin" in zipfile.ZipFile(tmp_path / "fit.lqs").namelist()
    assert LQSResults.load(tmp_path / "fit.lqs").certificate.verify()


def test_no_unused_column_is_stored(tmp_path):
    res = sample_fit()
    res.save(tmp_path / "fit.lqs")
    for content in ((tmp_path / "fit.lqs").read_bytes(), pickle.dumps(res)):
        assert b"private" not in content
        assert b"unused" not in content


def test_the_sample_of_format_1_still_loads():
    res, expected = LQSResults.load(FOLDER / "format1.lqs"), sample_fit()
    data = sample_data().dropna()
    assert res.resid.index.equals(data.index)
    np.testing.assert_allclose(res.model.exog, expected.model.exog, atol=1e-12)
    np.testing.assert_allclose(res.predict(data), data["y"] - res.resid)
    np.testing.assert_allclose(res.reweighted().predict(NEW), [3.25, 18], atol=0.3)
    assert list(res.weights.index[res.weights == 0]) == ["r1", "r11", "r21"]


def test_a_cut_or_altered_file_is_refused_or_unharmed(saved):
    content, rng = saved.read_bytes(), np.random.default_rng(0)
    for position in rng.integers(len(content), size=200):
        saved.write_bytes(content[:position])
        with pytest.raises(FileFormatError, match="damaged"):
            LQSResults.load(saved)
        altered = bytearray(content)
        altered[position] ^= 1 << rng.integers(8)
        saved.write_bytes(altered)
        try:
            LQSResults.load(saved).save(saved)
        except FileFormatError:
            continue
        assert saved.read_bytes() == content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": FORMAT_VERSION + 1}, "newer release"),
        ({"format": "something else"}, "another kind"),
        ({"q": 14}, "do not give its objective"),
        ({"q": 99}, "contradict"),
    ],
)
def test_a_changed_manifest_is_refused(saved, change, message):
    rewrite(saved, "manifest.json", lambda text: json.dumps(json.loads(text) | change))
    with pytest.raises(FileFormatError, match=message):
        LQSResults.load(saved)


@pytest.mark.parametrize("params", [np.zeros(4), np.zeros(3), np.array([None] * 4)])
def test_other_coefficients_are_refused(saved, params):
    rewrite(saved, "params.npy", lambda _: as_npy(params))
    with pytest.raises(FileFormatError):
        LQSResults.load(saved)


def test_a_pickle_is_recognised_and_not_read(saved):
    saved.write_bytes(pickle.dumps(stackloss_fit()))
    with pytest.raises(FileFormatError, match="pickle"):
        LQSResults.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    content = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        lqs("y ~ x", DATA_A).save(saved)
    assert saved.read_bytes() == content
    assert list(saved.parent.iterdir()) == [saved]


def test_a_tilde_stands_for_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    stackloss_fit().save("~/fit.lqs")
    assert (tmp_path / "fit.lqs").is_file()
    assert LQSResults.load("~/fit.lqs").objective == stackloss_fit().objective


def test_a_folder_is_no_place_to_save(tmp_path):
    with pytest.raises(IsADirectoryError, match="Add a file name"):
        stackloss_fit().save(tmp_path)


def test_a_proof_is_told_from_saved_results(tmp_path):
    stackloss_fit().certificate.save(tmp_path / "fit.proof")
    with pytest.raises(FileFormatError, match=r"robustlqs\.verify"):
        LQSResults.load(tmp_path / "fit.proof")
