"""Kernels and routines, compiled with less work than Numba would do.

Compiled code runs without Numba's memory manager: it cannot allocate, and in exchange passing
an array costs no reference counting. All its arrays come from the caller.
"""

import copy
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import CodeType
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import infer_global, make_overload_template

from fabgym.core.compiler.caching import announce
from fabgym.core.compiler.tuned.cache import TaggedCache

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


# Passes that only a function with an inner function, a comprehension or an unrolled loop needs.
_RARELY_NEEDED = (
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only put variables into registers. All else is done once, for the whole kernel."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        options = llvm.PipelineTuningOptions(0)
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, options))


class _LinkOnlyLibrary(_Library):
    """A routine's code, which is linked, optimised and turned into machine code only in a kernel.

    Numba would do all three at every level of the call tree, which doubles the compile time.
    """

    def finalize(self) -> None:
        self.callees: list[Any] = list(dict.fromkeys(self._linking_libraries))
        self._linking_libraries: list[Any] = []
        super().finalize()

    def own_module(self) -> Any:
        return super()._get_module_for_linking()

    def _get_module_for_linking(self) -> Any:
        module = self.own_module().clone()
        # LLVM links only what is already called, so each library must follow all its callers.
        for library in reversed(_reached(self.callees, {})):
            if isinstance(library, _LinkOnlyLibrary):
                module.link_in(library.own_module(), preserve=True)
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        return module

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._codegen: Any = copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None  # it has no code to point at one


class _SeparateLibrary(_LinkOnlyLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.add_function_attribute("noinline")


def _reached(libraries: list[Any], found: dict[Any, None]) -> dict[Any, None]:
    """Add these libraries to `found`, each after all that it calls."""
    for library in libraries:
        if library not in found:
            if isinstance(library, _LinkOnlyLibrary):
                _reached(library.callees, found)
            found[library] = None
    return found


class _KernelLibrary(_Library):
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
            [pipeline] = super().define_pipelines()
            if _is_simple(state.func_id.code):
                pipeline.passes = [
                    each for each in pipeline.passes if each[0] not in _RARELY_NEEDED
                ]
                pipeline.finalize()
            return [pipeline]

    return LibraryCompiler


def _is_simple(code: CodeType) -> bool:
    has_inner_code = any(isinstance(each, CodeType) for each in code.co_consts)
    return not has_inner_code and not {"literal_unroll", "isinstance", "hasattr"} & {*code.co_names}


def routine(function: Callable[..., Any], inline: bool | None) -> Any:
    """As Numba's `register_jitable`, but one compilation serves all callers and both int sizes.

    With `inline=None`, LLVM decides.
    """
    library = _SeparateLibrary if inline is False else _LinkOnlyLibrary
    options = {**_OPTIONS, "pipeline_class": _compiler(library)}
    options |= {"no_cpython_wrapper": True, "forceinline": bool(inline)}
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


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects that stay, so searching them is a tenth of its time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            if gc.get_freeze_count() == 0:  # or else the program has frozen objects of its own
                gc.freeze()
                gc.unfreeze()  # which leaves them all in the oldest generation, unsearched
            gc.enable()


def kernel(function: Callable[..., Any]) -> Any:
    options = {**_OPTIONS, "nogil": True, "pipeline_class": _compiler(_KernelLibrary)}
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles anew
        dispatcher._cache = TaggedCache(function)
    compile_signature = dispatcher._compiler.compile

    def compile_aloud(*arguments: Any) -> Any:
        announce(function)
        with _garbage_collector_paused():
            return compile_signature(*arguments)

    dispatcher._compiler.compile = compile_aloud
    return dispatcher
