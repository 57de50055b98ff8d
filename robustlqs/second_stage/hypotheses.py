"""Covariances and tests of contrasts, from a factor of the covariance matrix.

The matrix itself squares the design's condition number, which a time stamp beside an intercept
already takes to 1e8.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import patsy
from scipy.linalg import null_space
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult
from statsmodels.stats.multitest import multipletests
from statsmodels.tools.sm_exceptions import ValueWarning

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs._util.hints import listing, show
from robustlqs.design.design import Design
from robustlqs.design.main_effects import main_effects
from robustlqs.design.terms import estimable_contrasts, full_terms
from robustlqs.errors import InputError, RobustLQSWarning
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.wald import contrast_root, whitened_scores


class LinearHypotheses(LikelihoodModelResults):
    """statsmodels' tests, with NaN for a contrast that has no variance or no valid one."""

    _design: Design
    _estimate: Estimate

    @property
    def bse(self) -> Floats:
        """The standard errors."""
        return np.sqrt(self._estimate.variance(np.eye(len(self.params))))

    @property
    def tvalues(self) -> Floats:
        """The t statistics; NaN for a coefficient that has no variance."""
        return np.asarray(self.params / np.where(self.bse > 0, self.bse, np.nan))

    @property
    def fvalue(self) -> float:
        """The F statistic of all slopes; NaN where constraints bear on it or the fit is exact."""
        return self._overall_test()[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall_test()[1]

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the coefficients or of contrasts, NaN where it is void."""
        inherited = super().cov_params(r_matrix, column, scale, cov_p, other)
        if cov_p is not None:
            return inherited
        if r_matrix is None:
            r_matrix = np.eye(len(self.params))[slice(None) if column is None else column]
        left, right = np.atleast_2d(r_matrix, r_matrix if other is None else other)
        covariance = self._root(left) @ self._root(right).T
        if scale is not None:
            covariance = covariance * self._rescaling(scale)
        return covariance.reshape(np.shape(inherited))[()]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis, given as text such as ``"x1 = x2"`` or as a matrix."""
        self._refuse_aliased(r_matrix)
        test = super().t_test(r_matrix, cov_p, use_t)
        if (fixed := test.sd == 0).any():  # statsmodels would give t = 0 whatever the effect.
            test.statistic = test.tvalue = np.where(fixed, np.nan, test.tvalue)
            test.pvalue = np.squeeze(np.where(fixed, np.nan, test.pvalue))
        return test

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, given as for `t_test`."""
        self._refuse_aliased(r_matrix)
        if cov_p is not None or invcov is not None:
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)
        hypothesis = patsy.DesignInfo(list(self._design.names)).linear_constraint(r_matrix)
        statistic: Any
        statistic, df = self._wald(hypothesis.coefs, hypothesis.constants[:, 0])
        if df < len(hypothesis.coefs):
            warn(f"Only {df} of {len(hypothesis.coefs)} hypotheses can be tested.", ValueWarning)
        df = df if df_constraints is None else df_constraints
        statistic = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self._df, df_num=float(df))
        return ContrastResults(statistic=statistic, df_denom=float(df), distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test that the coefficients of each term are zero, with all those of a factor together.

        For a term that is part of an interaction, that tests its effect where the other variables
        are zero, or at their first level. `robustlqs.anova` tests its effect as a whole.
        """
        self._warn_of_interactions()
        design = self._design
        terms = [(term.name, estimable_contrasts(design, k)) for k, term in enumerate(design.terms)]
        tests = [(name, rows) for name, rows in terms if len(rows) > skip_single]
        for part in combine_terms or ():
            if not any(part in name for name, _ in terms):
                raise InputError(f"No term's name contains {show(part)}.")
            tests.append((part, np.vstack([rows for name, rows in terms if part in name])))
        return super().wald_test_terms(True, [*tests, *(extra_constraints or ())], None, scalar)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> MultiCompResult:
        """Compare every two levels of a factor, where the terms that it interacts with are zero.

        `method` names one of statsmodels' corrections for multiple tests, or lists several.
        """
        effects = {effect.term.name: effect for effect in main_effects(self._design)}
        if term_name not in effects:
            known = f"The factors are {listing(effects)}" if effects else "The model has none"
            raise InputError(
                f"{show(term_name)} is no main effect of a factor in a formula. {known}. "
                "Use t_test for other contrasts."
            )
        effect = effects[term_name]
        levels = effect.levels if factor_labels is None else list(factor_labels)
        if len(levels) != len(effect.levels):
            raise InputError(f"factor_labels must name {len(effect.levels)} levels.")
        first, second = np.transpose(list(combinations(range(len(levels)), 2)))
        contrasts = effect.differences(first, second)
        labels = [f"{levels[b]}-{levels[a]}" for a, b in zip(first, second, strict=True)]
        test = self.t_test(contrasts)
        frame = test.summary_frame(xname=labels, alpha=alpha)
        pvalues = np.atleast_1d(test.pvalue)
        tested = ~np.isnan(pvalues)
        for name in method if isinstance(method, list) else [method]:
            adjusted, reject = pvalues.copy(), np.zeros(len(pvalues), dtype=bool)
            if tested.any():
                reject[tested], adjusted[tested] = multipletests(pvalues[tested], alpha, name)[:2]
            frame[f"pvalue-{name}"], frame[f"reject-{name}"] = adjusted, reject
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=effect.coding,
        )

    def _refuse_aliased(self, hypotheses: Any) -> None:
        """Refuse hypotheses in words that name a column which the fit left out."""
        several = isinstance(hypotheses, list | tuple | dict)
        for text in hypotheses if several else [hypotheses]:
            if isinstance(text, str):
                self._design.refuse_aliased(text)

    def _warn_of_interactions(self) -> None:
        terms = [term for term in full_terms(self._design) if term.variables]
        if margins := [t.name for t in terms if any(t.variables < u.variables for u in terms)]:
            warn(
                f"The model has interactions, so wald_test_terms() tests {listing(margins)} only "
                "where the other variables are zero or, with the default contrasts, at their first "
                "level. For tests that do not depend on that choice, use robustlqs.anova(fit).",
                RobustLQSWarning,
            )

    @property
    def _df(self) -> float:
        """The degrees of freedom of Student's t."""
        return float(self._estimate.df_inference)

    @cached_property
    def _slope_contrasts(self) -> Floats:
        """The contrasts that vanish if the fitted values are constant."""
        unit = np.eye(len(self.params))
        if self._design.intercept is not None:
            return np.delete(unit, self._design.intercept, axis=0)
        if not self.k_constant:
            return unit
        x = self.model.exog
        return np.asarray(null_space(np.linalg.lstsq(x, np.ones(len(x)))[0][None]).T)

    def _rescaling(self, scale: float) -> float:
        """Return the factor by which another `scale` changes the covariance."""
        return 1.0

    def _root(self, contrasts: Floats) -> Floats:
        return contrast_root(self._estimate, contrasts)

    def _wald(self, contrasts: Floats, values: Floats | float = 0.0) -> tuple[float, int]:
        """Return Wald's statistic, and how many independent hypotheses it tests."""
        if self._estimate.is_void(contrasts).any():
            return np.nan, len(contrasts)
        scores, df = whitened_scores(self._estimate, contrasts, values)
        return (float(scores @ scores), df) if df else (np.nan, len(contrasts))

    def _overall_test(self) -> tuple[float, float]:
        """Test that the fitted values are constant, or zero if the model holds no constant."""
        slopes = self._slope_contrasts
        statistic, df = self._wald(slopes) if len(slopes) else (np.nan, 0)
        if (
            np.isnan(statistic)
            or df < len(slopes)
            or self._estimate.fit.basis.rank < slopes.shape[1]
        ):
            return np.nan, np.nan
        test = ContrastResults(F=statistic / df, df_denom=self._df, df_num=df)
        return float(test.fvalue), float(test.pvalue)
