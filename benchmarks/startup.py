"""A fresh process that imports, fits stackloss and prints a summary, beside statsmodels' OLS.

Run ``python -m benchmarks.startup`` for a Markdown table. Kernels come from the on-disk cache. With
``--first-fit CHECKOUT`` the cache is empty, and the peer is the release in that other checkout.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "datasets" / "stackloss.csv"
READ = "import sys, pandas; data = pandas.read_csv(sys.argv[1]); "
ARRAYS = "data['stack.loss'], data.drop(columns='stack.loss').assign(const=1.0)"
FORMULA = "Q('stack.loss') ~ Q('Air.Flow') + Q('Water.Temp') + Q('Acid.Conc.')"
SCRIPTS = {
    "formula": (
        "from robustlqs import lqs; print(lqs('stack.loss ~ .', data).summary())",
        f"import statsmodels.formula.api as smf; print(smf.ols({FORMULA!r}, data).fit().summary())",
    ),
    "arrays": (
        f"from robustlqs import LQS; print(LQS({ARRAYS}).fit().summary())",
        f"import statsmodels.api as sm; print(sm.OLS({ARRAYS}).fit().summary())",
    ),
}


def seconds(script: str, **options: Any) -> float:
    """Time one new interpreter from start to exit."""
    began, command = time.perf_counter(), [sys.executable, "-c", READ + script, DATA]
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - began


def first_fit_seconds(function: str, checkout: Path) -> float:
    """Time a fit and its summary with an empty cache."""
    script = f"import robustlqs; print(robustlqs.{function}('stack.loss ~ .', data).summary())"
    with tempfile.TemporaryDirectory() as cache:
        variables = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout.resolve())}
        return seconds(script, cwd=cache, env=os.environ | variables)


def compare_first_fits(peer: Path, repeats: int) -> None:
    """Alternate between this checkout and the peer."""
    print("| First fit | This release (s) | Peer (s) | Ratio |\n|---|--:|--:|--:|")
    for function in "lqs", "lts":
        runs = [
            [first_fit_seconds(function, each) for each in (ROOT, peer)] for _ in range(repeats)
        ]
        ours, theirs = map(statistics.median, zip(*runs, strict=True))
        print(f"| {function} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} |")


def main() -> None:
    """Alternate between the two scripts, after one run each to fill the caches."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--first-fit", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    repeats = options.repeats
    if options.first_fit:
        compare_first_fits(options.first_fit, repeats)
        return
    print("| Input | robustlqs (s) | statsmodels OLS (s) | Ratio |\n|---|--:|--:|--:|")
    for name, scripts in SCRIPTS.items():
        runs = [[seconds(script) for script in scripts] for _ in range(1 + repeats)]
        ours, theirs = map(statistics.median, zip(*runs[1:], strict=True))
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
