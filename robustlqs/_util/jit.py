"""Compiling kernels: the decorators and the one-off notice."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from robustlqs._util.kernel_cache import KernelCache, tell
from robustlqs._util.kernel_compiler import KernelCompiler
from robustlqs.errors import SolverError

Function = TypeVar("Function", bound=Callable[..., Any])

# An option that is not stated is inherited from whichever caller happens to be compiled first.
_DEFAULTS = {
    "nopython": True,
    "boundscheck": None,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": False,
    "forceinline": False,
    "_nrt": True,
}
_REORDERING = {"reassoc", "contract"}
_NOTICE = (
    "robustlqs: compiling numerical kernels for this machine. "
    "This takes about ten seconds, and later runs load them from a cache."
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
    """Compile a `kernel` whose sums may be reordered. Those in the kernels it calls are not."""
    return _compile(function, fastmath=_REORDERING)


def lean_kernel(function: Function) -> Function:
    """Compile a `kernel` that makes and returns no array, and so need not count references."""
    return _compile(function, _nrt=False)


def lean_subkernel(function: Function) -> Function:
    """Compile a `subkernel` for a `lean_kernel`."""
    return _compile(function, cached=False, no_cpython_wrapper=True, _nrt=False)


def inline_subkernel(function: Function) -> Function:
    """Compile a `lean_subkernel` into the body of each caller, which saves the cost of a call."""
    return _compile(function, cached=False, no_cpython_wrapper=True, _nrt=False, forceinline=True)


class _Dispatcher(CPUDispatcher):
    """A kernel. `await_helper` is set while another process is compiling it."""

    await_helper: Callable[[], None] | None = None

    def compile(self, signature: Any) -> Any:
        if wait := self.await_helper:
            compile_watch.announce()
            with compile_watch.compiling():
                wait()
        with compile_watch.compiling():  # Loading from the cache is no part of a fit's time either.
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Type a call from a kernel. numba would compile again for each constant that is passed."""
        keywords = {name: unliteral(kind) for name, kind in dict(keywords).items()}
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


def _compile(function: Function, *, cached: bool = True, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    dispatcher = _Dispatcher(function, {}, _DEFAULTS | options, KernelCompiler)
    if cached:
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def _refuse_to_interpret(*arguments: Any, **options: Any) -> NoReturn:
    raise SolverError(
        "NUMBA_DISABLE_JIT is set, and robustlqs cannot fit without compiling: its kernels use "
        "vector instructions that have no Python form. Unset NUMBA_DISABLE_JIT and start again."
    )


class _CompileWatch(event.Listener):
    """Announces the first compilation, and times them all so that fits can leave them out."""

    def __init__(self) -> None:
        self.announced = self.collecting = False
        self.depth = 0
        self.began = 0.0
        self.finished_seconds = 0.0
        self._lock = threading.RLock()  # Several threads may wait for a helper.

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
        module = compilation.data["dispatcher"].py_func.__module__
        if module and module.startswith("robustlqs."):
            self.announce()

    def on_end(self, compilation: event.Event) -> None:
        pass

    def announce(self) -> None:
        """Tell the user, once, why the fit is waiting."""
        if not self.announced:
            self.announced = True
            tell(_NOTICE)

    def _begin(self) -> None:
        with self._lock:
            if self.depth == 0:
                self.began, self.collecting = time.perf_counter(), gc.isenabled()
                # The compiler makes millions of objects, and collecting them adds a tenth.
                gc.disable()
            self.depth += 1

    def _end(self) -> None:
        with self._lock:
            self.depth -= 1
            if self.depth == 0:
                self.finished_seconds += time.perf_counter() - self.began
                if self.collecting:
                    gc.enable()


compile_watch = _CompileWatch()
event.register("numba:compile", compile_watch)
