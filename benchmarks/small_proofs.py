"""Small ordinary problems, every one of which should be proved at once.

Run ``python -m benchmarks.small_proofs``. It draws problems of at most 30 rows and 5 coefficients,
with weights that cancel a column, binding constraints, levels of one row, ordered factors and
hinges, and fits each with all three estimators. Where a fit is not proved, it follows the cure in
the warning and fits again. It lists every fit that is slow or needs a cure, and checks every tenth
proof. A thousand problems take about three minutes.
"""

import argparse
import statistics
import time
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.tables import begin_table, print_row
from robustlqs import LQS, InputError, RobustLQSWarning, lqs, lts, sreg
from robustlqs.certificate import Certificate

FITS = {"lqs": lqs, "lts": lts, "sreg": sreg}
FORMULAS = [
    "y ~ x",
    "y ~ x + z",
    "y ~ x * z",
    "y ~ x + I(x^2) + z",
    "y ~ x + pmax(x - 2.3, 0)",
    "y ~ g + x",
    "y ~ g + x + z",
    "y ~ g + h",
    "y ~ g + h + x",
    "y ~ 0 + g + x",
    "y ~ h * x",
    "y ~ h * x + z",
    "y ~ h / x",
    "y ~ ordered(g) + x",
    "y ~ ordered(g) + h + x",
    "y ~ ordered(h) * x",
    "y ~ ordered(h) * x + z",
]
WEIGHTS = [None, None, None, "1 / x^2", "1 / x", "count"]
RESTRICTIONS = ["none", "none", "none", "bounds", "signs", "l1_bound", "order", "equality"]
# For a phrase of a warning, the part of a formula that it advises to replace, and the replacement.
CURES = {
    "C(h, contr.treatment)": ("ordered(h)", "C(ordered(h), contr.treatment)"),
    "pmin(x - k, 0)": ("x + pmax(x - 2.3, 0)", "pmin(x - 2.3, 0) + pmax(x - 2.3, 0)"),
}
_CHECKED_EVERY = 10
_SLOW_SECONDS = 1.0


class Case(NamedTuple):
    """A model, and the options that every estimator is given."""

    formula: str
    data: pd.DataFrame
    options: dict[str, Any]
    q: int | None
    restriction: str


def draw_data(rng: np.random.Generator) -> pd.DataFrame:
    """Return rounded data with some outliers. In a third of them, one level has a single row."""
    n = int(rng.integers(10, 31))
    x = (
        rng.integers(1, 6, n)
        if rng.random() < 0.3
        else rng.uniform(1, 5, n).round(rng.choice([1, 2]))
    )
    g, h = rng.choice(3, n, p=rng.dirichlet([6, 4, 2])), rng.random(n) < rng.uniform(0.2, 0.6)
    if rng.random() < 1 / 3:
        g = np.append(g[1:] % 2, 2)
    z, effects = rng.normal(size=n).round(2), 2 * rng.normal(size=6)
    y = np.column_stack([np.ones(n), x, z, g == 1, g == 2, h]) @ effects + rng.normal(size=n)
    y += (rng.random(n) < rng.choice([0, 0.1, 0.25])) * rng.normal(10, 10, n)
    columns = {"x": x, "z": z, "y": y.round(rng.choice([1, 2])), "count": rng.integers(1, 9, n)}
    return pd.DataFrame(columns | {"g": np.array(list("abc"))[g], "h": np.where(h, "v", "u")})


def draw_restriction(kind: str, model: LQS, rng: np.random.Generator) -> dict[str, Any]:
    """Return options that the least-squares fit breaks, so that they are likely to bind."""
    names, free = model.exog_names, np.linalg.lstsq(model.exog, model.endog)[0]
    first, second = chosen = rng.choice(len(names), 2, replace=False)
    if kind == "bounds":
        return {
            "bounds": {names[j]: (round(free[j] + rng.uniform(0.2, 3), 1), None) for j in chosen}
        }
    if kind == "signs":
        return {"bounds": dict.fromkeys(names, (0, None))}
    if kind == "l1_bound":
        return {"l1_bound": round(rng.uniform(0.2, 0.9) * np.abs(free[1:]).sum(), 1) + 0.1}
    row = (np.eye(len(names))[first] - np.eye(len(names))[second]) * np.sign(
        free[first] - free[second]
    )
    if kind == "order":
        return {"constraints": ([row], [0.0])}
    return {"constraints": ([row, -row], [0.0, 0.0])} if kind == "equality" else {}


