"""The model: validated data and q, ready to be fitted any number of times."""

from collections.abc import Mapping
from typing import Any, ClassVar, Never, Self

import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs.design.constraints import parse_constraints
from robustlqs.design.design import Design, FormulaEngine
from robustlqs.design.formula.build import check_formula, design_from_formula
from robustlqs.design.matrices import design_from_arrays
from robustlqs.design.weights import check_weighted_sizes
from robustlqs.errors import AliasedWarning, InputError
from robustlqs.estimators import Criterion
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
    UnknownOptionError,
    check_progress,
    check_time_limit,
    make_settings,
    q_from_alpha,
    resolve_q,
)
from robustlqs.fitting.run import fit_problem
from robustlqs.fitting.unknown_options import (
    Function,
    hints_for,
    refuse_unknown,
)
from robustlqs.fitting.warn import warn_about
from robustlqs.problem import Problem
from robustlqs.results import LQSResults
from robustlqs.solvers.interface import Settings

MODEL_OPTIONS = ("q", "subset", "weights", "missing", "formula_engine")
FIT_OPTIONS = (
    *("method", "time_limit", "gap", "constraints", "bounds", "l1_bound", "start_params"),
    *("seed", "n_jobs", "executor", "proof", "progress"),
)


@portable
class LQS:
    """Least quantile of squares regression: minimise the q-th smallest absolute residual.

    Parameters
    ----------
    endog : array_like
        The response, with n values.
    exog : array_like
        The regressors, n by p. No constant is added; one that is present is detected.
    q : int, float or "median", optional
        The number of rows that the fit must cover, with p < q <= n. A float in (0, 1] is a
        fraction of n, rounded up, and "median" is ``(n + 1) // 2``. The default,
        ``(n + p + 1) // 2``, withstands the most outliers.
    subset : array_like, optional
        The rows to use: a boolean mask, row labels, or a slice of positions.
    weights : array_like, optional
        Precision weights, as in weighted least squares: the fit judges each residual times the
        square root of its weight. A weight of zero leaves its row out.
    missing : {"drop", "raise"}
        Whether to leave out rows with missing values or to refuse them.

    See Also
    --------
    lqs : Fit a formula in one call.

    References
    ----------
    Rousseeuw, P. J. (1984). Least median of squares regression. JASA 79, 871-880.

    Bertsimas, D. and Mazumder, R. (2014). Least quantile regression via modern optimization.
    Annals of Statistics 42, 2494-2525.
    """

    criterion: ClassVar[Criterion] = "lqs"
    _function: ClassVar[Function] = "lqs"
    _model_options: ClassVar[tuple[str, ...]] = MODEL_OPTIONS

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        q: Coverage = None,
        subset: Any = None,
        weights: Any = None,
        missing: Missing = "drop",
        **unknown: Never,
    ) -> None:
        self._refuse_for_model(unknown)
        if isinstance(endog, str):
            name = type(self).__name__
            raise InputError(f"{name} takes arrays. For a formula, use {name}.from_formula.")
        self._adopt(
            design_from_arrays(endog, exog, subset=subset, weights=weights, missing=missing), q
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        q: Coverage = None,
        subset: Any = None,
        weights: Any = None,
        missing: Missing = "drop",
        formula_engine: FormulaEngine = "r",
        **unknown: Never,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A formula such as ``"y ~ x + log(z) + g"``. It is code: use only formulas you trust.
        data : DataFrame or dict, optional
            A pandas, polars or Arrow table, a dict of columns, or a list of records. Names that
            it lacks are looked up among the caller's variables.
        q : int, float or "median", optional
            The number of rows that the fit must cover, as for `LQS`.
        subset : array_like or str, optional
            The rows to use: a boolean mask, row labels, a slice of positions, or a condition
            such as ``"g != 'c'"``.
        weights : array_like or str, optional
            Precision weights, as for `LQS`, or a column's name or an expression such as
            ``"1 / x^2"``, which prediction intervals evaluate on the new data too.
        missing : {"drop", "raise"}
            Whether to leave out rows with missing values or to refuse them.
        formula_engine : {"r", "patsy"}
            Whether to read the formula as R or as patsy does. "formulaic" is a synonym of "r".

        Returns
        -------
        LQS
            The model, not yet fitted.

        Warns
        -----
        AliasedWarning
            If columns are left out because they are zero or combinations of earlier ones.
        """
        cls._refuse_for_model(unknown)
        check_formula(formula, data, advice_for_arrays(cls.__name__))
        design = design_from_formula(
            formula, data, subset=subset, weights=weights, missing=missing, engine=formula_engine
        )
        model = cls.__new__(cls)._adopt(design, q)
        if design.aliasing is not None:
            warn(design.aliasing.description(), AliasedWarning)
        return model

    @classmethod
    def _refuse_for_model(cls, options: Mapping[str, Any]) -> None:
        for name in options:
            if name in FIT_OPTIONS:
                raise UnknownOptionError(f"{name} is an option of fit(), not of the model.")
            hints = hints_for(cls._function)
            hints["formula_engine"] = f"Pass it to {cls.__name__}.from_formula."
            refuse_unknown([name], cls._model_options + FIT_OPTIONS, hints)

    def _refuse_for_fit(self, options: Mapping[str, Any]) -> None:
        if options:
            misplaced = dict.fromkeys(self._model_options, "Pass it to the model, not to fit().")
            hints = hints_for(self._function) | misplaced
            refuse_unknown(options, FIT_OPTIONS + self._model_options, hints)

    def _adopt(self, design: Design, q: Coverage) -> Self:
        self._design = design
        self._q = resolve_q(q, *design.x.shape)
        return self

    def __repr__(self) -> str:
        n, p = self.design.x.shape
        formula = "" if self.formula is None else f"{self.formula!r}, "
        return f"<{type(self).__name__} model: {formula}n={n}, p={p}, q={self.q}>"

    @property
    def design(self) -> Design:
        """The validated data, for the package's own use."""
        return self._design

    @property
    def q(self) -> int:
        """The number of rows that a fit must cover."""
        return self._q

    @property
    def endog(self) -> Floats:
        """The response in the rows used, read-only."""
        return _read_only(self.design.response)

    @property
    def exog(self) -> Floats:
        """The design matrix in the rows used, without any aliased columns, read-only."""
        return _read_only(self.design.x)

    @property
    def offset(self) -> Floats | None:
        """The sum of the formula's offsets, or None if it has none."""
        return None if self.design.offset is None else _read_only(self.design.offset)

    @property
    def weights(self) -> Floats | None:
        """The precision weights of the rows used, or None if the model has none."""
        return None if self.design.weights is None else _read_only(self.design.weights)

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self.design.response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.design.names)

    @property
    def aliased(self) -> list[str]:
        """The names of the formula's columns that are left out as redundant. Usually empty."""
        return list(self.design.aliased)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model made from arrays."""
        return self.design.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.design.x)

    @property
    def k_constant(self) -> int:
        """1 if the design has a constant column, else 0."""
        return int(self.design.intercept is not None)

    @property
    def df_model(self) -> int:
        """The number of coefficients besides the constant."""
        return len(self.design.names) - self.k_constant

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.nobs - len(self.design.names)

    def fit(
        self,
        *,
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
        """Fit the model. The model itself does not change.

        Parameters
        ----------
        method : str or an options object from `robustlqs.methods`
            "exact" finds the optimum and proves it, and "fast" searches without a proof.
            "mio", "hybrid", "subgradient" and "sequential_lp" are the methods of Bertsimas and
            Mazumder (2014).
        time_limit : float or None
            Seconds for the whole fit. At the limit the best fit so far is returned with a valid
            lower bound and a `NotProvedWarning`. None sets no limit.
        gap : float
            The relative distance between the bounds at which a fit counts as optimal.
        constraints : str, list of str or (A, b), optional
            Linear restrictions over coefficient names, such as ``["x1 >= 0", "x1 == x2"]``,
            or a matrix and a vector for ``A @ params <= b``.
        bounds : dict, optional
            ``{name: (lower, upper)}``, with None for an open end.
        l1_bound : float, optional
            The most that the absolute values of the slopes may sum to.
        start_params : array_like or dict, optional
            Coefficients to start from, by position or by name.
        seed : int or numpy.random.Generator
            Seeds the search. Global random state is not used.
        n_jobs : int, optional
            The number of threads; by default, the usable cores.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Spreads the search over its workers.
        proof : bool
            Whether to record the proof during the search, for ``certificate.save``.
        progress : bool, optional
            Whether to show both bounds during the fit. By default they appear after a second,
            on a terminal or in a notebook.

        Returns
        -------
        LQSResults
            The fit and its certificate.

        Warns
        -----
        NotProvedWarning
            If the search ended early, or rounding prevented a proof.
        ExactFitWarning
            If at least q rows lie on the fit.
        UndeterminedWarning
            If the covered rows leave a coefficient free.
        """
        return _fit(**locals())


@portable
class LTS(LQS):
    """Least trimmed squares: minimise the sum of the q smallest squared residuals.

    Parameters
    ----------
    endog, exog : array_like
        The response and the regressors, as for `LQS`. No constant is added.
    q : int, float or "median", optional
        The number of squared residuals in the sum, as for `LQS`.
    alpha : float, optional
        Chooses q as R's ``ltsReg`` does: the default q at 0.5, all rows at 1, and in proportion
        between them. Give either `q` or `alpha`.
    subset, weights, missing
        As for `LQS`.

    See Also
    --------
    lts : Fit a formula in one call.
    """

    criterion: ClassVar[Criterion] = "lts"
    _function: ClassVar[Function] = "lts"
    _model_options: ClassVar[tuple[str, ...]] = (*MODEL_OPTIONS, "alpha")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        q: Coverage = None,
        alpha: float | None = None,
        subset: Any = None,
        weights: Any = None,
        missing: Missing = "drop",
        **unknown: Never,
    ) -> None:
        super().__init__(
            endog, exog, q=q, subset=subset, weights=weights, missing=missing, **unknown
        )
        self._apply_alpha(alpha, q)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        q: Coverage = None,
        alpha: float | None = None,
        subset: Any = None,
        weights: Any = None,
        missing: Missing = "drop",
        formula_engine: FormulaEngine = "r",
        **unknown: Never,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula, data, subset, weights, missing, formula_engine
            As for `LQS.from_formula`.
        q, alpha
            As for `LTS`.

        Returns
        -------
        LTS
            The model, not yet fitted.
        """
        model = super().from_formula(
            formula,
            data,
            q=q,
            subset=subset,
            weights=weights,
            missing=missing,
            formula_engine=formula_engine,
            **unknown,
        )
        model._apply_alpha(alpha, q)
        return model

    def _apply_alpha(self, alpha: float | None, q: Coverage) -> None:
        if alpha is None:
            return
        if q is not None:
            raise InputError("q and alpha both choose the number of covered rows. Give only one.")
        self._adopt(self.design, q_from_alpha(alpha, *self.design.x.shape))

    def fit(
        self,
        *,
        method: LTSMethod = None,  # type: ignore[override]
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
        """Fit the model. The model itself does not change.

        Parameters
        ----------
        method : {None, "exact", "fast"}
            By default a proof that is out of reach is given up quickly and without a warning.
            "exact" uses the time limit and warns, and "fast" tries for no proof.
        constraints, bounds, l1_bound
            Restrictions on the coefficients, as for `LQS.fit`.
        time_limit, gap, start_params, seed, n_jobs, executor, proof, progress
            As for `LQS.fit`.

        Returns
        -------
        LQSResults
            The fit and its certificate.
        """
        return _fit(**locals())


@portable
class SReg(LTS):
    """The S-estimator: minimise the biweight scale of the residuals.

    Parameters
    ----------
    endog, exog : array_like
        The response and the regressors, as for `LQS`. No constant is added.
    q, alpha
        Leave these out: the S-estimator has no number of covered rows to choose.
    subset, weights, missing
        As for `LQS`.

    See Also
    --------
    sreg : Fit a formula in one call.
    """

    criterion = "S"
    _function = "sreg"
    _model_options = tuple(name for name in MODEL_OPTIONS if name != "q")

    def _adopt(self, design: Design, q: Coverage) -> Self:
        usual = super()._adopt(design, None).q
        if resolve_q(q, *design.x.shape) != usual:
            raise InputError(
                f"The S-estimator has no q to choose: it always withstands as many outliers as "
                f"q={usual} does. Leave q and alpha out, or call lts or lqs."
            )
        return self


MODELS: dict[Criterion, type[LQS]] = {kind.criterion: kind for kind in (LQS, LTS, SReg)}


def model_of(design: Design, q: Coverage, criterion: Criterion = "lqs") -> LQS:
    """Return the model for a design that is already built."""
    kind = MODELS[criterion]
    return kind.__new__(kind)._adopt(design, q)


def pose(
    model: LQS, *, constraints: Any = None, bounds: Any = None, l1_bound: Any = None, **options: Any
) -> tuple[Problem, Settings]:
    """Return the numeric problem and the solver's settings, given the options of `LQS.fit`."""
    design = model.design
    if design.weights is not None:
        check_weighted_sizes(design.x, design.y, design.weights)
    limits = parse_constraints(design, constraints, bounds, l1_bound)
    if isinstance(start := options.get("start_params"), Mapping | pd.Series):
        design.refuse_aliased(" ".join(map(str, start.keys())))
    problem = Problem(
        design.x, design.y, model.q, design.intercept, limits, model.criterion, design.weights
    )
    return problem, make_settings(design.names, **options)


def pop_fit_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `LQS.fit` from those of a whole call, and return them."""
    return {name: options.pop(name) for name in FIT_OPTIONS if name in options}


def advice_for_arrays(model: str, options: str = "") -> str:
    """Tell a caller who passed arrays in place of a formula how to fit the same estimator."""
    return (
        f"For arrays, use {model}(endog, exog{options}).fit(), with the response first. No "
        "constant is added to exog, so give it a column of ones if you want an intercept."
    )


def _fit(
    self: LQS, method: Any, time_limit: Any, progress: Any, unknown: dict[str, Any], **options: Any
) -> LQSResults:
    """Fit a model, given all the arguments of its `fit`."""
    self._refuse_for_fit(unknown)
    time_limit, progress = check_time_limit(time_limit), check_progress(progress)
    problem, settings = pose(self, **options)
    fit = fit_problem(problem, method, settings, time_limit=time_limit, progress=progress)
    warn_about(problem, fit, self.design.names, insists=method is not None or settings.proof)
    return LQSResults(self, problem, fit)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
