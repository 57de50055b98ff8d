"""A digest of all the code that a kernel depends on.

numba watches only a kernel's own file. It would miss a change in a constant or a function that the
kernel imports, and a stale kernel can give a false bound.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType, UnionType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher

_CONSTANTS = (int, float, str, bytes, np.generic, np.dtype, type(None))


def fingerprint(*values: Any) -> str:
    """Return a digest of kernels and of every function, constant and record type that they use."""
    return hashlib.sha256("\n".join(_describe(values, {})).encode()).hexdigest()


def _describe(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    """Yield text that changes whenever the code compiled from a value could."""
    if isinstance(value, _CONSTANTS):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, tuple | list | dict):
        yield f"{len(value)} items"
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, seen)
    elif isinstance(value, UnionType):
        yield from _describe(value.__args__, seen)
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
        yield from _describe(parts, seen)
    else:
        home = getattr(value, "__module__", None)
        yield f"{home}.{getattr(value, '__name__', type(value).__name__)}"
        if id(value) not in seen and _is_ours(home):
            seen[id(value)] = value
            yield from _describe(_parts(value), seen)


def _parts(value: Any) -> Any:
    """Return all that one of the package's own kernels, functions or types is made from."""
    if isinstance(value, Dispatcher):
        return dict(sorted(value.targetoptions.items())), value.py_func
    if isinstance(value, FunctionType):
        names = list(_names(value.__code__))
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        own = value.__code__, value.__defaults__, value.__annotations__, closure
        return own, _named(value.__globals__, names)
    if isinstance(value, type) and hasattr(value, "_kernel_type"):
        return value.__annotations__, value._kernel_type
    if isinstance(value, type) and not issubclass(value, types.Type):
        return getattr(value, "__annotations__", {})
    # An intrinsic or a numba type relies on all that the rest of its module registers.
    module: Any = sys.modules[value.__module__]
    constants = {name: item for name, item in vars(module).items() if name.isupper()}
    return module.__spec__.loader.get_code(module.__name__), constants


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _named(scope: dict[str, Any], names: list[str]) -> list[Any]:
    """Return what the names stand for, also as attributes of our own modules."""
    found = [scope[name] for name in names if name in scope]
    modules = [item for item in found if isinstance(item, ModuleType) and _is_ours(item.__name__)]
    return found + [vars(module).get(name) for module in modules for name in names]


def _is_ours(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] == __name__.partition(".")[0]
