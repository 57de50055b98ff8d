"""Models with 20 to 100 coefficients, beside ltsReg and lmrob. Needs R with robustbase.

Run ``python -m benchmarks.wide``. A fifth of the rows are bad leverage points, and a fit has found
them if nine in ten lie over five error deviations from it. ``lts`` is set against ``ltsReg``, and
``lqs`` followed by ``mm()`` against ``lmrob``. Ours run with ``method="fast"`` on one thread.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.peers import rscript
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, LTS, RobustLQSWarning
from robustlqs._util.arrays import Floats

SIZES = {20: 200, 40: 400, 50: 1000, 100: 1000}
KINDS = ["one column", "all columns", "tight cluster"]
FITS = ["lts", "ltsReg", "lqs + mm", "lmrob"]
BAD_SHARE = 0.2


def draw(kind: str, n: int, p: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a design and a response. The first rows are then moved in x, and keep their y."""
    x = np.column_stack([np.ones(n), rng.standard_normal((n, p - 1))])
    y, bad = 2 * x.sum(axis=1) + rng.standard_normal(n), slice(int(BAD_SHARE * n))
    if kind == "one column":
        x[bad, 1] += 10
    elif kind == "all columns":
        x[bad, 1:] += 2
    else:
        x[bad, 1:] = 3 + 0.5 * x[bad, 1:]
    return x, y


def ours(x: Floats, y: Floats) -> Floats:
    """Return the seconds and the coefficients of ``lts``, and of ``lqs`` with ``mm()``."""
    options = {"method": "fast", "n_jobs": 1, "time_limit": None}
    runs = []
    for fit in (lambda: LTS(y, x).fit(**options), lambda: LQS(y, x).fit(**options).mm()):
        began = time.perf_counter()
        params = fit().params
        runs.append([time.perf_counter() - began, *params])
    return np.array(runs)


def theirs(x: Floats, y: Floats) -> Floats:
    """Return the seconds and the coefficients of ``ltsReg`` and of ``lmrob``."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "table.txt", np.column_stack([y, x[:, 1:]]))
        command = [rscript(), Path(__file__).with_suffix(".R"), file]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return np.array(output.split(), dtype=float).reshape(2, -1)


def compare(x: Floats, y: Floats) -> Floats:
    """Return for each fit its seconds, whether it found the bad rows, and its trimmed squares."""
    runs = np.stack([ours(x, y), theirs(x, y)], axis=1).reshape(len(FITS), -1)
    distances = np.abs(y - runs[:, 1:] @ x.T)
    found = (distances[:, : int(BAD_SHARE * len(y))] > 5).mean(axis=1) >= 0.9
    squares = np.square(np.sort(distances)[:, : (sum(x.shape) + 1) // 2]).sum(axis=1)
    return np.array([runs[:, 0], found, squares])


def main() -> None:
    """Print a line for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--draws", type=int, default=2, help="of each kind of outlier")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RobustLQSWarning)
    rng = np.random.default_rng(0)
    ours(*draw(KINDS[0], 200, 20, rng))
    heads = [f"{fit}: {figure}" for figure in ("seconds", "found") for fit in FITS]
    begin_table("Wide models", ["n", "p", *heads, "Largest objective, lts / ltsReg"])
    for p in options.columns:
        draws = [draw(kind, SIZES[p], p, rng) for kind in KINDS for _ in range(options.draws)]
        times, found, squares = np.stack([compare(x, y) for x, y in draws], axis=1)
        counts = [f"{count:.0f} of {len(draws)}" for count in found.sum(axis=0)]
        worst = (squares[:, 0] / squares[:, 1]).max()
        print_row([SIZES[p], p, *np.median(times, axis=0), *counts, worst])


if __name__ == "__main__":
    main()
