"""Robust distances, where the usual MCD routines crash or mislead."""

import itertools

import numpy as np
import pytest

from robustlqs import datasets, lqs
from robustlqs.inference import mcd
from robustlqs.inference.distances import robust_distances
from tests.support.fits import from_one

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def distances(*columns):
    x = np.column_stack([np.ones(len(columns[0])), *columns])
    return robust_distances(x, np.zeros(x.shape[1], dtype=bool))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_least_determinant_of_all_halves(seed):
    points = np.random.default_rng(seed).normal(size=(12, 2))
    least = min(
        np.linalg.det(np.cov(np.array(half).T)) for half in itertools.combinations(points, 7)
    )
    assert mcd.raw_mcd(points).variances.prod() == pytest.approx(least)


def test_the_giant_stars_are_bad_leverage_in_one_regressor():
    table = lqs("log.light ~ log.Te", datasets.load("stars")).outliers()
    assert from_one(table["kind"] == "bad leverage") == [11, 20, 30, 34]


@pytest.mark.parametrize(("n", "width"), [(30, 1), (30, 3), (100, 5)])
def test_few_normal_rows_are_flagged_in_small_samples(rng, n, width):
    shares = [distances(rng.normal(size=(n, width))).is_leverage_point.mean() for _ in range(40)]
    assert 0.005 < np.mean(shares) < 0.05


@pytest.mark.parametrize(("n", "share"), [(100_000, 0.1), (200, 0.4)])
def test_a_shifted_cluster_is_found(rng, n, share):
    x, shifted = rng.normal(size=(n, 5)), int(share * n)
    x[:shifted] += 8
    remote = distances(x).is_leverage_point
    assert remote[:shifted].all()
    assert remote[shifted:].mean() < 0.04


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_belonging_to_a_group_is_no_leverage(rng, share):
    group = np.arange(300) < 300 * share
    x = rng.normal(size=(300, 2)) + 10 * group[:, None]
    x[-1] = 30
    remote = distances(x, group).is_leverage_point
    assert remote[-1]
    assert remote[group].mean() < 0.15


def test_dummies_alone_have_no_leverage_points():
    found = distances(np.arange(30) % 7 == 0)
    assert not found.values.any()
    assert not found.is_leverage_point.any()


@pytest.mark.parametrize("share", [0.4, 0.6, 0.9])
@pytest.mark.parametrize("others", [0, 2])
def test_a_heavily_tied_column(rng, share, others):
    tied = np.where(rng.random(400) < share, 0, rng.normal(size=400))
    tied[0] = 50
    found = distances(tied, rng.normal(size=(400, others)))
    assert np.isfinite(found.values).all()
    assert found.is_leverage_point[0]
    assert found.is_leverage_point.mean() < 0.06


def test_rating_scales_have_few_leverage_points(rng):
    assert distances(rng.integers(1, 6, size=(500, 3))).is_leverage_point.mean() < 0.03


def test_most_rows_on_one_hyperplane(rng):
    x = rng.normal(size=(200, 2))
    x[60:, 1] = x[60:, 0]
    x[0] = 20, -20
    found = distances(x)
    assert found.is_leverage_point[0]
    assert found.is_leverage_point.mean() < 0.08


def test_location_units_and_huge_values_change_nothing(rng):
    x = rng.normal(size=(80, 3))
    x[:8] += 1e12 * rng.normal(size=(8, 3))
    plain, moved = distances(x), distances(x * [1e-8, 1, 1e8] + [0, 1e9, 0])
    assert plain.is_leverage_point[:8].all()
    np.testing.assert_allclose(moved.values, plain.values, rtol=1e-5)


def test_values_whose_squares_overflow_are_remote(rng):
    x = rng.normal(size=(80, 3))
    x[:4, 0], x[2:6, 1] = 1e300, -1e200
    found = distances(x)
    assert np.isfinite(found.values).all()
    assert found.is_leverage_point[:6].all()
    assert found.is_leverage_point[6:].mean() < 0.1


def test_tiny_and_degenerate_designs_give_finite_distances(rng):
    for _ in range(150):
        width = rng.integers(1, 5)
        x = rng.integers(0, rng.integers(2, 9), size=(width + rng.integers(1, 9), width))
        assert np.isfinite(distances(x).values).all()
