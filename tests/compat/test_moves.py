"""Code can move without breaking an import or a pickle."""

import io
import pickle
from importlib import import_module

import pytest

from robustlqs._compat.moved import MOVED
from robustlqs._compat.pickling import HOMES, find
from tests.support import DATA
from tests.support.releases import sample_fits, sample_objects


def test_every_module_of_the_first_release_imports():
    for name in (DATA / "saved" / "9cc76d0" / "modules.txt").read_text().split():
        import_module(name)
    for new in MOVED.values():
        assert import_module(f"robustlqs.{new}").__file__


def test_an_old_path_gives_the_same_objects():
    from robustlqs.evidence import FitEvidence
    from robustlqs.options import UnknownOptionError

    assert FitEvidence is find("FitEvidence")
    assert UnknownOptionError is import_module("robustlqs.fitting.options").UnknownOptionError
    with pytest.raises(ImportError):
        import_module("robustlqs.never_existed")


def test_an_old_path_loads_nothing_until_it_is_used(run_python):
    script = "import sys, robustlqs.solvers.search.fast; print('numba' in sys.modules)"
    assert run_python(script) == "False\n"


def test_the_table_of_pickled_classes_is_current():
    assert {name: find(name).__module__.partition(".")[2] for name in HOMES} == HOMES


@pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")
def test_a_new_pickle_names_no_private_module():
    named = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Listener(io.BytesIO(pickle.dumps(sample_objects(sample_fits())))).load()
    ours = {pair for pair in named if pair[0].startswith("robustlqs")}
    public = {pair for pair in ours if pair[0] == "robustlqs.methods"}
    assert ours - public == {("robustlqs._compat.pickling", "restore")}
