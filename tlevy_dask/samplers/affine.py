"""Affine maps of blocks of draws: a weighted sum of the blocks, plus a location or a drift.

Each kind of `Request` implements its method ``combine`` with these functions. A kernel adds the
terms in a fixed order, because the rounding of a BLAS routine depends on the size of the block.
"""

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.combine import combine


def fill_with_location(out: Floats, weights: Floats, draws: Floats, location: Floats) -> None:
    """Write ``location + weights @ draws`` into the C-contiguous block ``out``.

    ``draws[k]`` is the block of part k, and ``weights`` has a row for each entry of ``location``.
    """
    dim = np.size(location)
    n_increments = out.size // dim
    combine(
        out.reshape(n_increments, dim),
        np.array(location).reshape(dim),
        np.array(weights).reshape(dim, len(draws)),
        draws.reshape(len(draws), n_increments),
        thread_batch()["spare"],  # scratch for the partial sums
    )


def fill_with_drift(
    out: Floats, weights: Floats, draws: Floats, drift: Floats, lengths: Floats
) -> None:
    """Write ``drift * t + weights @ draws`` into ``out``, where t is ``lengths[j]`` in column j."""
    # The kernel can write only to contiguous memory.
    total = out if out.flags.c_contiguous else np.empty(out.shape)
    fill_with_location(total, weights, draws, np.zeros(weights.shape[:-1]))
    if total is not out or drift.any():
        shifts = np.multiply.outer(lengths, drift)
        # If the parts are vectors and the drift is one number, all components share that number.
        missing_axes = out.ndim - 1 - shifts.ndim
        np.add(total, shifts.reshape(shifts.shape + (1,) * missing_axes), out=out)
