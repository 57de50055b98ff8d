"""How far the searches' seeds disagree on real models with many levels, and how long they take.

Run ``python -m benchmarks.seeds``. The peer is ``numpy.linalg.lstsq`` on the dense design.
`benchmarks.large_designs` has the times on a simulated panel of 500 firms.
"""

import argparse
import statistics
import time
import warnings

import numpy as np

import robustlqs
from benchmarks import real_models
from benchmarks.tables import begin_table, print_row, seconds

# Traffic deaths in 48 states and crime in 51, each without and with year effects.
PANELS = ["120", "122", "148", "149"]


def main() -> None:
    """Print a line for each estimator and model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=PANELS, help="ids in real_models.csv")
    parser.add_argument("--estimators", nargs="+", default=["lqs", "lts", "sreg"])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", robustlqs.RobustLQSWarning)
    figures = ["Best objective", "Worst / best - 1", "Seconds", "Time / lstsq"]
    begin_table(f"{options.seeds} seeds", ["Estimator", "Model", "n", "p", *figures])
    for name in options.estimators:
        for model in real_models.load(options.models):
            objectives, times = [], []
            for seed in range(options.seeds):
                began = time.perf_counter()
                res = getattr(robustlqs, name)(model.formula, model.data, method="fast", seed=seed)
                times.append(time.perf_counter() - began)
                objectives.append(res.objective)
            best, ours = min(objectives), statistics.median(times)
            dense = seconds(np.linalg.lstsq, res.model.exog, res.model.endog)
            spread = f"{max(objectives) / best - 1:.2%}"
            print_row([name, model.id, model.n, model.p, f"{best:.6g}", spread, ours, ours / dense])


if __name__ == "__main__":
    main()
