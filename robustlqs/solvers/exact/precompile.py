"""Compiling the branch and bound in a second process, while this one compiles the heuristics.

numba compiles on one core, and the two together would take half a minute. The other process only
fills the cache: if it fails, this one compiles the kernel when it first needs it.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from robustlqs._util.cores import usable_cores
from robustlqs._util.jit import compile_watch
from robustlqs._util.kernel_cache import is_compiled
from robustlqs.solvers.exact.lqs.kernels.dfs import search_boxes
from robustlqs.solvers.exact.lqs.kernels.state import OPEN, PINNED, SIZE, SLOPES, START, RowTable
from robustlqs.solvers.exact.lqs.task import Task, run_task
from robustlqs.solvers.exact.lqs.workspace import Workspace
from robustlqs.solvers.exact.simd import LANES
from robustlqs.solvers.exact.tree import charts

_LONGEST_WAIT = 120.0  # Seconds; several times what compiling takes, in case the helper hangs.


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """Have the kernel in the cache by the end of the block, if a second core can help."""
    helper = _start_helper() if not is_compiled(search_boxes) and usable_cores() > 1 else None
    if helper is None:
        yield
        return
    with helper:
        try:
            yield
            with compile_watch.compiling(), suppress(subprocess.TimeoutExpired):
                helper.wait(_LONGEST_WAIT)
        finally:
            helper.kill()


def _start_helper() -> subprocess.Popen[bytes] | None:
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    paths = [entry for entry in sys.path if isinstance(entry, str)]  # As the import system does.
    quiet, environment = subprocess.DEVNULL, os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    try:
        command = [sys.executable, "-P", "-m", __name__]
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
    except OSError:
        return None


def _search_one_row() -> None:
    cells = np.zeros((2, PINNED + 1), np.int64)
    cells[0, SIZE], cells[1, START] = 1, 1 + LANES
    rows = RowTable(np.ones((1, SLOPES + 1)), cells, np.zeros(1, np.int64), 2)
    codes, nothing = np.array([OPEN], np.uint8), np.zeros(0, np.int64)
    run_task(Workspace(rows), Task(codes, charts(0), 1.0, 1.0, (0, 0), 0.0, [], nothing))


if __name__ == "__main__":
    _search_one_row()
