"""The three fitting functions of MASS: lqs, lmsreg and ltsreg."""

from collections.abc import Callable
from typing import Any, Literal, Never, ParamSpec

import numpy as np

from robustlqs._util.caller import warn
from robustlqs._util.checks import check_number
from robustlqs.design.design import FormulaEngine
from robustlqs.errors import AliasedWarning, InputError
from robustlqs.estimators.s import K0
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.options import (
    DEFAULT_TIME_LIMIT,
    check_progress,
    check_time_limit,
    make_settings,
)
from robustlqs.fitting.run import Fit, certify
from robustlqs.fitting.warn import warn_about
from robustlqs.mass import arguments
from robustlqs.mass.arguments import Method
from robustlqs.mass.inputs import build_design, find_formula_and_data
from robustlqs.mass.printing import format_call
from robustlqs.mass.result import MassResult, describe
from robustlqs.model import model_of
from robustlqs.problem import Problem
from robustlqs.results import LQSResults
from robustlqs.solvers.interface import ElementalPlan, Settings, Trials
from robustlqs.solvers.runtime.monitor import Monitor

Arguments = ParamSpec("Arguments")


def lqs(
    x: Any = None,
    y: Any = None,
    intercept: bool | None = None,
    *,
    formula: str | None = None,
    data: Any = None,
    method: str = "lts",
    quantile: int | None = None,
    psamp: int | None = None,
    nsamp: int | str | None = None,
    adjust: bool | None = None,
    control: dict[str, Any] | None = None,
    k0: float = K0,
    seed: int | np.random.Generator | None = None,
    subset: Any = None,
    na_action: str | None = None,
    contrasts: Any = None,
    time_limit: float | Literal["auto"] | None = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
    formula_engine: FormulaEngine | None = None,
    model: bool = True,
    x_ret: bool = False,
    y_ret: bool = False,
    **unknown: Never,
) -> MassResult:
    """Fit a resistant regression as MASS::lqs does: ``lqs(formula, data)`` or ``lqs(x, y)``.

    Without `psamp`, `nsamp` and `adjust` the fit comes from this package's best engine, which
    proves it optimal if it can. With any of them it comes from MASS's elemental search.

    Parameters
    ----------
    x, y : array_like
        The regressors and the response; or else a formula and its data.
    intercept : bool, optional
        Whether to add a constant to `x`, as is the default. A formula decides this itself.
    formula : str, optional
        A formula as in R. It is code: use only formulas you trust.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    method : {"lts", "lqs", "lms", "S"}
        Minimise the sum of the `quantile` smallest squared residuals, the largest of them, the
        median squared residual, or the biweight scale.
    quantile : int, optional
        The count h of rows to cover, with p < h < n. The default is ``n // 2 + (p + 1) // 2``
        for "lts" and ``(n + p + 1) // 2`` for "lqs". For "lms" it is ``(n + 1) // 2``.
    psamp : int, optional
        The rows in each trial fit of the elemental search, by default p.
    nsamp : int or {"best", "sample", "exact"}, optional
        The number of random trials. "sample" is ``min(500 * psamp, 3000)``, "exact" tries every
        subset, and "best" is "exact" below 5000 subsets and "sample" from there.
    adjust : bool, optional
        Whether each trial gets its best intercept, as is the default.
    control : dict, optional
        Another place for `psamp`, `nsamp` and `adjust`.
    k0 : float
        The biweight's cut-off, for "S". It rescales `crit` and `scale`; `results` keeps to 1.548.
    seed : int or numpy.random.Generator, optional
        Seeds the search. The default is 0, so a call always repeats its result.
    subset : array_like or str, optional
        The rows to use: a boolean mask, row labels, a slice, or with a formula a condition.
    na_action : {"na.omit", "na.exclude", "na.fail"}, optional
        Drop incomplete rows (the default with a formula); drop them but keep their places in
        the residuals and fitted values; or refuse them (the default with `x` and `y`).
    contrasts : dict, optional
        The coding of a formula's factors, such as ``{"g": "contr.sum"}``.
    time_limit : float, None or "auto"
        Seconds for the fit. "auto" is 10, or no limit for the elemental search.
    n_jobs, progress, formula_engine
        As for `robustlqs.lqs`.
    model, x_ret, y_ret : bool
        These have no effect: the data are always kept, in ``results.model``.

    Returns
    -------
    MassResult
        MASS's fields, and in `results` the certificate, summary and inference.

    Examples
    --------
    >>> from robustlqs import datasets, mass
    >>> fit = mass.lqs("stack.loss ~ .", datasets.load("stackloss"), method="lqs", nsamp="exact")
    >>> round(fit.crit, 6), fit.sing
    (0.5625, '266 singular samples of size 4 out of 5985')
    """
    kind = arguments.read_method(method)
    arguments.check_options(unknown, lqs.__kwdefaults__ or {}, kind)
    check_number("k0", k0, positive=True)
    if kind != "S" and k0 != K0:
        raise InputError(f"k0 has no effect on method={kind!r}. Leave it out, or use method='S'.")
    search = arguments.read_search(control, psamp=psamp, nsamp=nsamp, adjust=adjust)
    formula, data = find_formula_and_data(x, y, formula, data)
    action = arguments.read_na_action(na_action, "fail" if formula is None else "omit")
    design = build_design(
        formula,
        data,
        x,
        y,
        intercept=intercept,
        subset=subset,
        na_action=action,
        contrasts=contrasts,
        engine=formula_engine,
    )

    n, p = design.x.shape
    q = arguments.read_quantile(quantile, kind, n, p)
    adjustable = "(Intercept)" in design.r_names and design.intercept is not None
    plan = arguments.read_plan(search, kind, n, p, adjustable) if search else None
    if design.aliasing is not None:
        warn(design.aliasing.description(design.aliasing.r_names), AliasedWarning)
    criterion = arguments.CRITERIA[kind]
    problem = Problem(design.x, design.y, q, design.intercept, None, criterion)
    fit, trials = _fit(problem, plan, seed, time_limit, n_jobs, progress)
    warn_about(problem, fit, design.r_names, insists=problem.estimator.is_minimax)
    results = LQSResults(model_of(design, q, criterion), problem, fit)
    shown = {"intercept": intercept, "method": kind, "quantile": quantile, **search}
    call = format_call(formula, shown | {"k0": None if k0 == K0 else k0})
    return describe(results, problem, trials, kind, k0, call, keep_gaps=action == "exclude")


