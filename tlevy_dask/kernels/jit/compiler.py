"""Turns a Python function and its argument types into machine code, by one of two routes.

The usual route is the pipeline of `shortened`, which compiles several times faster than Numba's own
but relies on Numba's internals. If that module cannot be imported, or fails on a kernel that plain
``numba.njit`` can compile, the process warns once and takes the standard route from then on:
``numba.njit`` and ``numba.extending.overload``. Neither route may reorder or fuse floating-point
operations, so both give the same bits.

The decorators of `kernel` call `compile_kernel`. A *kernel* is such a compiled function, and a
*dispatcher* is Numba's object for it. With ``optimize_fully`` false, the shortened pipeline
optimises at level 2 and unrolls no loops, which compiles sooner. The standard route ignores it.
"""

import contextlib
import gc
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, cast

import numba
from numba.extending import overload

from tlevy_dask.kernels.jit import cache

COMPILING = threading.RLock()  # held around `compile_kernel`, which may change the route

# No fastmath, since every machine must round alike. No parallel, since Dask owns the threads.
# Under NumPy's error model, a division by zero gives inf or NaN and needs no test.
_CALLEE_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_KERNEL_OPTIONS: dict[str, Any] = _CALLEE_OPTIONS | {"nogil": True}


@dataclass
class _Route:
    """Which route this process takes."""

    failure: str | None = None  # why the shortened pipeline is not used; None while it is
    has_warned: bool = False


_route = _Route()
try:
    from tlevy_dask.kernels.jit import shortened
except Exception as error:  # a changed internal can raise an error of any class
    _route.failure = repr(error)


class Callee:
    """A function that kernels can call, on either route.

    ``choose`` is given the Numba types of the arguments of a call, while the caller is compiled. It
    returns the Python function to compile for those types.
    """

    def __init__(self, choose: Callable[..., Callable[..., Any]], inline: bool = False) -> None:
        self._choose = choose
        self._shortened_type: Any = None
        self._options = _CALLEE_OPTIONS | {"forceinline": inline}
        overload(self, jit_options=cast(Any, self._options), strict=False)(choose)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("This function can be called only from a kernel.")

    @property
    def _numba_type_(self) -> Any:
        """Numba's type for this object. None makes Numba use the `overload` registered above."""
        if _route.failure is not None:
            return None
        if self._shortened_type is None:
            self._shortened_type = shortened.callee_type(self, self._choose, self._options)
        return self._shortened_type


def kernel_options(optimize_fully: bool = True) -> dict[str, Any]:
    """Return the keyword arguments of ``numba.njit`` for a kernel, on the present route."""
    if _route.failure is not None:
        return _KERNEL_OPTIONS
    return _KERNEL_OPTIONS | shortened.kernel_options(optimize_fully)


def compile_kernel(
    function: Callable[..., Any], signature: tuple[Any, ...], optimize_fully: bool
) -> Any:
    """Return a Numba dispatcher that runs ``function`` on arguments of the types in ``signature``.

    The caller holds the lock `COMPILING`.
    """
    if vars(numba.config)["DISABLE_JIT"]:
        raise RuntimeError("tlevy_dask needs Numba's compiler. Unset NUMBA_DISABLE_JIT.")
    try:
        dispatcher = _load_or_compile(function, signature, optimize_fully)
    except Exception as error:
        if _route.failure is not None:
            raise
        _route.failure = repr(error)
        try:
            dispatcher = _load_or_compile(function, signature, optimize_fully)
        except BaseException:
            _route.failure = None  # both routes failed, so the fault lies with the kernel
            raise
    _warn_once_of_standard_route()
    return dispatcher


def _load_or_compile(
    function: Callable[..., Any], signature: tuple[Any, ...], optimize_fully: bool
) -> Any:
    """Read a kernel from the disk cache, or else compile it on the present route and cache it.

    Without a signature, ``numba.njit`` compiles nothing, and gives an empty dispatcher for the
    cache to fill. With one, it compiles at once.
    """
    options = kernel_options(optimize_fully)
    with _garbage_collection_paused():
        dispatcher = numba.njit(**options)(function)
        if not cache.load(dispatcher, signature):
            dispatcher = numba.njit(signature, **options)(function)
            cache.save(dispatcher, signature)
    return dispatcher


def _warn_once_of_standard_route() -> None:
    """Tell the user why compiling is slow, the first time that the standard route is taken."""
    if _route.failure is None or _route.has_warned:
        return
    _route.has_warned = True
    warnings.warn(
        f"With Numba {numba.__version__}, tlevy_dask cannot use its faster way to compile, and "
        "uses Numba's standard one. Results are the same, but take longer. Upgrade tlevy_dask, or "
        f"install a version of Numba that it supports. The cause: {_route.failure}",
        RuntimeWarning,
        stacklevel=2,
    )


@contextlib.contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause Python's collector of reference cycles, and then restore its state.

    The compiler makes so many objects that the collector would scan all others again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
