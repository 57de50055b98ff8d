"""The progress bar."""

import pytest

NOTEBOOK = """
import sys, types, warnings
warnings.simplefilter("error")
sys.modules["ipykernel.zmqshell"] = None
shell = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: shell)
sys.modules["ipywidgets"] = None
from robustlqs.solvers.runtime.monitor import Monitor
with Monitor(progress=True) as monitor:
    monitor.should_stop()
print(sys.modules["tqdm.notebook"].IProgress)
"""


@pytest.mark.slow
def test_a_notebook_without_widgets_gets_a_bar_and_no_warning(run_python):
    assert run_python(NOTEBOOK) == "None\n"
