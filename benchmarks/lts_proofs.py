"""The default calls of lts and sreg on the real models, beside MASS, ltsReg and lmrob.S.

Run ``python -m benchmarks.lts_proofs`` for about ten minutes; it prints Markdown. Every proof is
checked. benchmarks/real_models.py names the R packages that it needs.
"""

import argparse
import math
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.real_models import load
from benchmarks.real_proofs import MISS, SIZES, TIMING_SECONDS, mass_session
from benchmarks.tables import begin_table, print_row, run_chosen, seconds
from robustlqs import LQSResults, RobustLQSWarning, lts, sreg

Fit = Callable[..., LQSResults]

PEERS: dict[Fit, list[str]] = {lts: ["MASS lts", "ltsReg"], sreg: ["MASS S", "lmrob.S"]}
NORMAL_SIZES = [(100_000, 3), (1000, 6), (100, 7)]


def normal_design(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Return normal regressors and errors, with a fifth of the responses shifted by eight."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p - 1))).add_prefix("x")
    return data.assign(y=data.sum(axis=1) + rng.normal(size=n) + 8 * (np.arange(n) < n // 5))


def measure(fit: Fit, formula: str, data: pd.DataFrame) -> tuple[LQSResults, dict[str, float]]:
    """Return the default fit, with its seconds and, if it is proved, those of checking it."""
    call = partial(fit, formula, data, progress=False)
    began = time.perf_counter()
    result = call()
    taken, checking = time.perf_counter() - began, math.nan
    if taken < 10 * TIMING_SECONDS:
        taken = seconds(call, repeats=math.ceil(TIMING_SECONDS / taken))
    if proved := result.certificate.status == "optimal":
        if not (report := result.certificate.verify()):  # This derives the proof, and keeps it.
            raise SystemExit(f"The proof of {fit.__name__}({formula!r}) does not verify: {report}")
        if result.certificate.lower_bound > 0:
            began = time.perf_counter()
            result.certificate.verify()
            checking = time.perf_counter() - began
    return result, {"proved": proved, "seconds": taken, "checking": checking / taken}


def real(options: argparse.Namespace) -> None:
    """Print a line for each model and estimator, and then the summaries."""
    with mass_session() as run_peer:
        for fit, peers in PEERS.items():
            lines, extra = (
                [],
                [f"{figure} {peer}" for peer in peers for figure in ("time", "excess")],
            )
            columns = ["id", "n", "p", "proved", "seconds", "checking", *extra]
            begin_table(f"Each model: {fit.__name__}", columns)
            for model in load(options.ids):
                result, line = measure(fit, model.formula, model.data)
                line = vars(model) | line | dict.fromkeys(extra, math.nan)
                for peer in peers if line["proved"] and result.certificate.lower_bound else []:
                    theirs = run_peer(model, result.q, peer)
                    line[f"time {peer}"] = line["seconds"] / theirs.seconds
                    line[f"excess {peer}"] = theirs.objective / result.objective - 1
                lines.append(line)
                print_row(line[column] for column in columns)
            summarise(pd.DataFrame(lines), fit.__name__, peers)


def summarise(table: pd.DataFrame, name: str, peers: list[str]) -> None:
    """Print how many fits are proved, in what time, and how far the peers are from them."""
    times = ["checking", *(f"time {peer}" for peer in peers)]
    header = ["p", "Proved", "Median ms", "Checking / fit", *(f"Time / {peer}" for peer in peers)]
    begin_table(f"{name} by the number of coefficients; ratios are geometric means", header)
    for size, limits in SIZES.items():
        part = table[table["p"].between(*limits)]
        ratios = (part[column].dropna() for column in times)
        means = (statistics.geometric_mean(each) if len(each) else "" for each in ratios)
        proved = f"{part['proved'].sum()} of {len(part)}"
        print_row([size, proved, 1e3 * part["seconds"][part["proved"]].median(), *means])
    print(f"\nChecking takes at most {table['checking'].max():.2g} times the fit.")
    print(f"A fit that is not proved takes these seconds: {_spread(table)}.")
    header = ["Peer", "Misses", "By over 1%", "Median miss", "Worst"]
    begin_table(f"The peers of {name}, on proved fits that are not exact", header)
    for peer in peers:
        excess = table[f"excess {peer}"].dropna()
        missed = excess[excess > MISS]
        counts = f"{len(missed)} of {len(excess)}", (missed > 0.01).sum()
        print_row([peer, *counts, f"{100 * missed.median():.2g}%", f"{missed.max():.1%}"])


def _spread(table: pd.DataFrame) -> str:
    return ", ".join(f"{taken:.2g}" for taken in sorted(table["seconds"][~table["proved"]]))


def normal(_: argparse.Namespace) -> None:
    """Print the times of the normal designs."""
    begin_table("Normal designs", ["Estimator", "n", "p", "Proved", "Seconds", "Checking / fit"])
    for fit in PEERS:
        for n, p in NORMAL_SIZES:
            print_row([fit.__name__, n, p, *measure(fit, "y ~ .", normal_design(n, p))[1].values()])


def main() -> None:
    """Run the chosen studies."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", nargs="+", help="models of real_models.csv; all by default")
    warnings.simplefilter("ignore", RobustLQSWarning)
    for fit in PEERS:  # Load the kernels of the search and of the checker before timing.
        fit("y ~ .", normal_design(700, 4), method="exact").certificate.verify()
    run_chosen(parser, [real, normal])


if __name__ == "__main__":
    main()
