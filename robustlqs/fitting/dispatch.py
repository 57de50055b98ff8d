"""Choosing the solver for an estimator and a method. Each is imported when it is first used."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustlqs._util.arrays import Floats
from robustlqs._util.hints import listing
from robustlqs.errors import InputError
from robustlqs.estimators import Criterion
from robustlqs.methods import MIO, Hybrid, SequentialLP, Subgradient
from robustlqs.numerics.feasible import feasible_start
from robustlqs.problem import Problem
from robustlqs.solvers.interface import ElementalPlan, Settings, Solution
from robustlqs.solvers.runtime.monitor import Monitor

if TYPE_CHECKING:
    from robustlqs.solvers.exact.base_engine import Engine

Solver = Callable[[Problem, Any, Settings, Monitor], Solution]

_OPTIONS = {"mio": MIO, "hybrid": Hybrid, "subgradient": Subgradient, "sequential_lp": SequentialLP}
_NAMES = ("exact", "fast", *_OPTIONS)


def solve(problem: Problem, method: Any, settings: Settings, monitor: Monitor) -> Solution:
    """Run the method, given by name or as an options object."""
    if isinstance(method, ElementalPlan):
        from robustlqs.solvers.heuristics.elemental import elemental_search

        return elemental_search(problem.scaled, method, settings.seed, monitor)
    solvers = _SOLVERS[problem.criterion]
    is_optional = method is None and solvers is _LTS_AND_S  # The proof is tried, not insisted on.
    name = "exact" if is_optional else _name_of(method)
    if name not in solvers:
        raise InputError(
            f"method={name!r} fits least quantile of squares only: use lqs(). "
            f"{problem.estimator.title} takes {listing(solvers)}."
        )
    _refuse_unusable(name, settings)
    if problem.constraints is not None:
        settings = replace(settings, start=feasible_start(problem, settings.start))
    options = _OPTIONS[name]() if method == name and name in _OPTIONS else method
    # The methods of the paper know nothing of weights, so they get the rows scaled by them.
    return solvers[name](
        problem.scaled if name in _OPTIONS else problem, options, settings, monitor
    )


def with_first_fit(problem: Problem, method: Any, settings: Settings, monitor: Monitor) -> Settings:
    """Make the exact method's first fit ahead, and return settings with which `solve` goes on.

    For any other method, or with constraints, the settings are returned as they are.
    """
    if method != "exact" or problem.constraints is not None:
        return settings
    params = _engine(problem.criterion).first_fit(problem, settings, monitor)
    return replace(settings, first_fit=params)


def derive_proof(
    problem: Problem, params: Floats, bound: float, settings: Settings, monitor: Monitor
) -> bytes:
    """Prove again, and this time record, the lower bound that an exact fit found."""
    return _engine(problem.criterion).derive_proof(problem, params, bound, settings, monitor)


@cache
def _engine(criterion: Criterion) -> "Engine":
    name = _EXACT_ENGINES[criterion]
    return import_module(f"robustlqs.solvers.exact.{name}.engine").ENGINE


def _exact(problem: Problem, method: Any, settings: Settings, monitor: Monitor) -> Solution:
    engine, insists = _engine(problem.criterion), method is not None or settings.proof
    return (engine.solve_exact if insists else engine.try_exact)(problem, settings, monitor)


def _fast(problem: Problem, _: Any, settings: Settings, monitor: Monitor) -> Solution:
    return _engine(problem.criterion).solve_fast(problem, settings, monitor)


def _mio(problem: Problem, options: MIO, settings: Settings, monitor: Monitor) -> Solution:
    from robustlqs.solvers.paper.mio.engine import solve_mio

    return solve_mio(problem, options, settings, monitor)


def _multistart(problem: Problem, options: Any, settings: Settings, monitor: Monitor) -> Solution:
    from robustlqs.solvers.paper.multistart import multistart

    return Solution(multistart(problem, options, settings, monitor), _name_of(options))


_LTS_AND_S: dict[str, Solver] = {"exact": _exact, "fast": _fast}
_SOLVERS: dict[Criterion, dict[str, Solver]] = {
    "lqs": {"exact": _exact, "fast": _fast, "mio": _mio}
    | dict.fromkeys(("hybrid", "subgradient", "sequential_lp"), _multistart),
    "lts": _LTS_AND_S,
    "S": _LTS_AND_S,
}
_EXACT_ENGINES: dict[Criterion, str] = {"lqs": "lqs", "lts": "lts_s", "S": "lts_s"}


def _name_of(method: Any) -> str:
    if isinstance(method, str) and method in _NAMES:
        return method
    for name, options in _OPTIONS.items():
        if isinstance(method, options):
            return name
        if method is options:
            raise InputError(f"method takes an instance: write methods.{options.__name__}().")
    message = (
        f"Unknown method {method!r}. Choose one of {', '.join(map(repr, _NAMES))}, "
        "or an options object from robustlqs.methods."
    )
    if isinstance(method, str) and method in ("lts", "lqs", "lms", "S"):
        message += (
            " For the estimators of MASS::lqs call lqs(), lms(), lts(), sreg() or mass.lqs()."
        )
    if isinstance(method, str) and method.lower() in ("gurobi", "scip"):
        message += f" For that solver pass method=methods.MIO(solver={method.lower()!r})."
    raise InputError(message)


def _refuse_unusable(name: str, settings: Settings) -> None:
    if settings.proof and name != "exact":
        raise InputError(
            f"The {name} method has no proof to record. Leave out proof=True, "
            'or use method="exact".'
        )
    if settings.executor is not None and name == "mio":
        raise InputError(
            "The mio method runs its solver in this process and cannot use an executor. "
            'Leave out executor, or use method="exact".'
        )
