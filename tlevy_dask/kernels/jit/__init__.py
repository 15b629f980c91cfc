"""The compiler of kernels. Only this folder imports Numba or llvmlite.

A kernel is a Python function with the decorator `jit`, `fast_compile` or `inlined`. The rules:

- It takes arrays, numbers, tuples and None, by position, and may call other kernels.
- It makes no array, and assigns none to a slice of another. Its caller supplies scratch arrays.
- It checks no bounds. Its caller checks the arguments, and NUMBA_BOUNDSCHECK=1 finds mistakes.
- It is serial, and rounds as IEEE 754 says. A product and a sum are fused only by `fma`.
- If it makes draws, it takes log, exp and sine from `kernels.elementary`, since the system's maths
  library differs between machines. Those functions are SIMD formulas: see `simd` and `simd_loops`.
- In an inner loop, an index that is not the loop's own counter is wrapped in `unsigned`.
"""

from tlevy_dask.kernels.jit.callees import may_be_nonzero, method_caller
from tlevy_dask.kernels.jit.intrinsics import unsigned
from tlevy_dask.kernels.jit.kernel import fast_compile, inlined, jit

__all__ = ["fast_compile", "inlined", "jit", "may_be_nonzero", "method_caller", "unsigned"]
