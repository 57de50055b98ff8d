"""The cost of building a panel's design, aliasing included, beside one dense least-squares fit.

Run ``python -m benchmarks.designs`` for a Markdown table.
"""

import argparse
import timeit
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.tables import begin_table, print_row
from robustlqs import LQS

FORMULAS = (
    "y ~ x + firm + factor(year)",
    "y ~ x + firm + factor(year) + treated * post",
    "y ~ x + firm + factor(year) + size + industry",
)


def panel(firms: int, years: int) -> pd.DataFrame:
    """Return a balanced panel, with some columns that are constant within firms or years."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame(rng.normal(size=(len(firm), 2)), columns=["y", "x"])
    return data.assign(
        firm=[f"firm {k}" for k in firm],
        industry=[f"industry {k % 20}" for k in firm],
        size=rng.lognormal(size=firms)[firm],
        year=year,
        treated=firm % 2,
        post=1 * (2 * year >= years),
    )


def main() -> None:
    """Print a line for each formula."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--firms", type=int, default=500)
    data = panel(parser.parse_args().firms, 10)
    warnings.simplefilter("ignore")
    begin_table("Building a design", ["Formula", "Aliased", "Design (s)", "lstsq (s)", "Ratio"])
    for formula in FORMULAS:
        build = partial(LQS.from_formula, formula, data)
        model = build()
        solve = partial(np.linalg.lstsq, model.exog, model.endog)
        ours, dense = (min(timeit.repeat(each, number=1, repeat=3)) for each in (build, solve))
        print_row([formula, len(model.aliased), ours, dense, ours / dense])


if __name__ == "__main__":
    main()
