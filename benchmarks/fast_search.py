"""The fast search: its speed beside MASS::lqs and least squares, and how good its fits are.

Run ``python -m benchmarks.fast_search`` for all three tables, or choose with ``--only``.
"""

import argparse
import tracemalloc

import numpy as np

from benchmarks.paper_figures import EXAMPLES
from benchmarks.peers import mass_lqs
from benchmarks.problems import FIRST_SEED, contaminated, example, fit
from benchmarks.tables import begin_table, print_row, run_chosen, seconds
from robustlqs.problem import Problem
from robustlqs.solvers.heuristics.lqs.fast import fast_search
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor

REFERENCE_EFFORT = 10
PROOF_COLUMNS = 5


def objective(problem: Problem, n_jobs: int | None, method: str = "fast") -> float:
    """Return the objective of a fit without a time limit."""
    return fit(problem, method=method, n_jobs=n_jobs, time_limit=None).upper_bound


def planted_fits(p: int) -> list[np.ndarray]:
    """Return the true slopes, and their rival, which ignores the corrupted column."""
    return [np.append(first_slope, np.ones(p - 1)) for first_slope in (1, 0)]


def best_known(problem: Problem, n_jobs: int | None) -> float:
    """Return the proved optimum where that is quick, else the best of two long searches."""
    if problem.p <= PROOF_COLUMNS:
        return objective(problem, n_jobs, "exact")
    objectives = []
    for seed, start in enumerate(planted_fits(problem.p), 1):
        settings = Settings(seed=seed, start=start, n_jobs=n_jobs or 1)
        objectives.append(
            problem.objective(fast_search(problem, settings, Monitor(), REFERENCE_EFFORT))
        )
    return min(objectives)


def quality(options: argparse.Namespace) -> None:
    """Print how close the default fit comes to the best known, over fresh draws."""
    begin_table("Quality", ["Example", "n", "p", "Within 1%", "Mean excess", "Worst excess"])
    for name, shape in EXAMPLES.items():
        problems = (example(name, FIRST_SEED + k) for k in range(options.draws))
        pairs = np.array(
            [(objective(p, options.n_jobs), best_known(p, options.n_jobs)) for p in problems]
        )
        excess = pairs[:, 0] / pairs.min(axis=1) - 1
        within = f"{np.count_nonzero(excess <= 0.01)} of {options.draws}"
        print_row([name, *shape[:2], within, f"{excess.mean():.2%}", f"{excess.max():.2%}"])


def speed(options: argparse.Namespace) -> None:
    """Print the time and the objective beside those of MASS::lqs."""
    begin_table("Speed", ["Example", "fast, ms", "MASS, ms", "Time / MASS", "Objective / MASS"])
    for name in EXAMPLES:
        problem = example(name, FIRST_SEED)
        ours, peer = seconds(objective, problem, options.n_jobs), mass_lqs(problem)
        gain = objective(problem, options.n_jobs) / peer.objective
        print_row([name, 1e3 * ours, 1e3 * peer.seconds, ours / peer.seconds, gain])


def scaling(options: argparse.Namespace) -> None:
    """Print the time, the memory and the objective for up to a million rows."""
    times = ["fast, s", "Time / lstsq", "Time / a tenth of the rows"]
    begin_table("Scaling", ["Design", "n", *times, "Memory / data", "Objective / best planted"])
    for design in "AB":
        before = None
        for n in 10_000, 100_000, 1_000_000:
            problem = contaminated(n, 10, 0.4, design, FIRST_SEED)
            ours = seconds(objective, problem, options.n_jobs, repeats=3)
            plain = seconds(np.linalg.lstsq, problem.x, problem.y, repeats=3)
            tracemalloc.start()
            found = objective(problem, options.n_jobs)
            memory = tracemalloc.get_traced_memory()[1] / (problem.x.nbytes + problem.y.nbytes)
            tracemalloc.stop()
            growth, before = ours / before if before else "", ours
            planted = min(map(problem.objective, planted_fits(problem.p)))
            print_row([design, f"{n:,}", ours, ours / plain, growth, memory, found / planted])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="fresh draws of each example")
    parser.add_argument("--n-jobs", type=int, help="threads; all usable cores by default")
    run_chosen(parser, [speed, scaling, quality])
