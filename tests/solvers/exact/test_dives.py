"""Problems large enough for long dives in fixed point, with the checker as the judge."""

import pickle

import numpy as np
import pytest

from robustlqs.problem import Problem
from robustlqs.solvers.exact.lqs import engine, search, task
from tests.support.cases import CASES
from tests.support.nasty import poor_search, prove

KINDS = ["normal", "leverage", "levels", "no intercept", "narrow", "grid"]


def draw(kind, n, rng):
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    noise = rng.normal(size=n) + 8 * (rng.random(n) < 0.25)
    if kind == "leverage":  # Rows of every length up to ones that 16 bits cannot hold.
        x[::3, 1:] *= 10.0 ** rng.uniform(0, 6, (len(x[::3]), 1))
    elif kind == "levels":
        x = np.column_stack([x, np.eye(7)[np.minimum(np.arange(n) % 11, 6), 1:]])
    elif kind == "no intercept":
        x[:, 0] = rng.normal(size=n) * (rng.random(n) < 0.7)
    elif kind == "narrow":  # The windows are tiny beside their distance from zero.
        noise = 1e6 + 1e-3 * noise
    elif kind == "grid":  # Many ends fall on the edges of bins.
        x, noise = (4 * x).round(), (4 * noise).round()
    y = x @ rng.integers(-2, 3, x.shape[1]) + noise
    return Problem(x, y, (sum(x.shape) + 1) // 2, None if kind == "no intercept" else 0)


@pytest.mark.parametrize("n", [63, 64, 65, 129, 1100])
@pytest.mark.parametrize("kind", KINDS)
def test_every_box_that_a_dive_closes_is_closed(kind, n, monkeypatch):
    problem = draw(kind, n, np.random.default_rng([KINDS.index(kind), n]))
    usual = prove(problem)[1]
    monkeypatch.setattr(engine, "fast_search", poor_search)
    unaided = prove(problem)[1]
    for certificate in usual, unaided:
        assert certificate.status == "optimal"
        assert certificate.verify()
    assert unaided.upper_bound == pytest.approx(usual.upper_bound, rel=2e-6)


@pytest.mark.parametrize("name", ["swiss", "iris"])
def test_what_a_task_leaves_in_the_scratch_space_changes_no_other(name, monkeypatch):
    expected = prove(CASES[name].problem)[0].proof

    def afresh(workspace, work):
        return task.run_task(pickle.loads(pickle.dumps(workspace)), work)

    monkeypatch.setattr(search, "run_task", afresh)
    assert prove(CASES[name].problem)[0].proof == expected
