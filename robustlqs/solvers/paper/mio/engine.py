"""The mio method: a start, a solver's search from it, and a check of what the solver claims."""

from dataclasses import replace

import numpy as np

from robustlqs._util.arrays import Floats
from robustlqs.certificate import Scope, Status, relative_gap
from robustlqs.errors import MissingExtraError, SolverError
from robustlqs.methods import MIO, Hybrid
from robustlqs.numerics.feasible import feasible_start, repair, snap_to_limits
from robustlqs.problem import Constraints, Problem
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.paper.mio.audit import Answer, audit
from robustlqs.solvers.paper.mio.backend import Backend
from robustlqs.solvers.paper.mio.formulation import TOLERANCE, Formulation
from robustlqs.solvers.paper.mio.gurobi import Gurobi
from robustlqs.solvers.paper.mio.scip import Scip
from robustlqs.solvers.paper.multistart import multistart
from robustlqs.solvers.paper.starts import minimax_fit
from robustlqs.solvers.runtime.monitor import Monitor, SubMonitor

_SOLVERS: tuple[type[Backend], ...] = (Gurobi, Scip)
# The warm start gets at most this share of the time limit, so that the solver has a fair part.
_WARM_START_SHARE = 0.5
# The solver gets this share of the time left, and the audit of its bound gets the rest.
_SOLVER_SHARE = 0.9
# The solvers' tolerances are absolute, so a fit far better than the start needs a model in new
# units. A run is restarted at once, or after it ends, when the objective falls to these shares.
_RESCALE_AT_ONCE = 0.2
_RESCALE_AT_END = 0.5


def solve_mio(problem: Problem, options: MIO, settings: Settings, monitor: Monitor) -> Solution:
    """Solve the paper's model on the solver named, or on the first that can take it."""
    solvers = _usable_solvers(options.solver, problem.n)
    start = _start(problem, options, settings, monitor)
    if options.box is not None:
        problem = _within_box(problem, start, options.box * np.abs(start).max())
    stage = SubMonitor(monitor, monitor.remaining * _SOLVER_SHARE)
    answer = _search(problem, start, solvers, settings, stage, monitor)
    answer = audit(problem, answer, settings, monitor)
    bound = answer.bound
    status: Status = "optimal"
    if problem.is_exact_fit(answer.params):
        bound = 0.0
    elif relative_gap(bound, problem.objective(answer.params)) > settings.gap:
        status = monitor.stop_status if answer.stopped else "unresolved"
    scope: Scope | None = None if options.box is None else "box"
    return Solution(answer.params, f"mio-{answer.solver}", status, bound, scope)


def _usable_solvers(name: str | None, rows: int) -> list[type[Backend]]:
    usable, errors = [], []
    for solver in _SOLVERS:
        try:
            if name in (None, solver.name):
                solver.check(rows)
                usable.append(solver)
        except (MissingExtraError, SolverError) as error:
            errors.append(error)
    if not usable:
        raise next((error for error in errors if isinstance(error, SolverError)), errors[-1])
    return usable


def _start(problem: Problem, options: MIO, settings: Settings, monitor: Monitor) -> Floats:
    if options.warm_start:
        hybrid = options.warm_start if isinstance(options.warm_start, Hybrid) else Hybrid()
        stage = SubMonitor(monitor, monitor.remaining * _WARM_START_SHARE)
        return multistart(problem, hybrid, settings, stage)
    if settings.start is not None:
        return settings.start
    return _least_squares_start(problem)


def _least_squares_start(problem: Problem) -> Floats:
    """Return the least-squares fit, moved within any constraints: the paper's cold start."""
    size = np.abs(problem.x).max(axis=0)
    return feasible_start(problem, np.linalg.lstsq(problem.x / size, problem.y)[0] / size)


def _within_box(problem: Problem, centre: Floats, radius: float) -> Problem:
    eye, none = np.eye(problem.p), np.zeros((0, problem.p))
    own = problem.constraints or Constraints(
        none, np.zeros(0), none, np.zeros(0), None, np.zeros(problem.p, dtype=bool)
    )
    a_ub = np.vstack([own.a_ub, eye, -eye])
    b_ub = np.concatenate([own.b_ub, centre + radius, radius - centre])
    return replace(problem, constraints=replace(own, a_ub=a_ub, b_ub=b_ub))


def _search(
    problem: Problem,
    start: Floats,
    solvers: list[type[Backend]],
    settings: Settings,
    stage: Monitor,
    monitor: Monitor,
) -> Answer:
    """Run a solver from the start, and again if it ends too far below that for its tolerances."""
    first = problem.objective(start)
    monitor.record(upper=first)
    if problem.is_exact_fit(start) or stage.should_stop():
        return Answer(start, solvers[0].name, stage.stopped)
    model = Formulation.around(problem, start)
    gap = max(settings.gap - 10 * TOLERANCE, 0.0)
    run = solvers[0](model, gap, stage.remaining, settings.n_jobs)
    best, seen = start, model.start

    def review() -> bool:
        nonlocal best, seen
        if run.values is not seen:
            seen = run.values
            best = min([best, *_fits_from(model, seen)], key=problem.objective)
        monitor.record(lower=model.safe_bound(run.bound), upper=problem.objective(best))
        return stage.should_stop() or problem.objective(best) < _RESCALE_AT_ONCE * first

    try:
        run.watch(review)
    except SolverError:
        if len(solvers) == 1:
            raise
        return _search(problem, best, solvers[1:], settings, stage, monitor)
    review()
    bound, objective = model.safe_bound(run.bound), problem.objective(best)
    still_open = not 0 <= relative_gap(bound, objective) <= settings.gap
    if still_open and objective < _RESCALE_AT_END * first and not stage.stopped:
        return _search(problem, best, solvers, settings, stage, monitor)
    return Answer(best, run.name, stage.stopped, bound, model)


def _fits_from(model: Formulation, values: Floats) -> list[Floats]:
    """Return a solution's coefficients and the minimax fit to its rows, if they are feasible."""
    problem, params = model.coordinates.problem, model.params(values)
    vertex = minimax_fit(problem, model.chosen_rows(values), params)
    # The solver's own point can seem a little better, by passing a limit within its tolerance.
    is_as_good = problem.objective(vertex) <= problem.objective(params) * (1 + TOLERANCE)
    fits = (vertex,) if is_as_good else (params, vertex)
    return [snap_to_limits(problem, f) for fit in fits if (f := repair(problem, fit)) is not None]
