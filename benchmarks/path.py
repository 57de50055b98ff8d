"""A coverage path beside separate fits at the same values of q, without time limits.

Run ``python -m benchmarks.path`` for a Markdown table.
"""

import argparse
import statistics
import time
import warnings

from benchmarks.tables import begin_table, print_row
from robustlqs import coverage_path, lqs, lts
from tests.support.cases import CASES

NAMES = ("hbk", "iris", "alcohol_p5", "swiss", "alcohol_p7")


def main() -> None:
    """Print a table for each estimator."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=NAMES)
    names = parser.parse_args().cases
    warnings.simplefilter("ignore")
    options = {"method": "exact", "time_limit": None}
    for fit in (lqs, lts):
        fit(CASES["iris"].formula, CASES["iris"].data, **options)
        begin_table(fit.__name__, ["Case", "Fits", "Path (s)", "Separate (s)", "Ratio"])
        ratios = []
        for case in (CASES[name] for name in names):
            began = time.perf_counter()
            path = coverage_path(case.formula, case.data, criterion=fit.__name__, **options)
            middle = time.perf_counter()
            for q in path:
                fit(case.formula, case.data, q=q, **options)
            together, apart = middle - began, time.perf_counter() - middle
            ratios.append(together / apart)
            print_row([case.name, len(path), together, apart, ratios[-1]])
        print_row(["Geometric mean", "", "", "", statistics.geometric_mean(ratios)])


if __name__ == "__main__":
    main()
