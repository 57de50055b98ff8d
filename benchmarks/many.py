"""`fit_many` on many responses, beside loops over MASS::lqs and lmrob and over our own calls.

Run ``python -m benchmarks.many`` for a Markdown table, and add ``--dask`` to compare one Dask
worker with two. The loops are timed on a sample of the responses. The times of `fit_many` include
starting its workers and making its table. The programs take turns, and each entry is the median of
the rounds, as the speed of a shared machine drifts.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import rscript
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, fit_many

SIZES = ("13x2", "30x2", "50x4")


def draw(n: int, p: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return normal regressors, and responses of which a tenth of the values are shifted."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p - 1))
    errors = rng.normal(size=(n, count)) + 10 * (rng.random((n, count)) < 0.1)
    return x, x @ rng.normal(size=(p - 1, count)) + errors


def time_many(x: np.ndarray, responses: np.ndarray, **options: Any) -> tuple[float, int]:
    """Return the milliseconds for each fit, and how many were proved."""
    began = time.perf_counter()
    table = fit_many("~ x", {"x": x}, responses=responses, progress=False, **options).table
    return 1e3 * (time.perf_counter() - began) / len(table), int((table.status == "optimal").sum())


def time_loop(x: np.ndarray, responses: np.ndarray) -> float:
    """Return the milliseconds of a separate call on arrays."""
    exog = np.column_stack([np.ones(len(x)), x])
    began = time.perf_counter()
    for y in responses.T:
        LQS(y, exog).fit()
    return 1e3 * (time.perf_counter() - began) / responses.shape[1]


def time_r(x: np.ndarray, responses: np.ndarray) -> list[float]:
    """Return the milliseconds of a call of MASS::lqs and of lmrob."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "responses.bin"
        np.vstack([x.T, responses.T]).tofile(file)
        arguments = [Path(__file__).with_suffix(".R"), file, *x.shape, responses.shape[1]]
        printed = subprocess.check_output([rscript(), *map(str, arguments)], text=True)
    return [1e3 * float(seconds) for seconds in printed.split()]


def compare_with_loops(sizes: list[tuple[int, int]], count: int, sample: int, rounds: int) -> None:
    """Print the times of `fit_many` without and with a second stage, and its ratios to R."""
    columns = ["n, p", "Proved", "Our loop", "fit_many", "MASS::lqs", "Ratio"]
    begin_table("Milliseconds a fit", [*columns, "With mm", "lmrob", "Ratio"])
    for n, p in sizes:
        x, responses = draw(n, p, count)
        time_many(x, responses[:, :20], second_stage="mm", n_jobs=1)
        lines = []
        for _ in range(rounds):
            loop = time_loop(x, responses[:, :sample])
            raw, proved = time_many(x, responses)
            mass, lmrob = time_r(x, responses[:, :sample])
            with_mm, _ = time_many(x, responses, second_stage="mm")
            lines.append([loop, raw, mass, raw / mass, with_mm, lmrob, with_mm / lmrob])
        print_row([f"{n}, {p}", proved, *np.median(lines, axis=0)])


def compare_dask_workers(sizes: list[tuple[int, int]], count: int, rounds: int) -> None:
    """Print the times on warm clusters of one worker and of two."""
    from tests.support.clusters import local_cluster

    begin_table("Milliseconds a fit on Dask", ["n, p", "One worker", "Two workers", "Speed-up"])
    with local_cluster(1) as single, local_cluster(2) as pair:
        for n, p in sizes:
            x, responses = draw(n, p, count)
            for client in single, pair:
                time_many(x, responses[:, : count // 10], executor=client)
            lines = []
            for _ in range(rounds):
                one, two = (time_many(x, responses, executor=each)[0] for each in (single, pair))
                lines.append([one, two, one / two])
            print_row([f"{n}, {p}", *np.median(lines, axis=0)])


def main() -> None:
    """Print the table that the options ask for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=SIZES, help="rows x coefficients")
    parser.add_argument("--responses", type=int, default=10_000)
    parser.add_argument("--sample", type=int, default=1_000, help="responses for the loops")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    sizes = [tuple(map(int, size.split("x"))) for size in options.sizes]
    warnings.simplefilter("ignore")
    if options.dask:
        compare_dask_workers(sizes, options.responses, options.rounds)
    else:
        compare_with_loops(sizes, options.responses, options.sample, options.rounds)


if __name__ == "__main__":
    main()
