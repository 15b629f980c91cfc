"""Numba's compiler, less the work that kernels have no use for.

By itself Numba optimises each function three times, turns it into machine code, and does all that
again in every caller. Here a kernel and all that it calls are optimised together, and once.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.typing.templates import AbstractTemplate

# No fastmath: every machine must round alike. No parallel: Dask owns the threads.
# No counting of references, so a kernel cannot make an array, and is given its scratch.
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Passes for what kernels do not have: closures, array expressions and inlining by Numba.
_IDLE = {"InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "InlineInlinables"}
_FEATURES = vars(config)["CPU_FEATURES"]
HAS_AVX512 = "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES).split(",")


class _Whole(JITCodeLibrary):
    """The code of a kernel. The passes that are left out serve only to prune reference counts."""

    is_brisk = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2 if self.is_brisk else 3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = not self.is_brisk
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001
        builder.getModulePassManager().run(self._final_module, builder)


class _Part(_Whole):
    """The code of a function that is only ever linked into kernels."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(compiler.Compiler):
    is_brisk = False

    def define_pipelines(self) -> Any:
        if self.state.library is None:
            self.state.library = _Whole(self.state.targetctx.codegen(), "kernel")
            self.state.library.is_brisk = self.is_brisk
            self.state.library.enable_object_caching()
        (passes,) = super().define_pipelines()
        passes.passes = [entry for entry in passes.passes if entry[0].__name__ not in _IDLE]
        passes.finalize()
        return [passes]


class _BriskPipeline(_Pipeline):
    is_brisk = True


OPTIONS: Any = _SHARED | {"nogil": True, "pipeline_class": _Pipeline}
BRISK_OPTIONS: Any = OPTIONS | {"pipeline_class": _BriskPipeline}


class Callee:
    """What kernels call. ``choose`` gives its Python function for the types of its arguments."""

    def __init__(self, choose: Callable[..., Callable[..., Any]], inline: bool = False) -> None:
        @functools.cache
        def signature(*kinds: Any) -> Any:
            found = _compile_part(choose(*kinds), kinds, inline)
            cpu_target.target_context.insert_user_function(self, found.fndesc, [found.library])
            return found.signature

        class Template(AbstractTemplate):
            key = self

            def generic(self, kinds: tuple[Any, ...], named: dict[str, Any]) -> Any:
                return None if named else signature(*map(types.unliteral, kinds))

        self._numba_type_ = types.Function(Template)


def _compile_part(function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Any:
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _SHARED | {"nopython": True, "forceinline": inline})
    flags.no_compile = flags.no_cpython_wrapper = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Part(contexts[1].codegen(), function.__qualname__)
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, _Pipeline)


def describe_target(dispatcher: Any) -> tuple[Any, ...]:
    """Return what the machine code depends on beside the source: the processor and LLVM."""
    processor = dispatcher.targetctx.codegen().magic_tuple()  # the system, the model, its features
    return processor, llvmlite.__version__, vars(config)["BOUNDSCHECK"]


def serialize(dispatcher: Any, signature: tuple[Any, ...]) -> bytes:
    """Return as bytes the machine code that a dispatcher has compiled for these argument types."""
    result = dispatcher.overloads[signature]
    with global_compiler_lock:
        if result.library.has_dynamic_globals:
            raise ValueError("The code holds addresses that are valid in this process alone.")
        return dumps((signature, result._reduce()))  # noqa: SLF001


def deserialize(code: bytes, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Add to a dispatcher the machine code that `serialize` returned for these argument types."""
    stored_signature, fields = pickle.loads(code)
    if stored_signature != signature:  # two classes of one name give types that print alike
        raise ValueError(f"The code was compiled for other types than {signature}.")
    with global_compiler_lock:
        dispatcher.targetctx.refresh()
        result = compiler.CompileResult._rebuild(dispatcher.targetctx, *fields)  # noqa: SLF001
        dispatcher.add_overload(result)
