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
from robustlqs.solvers.exact import rounds
from robustlqs.solvers.runtime.remote import MESSAGE_SECONDS, batches
from robustlqs.solvers.runtime.workers import WORTH_SENDING, Workers
from tests.support.cases import CASES
from tests.support.clusters import local_cluster

LATENCY = 0.01  # Seconds assumed for a batch's way to a worker and back.


class Round(NamedTuple):
    """The processor seconds of each task, and those that its budget stood for."""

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


def record(name: str) -> tuple[list[Round], float, float]:
    """Prove a case on threads. Return its rounds, its seconds, and those spent between rounds."""
    recorded: list[Round] = []
    in_rounds = 0.0

    class Recorder(Workers[Any]):
        def map(self, function: Callable[..., Any], tasks: Sequence[Any], seconds: float) -> list:
            nonlocal in_rounds

            def timed(shared: Any, task: Any) -> tuple[Any, float]:
                began = time.thread_time()
                return function(shared, task), time.thread_time() - began

            began = time.perf_counter()
            results, times = zip(*super().map(timed, tasks, seconds), strict=True)
            in_rounds += time.perf_counter() - began
            recorded.append(Round(list(times), seconds))
            return list(results)

    fit(CASES["gauss_100x7"].problem, time_limit=None)  # Load the kernels.
    with mock.patch.object(rounds, "Workers", Recorder):
        certificate = fit(CASES[name].problem, time_limit=None)
    assert certificate.status == "optimal"
    return recorded, certificate.elapsed, certificate.elapsed - in_rounds


def round_seconds(one: Round, workers: int) -> float:
    """Play a round: batches leave one message at a time, each for the first worker that is free."""
    if len(one.tasks) == 1 or len(one.tasks) * one.budget < WORTH_SENDING:
        return sum(one.tasks)
    free = [0.0] * workers
    for number, batch in enumerate(batches(len(one.tasks), one.budget, workers), 1):
        begins = max(free[0], number * MESSAGE_SECONDS)
        heapq.heapreplace(free, begins + sum(one.tasks[k] for k in batch))
    return max(free) + LATENCY


def simulated(options: argparse.Namespace) -> None:
    """Replay the recorded tasks of a proof on imaginary clusters."""
    recorded, elapsed, serial = record(options.case)
    alone = serial + sum(sum(one.tasks) for one in recorded)
    print(
        f"\n{options.case} is proved in {elapsed:.3g} s on this machine's threads. It has "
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
    run_chosen(parser, [measured, simulated])
