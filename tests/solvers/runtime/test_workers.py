"""The exact method on threads, processes and a local Dask cluster."""

import multiprocessing
import os
import shutil
import signal
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

import robustlqs
from robustlqs import LQS, RobustLQSWarning
from robustlqs._util.release import release
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor
from robustlqs.solvers.runtime.remote import batches
from robustlqs.solvers.runtime.workers import Workers
from tests.support.cases import CASES
from tests.support.clusters import local_cluster
from tests.support.monitors import Meddler
from tests.support.nasty import prove

CASE = CASES["gauss_100x7"]


@pytest.fixture(autouse=True)
def send_every_round(monkeypatch):
    monkeypatch.setattr("robustlqs.solvers.runtime.workers.WORTH_SENDING", 0.0)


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
    alone()
    with local_cluster(2) as client:
        victim = min(client.run(os.getpid).values())
        # The proof makes about 80 checks, and a few more or fewer as replies arrive together.
        killer = Meddler(40, lambda: os.kill(victim, signal.SIGKILL))
        outcome = prove(CASE.problem, killer, executor=client)
        tasks = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert killer.checks < 0
    assert victim not in dict(tasks.values())
    assert sum(count for _, count in tasks.values()) > 20
    assert_same_proof(*outcome)


class Leaky(ThreadPoolExecutor):
    """Loses every task after the twelfth."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        return super().submit(function if self.tasks <= 12 else self.lose, *arguments)

    def lose(self, *arguments):
        raise ConnectionError("the worker is gone")


def test_lost_boxes_are_searched_in_this_process():
    with Leaky(2) as executor, pytest.warns(RobustLQSWarning, match="worker is gone"):
        assert_same_proof(*prove(CASE.problem, executor=executor))


class OfAnotherRelease(ThreadPoolExecutor):
    """After `honest` tasks, runs them as a worker with other source code would."""

    def __init__(self, honest):
        super().__init__(1)
        self.honest = honest

    def submit(self, function):
        self.honest -= 1
        if self.honest < 0 and function is not os.getpid:
            function = partial(function.func, *function.args[:-1], "0.2.0+0123456789ab")
        return super().submit(function)


@pytest.mark.parametrize("honest", [0, 3], ids=["from the start", "joining later"])
def test_a_worker_of_another_release_is_refused(honest):
    with (
        OfAnotherRelease(honest) as executor,
        Workers(2, Settings(executor=executor), Monitor()) as workers,
        pytest.warns(RobustLQSWarning, match="0123456789ab: install the same release"),
    ):
        assert workers.map(pow, range(40)) == [2**k for k in range(40)]


def test_the_release_changes_with_the_source_but_not_with_its_line_endings(tmp_path, run_python):
    copy = tmp_path / "robustlqs"
    shutil.copytree(Path(robustlqs.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    edited = copy / "solvers" / "exact" / "simd.py"
    script = (
        "import sys; sys.path.insert(0, '.')\n"  # An embedded Python leaves this folder out.
        "from robustlqs._util.release import release; print(release(), end='')"
    )
    edited.write_text(edited.read_text("utf-8"), "utf-8", newline="\r\n")
    assert run_python(script) == release()
    edited.write_text(edited.read_text("utf-8") + "LANES = 4\n", "utf-8")
    assert run_python(script) != release()


@pytest.mark.parametrize("served", [0, 1, 3])
def test_cancelled_futures_do_not_leave_a_fit_idle(served):
    class ShutDown:
        """Cancels tasks as ``shutdown(cancel_futures=True)`` does: without telling who waits."""

        tasks = 0

        def submit(self, function):
            self.tasks += 1
            future = Future()
            future.set_result(function()) if self.tasks <= served else future.cancel()
            return future

    with (
        Workers(2, Settings(executor=ShutDown()), Monitor(60.0)) as workers,
        pytest.warns(RobustLQSWarning, match="cancelled"),
    ):
        assert workers.map(pow, range(40)) == [2**k for k in range(40)]


def test_a_cluster_without_workers_is_announced_once_and_not_waited_for():
    with local_cluster(0) as client, pytest.warns(RobustLQSWarning, match="no workers") as heard:
        assert_same_proof(*prove(CASE.problem, executor=client))
    assert len([each for each in heard if each.category is RobustLQSWarning]) == 1


@pytest.mark.parametrize("slots", [1, 2, 256])
@pytest.mark.parametrize("seconds", [2e-3, 0.2, 5.0])
def test_batches_hold_every_task_once_and_shrink(seconds, slots):
    parts = list(batches(1000, seconds, slots))
    assert [task for part in parts for task in part] == list(range(1000))
    assert np.all(np.diff([len(part) for part in parts]) <= 0)


def test_hundreds_of_workers_write_the_same_proof():
    with ThreadPoolExecutor(256) as executor:
        assert_same_proof(*prove(CASE.problem, executor=executor))


def test_workers_compile_off_the_clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    class SlowAtFirst:
        def submit(self, function):
            if function is not os.getpid:
                now[0] += 1 if now[0] else 1000
            future = Future()
            future.set_result(function())
            return future

    monitor = Monitor(100.0)
    with Workers(10, Settings(executor=SlowAtFirst()), SubMonitor(monitor, 50.0)) as workers:
        assert workers.map(pow, [1, 2, 3]) == [10, 100, 1000]
    assert 1 <= monitor.elapsed <= 3


def test_an_executor_that_never_answers_does_not_stop_the_clock():
    class Silent:
        def submit(self, function):
            return Future()

    with Workers(10, Settings(executor=Silent()), Monitor(0.1)) as workers:
        assert workers.map(pow, [1, 2]) == [None, None]
