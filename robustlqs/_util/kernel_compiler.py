"""Compiling a kernel and all that it calls as one program.

numba optimises each function and turns it into machine code, and then does both again inside every
caller. The cost of a chain of calls therefore grows with the square of its depth. Here that is done
once, for the function that Python calls, after its callees have been linked into it.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import bytecode, codegen, compiler, types

# How numba's names begin for the wrapper that Python calls, for the variable that holds a
# function's Python constants, and for the functions that count references to arrays.
_WRAPPER, _ENVIRONMENT, _REFERENCE_COUNTING = "_ZN7cpython", "_ZN08NumbaEnv", "NRT_decref"
# The parts replaced here are private. A later release of numba gets its own, slower compiler, until
# the tests have been run with this raised.
_LATEST_NUMBA = (0, 68)

# A function that allocates nothing and defines no inner function has no use for these passes. They
# inline closures, fuse array expressions, and mark where each variable is to be released.
_NOT_FOR_LEAN = ("InlineClosureLikes", "NopythonRewrites", "IRLegalization")

_find_call_type = types.Function.get_call_type
_signatures: dict[Any, Any] = {}
# numba tells compiled functions apart by a count that starts afresh in each process. Kernels from
# several processes meet in the cache, where two with one name could take each other's place.
_random_ids = iter(lambda: secrets.randbits(48), None)


class _Library(codegen.JITCodeLibrary):
    """The LLVM code of one function, which is only kept for linking unless Python can call it."""

    # Both stay false for a library that is loaded from the cache, as it has its machine code.
    _is_called_by_python = _is_only_linked = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        self._is_called_by_python |= _has_function(module, _WRAPPER)
        if _has_function(module, _REFERENCE_COUNTING):
            # numba's early passes remove most of the counting, which would block optimisations.
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        self._is_only_linked = not self._is_called_by_python
        if self._is_only_linked:
            return
        for function in self._final_module.functions:
            # A private copy of a callee may be changed or dropped, and no copy of the same name in
            # a kernel that was loaded earlier can take its place.
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        if _has_function(self._final_module, _REFERENCE_COUNTING):
            super()._optimize_final_module()
        else:
            passes = self._codegen._module_pass_manager()
            if isinstance(passes, tuple):  # From numba 0.62 on, a builder comes with the passes.
                passes[0].run(self._final_module, passes[1])
            else:
                passes.run(self._final_module)

    def _finalize_final_module(self) -> None:
        if not self._is_only_linked:
            super()._finalize_final_module()
            return
        # numba goes on to set the function's environment, so that variable alone must exist.
        names = [each.name for each in self._final_module.global_variables]
        variables = llvm.parse_assembly(
            "\n".join(
                f'@"{n}" = common global i8* null' for n in names if n.startswith(_ENVIRONMENT)
            )
        )
        variables.triple = self._final_module.triple
        variables.data_layout = self._final_module.data_layout
        self._codegen._add_module(variables)
        self._finalized = True


class _WholeProgramCompiler(compiler.Compiler):
    """numba's compiler with some parts replaced, also for those of its functions that are called.

    numba compiles under one global lock, so no other code meets the replacements.
    """

    def compile_extra(self, function: Any) -> Any:
        with (
            _replaced(self.state.targetctx.codegen(), "_library_class", _Library),
            _replaced(types.Function, "get_call_type", _remembered_call_type),
            _replaced(bytecode.FunctionIdentity, "_unique_ids", _random_ids),
        ):
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        constants = self.state.func_id.code.co_consts
        if not (self.state.flags.nrt or any(isinstance(each, CodeType) for each in constants)):
            pipeline.passes = [s for s in pipeline.passes if s[0].__name__ not in _NOT_FOR_LEAN]
            pipeline.finalize()
        return [pipeline]


def _remembered_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Return the signature of a call, and remember it if the function is built into numba.

    numba would try up to forty templates for each operator in a kernel, several times over. Other
    functions are compiled with their caller's options, so their answers cannot be shared.
    """
    key = function, tuple(arguments)
    if keywords or (signature := _signatures.get(key)) is None:
        signature = _find_call_type(function, context, arguments, keywords)
        if not keywords and function.get_impl_key(signature) is function.typing_key:
            _signatures[key] = signature
    return signature


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _has_function(module: Any, prefix: str) -> bool:
    return any(function.name.startswith(prefix) for function in module.functions)


_IS_TESTED = numba.version_info.short <= _LATEST_NUMBA
KernelCompiler = _WholeProgramCompiler if _IS_TESTED else compiler.Compiler
