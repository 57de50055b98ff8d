"""The contaminated data sets of Bertsimas and Mazumder (2014), section 5.1."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats, Ints
from robustlqs._util.checks import check_choice, check_count, check_number

# The paper's values.
_REGRESSOR_VARIANCE = 100.0
_NOISE_VARIANCE = 10.0
_SHIFT = 1000.0


def make_contaminated(
    n: int = 201,
    p: int = 5,
    contamination: float = 0.4,
    design: Literal["A", "B"] = "B",
    *,
    seed: int | np.random.Generator = 0,
) -> pd.DataFrame:
    """Draw a regression problem with gross outliers, as in Bertsimas and Mazumder (2014).

    The regressors are independent normals of variance 100, every slope is 1, there is no
    intercept, and the noise is normal with variance 10. The defaults are the paper's Ex-1.

    Parameters
    ----------
    n : int
        The number of rows.
    p : int
        The number of regressors.
    contamination : float
        The share of rows to corrupt, from 0 to 1. Their number is rounded down.
    design : {"A", "B"}
        "A" adds 1000 to ``x1`` in every corrupted row. "B" does so in half of them, and adds 1000
        to ``y`` in the rest.
    seed : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    pandas.DataFrame
        Columns ``x1`` to ``xp`` and ``y``, to be fitted with ``"y ~ . - 1"``. The corrupted rows
        are listed in ``attrs["outliers"]``.
    """
    check_count("n", n)
    check_count("p", p)
    check_number("contamination", contamination, at_most=1.0)
    check_choice("design", design, ("A", "B"))
    if not isinstance(seed, np.random.Generator):
        check_count("seed", seed, at_least=0)
    rng = np.random.default_rng(seed)
    x = rng.normal(scale=math.sqrt(_REGRESSOR_VARIANCE), size=(n, p))
    y = x.sum(axis=1) + rng.normal(scale=math.sqrt(_NOISE_VARIANCE), size=n)
    outliers = _corrupt(x, y, contamination, design, rng)
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)]).assign(y=y)
    frame.attrs["outliers"] = sorted(outliers.tolist())
    return frame


def _corrupt(x: Floats, y: Floats, share: float, design: str, rng: np.random.Generator) -> Ints:
    # Rounding first keeps 0.29 of 100 from becoming 28.
    count = math.floor(round(share * len(y), 9))
    rows = rng.choice(len(y), count, replace=False)
    leverage = count if design == "A" else count // 2
    x[rows[:leverage], 0] += _SHIFT
    y[rows[leverage:]] += _SHIFT
    return rows
