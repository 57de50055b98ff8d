"""The sandwiches, against statsmodels, the jackknife, limits in closed form and invariances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import WLS

from robustlqs import LQS, InputError
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.reweighting import Reweighting, RowFit
from robustlqs.inference.sandwich import Sandwich, with_sandwich
from robustlqs.problem import Problem
from tests.support.fits import regression, stackloss_fit

N = 60
GROUPS = np.minimum(np.arange(N) // 4, 11)
TWO_WAYS = np.column_stack([GROUPS, np.arange(N) % 10])
KINDS = [
    Sandwich("HC3"),
    Sandwich("cluster", GROUPS),
    Sandwich("cluster", TWO_WAYS),
    Sandwich("HAC"),
]


def fit_rows(problem, rows, start, truncation):
    fit = RowFit(problem, rows, start, problem.residuals(start), truncation)
    return Reweighting(fit, None, np.inf).estimate


def untrimmed(y, x, weights=None):
    problem = Problem(x, y, len(y), 0, weights=weights)
    return problem, fit_rows(problem, np.ones(len(y), bool), np.zeros(x.shape[1]), 1.0)


def stages(y, x, params):
    problem = Problem(x, y, len(y) // 2 + 2, 0)
    analysis = Analysis(problem, np.array(params, float), np.zeros(x.shape[1], bool))
    return problem, (analysis.reweighting("calibrated").estimate, analysis.mm(0.95))


def jackknife(y, x, weights, groups):
    whole = WLS(y, x, weights).fit().params
    others = [groups != group for group in np.unique(groups)]
    moves = np.array([WLS(y[rows], x[rows], weights[rows]).fit().params - whole for rows in others])
    return moves.T @ moves * (1 - 1 / len(moves))


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_without_trimming_the_hc_kinds_are_those_of_statsmodels(kind):
    y, x, weights = *regression(0), np.linspace(1, 9, N)
    found = with_sandwich(*untrimmed(y, x, weights), Sandwich(kind))
    np.testing.assert_allclose(found.covariance, WLS(y, x, weights).fit(cov_type=kind).cov_params())


def test_without_trimming_clusters_give_the_jackknife():
    y, x, weights = *regression(0), np.linspace(1, 9, N)
    one, two = (with_sandwich(*untrimmed(y, x, weights), kind) for kind in KINDS[1:3])
    parts = [jackknife(y, x, weights, codes) for codes in (*TWO_WAYS.T, TWO_WAYS @ [10, 1])]
    np.testing.assert_allclose(one.covariance, parts[0])
    np.testing.assert_allclose(two.covariance, parts[0] + parts[1] - parts[2])
    assert (one.df_inference, two.df_inference) == (11, 9)


@pytest.mark.parametrize("lags", [0, 3, 100])
def test_hac_weighs_pairs_of_rows_by_their_distance_in_time(lags):
    y, x = regression(0)
    problem, rows = Problem(x, y, N, 0), np.arange(N) % 7 > 0
    estimate = fit_rows(problem, rows, np.zeros(3), 1.0)
    fit, time = WLS(y[rows], x[rows]).fit(), np.flatnonzero(rows)
    solver = np.linalg.pinv(x[rows])
    moves = solver * fit.resid / (1 - np.diag(x[rows] @ solver))
    bartlett = np.maximum(1 - abs(time - time[:, None]) / (lags + 1), 0)
    found = with_sandwich(problem, estimate, Sandwich("HAC", maxlags=lags))
    np.testing.assert_allclose(found.covariance, moves @ bartlett @ moves.T)


def test_the_allowance_for_trimming_reaches_its_limit_under_unequal_variances():
    """Each of two groups has a trimmed mean, whose variance is known in closed form."""
    rng = np.random.default_rng(1)
    half, sizes = 20_000, np.array([1.0, 3.0])
    x = np.column_stack([np.ones(2 * half), np.arange(2 * half) >= half])
    y = np.outer(sizes, rng.permutation(stats.norm.ppf((np.arange(half) + 0.5) / half))).ravel()
    problem, (rule, _) = stages(y, x, [0, 0])
    cuts = stats.norm.isf(0.002) * rule.scale / sizes
    expected = sizes**2 / half / (2 * stats.norm.cdf(cuts) - 1 - 2 * cuts * stats.norm.pdf(cuts))
    found = with_sandwich(problem, rule, Sandwich("HC3")).variance(np.array([[1.0, 0], [1, 1]]))
    assert cuts[1] < 2  # The wide group loses so much that plain HC3 would be a third too small.
    np.testing.assert_allclose(found, expected, rtol=0.03)


@pytest.mark.parametrize("sandwich", KINDS, ids=["HC3", "one way", "two ways", "HAC"])
@pytest.mark.parametrize("step", [1, 0.25])
def test_the_origin_of_a_time_stamp_changes_nothing(sandwich, step):
    y, x = regression(1)
    y, x[:, 1] = y - x[:, 1] + np.arange(N) / 8, step * np.arange(N)
    y[::9] += 25
    found = []
    for origin in (0, 1.7e9):
        moved, slope = x + origin * np.eye(3)[1], 1 / 8 / step
        problem, estimates = stages(y, moved, [1 - slope * origin, slope, 1])
        contrasts = np.vstack([np.eye(3)[1:], moved[:3]])
        found.append([with_sandwich(problem, e, sandwich).variance(contrasts) for e in estimates])
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize("sandwich", KINDS, ids=["HC3", "one way", "two ways", "HAC"])
def test_the_size_of_gross_outliers_changes_nothing(sandwich):
    found = []
    for size in (1e3, 1e100):
        y, x = regression(3)
        y[::9], x[::18, 1] = size, -size / 100
        problem, estimates = stages(y, x, [1, 1, 1])
        found.append([with_sandwich(problem, each, sandwich).covariance for each in estimates])
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_a_level_with_one_row_has_the_uncertainty_of_one_error():
    y, x = regression(0)
    problem, estimates = stages(y, np.column_stack([x, np.arange(N) == 0]), [1, 1, 1, 0])
    for estimate in estimates:
        found = with_sandwich(problem, estimate, Sandwich("HC3")).variance(problem.x[:1])
        assert found[0] == pytest.approx(estimate.scale**2, rel=0.25)


def test_a_few_rows_near_the_cutoff_do_not_blow_up_a_standard_error():
    fit = stackloss_fit().reweighted(cov_type="HC3")
    assert (fit.bse / fit.model.fit().HC3_se).between(1, 1.5).all()


def test_coefficients_that_are_all_fixed_have_no_variance():
    res = LQS(*regression(0, p=2)).fit(method="fast", constraints=["const == 1", "x1 == 1"])
    assert not res.reweighted(cov_type="HAC").bse.any()


def test_one_cluster_is_refused():
    with pytest.raises(InputError, match="at least two clusters"):
        with_sandwich(*untrimmed(*regression(0)), replace(KINDS[1], groups=0 * GROUPS))
