"""A cached kernel is never stale, and a cache that cannot be used costs only a compilation."""

import importlib
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

import robustlqs
from robustlqs._util import kernel_cache
from robustlqs._util.jit import compile_watch, kernel
from robustlqs._util.kernel_fingerprint import fingerprint
from robustlqs.solvers.runtime.monitor import Monitor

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
def folders(tmp_path, monkeypatch):
    """Return the folder beside the package and the user's own, both still empty."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "_BESIDE_PACKAGE", tmp_path / "beside")
    users = SimpleNamespace(user_cache_dir=tmp_path / "user")
    monkeypatch.setattr(kernel_cache, "AppDirs", lambda **_: users)
    monkeypatch.setattr(kernel_cache.KernelCache, "_has_reported", False)
    return kernel_cache.cache_folders()


@pytest.fixture
def read_only(monkeypatch):
    """Return a list of folders that cannot be written to. File modes would not stop root."""
    locked, write, access = [], Path.write_bytes, os.access

    def refuse(path, content):
        if path.parent in locked:
            raise PermissionError(13, "Permission denied", str(path))
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr(os, "access", lambda path, mode: path not in locked and access(path, mode))
    return locked


@pytest.fixture
def run_afresh(tmp_path, monkeypatch, folders):
    """Import the trial modules anew, and return the kernel's result and its cache hits."""
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.setattr(robustlqs, "__path__", [*robustlqs.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in SOURCES:
            sys.modules.pop(f"robustlqs.{name}", None)
            vars(robustlqs).pop(name, None)

    def run(low=2):
        forget()
        module = importlib.import_module("robustlqs.trial_kernel")
        return module.run(module.Pair(low, 5)), sum(module.run.stats.cache_hits.values())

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


def test_loading_from_the_cache_is_left_out_of_a_fits_time(run_afresh, monkeypatch):
    run_afresh()
    now, load = [0.0], kernel_cache.KernelCache.load_overload

    def slow_load(*arguments):
        now[0] += 100
        return load(*arguments)

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr(compile_watch, "finished_seconds", 0.0)
    monkeypatch.setattr(kernel_cache.KernelCache, "load_overload", slow_load)
    monitor = Monitor()
    assert (run_afresh(), now[0], monitor.elapsed) == ((30, 1), 100, 0)


def flip_a_bit(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-1], flip_a_bit])
def test_a_damaged_file_is_replaced(run_afresh, folders, damage):
    run_afresh()
    [path] = folders[0].iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 1)]


def test_one_signature_never_loads_the_code_of_another(run_afresh, folders):
    assert [run_afresh(2), run_afresh(2.5)] == [(30, 0), (35, 0)]
    assert [run_afresh(2), run_afresh(2.5)] == [(30, 1), (35, 1)]
    first, second = folders[0].iterdir()
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1]), second.write_bytes(contents[0])
    assert [run_afresh(2), run_afresh(2.5)] == [(30, 0), (35, 0)]


def test_a_file_that_cannot_be_replaced_sends_the_kernel_to_the_next_folder(run_afresh, folders):
    run_afresh()
    [path] = folders[0].iterdir()
    path.unlink(), path.mkdir()
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 1)]
    assert [list(folder.iterdir()) for folder in folders] == [[path], [folders[1] / path.name]]


@pytest.mark.parametrize("has_own_folder", [False, True])
def test_a_read_only_cache_is_used_and_added_to_elsewhere(
    run_afresh, folders, read_only, tmp_path, monkeypatch, has_own_folder
):
    run_afresh()
    read_only.append(folders[0])
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "own") * has_own_folder)
    assert [run_afresh(), run_afresh(2.5), run_afresh(2.5)] == [(30, 1), (35, 0), (35, 1)]


def test_a_chosen_folder_replaces_the_usual_one(run_afresh, tmp_path, monkeypatch):
    run_afresh()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "own"))
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 1)]
    assert len(list((tmp_path / "own").rglob("*.nbc"))) == 1


def test_a_path_that_is_too_long_is_passed_over(run_afresh, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / ("long" * 100)))
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 1)]


def test_no_path_in_the_cache_is_longer_than_those_that_pip_writes(folders):
    def of_a_kernel_with_an_unusually_long_name():
        return 1

    kernel(of_a_kernel_with_an_unusually_long_name)()
    [path], package = folders[0].iterdir(), Path(robustlqs.__file__).parent
    longest = max(len(str(source.relative_to(package))) for source in package.rglob("*.py"))
    assert len(path.name) <= longest + len(".cpython-311c")


def test_having_nowhere_to_save_is_said_once_with_the_cure(run_afresh, folders, read_only, capsys):
    read_only += folders
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 0)]
    assert capsys.readouterr().err.count("Set NUMBA_CACHE_DIR") == 1
    assert not kernel_cache.can_save()


def test_a_change_in_numbas_private_parts_is_said_and_is_no_error(run_afresh, monkeypatch, capsys):
    monkeypatch.delattr(kernel_cache.CompileResult, "_reduce")
    assert [run_afresh(), run_afresh()] == [(30, 0), (30, 0)]
    assert capsys.readouterr().err.count("each process compiles again") == 1


MIXED = """
from robustlqs._util.jit import kernel

__name__ = "robustlqs"  # Only the package's own code is traced for the cache.

def scaling(factor):
    def scaled(x):
        return factor * max(x, 0)
    return kernel(scaled)

double, triple = scaling(2), scaling(3)

@kernel
def both(x):
    return 100 * double(x) + triple(x)

for name in {names}:
    print(globals()[name](1), len(globals()[name].stats.cache_hits))
"""


@pytest.mark.slow
def test_kernels_from_different_processes_work_together(run_python, tmp_path):
    def run(*names):
        return run_python(MIXED.format(names=names), NUMBA_CACHE_DIR=str(tmp_path)).splitlines()

    assert run("double") == ["2 0"]
    assert run("triple", "double") == ["3 0", "2 1"]
    assert run("both", "triple") == ["203 0", "3 1"]
    assert run("double", "both", "triple") == ["2 1", "203 1", "3 1"]


def test_the_packages_own_kernels_are_cached_and_their_vector_code_counts(monkeypatch):
    from robustlqs.solvers.exact import simd

    def load_lanes(values):
        return LOAD(values, 0, 4)

    load_lanes.__module__ = "robustlqs.trial"
    monkeypatch.setitem(globals(), "LOAD", simd.load)
    dispatcher = kernel(load_lanes)
    before = fingerprint(dispatcher)
    monkeypatch.setattr(simd, "LANES", 2 * simd.LANES)
    assert fingerprint(dispatcher) != before
    assert not kernel_cache.is_compiled(dispatcher)


LOAD = None
