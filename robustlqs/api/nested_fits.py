"""Robust tests of the terms of one fit, and between nested fits."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from robustlqs._util.arrays import Floats
from robustlqs._util.compensated import residuals_of
from robustlqs.design.design import Design
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.wald import FTest, extra_directions, wald_test_of_model
from robustlqs.problem import Problem
from robustlqs.results import LQSResults
from robustlqs.second_stage.base import SecondStage
from robustlqs.second_stage.term_table import type_two_table


class _Fit(NamedTuple):
    design: Design
    problem: Problem
    estimate: Estimate

    @property
    def resid(self) -> Floats:
        """The residuals. Unlike fitted values, they lose no digits to a large offset in x or y."""
        return residuals_of(self.problem.x, self.problem.y, self.estimate.params)


def anova(
    small: Any,
    large: Any = None,
    *larger: Any,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Test each term of one fit, or test each of several fits against the one before it.

    Each test is a Wald F test within one second stage, so it holds its level although two fits
    may drop different rows. Under clusters or autocorrelation, a test of several coefficients has
    Hotelling's correction, and so is more cautious than ``f_test``.

    The tests of one fit are of Type II: each term is tested after all the terms that do not
    contain it. So a main effect is averaged over its interactions, and the table depends neither
    on the contrasts nor on the order of the levels.

    Parameters
    ----------
    small, large, *larger : results
        One fit, or fits of one response on the same rows, from the smallest model to the largest.
        They are the results of `reweighted` or `mm`, or raw fits, which stand for their
        ``reweighted()``. A model can be smaller by its terms, an offset or an equality constraint.
    cov_type : str, optional
        The covariance, as for `LQSResults.reweighted`. By default each fit keeps its own.
    cov_kwds : dict, optional
        Its options, such as ``{"groups": data["g"]}``.

    Returns
    -------
    DataFrame
        The F ``statistic``, the number ``df`` of coefficients tested, the denominator's
        ``df_resid``, and the ``pvalue``. For one fit there is a line for each term, under its name.
        For several there is a line for each fit, with its ``model``.

    Warns
    -----
    RobustLQSWarning
        If clusters leave no valid test of a term, whose statistic is then NaN.
    """
    if cov_kwds is not None and (cov_type is None or not isinstance(cov_kwds, Mapping)):
        raise InputError("cov_kwds must be a dict, and needs a cov_type such as 'cluster'.")
    if large is None and not larger:
        stage = _second_stage(small, cov_type, cov_kwds)
        return type_two_table(stage._design, stage._estimate)
    stages = (_second_stage(each, cov_type, cov_kwds) for each in (small, large, *larger))
    fits = [_read(stage) for stage in stages]
    tests = [FTest(np.nan, np.nan, fits[0].estimate.df_inference, np.nan)]
    tests += [_compare(*pair, place) for place, pair in enumerate(pairwise(fits), start=1)]
    table = pd.DataFrame(tests, dtype=float)
    table.insert(0, "model", [_describe(fit.design) for fit in fits])
    return table


def _second_stage(
    results: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
) -> SecondStage:
    if isinstance(results, LQSResults):
        results = results.reweighted()
    stage = results._results if isinstance(results, ResultsWrapper) else results
    if not isinstance(stage, SecondStage):
        raise InputError(
            "anova takes raw fits, such as those of lqs(), or their reweighted() or mm(), "
            f"not {type(results).__name__}. Give each fit as an argument of its own."
        )
    return stage if cov_type is None else stage.get_robustcov_results(cov_type, **(cov_kwds or {}))


def _read(stage: SecondStage) -> _Fit:
    stage._need_data()
    return _Fit(stage._design, stage._problem, stage._estimate)


def _compare(small: _Fit, large: _Fit, place: int) -> FTest:
    pair = f"Fits {place} and {place + 1}"
    _check_same_data(small.design, large.design, pair)
    difference = small.resid - large.resid
    extra = extra_directions(small.problem, large.problem, difference)
    if extra == 0:
        raise InputError(f"{pair} have the same free coefficients, so there is nothing to test.")
    if extra is not None:
        return wald_test_of_model(small.problem, large.problem, large.estimate, difference)
    if extra_directions(large.problem, small.problem, difference):
        raise InputError(f"{pair} are in the wrong order: give the smaller model first.")
    raise InputError(
        f"{pair} are not nested: the second cannot reproduce every fit of the first. "
        "Test each against a model that has the terms of both."
    )


def _check_same_data(small: Design, large: Design, pair: str) -> None:
    if len(small.x) != len(large.x):
        raise InputError(
            f"{pair} use different rows, {len(small.x)} and {len(large.x)}. If values are "
            "missing, drop the incomplete rows from the data first, and fit both again."
        )
    if not np.array_equal(small.response, large.response):
        raise InputError(f"{pair} differ in their response or rows. Fit both to the same data.")
    first, second = (1.0 if each.weights is None else each.weights for each in (small, large))
    if np.any(first != second):
        raise InputError(f"{pair} have different weights. Give both the same.")


def _describe(design: Design) -> str:
    formula = design.formula or f"{design.response_name} ~ {' + '.join(design.names)}"
    return " ".join(formula.split())
