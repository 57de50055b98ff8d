"""The experiments of Bertsimas and Mazumder (2014), beside MASS::lqs, "fast" and "exact".

Run ``python -m benchmarks.paper`` for about six minutes on an idle core, or add ``--full`` for the
paper's size, which takes about two days. It prints Markdown. Times are CPU seconds, as in the
paper, but MASS's and the time limits go by the clock. The solver is SCIP: gurobipy's licence
forbids publishing benchmarks.
"""

import argparse
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import paper_figures as paper
from benchmarks.peers import mass_lqs
from benchmarks.problems import contaminated, example
from benchmarks.tables import begin_table, print_row
from robustlqs._util.arrays import Floats
from robustlqs.fitting.run import Fit, fit_problem
from robustlqs.methods import MIO, Hybrid, SequentialLP, Subgradient
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from tests.support.cases import CASES

ALGORITHMS = {
    f"Alg. {number} {start}": options
    for number, algorithm in enumerate((SequentialLP(), Subgradient(), Hybrid()), start=1)
    for start, options in [("LAD", algorithm), ("Cheb", replace(algorithm, init="chebyshev"))]
}
RIVALS = ["MASS", "hybrid", "MIO cold", "MIO warm", "hybrid unscaled", "fast", "exact"]
SCIP = MIO(solver="scip", warm_start=False)
BOTH_STARTS = ("cold", "warm")
# With five coefficients, SCIP proves 31 rows in 5 to 7 s, and has no bound for 41 rows by then.
SMALL_ROWS, SMALL_SECONDS = 31, 10.0


@dataclass(frozen=True)
class Size:
    """How much to run. Without `seconds`, the exact engine and SCIP get the paper's times.

    With it, SCIP is left out of the large problems, where it needs minutes to change a fit.
    """

    draws: int = 3
    seconds: float | None = 1.5
    proof_seconds: float = 15.0
    nox_runs: int = 100


FULL = Size(paper.DRAWS, None, paper.REAL_DATA_SECONDS, paper.NOX_RUNS)


class Outcome(NamedTuple):
    """What one method made of one problem."""

    objective: float
    seconds: float
    fit: Fit | None = None


Trial = dict[str, Outcome]


def run(
    problem: Problem, method: Any, limit: float | None = None, start: Floats | None = None
) -> Outcome:
    """Fit on one thread, and wait for a solver that is still winding down."""
    began, threads = time.process_time(), set(threading.enumerate())
    fit = fit_problem(problem, method, Settings(start=start), time_limit=limit, progress=False)
    for thread in set(threading.enumerate()) - threads:
        if not thread.daemon:
            thread.join()
    return Outcome(fit.certificate.upper_bound, time.process_time() - began, fit)


def compare(problem: Problem, hybrid: Hybrid, limit: float, mio: Sequence[str]) -> Trial:
    """Run the rivals. As in the paper, a cold start also gets the time that the hybrid took."""
    first = run(problem, hybrid)
    assert first.fit is not None
    trial = {"MASS": Outcome(*mass_lqs(problem)), "hybrid": first}
    if "cold" in mio:
        trial["MIO cold"] = run(problem, SCIP, limit + first.seconds)
    if "warm" in mio:
        trial["MIO warm"] = run(problem, SCIP, limit, first.fit.params)
    return trial | {
        "hybrid unscaled": run(problem, replace(hybrid, scaled=False)),
        "fast": run(problem, "fast"),
        "exact": run(problem, "exact", limit),
    }


def compare_algorithms(problem: Problem) -> Trial:
    """Run Algorithms 1-3 with our defaults, and unscaled, as the paper states them."""
    unscaled = {f"{label} unscaled": replace(a, scaled=False) for label, a in ALGORITHMS.items()}
    return {label: run(problem, algorithm) for label, algorithm in (ALGORITHMS | unscaled).items()}


def draws(name: str, size: Size) -> Iterator[Problem]:
    """Yield the data sets of a synthetic example."""
    return (example(name, seed) for seed in range(size.draws))


def accuracy(trials: Sequence[Trial], label: str) -> str:
    """Return the mean per cent above each trial's best fit, with its standard error."""
    if label not in trials[0]:
        return ""
    ratios = [t[label].objective / min(o.objective for o in t.values()) for t in trials]
    excess = 100 * (np.array(ratios) - 1)
    if len(trials) == 1:
        return f"{excess[0]:.2f}"
    return f"{excess.mean():.2f} ({excess.std(ddof=1) / np.sqrt(len(trials)):.2f})"


def mean_seconds(trials: Sequence[Trial], label: str) -> str:
    """Return the mean time of a method."""
    return f"{np.mean([t[label].seconds for t in trials]):.3g}" if label in trials[0] else ""


def proved(trials: Sequence[Trial], label: str) -> str:
    """Return the number of trials in which a method proved its fit optimal."""
    fits = [trial[label].fit for trial in trials]
    return str(sum(fit is not None and fit.certificate.status == "optimal" for fit in fits))


