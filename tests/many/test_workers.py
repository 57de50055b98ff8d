"""`fit_many` on processes, executors and Dask, under Ctrl-C, and in level memory."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from robustlqs import RobustLQSWarning, fit_many
from robustlqs.many import jobs, run
from tests.support.clusters import local_cluster

pytestmark = pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=26), "g": np.arange(26) % 2})
Y = RNG.standard_t(2, (26, 30))
Y[:, 3], Y[:, 7], Y[4, 10:20] = 1.0, np.nan, np.nan


def fit(**options):
    many = fit_many("~ x", DATA, by="g", responses=Y, second_stage="reweighted", **options)
    return pd.concat([many.table, many.params, many.bse], axis=1)


@pytest.fixture(scope="module")
def expected():
    return fit(n_jobs=1)


class CountingExecutor(ThreadPoolExecutor):
    """Stops taking tasks after `most` of them."""

    def __init__(self, most=np.inf):
        super().__init__(2)
        self.most, self.count = most, 0

    def submit(self, *arguments):
        self.count += 1
        if self.count > self.most:
            raise RuntimeError("no more")
        return super().submit(*arguments)


def test_an_executor_gives_the_same_answers_and_warnings(expected):
    with CountingExecutor() as executor, pytest.warns(RobustLQSWarning) as caught:
        pd.testing.assert_frame_equal(fit(executor=executor), expected, check_exact=True)
    assert executor.count > 4
    with pytest.warns(RobustLQSWarning) as alone:
        fit(n_jobs=1)
    assert [str(each.message) for each in caught] == [str(each.message) for each in alone]


def test_an_executor_that_fails_loses_no_fit(expected):
    with CountingExecutor(4) as executor, pytest.warns(RobustLQSWarning, match="workers failed"):
        pd.testing.assert_frame_equal(fit(executor=executor), expected, check_exact=True)


@pytest.mark.slow
def test_dask_gives_the_same_answers(expected):
    with local_cluster(1) as client:
        pd.testing.assert_frame_equal(fit(executor=client), expected, check_exact=True)


UNGUARDED = """
import multiprocessing, threading, warnings
import numpy as np, pandas as pd
from robustlqs import fit_many
from robustlqs.many import pool, run

print("started")
warnings.simplefilter("error")
if {threads}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
pool._WORTH_WARM_WORKERS = pool._WORTH_NEW_INTERPRETERS = 0
pool.LocalPool.is_ready = True
fitted_here, fit_next = [], run._Run._fit_next_here
run._Run._fit_next_here = lambda self: fitted_here.append(fit_next(self))

def bend(x):
    return x.abs()

