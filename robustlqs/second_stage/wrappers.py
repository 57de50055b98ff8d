"""statsmodels' proxies, which label the output of a second stage if the data had labels."""

from typing import Any, ClassVar

from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import ResultsWrapper, populate_wrapper
from statsmodels.regression.linear_model import RegressionResultsWrapper

from robustlqs._compat.pickling import portable
from robustlqs.second_stage.m_estimates import MMResults, OneStepResults
from robustlqs.second_stage.reweighted import ReweightedResults


class _Labelled(ResultsWrapper):
    _wrap_methods: ClassVar = {"conf_int": "columns"}

    def __getattribute__(self, name: str) -> Any:
        # statsmodels' own lookup fails on a vector that remove_data has set to None.
        if name in type(self)._wrap_attrs and getattr(self._results, name) is None:
            return None
        return super().__getattribute__(name)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the coefficients, labelled, or that of contrasts."""
        covariance = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        whole = r_matrix is None and column is None
        return self.model.data.wrap_output(covariance, "cov") if whole else covariance


@portable
class ReweightedWrapper(_Labelled, RegressionResultsWrapper):
    """The results of `LQSResults.reweighted`."""

    _wrap_attrs: ClassVar = RegressionResultsWrapper._wrap_attrs


@portable
class OneStepWrapper(_Labelled, LikelihoodResultsWrapper):
    """The results of `LQSResults.one_step`."""

    _wrap_attrs: ClassVar = LikelihoodResultsWrapper._wrap_attrs


@portable
class MMWrapper(_Labelled, LikelihoodResultsWrapper):
    """The results of `LQSResults.mm`."""

    _wrap_attrs: ClassVar = LikelihoodResultsWrapper._wrap_attrs | {"weights": "rows"}


populate_wrapper(ReweightedWrapper, ReweightedResults)
populate_wrapper(OneStepWrapper, OneStepResults)
populate_wrapper(MMWrapper, MMResults)
# Pickles of version 1 know the classes by these names.
_ReweightedWrapper, _OneStepWrapper = ReweightedWrapper, OneStepWrapper
