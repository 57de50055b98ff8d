"""Compiling a large kernel in a second process, while this one compiles those that it needs first.

numba compiles on one core. The helper only fills the cache, so its failure changes nothing but the
wait: this process then compiles the kernel itself.
"""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba

from robustlqs._util.cores import usable_cores
from robustlqs._util.kernel_cache import can_save, is_compiled

_LONGEST_WAIT = 120.0  # This is several times the seconds that compiling takes, in case it hangs.
_POLL_SECONDS = 0.05  # Each look at the cache lists a folder, so it is not done more often.
_SCRIPT = "import pickle, sys; pickle.load(sys.stdin.buffer)()"

_while_waiting: list[Callable[[], object]] = []


def compile_while_waiting(*functions: Callable[[], object]) -> None:
    """Name calls that reach kernels which will likely be needed after the helper's.

    They are made in turn, but only while this process would otherwise wait idly for a helper.
    """
    _while_waiting.extend(functions)


def compile_alongside(kernel: Any, function: Callable[..., object], *arguments: Any) -> None:
    """Start a helper on a call that reaches the kernel, unless that is compiled or no core is free.

    The first call of the kernel in this process waits for the helper.
    """
    if is_compiled(kernel) or kernel.await_helper or usable_cores() < 2 or not can_save():
        return
    with suppress(OSError):
        helper = _start(partial(function, *arguments))
        atexit.register(_stop, helper)
        kernel.await_helper = partial(_await, helper, kernel)


def _start(call: Callable[[], object]) -> subprocess.Popen[bytes]:
    if not Path(sys.executable or "").name.lower().startswith("python"):
        raise OSError("Python is embedded in another program, which must not be started again.")
    paths = [entry for entry in sys.path if isinstance(entry, str)]  # Imports ignore the others.
    variables = {"PYTHONPATH": os.pathsep.join(paths), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    with tempfile.TemporaryFile() as pickled:
        pickle.dump(call, pickled, pickle.HIGHEST_PROTOCOL)
        pickled.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _SCRIPT],
            stdin=pickled,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {name: os.fspath(value) for name, value in variables.items()},
        )


def _await(helper: subprocess.Popen[bytes], kernel: Any) -> None:
    """Wait until the kernel is in the cache, or the helper has ended or seems to hang."""
    deadline = time.monotonic() + _LONGEST_WAIT
    try:
        while not is_compiled(kernel) and helper.poll() is None and time.monotonic() < deadline:
            try:
                function = _while_waiting.pop(0)
            except IndexError:
                time.sleep(_POLL_SECONDS)
            else:
                function()
    finally:
        kernel.await_helper = None
        _stop(helper)


def _stop(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()
    helper.wait()
