"""A cached kernel is never stale, and a cache that cannot be used costs only a compilation."""

import importlib
import os
import sys
from pathlib import Path

import numba
import pytest

import robustlqs
from robustlqs._util import kernel_cache
from robustlqs._util.jit import kernel

SOURCES = {
    "trial_constants": "OFFSET = 1\nFACTOR = 10\n",
    "trial_record": (
        "from typing import NamedTuple\nclass Pair(NamedTuple):\n    low: int\n    high: int\n"
    ),
    "trial_helper": (
        "from robustlqs._util.jit import subkernel\n"
        "from robustlqs.trial_constants import OFFSET\n"
        "@subkernel\ndef shifted(x):\n    return x + OFFSET\n"
    ),
    "trial_kernel": (
        "from robustlqs import trial_constants\n"
        "from robustlqs._util.jit import kernel\n"
        "from robustlqs.trial_helper import shifted\n"
        "from robustlqs.trial_record import Pair\n"
        "@kernel\ndef run(pair: Pair):\n    return trial_constants.FACTOR * shifted(pair.low)\n"
    ),
}


@pytest.fixture
def run_afresh(tmp_path, monkeypatch):
    """Import the trial modules anew, and return the kernel's result and its cache hits."""
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.setattr(robustlqs, "__path__", [*robustlqs.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def forget():
        for name in SOURCES:
            sys.modules.pop(f"robustlqs.{name}", None)
            vars(robustlqs).pop(name, None)

    def run():
        forget()
        module = importlib.import_module("robustlqs.trial_kernel")
        return module.run(module.Pair(2, 5)), sum(module.run.stats.cache_hits.values())

    yield run
    forget()


def rewrite(path, old, new):
    """Change a file but not its time."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("trial_constants", "OFFSET = 1", "OFFSET = 2", 40),
        ("trial_constants", "FACTOR = 10", "FACTOR = 20", 60),
        ("trial_helper", "x + OFFSET", "x - OFFSET", 10),
        ("trial_record", "low: int\n    high: int", "high: int\n    low: int", 60),
        ("trial_kernel", "pair.low", "pair.high", 60),
    ],
)
def test_an_edit_to_anything_used_compiles_afresh(run_afresh, tmp_path, name, old, new, expected):
    assert run_afresh() == (30, 0)
    rewrite(tmp_path / f"{name}.py", old, new)
    assert run_afresh() == (expected, 0)


def test_file_times_and_comments_cost_no_compilation(run_afresh, tmp_path):
    assert run_afresh() == (30, 0)
    for path in tmp_path.glob("*.py"):
        path.write_text("# A comment.\n" + path.read_text())
    assert run_afresh() == (30, 1)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(run_afresh, tmp_path, suffix):
    run_afresh()
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 1)]


def test_without_numbas_private_parts_nothing_is_cached(run_afresh, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache._NumbaCache, "__init__", lambda self, function: None)
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 0)]
    assert not list(tmp_path.rglob("*.nb?"))


def test_the_packages_own_kernels_are_cached_and_their_vector_code_counts(monkeypatch):
    from robustlqs.solvers.exact import simd

    def load_lanes(values):
        return LOAD(values, 0, 4)

    load_lanes.__module__ = "robustlqs.trial"
    monkeypatch.setitem(globals(), "LOAD", simd.load)
    dispatcher = kernel(load_lanes)
    before = kernel_cache.fingerprint(dispatcher)
    monkeypatch.setattr(simd, "LANES", 2 * simd.LANES)
    assert kernel_cache.fingerprint(dispatcher) != before
    assert kernel_cache.awaits_caching(dispatcher)
    assert Path(dispatcher.stats.cache_path).is_dir()


LOAD = None
