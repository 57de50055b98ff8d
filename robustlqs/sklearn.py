"""High-breakdown regression as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs._util.checks import check_choice, check_flag, is_integer
from robustlqs._util.cores import usable_cores
from robustlqs._util.hints import listing
from robustlqs.design.rank import independent_columns
from robustlqs.design.tables import as_frame, is_table
from robustlqs.design.validation import check_size
from robustlqs.errors import InputError, MissingExtraError, UndeterminedWarning
from robustlqs.estimators import Criterion
from robustlqs.fitting.options import Coverage
from robustlqs.inference.psi import PsiName
from robustlqs.model import MODELS
from robustlqs.second_stage.coefficients import Stage

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise MissingExtraError(
        "LQSRegressor needs scikit-learn 1.6 or later: pip install 'robustlqs[sklearn]'."
    ) from error

__all__ = ["LQSRegressor"]

SecondStage = Stage | None


class LQSRegressor(RegressorMixin, BaseEstimator):
    """Linear regression that withstands up to half of the rows being wrong.

    A high-breakdown fit finds the outliers, and a second stage then gives efficient coefficients.

    Parameters
    ----------
    criterion : {"lqs", "lts", "S"}
        The raw fit: least quantile of squares, least trimmed squares or the S-estimator.
    q : int, float or "median", optional
        The rows that the raw fit must cover, as in `robustlqs.lqs`. In cross-validation give a
        fraction, since the number of rows varies.
    second_stage : {"reweighted", "mm", "one_step", None}
        The estimate that `coef_` holds. None keeps the raw fit.
    psi : {"lqq", "bisquare"}
        Which MM-estimate "mm" is, as for `robustlqs.LQSResults.mm`. Other stages ignore it.
    fit_intercept : bool
        Whether to add a constant to the features.
    method : str or an options object from `robustlqs.methods`
        "fast" does an amount of work that depends on the data's size alone. "exact" proves the raw
        fit optimal, which can take very long with many features: set `time_limit` with it.
    time_limit : float, optional
        Seconds for the raw fit. A fit that reaches it depends on the machine's speed.
    random_state : int, RandomState or None
        Seeds the search.
    n_jobs : int, optional
        The number of threads: one by default, -1 for all cores, -2 for all but one, and so on.
        The fit is the same for any.

    Attributes
    ----------
    coef_ : ndarray
        A coefficient for each feature. It is zero, with a warning, for a feature that is a linear
        combination of those before it and the constant.
    intercept_ : float
        The constant.
    inlier_mask_ : ndarray of bool
        False for the training rows that are outliers.
    results_ : LQSResults
        The raw fit, with its certificate, summary, second stages and plots.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray
        Their names, if the training data had any.

    Examples
    --------
    >>> from robustlqs import datasets
    >>> from robustlqs.sklearn import LQSRegressor
    >>> hbk = datasets.load("hbk")
    >>> regressor = LQSRegressor().fit(hbk.drop(columns="Y"), hbk["Y"])
    >>> hbk.index[~regressor.inlier_mask_].tolist()
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """

    psi: PsiName = "lqq"  # The default for an estimator that was pickled without this option.

    def __init__(
        self,
        criterion: Criterion = "lqs",
        *,
        q: Coverage = None,
        second_stage: SecondStage = "reweighted",
        psi: PsiName = "lqq",
        fit_intercept: bool = True,
        method: Any = "fast",
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.criterion = criterion
        self.q = q
        self.second_stage = second_stage
        self.psi = psi
        self.fit_intercept = fit_intercept
        self.method = method
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix
            The features, one row for each sample, without missing values. The fit makes a dense
            copy of a sparse matrix.
        y : array_like
            The response.

        Returns
        -------
        LQSRegressor
            This estimator.
        """
        check_choice("criterion", self.criterion, MODELS)
        check_choice("second_stage", self.second_stage, ("reweighted", "mm", "one_step", None))
        check_flag("fit_intercept", self.fit_intercept)
        labels = X.index if isinstance(X, pd.DataFrame) else None
        features, response = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True
        )
        exog = self._exog(features, labels)
        used = self._usable_columns(exog)
        model = MODELS[self.criterion](
            pd.Series(response, exog.index, name=_name_of(y)),
            exog.iloc[:, used],
            q=self.q,
        )
        raw = model.fit(
            method=self.method,
            time_limit=self.time_limit,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            n_jobs=_threads(self.n_jobs),
            progress=False,
        )
        options = {"psi": self.psi} if self.second_stage == "mm" else {}
        final = raw if self.second_stage is None else getattr(raw, self.second_stage)(**options)
        params = np.zeros(exog.shape[1])
        params[used] = final.params
        self.results_, self.inlier_mask_ = raw, np.asarray(raw.weights) > 0
        self.intercept_ = float(params[0]) if self.fit_intercept else 0.0
        self.coef_ = params[int(self.fit_intercept) :]
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the response.

        Parameters
        ----------
        X : array_like or sparse matrix
            The features, as for `fit`.

        Returns
        -------
        ndarray
            A value for each row.
        """
        check_is_fitted(self, "coef_")
        features = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return np.asarray(features @ self.coef_ + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _exog(self, features: Any, labels: pd.Index | None) -> pd.DataFrame:
        n, p = features.shape
        check_size(n, p, "Use fewer features, as with OneHotEncoder's max_categories.")
        features = features.toarray() if issparse(features) else features
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(p)])
        exog = pd.DataFrame(features, labels, list(names))
        if self.fit_intercept:
            exog.insert(0, "(Intercept)" if "Intercept" in exog else "Intercept", 1.0)
        return exog

    def _usable_columns(self, exog: pd.DataFrame) -> list[int]:
        n, p = exog.shape
        used = independent_columns(exog.to_numpy())
        if len(used) >= n:
            raise InputError(
                f"n_samples={n} is too few for {p} coefficients, which fit any {p} rows exactly. "
                "Use more rows or fewer features."
            )
        if aliased := [name for j, name in enumerate(exog) if j not in used]:
            warn(
                f"The coefficient is set to zero for {listing(aliased)}: each is a linear "
                "combination of the constant and earlier features. After OneHotEncoder, "
                'drop="first" avoids this.',
                UndeterminedWarning,
            )
        return used


def _name_of(y: Any) -> Any:
    """Return the name of a response that is a labelled column, or a table of one column."""
    if is_table(y):
        return as_frame(y).columns[0]
    return getattr(y, "name", None)


def _threads(n_jobs: Any) -> Any:
    """Read `n_jobs` as scikit-learn does, where negative numbers count back from all cores."""
    if is_integer(n_jobs) and n_jobs < 0:
        return max(usable_cores() + 1 + n_jobs, 1)
    return 1 if n_jobs is None else n_jobs
