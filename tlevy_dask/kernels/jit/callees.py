"""Functions for kernels whose code depends on the types of their arguments.

The choice is made while the calling kernel is compiled, so it costs nothing at run time.
"""

from collections.abc import Callable
from typing import Any

from numba import types

from tlevy_dask.kernels.jit.compiler import Callee


def method_caller(name: str) -> Any:
    """Return ``f`` such that in a kernel, ``f(x, *arguments)`` means ``x.name(*arguments)``.

    ``x`` is a named tuple. Numba knows the fields of a named tuple, but not its methods.
    """
    return Callee(lambda tuple_type, *_: getattr(tuple_type.instance_class, name))


def _choose_nonzero_test(argument_type: Any) -> Callable[[Any], bool]:
    """Return the body of `may_be_nonzero`: ``x != 0`` for a number, and True for any array.

    A kernel uses it to skip work that a parameter of 0 makes needless. A parameter may also be an
    array with a value for each draw, and then the work is always done.
    """
    if isinstance(argument_type, types.Array):
        return lambda _: True
    return lambda x: x != 0


may_be_nonzero: Any = Callee(_choose_nonzero_test)
