"""The exact method on threads, processes and a local Dask cluster."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

from robustlqs import LQS, RobustLQSWarning
from tests.support.cases import CASES
from tests.support.monitors import Meddler
from tests.support.nasty import prove

CASE = CASES["gauss_100x7"]


@cache
def alone():
    return prove(CASE.problem)[0]


def assert_same_proof(solution, certificate):
    np.testing.assert_array_equal(solution.params, alone().params)
    assert solution.proof == alone().proof
    assert certificate.status == "optimal"
    assert certificate.verify()


@pytest.mark.parametrize("name", ["iris", "ex3", "alcohol_p7", "warpbreaks"])
def test_any_number_of_threads_gives_the_same_coefficients(name):
    problem = CASES[name].problem
    model = LQS(problem.y, problem.x, q=problem.q)
    first, *others = (model.fit(n_jobs=n_jobs, time_limit=None).params for n_jobs in (1, 2, 5))
    for params in others:
        np.testing.assert_array_equal(params, first)


def test_threads_write_the_same_proof():
    assert_same_proof(*prove(CASE.problem, n_jobs=3))


def test_a_process_pool_writes_the_same_proof():
    alone()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same_proof(*prove(CASE.problem, executor=executor))


def test_a_dask_cluster_that_loses_a_worker_writes_the_same_proof():
    distributed = pytest.importorskip("distributed")
    alone()
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        victim = min(client.run(os.getpid).values())
        killer = Meddler(80, lambda: os.kill(victim, signal.SIGKILL))
        outcome = prove(CASE.problem, killer, executor=client)
        tasks = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert killer.checks < 0
    assert victim not in dict(tasks.values())
    assert sum(count for _, count in tasks.values()) > 20
    assert_same_proof(*outcome)


class Leaky(ThreadPoolExecutor):
    """Loses every task after the fortieth."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        return super().submit(function if self.tasks <= 40 else self.lose, *arguments)

    def lose(self, *arguments):
        raise ConnectionError("the worker is gone")


def test_lost_boxes_are_searched_in_this_process():
    with Leaky(2) as executor, pytest.warns(RobustLQSWarning, match="worker is gone"):
        assert_same_proof(*prove(CASE.problem, executor=executor))
