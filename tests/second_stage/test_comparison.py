"""Likelihoods and tests between fits hold for the same rows, and are refused for others."""

import numpy as np
import pandas as pd
import pytest

from robustlqs import InputError, lqs
from tests.support.second_stage import KINDS, raw_fit, survey

TESTS = ("compare_f_test", "compare_lr_test", "compare_lm_test")


def fit(formula, data=None, **options):
    return lqs(formula, survey() if data is None else data, method="fast", n_jobs=1, **options)


@pytest.fixture(scope="module")
def step():
    """A small model that drops the five rows past a step, and the true model, which keeps them."""
    x = np.arange(1.0, 25)
    y = 2 + 0.5 * x + 3 * (x > 19) + np.random.default_rng(0).normal(0, 0.3, 24) + 30 * (x == 5)
    data = pd.DataFrame({"x": x, "z": 1.0 * (x > 19), "y": y})
    small, large = (fit(formula, data).reweighted() for formula in ("y ~ x", "y ~ x + z"))
    assert small.nobs < large.nobs
    return small, large


@pytest.mark.parametrize("name", ["llf", "aic", "bic"])
def test_a_fit_that_drops_rows_has_no_likelihood(step, name):
    for each in step:
        with pytest.raises(AttributeError, match=r"anova\(small, large\)"):
            getattr(each, name)
        assert "AIC" not in f"{each.summary()}{each.summary2()}"


def test_a_fit_that_keeps_every_row_has_the_likelihood_of_least_squares():
    whole = fit("y ~ x + z + g", survey()[4:]).reweighted()
    assert whole.nobs == 56
    assert whole.aic == pytest.approx(whole.model.fit().aic)


@pytest.mark.parametrize("stage", ["mm", "one_step"])
def test_an_m_estimate_has_no_likelihood(stage):
    with pytest.raises(AttributeError, match="anova"):
        _ = getattr(raw_fit("plain"), stage)().llf


@pytest.mark.parametrize("test", TESTS)
def test_fits_that_kept_different_rows_are_not_compared(step, test):
    small, large = step
    with pytest.raises(InputError, match=r"different rows.*anova"):
        getattr(large, test)(small)


@pytest.mark.parametrize("cov_type", [None, "HC3"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_f_test_on_the_same_rows_is_the_test_of_the_term(kind, cov_type):
    formula, options = KINDS[kind]
    small = fit(formula.replace(" + g", ""), **options).reweighted()
    large = raw_fit(kind).reweighted(cov_type=cov_type)
    term = large.wald_test_terms().table.loc["g"]
    assert large.compare_f_test(small) == pytest.approx((term["statistic"], term["pvalue"], 2))


def test_an_equality_is_a_restriction_to_test():
    large = raw_fit("plain").reweighted()
    found = large.compare_f_test(raw_fit("constrained").reweighted())
    assert found[1:] == pytest.approx((float(large.t_test("x = z").pvalue), 1))


@pytest.mark.parametrize("test", TESTS)
def test_the_tests_are_those_of_statsmodels_but_for_the_trimming(test):
    small, large = fit("y ~ x + z").reweighted(), raw_fit("plain").reweighted()
    plain = large.model.fit()
    shrinkage = (plain.bse["x"] / large.bse["x"]) ** 2
    expected = getattr(plain, test)(small.model.fit()._results)
    for restricted in (small, small.model.fit()):
        found = getattr(large, test)(restricted)
        assert (found[0], found[2]) == pytest.approx((expected[0] * shrinkage, expected[2]))


@pytest.mark.parametrize(("cov_type", "cov_kwds"), [("HC1", None), ("HAC", {"maxlags": 2})])
def test_the_score_test_follows_a_sandwich(cov_type, cov_kwds):
    small = fit("y ~ x + z").reweighted()
    large = raw_fit("plain").reweighted(cov_type=cov_type, cov_kwds=cov_kwds)
    plain = large.model.fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert large.compare_lm_test(small) == pytest.approx(
        plain.compare_lm_test(small.model.fit()._results)
    )
    with pytest.raises(InputError, match="one variance"):
        large.compare_lr_test(small)


@pytest.mark.parametrize("formula", ["y ~ x + z + o", "y ~ x + z + g", "y ~ x + z + offset(o / 9)"])
def test_a_model_that_is_no_special_case_is_refused(formula):
    with pytest.raises(InputError, match="special case"):
        raw_fit("plain").reweighted().compare_f_test(fit(formula).reweighted())
