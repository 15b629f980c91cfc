"""The decorators that make a kernel: a function that is compiled when it is first called.

A kernel keeps one Numba dispatcher for each combination of argument types that it has met.
`compiler.compile_kernel` makes the dispatchers, or reads them from the disk cache.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numba
import numpy as np

from tlevy_dask.kernels.jit.compiler import COMPILING, Callee, compile_kernel


class _Kernel(Callee):
    """A function that both Python and other kernels can call. ``py_func`` is the original."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, optimize_fully: bool = True
    ) -> None:
        functools.update_wrapper(self, function)
        super().__init__(lambda *_: function, inline)
        self.py_func = function
        self._optimize_fully = optimize_fully
        self._dispatchers: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = tuple(map(_type_key, arguments))
        if key not in self._dispatchers:
            with COMPILING:
                if key not in self._dispatchers:  # another thread may have compiled it meanwhile
                    types = tuple(map(numba.typeof, arguments))
                    dispatcher = compile_kernel(self.py_func, types, self._optimize_fully)
                    self._dispatchers[key] = dispatcher
        return self._dispatchers[key](*arguments)

    def __reduce__(self) -> str:
        """Pickle a kernel by its name, as a plain function is pickled."""
        return self.py_func.__qualname__


def _type_key(value: Any) -> Hashable:
    """Return a key that differs between any two values to which Numba gives different types.

    ``numba.typeof`` would serve, but it is too slow to run at every call of a kernel.
    """
    cls: Any = type(value)
    if cls is float or value is None:
        return cls
    if cls is np.ndarray:
        return value.dtype, value.ndim, value.flags.num  # the layout, alignment and writability
    if cls is int:
        return value.bit_length() < 64  # Numba takes a larger integer as unsigned
    if cls is np.void:  # one record of a structured array
        return cls, value.dtype
    if isinstance(value, float | complex | bool | np.number):
        return cls
    if isinstance(value, tuple):
        return cls, *map(_type_key, value)
    return numba.typeof(value)


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use: serial, without the GIL, and with IEEE arithmetic.

    The result takes its arguments by position, from Python or from another kernel. It cannot make
    arrays, nor assign one to a slice of another.
    """
    return _Kernel(function)


def fast_compile(function: Callable[..., Any]) -> Any:
    """Like `jit`, but optimise at level 2 and unroll no loops, in two thirds of the time.

    This suits a kernel that a first draw waits for, and that gains little from unrolled loops.
    """
    return _Kernel(function, optimize_fully=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `jit`, but inline the function in every kernel that calls it, as inner loops need."""
    return _Kernel(function, inline=True)
