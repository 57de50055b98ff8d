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
from robustlqs.solvers.paper.mio.formulation import Model
from robustlqs.solvers.runtime.monitor import Monitor
from robustlqs.solvers.runtime.portion import Portion

_LARGEST_RATIO = 1e4
# Multiples of the time that the solver took.
_BRIEF, _LONG = 0.03, 10.0
_LEAST_BRIEF_SECONDS, _LEAST_LONG_SECONDS = 0.2, 10.0


@dataclass(frozen=True, eq=False)
class Claim:
    """A solver's best fit and its bound. `stopped` says that time ran out or Ctrl-C came."""

    params: Floats
    solver: str
    stopped: bool
    bound: float = 0.0
    model: Model | None = None


def audit(problem: Problem, claim: Claim, settings: Settings, monitor: Monitor) -> Claim:
    """Return the claim with no more of its bound than can be relied on."""
    if claim.model is None or claim.bound <= 0:
        return claim
    brief, long = _BRIEF * monitor.elapsed, max(_LONG * monitor.elapsed, _LEAST_LONG_SECONDS)
    checked, settled = _second_opinion(problem, claim, settings, _stage(monitor, brief))
    if settled:
        return checked
    if is_tame(claim.model, _stage(monitor, brief)):
        return claim
    hurried = monitor.remaining < long
    last, settled = _second_opinion(problem, claim, settings, _stage(monitor, long))
    if settled:
        return last
    stopped = claim.stopped or hurried or monitor.interrupted
    return replace(claim, bound=max(checked.bound, last.bound), stopped=stopped)


def is_tame(model: Model, monitor: Monitor) -> bool:
    """Tell whether the numbers are moderate and every q rows determine a fit firmly.

    Leaving out rows shrinks the least eigenvalue of z'z by no more than the sum of their
    leverages. Where that shows nothing, the row of highest leverage is left out, and then kept.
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
    problem: Problem, claim: Claim, settings: Settings, monitor: Monitor
) -> tuple[Claim, bool]:
    """Return what the exact engine confirms, and whether more time could change nothing."""
    from robustlqs.solvers.exact.lqs.engine import solve_exact

    gap = max(relative_gap(claim.bound, problem.objective(claim.params)), settings.gap / 2)
    check = solve_exact(problem, replace(settings, start=claim.params, gap=gap), monitor)
    best = min(claim.params, check.params, key=problem.objective)
    if problem.objective(best) < claim.bound:
        return replace(claim, params=best, bound=0.0), True
    confirmed = replace(claim, bound=min(claim.bound, check.lower_bound))
    return confirmed, check.status in ("optimal", "unresolved")


def _stage(monitor: Monitor, seconds: float) -> Monitor:
    """Return a share of the time left. There is a moment even after the limit or Ctrl-C."""
    if monitor.interrupted:
        return Monitor(_LEAST_BRIEF_SECONDS)
    seconds = max(min(seconds, monitor.remaining), _LEAST_BRIEF_SECONDS)
    return Portion(monitor, seconds, report=False)
