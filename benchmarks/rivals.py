"""What the leverage check costs and saves: ``python -m benchmarks.rivals``.

Its two risks are opposite. It may miss a planted cluster of leverage points, or it may drop the
far end of a skewed regressor in a model that is slightly wrong.
"""

import argparse
import warnings
from functools import partial

import numpy as np

from benchmarks.coverage_cells import Cell
from benchmarks.prediction import ours, prediction_errors
from benchmarks.tables import begin_table, print_row, run_chosen
from robustlqs import LQS, RobustLQSWarning

_MUCH_WORSE = 1.15  # An error this many times OLS's is a loss that an analyst would notice.


def planted(options: argparse.Namespace) -> None:
    """Move a fifth of 50 rows by 10 in x, and off the line in y."""
    header = ["Off the line", "reweighted()", "mm()", "Had we known", "Followed", "Of those shown"]
    begin_table("Root mean square error of the slope, and the percent of draws", header)
    for shift in (6, 10, 15):
        slopes, followed, shown = [], [], []
        for y, x in Cell("normal", 50, 3).draws(options.draws, options.seed):
            x[:10, 1] += 10
            y[:10] += 10 - shift
            res = LQS(y, x).fit(method="fast", n_jobs=1)
            fits = [res.reweighted(), res.mm()]
            followed.append(res.weights[:10].mean() > 0.5)
            shown.append(followed[-1] and "two rival fits" in " ".join(str(res.summary()).split()))
            fits.append(res.reweighted("rival") if shown[-1] else fits[0])
            slopes.append([fit.params[1] for fit in fits])
        errors = np.sqrt(np.mean(np.square(np.array(slopes) - 1), axis=0))
        print_row(
            [shift, *errors, 100 * np.mean(followed), 100 * sum(shown) / max(sum(followed), 1)]
        )
    print('\n"Had we known" takes the rival fit wherever the default one follows the cluster.')


def grouped(options: argparse.Namespace) -> None:
    """Predict in 20 groups of 10 rows, whose mean follows the logarithm of a skewed regressor."""
    draws = Cell("grouped", 200, 3).draws(options.draws // 2, options.seed)
    errors = [prediction_errors(y, x, partial(ours, bisquare=False)) for y, x in draws]
    begin_table(f"Draws with over {_MUCH_WORSE} times the error of OLS", ["Estimator", "Percent"])
    for name in ("reweighted", "mm"):
        print_row(
            [name, 100 * np.mean([each[name] > _MUCH_WORSE * each["OLS"] for each in errors])]
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RobustLQSWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="the grouped model takes half")
    parser.add_argument("--seed", type=int, default=1)
    run_chosen(parser, [planted, grouped])
