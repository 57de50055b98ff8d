"""How well the second stages predict new rows of the real models, beside OLS and lmrob.

Each fifth of the rows is predicted from the others, starting from ``method="fast"``. The error is
the root mean square of the smallest 90% of the errors, so that outliers do not decide it. Models
take part if they have 25 to 5,000 rows and five for each coefficient, are no exact fit, and keep
their rank in every fold. Run ``python -m benchmarks.prediction``; it needs R (see real_models.py).
"""

import argparse
import statistics
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import real_models
from benchmarks.robustbase import Peer, fit_in_r
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, RobustLQSWarning
from robustlqs._util.arrays import Floats

Samples = Sequence[tuple[Floats, Floats]]
Fitter = Callable[[Samples], dict[str, list[Floats]]]

TABLE = Path(__file__).with_suffix(".csv")
FOLDS = 5
_ROWS_PER_COEFFICIENT = 5
_FEWEST_ROWS = 25  # With fewer, the error of one estimator is mostly chance.
_MOST_ROWS = 5000  # With more, KS2014 takes minutes.


def prediction_errors(y: Floats, x: Floats, fitter: Fitter) -> dict[str, float]:
    """Return the error of each estimator whose coefficients the `fitter` gives."""
    folds = np.random.default_rng(0).permutation(len(y)) % FOLDS
    samples = [(y[folds != fold], x[folds != fold]) for fold in range(FOLDS)]
    if any(np.linalg.matrix_rank(part / np.abs(x).max(axis=0)) < x.shape[1] for _, part in samples):
        return {}
    errors = {}
    for name, fits in fitter(samples).items():
        squares = np.sort(np.square(y - np.vecdot(x, np.array(fits)[folds])))
        kept = squares[: int(0.9 * len(y))]
        errors[name] = float(np.sqrt(kept.mean())) if np.isfinite(squares).all() else np.nan
    return errors


def ours(samples: Samples, bisquare: bool = True) -> dict[str, list[Floats]]:
    """Return the coefficients of OLS and of our second stages."""
    fits = [LQS(y, x).fit(method="fast", n_jobs=1) for y, x in samples]
    found = {
        "OLS": [np.linalg.lstsq(x, y)[0] for y, x in samples],
        "reweighted": [fit.reweighted().params for fit in fits],
        "mm": [fit.mm().params for fit in fits],
    }
    if bisquare:
        found["bisquare"] = [fit.mm(psi="bisquare").params for fit in fits]
    return found


def peers(samples: Samples) -> dict[str, list[Floats]]:
    """Return the coefficients of lmrob in both settings."""
    settings: dict[str, Peer] = {"lmrob": "lmrob", "KS2014": "quickKS2014"}
    return {k: [fit.params for fit in fit_in_r(peer, samples)] for k, peer in settings.items()}


def main() -> None:
    """Measure the models, replace their numbers in the file, and print the comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ids", nargs="*", help="models of real_models.csv; all by default")
    parser.add_argument("--only", choices=["ours", "peers"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", RobustLQSWarning)
    table = pd.read_csv(TABLE, dtype={"id": str}).set_index("id") if TABLE.exists() else None
    table = pd.DataFrame(index=pd.Index([], name="id")) if table is None else table
    for real in real_models.load(options.ids):
        if not max(_FEWEST_ROWS, _ROWS_PER_COEFFICIENT * real.p) <= real.n <= _MOST_ROWS:
            continue
        model = LQS.from_formula(real.formula, real.data)
        if model.fit(method="fast").exact_fit:
            continue
        measure = partial(prediction_errors, model.design.y, model.design.x)
        for side in (ours, peers):
            for name, error in (
                measure(side) if options.only in (None, side.__name__) else {}
            ).items():
                table.loc[real.id, name] = error
        table.to_csv(TABLE, float_format="%.6g")
    ratios = table.div(table.pop("KS2014"), axis=0).dropna(how="all")
    header = ["Estimator", "Models", "Geometric mean", "Worst", "Its model"]
    begin_table("Prediction error over that of KS2014", header)
    for name, column in ratios.items():
        column = column.dropna()
        mean = statistics.geometric_mean(column)
        print_row([name, len(column), f"{mean:.3f}", column.max(), column.idxmax()])


if __name__ == "__main__":
    main()
