"""The call that fits a formula at many values of q."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, Never

import numpy as np

from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice
from robustlqs._util.hints import listing, show
from robustlqs.design.design import FormulaEngine
from robustlqs.design.formula.build import check_formula
from robustlqs.errors import InputError, NotProvedWarning
from robustlqs.fitting.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Bounds,
    Coverage,
    LinearConstraints,
    LQSMethod,
    Missing,
    Seed,
    check_progress,
    check_time_limit,
    resolve_q,
)
from robustlqs.fitting.unknown_options import hints_for, refuse_unknown
from robustlqs.model import LQS, MODELS, model_of, pose
from robustlqs.path.fits import CoveragePath
from robustlqs.path.sweep import sweep
from robustlqs.results import LQSResults

# By default a path has at most this many fits, which is every q for up to about 120 rows. A plot
# could show no more detail.
_MOST_FITS = 60
_LIST_IN_Q = "List the counts or the shares of rows to cover in q."
_FOR_ARRAYS = "For arrays, write coverage_path('y ~ X', {'y': y, 'X': X}), which adds a constant."


def coverage_path(
    formula: str,
    data: Any = None,
    q: Iterable[Coverage] | None = None,
    criterion: Literal["lqs", "lts"] = "lqs",
    *,
    subset: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    formula_engine: FormulaEngine = "r",
    method: LQSMethod = "exact",
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    constraints: LinearConstraints = None,
    bounds: Bounds = None,
    l1_bound: float | None = None,
    start_params: Any = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    executor: Any = None,
    proof: bool = False,
    progress: bool | None = None,
    **unknown: Never,
) -> CoveragePath:
    """Fit a model at many values of q, to see how many rows it can cover before outliers enter.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    q : iterable of int or float, optional
        The counts or fractions of rows to cover. By default every count from
        ``(n + p + 1) // 2`` to n, or 60 evenly spaced ones if there are more.
    criterion : {"lqs", "lts"}
        Least quantile of squares or least trimmed squares.
    method : str or an options object from `robustlqs.methods`
        As for `lqs`.
    time_limit : float or None
        Seconds for the whole path. Every q gets a fit and a valid lower bound, whatever the limit.
    progress : bool, optional
        Whether to show a progress bar, as for `lqs`.
    subset, weights, missing, formula_engine, constraints, bounds, l1_bound
        As for `lqs`.
    gap, start_params, seed, n_jobs, executor, proof
        As for `lqs`.

    Returns
    -------
    CoveragePath
        The fits, with a table and a plot.

    Warns
    -----
    NotProvedWarning
        Once, if the search ended early at any q.

    Examples
    --------
    >>> from robustlqs import coverage_path, datasets
    >>> path = coverage_path("calls ~ year", datasets.load("phones"), q=[13, 16, 19])
    >>> path.table["objective"].round(2).tolist()
    [0.86, 1.54, 51.3]
    """
    check_choice("criterion", criterion, ("lqs", "lts"))
    time_limit, progress = check_time_limit(time_limit), check_progress(progress)
    hints = hints_for(criterion) | dict.fromkeys(["alpha", "quantile", "h"], _LIST_IN_Q)
    refuse_unknown(unknown, ["q", "criterion", *(coverage_path.__kwdefaults__ or ())], hints)
    check_formula(formula, data, _FOR_ARRAYS)
    model = MODELS[criterion].from_formula(
        formula,
        data,
        subset=subset,
        weights=weights,
        missing=missing,
        formula_engine=formula_engine,
    )
    problem, settings = pose(
        model,
        constraints=constraints,
        bounds=bounds,
        l1_bound=l1_bound,
        gap=gap,
        start_params=start_params,
        seed=seed,
        n_jobs=n_jobs,
        executor=executor,
        proof=proof,
    )
    problems = [replace(problem, q=count) for count in _counts(q, model)]
    fits = sweep(problems, method, settings, time_limit=time_limit, progress=progress)
    path = CoveragePath(
        LQSResults(model_of(model.design, problem.q, criterion), problem, fit)
        for problem, fit in zip(problems, fits, strict=True)
    )
    _warn_of_open_gaps(path)
    return path


def _counts(q: Any, model: LQS) -> list[int]:
    n, p = model.exog.shape
    if q is None:
        spaced = np.linspace(model.q, n, min(n - model.q + 1, _MOST_FITS))
        return [round(count) for count in spaced.tolist()]
    values = list(q) if np.iterable(q) and not isinstance(q, str) else []
    if not values:
        raise InputError(
            f"q must list the values to fit, such as range({model.q}, {n + 1}) or [0.6, 0.8], "
            f"not {show(q)}. For one value call {model.criterion}."
        )
    return sorted({resolve_q(value, n, p) for value in values})


def _warn_of_open_gaps(path: CoveragePath) -> None:
    ended_early = [q for q in path if path[q].certificate.status not in ("optimal", "heuristic")]
    if ended_early:
        warn(
            f"{len(ended_early)} of the {len(path)} fits are not proved optimal: q = "
            f"{listing(ended_early)}. The table has the status and the lower bound of each. The "
            "fits are usually good enough to choose q; then fit that q alone, or use "
            "method='fast' if you need no proofs.",
            NotProvedWarning,
        )
