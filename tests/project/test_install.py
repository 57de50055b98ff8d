"""The package works, or says why not, in unusual installs and environments."""

import zipfile
from pathlib import Path

import pytest

import robustlqs

PACKAGE = Path(robustlqs.__file__).parent


@pytest.mark.slow
def test_a_zipped_package_loads_its_data_and_caches_its_kernels(tmp_path, run_python):
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        for path in PACKAGE.rglob("*.py"):
            archive.write(path, path.relative_to(PACKAGE.parent))
        for path in (PACKAGE.parent / "datasets").iterdir():
            archive.write(path, f"robustlqs/_data/{path.name}")
    script = (
        "import numpy as np, robustlqs.solvers.exact.lqs.engine\n"
        "from robustlqs import datasets\n"
        "from robustlqs.solvers.heuristics.selection import select_smallest as kernel\n"
        "second = kernel(np.array([5.0, 1.0, 3.0]), np.empty(2, np.int64))\n"
        "print('site.zip' in datasets.__file__, len(datasets.load('hbk')), second,\n"
        "      len(kernel.stats.cache_hits))"
    )
    where = {"PYTHONPATH": str(tmp_path / "site.zip"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    where["NUMBA_CACHE_DIR"] = ""  # A folder that the caller has chosen may hold the kernel.
    assert run_python(script, **where) == "True 75 3.0 0\n"
    assert run_python(script, **where) == "True 75 3.0 1\n"


@pytest.mark.slow
def test_disabling_the_compiler_is_named_as_the_cause(run_python):
    script = (
        "import robustlqs as r\n"
        "for fit in (r.lqs, r.lts):\n"
        "    try:\n"
        "        fit('Y ~ .', r.datasets.load('hbk'))\n"
        "    except r.SolverError as error:\n"
        "        print(error)"
    )
    assert run_python(script, NUMBA_DISABLE_JIT="1").count("Unset NUMBA_DISABLE_JIT") == 2


@pytest.mark.slow
def test_precompile_leaves_no_kernel_for_later(run_python):
    script = """
import importlib, pkgutil, robustlqs
from robustlqs import datasets, lqs, lts, mass, sreg
from robustlqs._util.kernel_cache import KernelCache

def signatures():
    names = [found.name for found in pkgutil.walk_packages(robustlqs.__path__, "robustlqs.")]
    modules = [importlib.import_module(n) for n in names if "marginaleffects" not in n]
    return {
        f"{value.__module__}.{value.__name__}": len(value.overloads)
        for module in modules
        for value in vars(module).values()
        if hasattr(value, "py_func") and isinstance(value._cache, KernelCache)
    }

robustlqs.precompile()
before = signatures()
print(len(before) > 20, [name for name, count in before.items() if not count])
data = datasets.load("hbk").assign(g=list("abc") * 25, w=1 + datasets.load("hbk").index % 3)
for fit in (lqs, lts, sreg):
    for options in ({"weights": "w"}, {"l1_bound": 0.1}, {"method": "fast"}):
        res = fit("Y ~ X1 + g", data, **options)
        res.certificate.verify(), res.summary(), res.mm()
lqs("Y ~ X1", data, method="hybrid", bounds={"X1": (0, 1)})
res.mm(psi="bisquare", cov_type="HC3").summary(), res.one_step()
panel = data.assign(firm=[f"f{row % 15}" for row in range(75)])
for fit in (lqs, lts, sreg):
    fit("Y ~ X1 + X2 + X3 + firm", panel, method="fast").summary()
robustlqs.fit_many("~ X1", data, responses=data[["Y", "X2"]], second_stage="mm")
mass.lqs("Y ~ X1", data, method="S", nsamp=50)
print([name for name, count in signatures().items() if count != before[name]])
"""
    assert run_python(script) == "True []\n[]\n"
