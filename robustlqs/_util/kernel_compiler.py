"""Compiling a kernel and all that it calls as one program.

numba optimises each function and turns it into machine code, and then does both again inside every
caller. The cost of a chain of calls therefore grows with the square of its depth. Here that is done
once, for the function that Python calls, after its callees have been linked into it.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler

# How numba's names begin for the wrapper that Python calls, for the variable that holds a
# function's Python constants, and for the functions that count references to arrays.
_WRAPPER, _ENVIRONMENT, _REFERENCE_COUNTING = "_ZN7cpython", "_ZN08NumbaEnv", "NRT_decref"
_PRIVATE_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


class _Library(codegen.JITCodeLibrary):
    """The LLVM code of one function, which is only kept for linking unless Python can call it."""

    _is_called_by_python = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        self._is_called_by_python |= _has_function(module, _WRAPPER)
        if _has_function(module, _REFERENCE_COUNTING):
            # numba's early passes remove most of the counting, which would block optimisations.
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if not self._is_called_by_python:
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
        if self._is_called_by_python:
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
    """numba's compiler with `_Library`, which also serves numba's own functions that are called."""

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        usual, generator._library_class = generator._library_class, _Library
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual


def _has_function(module: Any, prefix: str) -> bool:
    return any(function.name.startswith(prefix) for function in module.functions)


# If a release of numba changes the private steps that are replaced here, its own compiler serves.
_IS_SUPPORTED = all(hasattr(codegen.JITCodeLibrary, step) for step in _PRIVATE_STEPS) and all(
    hasattr(codegen.JITCPUCodegen, part)
    for part in ("_library_class", "_module_pass_manager", "_add_module")
)
KernelCompiler = _WholeProgramCompiler if _IS_SUPPORTED else compiler.Compiler
