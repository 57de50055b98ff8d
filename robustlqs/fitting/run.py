"""Running a method on a numeric problem, and certifying what it returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs.certificate import Certificate, Progress, relative_gap
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.evidence import FitEvidence
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor


@portable
@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients and their certificate."""

    params: Floats
    certificate: Certificate


def fit_problem(
    problem: Problem,
    method: Any,
    settings: Settings,
    *,
    time_limit: float | None,
    progress: bool | None,
) -> Fit:
    """Solve the problem with a method's name or options object."""
    with Monitor(time_limit, progress) as monitor:
        solution = solve(problem, method, settings, monitor)
    return Fit(solution.params, certify(problem, solution, monitor))


def certify(problem: Problem, solution: Solution, monitor: Monitor) -> Certificate:
    """Build the certificate, with the objective recomputed from the coefficients."""
    upper = problem.objective(solution.params)
    lower = min(solution.lower_bound, upper)
    status = solution.status
    if status == "heuristic" and monitor.stopped:
        status = monitor.stop_status
    elapsed = monitor.elapsed
    steps = [(time, min(low, lower), max(high, upper)) for time, low, high in monitor.history]
    exact_fit = status == "optimal" and lower == 0
    return Certificate(
        status=status,
        lower_bound=lower,
        upper_bound=upper,
        gap=0.0 if exact_fit else relative_gap(lower, upper),
        scope=solution.scope or ("global" if problem.constraints is None else "constrained"),
        engine=solution.engine,
        elapsed=elapsed,
        _progress=(*steps, (elapsed, lower, upper)),
        _evidence=FitEvidence(problem, solution.params, lower, solution.engine, solution.proof),
    )


def certificate_to_plain(certificate: Certificate) -> tuple[dict[str, Any], bytes | None]:
    """Return a certificate as JSON-ready data, and its proof if one was recorded."""
    names = [field.name for field in dataclasses.fields(certificate) if field.repr]
    record = {name: getattr(certificate, name) for name in names}
    record["history"] = [list(step) for step in certificate._progress]
    evidence = certificate._evidence
    return record, evidence.proof if isinstance(evidence, FitEvidence) else None


def certificate_from_plain(
    record: dict[str, Any], proof: bytes | None, problem: Problem, params: Floats
) -> Certificate:
    """Undo `certificate_to_plain`."""
    values = dict(record)
    progress: Progress = tuple((time, low, high) for time, low, high in values.pop("history"))
    evidence = FitEvidence(problem, params, values["lower_bound"], values["engine"], proof)
    return Certificate(**values, _progress=progress, _evidence=evidence)
