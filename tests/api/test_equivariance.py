"""Changes of units and origin move the fit as they should, and a fit changes nothing else."""

import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustlqs import LQS, lqs, lts
from tests.support.enumeration import vertex_optimum

N, Q = 20, 13
MIXING = np.array([[1, 3, -2], [0, 2, 1], [0, -1, 4.0]])


def on_grid(values):
    """Round so that adding 1e9 is exact."""
    return np.round(values * 2**16) / 2**16


def solve(y, x):
    res = LQS(y, x, q=Q).fit(n_jobs=1)
    assert (res.certificate.status, res.certificate.scope) == ("optimal", "global")
    return res


@pytest.fixture(scope="module", params=range(4))
def sample(request):
    rng = np.random.default_rng(request.param)
    x = np.column_stack([np.ones(N), on_grid(10 * rng.normal(size=(N, 2)))])
    y = on_grid(x @ [1, 0.2, -0.1] + rng.normal(size=N))
    y[:4] += 40
    return y, x, solve(y, x)


def test_the_untransformed_fit_is_the_optimum(sample):
    y, x, base = sample
    assert base.objective == pytest.approx(vertex_optimum(x, y, Q), rel=2e-6)


@pytest.mark.parametrize("shift", [[5, -3, 2], [1e6, 1e4, -1e4]])
def test_regression_equivariance(sample, shift):
    y, x, base = sample
    assert_allclose(solve(y + x @ shift, x).params - shift, base.params, atol=1e-5)


@pytest.mark.parametrize("factor", [-1, 1e-8, 1e8])
def test_scale_equivariance(sample, factor):
    y, x, base = sample
    res = solve(factor * y, x)
    assert_allclose(res.params / factor, base.params, atol=1e-5)
    assert_allclose(
        [res.objective, res.scale], abs(factor) * np.r_[base.objective, base.scale], 1e-5
    )
    assert_array_equal(res.weights, base.weights)


@pytest.mark.parametrize(
    "matrix",
    [MIXING, MIXING.T, np.eye(3)[::-1], np.diag([1, 1e-8, 1e-8]), np.diag([1e-8, 1e-8, 1e8])],
)
def test_affine_equivariance(sample, matrix):
    y, x, base = sample
    assert_allclose(matrix @ solve(y, x @ matrix).params, base.params, atol=1e-5)


def test_regressors_near_a_billion(sample):
    y, x, base = sample
    res = solve(y, x + np.array([0, 1e9, -1e9]))
    assert res.objective == pytest.approx(base.objective, rel=2e-6)
    assert res.certificate.lower_bound <= base.objective
    assert_allclose(res.params[1:], base.params[1:], atol=1e-5)
    assert_array_equal(res.weights, base.weights)


@pytest.mark.parametrize("in_y", [True, False])
@pytest.mark.parametrize("columns", [[], [1], [1, 2]])
def test_outliers_of_a_trillion(sample, in_y, columns):
    y, x, base = sample
    y, x = y.copy(), x.copy()
    gross = 1e12 * np.array([1, -1, 1, -1])
    if in_y:
        y[:4] = gross * [1, 1, -1, -1]
    x[:4, columns] = gross[:, None]
    res = solve(y, x)
    # A slope of nearly zero can cover a remote row, so the optimum may be lower than before.
    assert res.objective <= base.objective * (1 + 2e-6)
    if not res.covered[:4].any():
        assert_allclose(res.params, base.params, atol=1e-5)
    assert columns or not res.covered[:4].any()


@pytest.mark.parametrize("method", ["exact", "fast", "lts"])
def test_a_fit_leaves_random_state_and_data_alone(sample, method):
    y, x, _ = sample
    data = pd.DataFrame({"y": y, "a": x[:, 1], "g": pd.Categorical(["u", "v"] * 10, list("uvw"))})
    data.loc[5, "a"] = np.nan
    before, states = data.copy(), (random.getstate(), np.random.get_state())  # noqa: NPY002
    res = lts("y ~ .", data) if method == "lts" else lqs("y ~ .", data, method=method)
    res.summary()
    pd.testing.assert_frame_equal(data, before)
    np.testing.assert_equal((random.getstate(), np.random.get_state()), states)  # noqa: NPY002


def test_a_model_shares_no_memory_with_the_callers_data(sample):
    y, x, _ = sample
    frame = pd.DataFrame({"y": y, "a": x[:, 1]})
    models = [LQS(y, x), LQS(frame.y, frame[["a"]]), LQS.from_formula("y ~ a - 1", frame)]
    for model in models:
        for ours in (model.endog, model.exog):
            assert not ours.flags.writeable
            assert not any(np.shares_memory(ours, theirs) for theirs in (y, x, frame.y, frame.a))
