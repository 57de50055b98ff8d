"""Least quantile of squares regression, with a proof that the fit is the best one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustlqs._compat import moved as _moved
from robustlqs.errors import (
    AliasedWarning,
    ExactFitWarning,
    FileFormatError,
    InfeasibleError,
    InputError,
    MissingExtraError,
    NotProvedWarning,
    RobustLQSError,
    RobustLQSWarning,
    SolverError,
    UndeterminedWarning,
)
from robustlqs.version import __version__

if TYPE_CHECKING:
    from robustlqs import datasets, mass, methods
    from robustlqs.api import lms, lqs, lts, sreg
    from robustlqs.api.nested_fits import anova
    from robustlqs.api.warm_up import precompile
    from robustlqs.many.call import fit_many
    from robustlqs.model import LQS, LTS, SReg
    from robustlqs.path.call import coverage_path
    from robustlqs.proof.checker import verify
    from robustlqs.results import LQSResults

__all__ = [
    "LQS",
    "LTS",
    "AliasedWarning",
    "ExactFitWarning",
    "FileFormatError",
    "InfeasibleError",
    "InputError",
    "LQSResults",
    "MissingExtraError",
    "NotProvedWarning",
    "RobustLQSError",
    "RobustLQSWarning",
    "SReg",
    "SolverError",
    "UndeterminedWarning",
    "__version__",
    "anova",
    "coverage_path",
    "datasets",
    "fit_many",
    "lms",
    "lqs",
    "lts",
    "mass",
    "methods",
    "precompile",
    "sreg",
    "verify",
]

_moved.install()

# Loaded on first use, so that checking a proof or running a worker imports only what it needs.
_SUBMODULES = ("datasets", "mass", "methods", "sklearn")
_HOMES = {
    "anova": "api.nested_fits",
    "lqs": "api",
    "lms": "api",
    "lts": "api",
    "sreg": "api",
    "LQS": "model",
    "LTS": "model",
    "SReg": "model",
    "LQSResults": "results",
    "coverage_path": "path.call",
    "fit_many": "many.call",
    "precompile": "api.warm_up",
    "verify": "proof.checker",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
