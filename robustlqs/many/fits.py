"""The results of `fit_many`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._compat.pickling import portable
from robustlqs._util.hints import listing, show
from robustlqs.many.inputs import key_at
from robustlqs.many.jobs import NUMBERS, Options, restore_fit
from robustlqs.many.plan import Plan, Posed, with_response
from robustlqs.many.record import Record
from robustlqs.results import LQSResults

_NOT_REACHED = "The fits were interrupted before this one was finished."


@portable
class ManyFits(Mapping[Any, LQSResults]):
    """What `fit_many` returns: tables of all the fits, and a read-only dict of their results.

    ``many[key]`` is the raw fit of one group or response, with its certificate, summary and second
    stages. It is put together on request from a few numbers, without a new search. The dict holds
    the fits that succeeded, and the tables have a row for every one that was asked for.
    """

    def __init__(self, plan: Plan, record: Record, options: Options) -> None:
        self._keys, self._responses = plan.keys, None
        if plan.responses is not None:
            self._responses = plan.responses.keys, plan.responses.values
        self._gap, self._has_stage = options.settings.gap, options.second_stage is not None
        self._numbers, self._remainders = record.numbers, record.remainders
        self._errors, self._warnings = record.errors, record.categories()
        # Plain tuples, so that a pickle names none of the classes that only serve the run.
        self._models = {k: tuple(posed) for k, posed in record.posed.items() if posed is not None}
        self._coefficients = record.coefficients
        self._batch, self._place = np.zeros((2, record.count), dtype=np.int64)
        self._nobs = np.full(record.count, np.nan)
        for batch, posed in record.posed.items():
            fits = record.fits_of(batch)
            self._batch[fits], self._place[fits] = batch, np.arange(len(fits))
            self._nobs[fits] = np.nan if posed is None else posed.problem.n
        self._is_fitted = ~np.isnan(self._numbers[:, 0])

    def __getitem__(self, key: Any) -> LQSResults:
        if (fit := self._position(key)) is None:
            raise KeyError(f"There is no fit for {show(key)}. Choose from {listing(self._keys)}.")
        if not self._is_fitted[fit]:
            raise KeyError(f"The fit for {show(key)} failed. {self._errors.get(fit, _NOT_REACHED)}")
        posed = Posed._make(self._models[self._batch[fit]])
        model, problem = posed.model, posed.problem
        if self._responses is not None:
            names, values = self._responses
            column = fit % len(names)
            model, problem = with_response(
                posed, posed.responses(values, column), str(key_at(names, column))
            )
        params = self._coefficients[self._batch[fit]][self._place[fit], 0].copy()
        restored = restore_fit(
            problem, params, self._numbers[fit], self._remainders[fit], self._gap
        )
        return LQSResults(model, problem, restored)

    def __contains__(self, key: Any) -> bool:
        return (fit := self._position(key)) is not None and bool(self._is_fitted[fit])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys[self._is_fitted])

    def __len__(self) -> int:
        return int(np.count_nonzero(self._is_fitted))

    def __eq__(self, other: object) -> bool:
        return self is other  # Results objects have no equality of their own to compare by.

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str | None:
        return self.table._repr_html_()  # type: ignore[operator]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit, with what its own results object would say.

        The columns are ``nobs``, ``objective``, ``lower_bound``, ``status``, ``scale``, the number
        of ``outliers`` by the default rule, the classes of any ``warnings``, and any ``error``. The
        status is the certificate's, or else "failed" or "interrupted" where there is no fit.
        """
        numbers = dict(zip(NUMBERS, self._numbers.T, strict=True))
        statuses = [dict(rest or ()).get("status", "interrupted") for rest in self._remainders]
        errors = np.where(self._is_fitted, None, _NOT_REACHED)  # type: ignore[call-overload]
        for fit, message in self._errors.items():
            errors[fit] = message
            statuses[fit] = statuses[fit] if self._is_fitted[fit] else "failed"
        columns = {
            "nobs": _counts(self._nobs),
            "objective": numbers["objective"],
            "lower_bound": numbers["lower_bound"],
            "status": statuses,
            "scale": numbers["scale"],
            "outliers": _counts(numbers["outliers"]),
            "warnings": pd.Series(self._warnings, self._keys, object),
            "error": pd.Series(errors, self._keys, object),
        }
        return pd.DataFrame(columns, self._keys, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients of the second stage, or without one the raw ones, in a row for each fit.

        A coefficient is NaN where the fit failed, lacks that level or has that column aliased.
        """
        return self._frame(int(self._has_stage))

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of the second stage, laid out as `params`."""
        self._need_second_stage("standard errors")
        return self._frame(2)

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values of the second stage, laid out as `params`. None allows for the others."""
        self._need_second_stage("p-values")
        return self._frame(3)

    def _position(self, key: Any) -> int | None:
        """Return the number of the fit that has this whole key, or None."""
        levels = self._keys.nlevels
        if levels > 1 and not (isinstance(key, tuple) and len(key) == levels):
            return None
        try:
            found = self._keys.get_loc(key)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            return None
        return int(found) if isinstance(found, int | np.integer) else None

    def _need_second_stage(self, wanted: str) -> None:
        if not self._has_stage:
            raise AttributeError(
                f"The raw coefficients have no {wanted}. Call fit_many with "
                "second_stage='reweighted' or second_stage='mm'."
            )

    def _frame(self, layer: int) -> pd.DataFrame:
        names = {k: Posed._make(self._models[k]).model.design.names for k in sorted(self._models)}
        # The fullest model comes first, so that the columns keep the order of the formula.
        fullest_first = sorted(dict.fromkeys(names.values()), key=len, reverse=True)
        columns = list(dict.fromkeys(name for each in fullest_first for name in each))
        position = {name: column for column, name in enumerate(columns)}
        values = np.full((len(self._keys), len(columns)), np.nan)
        fitted = np.flatnonzero(self._is_fitted)
        fitted = fitted[np.argsort(self._batch[fitted], kind="stable")]
        batches, starts = np.unique(self._batch[fitted], return_index=True)
        for batch, fits in zip(batches.tolist(), np.split(fitted, starts)[1:], strict=True):
            found = self._coefficients[batch][self._place[fits], layer]
            values[fits[:, None], [position[name] for name in names[batch]]] = found
        return pd.DataFrame(values, self._keys, columns, copy=False)


def _counts(values: np.ndarray) -> np.ndarray:
    """Return counts as integers, unless some are missing."""
    return values if np.isnan(values).any() else values.astype(np.int64)
