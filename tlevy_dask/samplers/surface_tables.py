"""Rearranges a `Surface` into the look-up tables that the kernels read.

A surface is a function of a variable v and of the step length t. The axis of log t is cut into
panels. Each panel has two *sides*, for the draws below and above the centre of the law, and each
side is a piecewise polynomial in v whose coefficients are polynomials in log t. ``surface.cuts``
holds the ends of the panels, ``counts`` the number of pieces of each side, and ``scalars`` the
polynomials for the quantities that depend on t alone, such as a location.

`QuantileRange` and `RejectionRange` build these tables once on each worker.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import aligned_zeros
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH
from tlevy_dask.kernels.ranges.surface import (
    GUIDE_DENSITY,
    GUIDE_REACH,
    SURFACE_GUIDE_BINS,
    SurfaceTables,
)
from tlevy_dask.piecewise.surface import Surface

_PARAMETERS_PER_LENGTH = 8  # the panel, the position within the panel, and six scalars of the law


def build_surface_tables(surface: Surface) -> SurfaceTables:
    """Return the kernels' tables for a surface that has passed `check_surface`.

    To find the piece that holds v without a binary search, a kernel uses a guide table. The axis of
    v is cut into equal cells, and the guide gives the piece that holds the start of each cell, for
    each side of each panel. The kernel then walks forward while v is past the end of the piece.
    """
    first_pieces = np.append(0, np.cumsum(surface.counts)).astype(np.int64)  # of each side
    # A piece's label is the distance from the centre of an atom at the piece's end, or else 0.
    starts, ends, end_labels = surface.pieces.T
    pieces = np.column_stack([starts, 1 / (ends - starts), ends, end_labels])
    pieces[first_pieces[1:] - 1, 2] = np.inf  # so that a walk stops at the last piece of its side

    # The guide has GUIDE_DENSITY cells to a unit of v, for |v| up to GUIDE_REACH. Its first two
    # cells take all smaller v. A v just short of the start of a cell may be rounded into that cell,
    # and then reads the value at the start of the next piece.
    inner_starts = np.arange(1, SURFACE_GUIDE_BINS - 1) / GUIDE_DENSITY - GUIDE_REACH
    cell_starts = np.append([-np.inf] * 2, inner_starts)
    guide = [
        first + pieces[first:stop, 2].searchsorted(cell_starts, "right")
        for first, stop in pairwise(first_pieces)
    ]
    return SurfaceTables(
        np.array(surface.cuts),
        _in_horner_order(surface.scalars),
        _in_horner_order(surface.coefficients),
        pieces.ravel(),
        first_pieces,
        np.concatenate(guide).astype(np.uint32),
    )


def _in_horner_order(coefficients: Floats) -> Floats:
    """Return a copy in which axis 1, the powers of the log t variable, runs from the highest down.

    That is the order in which Horner's rule reads them. The last axis has eight entries, the powers
    of the variable of a piece or the scalars. The copy is aligned, so they fill one cache line.
    """
    out = aligned_zeros(coefficients.shape)
    out[...] = coefficients[:, ::-1]
    return out


def length_parameters(
    kernel: Callable[[SurfaceTables, Floats, Floats], None], tables: SurfaceTables, lengths: Floats
) -> Floats:
    """Return the parameters that ``kernel`` reads off a surface, with a column for each length."""
    # The kernel writes whole SIMD vectors, so each row needs room beyond its last column.
    out = np.zeros((_PARAMETERS_PER_LENGTH, len(lengths) + SIMD_WIDTH))
    kernel(tables, lengths, out)
    return out[:, : len(lengths)]
