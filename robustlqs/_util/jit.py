"""Compiling kernels: the decorator, the on-disk cache and the one-off notice."""

import gc
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_REORDERING = {"reassoc", "contract"}
_NOTICE = (
    "robustlqs: compiling numerical kernels for this machine. "
    "This takes up to half a minute, and later runs load them from a cache."
)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached, without the GIL, in strict IEEE arithmetic."""
    return _compile(function)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, which spares building its Python wrapper."""
    return _compile(function, cached=False, no_cpython_wrapper=True)


def vector_subkernel(function: Function) -> Function:
    """Compile a `subkernel` whose sums may be reordered, so that they run in vector lanes."""
    return _compile(function, cached=False, no_cpython_wrapper=True, fastmath=_REORDERING)


def vector_kernel(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered. What it calls would inherit that freedom."""
    return _compile(function, fastmath=_REORDERING)


def lean_kernel(function: Function) -> Function:
    """Compile a `kernel` that makes and returns no array, and so need not count references."""
    return _compile(function, _nrt=False)


def lean_subkernel(function: Function) -> Function:
    """Compile a `subkernel` for a `lean_kernel`."""
    return _compile(function, cached=False, no_cpython_wrapper=True, _nrt=False)


def awaits_caching(function: Any) -> bool:
    """Tell whether a kernel has yet to be compiled, and has a cache to be saved in."""
    with suppress(AttributeError, OSError):
        return not (function.overloads or function._cache._cache_file._load_index())
    return False


def _compile(function: Function, *, cached: bool = True, **options: Any) -> Function:
    jit = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    dispatcher = jit(function)
    if cached and isinstance(dispatcher, Dispatcher):
        # RuntimeError: no folder is writable, so each process compiles for itself.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
        # numba watches only the kernel's own file, and would miss a change in one that it calls.
        with suppress(AttributeError):
            index = cast(Any, dispatcher)._cache._cache_file
            index._source_stamp = (index._source_stamp, _source_stamps(function.__module__))
    return cast(Function, dispatcher)


@cache
def _source_stamps(module_name: str) -> frozenset[tuple[str, float]]:
    """Return the modification times of a module and of all whose kernels it imports."""
    module = sys.modules[module_name]
    stamps = {(module_name, os.stat(str(module.__file__)).st_mtime)}
    for value in list(vars(module).values()):
        home = getattr(value, "__module__", None)
        compiled = isinstance(value, Dispatcher) or type(value).__name__ == "_Intrinsic"
        if compiled and home and home != module_name:
            stamps |= _source_stamps(home)
    return frozenset(stamps)


class _CompileWatch(event.Listener):
    """Announces the first compilation, and times them all so that fits can leave them out."""

    def __init__(self) -> None:
        self.announced = self.collecting = False
        self.depth = 0
        self.began = 0.0
        self.finished_seconds = 0.0

    @property
    def seconds(self) -> float:
        """The time spent compiling so far."""
        return self.finished_seconds + (time.perf_counter() - self.began if self.depth else 0.0)

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Count a block as compilation."""
        self._begin()
        try:
            yield
        finally:
            self._end()

    def on_start(self, compilation: event.Event) -> None:
        if self._is_ours(compilation):
            self._begin()

    def on_end(self, compilation: event.Event) -> None:
        if self._is_ours(compilation):
            self._end()

    def _begin(self) -> None:
        if not self.announced:
            self.announced = True
            print(_NOTICE, file=sys.stderr, flush=True)
        if self.depth == 0:
            self.began, self.collecting = time.perf_counter(), gc.isenabled()
            # The compiler makes millions of objects, and collections would add a tenth to its time.
            gc.disable()
        self.depth += 1

    def _end(self) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.finished_seconds += time.perf_counter() - self.began
            if self.collecting:
                gc.enable()

    @staticmethod
    def _is_ours(compilation: event.Event) -> bool:
        module = compilation.data["dispatcher"].py_func.__module__
        return bool(module) and module.startswith("robustlqs.")


compile_watch = _CompileWatch()
event.register("numba:compile", compile_watch)
