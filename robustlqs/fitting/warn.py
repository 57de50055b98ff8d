"""The warnings that a finished fit may deserve."""

from collections.abc import Sequence

from robustlqs._util.caller import warn
from robustlqs.errors import ExactFitWarning, NotProvedWarning, UndeterminedWarning
from robustlqs.fitting.run import Fit
from robustlqs.inference.uniqueness import undetermined
from robustlqs.problem import Problem
from robustlqs.report import forecast, unresolved, wording
from robustlqs.solvers.runtime.monitor import SECOND_INTERRUPT_WINDOW

_CAUSE_AND_CURE = {
    "time_limit": (
        "The search could not finish within the time limit and stopped",
        "Raise time_limit (None for no limit) to search further.",
    ),
    "interrupted": (
        "The search was interrupted",
        f"A second Ctrl-C within {SECOND_INTERRUPT_WINDOW:g} s raises KeyboardInterrupt, "
        "which stops a loop of fits.",
    ),
    "unresolved": ("Rounding error stopped the search", ""),  # Its cure depends on the data.
}
_TOO_EARLY = "That is too early to tell how long a proof would take. Raise time_limit to find out."


def warn_about(problem: Problem, fit: Fit, names: Sequence[str], *, insists: bool = True) -> None:
    """Warn of a search that ended early, an exact fit and coefficients that are left free.

    Unless the caller `insists` on a proof, it is no news that rounding prevents one.
    """
    status = fit.certificate.status
    if status in _CAUSE_AND_CURE and (insists or status != "unresolved"):
        warn(_not_proved(problem, fit, names), NotProvedWarning)
    if problem.is_exact_fit(fit.params):
        on_fit = int(problem.rows_on_fit(fit.params).sum())
        warn(wording.exact_fit(on_fit, problem), ExactFitWarning)
    if free := undetermined(problem, fit.params):
        warn(
            wording.not_determined([names[column] for column in free], problem), UndeterminedWarning
        )


def _not_proved(problem: Problem, fit: Fit, names: Sequence[str]) -> str:
    certificate = fit.certificate
    cause, cure = _CAUSE_AND_CURE[certificate.status]
    if certificate.status == "unresolved":
        cure = unresolved.cause_and_cure(problem, fit.params, certificate, names)
    elif certificate.status == "time_limit" and certificate.engine == "exact":
        advice = forecast.advice(certificate) or _TOO_EARLY
        advice = f"{advice} {unresolved.cure_for_ordered_factors(names)}".rstrip()
        cure = f"{advice} If you need no proof, use method='fast'."
    return (
        f"{cause} after {certificate.elapsed:.3g} s, so the fit is not proved optimal. Its "
        f"objective is {certificate.upper_bound:.6g} and the lower bound is "
        f"{certificate.lower_bound:.6g} (gap {100 * certificate.gap:.3g}%). {cure}"
    )
