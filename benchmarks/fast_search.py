"""The fast search: its speed beside MASS::lqs and least squares, and how good its fits are.

Run ``python -m benchmarks.fast_search`` for all three tables, or choose with ``--only``.
"""

import argparse
import statistics
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks.peers import mass_lqs
from robustlqs import LQS
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.monitor import Monitor
from robustlqs.solvers.search.fast import fast_search
from robustlqs.synthetic import make_contaminated

EXAMPLES = {
    "ex1": (201, 5, 0.4, "B"),
    "ex2": (201, 10, 0.5, "B"),
    "ex3": (501, 5, 0.4, "A"),
    "ex4": (501, 10, 0.4, "A"),
    "ex5": (2001, 10, 0.4, "B"),
    "ex6": (5001, 10, 0.4, "B"),
    "ex7": (10001, 20, 0.4, "B"),
}
FIRST_SEED = 1000
REFERENCE_EFFORT = 10
PROOF_COLUMNS = 5


def draw(n: int, p: int, contamination: float, design: str, seed: int) -> Problem:
    """Return one of the paper's problems, in which q is the number of clean rows."""
    frame = make_contaminated(n, p, contamination, design, seed=seed)
    data = frame.to_numpy()
    return Problem(data[:, :-1].copy(), data[:, -1].copy(), n - len(frame.attrs["outliers"]))


def fit(problem: Problem, n_jobs: int | None, method: str = "fast") -> float:
    """Return the objective of a whole fit from arrays, as a user would call it."""
    model = LQS(problem.y, problem.x, q=problem.q)
    return model.fit(method=method, n_jobs=n_jobs, time_limit=None, progress=False).objective


def planted_fits(p: int) -> list[np.ndarray]:
    """Return the true slopes, and their rival, which ignores the corrupted column."""
    return [np.append(first_slope, np.ones(p - 1)) for first_slope in (1, 0)]


def best_known(problem: Problem, n_jobs: int | None) -> float:
    """Return the proved optimum where that is quick, else the best of two long searches."""
    if problem.p <= PROOF_COLUMNS:
        return fit(problem, n_jobs, "exact")
    objectives = []
    for seed, start in enumerate(planted_fits(problem.p), 1):
        settings = Settings(seed=seed, start=start, n_jobs=n_jobs or 1)
        objectives.append(
            problem.objective(fast_search(problem, settings, Monitor(), REFERENCE_EFFORT))
        )
    return min(objectives)


def seconds(call: Callable[..., object], *arguments: object, repeats: int = 5) -> float:
    """Return the median time of warm calls."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def quality(options: argparse.Namespace) -> None:
    """Print how close the default fit comes to the best known, over fresh draws."""
    print("| Example | n | p | Within 1% | Mean excess | Worst excess |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, shape in EXAMPLES.items():
        problems = (draw(*shape, FIRST_SEED + k) for k in range(options.draws))
        pairs = np.array(
            [(fit(p, options.n_jobs), best_known(p, options.n_jobs)) for p in problems]
        )
        excess = pairs[:, 0] / pairs.min(axis=1) - 1
        within = f"{np.count_nonzero(excess <= 0.01)} of {options.draws}"
        row = [name, *shape[:2], within, f"{excess.mean():.2%}", f"{excess.max():.2%}"]
        print("|", " | ".join(map(str, row)), "|", flush=True)


def speed(options: argparse.Namespace) -> None:
    """Print the time and the objective beside those of MASS::lqs."""
    print("| Example | fast, ms | MASS, ms | Time / MASS | Objective / MASS |")
    print("|---|--:|--:|--:|--:|")
    for name, shape in EXAMPLES.items():
        problem = draw(*shape, FIRST_SEED)
        ours, peer = seconds(fit, problem, options.n_jobs), mass_lqs(problem)
        print(
            f"| {name} | {1e3 * ours:.1f} | {1e3 * peer.seconds:.1f} | {ours / peer.seconds:.2f} "
            f"| {fit(problem, options.n_jobs) / peer.objective:.2f} |",
            flush=True,
        )


def scaling(options: argparse.Namespace) -> None:
    """Print the time, the memory and the objective for up to a million rows."""
    print(
        "| Design | n | fast, s | Time / lstsq | Time / a tenth of the rows | Memory / data "
        "| Objective / best planted |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for design in "AB":
        before = None
        for n in 10_000, 100_000, 1_000_000:
            problem = draw(n, 10, 0.4, design, FIRST_SEED)
            ours = seconds(fit, problem, options.n_jobs, repeats=3)
            plain = seconds(np.linalg.lstsq, problem.x, problem.y, repeats=3)
            tracemalloc.start()
            objective = fit(problem, options.n_jobs)
            memory = tracemalloc.get_traced_memory()[1] / (problem.x.nbytes + problem.y.nbytes)
            tracemalloc.stop()
            growth = f"{ours / before:.1f}" if before else ""
            planted = min(map(problem.objective, planted_fits(problem.p)))
            print(
                f"| {design} | {n:,} | {ours:.2f} | {ours / plain:.1f} | {growth} | {memory:.1f} "
                f"| {objective / planted:.3f} |",
                flush=True,
            )
            before = ours


def main() -> None:
    """Print the chosen tables in Markdown."""
    tables = {table.__name__: table for table in (speed, scaling, quality)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--draws", type=int, default=20, help="fresh draws of each example")
    parser.add_argument("--n-jobs", type=int, help="threads; all usable cores by default")
    options = parser.parse_args()
    for name in options.only:
        tables[name](options)
        print()


if __name__ == "__main__":
    main()
