"""LQSRegressor beside scikit-learn's robust regressors, all with their defaults.

Run ``python -m benchmarks.sklearn_peers`` for Markdown tables. The features and the errors are
standard normal, and every coefficient is 1. A fifth of the rows are spoilt: vertical outliers add
20 to the response, and bad leverage points add 20 to the first feature. The error is the median
over the draws of the root mean square error of the coefficients.
"""

import argparse
import time
import warnings

import numpy as np
from sklearn.linear_model import (
    HuberRegressor,
    LinearRegression,
    RANSACRegressor,
    TheilSenRegressor,
)

from benchmarks.tables import begin_table, print_row
from robustlqs.sklearn import LQSRegressor

REGRESSORS = {
    "LQSRegressor": LQSRegressor(),
    "LQSRegressor, MM": LQSRegressor(second_stage="mm"),
    "RANSAC": RANSACRegressor(random_state=0),
    "Theil-Sen": TheilSenRegressor(random_state=0),
    "Huber": HuberRegressor(),
    "Least squares": LinearRegression(),
}
KINDS = ("clean", "vertical outliers", "bad leverage")


def draw(kind: str, n: int, features: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the features and the response."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, features))
    y = 1 + x.sum(axis=1) + rng.normal(size=n)
    y[: n // 5] += 20 * (kind == "vertical outliers")
    x[: n // 5, 0] += 20 * (kind == "bad leverage")
    return x, y


def error_and_seconds(name: str, x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Fit one regressor."""
    began = time.perf_counter()
    fitted = REGRESSORS[name].fit(x, y)
    seconds = time.perf_counter() - began
    fitted = getattr(fitted, "estimator_", fitted)
    return float(np.sqrt(np.mean((np.r_[fitted.intercept_, fitted.coef_] - 1) ** 2))), seconds


def main() -> None:
    """Print a table for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=11)
    seeds = range(parser.parse_args().draws)
    warnings.simplefilter("ignore")
    for n, features in [(200, 5), (5000, 10)]:
        begin_table(f"{n} rows, {features} features", ["", *KINDS, "milliseconds"])
        for name in REGRESSORS:
            runs = np.array(
                [
                    [error_and_seconds(name, *draw(kind, n, features, s)) for s in seeds]
                    for kind in KINDS
                ]
            )
            errors, seconds = np.median(runs[..., 0], axis=1), np.median(runs[..., 1])
            print_row([name, *errors.tolist(), 1000 * float(seconds)])


if __name__ == "__main__":
    main()