rng = np.random.default_rng(0)
data = dict(x=rng.normal(size=260), y=rng.normal(size=260), g=np.arange(260) % 20)
shared = fit_many("y ~ bend(x)", data, by="g", n_jobs=2)
print(len(fitted_here) <= 3, len(multiprocessing.active_children()))
alone = fit_many("y ~ bend(x)", data, by="g", n_jobs=1)
print(shared.table.equals(alone.table) and shared.params.equals(alone.params))
"""


@pytest.mark.slow
@pytest.mark.parametrize("threads", [False, True], ids=["copied where possible", "interpreters"])
def test_processes_work_from_an_unguarded_script(threads, run_python):
    started, were_sent, children, same = run_python(UNGUARDED.format(threads=threads)).split()
    assert (started, were_sent, same) == ("started", "True", "True")
    assert children == "2" if threads else children in ("0", "2")


def test_ctrl_c_keeps_the_finished_fits(expected, monkeypatch):
    solve, calls = jobs.solve, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 6:
            signal.raise_signal(signal.SIGINT)
        return solve(*arguments)

    monkeypatch.setattr(jobs, "solve", interrupted)
    with pytest.warns(RobustLQSWarning, match="interrupted after [56] of 60"):
        table = fit(n_jobs=1)
    kept = table.status != "interrupted"
    assert kept.sum() in (5, 6) and table.objective[~kept].isna().all()
    pd.testing.assert_frame_equal(table[kept], expected[kept], check_dtype=False)


@pytest.mark.parametrize("stage", ["with_first_fit", "solve"])
def test_ctrl_c_within_a_job_forgets_the_errors_of_its_unfinished_fits(stage, monkeypatch):
    responses = RNG.normal(size=(26, 12))
    responses[:, 8] = 0.0
    monkeypatch.setattr(run, "_JOB_SECONDS", 1e3)  # After three single fits, one job has the rest.
    begin, steps = jobs.with_first_fit, []
    monkeypatch.setattr(jobs, "with_first_fit", lambda p, *r: begin(p, *r) if p.y.any() else 1 / 0)
    step = getattr(jobs, stage)

    def interrupted(*arguments):
        steps.append(None)
        if len(steps) == (6 if stage == "solve" else 11):
            signal.raise_signal(signal.SIGINT)
        return step(*arguments)

    monkeypatch.setattr(jobs, stage, interrupted)
    table = fit_many("~ x", DATA, responses=responses, n_jobs=1).table
    kept = 5 if stage == "solve" else 3
    assert table.status.tolist() == ["optimal"] * kept + ["interrupted"] * (12 - kept)
    assert not table.error.str.contains("ZeroDivisionError", na=False).any()
    assert table.outliers.notna().sum() == kept


def test_a_large_group_after_a_small_one_gets_small_jobs(monkeypatch):
    data = pd.DataFrame({"x": RNG.normal(size=8013), "g": np.arange(8013) >= 13})
    sizes, run_job = [], run.run_job

    def noting_size(options, job, monitor):
        sizes.append(job.responses.shape)
        return run_job(options, job, monitor)

    monkeypatch.setattr(run, "run_job", noting_size)
    monkeypatch.setattr(run, "_JOB_SECONDS", 1e3)
    fit_many("~ x", data, by="g", responses=RNG.normal(size=(8013, 9)), n_jobs=1)
    assert sizes == [(1, 13)] * 3 + [(6, 13)] + [(3, 8000)] * 3


def test_an_error_of_any_kind_fails_one_fit(monkeypatch):
    solve = jobs.solve
    monkeypatch.setattr(jobs, "solve", lambda p, *rest: solve(p, *rest) if np.ptp(p.y) else 1 / 0)
    errors = fit_many("~ x", DATA, responses=Y[:, :5], n_jobs=1).table.error
    assert errors.dropna().to_dict() == {3: "ZeroDivisionError: division by zero"}


def test_a_failed_second_stage_keeps_its_raw_fit_and_the_other_fits(monkeypatch):
    options = {"responses": Y[:, 10:], "second_stage": "reweighted", "n_jobs": 1}
    whole, table_of = fit_many("~ x", DATA, **options), jobs.coefficient_table

    def failing(design, analysis, *rest):
        return 1 / 0 if analysis.problem.y[0] == Y[0, 25] else table_of(design, analysis, *rest)

    monkeypatch.setattr(jobs, "coefficient_table", failing)
    many = fit_many("~ x", DATA, **options)
    assert many.table.error.dropna().index.tolist() == [15]
    kept = ["objective", "status", "scale", "outliers"]
    pd.testing.assert_frame_equal(many.table[kept], whole.table[kept])
    pd.testing.assert_frame_equal(many.bse.drop(15), whole.bse.drop(15))


def test_one_bar_counts_the_fits(capsys):
    fit(n_jobs=1, progress=True)
    shown = capsys.readouterr().err
    assert "60 of 60 fits" in shown and "lower bound" not in shown


def test_a_fit_keeps_only_its_response_and_a_few_numbers():
    def kept_bytes(count):
        responses = RNG.normal(size=(13, count))
        many = fit_many("~ x", DATA[:13], responses=responses, n_jobs=1)
        return len(pickle.dumps(many)) - responses.nbytes

    assert (kept_bytes(120) - kept_bytes(20)) / 100 < 120
