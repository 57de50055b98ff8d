"""Fitting a formula in one call."""

from typing import Any

from robustlqs.errors import InputError
from robustlqs.fitting.options import Coverage
from robustlqs.model import FIT_OPTIONS, LQS, LTS
from robustlqs.results import LQSResults


def lqs(formula: str, data: Any = None, *, q: Coverage = None, **options: Any) -> LQSResults:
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
    **options
        `subset`, `weights`, `missing` and `formula_engine` as in `LQS.from_formula`; `method`,
        `time_limit`, `gap`, `constraints`, `bounds`, `l1_bound`, `start_params`, `seed`,
        `n_jobs`, `executor`, `proof` and `progress` as in `LQS.fit`.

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
    return _fit(LQS, formula, data, q, options)


def lms(formula: str, data: Any = None, **options: Any) -> LQSResults:
    """Fit least median of squares regression: `lqs` with ``q = (n + 1) // 2``.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    **options
        The options of `lqs`, except `q`.

    Returns
    -------
    LQSResults
        The fit and its certificate.
    """
    if "q" in options:
        raise InputError("lms fixes q at the median, (n + 1) // 2. To choose q, call lqs.")
    return _fit(LQS, formula, data, "median", options)


def lts(formula: str, data: Any = None, *, q: Coverage = None, **options: Any) -> LQSResults:
    """Fit least trimmed squares: minimise the sum of the q smallest squared residuals.

    The search is a heuristic, and the certificate says so.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    q : int, float or "median", optional
        The number of squared residuals in the sum, as for `lqs`.
    **options
        The options of `lqs`. The only `method` is "fast".

    Returns
    -------
    LQSResults
        The fit, whose `objective` is the trimmed sum of squares.
    """
    return _fit(LTS, formula, data, q, options)


def _fit(
    kind: type[LQS], formula: str, data: Any, q: Coverage, options: dict[str, Any]
) -> LQSResults:
    for_fit = {name: options.pop(name) for name in FIT_OPTIONS if name in options}
    return kind.from_formula(formula, data, q=q, **options).fit(**for_fit)
