"""Having the search kernel compiled alongside the first fit."""

import numpy as np

from robustlqs._util.compile_helper import compile_alongside
from robustlqs.solvers.exact.lqs.kernels.dfs import search_boxes
from robustlqs.solvers.exact.lqs.kernels.state import OPEN, PINNED, SIZE, SLOPES, START, RowTable
from robustlqs.solvers.exact.lqs.task import Task, run_task
from robustlqs.solvers.exact.lqs.workspace import Workspace
from robustlqs.solvers.exact.simd import LANES
from robustlqs.solvers.exact.tree import charts


def start_compiling() -> None:
    """Start to compile the search in a second process, if it is not in the cache."""
    compile_alongside(search_boxes, search_one_row)


def search_one_row() -> None:
    """Call the kernel with the types that every search has, and without any other kernel."""
    cells = np.zeros((2, PINNED + 1), np.int64)
    cells[0, SIZE], cells[1, START] = 1, 1 + LANES
    rows = RowTable(np.ones((1, SLOPES + 1)), cells, np.zeros(1, np.int64), 2)
    codes, nothing = np.array([OPEN], np.uint8), np.zeros(0, np.int64)
    run_task(Workspace(rows), Task(codes, charts(0), 1.0, 1.0, (0, 0), 0.0, [], nothing))
