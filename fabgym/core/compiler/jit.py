"""Compilation with Numba, and a cache that stays right.

Compiled code runs without Numba's memory manager: it cannot allocate, and in exchange passing
an array costs no reference counting. All its arrays come from the caller.
"""

import copy
import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.typing.templates import infer_global, make_overload_template
from numba.core.untyped_passes import InlineClosureLikes, WithLifting

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# They serve closures, `with` and array expressions, which code that cannot allocate has none of.
_NEEDLESS_PASSES = (WithLifting, InlineClosureLikes, NopythonRewrites)
_announced: set[str] = set()


class _LinkOnlyLibrary(JITCodeLibrary):
    """A routine's code, which is optimised and turned into machine code only within a kernel.

    Numba would do both at every level of the call tree, which triples the fab's compile time.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._codegen: Any = copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None  # it has no code to point at one


class _RareLibrary(_LinkOnlyLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("cold")
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _KernelLibrary(JITCodeLibrary):
    """A kernel with private copies of its routines, which LLVM may then inline and reshape."""

    flat = False

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
                if self.flat and b"noinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("alwaysinline")
        # The loops of a plant are short, and unrolling them only adds code.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.loop_vectorization = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _FlatLibrary(_KernelLibrary):
    flat = True


@cache
def _compiler(library_type: Any) -> Any:
    class LibraryCompiler(Compiler):
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = library_type(state.targetctx.codegen(), state.func_id.func_qualname)
            if issubclass(library_type, _KernelLibrary):
                state.library.enable_object_caching()
            [pipeline] = super().define_pipelines()
            pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
            pipeline.finalize()
            return [pipeline]

    return LibraryCompiler


def _register(function: Function, library_type: Any, **options: Any) -> Function:
    """As Numba's `register_jitable`, but one compilation serves all callers and both int sizes."""
    options |= {**_OPTIONS, "pipeline_class": _compiler(library_type), "no_cpython_wrapper": True}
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


def routine(function: Function) -> Function:
    """Mark a function that kernels call. From Python it stays a plain function."""
    return _register(function, _LinkOnlyLibrary, forceinline=False)


def rare_routine(function: Function) -> Function:
    """A `routine` for a rare case, which is kept out of its caller's way."""
    return _register(function, _RareLibrary, forceinline=False)


def inline_routine(function: Function) -> Function:
    """A `routine` that is always inlined: for short functions on a hot path."""
    return _register(function, _LinkOnlyLibrary, forceinline=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _dispatcher(function, _KernelLibrary)


def flat_kernel(function: Function) -> Function:
    """A `kernel` with all but its rare routines inlined, so that constants reach all of them."""
    return _dispatcher(function, _FlatLibrary)


def _dispatcher(function: Function, library_type: Any) -> Function:
    options = {**_OPTIONS, "nogil": True, "pipeline_class": _compiler(library_type)}
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        # With no writable folder there is no cache, and each process compiles anew.
        with suppress(RuntimeError):
            dispatcher._cache = _DependencyCache(function)
        compile_signature = dispatcher._compiler.compile

        def compile_aloud(*arguments: Any) -> Any:
            _announce(function.__module__)
            return compile_signature(*arguments)

        dispatcher._compiler.compile = compile_aloud
    return cast(Function, dispatcher)


def _announce(module: str) -> None:
    package = module.split(".")[1] if "." in module else module
    if package != "core" and package not in _announced:
        _announced.add(package)
        print(f"fabgym: compiling the {package} simulator (first use only)", file=sys.stderr)


class _DependencyCache(FunctionCache):
    """Numba watches only a kernel's own file. This also watches all that the kernel uses."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        key = super()._index_key(signature, codegen)
        return (*key, _digest(self._py_func), bool(numba.config.BOUNDSCHECK))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first import all that it can compile, SciPy included: a third of a start.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk must not stop the run
            super().save_overload(signature, data)


def _digest(function: Callable[..., Any]) -> str:
    """A hash of the source files and constants that `function` reaches."""
    pending: list[Any] = [function]
    seen, files, constants = set(), {__file__}, set()
    while pending:
        current = pending.pop()
        if current in seen:
            continue
        seen.add(current)
        files.add(current.__code__.co_filename)
        names = current.__code__.co_names
        scopes = [current.__globals__]
        scopes += [vars(m) for n in names if _is_own_module(m := current.__globals__.get(n))]
        for name, value in ((n, scope[n]) for scope in scopes for n in names if n in scope):
            value = getattr(value, "py_func", getattr(value, "_defn", value))
            if inspect.isfunction(value):
                pending.append(value)
            elif isinstance(value, int | float | np.generic | np.ndarray):
                constants.add(f"{name}={np.asarray(value).tolist()!r}")
            elif isinstance(value, np.dtype | dict):
                constants.add(f"{name}={value!r}")
    sources = sorted(Path(file).read_bytes() for file in files if Path(file).is_file())
    return hashlib.sha256(b"".join(sources) + repr(sorted(constants)).encode()).hexdigest()


def _is_own_module(value: object) -> bool:
    return inspect.ismodule(value) and value.__name__.startswith("fabgym")
