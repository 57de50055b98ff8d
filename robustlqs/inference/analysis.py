"""Everything that follows from a raw fit, each part computed when it is first asked for."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Bools, Floats, Ints
from robustlqs._util.caching import cached_property
from robustlqs._util.checks import check_choice, is_real
from robustlqs._util.hints import show
from robustlqs.errors import InputError
from robustlqs.inference import reweighting
from robustlqs.inference.calibrated import Verdicts, allowing_for_trimming, calibrated
from robustlqs.inference.distances import Distances, robust_distances
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.lqq import LQQ
from robustlqs.inference.mm import PSI_FUNCTIONS, koller_stahel_mm, standard_mm
from robustlqs.inference.one_step import Norm, one_step
from robustlqs.inference.psi import Bisquare, PsiName
from robustlqs.inference.reweighting import Reweighting, Rule
from robustlqs.inference.s_start import s_estimate
from robustlqs.inference.scale import final_scale, preliminary_scale
from robustlqs.problem import Problem, once_per_design

KINDS = ("regular", "vertical outlier", "good leverage", "bad leverage")

# The efficiency must lie in this range. Below it the design-adapted scale is unstable, and above it
# psi rejects only very distant rows.
_EFFICIENCIES = (0.6, 0.999)


@dataclass(eq=False)
class Analysis:
    """The scales, rules and distances of a fit. ``categorical`` flags the columns of factors."""

    problem: Problem
    params: Floats
    categorical: Bools
    _trimmed: dict[Rule, Reweighting] = field(default_factory=dict, init=False)
    _mm: dict[tuple[PsiName, float], Estimate] = field(default_factory=dict, init=False)

    @cached_property
    def scale_preliminary(self) -> float:
        """The scale that the objective implies."""
        return preliminary_scale(self.problem, self.params)

    @cached_property
    def scale(self) -> float:
        """The scale of the rows close to the fit."""
        return final_scale(self.problem, self.params, self._resid, self.scale_preliminary)

    @cached_property
    def distances(self) -> Distances:
        """The robust distances of the regressors."""
        return _distances(self.problem, tuple(self.categorical.tolist()))

    @cached_property
    def verdicts(self) -> Verdicts:
        """The verdict of the calibrated rule, and any rival to it."""
        return calibrated(self.problem, self._classic, self.distances.is_leverage_point)

    def reweighting(self, rule: Rule) -> Reweighting:
        """Return the verdict of a rule, given by name."""
        if not isinstance(rule, str) or rule not in get_args(Rule):
            raise InputError(
                f"Unknown rule {rule!r}. Use 'calibrated' or 'classic', or 'rival' where the "
                "summary reports two rival fits."
            )
        if rule == "classic":
            return self._classic
        verdict = self.verdicts.chosen if rule == "calibrated" else self.verdicts.rival
        if verdict is None:
            raise InputError(
                "These data hold no rival fit: the central rows do not contradict the leverage "
                "points that the default rule keeps. Leave out rule='rival'."
            )
        if rule not in self._trimmed and verdict.fit.scale:
            self._trimmed[rule] = allowing_for_trimming(verdict)
        return self._trimmed.get(rule, verdict)

    def one_step(self, norm: Norm) -> Estimate:
        """Return the one-step M-estimate for a statsmodels norm."""
        if isinstance(norm, type) or not isinstance(norm, Norm):
            raise InputError(
                "norm must be an instance from statsmodels.robust.norms, such as "
                f"TukeyBiweight() or HuberT(), not {norm!r}."
            )
        if self.scale == 0:
            return self._classic.estimate
        return one_step(self.problem, self.params, self.scale, norm, self._bad_leverage)

    def mm(self, efficiency: float, psi: PsiName = "lqq") -> Estimate:
        """Return an MM-estimate, with its covariance for equal variances."""
        check_choice("psi", psi, PSI_FUNCTIONS)
        if not (is_real(efficiency) and _EFFICIENCIES[0] <= efficiency <= _EFFICIENCIES[1]):
            raise InputError(
                "efficiency must lie between {} and {}, as 0.95 for 95%, ".format(*_EFFICIENCIES)
                + f"not {show(efficiency)}."
            )
        key = psi, float(efficiency)
        if key not in self._mm:
            solve = self._koller_stahel_mm if psi == "lqq" else self._standard_mm
            self._mm[key] = solve(float(efficiency))
        return self._mm[key]

    def outliers(self, rule: Rule, labels: pd.Index) -> pd.DataFrame:
        """Classify every row as Rousseeuw and van Zomeren (1990) do."""
        verdict = self.reweighting(rule)
        columns = {
            "resid": self.problem.y - self.problem.x @ self.params,
            "std_resid": verdict.std_resid,
            "robust_distance": self.distances.values,
            "weight": verdict.kept.astype(float),
            "outlier": ~verdict.kept,
            "kind": np.array(KINDS, dtype=object)[self.kinds(rule)],
        }
        return pd.DataFrame(columns, index=labels, copy=True)

    def kinds(self, rule: Rule) -> Ints:
        """Return the position in `KINDS` of each row's kind."""
        return np.asarray(~self.reweighting(rule).kept + 2 * self.distances.is_leverage_point)

    @property
    def _bad_leverage(self) -> Bools:
        return self.distances.is_leverage_point & ~self.verdicts.chosen.kept

    @cached_property
    def _resid(self) -> Floats:
        return self.problem.residuals(self.params)

    @cached_property
    def _classic(self) -> Reweighting:
        return reweighting.classic(self.problem, self.params, self._resid, self.scale)

    @cached_property
    def _s_params(self) -> Floats:
        return s_estimate(self.problem, self.params)

    def _standard_mm(self, efficiency: float) -> Estimate:
        return standard_mm(self.problem, self._s_params, Bisquare.of_efficiency(efficiency))

    def _koller_stahel_mm(self, efficiency: float) -> Estimate:
        verdict = self.verdicts.chosen
        if verdict.fit.scale == 0:
            return verdict.estimate
        # Leverage points that a tilted fit can accommodate would draw the iteration to that fit.
        eligible = ~(self._bad_leverage & self.verdicts.overrules)
        estimate = koller_stahel_mm(verdict.fit, LQQ.of_efficiency(efficiency), eligible)
        return estimate or self.reweighting("calibrated").estimate


@once_per_design
def _distances(problem: Problem, categorical: tuple[bool, ...]) -> Distances:
    return robust_distances(problem.x, np.array(categorical))
