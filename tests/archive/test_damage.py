"""No archive, whatever its size or shape, crashes the reader or keeps it busy."""

import json
import struct
import tracemalloc
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest

from robustlqs import FileFormatError, LQSResults, lqs
from tests.support.archives import as_npy, edit_manifest, members_of, rewrite, write_members
from tests.support.proofs import damaged, mistyped

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")


@cache
def fit():
    row = np.arange(18)
    data = pd.DataFrame({"x": row / 10, "g": list("ab") * 9, "y": np.sin(row * row) + row % 2})
    data.index = pd.MultiIndex.from_arrays([list("uvw") * 6, pd.date_range("2020", periods=18)])
    return lqs("y ~ scale(x) + g", data, l1_bound=0.9, proof=True)


@pytest.fixture
def path(tmp_path):
    fit().save(tmp_path / "fit.lqs")
    return tmp_path / "fit.lqs"


def with_header(path, shape, kind="<f8"):
    text = str({"descr": kind, "fortran_order": False, "shape": shape}).encode()
    rewrite(path, "params.npy", lambda _: b"\x93NUMPY\1\0" + struct.pack("<H", len(text)) + text)


def a_bomb(path):
    """A member that claims to be as small unpacked as it is packed."""
    write_members(path, {"manifest.json": bytes(10**7)}, zipfile.ZIP_BZIP2)
    content = bytearray(path.read_bytes())
    entry = content.index(b"PK\1\2")
    content[entry + 24 : entry + 28] = content[entry + 20 : entry + 24]
    path.write_bytes(content)


def a_long_file(path, beginning, end=b""):
    with open(path, "wb") as file:
        file.write(beginning)
        file.truncate(2**28)
        file.seek(0, 2)
        file.write(end)


def overlapping_members(path):
    write_members(path, {"manifest.json": bytes(1000), "manifest.jsom": b""})
    content = bytearray(path.read_bytes())
    first, second = content.index(b"PK\1\2"), content.rindex(b"PK\1\2")
    content[second + 4 : second + 46] = content[first + 4 : first + 46]
    path.write_bytes(content)


def two_manifests(path):
    write_members(path, members_of(path) | {"manifest.jsom": b"{}"})
    path.write_bytes(path.read_bytes().replace(b".jsom", b".json"))


def labelled(path, level, count):
    edit_manifest(path, "design", selected={"name": None, "levels": [level] * count})


LONG_DIRECTORY = struct.pack("<4s4H2LH", b"PK\5\6", 0, 0, 1, 1, 2**28, 0, 0)
ATTACKS = {
    "compressed": a_bomb,
    "LQSResults.save.$": lambda path: a_long_file(path, b"GIF89a"),
    "not a zip file": lambda path: a_long_file(path, b"PK\3\4"),
    "directory is far too long": lambda path: a_long_file(path, b"PK\3\4", LONG_DIRECTORY),
    "larger than the file": overlapping_members,
    "two members of one name": two_manifests,
    "far longer": lambda path: write_members(path, {"manifest.json": bytes(2**26 + 1)}),
    "far more values": lambda path: rewrite(path, "manifest.json", lambda _: b"[]," * 10**7),
    "recursion": lambda path: rewrite(path, "manifest.json", lambda _: b"[" * 10**6),
    "an array twice": lambda path: edit_manifest(path, arrays=["params"] * 200_000),
    "for many things": lambda path: labelled(path, {"name": None, "numbers": "params"}, 10**4),
    "more labels than rows": lambda path: labelled(path, {"name": 0, "range": [0, 10**9, 1]}, 2),
    "size that it states": lambda path: with_header(path, (10**9,)),
    "does not have the size": lambda path: with_header(path, (10**15, 0)),
    "not numeric": lambda path: with_header(path, (10**15,), "<U0"),
    "unknown format": lambda path: rewrite(path, "params.npy", lambda _: b"\x93NUMPY\2\0\xff\xff"),
    "of another kind": lambda path: rewrite(path, "proof.bin", lambda _: bytes(10**6)),
}


@pytest.mark.parametrize("reason", ATTACKS)
def test_a_costly_archive_is_refused_in_little_memory(path, reason):
    ATTACKS[reason](path)
    tracemalloc.start()
    try:
        with pytest.raises(FileFormatError, match=reason):
            LQSResults.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def altered_archives(path, rng):
    members = members_of(path)
    arrays = [name for name in members if name.endswith(".npy")]
    odd = [np.zeros(0), np.array(1.0), np.full(3, np.nan), np.ones((3, 3), bool), np.arange(18) - 9]
    while True:
        manifest = json.dumps(mistyped(json.loads(members["manifest.json"]), rng))
        yield members | {"manifest.json": manifest}
        yield members | {rng.choice(arrays): as_npy(odd[rng.integers(len(odd))])}
        name = rng.choice(list(members))
        yield members | {name: damaged(members[name], rng)}


@pytest.mark.slow
def test_whatever_loads_can_be_used_and_verifies_only_if_true(path):
    original, loaded = fit(), 0
    for _, members in zip(
        range(900), altered_archives(path, np.random.default_rng(0)), strict=False
    ):
        write_members(path, members)
        try:
            res = LQSResults.load(path)
        except FileFormatError:
            continue
        loaded += 1
        assert repr(res) and res.summary().as_html() and len(res.outliers()) == res.nobs
        res.save(path)
        if res.certificate.verify() and np.array_equal(res.model.exog, original.model.exog):
            claims = res.q, res.certificate.scope, res.objective
            assert claims == (original.q, "constrained", original.objective)
            assert res.certificate.lower_bound <= original.objective
    assert 50 < loaded < 600
