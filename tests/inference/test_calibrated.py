"""The default rule, on data that lead a simpler rule astray."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from robustlqs import LQS, datasets, lqs, lts, sreg
from robustlqs.inference.group_tests import log_pvalue_of_common_shift, log_pvalue_of_own_shifts
from robustlqs.inference.reweighting import RowFit
from robustlqs.problem import Problem
from tests.support.cases import CASES
from tests.support.fits import from_one, regression, results_at


def dropped(y, x):
    return LQS(y, x).fit(method="fast", n_jobs=1).weights == 0


@pytest.mark.parametrize("fit", [lqs, lts, sreg])
@pytest.mark.parametrize(
    ("name", "formula", "outliers"),
    [
        ("stackloss", "stack.loss ~ .", [1, 3, 4, 21]),
        ("wood", "y ~ .", [4, 6, 8, 19]),
        ("hbk", "Y ~ .", list(range(1, 11))),
        ("stars", "log.light ~ log.Te", [11, 20, 30, 34]),
        ("phones", "calls ~ year", list(range(14, 22))),
    ],
)
def test_the_published_outliers_are_found(fit, name, formula, outliers):
    assert from_one(fit(formula, datasets.load(name), method="fast").weights == 0) == outliers


def test_the_catholic_provinces_are_no_outliers():
    assert lqs("Fertility ~ .", CASES["swiss"].data, method="fast").weights.all()


def test_the_group_tests_are_f_tests_with_the_bonferroni_factor():
    y, x = regression(0, n=30)
    y[:4] += 4
    problem, rows = Problem(x, y, 17, 0), np.arange(30) >= 4
    fits = [RowFit(problem, kept, np.zeros(3), y, 1.0) for kept in (rows, np.ones(30, bool))]
    expected = [
        OLS(y, np.column_stack([x, shifts])).fit().compare_f_test(OLS(y, x).fit())[1]
        for shifts in (np.eye(30)[:, :4], ~rows)
    ]
    found = np.exp([log_pvalue_of_own_shifts(*fits), log_pvalue_of_common_shift(*fits)])
    np.testing.assert_allclose(found, math.comb(30, 4) * np.array(expected))


def test_rows_that_line_up_by_chance_are_not_all_that_is_kept():
    shares = [dropped(*regression(seed, n=25, p=5)).mean() for seed in range(150)]
    assert np.mean(np.array(shares) > 0.15) <= 0.03  # A rule that only settles gives over 0.1.


def test_outliers_five_scales_out_seldom_mask_each_other():
    shifts = 5 * (np.arange(50) < 10)
    draws = (regression(seed, n=50) for seed in range(100))
    assert np.mean([dropped(y + shifts, x)[:10] for y, x in draws]) >= 0.75


def test_a_raw_fit_through_an_outlier_does_not_cost_its_group():
    y, x = regression(4, n=40)
    group = np.arange(40) < 6
    y[0] += 50
    res = results_at(LQS(y, np.column_stack([x, group])), [1, 1, 1, 50])
    assert from_one(res.weights == 0) == [1]


def test_the_zeros_of_a_censored_response_are_not_all_that_is_kept():
    rng = np.random.default_rng(1)
    _, x = regression(0, n=600)
    y = np.maximum(0.2 + 0.5 * x[:, 1] + rng.normal(size=600), 0)
    assert dropped(y, x).mean() < 0.1


@pytest.mark.parametrize("n", [51, 1001])
def test_nearly_half_of_the_rows_can_be_wrong(n):
    y, x = regression(5, n=n, p=2)
    y[: n // 2 - 1] += 40 + 10 * stats.norm.rvs(size=n // 2 - 1, random_state=0).clip(-2)
    flagged = dropped(y, x)
    assert flagged[: n // 2 - 1].all()
    assert flagged[n // 2 - 1 :].mean() < 0.05


@pytest.mark.parametrize("size", [1e6, 1e20, 1e140])
def test_gross_outliers_are_never_readmitted(size):
    y, x = regression(7, n=30)
    y[:5] = size * np.array([1, 1, -1, 3, 1e-3])
    assert from_one(dropped(y, x)) == [1, 2, 3, 4, 5]


def test_weights_act_as_scaled_rows():
    y, x = regression(6)
    roots = np.linspace(0.3, 3, 60)
    y = x.sum(axis=1) + (y - x.sum(axis=1) + 20 * (np.arange(60) % 10 == 0)) / roots
    res = LQS(y, x, weights=roots**2).fit(method="fast")
    kept = res.weights == 1
    assert from_one(~kept) == list(range(1, 60, 10))
    expected = OLS((y * roots)[kept], (x * roots[:, None])[kept]).fit()
    np.testing.assert_allclose(res.reweighted().params, expected.params)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_a_response_whose_squares_leave_the_floats_has_the_same_outliers(unit):
    y, x = regression(8)
    y[:6] += 9
    assert from_one(results_at(LQS(unit * y, x), [unit] * 3).weights == 0) == [1, 2, 3, 4, 5, 6]
