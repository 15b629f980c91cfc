"""Kernels: functions that are compiled when they are first called, and then kept on disk."""

import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numba
import numpy as np

from tlevy_dask.kernels import cache
from tlevy_dask.kernels.compiler import BRISK_OPTIONS, OPTIONS, Callee

_COMPILING = threading.RLock()


class _Kernel(Callee):
    """A function that is compiled, or read from the cache, once for each kind of arguments."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, options: Any = OPTIONS
    ) -> None:
        super().__init__(lambda *_: function, inline)
        functools.update_wrapper(self, function)
        self.function, self.options = function, options
        self.compiled: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = tuple(map(_kind, arguments))
        if kinds not in self.compiled:
            with _COMPILING, _no_collection():
                if kinds not in self.compiled:
                    self.compiled[kinds] = self._compile(tuple(map(numba.typeof, arguments)))
        return self.compiled[kinds](*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        if vars(numba.config)["DISABLE_JIT"]:
            raise RuntimeError("tlevy_dask needs Numba's compiler. Unset NUMBA_DISABLE_JIT.")
        dispatcher = numba.njit(**self.options)(self.function)
        if not cache.load(dispatcher, signature):
            dispatcher.compile(signature)
            cache.save(dispatcher, signature)
        dispatcher.disable_compile()
        return dispatcher


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes so many objects that it would have all others searched again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _kind(value: Any) -> Hashable:
    """Tell apart whatever ``numba.typeof`` does, in a small part of its time."""
    kind: Any = type(value)
    if kind is float or value is None:
        return kind
    if kind is np.ndarray:
        return value.dtype, value.ndim, value.flags.num
    if kind is int:
        return value.bit_length() < 64
    if kind is np.void:
        return kind, value.dtype
    if isinstance(value, float | complex | bool | np.number):
        return kind
    if isinstance(value, tuple):
        return kind, *map(_kind, value)
    return numba.typeof(value)


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use: serial, without the GIL, and with IEEE arithmetic.

    The result takes its arguments by position, from Python or from another kernel. It cannot make
    arrays, nor assign one to a slice of another.
    """
    return _Kernel(function)


def brisk(function: Callable[..., Any]) -> Any:
    """`jit` for a kernel that a first draw waits for, and that gains little from unrolled loops.

    It is optimised in two thirds of the time.
    """
    return _Kernel(function, options=BRISK_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """`jit` for a function that kernels call from their innermost loops."""
    return _Kernel(function, inline=True)
