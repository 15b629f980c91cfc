"""Runs a formula of lanes on NumPy arrays."""

import numba
import numpy as np

from tlevy_dask.kernels.compiler import OPTIONS
from tlevy_dask.kernels.lanes import WIDTH, lanewise


def compiled(formula, *kinds):
    """A function of arrays and named tuples, whose results have the dtypes ``kinds``."""
    loop = lanewise(formula)
    kernel = numba.njit(**OPTIONS)(lambda n, inputs, outputs: loop(n, inputs, outputs))

    def call(*inputs):
        n = len(inputs[-1])
        padded = tuple(x if isinstance(x, tuple) else np.resize(x, n + WIDTH) for x in inputs)
        outputs = tuple(np.empty(n + WIDTH, kind) for kind in kinds or (float,))
        kernel(n, padded, outputs)
        return [output[:n] for output in outputs] if kinds else outputs[0][:n]

    return call