def print_rivals(
    name: str, printed: Sequence[float], trials: Sequence[Trial], labels: Sequence[str]
) -> None:
    """Print the paper's accuracies, ours and our times."""
    blank = [""] * (len(labels) - len(printed))
    print_row([name, "paper", *(f"{value:.2f}" for value in printed), *blank])
    print_row(["", "ours", *(accuracy(trials, label) for label in labels)])
    print_row(["", "CPU seconds", *(mean_seconds(trials, label) for label in labels)])


def table_1(size: Size) -> None:
    """Algorithms 1-3 from both kinds of start."""
    begin_table("Table 1: per cent above the best fit", ["Example", "", *ALGORITHMS])
    for name, printed in paper.TABLE_1.items():
        trials = [compare_algorithms(problem) for problem in draws(name, size)]
        print_rivals(name, printed, trials, list(ALGORITHMS))
        print_row(["", "unscaled", *(accuracy(trials, f"{a} unscaled") for a in ALGORITHMS)])


def tables_2_and_3(size: Size) -> None:
    """The hybrid and the mixed-integer model against MASS."""
    every_trial = []
    for number, table in [(2, paper.TABLE_2), (3, paper.TABLE_3)]:
        begin_table(f"Table {number}: per cent above the best fit", ["Example", "", *RIVALS])
        for name, printed in table.items():
            limit = size.seconds or paper.EXAMPLES[name].seconds
            mio = () if size.seconds else BOTH_STARTS
            trials = [compare(problem, Hybrid(), limit, mio) for problem in draws(name, size)]
            print_rivals(name, printed, trials, RIVALS)
            every_trial += trials
    for label in ("hybrid", "hybrid unscaled"):
        wins = sum(trial[label].objective < trial["MASS"].objective for trial in every_trial)
        print(f"\nThe {label} beats MASS on {wins} of {len(every_trial)} draws.")


def small_table_2(size: Size) -> None:
    """The designs of Table 2 with so few rows that SCIP has an effect within seconds."""
    begin_table(f"Table 2 with {SMALL_ROWS} rows", ["Example", "", *RIVALS])
    for name, printed in paper.TABLE_2.items():
        design = paper.EXAMPLES[name][1:4]
        problems = (contaminated(SMALL_ROWS, *design, seed) for seed in range(size.draws))
        trials = [compare(problem, Hybrid(), SMALL_SECONDS, BOTH_STARTS) for problem in problems]
        print_rivals(name, printed, trials, RIVALS)
        print_row(["", "proved", *(proved(trials, label) for label in RIVALS)])


def nox(size: Size) -> None:
    """The large-scale hybrid from Chebyshev starts on the contaminated NOx data."""
    labels = [label for label in RIVALS if label != "MIO cold"]
    begin_table("NOx: per cent above the best fit", ["Problem", "", *labels])
    hybrid = Hybrid(init="chebyshev", runs=size.nox_runs)
    for name, printed in paper.NOX.items():
        limit = size.seconds or size.proof_seconds
        trial = compare(CASES[name].problem, hybrid, limit, () if size.seconds else ("warm",))
        print_rivals(name, printed, [trial], labels)


def proofs(size: Size) -> None:
    """Bounds on the alcohol and hbk data, and the effect of a box around least squares."""
    begin_table("Alcohol and hbk", ["Problem", "Method", "Objective", "Lower bound", "Seconds"])
    for name in ("alcohol_p5", "alcohol_p7", "hbk_q60", "hbk_q45"):
        problem = CASES[name].problem
        trial = compare(problem, Hybrid(), size.proof_seconds, BOTH_STARTS)
        for radius in paper.HBK_BOX_RADII if name == "hbk_q45" and not size.seconds else ():
            box = radius / np.abs(np.linalg.lstsq(problem.x, problem.y)[0]).max()
            trial[f"MIO cold, box {radius}"] = run(
                problem, replace(SCIP, box=box), size.proof_seconds
            )
        for label, (objective, seconds, fit) in trial.items():
            bound = ""
            if fit is not None and fit.certificate.status != "heuristic":
                bound = f"{fit.certificate.lower_bound:.6f} ({fit.certificate.status})"
            print_row([name, label, f"{objective:.6f}", bound, f"{seconds:.3g}"])


STUDIES = {
    "table1": table_1,
    "tables23": tables_2_and_3,
    "mio": small_table_2,
    "proofs": proofs,
    "nox": nox,
}


def main() -> None:
    """Run the studies named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's draws and time limits")
    parser.add_argument("--draws", type=int, help="data sets for each synthetic example")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    arguments = parser.parse_args()
    size = FULL if arguments.full else Size()
    size = replace(size, draws=arguments.draws or size.draws)
    rivals = () if arguments.only == ["table1"] else (SCIP, "fast", "exact")
    for name in ("stackloss", "hbk_q60"):  # Load the kernels and the solver before timing.
        for method in (Hybrid(init="chebyshev", runs=2), *rivals):
            run(CASES[name].problem, method, 1.0)
    for study in arguments.only:
        STUDIES[study](size)


if __name__ == "__main__":
    main()
