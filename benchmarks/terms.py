"""How often ``anova(fit)`` rejects a true null: ``python -m benchmarks.terms``.

The layouts cross three levels of a with two of b. Only b has an effect, so a and a:b are null.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from benchmarks.tables import begin_table, print_row
from robustlqs import RobustLQSWarning, anova, lqs

CELL_SIZES = {"balanced": [10] * 6, "unbalanced": [6, 18, 14, 8, 10, 16]}
STAGES = {
    "reweighted()": lambda res: res.reweighted(),
    "with HC3": lambda res: res.reweighted(cov_type="HC3"),
    "mm()": lambda res: res.mm(),
    "bisquare": lambda res: res.mm(psi="bisquare"),
}
_OUTLIER_SHARE, _OUTLIER_SHIFT = 0.1, 20


def rejections(sizes: list[int], has_outliers: bool, draws: int, seed: int) -> list[str]:
    """Return, for each second stage, the percent of draws with a p-value under 5%."""
    rng, cells = np.random.default_rng(seed), np.repeat(np.arange(6), sizes)
    data = pd.DataFrame(
        {"a": np.array(list("pqr"))[cells // 2], "b": np.where(cells % 2, "u", "v")}
    )
    pvalues = []
    for _ in range(draws):
        shifted = has_outliers & (rng.permutation(len(cells)) < _OUTLIER_SHARE * len(cells))
        data["y"] = 2 * (cells % 2) + rng.normal(size=len(cells)) + _OUTLIER_SHIFT * shifted
        res = lqs("y ~ a * b", data, method="fast", n_jobs=1)
        pvalues.append([anova(stage(res))["pvalue"][["a", "a:b"]] for stage in STAGES.values()])
    return [
        "{:.1f}, {:.1f}".format(*pair) for pair in 100 * (np.array(pvalues) < 0.05).mean(axis=0)
    ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RobustLQSWarning)
    begin_table("Percent rejected at 5%, for a and for a:b", ["Layout", "Outliers", *STAGES])
    for layout, sizes in CELL_SIZES.items():
        for has_outliers in (False, True):
            shares = rejections(sizes, has_outliers, options.draws, options.seed)
            print_row([layout, "a tenth" if has_outliers else "none", *shares])


if __name__ == "__main__":
    main()
