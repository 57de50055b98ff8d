"""The summaries say when their numbers should not be believed, and are silent otherwise."""

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, ExactFitWarning, lqs
from tests.support.fits import regression, results_at, stackloss_fit


def cautions(summary):
    """Return the text of each caution."""
    text = " ".join(str(summary).split())
    return [part.partition("====")[0] for part in text.split("Caution: ")[1:]]


def says(summary, *phrases):
    return any(all(phrase in caution for phrase in phrases) for caution in cautions(summary))


def sample(seed=0, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.normal(size=n) for name in "xze"})
    return rng, data.assign(g=np.resize(list("abcd"), n))


def fit(data, formula="y ~ x + z", **options):
    return lqs(formula, data, method="fast", n_jobs=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(20, 2), (50, 3), (50, 10), (200, 6)])
def test_clean_normal_samples_pass_in_silence(n, p):
    # The raw fit only starts the rule, so the true coefficients can stand in for it.
    fits = (results_at(LQS(*regression(seed, n, p)), np.ones(p)) for seed in range(150))
    assert np.mean([not cautions(res.summary()) for res in fits]) >= 0.9


def test_a_few_gross_outliers_are_no_cause_for_caution():
    _, data = sample()
    res = fit(data.assign(y=data.x + data.e + 20 * (data.index < 20)))
    assert [
        cautions(each.summary()) for each in (res, res.reweighted(), res.mm(), res.one_step())
    ] == [[]] * 4


def test_unequal_variances_are_named_with_the_cure():
    _, data = sample()
    data["y"] = data.z + data.e * np.exp(-0.6 * data.x)
    res = fit(data)
    for summary in (
        res.summary(),
        res.reweighted().summary(),
        res.mm(cov_type="nonrobust").summary(),
    ):
        assert says(summary, "variances are unequal", "where x is low", "cov_type='HC3'")
    for summary in (res.summary(cov_type="HC3"), res.mm().summary()):
        assert says(summary, "variances are unequal", "allow for that", "weights=")
    assert not cautions(fit(data, weights="exp(1.2 * x)").summary())
    assert says(fit(data, weights="exp(-x)").summary(), "weighted errors")


def test_a_level_with_a_larger_variance_is_named():
    _, data = sample()
    res = fit(data.assign(y=data.x + data.e * np.where(data.g == "a", 3, 1)), "y ~ x + g")
    assert says(res.summary(), "as large where g is 'a' as elsewhere")


@pytest.mark.parametrize(
    ("errors", "phrase"),
    [
        (lambda rng: rng.standard_t(3, 200), "heavy tails"),
        (lambda rng: rng.laplace(size=200), "heavy tails"),
        (lambda rng: rng.exponential(size=200), "skewed"),
        (lambda rng: -rng.lognormal(0, 0.5, 200), "skewed"),
    ],
)
def test_tails_that_are_not_normal_are_found(errors, phrase):
    found = 0
    for seed in range(10):
        rng, data = sample(seed)
        found += says(fit(data.assign(y=data.x + errors(rng))).summary(), phrase, "mm()")
    assert found >= 7


def test_a_curve_is_found_but_not_made_of_unequal_variances():
    _, data = sample()
    data["y"] = 3 * data.x + data.x**2 / 2 + data.e
    assert says(fit(data).summary(), "follow a curve", "Add a power")
    assert not cautions(fit(data, "y ~ poly(x, 2)").summary())
    assert not says(fit(data.assign(y=3 * data.x + data.e * np.exp(data.x))).summary(), "curve")


def test_a_discrete_response():
    _, data = sample()
    rating = np.clip(np.round(3 + data.x + data.e), 1, 5)
    assert says(fit(data.assign(y=rating)).summary(), "discrete, with 5 values", "larger q")
    assert not cautions(fit(data.assign(y=np.round(5 * (data.x + data.e)))).summary())
    with pytest.warns(ExactFitWarning):
        summary = fit(data.assign(y=1.0 * (data.x + data.e > 1))).summary()
    assert says(summary, "discrete, with 2 values")
    assert says(summary, "large share")


@pytest.mark.parametrize(
    ("limits", "end"), [((-1, None), "smallest value, -1"), ((None, 2), "largest value, 2")]
)
def test_a_censored_response(limits, end):
    _, data = sample()
    res = fit(data.assign(y=np.clip(data.x + data.e, *limits)))
    assert all(says(each.summary(), "censored", end) for each in (res, res.mm()))


@pytest.mark.parametrize(("count", "warned"), [(15, False), (16, True)])
def test_more_than_fifteen_percent_of_outliers(count, warned):
    rng, data = sample(n=100)
    res = fit(data.assign(y=data.x + rng.uniform(-1, 1, 100) + 50 * (data.index < count)))
    for each in (res, res.reweighted(), res.mm(), res.one_step()):
        assert says(each.summary(), f"{count} of 100 ({count}%)") == warned


def test_a_coefficient_that_rests_on_one_row():
    _, data = sample(n=30)
    res = fit(data.assign(y=data.e, z=1.0 * (data.index == 7)))
    assert says(res.summary(), "row 7 alone determines")


def test_mm_says_when_the_rule_disagrees():
    _, data = sample(n=1000)
    res = fit(data.assign(y=data.x + data.e + 5.5 * (data.index < 140)))
    assert says(res.mm().summary(), "disagree about 'Intercept'")


def test_the_share_is_that_of_the_rule_in_use():
    assert says(stackloss_fit().summary("classic"), "5 of 21")


@pytest.mark.parametrize("contrast", ["g", "C(g, contr.sum)", "I(1 * (g != 'a'))"])
def test_most_of_one_level(contrast):
    _, data = sample()
    data["g"] = ["a"] * 7 + ["b", "c"] * 96 + ["b"]
    data["y"] = data.x + data.e / 10
    data.loc[:3, "y"] += [30, -30, 60, -60]
    summary = fit(data, f"y ~ x + {contrast}", q=190).summary()
    assert says(summary, "4 of 7 where", "is 0" if contrast[0] == "I" else "is 'a'")


@pytest.mark.parametrize(("n", "warned"), [(30, True), (100, False)])
def test_too_few_rows_for_one_step(n, warned):
    res = LQS(*regression(0, n)).fit(method="fast")
    assert says(res.one_step().summary(), "too few", "mm()") == warned
    assert not says(res.summary(), "too few")


def test_coefficients_too_large_for_their_errors_are_named():
    _, data = sample()
    data["y"] = 1000 * data.index + 5 * data.e
    assert says(fit(data.assign(t=data.index + 1e14), "y ~ t").summary(), "rounding", "min(t)")
    assert not cautions(fit(data.assign(t=data.index + 1.7e9), "y ~ t").summary())
