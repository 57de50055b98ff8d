"""Fixtures that tests in several folders share."""

import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from robustlqs.solvers.runtime.monitor import Monitor

ROOT = Path(__file__).parents[1]


def pytest_configure():
    """Listen for Ctrl-C even in a background job, which starts with it ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_earlier_ctrl_c(monkeypatch):
    """Keep one test's Ctrl-C from making the next test's a second one."""
    monkeypatch.setattr(Monitor, "_last_interrupt", -math.inf)


@pytest.fixture
def run_python(tmp_path):
    """Run a script in a new process and an empty folder, and return what it printed."""

    def run(script, **variables):
        (tmp_path / "script.py").write_text(script, "utf-8")
        usual = {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
        done = subprocess.run(
            [sys.executable, "script.py"],
            capture_output=True,
            encoding="utf-8",
            cwd=tmp_path,
            env=os.environ | usual | variables,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
