"""What threads and workers gain on a long proof: measured on two, and simulated on hundreds.

Run ``python -m benchmarks.clusters`` for about three minutes; it prints Markdown.
"""

import argparse
import heapq
import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

from benchmarks.problems import FIRST_SEED, fit, gaussian
from benchmarks.tables import begin_table, print_row, run_chosen
from robustlqs.solvers.runtime.remote import MESSAGE_SECONDS, batches
from robustlqs.solvers.runtime.workers import WORTH_SENDING, Workers, interleaved
from tests.support.cases import CASES
from tests.support.clusters import local_cluster

LATENCY = 0.01  # Seconds assumed for a batch's way to a worker and back.


class Round(NamedTuple):
    """The processor seconds of each task, and those that it was expected to take."""

    tasks: list[float]
    budget: float


def measured(options: argparse.Namespace) -> None:
    """One thread, two threads, two processes, and a local Dask cluster of two."""
    problem = gaussian(options.rows, 8, FIRST_SEED)
    header = ["One thread, s", "Speed-up: two threads", "Two processes", "Two Dask workers"]
    begin_table(f"A Gaussian draw with n = {problem.n} and p = {problem.p}", header)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, spawn) as pool, local_cluster(2) as client:
        ways = [{}, {"n_jobs": 2}, {"executor": pool}, {"executor": client}]
        for way in ways:  # Load the kernels everywhere.
            fit(CASES["gauss_100x7"].problem, time_limit=None, **way)
        alone, *others = (fit(problem, time_limit=None, **{"n_jobs": 1} | way) for way in ways)
    assert all(other.upper_bound == alone.upper_bound for other in others)
    print_row([alone.elapsed, *(alone.elapsed / other.elapsed for other in others)])


def record(name: str, n_jobs: int) -> tuple[list[Round], float]:
    """Prove a case. Return its rounds, and the processor seconds that were spent between them.

    The tasks of the searches for a better fit count as rounds too, since they go to the workers.
    """
    recorded: list[Round] = []
    in_rounds, real_map = 0.0, Workers.map

    def recording_map(
        workers: Workers, function: Callable[..., Any], tasks: Sequence[Any], seconds: float = 0.05
    ) -> list:
        nonlocal in_rounds

        def timed(shared: Any, task: Any) -> tuple[Any, float]:
            began = time.thread_time()
            return function(shared, task), time.thread_time() - began

        began = time.thread_time()
        results, times = zip(*real_map(workers, timed, tasks, seconds), strict=True)
        in_rounds += time.thread_time() - began
        recorded.append(Round(list(times), seconds))
        return list(results)

    fit(CASES["gauss_100x7"].problem, time_limit=None)  # Load the kernels.
    began = time.thread_time()
    with mock.patch.object(Workers, "map", recording_map):
        certificate = fit(CASES[name].problem, time_limit=None, n_jobs=n_jobs)
    assert certificate.status == "optimal"
    return recorded, time.thread_time() - began - in_rounds


def round_seconds(one: Round, workers: int) -> float:
    """Play a round: batches leave one message at a time, each for the first worker that is free."""
    if len(one.tasks) == 1 or len(one.tasks) * one.budget < WORTH_SENDING:
        return sum(one.tasks)
    free, order = [0.0] * workers, interleaved(len(one.tasks))
    for number, batch in enumerate(batches(len(one.tasks), one.budget, workers), 1):
        begins = max(free[0], number * MESSAGE_SECONDS)
        heapq.heapreplace(free, begins + sum(one.tasks[order[k]] for k in batch))
    return max(free) + LATENCY


def simulated(options: argparse.Namespace) -> None:
    """Replay the recorded tasks of a proof on imaginary clusters."""
    recorded, serial = record(options.case, options.jobs)
    alone = serial + sum(sum(one.tasks) for one in recorded)
    print(
        f"\n{options.case} takes {alone:.3g} s of processor time. It has "
        f"{len(recorded)} rounds of up to {max(len(one.tasks) for one in recorded)} tasks, and "
        f"{serial:.2g} s between them, which the simulation leaves on one core. A message is taken "
        f"to cost {1e3 * MESSAGE_SECONDS:g} ms and its round trip {1e3 * LATENCY:g} ms."
    )
    begin_table("A simulation, not a measurement", ["Workers", "Seconds", "Speed-up"])
    print_row([1, alone, 1])
    for workers in 2, 32, 256:
        total = serial + sum(round_seconds(one, workers) for one in recorded)
        print_row([workers, total, alone / total])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=330, help="of the measured proof")
    parser.add_argument("--case", default="ex2", choices=CASES, help="of the simulated proof")
    parser.add_argument("--jobs", type=int, default=-1, help="threads that record its tasks")
    run_chosen(parser, [measured, simulated])
