"""How good the forecast of a proof is, and how soon a fit returns when no bound is in reach.

Run ``python -m benchmarks.stopping`` for about two minutes; it prints Markdown. With ``--load 2``
two other processes compete for the cores, and it takes twice as long.
"""

import argparse
import re
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product

import numpy as np

from benchmarks.problems import FIRST_SEED, gaussian
from benchmarks.tables import begin_table, print_row, run_chosen
from robustlqs import LQS, LTS, NotProvedWarning, SReg
from robustlqs.problem import Problem

# The model, the rows, the coefficients and the levels of a factor. Each proof takes about a second.
PROOFS = [
    (LQS, 80, 8, 1),
    (LQS, 130, 8, 1),
    (LQS, 250, 7, 1),
    (LQS, 1500, 6, 1),
    (LQS, 5000, 5, 1),
    (LQS, 150, 6, 4),
    (LQS, 300, 5, 10),
    (LTS, 200, 7, 1),
    (LTS, 1000, 6, 1),
    (LTS, 40, 8, 1),
    (SReg, 200, 7, 1),
    (SReg, 1500, 6, 1),
]


@contextmanager
def loaded(processes: int) -> Iterator[None]:
    """Keep this many other processes busy."""
    with ExitStack() as stack:
        for _ in range(processes):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        yield


def timed_fit(model: LQS, **options: object) -> tuple[object, float, str]:
    """Return the results, the seconds, and the text of any warning that the fit is not proved."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        began = time.perf_counter()
        results = model.fit(progress=False, **options)
        seconds = time.perf_counter() - began
    texts = (str(each.message) for each in heard if each.category is NotProvedWarning)
    return results, seconds, next(texts, "")


def forecasts(options: argparse.Namespace) -> None:
    """Miss a short limit, and then follow the advice."""
    header = ["Model", "n", "p", "Forecast, s", "Advised limit, s", "Seconds", "Proved"]
    begin_table(f"Proofs that miss a limit of {options.limit:g} s", header)
    for kind in LQS, LTS, SReg:  # Load the kernels.
        problem = gaussian(100, 6, FIRST_SEED)
        timed_fit(kind(problem.y, problem.x))
    missed, outcomes, ratios = 0, [], []
    with loaded(options.load):
        for seed, (kind, n, p, levels) in product(range(options.draws), PROOFS):
            problem = gaussian(n, p, FIRST_SEED + seed, levels)
            model, common = kind(problem.y, problem.x), {"method": "exact", "n_jobs": options.jobs}
            stopped, _, warning = timed_fit(model, time_limit=options.limit, **common)
            missed += bool(warning)
            if advised := re.search(r"pass time_limit=([\d.e+]*\d)", warning):
                limit, forecast = float(advised[1]), stopped.certificate._proof_seconds
                _, seconds, warning = timed_fit(model, time_limit=limit, **common)
                outcomes.append(not warning)
                ratios.append(forecast / seconds)
                print_row([kind.__name__, n, problem.p, forecast, limit, seconds, not warning])
            elif warning:
                reason = "too early" if "too early" in warning else "none"
                print_row([kind.__name__, n, problem.p, reason, "", "", ""])
    print(
        f"\n{missed} proofs missed the limit, and {len(outcomes)} of them were advised another. "
        f"That gave {sum(outcomes)} proofs. The forecast was from {min(ratios):.2g} to "
        f"{max(ratios):.2g} times the time taken, with a median of {statistics.median(ratios):.2g}."
    )


def panel(firms: int, years: int) -> Problem:
    """Draw two regressors, and an effect for each firm and each year."""
    rng, n = np.random.default_rng(FIRST_SEED), firms * years
    dummies = np.eye(firms)[np.arange(n) // years, 1:], np.eye(years)[np.arange(n) % years, 1:]
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), *dummies])
    y = x @ rng.normal(size=x.shape[1]) + rng.normal(size=n) + 10 * (rng.random(n) < 0.1)
    return Problem(x, y, (sum(x.shape) + 1) // 2, 0)


def hopeless(options: argparse.Namespace) -> None:
    """The default call on wide models and large panels, beside ``method="fast"``."""
    header = ["n", "p", "Seconds", "Those of fast", "Objective / that of fast", "Lower bound"]
    begin_table("The default lqs where no bound is in reach", header)
    sizes = (200, 15), (500, 30), (1000, 100), (20_000, 20)
    for problem in *(gaussian(*size, FIRST_SEED) for size in sizes), panel(200, 5), panel(500, 10):
        model = LQS(problem.y, problem.x)
        timed_fit(model, method="fast")  # Load the kernels.
        fast, fast_seconds, _ = timed_fit(model, method="fast", n_jobs=options.jobs)
        usual, seconds, _ = timed_fit(model, n_jobs=options.jobs)
        ratio, bound = usual.objective / fast.objective, usual.certificate.lower_bound
        print_row([problem.n, problem.p, seconds, fast_seconds, ratio, bound])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=0.2, help="the short limit, in seconds")
    parser.add_argument("--draws", type=int, default=4, help="of each kind of proof")
    parser.add_argument("--load", type=int, default=0, help="busy processes beside the forecasts")
    parser.add_argument("--jobs", type=int, default=-1, help="threads")
    run_chosen(parser, [forecasts, hopeless])
