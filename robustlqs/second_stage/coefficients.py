"""A second stage's coefficients, errors and p-values, without a statsmodels results object.

Building that object costs more than a small fit does, and `fit_many` needs only these numbers.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import stdtr

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import warn
from robustlqs.design.design import Design
from robustlqs.errors import RobustLQSWarning, UndeterminedWarning
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.estimate import Estimate
from robustlqs.inference.psi import PsiName
from robustlqs.report import wording
from robustlqs.second_stage.covariance import covariance_of

Stage = Literal["reweighted", "mm", "one_step"]

DEFAULT_EFFICIENCY = 0.95


def coefficient_table(
    design: Design, analysis: Analysis, stage: Stage, psi: PsiName, cov_type: str | None
) -> tuple[Floats, Floats, Floats]:
    """Return the ``params``, ``bse`` and ``pvalues`` of the results' method named `stage`."""
    if stage == "one_step":
        from statsmodels.robust.norms import TukeyBiweight

        estimate = analysis.one_step(TukeyBiweight())
    else:
        is_mm = stage == "mm"
        pooled = (
            analysis.mm(DEFAULT_EFFICIENCY, psi)
            if is_mm
            else analysis.reweighting("calibrated").estimate
        )
        estimate = covariance_of(
            design, analysis.problem, pooled, psi if is_mm else "calibrated", cov_type, None
        ).estimate
    warn_of_void_errors(estimate, design.names)
    params = estimate.params
    errors = np.sqrt(estimate.variance(np.eye(len(params))))
    sizes = np.abs(params) / np.where(errors > 0, errors, np.nan)
    return params, errors, 2 * stdtr(estimate.df_inference, -sizes)


def warn_of_void_errors(estimate: Estimate, names: Sequence[str]) -> None:
    """Warn of the coefficients that have no standard error, and say why."""
    if message := wording.active_constraint(estimate, names):
        warn(message, RobustLQSWarning)
    if message := wording.left_free(estimate, names):
        warn(message, UndeterminedWarning)
