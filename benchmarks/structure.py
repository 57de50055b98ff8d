"""Models whose proofs need the design's structure: hinges, splines, and factors with slopes.

Run ``python -m benchmarks.structure``. It takes about two minutes, and needs R.
"""

import statistics
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.peers import mass_lqs
from benchmarks.tables import begin_table, print_row, seconds
from robustlqs import LQS
from robustlqs.problem import Problem

_DRAWS = 5


def stick(seed: int) -> pd.DataFrame:
    """Return a line that bends at 0.3, the same for every seed."""
    y = [1, 1.18, 1.12, 1.34, 1.57, 1.89, 2.1, 2.4, 2.89, 3.04, 3.35, 3.8]
    return pd.DataFrame({"x": np.arange(12) / 10, "y": y})


def wave(seed: int) -> pd.DataFrame:
    """Return 50 noisy points of a sine, to two decimals."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 50)
    return pd.DataFrame({"x": x, "y": np.sin(x) + 0.3 * rng.normal(size=50)}).round(2)


def grouped(seed: int) -> pd.DataFrame:
    """Return 200 rows with factors of six, four and two levels, a tenth of them outliers."""
    rng = np.random.default_rng(seed)
    (x, z, noise), (g, h, s) = rng.normal(size=(3, 200)), rng.integers([6, 4, 2], size=(200, 3)).T
    y = (1 + g / 3) * x + z + h - s + noise + 10 * (np.arange(200) < 20)
    factors = {"g": pd.Categorical(g), "h": pd.Categorical(h), "s": pd.Categorical(s)}
    return pd.DataFrame({"y": y, "x": x, "z": z} | factors).round(2)


MODELS: dict[str, Callable[[int], pd.DataFrame]] = {
    "y ~ x + pmax(x - 0.3, 0)": stick,
    "y ~ bs(x, df=5)": wave,
    "y ~ ns(x, df=5)": wave,
    "y ~ g * (x + z)": grouped,
    "y ~ g * x + z": grouped,
    "y ~ g + h + s + x": grouped,
}


def main() -> None:
    """Print the median and the longest time of each model, and MASS's on the first draw."""
    header = ["formula", "n", "p", "proved", "scope", "seconds", "longest", "MASS's seconds"]
    begin_table(f"Structured models, {_DRAWS} draws of each", header)
    for formula, draw in MODELS.items():
        models = [LQS.from_formula(formula, draw(seed)) for seed in range(_DRAWS)]
        fits = [model.fit(progress=False) for model in models]
        times = [seconds(partial(model.fit, progress=False), repeats=1) for model in models]
        x, y = np.array(models[0].exog), np.array(models[0].endog)
        try:
            peer: object = mass_lqs(Problem(x, y, fits[0].q, 0)).seconds
        except RuntimeError:  # All its subsets were singular.
            peer = "fails"
        proved = sum(fit.certificate.status == "optimal" for fit in fits)
        scopes = ", ".join(sorted({fit.certificate.scope for fit in fits}))
        print_row(
            [f"`{formula}`", *x.shape, proved, scopes, statistics.median(times), max(times), peer]
        )


if __name__ == "__main__":
    main()
