"""The public functions. Those that fit a formula in one call are here."""

from typing import Any

from robustlqs.errors import InputError
from robustlqs.fitting.options import Coverage
from robustlqs.model import LQS, LTS, SReg, pop_fit_options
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

    The fit is proved optimal where that is within reach, and the certificate says whether it was.

    Parameters
    ----------
    formula : str
        A formula, as for `lqs`.
    data : DataFrame or dict, optional
        The table that holds the formula's variables.
    q : int, float or "median", optional
        The number of squared residuals in the sum, as for `lqs`.
    **options
        The options of `lqs`. With no `method`, a proof that is out of reach is given up quickly and
        without a warning. "exact" uses the time limit and warns, and "fast" tries for no proof.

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
    return _fit(LTS, formula, data, q, options)


def sreg(formula: str, data: Any = None, **options: Any) -> LQSResults:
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
    **options
        The options of `lts`, except `q`.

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
    return _fit(SReg, formula, data, options.pop("q", None), options)


def _fit(
    kind: type[LQS], formula: str, data: Any, q: Coverage, options: dict[str, Any]
) -> LQSResults:
    for_fit = pop_fit_options(options)
    return kind.from_formula(formula, data, q=q, **options).fit(**for_fit)
