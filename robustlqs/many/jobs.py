"""Fitting some responses on one design, in this process or in a worker."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.caller import Issued, collecting_warnings
from robustlqs.design.design import Design
from robustlqs.design.weights import check_weighted_sizes
from robustlqs.errors import RobustLQSError
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.run import Fit, certify
from robustlqs.fitting.warn import warn_about
from robustlqs.inference.analysis import Analysis
from robustlqs.inference.psi import PsiName
from robustlqs.problem import Problem
from robustlqs.second_stage.coefficients import Stage, coefficient_table
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

NUMBERS = ("objective", "lower_bound", "scale", "outliers", "elapsed")
# The fields of a solution other than its coefficients and its bound, as pairs of name and value.
Remainder = tuple[tuple[str, Any], ...]


@dataclass(frozen=True, eq=False)
class Options:
    """The validated options that all the fits share."""

    method: Any
    settings: Settings
    time_limit: float | None
    second_stage: Stage | None
    psi: PsiName
    cov_type: str | None


class Job(NamedTuple):
    """Some `responses`, less any offset, that each take the place of the problem's own."""

    problem: Problem
    responses: Floats
    design: Design
    categorical: Bools
    start: Floats | None


@dataclass(eq=False)
class Outcome:
    """What the fits of a job have found, in a form that is cheap to send and to keep.

    A row of ``numbers`` holds a fit's `NUMBERS`. Its ``coefficients`` are the raw ones, followed by
    any second stage's ``params``, ``bse`` and ``pvalues``. There is one of ``remainders`` for each
    fit that was finished, which is None if the raw fit failed.
    """

    numbers: Floats
    coefficients: Floats
    remainders: list[Remainder | None] = field(default_factory=list)
    errors: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[Issued]] = field(default_factory=dict)


def run_job(options: Options, job: Job | None, parent: Monitor | None = None) -> Outcome | None:
    """Fit each response as a separate call would, until the `parent` monitor is interrupted."""
    if job is None:
        return None
    count, p = len(job.responses), job.problem.p
    outcome = Outcome(
        np.full((count, len(NUMBERS)), np.nan),
        np.full((count, 4 if options.second_stage else 1, p), np.nan),
    )
    settings = replace(options.settings, start=job.start)
    limit = np.inf if options.time_limit is None else options.time_limit
    previous: Remainder = ()
    with collecting_warnings() as issued:
        for place, y in enumerate(job.responses):
            monitor = Monitor(limit) if parent is None else SubMonitor(parent, limit, report=False)
            problem, remainder = job.problem.with_response(y), None
            try:
                if problem.weights is not None:
                    check_weighted_sizes(problem.x[:, :0], y, problem.weights)
                solution = solve(problem, options.method, settings, monitor)
                fit = Fit(solution.params, certify(problem, solution, monitor, settings.gap))
                if fit.certificate.status == "interrupted":
                    break
                remainder = previous = shared_if_same(_remainder(solution, fit), previous)
                _describe(problem, fit, job, options, outcome, place)
            except Exception as error:  # Whatever goes wrong in one fit must not lose the others.
                outcome.errors[place] = describe_error(error)
            outcome.remainders.append(remainder)
            if issued:
                outcome.warnings[place] = issued.copy()
                issued.clear()
            if parent is not None and parent.interrupted:
                break
    return outcome


def describe_error(error: Exception) -> str:
    """Return an error's message, with its type if the package did not raise it on purpose."""
    return str(error) if isinstance(error, RobustLQSError) else f"{type(error).__name__}: {error}"


def restore_fit(
    problem: Problem, params: Floats, numbers: Floats, remainder: Remainder, gap: float
) -> Fit:
    """Certify a fit again from what an `Outcome` has kept of it, which is all but its history."""
    _, lower, _, _, elapsed = numbers.tolist()
    solution = Solution(params=params, lower_bound=lower, **dict(remainder))
    certificate = certify(problem, solution, Monitor(), gap)
    history = ((elapsed, certificate.lower_bound, certificate.upper_bound),)
    return Fit(params, replace(certificate, elapsed=elapsed, _progress=history))


def shared_if_same(remainder: Remainder, previous: Remainder) -> Remainder:
    """Return the previous fit's remainder if it says the same. Most do, which saves memory."""
    try:
        return previous if remainder == previous else remainder
    except ValueError:  # A field holds an array.
        return remainder


def _remainder(solution: Solution, fit: Fit) -> Remainder:
    fields = vars(solution) | {"status": fit.certificate.status}
    del fields["params"], fields["lower_bound"]
    return tuple(fields.items())


def _describe(
    problem: Problem, fit: Fit, job: Job, options: Options, outcome: Outcome, place: int
) -> None:
    """Record a raw fit and what follows from it. An error leaves what was recorded before it."""
    certificate, numbers = fit.certificate, outcome.numbers[place]
    numbers[:] = (
        certificate.upper_bound,
        certificate.lower_bound,
        np.nan,
        np.nan,
        certificate.elapsed,
    )
    outcome.coefficients[place, 0] = fit.params
    insists = options.method is not None or options.settings.proof
    warn_about(problem, fit, job.design.names, insists=insists)
    analysis = Analysis(problem, fit.params, job.categorical)
    numbers[2] = analysis.scale
    numbers[3] = problem.n - analysis.verdicts.chosen.size
    if options.second_stage is not None:
        outcome.coefficients[place, 1:] = coefficient_table(
            job.design, analysis, options.second_stage, options.psi, options.cov_type
        )
