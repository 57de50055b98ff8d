"""Coverage, efficiency, false alarms and test levels of the second stage, beside its peers.

``python -m benchmarks.coverage`` prints the full grid, and writes it to coverage.csv beside this
file, from which docs/coverage_chart.py draws the manual's chart. It needs R, as real_models.py
says. Our estimators start from ``method="fast"``, because a proof at p = 10 would take too long.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from statsmodels.regression.linear_model import OLS
from statsmodels.robust.norms import TukeyBiweight

from benchmarks.coverage_cells import CELLS, Cell
from benchmarks.robustbase import fit_in_r
from benchmarks.tables import begin_table, print_row
from robustlqs import LQS
from robustlqs._util.arrays import Bools, Floats
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.sandwich import Sandwich, with_sandwich
from robustlqs.inference.wald import wald_test_of_model
from robustlqs.problem import Problem

GRID = Path(__file__).with_suffix(".csv")
_KEY = ["data", "n", "p", "estimator"]
MANY_FLAGGED = 0.15


class Outcome(NamedTuple):
    """One estimator on one draw. `reach` is the half-width of the 95% intervals."""

    params: Floats
    reach: Floats
    flagged: Bools | Floats
    pvalue: float = np.nan


def outcome(problem: Problem, estimate: Estimate, flagged: Bools) -> Outcome:
    """Read an estimate, and make anova's test that the last two slopes have their true value."""
    errors = np.sqrt(estimate.variance(np.eye(problem.p)))
    small = replace(problem, x=problem.x[:, :-2].copy())
    test = wald_test_of_model(small, problem, estimate, problem.x @ (estimate.params - 1))
    reach = errors * stdtrit(estimate.df_inference, 0.975)
    return Outcome(estimate.params, reach, flagged, test.pvalue)


def beyond_cutoff(problem: Problem, estimate: Estimate) -> Bools:
    """Flag the rows of an M-estimate that the calibrated rule would drop in a large sample."""
    return np.abs(problem.residuals(estimate.params)) > 2.88 * estimate.scale


def our_outcomes(cell: Cell, y: Floats, x: Floats) -> dict[str, Outcome]:
    """Take every second stage from one raw fit. The sandwich is the one that matches the data."""
    model = LQS(y, x)
    problem = Problem(x, y, model.q, 0)
    raw = model.fit(method="fast", n_jobs=1).params
    analysis = Analysis(problem, raw, np.zeros(cell.p, dtype=bool))
    sandwich = {
        "clustered": Sandwich("cluster", cell.groups),
        "grouped": Sandwich("cluster", cell.groups),
        "autocorrelated": Sandwich("HAC"),
    }.get(cell.data, Sandwich("HC3"))
    rule, classic = (analysis.reweighting(name).estimate for name in ("calibrated", "classic"))
    mm = with_sandwich(problem, analysis.mm(0.95), sandwich)
    bisquare = with_sandwich(problem, analysis.mm(0.95, "bisquare"), sandwich)
    step = analysis.one_step(TukeyBiweight())
    return {
        "reweighted": outcome(problem, rule, ~rule.rows),
        "sandwich": outcome(problem, with_sandwich(problem, rule, sandwich), ~rule.rows),
        "MM": outcome(problem, mm, beyond_cutoff(problem, mm)),
        "bisquare": outcome(problem, bisquare, beyond_cutoff(problem, bisquare)),
        "classic": outcome(problem, classic, ~classic.rows),
        "one-step": outcome(problem, step, ~step.rows),
    }


def ours(cell: Cell, options: argparse.Namespace) -> Iterator[tuple[str, list[Outcome]]]:
    """Yield the outcomes of each of our estimators."""
    found = [our_outcomes(cell, *draw) for draw in cell.draws(options.draws, options.seed)]
    return ((name, [each[name] for each in found]) for name in found[0])


def peers(cell: Cell, options: argparse.Namespace) -> Iterator[tuple[str, list[Outcome]]]:
    """Yield the outcomes of OLS, of lmrob in both settings, and of ltsReg."""
    draws = list(cell.draws(options.peer_draws, options.seed))
    fits, nobody = [OLS(y, x).fit() for y, x in draws], np.zeros(cell.n)
    yield "OLS", [Outcome(fit.params, fit.conf_int()[:, 1] - fit.params, nobody) for fit in fits]
    for name in ("KS2014", "lmrob", "ltsReg"):
        fits = fit_in_r(name, draws)
        yield name, [Outcome(f.params, f.bse * stdtrit(f.df_resid, 0.975), f.flagged) for f in fits]


def score(cell: Cell, outcomes: list[Outcome], seed: int) -> dict[str, float]:
    """Sum up the draws that gave intervals. Shares are in percent.

    The efficiency is the squared error of OLS on the good rows over the estimator's. Errors that
    are not symmetric move a robust intercept by design, so the slopes have columns of their own.
    """
    params, reach, flagged, pvalues = (
        np.array(part, float) for part in zip(*outcomes, strict=True)
    )
    done, good = np.isfinite(reach).all(axis=1), slice(cell.outliers, None)
    ideal = [np.linalg.lstsq(x[good], y[good])[0] for y, x in cell.draws(len(done), seed)]
    losses, least = (np.square(np.asarray(each)[done] - 1).sum(axis=0) for each in (params, ideal))
    covered = 100 * (np.abs(params - 1) <= reach)[done].mean(axis=0)
    alarms = flagged[done, good].mean(axis=1)
    scores = {
        "draws": int(done.sum()),
        "coverage": covered.mean(),
        "slopes": covered[1:].mean(),
        "first slope": covered[1],
        "efficiency": least.sum() / losses.sum(),
        "slopes' efficiency": least[1:].sum() / losses[1:].sum(),
        "good rows flagged": 100 * alarms.mean(),
        "over 15% flagged": 100 * np.mean(alarms > MANY_FLAGGED),
        "outliers kept": 100 - 100 * flagged[done, : good.start].mean() if good.start else np.nan,
        "anova": 100 * np.mean(pvalues[done] < 0.05) if np.isfinite(pvalues).any() else np.nan,
    }
    if cell.data == "grouped":  # In this wrong model only the first slope has a true value.
        meaningless = ("coverage", "slopes", "efficiency", "slopes' efficiency", "anova")
        scores |= dict.fromkeys(meaningless, np.nan)
    return scores


def main() -> None:
    """Run the cells, print the grid, and replace their lines in the file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="for our estimators")
    parser.add_argument("--peer-draws", type=int, default=250, help="for the slower peers")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", nargs="+", choices=sorted({cell.data for cell in CELLS}))
    parser.add_argument("--only", choices=["ours", "peers"])
    parser.add_argument("--output", type=Path, default=GRID)
    options = parser.parse_args()
    cells = [cell for cell in CELLS if cell.data in (options.data or [cell.data])]
    sides = [side for side in (ours, peers) if options.only in (None, side.__name__)]
    lines = (
        cell._asdict() | {"estimator": name} | score(cell, outcomes, options.seed)
        for cell in sorted(cells, key=lambda cell: cell.n)
        for side in sides
        for name, outcomes in side(cell, options)
    )
    for position, line in enumerate(lines):
        if position == 0:
            begin_table("The second stage and its peers", list(line))
        print_row(line.values())
        earlier = [pd.read_csv(options.output)] if options.output.exists() else []
        grid = pd.concat([*earlier, pd.DataFrame([line])]).drop_duplicates(_KEY, keep="last")
        grid.sort_values(_KEY).round(3).to_csv(options.output, index=False)


if __name__ == "__main__":
    main()
