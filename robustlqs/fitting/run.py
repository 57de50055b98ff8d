"""Running a method on a numeric problem, and certifying what it returns."""

from dataclasses import dataclass
from typing import Any

from robustlqs._compat.pickling import portable
from robustlqs._util.arrays import Floats
from robustlqs._util.compile_helper import compile_while_waiting
from robustlqs.certificate import Certificate, relative_gap
from robustlqs.fitting.dispatch import solve
from robustlqs.fitting.evidence import FitEvidence
from robustlqs.inference.precompile import reach_lad, reach_least_squares
from robustlqs.problem import Problem
from robustlqs.solvers.exact.reach import full_reach
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor

# Nearly every fit is followed by its summary, so a first fit prepares that in its idle time.
compile_while_waiting(reach_least_squares, reach_lad)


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
    return Fit(solution.params, certify(problem, solution, monitor, settings.gap))


def certify(
    problem: Problem, solution: Solution, monitor: Monitor, requested_gap: float = Settings.gap
) -> Certificate:
    """Build the certificate. Its objective is exact, whatever the solver took it to be."""
    upper = problem.objective(solution.params)
    lower = min(solution.lower_bound, upper)
    status, gap = solution.status, relative_gap(lower, upper)
    if status == "heuristic" and monitor.stopped:
        status = monitor.stop_status
    elif status == "optimal" and lower == 0 and problem.is_exact_fit(solution.params):
        gap = 0.0
    elif status == "optimal" and gap > requested_gap:
        status = "unresolved"
    elapsed, is_bounded = monitor.elapsed, solution.scope == "bounded"
    steps = [(time, min(low, lower), max(high, upper)) for time, low, high in monitor.history]
    return Certificate(
        status=status,
        lower_bound=lower,
        upper_bound=upper,
        gap=gap,
        scope=solution.scope or ("global" if problem.constraints is None else "constrained"),
        engine=solution.engine,
        elapsed=elapsed,
        _progress=(*steps, (elapsed, lower, upper)),
        _evidence=FitEvidence(
            problem,
            solution.params,
            lower,
            solution.engine,
            solution.proof,
            bounded=is_bounded,
            reach=full_reach(problem, solution.params) if is_bounded else None,
        ),
        _requested_gap=requested_gap,
        _proof_seconds=solution.proof_seconds,
    )
