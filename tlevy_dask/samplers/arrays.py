"""Checks of the arrays that samplers hold. Kernels trust whatever has passed them."""

from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.piecewise.grid import Grid

MAX_DEGREE = 15


def frozen(name: str, value: Any) -> Floats:
    """``value`` as a finite, read-only, C-contiguous array of floats of its own."""
    array = np.array(value, np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds {array[~np.isfinite(array)][0]}.")
    array.flags.writeable = False
    return array


def spread_over(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """`frozen`, with one entry for each component; a single number serves them all."""
    if np.shape(value) not in (shape, ()):
        raise ValueError(f"{name} must have shape {shape}, but it has shape {np.shape(value)}.")
    return frozen(name, np.broadcast_to(value, shape))


def check_grid(name: str, grid: Grid) -> None:
    """Refuse a grid that does not describe a piecewise polynomial."""
    if not isinstance(grid, Grid):
        raise TypeError(f"{name} must be a Grid, but it is a {type(grid).__name__}.")
    edges, coefficients = grid.edges, grid.coefficients
    if not (isinstance(edges, np.ndarray) and isinstance(coefficients, np.ndarray)):
        raise TypeError(f"The edges and coefficients of {name} must be arrays.")
    if (
        coefficients.ndim != 2
        or coefficients.size == 0
        or coefficients.shape[1] > MAX_DEGREE + 1
        or edges.shape != (len(coefficients) + 1,)
    ):
        raise ValueError(
            f"{name} must have n + 1 edges and n rows of at most {MAX_DEGREE + 1} coefficients, "
            f"but their shapes are {edges.shape} and {coefficients.shape}."
        )
    with np.errstate(all="ignore"):
        widths, largest = np.diff(edges), abs(coefficients).sum(axis=1)
    if not (np.isfinite(edges).all() and np.isfinite(largest).all()):
        raise ValueError(f"The edges, coefficients and values of {name} must be finite.")
    if not ((widths > 0) & np.isfinite(widths)).all():
        raise ValueError(f"The edges of {name} must increase strictly, by finite steps.")
