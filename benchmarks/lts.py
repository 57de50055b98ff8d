"""The heuristics for LTS and S beside R's, on fresh data. Needs MASS and robustbase.

Run ``python -m benchmarks.lts``. Each figure is ours divided by the peer's.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.model import LTS, SReg

_SIZES = [(30, 6), (100, 3), (100, 12), (500, 5), (1000, 10), (5000, 4)]
_KINDS = ["clean", "leverage", "two planes", "heavy tails"]
_PEERS = ["ltsReg", "MASS lts", "MASS S"]


def draw(kind: str, n: int, p: int, rng: np.random.Generator) -> Floats:
    """Return the response and p - 1 regressors, with 35% of the rows corrupted where any are."""
    x, noise, bad = rng.standard_normal((n, p - 1)), rng.standard_normal(n), int(0.35 * n)
    if kind == "heavy tails":
        x, noise = np.exp(x), rng.standard_t(2, n)
    y = x @ rng.normal(0, 2, p - 1) + noise
    if kind == "leverage":
        x[:bad, 0] += 8
    if kind == "two planes":
        y[:bad] = x[:bad] @ rng.normal(0, 2, p - 1) + noise[:bad]
    return np.column_stack([y, x])


def ours(table: Floats) -> list[tuple[float, float]]:
    """Return the criterion and the seconds to set against each peer."""
    runs = []
    x = np.column_stack([np.ones(len(table)), table[:, 1:]])
    for kind in LTS, SReg:
        began = time.perf_counter()
        fit = kind(table[:, 0], x).fit(method="fast", n_jobs=1, time_limit=None)
        runs.append((fit.objective, time.perf_counter() - began))
    return [runs[0], *runs]


def theirs(tables: list[Floats]) -> Floats:
    """Return the criterion and the seconds of each peer on each table."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{number}.txt" for number in range(len(tables))]
        for file, table in zip(files, tables, strict=True):
            np.savetxt(file, table)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return np.array(output.split(), dtype=float).reshape(len(tables), len(_PEERS), 2)


def main() -> None:
    """Print the comparison as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3, help="of each kind and size")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs R with MASS and robustbase: Rscript was not found.")
    rng = np.random.default_rng(options.seed)
    ours(draw("clean", 30, 3, rng))
    heads = [f"{peer}: {figure}" for peer in _PEERS for figure in ("mean", "worst", "time")]
    print("| n | p |", " | ".join(heads), "|\n" + "|---:" * (2 + len(heads)) + "|")
    for n, p in _SIZES:
        tables = [draw(kind, n, p, rng) for kind in _KINDS for _ in range(options.draws)]
        ratios = np.array([ours(table) for table in tables]) / theirs(tables)
        cells = [
            f"{crit.mean():.4f} | {crit.max():.4f} | {np.median(seconds):.2g}"
            for crit, seconds in ratios.transpose(1, 2, 0)
        ]
        print(f"| {n} | {p} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
