"""Runs a SIMD formula on NumPy arrays."""

import numba
import numpy as np

from tlevy_dask.kernels.jit.compiler import kernel_options
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH, simd_loop


def compiled(formula, *kinds):
    """A function of arrays and named tuples, whose results have the dtypes ``kinds``."""
    loop = simd_loop(formula)
    kernel = numba.njit(**kernel_options())(lambda n, inputs, outputs: loop(n, inputs, outputs))

    def call(*inputs):
        n = len(inputs[-1])
        padded = tuple(x if isinstance(x, tuple) else np.resize(x, n + SIMD_WIDTH) for x in inputs)
        outputs = tuple(np.empty(n + SIMD_WIDTH, kind) for kind in kinds or (float,))
        kernel(n, padded, outputs)
        return [output[:n] for output in outputs] if kinds else outputs[0][:n]

    return call
