"""A checked `Surface`, as the tables that kernels read."""

from itertools import pairwise
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import aligned
from tlevy_dask.kernels.lanes import WIDTH
from tlevy_dask.kernels.ranges.surface import GUIDE_CELLS, GUIDE_DENSITY, GUIDE_REACH, Sheets
from tlevy_dask.kernels.rows import TERMS
from tlevy_dask.piecewise.surface import Surface

_ROWS = 8


def check_surface(name: str, surface: Surface) -> None:
    """Refuse a surface whose parts do not fit together. Kernels trust one that has passed."""
    if not isinstance(surface, Surface):
        raise TypeError(f"{name} must be a Surface, but it is a {type(surface).__name__}.")
    _checks.non_negative("error", surface.error)
    *arrays, _ = vars(surface).values()
    cuts, _, _, counts, pieces, coefficients = arrays
    panels, powers = len(cuts) - 1, coefficients.shape[1]
    shapes = [(panels + 1,), (panels,), (panels, powers, TERMS), (2 * panels,)]
    shapes += [(counts.sum(), 3), (counts.sum(), powers, TERMS)]
    if [array.shape for array in arrays] != shapes or not panels:
        raise ValueError(f"The arrays of {name} have the shapes {[a.shape for a in arrays]}.")
    if (
        not all(np.isfinite(array).all() for array in arrays)
        or (counts < 1).any()
        or (counts % 1).any()
    ):
        raise ValueError(f"The numbers of {name} must be finite, and its counts whole.")
    breaks = np.flatnonzero(pieces[1:, 0] != pieces[:-1, 1]) + 1
    joined = np.isin(breaks, np.cumsum(counts)).all() and abs(pieces[:, :2]).max() < 1e4
    if not (joined and (np.diff(cuts) > 0).all() and (pieces[:, 1] > pieces[:, 0] + 1e-300).all()):
        raise ValueError(f"The cuts and the edges of {name} must increase strictly.")


def _from_the_highest(coefficients: Floats) -> Floats:
    """Each power of tau on a cache line of its own."""
    out = aligned(coefficients.shape)
    out[...] = coefficients[:, ::-1]
    return out


def sheets_of(surface: Surface) -> Sheets:
    """What is derived from a surface on each worker."""
    firsts = np.append(0, np.cumsum(surface.counts)).astype(np.int64)
    starts, ends, marks = surface.pieces.T
    pieces = np.column_stack([starts, 1 / (ends - starts), ends, marks])
    pieces[firsts[1:] - 1, 2] = np.inf
    # The first two cells take all that lies below, and a point a hair short of a cell may round
    # into it, where it reads the end of the next piece.
    cells = np.append([-np.inf] * 2, np.arange(1, GUIDE_CELLS - 1) / GUIDE_DENSITY - GUIDE_REACH)
    guide = [a + pieces[a:b, 2].searchsorted(cells, "right") for a, b in pairwise(firsts)]
    return Sheets(
        np.array(surface.cuts),
        _from_the_highest(surface.scalars),
        _from_the_highest(surface.coefficients),
        pieces.ravel(),
        firsts,
        np.concatenate(guide).astype(np.uint32),
    )


def rows_of(write: Any, sheets: Sheets, lengths: Floats) -> Floats:
    """The rows that the kernel ``place`` or ``frames`` writes for these lengths."""
    out = np.zeros((_ROWS, len(lengths) + WIDTH))
    write(sheets, lengths, out)
    return out[:, : len(lengths)]
