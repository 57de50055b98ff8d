"""Weighted least squares with a factor taken out, against dense linear algebra."""

from fractions import Fraction

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from robustlqs.design.validation import find_intercept
from robustlqs.numerics import columns as column_tools
from robustlqs.numerics.basis import Basis
from robustlqs.numerics.factors import find_factors
from robustlqs.numerics.grouped import GroupedMatrix

LEVELS = {
    "x + z": [],
    "x + z - 1": [],
    "1": [],
    "C(firm)": [30],
    "x + C(firm) + C(year)": [30, 12],
    "x + C(firm) + C(year) - 1": [30],
    "law + z + C(year) + C(firm)": [30, 12],
    "x + C(firm, Sum) + C(year, Helmert)": [30, 12],
    "x + C(firm, Diff) + C(year, Poly)": [30, 12],
    "x + C(firm % 3) * C(year % 4)": [12],
}


def design(formula):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(rng.permutation(720) % 360, 12)
    data = pd.DataFrame({"firm": firm, "year": year, "law": 1.0 * (year > firm % 17)})
    data["x"], data["z"] = rng.normal(size=(2, 720))
    x = np.array(patsy.dmatrix(formula, data))
    return x, find_intercept(x), data


@pytest.mark.parametrize("formula", LEVELS)
def test_factors_are_found_under_any_contrasts(formula):
    x, intercept, _ = design(formula)
    factors = find_factors(x, intercept)
    assert [len(factor.columns) for factor in factors][:2] == LEVELS[formula]
    for levels, columns, _, _ in factors:
        indicators = np.eye(len(columns))[levels]
        assert np.linalg.matrix_rank(np.hstack([x[:, columns], indicators])) == len(columns)


@pytest.mark.parametrize("multiple", [1.0, 0.1])
def test_dependent_columns_are_part_of_no_factor(multiple):
    x = np.column_stack([np.ones(14), np.tile(np.eye(7)[:, 1:], (2, 1))])
    x[:, 5] += 3 * x[:, 6]
    x[:, 6] = multiple * x[:, 5]
    assert [factor.columns.tolist() for factor in find_factors(x, 0)] == [[0, 1, 2, 3, 4]]


def test_the_order_of_the_dummies_does_not_matter():
    x = design("x + C(firm) + C(year)")[0]
    x = np.ascontiguousarray(x[:, np.random.default_rng(1).permutation(x.shape[1])])
    assert [len(factor.columns) for factor in find_factors(x, find_intercept(x))] == [30, 12]


@pytest.mark.parametrize("chunk", [1000, 10**6])
@pytest.mark.parametrize("lacks_levels", [False, True])
@pytest.mark.parametrize("formula", LEVELS)
def test_a_fit_agrees_with_the_dense_one(formula, lacks_levels, chunk, monkeypatch):
    monkeypatch.setattr(column_tools, "CHUNK_ENTRIES", chunk)
    x, intercept, data = design(formula)
    rng = np.random.default_rng(2)
    weights = rng.exponential(size=len(x)) * (rng.random(len(x)) < 0.8)
    if lacks_levels:
        weights[data.firm.isin([0, 7]) | data.year.isin([0, 4, 8])] = 0.0
    target, values = rng.normal(size=(2, len(x)))
    matrix, roots = GroupedMatrix.of(x, intercept), np.sqrt(weights)
    fit = matrix.solve(weights, np.where(weights > 0, target, np.nan))
    step, _, rank, _ = np.linalg.lstsq(x * roots[:, None], target * roots, rcond=1e-10)

    def assert_close(actual, expected):
        assert_allclose(actual, expected, atol=1e-10)

    assert fit.rank == rank
    assert_close(roots * (x @ fit.step), roots * (x @ step))
    effects = matrix.factor.coding @ step[matrix.factor.columns]
    assert_close(matrix.to_params(np.concatenate([step[matrix.dense], effects])), step)
    assert_close(roots[:, None] * (x @ fit.free), 0.0)
    assert np.linalg.matrix_rank(np.hstack([fit.determined, fit.free])) == x.shape[1]
    z = x @ fit.determined
    basis, used = Basis(fit, weights, None), weights > 0
    q, values = (z * roots[:, None])[used], values[used]
    assert_close(q.T @ q, np.eye(rank))
    assert_close(basis.gram(values), (q.T * values) @ q)
    assert_close(basis.hat_values, np.square(q).sum(axis=1))
    assert_close(basis.leverage_at(np.arange(len(x)), np.ones(len(x))), np.square(z).sum(axis=1))
    assert_close(basis.combine(values[:rank]), q @ values[:rank])
    assert_close(basis.coordinates(values), values @ q)
    assert_close(basis.orthonormal, q)
    moved = np.abs(null_space(x * roots[:, None], 1e-10)).max(axis=1, initial=0) > 1e-8
    assert basis.undetermined.tolist() == moved.tolist()


def test_a_time_stamp_costs_the_slope_no_digits():
    rng = np.random.default_rng(3)
    seconds, y = rng.integers(0, 30, 600).tolist(), rng.integers(-99, 99, 600).tolist()
    mean = Fraction(sum(seconds), 600)
    products = sum((t - mean) * value for t, value in zip(seconds, y, strict=True))
    slope = products / sum((t - mean) ** 2 for t in seconds)
    x = np.column_stack([np.ones(600), 1.7e12 + np.array(seconds)])
    fit = GroupedMatrix.of(x, 0).solve(np.ones(600), np.array(y, float))
    assert fit.step[1] == pytest.approx(float(slope), rel=1e-13)
    assert Basis(fit, np.ones(600), None).hat_values.sum() == pytest.approx(2, rel=1e-13)


def test_ill_conditioned_columns_are_kept_and_dependent_ones_are_not():
    t = np.linspace(1, 2, 700)
    x = np.vander(t, 10, increasing=True)
    fit = GroupedMatrix.of(x, 0).solve(np.ones(700), x.sum(axis=1))
    assert fit.rank == 10
    assert_allclose(fit.step, 1.0, rtol=1e-2)  # The normal equations would leave no digit.

    near = t + 1e-6 * np.sin(40 * t)
    x = np.column_stack([np.ones(700), t, near, near - t, np.cos(9 * t)])
    x[0, 3] = 1.0
    fit = GroupedMatrix.of(x, 0).solve(1.0 * (t > 1), 3 * x[:, 4])
    assert fit.rank == 4
    assert fit.step[4] == pytest.approx(3, rel=1e-12)
