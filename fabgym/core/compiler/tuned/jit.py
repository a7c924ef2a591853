"""Kernels and routines, compiled with less work than Numba would do.

Compiled code runs without Numba's memory manager: it cannot allocate, and in exchange passing
an array costs no reference counting. All its arrays come from the caller.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import infer_global, make_overload_template

from fabgym.core.compiler.caching import announce
from fabgym.core.compiler.tuned.cache import TaggedCache

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _LinkOnlyLibrary(JITCodeLibrary):
    """A routine's code, which is optimised and turned into machine code only within a kernel.

    Numba would do both at every level of the call tree, which nearly doubles the compile time.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._codegen: Any = copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None  # it has no code to point at one


class _KernelLibrary(JITCodeLibrary):
    """A kernel with private copies of its routines, which LLVM may then inline and reshape."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        passes = llvm.create_pass_builder(self._codegen._tm, llvm.PipelineTuningOptions(3))
        passes.getModulePassManager().run(self._final_module, passes)


@cache
def _compiler(library_type: Any) -> Any:
    class LibraryCompiler(Compiler):
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = library_type(state.targetctx.codegen(), state.func_id.func_qualname)
            if library_type is _KernelLibrary:
                state.library.enable_object_caching()
            return super().define_pipelines()

    return LibraryCompiler


def routine(function: Callable[..., Any], inline: bool) -> Any:
    """As Numba's `register_jitable`, but one compilation serves all callers and both int sizes."""
    options = {**_OPTIONS, "pipeline_class": _compiler(_LinkOnlyLibrary)}
    options |= {"no_cpython_wrapper": True, "forceinline": inline}
    overload: Any = make_overload_template(
        function, lambda *_, **__: function, options, False, "never"
    )

    signatures: dict[tuple[Any, ...], Any] = {}

    class Template(overload):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            widened = tuple(numba.int64 if kind == numba.int32 else kind for kind in arguments)
            key = (widened, *keywords.items())
            if key not in signatures:
                signatures[key] = super().generic(widened, keywords)
            return signatures[key]

    infer_global(function, numba.types.Function(Template))
    return function


def inline_routine(function: Callable[..., Any]) -> Any:
    return routine(function, inline=True)


def kernel(function: Callable[..., Any]) -> Any:
    options = {**_OPTIONS, "nogil": True, "pipeline_class": _compiler(_KernelLibrary)}
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles anew
        dispatcher._cache = TaggedCache(function)
    compile_signature = dispatcher._compiler.compile

    def compile_aloud(*arguments: Any) -> Any:
        announce(function)
        return compile_signature(*arguments)

    dispatcher._compiler.compile = compile_aloud
    return dispatcher
