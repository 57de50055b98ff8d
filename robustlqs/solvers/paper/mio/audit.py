"""Deciding how much of a solver's lower bound to believe.

A solver takes differences below its tolerances for zero. If q rows are nearly collinear, or tiny
beside the rest, the best fit depends on such differences, and SCIP and Gurobi both report
"optimal" for fits many times worse. So a bound stands only if the exact engine, which allows for
rounding, confirms it, or else if the model is well scaled and no q rows are nearly collinear.
"""

from dataclasses import dataclass, replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.certificate import relative_gap
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings
from robustlqs.solvers.paper.mio.formulation import Formulation
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

# Numbers up to this size magnify the solvers' tolerance of 1e-7 to at most 1e-3.
_LARGEST_RATIO = 1e4
# The checks take these multiples of the solver's time. The brief ones always run, and the long one
# only where the bound would otherwise be given up.
_BRIEF, _LONG = 0.03, 10.0
_LEAST_BRIEF_SECONDS, _LEAST_LONG_SECONDS = 0.2, 10.0


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's best fit and its bound. `stopped` says that time ran out or Ctrl-C came."""

    params: Floats
    solver: str
    stopped: bool
    bound: float = 0.0
    model: Formulation | None = None


def audit(problem: Problem, answer: Answer, settings: Settings, monitor: Monitor) -> Answer:
    """Return the answer with no more of its bound than can be relied on."""
    if answer.model is None or answer.bound <= 0:
        return answer
    brief, long = _BRIEF * monitor.elapsed, max(_LONG * monitor.elapsed, _LEAST_LONG_SECONDS)
    checked, settled = _second_opinion(problem, answer, settings, _stage(monitor, brief))
    if settled:
        return checked
    if is_well_conditioned(answer.model, _stage(monitor, brief)):
        return answer
    hurried = monitor.remaining < long
    last, settled = _second_opinion(problem, answer, settings, _stage(monitor, long))
    if settled:
        return last
    stopped = answer.stopped or hurried or monitor.interrupted
    return replace(answer, bound=max(checked.bound, last.bound), stopped=stopped)


def is_well_conditioned(model: Formulation, monitor: Monitor) -> bool:
    """Tell whether the numbers are moderate and every q rows determine a fit firmly.

    Leaving out rows shrinks the least eigenvalue of z'z by no more than the sum of their
    leverages. Where that bound is too weak, the search branches on the row of highest leverage.
    """
    coordinates, problem = model.coordinates, model.coordinates.problem
    z = coordinates.z
    if max(np.abs(z).max(), np.abs(coordinates.r).max(), coordinates.condition) > _LARGEST_RATIO:
        return False
    floor = problem.q / _LARGEST_RATIO**2
    cases = [(z.T @ z, z, problem.n - problem.q)]
    while cases and not monitor.should_stop():
        gram, optional, spare = cases.pop()
        values, vectors = np.linalg.eigh(gram)
        if values[0] < floor:
            return False
        leverage = np.square(optional @ vectors) @ (1 / values)
        order = np.argsort(-leverage)
        if values[0] * (1 - leverage[order[:spare]].sum()) < floor:
            row, rest = optional[order[0]], optional[order[1:]]
            cases += [(gram, rest, spare), (gram - np.outer(row, row), rest, spare - 1)]
    return not cases


def _second_opinion(
    problem: Problem, answer: Answer, settings: Settings, monitor: Monitor
) -> tuple[Answer, bool]:
    """Check a solver's bound with the exact engine.

    Returns the answer with only as much of its bound as is confirmed, and whether that is final, so
    that more time would not change it.
    """
    from robustlqs.solvers.exact.lqs.engine import solve_exact

    gap = max(relative_gap(answer.bound, problem.objective(answer.params)), settings.gap / 2)
    check = solve_exact(problem, replace(settings, start=answer.params, gap=gap), monitor)
    best = min(answer.params, check.params, key=problem.objective)
    if problem.objective(best) < answer.bound:
        return replace(answer, params=best, bound=0.0), True
    confirmed = replace(answer, bound=min(answer.bound, check.lower_bound))
    return confirmed, check.status in ("optimal", "unresolved")


def _stage(monitor: Monitor, seconds: float) -> Monitor:
    """Return a monitor for these seconds. A check gets a moment even after the limit or Ctrl-C."""
    if monitor.interrupted:
        return Monitor(_LEAST_BRIEF_SECONDS)
    seconds = max(min(seconds, monitor.remaining), _LEAST_BRIEF_SECONDS)
    return SubMonitor(monitor, seconds, report=False)
