"""Bickel's (1975) one-step M-estimator, guarded against bad leverage points."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs.errors import InputError
from robustlqs.inference.estimate import Estimate
from robustlqs.numerics.least_squares import least_squares
from robustlqs.problem import Problem


@runtime_checkable
class Norm(Protocol):
    """What the step needs of a norm from ``statsmodels.robust.norms``."""

    psi: Callable[[Floats], Floats]
    psi_deriv: Callable[[Floats], Floats]
    weights: Callable[[Floats], Floats]


def one_step(
    problem: Problem, params: Floats, scale: float, norm: Norm, bad_leverage: Bools
) -> Estimate:
    """Add ``scale * inv(X'X) X' psi(u) / mean(psi'(u))``, where u is residual over scale.

    Sums leave out the bad leverage points and the rows to which the norm gives no weight. In X'X
    those rows would shrink both the step and the standard errors to nothing.
    """
    std_resid = problem.residuals(params) / scale
    with np.errstate(all="ignore"):  # The norms evaluate every branch, also for huge residuals.
        rows = (np.asarray(norm.weights(std_resid)) > 0) & ~bad_leverage
        psi = np.asarray(norm.psi(std_resid[rows]), dtype=float)
        slopes = np.asarray(norm.psi_deriv(std_resid[rows]), dtype=float)
    if len(psi) <= problem.p or not slopes.mean() > 0:
        raise InputError(
            f"The norm {type(norm).__name__} rejects too many rows to take a step. "
            "Give it a larger tuning constant."
        )
    influence = psi / slopes.mean()
    target = np.zeros(problem.n)
    target[rows] = scale * influence / problem.root_weights[rows]
    fit = least_squares(problem, rows, params, target)
    return Estimate(fit, rows, scale, float(influence @ influence) / (len(psi) - fit.basis.rank))
