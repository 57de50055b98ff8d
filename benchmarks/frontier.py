"""The largest problems that the exact method proves.

Run ``python -m benchmarks.frontier`` for about two minutes; it prints Markdown. Two long studies
run only if named after ``--only``: ``chart`` draws docs/frontier.png, and ``widest`` gives ten
minutes to Ex-4.
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.problems import FIRST_SEED, fit, gaussian
from benchmarks.tables import begin_table, print_row, run_chosen
from robustlqs.certificate import Certificate
from robustlqs.problem import Problem
from tests.support.cases import CASES

LIMITS = {"alcohol_p7": 10, "milk": 10, "gauss_100x7": 10, "gauss_1000x6": 10, "gauss_200x8": 60}
DESIGNS: dict[str, tuple[Callable[[int], Problem], int]] = {
    "n = 100, p = 7": (partial(gaussian, 100, 7), 10),
    "n = 1,000, p = 6": (partial(gaussian, 1000, 6), 10),
    "n = 200, p = 8": (partial(gaussian, 200, 8), 60),
    "n = 1,000, two slopes and 50 levels": (partial(gaussian, 1000, 3, levels=50), 10),
    "n = 100,000, a line": (partial(gaussian, 100_000, 2), 10),
    "n = 100,000, a plane": (partial(gaussian, 100_000, 3), 10),
}
CHART = Path(__file__).parents[1] / "docs" / "frontier.png"
CHART_ROWS = [30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000]
CHART_LIMIT = 15


def outcome(certificate: Certificate) -> str:
    """Return the seconds to the proof, or how far the bound came."""
    if certificate.status == "optimal":
        return f"{certificate.elapsed:.2g}"
    return f"unproved, gap {certificate.gap:.1%}"


def cases(options: argparse.Namespace) -> None:
    """The hardest reference cases."""
    begin_table("Reference cases", ["Case", "n", "p", "Time limit", "Seconds to a proof"])
    for name, limit in LIMITS.items():
        case = CASES[name]
        print_row([name, case.n, case.p, limit, outcome(fit(case.problem, time_limit=limit))])


def fresh(options: argparse.Namespace) -> None:
    """Fresh Gaussian draws."""
    begin_table("Fresh draws", ["Design", "Time limit", "Seconds to a proof, for each draw"])
    for name, (draw, limit) in DESIGNS.items():
        fits = (fit(draw(FIRST_SEED + k), time_limit=limit) for k in range(options.draws))
        print_row([name, limit, "; ".join(map(outcome, fits))])


def memory(options: argparse.Namespace) -> None:
    """The most memory allocated during ever longer searches."""
    begin_table("Memory on gauss_200x8", ["Time limit", "Seconds", "Gap", "Peak, MB"])
    for limit in 1, 60:
        tracemalloc.start()
        certificate = fit(CASES["gauss_200x8"].problem, time_limit=limit)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print_row([limit, certificate.elapsed, f"{certificate.gap:.1%}", peak])


def widest(options: argparse.Namespace) -> None:
    """The bound that ten minutes reach at p = 10 and n = 501."""
    begin_table("Ten minutes on ex4", ["Objective", "Lower bound", "Gap", "Seconds"])
    found = fit(CASES["ex4"].problem, time_limit=600)
    bounds = f"{found.upper_bound:.6f}", f"{found.lower_bound:.6f}", f"{found.gap:.1%}"
    print_row([*bounds, found.elapsed])


def chart(options: argparse.Namespace) -> None:
    """Draw the time to a proof against n, with a line for each p."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    begin_table("Median seconds to a proof", ["p", *(f"n = {n:,}" for n in CHART_ROWS)])
    for p in range(2, 10):
        times: list[float] = []
        for n in CHART_ROWS:
            fits = [fit(gaussian(n, p, FIRST_SEED + k), time_limit=CHART_LIMIT) for k in range(3)]
            proved = sorted(each.elapsed for each in fits if each.status == "optimal")
            times += proved[1:2]
            if len(proved) < 2 or times[-1] > CHART_LIMIT / 8:
                break
        print_row([p, *times, *[""] * (len(CHART_ROWS) - len(times))])
        (line,) = axes.loglog(CHART_ROWS[: len(times)], times, "o-")
        end = CHART_ROWS[len(times) - 1], times[-1]
        style = {"textcoords": "offset points", "ha": "right", "color": line.get_color()}
        axes.annotate(f"p = {p}", end, (-9, -3), **style)
    axes.axhline(10, color="grey", linestyle=":", label="the default time limit")
    axes.set(xlabel="rows, n", ylabel="seconds to a proof", xlim=(15, 1.5e5), ylim=(3e-4, 60))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right")
    figure.savefig(CHART, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3, help="fresh draws of each design")
    fit(CASES["iris"].problem)  # Load the kernels before anything is timed.
    run_chosen(parser, [cases, fresh, memory], [chart, widest])
