"""The call that fits one formula to many groups or many responses."""

from typing import Any, Never, get_args

from robustlqs._util.checks import check_choice
from robustlqs._util.hints import show
from robustlqs.design.design import FormulaEngine
from robustlqs.design.formula.build import check_formula
from robustlqs.errors import InputError
from robustlqs.estimators import Criterion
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
    make_settings,
)
from robustlqs.fitting.unknown_options import hints_for, refuse_unknown
from robustlqs.inference.psi import PsiName
from robustlqs.many.fits import ManyFits
from robustlqs.many.inputs import Groups, key_at, read_responses
from robustlqs.many.jobs import Options
from robustlqs.many.plan import Plan
from robustlqs.many.run import run_plan
from robustlqs.model import MODELS
from robustlqs.second_stage.coefficients import Stage
from robustlqs.second_stage.covariance import CovType

_FOR_ARRAYS = "For arrays, write fit_many('~ X', {'X': X}, responses=Y), which adds a constant."
_HINTS = {
    **dict.fromkeys(["groups", "group", "groupby", "group_by"], "It is called by here."),
    "cov_kwds": "For options of a covariance, use many[key].reweighted() or many[key].mm().",
}


def fit_many(
    formula: str,
    data: Any = None,
    *,
    by: Any = None,
    responses: Any = None,
    criterion: Criterion = "lqs",
    second_stage: Stage | None = None,
    psi: PsiName = "lqq",
    cov_type: CovType | None = None,
    q: Coverage = None,
    alpha: float | None = None,
    subset: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    formula_engine: FormulaEngine = "r",
    method: LQSMethod | None = None,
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
) -> ManyFits:
    """Fit one model to each group of rows, or to each of many responses, on all cores.

    Each fit is the one that a separate call would give. A fit that fails is named in the table and
    loses no other, and Ctrl-C returns the fits that are finished.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`. With `responses` it has no left side, as in ``"~ x + z"``. A ``.``
        in it leaves out the columns of `by` and `responses`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    by : str, list of str or array_like, optional
        The column or columns whose values tell the groups apart, or a label for each row.
    responses : DataFrame, array_like or list of str, optional
        A column for each response, with the rows of `data`, or the names of columns of `data`.
        A missing value leaves its row out of that response's fit alone. With `by` as well, each
        response is fitted in each group.
    criterion : {"lqs", "lts", "S"}
        The raw fit: that of `lqs`, `lts` or `sreg`. With ``q="median"``, "lqs" gives `lms`.
    second_stage : {None, "reweighted", "mm", "one_step"}
        The estimate that ``params``, ``bse`` and ``pvalues`` hold. None keeps the raw fit.
    psi : {"lqq", "bisquare"}
        Which MM-estimate "mm" is, as for `LQSResults.mm`.
    cov_type : str, optional
        The second stage's covariance, such as "HC3", if it needs no options.
    q, alpha
        The rows to cover, as for `lts`. Where the fits differ in size, give a share.
    subset, weights, missing, formula_engine, constraints, bounds, l1_bound
        As for `lqs`. A vector has a value for each row of `data`.
    method : str or an options object from `robustlqs.methods`, optional
        As for the criterion's own function, and by default its default.
    time_limit : float or None
        Seconds for each raw fit.
    gap, start_params, seed, proof
        As for `lqs`. Every fit has the same seed.
    n_jobs : int, optional
        The number of processes; by default, the usable cores. They start only if the work repays
        it, and a script needs no ``if __name__ == "__main__"`` for them.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Spreads the fits over its workers, in place of those processes.
    progress : bool, optional
        Whether to show how many fits are done, as for `lqs`.

    Returns
    -------
    ManyFits
        A table of the fits, their coefficients, and the full results of each.

    Raises
    ------
    InputError
        If an option is wrong, or if every fit fails.

    Warns
    -----
    RobustLQSWarning
        Once for each kind of warning that the separate fits would give, with their number, and
        once if any fit failed.

    Examples
    --------
    >>> from robustlqs import datasets, fit_many
    >>> data = datasets.load("stackloss")
    >>> many = fit_many("~ Air.Flow", data, responses=["stack.loss", "Water.Temp"])
    >>> many.table["status"].tolist()
    ['optimal', 'optimal']
    """
    check_choice("criterion", criterion, MODELS)
    hints = hints_for("sreg" if criterion == "S" else criterion) | _HINTS
    refuse_unknown(unknown, list(fit_many.__kwdefaults__ or ()), hints)
    check_formula(formula, data, _FOR_ARRAYS)
    _check_what_varies(formula, data, by, responses)
    _check_estimator(criterion, second_stage, psi, cov_type, q, alpha)
    check_choice("missing", missing, get_args(Missing))
    settings = make_settings((), gap=gap, seed=seed, n_jobs=n_jobs, executor=executor, proof=proof)
    method = "exact" if method is None and criterion == "lqs" else method
    options = Options(method, settings, check_time_limit(time_limit), second_stage, psi, cov_type)
    progress = check_progress(progress)

    groups = Groups(data, by, subset, weights, missing)
    plan = Plan(
        formula,
        groups,
        None if responses is None else read_responses(responses, data, groups.order),
        criterion,
        q=q,
        alpha=alpha,
        formula_options={"missing": missing, "engine": formula_engine},
        fit_options={
            "constraints": constraints,
            "bounds": bounds,
            "l1_bound": l1_bound,
            "start_params": start_params,
            "n_jobs": 1,
        },
    )
    record = run_plan(plan, options, progress)
    if len(record.errors) == record.count:
        raise InputError(f"Every fit failed. For {show(key_at(plan.keys, 0))}: {record.errors[0]}")
    record.warn_once(plan.keys)
    return ManyFits(plan, record, options)


def _check_what_varies(formula: str, data: Any, by: Any, responses: Any) -> None:
    if by is None and responses is None:
        raise InputError(
            "fit_many needs by=, for a fit to each group of rows, or responses=, for a fit to each "
            "of their columns."
        )
    if by is not None and data is None:
        raise InputError("With by, pass the table that holds the formula's variables as data.")
    if responses is not None and not formula.lstrip().startswith("~"):
        right = formula.rpartition("~")[2].strip()
        raise InputError(f"With responses, the formula has no left side: write {'~ ' + right!r}.")


def _check_estimator(
    criterion: str, second_stage: Any, psi: Any, cov_type: Any, q: Any, alpha: Any
) -> None:
    check_choice("second_stage", second_stage, (None, *get_args(Stage)))
    check_choice("psi", psi, get_args(PsiName))
    if psi != "lqq" and second_stage != "mm":
        raise InputError("psi needs second_stage='mm'.")
    if cov_type is not None and second_stage not in ("reweighted", "mm"):
        raise InputError("cov_type needs second_stage='reweighted' or second_stage='mm'.")
    if cov_type == "cluster":
        raise InputError(f"cov_type='cluster' needs the groups of each fit. {_HINTS['cov_kwds']}")
    if alpha is not None and (criterion != "lts" or q is not None):
        raise InputError("alpha chooses q as ltsReg does, so it needs criterion='lts' and no q.")
