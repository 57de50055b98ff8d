"""The default formula call on the real models, beside that of MASS::lqs, with every proof checked.

Run ``python -m benchmarks.real_proofs`` for about five minutes; it prints Markdown.
benchmarks/real_models.py names the R packages that it needs.
"""

import argparse
import math
import statistics
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.peers import PeerFit, rscript
from benchmarks.real_models import RealModel, load
from benchmarks.tables import begin_table, print_row, seconds
from robustlqs import RobustLQSWarning, lqs, precompile

Peer = Callable[..., PeerFit]

# Each side repeats a call for this long, and the median counts.
TIMING_SECONDS = 0.1
# MASS misses the optimum if it is further above it than the default gap.
MISS = 1e-6
SIZES = {"1 to 4": (1, 4), "5 or 6": (5, 6), "7 or more": (7, math.inf), "all": (1, math.inf)}


@contextmanager
def mass_session() -> Iterator[Peer]:
    """Lend a function that times a peer in one R process, so that the sides can alternate."""
    command = [rscript(), Path(__file__).with_suffix(".R")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

        def mass(model: RealModel, q: int, peer: str = "MASS lqs") -> PeerFit:
            request = peer, model.rds, model.formula, q, TIMING_SECONDS
            print(*request, sep="\t", file=r.stdin, flush=True)
            return PeerFit(*map(float, r.stdout.readline().split()))

        yield mass


def measure(model: RealModel, mass: Peer) -> dict[str, object]:
    """Fit a model and check its proof. Time it beside MASS if it is proved and no exact fit."""
    fit = partial(lqs, model.formula, model.data, progress=False)
    began = time.perf_counter()
    result = fit(proof=True)
    ours, certificate = time.perf_counter() - began, result.certificate
    proved, peer = certificate.status == "optimal", PeerFit(math.nan, math.nan)
    if proved and not (report := certificate.verify()):
        raise SystemExit(f"The proof of model {model.id} does not verify: {report}")
    if proved and certificate.lower_bound > 0:
        if ours < 10 * TIMING_SECONDS:
            ours = seconds(fit, repeats=math.ceil(TIMING_SECONDS / ours))
        peer = mass(model, result.q)
    return vars(model) | {
        "proved": proved,
        "gap": certificate.gap,
        "seconds": ours,
        "ratio": ours / peer.seconds,
        "excess": peer.objective / result.objective - 1 if peer.seconds > 0 else math.nan,
    }


def summarise(table: pd.DataFrame) -> None:
    """Print the headline figures."""
    unproved, compared = table[~table["proved"]], table.dropna(subset="ratio")
    missed = compared["excess"][compared["excess"] > MISS]
    print(
        f"\n{table['proved'].sum()} of {len(table)} are proved, and each proof verifies. "
        f"{(unproved['gap'] == 1).sum()} end with a bound of 0. On the {len(compared)} proved "
        f"models that are not exact fits and that MASS can fit, it misses the optimum on "
        f"{len(missed)}: by a median of {missed.median():.1%}, and at most {missed.max():.0%}."
    )
    header = ["p", "Proved", "Median ms", "Time / MASS", "On those of the first release"]
    begin_table("By the number of coefficients; ratios are geometric means", header)
    for name, limits in SIZES.items():
        part, timed = (each[each["p"].between(*limits)] for each in (table, compared))
        ratios = timed["ratio"], timed["ratio"][timed["proved_by_first_release"]]
        means = (statistics.geometric_mean(each) if len(each) else "" for each in ratios)
        proved = f"{part['proved'].sum()} of {len(part)}"
        print_row([name, proved, 1e3 * part["seconds"][part["proved"]].median(), *means])
    begin_table("Not proved", ["Model", "Page", "n", "p", "Gap"])
    for model in unproved.itertuples():
        print_row([model.id, model.page, model.n, model.p, f"{model.gap:.1%}"])


def main() -> None:
    """Print a line for each model, and then the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ids", nargs="*", help="models of real_models.csv; all by default")
    models, lines = load(parser.parse_args().ids), []
    warnings.simplefilter("ignore", RobustLQSWarning)
    precompile()
    columns = ["id", "n", "p", "proved", "seconds", "ratio", "excess"]
    begin_table("Each model", [*columns[:-2], "time / MASS", "MASS's excess"])
    with mass_session() as mass:
        for model in models:
            lines.append(measure(model, mass))
            print_row(lines[-1][column] for column in columns)
    summarise(pd.DataFrame(lines))


if __name__ == "__main__":
    main()
