"""A second process compiles the search for the first fit, and its failure does no harm."""

import sys
from pathlib import Path

import pytest

from robustlqs import datasets, lqs, lts
from robustlqs._util import compile_helper
from robustlqs.inference import lad
from robustlqs.inference.precompile import reach_lad, reach_least_squares
from robustlqs.numerics import grouped
from robustlqs.solvers.exact.lqs import precompile
from robustlqs.solvers.exact.lts_s import engine

HELPED = """
from robustlqs._util.jit import kernel

@kernel
def double(x):
    return 2 * x

def reach(x):
    double(x)
"""


@pytest.fixture
def double(tmp_path, monkeypatch):
    """Return a module with a kernel that is not compiled yet."""
    (tmp_path / "helped.py").write_text(HELPED, "utf-8")
    root = str(Path(compile_helper.__file__).parents[2])
    monkeypatch.setattr(sys, "path", [str(tmp_path), root, *sys.path, Path("not text")])
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compile_helper, "usable_cores", lambda: 2)
    yield __import__("helped")
    del sys.modules["helped"]


@pytest.mark.slow
def test_the_first_call_waits_for_the_helper_and_compiles_nothing(double):
    compile_helper.compile_alongside(double.double, double.reach, 1)
    assert (double.double(4), len(double.double.stats.cache_hits)) == (8, 1)


@pytest.mark.slow
def test_the_wait_is_spent_on_other_kernels(double, monkeypatch):
    reached = []
    monkeypatch.setattr(compile_helper, "_while_waiting", [])
    compile_helper.compile_while_waiting(lambda: reached.append(1), lambda: reached.append(2))
    compile_helper.compile_alongside(double.double, double.reach, 1)
    assert reached == []
    assert (double.double(4), reached) == (8, [1, 2])


def test_the_calls_made_while_waiting_have_the_types_that_a_summary_needs(monkeypatch):
    signatures = set()

    def noting_types(kernel):
        def call(*arguments):
            signatures.add((kernel.__name__, *map(kernel.typeof_pyval, arguments)))
            return kernel(*arguments)

        return call

    kernels = (grouped, "fit_coefficients"), (grouped, "whiten_rows"), (lad, "_keep_near_rows")
    for module, name in kernels:
        monkeypatch.setattr(module, name, noting_types(getattr(module, name)))
    lqs("stack.loss ~ .", datasets.load("stackloss")).summary()
    needed = signatures.copy()
    signatures.clear()
    reach_least_squares()
    reach_lad()
    assert len(needed) == len(kernels)
    assert signatures == needed


@pytest.mark.parametrize("executable", [sys.executable, "missing/python", "an-application"])
def test_without_a_working_helper_the_kernel_is_compiled_here(double, monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    compile_helper.compile_alongside(double.double, int, "not a number")
    assert (double.double(4), len(double.double.stats.cache_hits)) == (8, 0)


@pytest.mark.parametrize(("fit", "module"), [(lqs, precompile), (lts, engine)])
def test_the_helpers_call_has_the_types_that_the_fit_needs(fit, module, monkeypatch):
    calls, signatures = [], []
    task = sys.modules[f"{module.__package__}.task"]
    search = task.search_boxes

    def note_types(*arguments):
        signatures.append(tuple(map(search.typeof_pyval, arguments)))
        return search(*arguments)

    monkeypatch.setattr(module, "compile_alongside", lambda *call: calls.append(call))
    monkeypatch.setattr(task, "search_boxes", note_types)
    fit("stack.loss ~ .", datasets.load("stackloss"))
    [(awaited, function, *arguments)], needed = calls, set(signatures)
    signatures.clear()
    function(*arguments)
    assert awaited is search
    assert set(signatures) == needed