def _with_arguments_of(
    model: Callable[Arguments, MassResult],
) -> Callable[[Callable[..., MassResult]], Callable[Arguments, MassResult]]:
    """Tell type checkers and editors that a function takes the arguments of `model`."""
    return lambda function: function


@_with_arguments_of(lqs)
def lmsreg(*args: Any, **options: Any) -> MassResult:
    """Fit least median of squares: `lqs` with ``method="lms"``.

    Parameters
    ----------
    *args, **options
        The arguments of `lqs`.

    Returns
    -------
    MassResult
        The fit, as from `lqs`.
    """
    return lqs(*args, **_with_method("lms", options))


@_with_arguments_of(lqs)
def ltsreg(*args: Any, **options: Any) -> MassResult:
    """Fit least trimmed squares: `lqs` with ``method="lts"``.

    Parameters
    ----------
    *args, **options
        The arguments of `lqs`.

    Returns
    -------
    MassResult
        The fit, as from `lqs`.
    """
    return lqs(*args, **_with_method("lts", options))


def _with_method(method: Method, options: dict[str, Any]) -> dict[str, Any]:
    if arguments.read_method(options.get("method", method)) != method:
        raise InputError(f"{method}reg fits method={method!r} only. For another, call mass.lqs.")
    return options | {"method": method}


def _fit(
    problem: Problem,
    plan: ElementalPlan | None,
    seed: Any,
    time_limit: Any,
    n_jobs: Any,
    progress: Any,
) -> tuple[Fit, Trials | None]:
    if isinstance(time_limit, str) and time_limit == "auto":
        time_limit = DEFAULT_TIME_LIMIT if plan is None else None
    seed = Settings.seed if seed is None else seed
    settings = make_settings((), seed=seed, n_jobs=n_jobs)
    with Monitor(check_time_limit(time_limit), check_progress(progress)) as monitor:
        method = plan or ("exact" if problem.estimator.is_minimax else None)
        solution = solve(problem, method, settings, monitor)
    return Fit(solution.params, certify(problem, solution, monitor)), solution.trials
