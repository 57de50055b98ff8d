"""One small data set, fitted plain, constrained, weighted and with an offset."""

from functools import cache

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from robustlqs import lqs

KINDS = {
    "plain": ("y ~ x + z + g", {}),
    "constrained": ("y ~ x + z + g", {"constraints": "x == z"}),
    "weighted": ("y ~ x + z + g", {"weights": "w"}),
    "offset": ("I(y + o) ~ x + z + g + offset(o)", {}),
}
STAGES = ("reweighted", "mm", "one_step")


def survey(n=60):
    """Return rows with labels of their own, of which the first four are gross outliers."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({name: rng.normal(size=n) for name in "xzo"})
    data["g"], data["school"] = np.resize(list("abc"), n), np.arange(n) // 4
    data["w"] = rng.uniform(0.5, 2, n)
    data["y"] = 1 + data.x + data.z + (data.g == "b") + rng.normal(size=n) / np.sqrt(data.w)
    data.loc[:3, "y"] += 30
    return data.set_axis([f"r{row}" for row in range(n)])


@cache
def raw_fit(kind):
    formula, options = KINDS[kind]
    return lqs(formula, survey(), method="fast", n_jobs=1, **options)


def reduced(kind, rule="classic"):
    """Return statsmodels' fit of the kept rows, and the matrix that expands its coefficients."""
    res = raw_fit(kind)
    kept = ~res.outliers(rule)["outlier"].to_numpy()
    expand = np.eye(5)
    if kind == "constrained":
        expand[2, 1] = 1
        expand = np.delete(expand, 2, axis=1)
    data = survey()[kept]
    weights = data["w"].to_numpy() if kind == "weighted" else 1.0
    return WLS(data["y"].to_numpy(), res.model.exog[kept] @ expand, weights).fit(), expand
