"""Numba's compiler pipeline, shortened by leaving out the work that kernels have no use for.

By itself Numba optimises each function three times, turns it into machine code, and does all that
again in every caller. Here a function that a kernel calls is only translated to LLVM's intermediate
representation. The kernel and all its callees are then linked, and optimised together, once.

Numba has no supported way to do this, so this module subclasses its internals. `compiler` is the
only user, and falls back to plain ``numba.njit`` if anything here fails.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

# No entry point for C callers, and no counting of references, so a kernel cannot make an array.
_OPTIONS = {"no_cfunc_wrapper": True, "_nrt": False}
# Numba's passes for what kernels do not have: closures, array expressions and inlining by Numba.
_UNUSED_PASSES = {"InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "InlineInlinables"}


class _KernelLibrary(JITCodeLibrary):
    """The LLVM code of a kernel and its callees, which is optimised once, after linking."""

    optimize_fully = True

    def _optimize_functions(self, module: Any) -> None:
        """Skip Numba's early passes over each function, which help to prune reference counts."""
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        """Run LLVM's standard passes on the linked module, with loops vectorised."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.optimize_fully else 2)
        tuning.loop_vectorization = True
        tuning.slp_vectorization = False
        tuning.loop_unrolling = self.optimize_fully
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001
        builder.getModulePassManager().run(self._final_module, builder)


class _CalleeLibrary(_KernelLibrary):
    """The LLVM code of a function that is only ever linked into kernels."""

    def _optimize_final_module(self) -> None:
        """Do nothing, since the function is optimised as part of each kernel that calls it."""

    def _finalize_final_module(self) -> None:
        """Mark the library as ready for linking, without making machine code."""
        self._finalized = True


class _Pipeline(compiler.Compiler):
    """Numba's passes without the unused ones, writing into a `_KernelLibrary`."""

    optimize_fully = True

    def define_pipelines(self) -> Any:
        if self.state.library is None:  # a kernel; a callee comes with its library
            library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
            library.optimize_fully = self.optimize_fully
            library.enable_object_caching()
            self.state.library = library
        (manager,) = super().define_pipelines()
        manager.passes = [item for item in manager.passes if item[0].__name__ not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]


class _FastCompilePipeline(_Pipeline):
    """The same at optimisation level 2 and with no loops unrolled, which compiles sooner."""

    optimize_fully = False


def kernel_options(optimize_fully: bool) -> dict[str, Any]:
    """Return the keyword arguments that make ``numba.njit`` use the shortened pipeline."""
    return _OPTIONS | {"pipeline_class": _Pipeline if optimize_fully else _FastCompilePipeline}


def callee_type(
    callee: object, choose: Callable[..., Callable[..., Any]], options: dict[str, Any]
) -> Any:
    """Return a Numba function type that lets kernels call the object ``callee``.

    When Numba infers the types of a call, it asks the template below for a signature. The template
    compiles ``choose(*argument_types)`` with these ``numba.njit`` options, once for each tuple of
    types, and registers the code so that Numba links it into the caller.
    """

    @functools.cache
    def signature_for(*argument_types: Any) -> Any:
        result = _compile_callee(choose(*argument_types), argument_types, options)
        cpu_target.target_context.insert_user_function(callee, result.fndesc, [result.library])
        return result.signature

    class Template(AbstractTemplate):
        key = callee

        def generic(self, argument_types: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            # Without `unliteral`, each constant argument would be compiled for separately.
            return None if keywords else signature_for(*map(types.unliteral, argument_types))

    return types.Function(Template)


def _compile_callee(
    function: Callable[..., Any], argument_types: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """Translate a function to unoptimised LLVM code, with no wrapper for calls from Python.

    ``options`` are keyword arguments of ``numba.njit``. The result is Numba's ``CompileResult``,
    whose library `callee_type` registers for linking into the kernels that call the function.
    """
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options | _OPTIONS | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    return compiler.compile_extra(
        cpu_target.typing_context,
        cpu_target.target_context,
        function,
        argument_types,
        return_type=None,
        flags=flags,
        locals={},
        library=_CalleeLibrary(cpu_target.target_context.codegen(), function.__qualname__),
        pipeline_class=_Pipeline,
    )
