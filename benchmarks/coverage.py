"""Coverage, efficiency and false alarms of the second stage, beside other estimators.

Run ``python -m benchmarks.coverage`` for the tables of docs/inference.md. It needs R with
robustbase.
"""

import argparse
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.robust.robust_linear_model import RLM

from robustlqs import LQS
from robustlqs._util.arrays import Floats

# What is added to the first regressor and to the response of the first fifth of the rows.
SHIFTS = {
    "clean": (0, 0),
    "vertical, gross": (0, 20),
    "leverage, gross": (10, -40),
    "vertical, moderate": (0, 5),
    "leverage, moderate": (5, 0),
    "leverage, large": (10, 0),
}
MAIN_DESIGNS = ("clean", "vertical, gross", "leverage, gross")
ESTIMATORS = ("calibrated", "classic", "one-step", "OLS", "RLM", "ltsReg", "lmrob")


class Outcome(NamedTuple):
    """One estimator on one draw: coefficients, half-widths of 95% intervals, rejected rows."""

    params: Floats
    reach: Floats
    flagged: Any


class Score(NamedTuple):
    """One estimator over the draws of a cell. Draws on which it failed are only counted."""

    coverage: float
    slope_coverage: float
    efficiency: float
    false_alarms: float
    missed: float
    failures: int


def draw(rng: np.random.Generator, n: int, p: int, design: str) -> tuple[Floats, Floats]:
    """Draw standard normal regressors and errors, with all coefficients 1, and contaminate."""
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    y = x.sum(axis=1) + rng.normal(size=n)
    x[: n // 5, 1] += SHIFTS[design][0]
    y[: n // 5] += SHIFTS[design][1]
    return y, x


def outcome(fit: Any, flagged: Any) -> Outcome:
    """Read statsmodels results."""
    return Outcome(fit.params, fit.conf_int()[:, 1] - fit.params, flagged)


def python_outcomes(y: Floats, x: Floats) -> dict[str, Outcome]:
    """Fit one draw with every Python estimator; ours share one raw fit."""
    res = LQS(y, x).fit(method="fast", n_jobs=1)
    found = {
        rule: outcome(res.reweighted(rule), res.outliers(rule)["outlier"].to_numpy())
        for rule in ("calibrated", "classic")
    }
    nobody = np.zeros(len(y), dtype=bool)
    found["one-step"] = outcome(res.one_step(), nobody)
    found["OLS"] = outcome(OLS(y, x).fit(), nobody)
    return found


def peer_outcomes(draws: list[tuple[Floats, Floats]]) -> dict[str, list[Outcome]]:
    """Fit the draws with the default calls of RLM, ltsReg and lmrob."""
    n, p = draws[0][1].shape
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "draws.bin"), Path(folder, "fits.bin")
        np.array([np.vstack([y, x[:, 1:].T]) for y, x in draws]).tofile(source)
        arguments = [Path(__file__).with_suffix(".R"), source, target, len(draws), n, p]
        subprocess.run(["Rscript", *map(str, arguments)], check=True)
        numbers = np.fromfile(target).reshape(len(draws), 2, 2 * p + n)
    found = {
        name: [Outcome(*np.split(row, [p, 2 * p])) for row in numbers[:, position]]
        for position, name in enumerate(("ltsReg", "lmrob"))
    }
    return found | {"RLM": [outcome(RLM(y, x).fit(), np.zeros(n)) for y, x in draws]}


def score(outcomes: list[Outcome], ideal: Floats, first_clean: int) -> Score:
    """Pool the coefficients, and compare with `ideal`, which is OLS on the clean rows."""
    params, reach, flagged = (np.array(part, dtype=float) for part in zip(*outcomes, strict=True))
    done = np.isfinite(reach).all(axis=1)
    errors, ideal_errors = params[done] - 1, ideal[: len(done)][done] - 1
    covered = np.abs(errors) <= reach[done]
    return Score(
        coverage=covered.mean(),
        slope_coverage=covered[:, 1].mean(),
        efficiency=np.sum(ideal_errors**2) / np.sum(errors**2),
        false_alarms=flagged[done, first_clean:].mean(),
        missed=1 - flagged[done, :first_clean].mean() if first_clean else 0.0,
        failures=int(np.count_nonzero(~done)),
    )


def simulate(n: int, p: int, design: str, many: int, few: int) -> dict[str, Score]:
    """Score every estimator in one cell. The peers, which are slower, always get `few` draws."""
    count = many if p == 3 and design in MAIN_DESIGNS else few
    rng = np.random.default_rng([n, p, list(SHIFTS).index(design)])
    draws = [draw(rng, n, p, design) for _ in range(count)]
    first_clean = 0 if design == "clean" else n // 5
    ideal = np.array([np.linalg.lstsq(x[first_clean:], y[first_clean:])[0] for y, x in draws])
    ours = [python_outcomes(y, x) for y, x in draws]
    outcomes = {name: [each[name] for each in ours] for name in ours[0]}
    outcomes |= peer_outcomes(draws[:few])
    return {name: score(outcomes[name], ideal, first_clean) for name in ESTIMATORS}


def print_table(
    cells: dict[Any, dict[str, Score]], names: tuple[str, ...], show: Callable[[Score], str]
) -> None:
    """Print a Markdown table with a line for each cell."""
    print(f"\n| Data | p | n | {' | '.join(names)} |\n|---{'|--:' * (len(names) + 2)}|")
    for (design, p, n), scores in cells.items():
        print(f"| {design} | {p} | {n} | {' | '.join(show(scores[name]) for name in names)} |")


def main() -> None:
    """Run every cell, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--many", type=int, default=1000, help="draws in the main cells")
    parser.add_argument("--few", type=int, default=150, help="draws elsewhere, and for peers")
    parser.add_argument("--n", type=int, nargs="+", default=[30, 50, 200, 1000])
    parser.add_argument("--p", type=int, nargs="+", default=[3, 6])
    options = parser.parse_args()
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs R with robustbase: Rscript was not found.")
    cells = {
        (design, p, n): simulate(n, p, design, options.many, options.few)
        for design, p, n in itertools.product(SHIFTS, options.p, options.n)
    }
    print("Coverage in percent / efficiency")
    print_table(
        cells, ESTIMATORS, lambda each: f"{100 * each.coverage:.1f} / {each.efficiency:.2f}"
    )
    print("\nCoverage of the first slope / clean rows flagged / outliers kept, in percent")
    print_table(
        cells,
        ("calibrated", "classic", "ltsReg"),
        lambda each: (
            f"{100 * each.slope_coverage:.1f} / {100 * each.false_alarms:.2f} / "
            f"{100 * each.missed:.0f}"
        ),
    )
    print("\nDraws without an interval:")
    for name in ESTIMATORS:
        print(f"- {name}: {sum(scores[name].failures for scores in cells.values())}")


if __name__ == "__main__":
    main()
