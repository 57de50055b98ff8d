"""The minimax fit against a general LP solver."""

import numpy as np
import pytest

from robustlqs.numerics.minimax import minimax
from tests.support.enumeration import minimax_value


def fit(x, y, limits=None, start=None):
    p = x.shape[1]
    limits = np.zeros((1, p + 1)) if limits is None else limits
    params = np.zeros(p) if start is None else start.copy()
    active, multipliers = np.empty(p + 1, np.int64), np.empty(p + 1)
    level = minimax(x, y, np.arange(len(y)), limits, params, active, multipliers)
    return level, params, active, multipliers


def draw(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 60), rng.integers(1, 9)
    kind = seed % 4
    if kind == 0:
        return rng.normal(size=(n, p)), rng.normal(size=n)
    if kind == 1:
        return rng.integers(-1, 2, (n, p)).astype(float), rng.integers(0, 3, n).astype(float)
    if kind == 2:
        x = np.column_stack([np.ones(n), np.eye(p)[rng.integers(0, p, n)]])
        return x, rng.integers(0, 4, n).astype(float)
    x = rng.normal(size=(5, p))[rng.integers(0, 5, n)]
    return x, rng.normal(size=n).round(1)


def test_level_and_multipliers_on_ties_duplicates_and_deficient_rows():
    for seed in range(400):
        x, y = draw(seed)
        level, params, active, multipliers = fit(x, y)
        assert level == pytest.approx(minimax_value(x, y), abs=1e-9), seed
        assert np.abs(y - x @ params).max() == pytest.approx(level, abs=1e-10), seed
        rows, weights = active[active >= 0], multipliers[active >= 0]
        np.testing.assert_allclose(weights @ x[rows], 0, atol=1e-10)
        assert weights @ y[rows] == pytest.approx(level, abs=1e-10), seed


def test_inequalities_and_equalities():
    for seed in range(200):
        x, y = draw(seed)
        rng = np.random.default_rng(seed)
        p = x.shape[1]
        a = rng.integers(-2, 3, (4, p)).astype(float)
        a[1] = -a[0]
        b = a @ rng.normal(size=p) + [0, 0, 0, 0.3]
        limits = np.vstack([np.column_stack([a, b]), np.zeros(p + 1)])
        level, params, _, _ = fit(x, y, limits)
        assert level == pytest.approx(minimax_value(x, y, a, b), abs=1e-8), seed
        assert np.all(a @ params <= b + 1e-9), seed


def test_l1_bound_equals_all_its_faces():
    for seed in range(100):
        x, y = draw(seed)
        p = x.shape[1]
        faces = 1.0 - 2 * (np.arange(2**p)[:, None] >> np.arange(p) & 1)
        level, params, _, _ = fit(x, y, np.append(np.ones(p), 0.4)[None])
        assert level == pytest.approx(minimax_value(x, y, faces, np.full(2**p, 0.4)), abs=1e-8)
        assert np.abs(params).sum() <= 0.4 + 1e-10


def test_contradictory_limits_give_infinity_and_leave_the_start():
    limits = np.array([[1.0, 0.0], [-1.0, -1.0], [0.0, 0.0]])
    level, params, _, _ = fit(np.ones((3, 1)), np.arange(3.0), limits, np.array([7.0]))
    assert (level, params[0]) == (np.inf, 7.0)


def test_undetermined_coefficient_stays_at_the_start():
    x = np.column_stack([np.ones(4), np.zeros(4)])
    level, params, _, _ = fit(x, np.array([0.0, 1, 2, 6]), start=np.array([0.0, 5.0]))
    np.testing.assert_allclose([level, *params], [3, 3, 5])


def test_large_offsets_and_tiny_units():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(40), rng.integers(0, 64, (40, 2)) / 8])
    y = rng.normal(size=40)
    moved = x * [1, 1, 1e-8] + [0, 1e9, 0]
    assert fit(moved, y)[0] == pytest.approx(minimax_value(x, y), rel=1e-6)
