"""Scalar operations for kernels that Numba does not offer, and what the processor can do.

A function with the decorator `intrinsic` runs while a kernel is compiled. It is given the types of
the arguments, and returns a signature and a function that emits the LLVM instructions of the call.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

intrinsic: Any = _intrinsic  # Numba's stubs count the context among the arguments of a call

# Write ``array[unsigned(i)]``: Numba tests a signed index for being negative at every use.
unsigned = np.uint64


def _targets_avx512() -> bool:
    """Return whether Numba compiles for AVX-512: by its settings if any, else by the processor."""
    settings = vars(numba.config)
    if settings["CPU_FEATURES"] is not None:
        return "+avx512f" in settings["CPU_FEATURES"].split(",")
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list the features on some systems
        return False
    return bool(settings["ENABLE_AVX"] and features.get("avx512f"))


HAS_AVX512 = _targets_avx512()


@intrinsic
def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``, rounded once, whether or not the CPU has an instruction for it."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic
def trailing_zeros(_context: Any, word: Any) -> Any:
    """Return the position of the lowest set bit of a 64-bit word, which must not be 0."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zero_is_undefined = ir.IntType(1)(1)
        return builder.cttz(arguments[0], zero_is_undefined)

    return types.uint64(types.uint64), emit
