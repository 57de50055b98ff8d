"""Two known weaknesses of the second stages, beside KS2014: ``python -m benchmarks.weak_spots``.

The first is a large group of outliers on one side, which can draw the intercept away from zero.
The second is how often a very small p-value arises by chance in a tiny sample. It needs R.
"""

import argparse
import warnings

import numpy as np
from scipy.special import stdtr

from benchmarks.robustbase import fit_in_r
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, RobustLQSWarning

ESTIMATORS = ["reweighted()", "mm()", "Bisquare", "KS2014"]
SMALL_PVALUE = 0.001


def fit_all(draws: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the p-values, indexed by estimator, draw and coefficient."""
    raws = [LQS(y, x).fit(method="fast", n_jobs=1) for y, x in draws]
    ours = [(raw.reweighted(), raw.mm(), raw.mm(psi="bisquare")) for raw in raws]
    peers = fit_in_r("KS2014", draws)
    params = [[fit.params for fit in fits] for fits in (*zip(*ours, strict=True), peers)]
    pvalues = [[fit.pvalues for fit in fits] for fits in zip(*ours, strict=True)]
    pvalues.append([2 * stdtr(fit.df_resid, -np.abs(fit.params / fit.bse)) for fit in peers])
    return np.array(params), np.array(pvalues)


def shifted_groups(count: int, rng: np.random.Generator) -> None:
    """Print the mean intercept with 200 rows and two slopes, where the truth is zero."""
    begin_table("Mean intercept, in standard deviations", ["Rows shifted", "By", *ESTIMATORS])
    for share, shift in (0.2, 8), (0.3, 10):
        errors = rng.normal(size=(count, 200)) + shift * (np.arange(200) < share * 200)
        draws = [(y, np.column_stack([np.ones(200), rng.normal(size=(200, 2))])) for y in errors]
        print_row([f"{share:.0%}", shift, *np.nanmean(fit_all(draws)[0][..., 0], axis=1)])


def tiny_samples(count: int, rng: np.random.Generator) -> None:
    """Print how often two equal groups of five rows differ at a very small p-value."""
    x = np.column_stack([np.ones(10), np.arange(10) < 5])
    pvalues = fit_all([(y, x) for y in rng.normal(size=(count, 10))])[1][..., 1]
    begin_table(f"Share of p < {SMALL_PVALUE} in {count:,} samples, over that level", ESTIMATORS)
    print_row(np.mean(pvalues < SMALL_PVALUE, axis=1) / SMALL_PVALUE)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=200, help="the tiny samples take 50 times more"
    )
    options, rng = parser.parse_args(), np.random.default_rng(1)
    warnings.simplefilter("ignore", RobustLQSWarning)
    shifted_groups(options.draws, rng)
    tiny_samples(50 * options.draws, rng)


if __name__ == "__main__":
    main()
