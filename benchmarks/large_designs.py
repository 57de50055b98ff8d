"""The second stages on a million rows and on a panel, as multiples of one least-squares fit.

Run ``python -m benchmarks.large_designs``. The peer is ``numpy.linalg.lstsq`` on the dense design.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tables import begin_table, print_row, run_chosen, seconds
from robustlqs import LQS, RobustLQSWarning, lqs, lts, sreg


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return what one call gives, and its seconds. Results remember their work, so none repeats."""
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def many_rows(options: argparse.Namespace) -> None:
    """Fit 10 coefficients, with a tenth of the responses shifted."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(options.rows), rng.normal(size=(options.rows, 9))])
    y = x.sum(axis=1) + rng.normal(size=len(x)) + 20 * (rng.random(len(x)) < 0.1)
    warm = LQS(y[:50_000], x[:50_000]).fit(method="fast")
    str(warm.summary()), warm.mm()
    unit = seconds(lambda: np.linalg.lstsq(x, y))
    res, fit = timed(lambda: LQS(y, x).fit(method="fast"))
    times = [fit, timed(lambda: str(res.summary()))[1], timed(res.mm)[1]]
    res = LQS(y, x).fit(method="fast")
    tracemalloc.start()
    str(res.summary()), res.mm()
    memory = tracemalloc.get_traced_memory()[1] / (x.nbytes + y.nbytes)
    tracemalloc.stop()
    header = ["lstsq, s", "fast fit", "summary", "mm()", "Their peak memory / the data's"]
    begin_table(f"{options.rows:,} rows", header)
    print_row([unit, *(each / unit for each in times), memory])


def panel(options: argparse.Namespace) -> None:
    """Fit firm and year effects to 10 rows for each firm, and cluster by firm."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(10 * options.firms), 10)
    x, z, errors = rng.normal(size=(3, len(firm)))
    y = x + z + rng.normal(size=options.firms)[firm] + errors + 20 * (rng.random(len(x)) < 0.05)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "firm": firm, "year": year})
    formula = "y ~ x + z + factor(firm) + factor(year)"
    design = LQS.from_formula(formula, data).exog
    unit = seconds(lambda: np.linalg.lstsq(design, y))
    header = ["Estimator", "lstsq, s", "fast fit", "reweighted()", "mm()", "All three"]
    begin_table(f"{options.firms} firms", header)
    for estimator in (lqs, lts, sreg):
        for rows in (data[:600], data):  # The first pass loads the kernels.
            times = _panel_times(estimator, formula, rows)
        print_row([estimator.__name__, unit, *(each / unit for each in (*times, sum(times)))])


def _panel_times(estimator: Callable[..., Any], formula: str, data: pd.DataFrame) -> list[float]:
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": data["firm"]}}
    res, fit = timed(lambda: estimator(formula, data, method="fast"))
    return [
        fit,
        timed(lambda: res.reweighted(**clustered))[1],
        timed(lambda: res.mm(**clustered))[1],
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RobustLQSWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--firms", type=int, default=500)
    run_chosen(parser, [many_rows, panel])
