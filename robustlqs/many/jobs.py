"""Fitting some responses on one design, in this process or in a worker."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from robustlqs._util.arrays import Bools, Floats
from robustlqs._util.caller import Issued, collecting_warnings
from robustlqs.design.design import Design
from robustlqs.design.weights import check_weighted_sizes
from robustlqs.errors import RobustLQSError
from robustlqs.fitting.dispatch import solve, with_first_fit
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
    remainders: list[Remainder | None]
    errors: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[Issued]] = field(default_factory=dict)

    def discard_from(self, first: int) -> None:
        """Forget the fits from this place on, which were not finished."""
        del self.remainders[first:]
        self.errors = {place: text for place, text in self.errors.items() if place < first}
        self.warnings = {place: each for place, each in self.warnings.items() if place < first}


def run_job(options: Options, job: Job | None, parent: Monitor | None = None) -> Outcome | None:
    """Fit each response as a separate call would, until the `parent` monitor is interrupted.

    All the fits take one stage before any takes the next. A stage's code then stays in the
    processor's cache, which saves about a fifth of a small fit's time.
    """
    if job is None:
        return None
    with _without_garbage_collection() if len(job.responses) > 1 else nullcontext():
        # The fits are freed when this call returns, which must be before collection resumes.
        return _take_stages(options, job, parent)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Put off Python's collection of cycles, which the small fits of one job do not need.

    Objects that outlive a few collections count as old, and many of those make Python search
    all the objects in the process, which takes as long as hundreds of small fits.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _take_stages(options: Options, job: Job, parent: Monitor | None) -> Outcome:
    with collecting_warnings() as issued:
        run = _JobRun(options, job, parent, issued)
        places = run.take_stage(run.begin, range(len(job.responses)))
        places = run.take_stage(run.solve, places)
        places = run.take_stage(run.warn, places)
        places = run.take_stage(run.count_outliers, places)
        if options.second_stage is not None:
            run.take_stage(run.estimate, places)
    return run.outcome


class _JobRun:
    """The stages of a job's fits. Each takes a fit's place in the job, and adds to `outcome`."""

    def __init__(
        self, options: Options, job: Job, parent: Monitor | None, issued: list[Issued]
    ) -> None:
        count, p = len(job.responses), job.problem.p
        self.outcome = Outcome(
            np.full((count, len(NUMBERS)), np.nan),
            np.full((count, 4 if options.second_stage else 1, p), np.nan),
            [None] * count,
        )
        self._options, self._job, self._parent, self._issued = options, job, parent, issued
        self._settings = replace(options.settings, start=job.start)
        self._begun: dict[int, tuple[Problem, Settings, Monitor, float]] = {}
        self._fits: dict[int, tuple[Fit, Analysis]] = {}
        self._last_remainder: Remainder = ()

    def take_stage(self, stage: Callable[[int], None], places: Iterable[int]) -> list[int]:
        """Take some fits through a stage, and return the places of those that can go on.

        A fit that fails keeps what its earlier stages have recorded.
        """
        passed = []
        for place in places:
            try:
                stage(place)
                passed.append(place)
            except _JobStoppedError:
                self.outcome.discard_from(place)
                break
            except Exception as error:  # Whatever goes wrong in one fit must not lose the others.
                self.outcome.errors[place] = describe_error(error)
            if self._issued:
                self.outcome.warnings.setdefault(place, []).extend(self._issued)
                self._issued.clear()
        self._issued.clear()
        return passed

    def begin(self, place: int) -> None:
        """Pose the problem, start its clock, and make any first fit."""
        options, parent = self._options, self._parent
        self._stop_if_interrupted()
        limit = np.inf if options.time_limit is None else options.time_limit
        monitor = Monitor(limit) if parent is None else SubMonitor(parent, limit, report=False)
        problem = self._job.problem.with_response(self._job.responses[place])
        if problem.weights is not None:
            check_weighted_sizes(problem.x[:, :0], problem.y, problem.weights)
        settings = with_first_fit(problem, options.method, self._settings, monitor)
        self._begun[place] = problem, settings, monitor, monitor.elapsed

    def solve(self, place: int) -> None:
        """Make the raw fit, and certify it."""
        (problem, settings, monitor, elapsed), outcome = self._begun.pop(place), self.outcome
        self._stop_if_interrupted()
        monitor.resume_from(elapsed)
        solution = solve(problem, self._options.method, settings, monitor)
        certificate = certify(problem, solution, monitor, settings.gap)
        if certificate.status == "interrupted":
            raise _JobStoppedError
        fit = Fit(solution.params, certificate)
        remainder = shared_if_same(_remainder(solution, fit), self._last_remainder)
        outcome.remainders[place] = self._last_remainder = remainder
        bounds = certificate.upper_bound, certificate.lower_bound
        outcome.numbers[place] = *bounds, np.nan, np.nan, certificate.elapsed
        outcome.coefficients[place, 0] = fit.params
        self._fits[place] = fit, Analysis(problem, fit.params, self._job.categorical)

    def warn(self, place: int) -> None:
        """Issue the warnings about the raw fit."""
        (fit, analysis), options = self._fits[place], self._options
        insists = options.method is not None or options.settings.proof
        warn_about(analysis.problem, fit, self._job.design.names, insists=insists)

    def count_outliers(self, place: int) -> None:
        """Record the scale, and the number of rows that the default rule drops."""
        analysis, numbers = self._fits[place][1], self.outcome.numbers[place]
        numbers[NUMBERS.index("scale")] = analysis.scale
        numbers[NUMBERS.index("outliers")] = analysis.problem.n - analysis.verdicts.chosen.size

    def estimate(self, place: int) -> None:
        """Record the second stage's coefficients, errors and p-values."""
        options, analysis = self._options, self._fits[place][1]
        assert options.second_stage is not None
        self.outcome.coefficients[place, 1:] = coefficient_table(
            self._job.design, analysis, options.second_stage, options.psi, options.cov_type
        )

    def _stop_if_interrupted(self) -> None:
        if self._parent is not None and self._parent.interrupted:
            raise _JobStoppedError


class _JobStoppedError(Exception):
    """Ctrl-C has ended the raw fits of a job. Those that are finished still take every stage."""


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
