"""Second stages of a panel and of many rows, which never hold their orthonormal basis whole."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from robustlqs import LQS, anova
from robustlqs.numerics import grouped
from tests.support.fits import regression, results_at


def panel(firms=60, years=6):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=len(firm))})
    data["w"] = rng.uniform(0.5, 2, len(firm))
    data["clean"] = data.x + rng.normal(size=firms)[firm] + rng.normal(size=len(firm))
    return data.assign(y=data.clean + 15 * (rng.random(len(firm)) < 0.05))


@pytest.mark.filterwarnings("ignore::robustlqs.RobustLQSWarning")
@pytest.mark.parametrize("firm", ["factor(firm)", "C(factor(firm), contr.sum)"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_taking_out_a_large_factor_changes_no_number(firm, weights, monkeypatch):
    def observe():
        model = LQS.from_formula(f"y ~ x + {firm} + factor(year)", data, weights=weights)
        res = results_at(model, np.linalg.lstsq(model.exog, data.clean)[0])
        clustered = {"cov_type": "cluster", "cov_kwds": {"groups": data.firm}}
        fits = [res.reweighted(), res.reweighted(**clustered), res.mm(), res.mm(**clustered)]
        numbers = [np.r_[fit.params, fit.bse, anova(fit).to_numpy().ravel()] for fit in fits]
        return np.concatenate([*numbers, res.outliers()["std_resid"], res.one_step().bse])

    data = panel()
    absorbed = observe()
    monkeypatch.setattr(grouped, "find_factors", lambda *_: [])
    np.testing.assert_allclose(absorbed, observe(), rtol=1e-6, atol=1e-8)


def test_a_summary_and_mm_take_a_few_times_the_memory_of_the_data():
    def second_stages(n):
        y, x = regression(0, n=n, p=10)
        y[: n // 10] += 20
        res = results_at(LQS(y, x), np.full(10, 1.02))
        tracemalloc.start()
        try:
            str(res.summary()), res.mm()
            return tracemalloc.get_traced_memory()[1] / (x.nbytes + y.nbytes)
        finally:
            tracemalloc.stop()

    second_stages(200)  # This loads the kernels.
    assert second_stages(100_000) < 4
