"""Choosing the solver for a method. Each is imported when it is first used."""

from dataclasses import replace
from typing import Any

from robustlqs.errors import InputError
from robustlqs.methods import MIO, Hybrid, SequentialLP, Subgradient
from robustlqs.problem import Problem
from robustlqs.solvers.interface import Settings, Solution
from robustlqs.solvers.numerics.feasible import feasible_start
from robustlqs.solvers.runtime.monitor import Monitor

_OPTIONS = {"mio": MIO, "hybrid": Hybrid, "subgradient": Subgradient, "sequential_lp": SequentialLP}
_NAMES = ("exact", "fast", *_OPTIONS)


def solve(problem: Problem, method: Any, settings: Settings, monitor: Monitor) -> Solution:
    """Run the method, given by name or as an options object."""
    name = _name_of(method)
    if problem.criterion == "lts":
        if name != "fast":
            raise InputError(
                f"method={name!r} fits least quantile of squares only: use lqs(). "
                "Least trimmed squares has the one method 'fast', which gives no proof."
            )
        name = "lts"
    _refuse_unusable(name, settings)
    if problem.constraints is not None:
        settings = replace(settings, start=feasible_start(problem, settings.start))
    if name == "exact":
        from robustlqs.solvers.exact.lqs.engine import solve_exact

        return solve_exact(problem, settings, monitor)
    if name == "fast":
        from robustlqs.solvers.heuristics.lqs.fast import fast_search

        return Solution(fast_search(problem, settings, monitor), engine=name)
    if name == "lts":
        from robustlqs.solvers.heuristics.lts_s.lts import lts_search

        return Solution(lts_search(problem, settings, monitor), engine=name)
    options = _OPTIONS[name]() if isinstance(method, str) else method
    if isinstance(options, MIO):
        from robustlqs.solvers.paper.mio.driver import solve_mio

        return solve_mio(problem, options, settings, monitor)
    from robustlqs.solvers.paper.multistart import multistart

    return Solution(multistart(problem, options, settings, monitor), engine=name)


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
        message += " For the estimators of MASS::lqs call lqs(), lms(), lts() or mass.lqs()."
    if isinstance(method, str) and method.lower() in ("gurobi", "scip"):
        message += f" For that solver pass method=methods.MIO(solver={method.lower()!r})."
    raise InputError(message)


def _refuse_unusable(name: str, settings: Settings) -> None:
    if settings.proof and name != "exact":
        raise InputError(
            f"The {name} method has no proof to record. Leave out proof=True, "
            'or fit least quantile of squares with method="exact".'
        )
    if settings.executor is not None and name == "mio":
        raise InputError(
            "The mio method runs its solver in this process and cannot use an executor. "
            'Leave out executor, or use method="exact".'
        )
