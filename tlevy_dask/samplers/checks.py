"""Checks of the arrays and tables that samplers hold, and of the blocks that samplers fill.

The compiled kernels check no bounds, and a sampler's fields may come from a damaged store. So every
sampler passes its fields through these functions when it is constructed, and `Sampler.fill` does
the same with its arguments. Each function raises TypeError or ValueError.
"""

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit.simd_tables import TERMS
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.stream import MAX_PATHS, MAX_STEPS

_MAX_DEGREE = 15  # of a grid's polynomials, which bounds the work that a stored grid can demand
# A surface's variable is a logarithm of a float, or the difference of two, and so stays far below
# this bound.
_MAX_SURFACE_EDGE = 1e4
_MIN_SURFACE_WIDTH = 1e-300  # of a piece, so that the reciprocal of the width is finite


def frozen_array(name: str, value: ArrayLike) -> Floats:
    """Return a read-only, C-contiguous float64 copy of ``value``, which must be finite."""
    array = np.array(value, np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds {array[~np.isfinite(array)][0]}.")
    array.flags.writeable = False
    return array


def frozen_broadcast(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return `frozen_array` of this ``shape``. ``value`` has the shape already, or is a number."""
    if np.shape(value) not in (shape, ()):
        raise ValueError(f"{name} must have shape {shape}, but it has shape {np.shape(value)}.")
    return frozen_array(name, np.broadcast_to(value, shape))


def check_grid(name: str, grid: Grid) -> None:
    """Refuse a grid that does not describe a piecewise polynomial with finite values."""
    if not isinstance(grid, Grid):
        raise TypeError(f"{name} must be a Grid, but it is a {type(grid).__name__}.")
    edges, coefficients = grid.edges, grid.coefficients
    if not (isinstance(edges, np.ndarray) and isinstance(coefficients, np.ndarray)):
        raise TypeError(f"The edges and coefficients of {name} must be arrays.")
    if (
        coefficients.ndim != 2
        or coefficients.size == 0
        or coefficients.shape[1] > _MAX_DEGREE + 1
        or edges.shape != (len(coefficients) + 1,)
    ):
        raise ValueError(
            f"{name} must have n + 1 edges and n rows of at most {_MAX_DEGREE + 1} coefficients, "
            f"but their shapes are {edges.shape} and {coefficients.shape}."
        )
    with np.errstate(all="ignore"):
        widths = np.diff(edges)
        value_bounds = abs(coefficients).sum(axis=1)  # each polynomial is evaluated on [0, 1]
    if not (np.isfinite(edges).all() and np.isfinite(value_bounds).all()):
        raise ValueError(f"The edges, coefficients and values of {name} must be finite.")
    if not ((widths > 0) & np.isfinite(widths)).all():
        raise ValueError(f"The edges of {name} must increase strictly, by finite steps.")


def check_surface(name: str, surface: Surface) -> None:
    """Refuse a surface whose arrays do not fit together in the way that `Surface` describes.

    A surface is a piecewise polynomial in a variable v and in log t. ``cuts`` divides log t into
    panels, each with one entry of ``kinds`` and of ``scalars``, and with two sides. ``counts`` has
    the number of pieces of each side. A row of ``pieces`` is a start in v, an end and a label. Each
    polynomial has ``n_powers`` coefficients in log t, times ``TERMS`` in v.
    """
    if not isinstance(surface, Surface):
        raise TypeError(f"{name} must be a Surface, but it is a {type(surface).__name__}.")
    _checks.non_negative("error", surface.error)
    cuts, counts, pieces = surface.cuts, surface.counts, surface.pieces
    arrays = cuts, surface.kinds, surface.scalars, counts, pieces, surface.coefficients

    n_panels, n_powers, n_pieces = len(cuts) - 1, surface.coefficients.shape[1], counts.sum()
    shapes = [array.shape for array in arrays]
    expected_shapes = [
        (n_panels + 1,),
        (n_panels,),
        (n_panels, n_powers, TERMS),
        (2 * n_panels,),
        (n_pieces, 3),
        (n_pieces, n_powers, TERMS),
    ]
    if shapes != expected_shapes or not n_panels:
        raise ValueError(f"The arrays of {name} have the shapes {shapes}.")

    finite = all(np.isfinite(array).all() for array in arrays)
    if not finite or (counts < 1).any() or (counts % 1).any():
        raise ValueError(f"The numbers of {name} must be finite, and its counts whole.")

    # A piece starts where the previous piece ends, unless it is the first of a side of a panel.
    starts, ends = pieces[:, 0], pieces[:, 1]
    after_gaps = np.flatnonzero(starts[1:] != ends[:-1]) + 1
    if not (
        np.isin(after_gaps, np.cumsum(counts)).all()
        and abs(pieces[:, :2]).max() < _MAX_SURFACE_EDGE
        and (np.diff(cuts) > 0).all()
        and (ends > starts + _MIN_SURFACE_WIDTH).all()
    ):
        raise ValueError(f"The cuts and the edges of {name} must increase strictly.")


def check_block(
    shape: tuple[int, ...], out: Floats, proposals: Ints, first_path: int, steps: int | Ints
) -> int | Ints:
    """Check the arguments of `Sampler.fill` for increments of this ``shape``.

    ``out`` is paths by columns, and ``proposals`` has a counter for each path. ``steps`` is the
    first of consecutive steps, or the step of each column.

    Returns ``steps`` as a Python integer, or as a new array of int64.
    """
    fits = out.ndim >= 2 and out.shape[2:] == shape and out.dtype == np.float64
    if not (fits and out.flags.c_contiguous and out.flags.writeable):
        raise ValueError(
            f"out must be a writable, C-contiguous float64 array of shape (paths, columns, "
            f"*{shape}), but it is {out.dtype} of shape {out.shape} with strides {out.strides}."
        )
    n_paths, n_columns = out.shape[:2]
    if proposals.shape != (n_paths,) or proposals.dtype != np.int64:
        raise ValueError(
            f"proposals must be int64 of shape ({n_paths},), "
            f"but it is {proposals.dtype} of shape {proposals.shape}."
        )
    check_indices("paths", int(first_path), int(first_path) + n_paths, MAX_PATHS)
    if isinstance(steps, int | np.integer):
        check_indices("steps", int(steps), int(steps) + n_columns, MAX_STEPS)
        return int(steps)
    steps = np.array(steps, np.int64)
    check_one_per_column("steps", steps, n_columns)
    if n_columns:
        check_indices("steps", steps.min(), int(steps.max()) + 1, MAX_STEPS)
    return steps


def check_one_per_column(name: str, values: Floats | Ints, n_columns: int) -> None:
    """Refuse an array that does not have exactly one entry for each column of a block."""
    if values.shape != (n_columns,):
        raise ValueError(f"{name} must have shape ({n_columns},), but it has shape {values.shape}.")


def check_indices(name: str, start: int, stop: int, limit: int) -> None:
    """Refuse indices ``start <= i < stop`` that do not fit in the random generator's counter."""
    if start < 0 or stop > limit:
        raise ValueError(f"{name} must lie in [0, {limit}), but they span [{start}, {stop}).")
