"""Draws by inversion of the distribution function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.densities.grids import QuantileGrid
from tlevy_dask.kernels.batch import aligned, thread_batch
from tlevy_dask.kernels.quantile import (
    CELLS,
    FIRST_CELL,
    GUIDE_SHIFT,
    ROW,
    QuantileConstants,
    fill_by_columns,
    fill_by_rows,
)
from tlevy_dask.kernels.rows import TERMS
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.arrays import check_grid
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_direct
from tlevy_dask.samplers.stream import Stream

_QUARTILE = 0.25
_SLOPES = (0, 2**12, 2**14, 2**16)  # with the last, the guide still fits the second-level cache
_RARE = 0.03  # edges passed by a mean draw; each costs a mispredicted branch, or two draws' time
_FAINTEST = 1e-200  # above it, one over the width of any piece is a float
_LONG_ROW = 64  # steps; from here on it is faster to fill a block by rows than by columns


@dataclass(frozen=True, eq=False)
class QuantileSampler(Sampler):
    """Reads a quantile grid at a tail probability of 63 bits, on a side that one more bit picks."""

    grid: QuantileGrid

    def __post_init__(self) -> None:
        if not isinstance(self.grid, QuantileGrid):
            raise TypeError(f"grid must be a QuantileGrid, but it is a {type(self.grid).__name__}.")
        _checks.real("location", self.grid.location)
        _checks.non_negative("tv_error", self.grid.tv_error)
        for name, half in (("lower", self.grid.lower), ("upper", self.grid.upper)):
            check_grid(f"the {name} quantile grid", half)
            if half.coefficients.shape[1] > TERMS:
                raise ValueError(
                    f"The {name} quantile grid must have at most {TERMS} coefficients to a piece, "
                    f"but it has {half.coefficients.shape[1]}."
                )
            if not _FAINTEST <= half.edges[0] < half.edges[-1] <= 1:
                raise ValueError(
                    f"The edges of the {name} quantile grid must be probabilities of at least "
                    f"{_FAINTEST:g}, but they run from {half.edges[0]:g} to {half.edges[-1]:g}."
                )

    @property
    def method(self) -> str:
        return "inversion"

    @property
    def tv_error(self) -> float:
        return float(self.grid.tv_error)

    @cached_property
    def constants(self) -> QuantileConstants:
        """The tables that kernels read."""
        lower, upper = _rows(self.grid.lower), _rows(self.grid.upper)
        slope, starts = _cells(np.append(self.grid.lower.edges, self.grid.upper.edges))
        guide = np.empty((len(starts), 2), np.uint32)
        guide[:, 0] = np.searchsorted(lower[:, 0], starts, side="right")
        guide[:, 1] = np.searchsorted(upper[:, 0], starts, side="right") + len(lower)
        pieces = aligned((len(lower) + len(upper), ROW))
        pieces[:, : 3 + TERMS] = np.concatenate([lower, upper])
        return QuantileConstants(guide, pieces, float(self.grid.location), slope)

    @property
    def bulk(self) -> tuple[float, float]:
        """Roughly where most draws fall: a centre, and a width."""
        lower, upper = self.grid.lower, self.grid.upper
        width = _near(upper, _QUARTILE) - _near(lower, _QUARTILE)
        return self.grid.location + _near(lower, 0.5), abs(width)

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block((), out, proposals, stream, first_path, steps)
        if len(block.steps) or not out.size:
            fill_direct(self.constants, out, block)
        else:
            fill = fill_by_rows if block.columns >= _LONG_ROW else fill_by_columns
            fill(self.constants, out.reshape(-1), block, thread_batch())


def _cells(edges: Floats) -> tuple[float, Floats]:
    """The least slope at which few draws pass an edge within their cell, and the cells' starts.

    Cells that are even in the logarithm suit most laws. A spike, such as a short step of a variance
    gamma law has, crowds thousands of pieces into the body, which then needs even cells as well.
    """
    leading = ((FIRST_CELL + np.arange(CELLS, dtype=np.int64)) << GUIDE_SHIFT).view(np.float64)
    for slope in _SLOPES:
        starts = np.sort(np.append(leading, (np.arange(slope // 2) + 0.5) / slope), kind="stable")
        ends = np.append(starts, 0.5)[np.searchsorted(starts, edges)]
        if np.maximum(ends - edges, 0).sum() < _RARE:
            break
    return float(slope), starts


def _rows(grid: Grid) -> Floats:
    """The pieces as `QuantileConstants` has them, between two that hold the end values."""
    edges, coefficients = grid.edges, grid.coefficients
    rows = np.zeros((len(edges) + 1, 3 + TERMS))
    rows[:-1, 0], rows[-1, 0] = edges, np.inf
    rows[1:-1, 1] = edges[:-1]
    rows[1:-1, 2] = 1 / np.diff(edges)
    rows[1:-1, -coefficients.shape[1] :] = coefficients[:, ::-1]
    rows[0, -1], rows[-1, -1] = coefficients[0, 0], np.cumsum(coefficients[-1, ::-1])[-1]
    return rows


def _near(grid: Grid, tail: float) -> float:
    """The grid at this tail probability, were each piece a straight line."""
    values = np.append(grid.coefficients[:, 0], grid.coefficients[-1].sum())
    return float(np.interp(tail, grid.edges, values))
