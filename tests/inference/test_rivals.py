"""The leverage check: when the central rows prevail, and how the other fit is shown."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from robustlqs import LQS, InputError, datasets, lqs
from tests.support.fits import from_one, regression, results_at


def words(summary):
    return " ".join(str(summary).split())


def curved(seed=0):
    """Return rows whose mean follows the logarithm of a very skewed regressor."""
    rng = np.random.default_rng(seed)
    z = np.exp(1.5 * rng.normal(size=300))
    return pd.DataFrame({"z": z, "y": 0.5 * np.log(z) + 0.7 * rng.normal(size=300)})


@pytest.mark.parametrize("seed", [0, 4, 6, 7, 8])  # The draws that hold a rival.
def test_the_far_end_of_a_curve_is_not_given_up_to_the_central_rows(seed):
    data = curved(seed)
    res = lqs("y ~ z", data, method="fast")
    fits = ols("y ~ z", data).fit(), res.reweighted(), res.mm(), res.reweighted("rival")
    plain, *default, rival = (
        np.sqrt(np.sort((data.y - fit.predict(data)) ** 2)[:270].mean()) for fit in fits
    )
    assert max(default) < 1.05 * plain < rival


def test_the_giant_stars_are_dropped_and_the_fit_that_keeps_them_is_the_rival():
    data = datasets.load("stars")
    res = lqs("log.light ~ log.Te", data)
    assert from_one(res.outliers()["outlier"]) == [11, 20, 30, 34]
    assert not res.outliers("rival")["outlier"].any()
    np.testing.assert_allclose(
        res.reweighted("rival").params, ols("Q('log.light') ~ Q('log.Te')", data).fit().params
    )
    for summary in (res.summary(), res.reweighted().summary(), res.mm().summary()):
        assert "two rival fits" in words(summary)
        assert "rows 10, 19, 29, 33. The default rule drops them" in words(summary)
        assert "reweighted(rule='rival')" in words(summary)
    for summary in (res.summary("rival"), res.reweighted("rival").summary()):
        assert "reweighted() gives the default one" in words(summary)


def test_a_cluster_that_the_default_rule_follows_is_named_and_its_rival_is_right():
    y, x = regression(0, n=50)
    x[:10, 1] += 10
    y[:10] += 4
    res = LQS(y, x).fit()
    assert res.weights[:10].all()
    assert "rows 0, 1, 2, 3, 4, 5, 6, 7, 8, 9. The default rule keeps them" in words(res.summary())
    rival = res.reweighted(rule="rival", cov_type="HC3")
    np.testing.assert_allclose(rival.params, np.linalg.lstsq(x[10:], y[10:])[0])
    assert "allow for the trimming" in words(rival.summary())


@pytest.mark.parametrize("method", ["reweighted", "outliers", "summary", "plot_residuals"])
def test_without_a_rival_there_is_none_to_show(method):
    res = results_at(LQS(*regression(0)), [1, 1, 1])
    assert "rival" not in words(res.summary())
    with pytest.raises(InputError, match="no rival fit"):
        getattr(res, method)(rule="rival")
