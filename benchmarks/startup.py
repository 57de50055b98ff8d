"""A fresh process that imports, fits stackloss and prints a summary, beside statsmodels' OLS.

Run ``python -m benchmarks.startup`` for a Markdown table. Kernels come from the on-disk cache.
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(__file__).parents[1] / "datasets" / "stackloss.csv"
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


def seconds(script: str) -> float:
    """Time one new interpreter from start to exit."""
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", READ + script, DATA], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    """Alternate between the two scripts, after one run each to fill the caches."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    print("| Input | robustlqs (s) | statsmodels OLS (s) | Ratio |\n|---|--:|--:|--:|")
    for name, scripts in SCRIPTS.items():
        runs = [[seconds(script) for script in scripts] for _ in range(1 + repeats)]
        ours, theirs = map(statistics.median, zip(*runs[1:], strict=True))
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
