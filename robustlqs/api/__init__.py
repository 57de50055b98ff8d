"""The public functions. Those that fit a formula in one call are here.

Each spells out its options, so that editors complete them. The annotation of ``**unknown`` makes a
type checker refuse any other keyword, and at run time such a keyword gets an error with a hint.
"""

from typing import Any, Never

from robustlqs.design.design import FormulaEngine
from robustlqs.design.formula.build import check_formula
from robustlqs.fitting.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    Bounds,
    Coverage,
    LinearConstraints,
    LQSMethod,
    LTSMethod,
    Missing,
    Seed,
)
from robustlqs.fitting.unknown_options import hints_for, refuse_unknown
from robustlqs.model import LQS, LTS, SReg, advice_for_arrays, pop_fit_options
from robustlqs.results import LQSResults


def lqs(
    formula: str,
    data: Any = None,
    *,
    q: Coverage = None,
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
) -> LQSResults:
    """Fit least quantile of squares regression, and prove the fit optimal.

    The fit minimises the q-th smallest absolute residual, so the other n - q rows may be
    arbitrarily wrong.

    Parameters
    ----------
    formula : str
        A formula as in R, such as ``"y ~ x + log(z) + g"``. It is code: use only formulas you
        trust. For arrays, use `LQS`.
    data : DataFrame or dict, optional
        A pandas, polars or Arrow table, a dict of columns, or a list of records.
    q : int, float or "median", optional
        The number of rows that the fit must cover. A float in (0, 1] is a fraction of n, rounded
        up. The default is ``(n + p + 1) // 2`` for p coefficients.
    subset, weights, missing, formula_engine
        Which rows to use and how to read the formula, as in `LQS.from_formula`.
    constraints, bounds, l1_bound
        Restrictions on the coefficients, as in `LQS.fit`.
    method, time_limit, gap, start_params, seed, n_jobs, executor, proof, progress
        How to search, as in `LQS.fit`.

    Returns
    -------
    LQSResults
        The fit and its certificate.

    Examples
    --------
    >>> from robustlqs import datasets, lqs
    >>> res = lqs("stack.loss ~ .", datasets.load("stackloss"), q=13)
    >>> round(res.objective, 6), res.certificate.status
    (0.702381, 'optimal')
    """
    return _fit(LQS, **locals())


def lms(
    formula: str,
    data: Any = None,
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
) -> LQSResults:
    """Fit least median of squares regression: `lqs` with ``q = (n + 1) // 2``.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    subset, weights, missing, formula_engine, constraints, bounds, l1_bound
        As for `lqs`.
    method, time_limit, gap, start_params, seed, n_jobs, executor, proof, progress
        As for `lqs`.

    Returns
    -------
    LQSResults
        The fit and its certificate.
    """
    if unknown:
        refuse_unknown(unknown, list(lms.__kwdefaults__ or ()), hints_for("lms"))
    check_formula(formula, data, advice_for_arrays("LQS", ', q="median"'))
    return _fit(LQS, q="median", **locals())


def lts(
    formula: str,
    data: Any = None,
    *,
    q: Coverage = None,
    alpha: float | None = None,
    subset: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    formula_engine: FormulaEngine = "r",
    method: LTSMethod = None,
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
) -> LQSResults:
    """Fit least trimmed squares: minimise the sum of the q smallest squared residuals.

    The fit is proved optimal where that is within reach, and the certificate says whether it was.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`. For arrays, use `LTS`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    q : int, float or "median", optional
        The number of squared residuals in the sum, as for `lqs`.
    alpha : float, optional
        Chooses q as R's ``ltsReg`` does: the default q at 0.5, all rows at 1, and in proportion
        between them. Give either `q` or `alpha`.
    subset, weights, missing, formula_engine, constraints, bounds, l1_bound
        As for `lqs`.
    method : {None, "exact", "fast"}
        By default a proof that is out of reach is given up quickly and without a warning. "exact"
        uses the time limit and warns, and "fast" tries for no proof.
    time_limit, gap, start_params, seed, n_jobs, executor, proof, progress
        As for `lqs`.

    Returns
    -------
    LQSResults
        The fit, whose `objective` is the trimmed sum of squares.

    Examples
    --------
    >>> from robustlqs import datasets, lts
    >>> res = lts("stack.loss ~ .", datasets.load("stackloss"))
    >>> round(res.objective, 6), res.certificate.status
    (2.932391, 'optimal')
    """
    return _fit(LTS, **locals())


def sreg(
    formula: str,
    data: Any = None,
    *,
    subset: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    formula_engine: FormulaEngine = "r",
    method: LTSMethod = None,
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
) -> LQSResults:
    """Fit the S-estimator: minimise the biweight scale of the residuals.

    That is the s which solves ``sum(chi(r / s)) = (n - p) / 2``, where
    ``chi(u) = 1 - (1 - min(1, (u / 1.548)**2))**3``. For normal errors it estimates their standard
    deviation. The fit is proved optimal where that is within reach, as for `lts`.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    subset, weights, missing, formula_engine, constraints, bounds, l1_bound
        As for `lqs`.
    method, time_limit, gap, start_params, seed, n_jobs, executor, proof, progress
        As for `lts`.

    Returns
    -------
    LQSResults
        The fit, whose `objective` is the scale.

    References
    ----------
    Rousseeuw, P. J. and Yohai, V. J. (1984). Robust regression by means of S-estimators. In Robust
    and Nonlinear Time Series Analysis, 256-272. Springer.

    Examples
    --------
    >>> from robustlqs import datasets, sreg
    >>> res = sreg("stack.loss ~ .", datasets.load("stackloss"))
    >>> round(res.objective, 6), res.certificate.status
    (1.911907, 'optimal')
    """
    return _fit(SReg, **locals())


def _fit(kind: type[LQS], unknown: dict[str, Any], **options: Any) -> LQSResults:
    """Build a model of this kind and fit it, given all the arguments of a public function."""
    for_fit = pop_fit_options(options)
    return kind.from_formula(**options, **unknown).fit(**for_fit)