def draw_case(seed: int) -> Case:
    """Return the problem of this seed. Its design has full rank."""
    rng = np.random.default_rng(seed)
    while True:
        formula, data = FORMULAS[seed % len(FORMULAS)], draw_data(rng)
        try:
            model = LQS.from_formula(formula, data)
        except InputError:
            continue
        if not getattr(model.design, "aliased", ()) and len(model.exog_names) > 1:
            break
    kind, weights = (each[rng.integers(len(each))] for each in (RESTRICTIONS, WEIGHTS))
    q = [None, None, None, len(data) - 1, len(data)][rng.integers(5)]
    return Case(formula, data, draw_restriction(kind, model, rng) | {"weights": weights}, q, kind)


def cured(case: Case, message: str) -> Case | None:
    """Follow a warning's advice, and restate the constraints in the new coefficients."""
    changes = [change for phrase, change in CURES.items() if phrase in message]
    if not changes or "l1_bound" in case.options:
        return None
    old, new = (
        LQS.from_formula(formula, case.data)
        for formula in (case.formula, case.formula.replace(*changes[0]))
    )
    rows, limits = map(list, case.options.get("constraints", ([], [])))
    for name, (lowest, _) in case.options.get("bounds", {}).items():
        rows.append(-1.0 * (np.array(old.exog_names) == name))
        limits.append(-lowest)
    options = {"weights": case.options["weights"]}
    if rows:
        to_old = np.linalg.lstsq(old.exog, new.exog)[0].round(12)
        options["constraints"] = (np.array(rows) @ to_old, limits)
    return case._replace(formula=case.formula.replace(*changes[0]), options=options)


def run(name: str, case: Case, time_limit: float) -> tuple[Certificate, float, str]:
    """Return the certificate of a fit, its seconds, and the text of its warnings."""
    options = case.options | ({} if name == "sreg" or case.q is None else {"q": case.q})
    options |= {"method": "exact", "n_jobs": 1, "progress": False, "time_limit": time_limit}
    began = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        certificate = FITS[name](case.formula, case.data, **options).certificate
    # The certificate's time leaves out compiling, and the processor's time any other programs.
    taken = min(time.process_time() - began, certificate.elapsed)
    return certificate, taken, " ".join(str(each.message) for each in caught)


def main() -> None:
    """Print the fits that fall short, and then a summary for each estimator."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--estimators", nargs="+", choices=FITS, default=list(FITS))
    parser.add_argument("--time-limit", type=float, default=10.0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RobustLQSWarning)
    times: dict[str, list[float]] = {name: [] for name in options.estimators}
    outcomes = {name: Counter[str]() for name in options.estimators}

    header = ["Seed", "Fit", "Formula", "Weights", "Limits", "Status", "Outcome", "Seconds"]
    begin_table("Fits that are not proved, or take over a second", header)
    for seed in range(options.first, options.first + options.problems):
        case = draw_case(seed)
        for name in options.estimators:
            certificate, taken, message = run(name, case, options.time_limit)
            outcome = "Proved" if certificate.status == "optimal" else "Neither"
            if outcome == "Neither" and (other := cured(case, message)):
                is_cured = run(name, other, options.time_limit)[0].status == "optimal"
                outcome = "Cured" if is_cured else outcome
            times[name].append(taken)
            outcomes[name][outcome] += 1
            if outcome != "Proved" or taken > _SLOW_SECONDS:
                model = case.formula, case.options["weights"], case.restriction
                print_row([seed, name, *model, certificate.status, outcome, taken])
            elif seed % _CHECKED_EVERY == 0 and not (report := certificate.verify()):
                raise SystemExit(f"The proof of {name} for seed {seed} is refused: {report}")

    kinds = ["Proved", "Cured", "Neither"]
    begin_table("Summary", ["Fit", *kinds, "Median ms", "Longest ms"])
    for name, seconds in times.items():
        counts = (outcomes[name][kind] for kind in kinds)
        print_row([name, *counts, 1e3 * statistics.median(seconds), 1e3 * max(seconds)])


if __name__ == "__main__":
    main()
