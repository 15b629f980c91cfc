"""Increments by inversion: a tabulated quantile function is evaluated at a uniform draw.

`QuantileSampler` holds a `QuantileGrid`, a piecewise polynomial for one step length.
`QuantileRange` holds a `Surface`, which also interpolates between step lengths. `densities` builds
both tables; this module checks them and lays them out for the kernels.

One random bit picks the lower or the upper half of the law, and 63 bits give the tail probability
within that half, so both tails are equally well resolved. Each half is a `Grid`: between two of its
``edges``, which are tail probabilities, it is a polynomial in the fraction of that piece, with the
lowest power first. A *guide table* finds the piece for a probability without a binary search: it
cuts the probabilities into cells, and lists the piece in which each cell starts.

The step lengths of a surface are cut into *panels*. Each panel has a table for each *side* of the
law, below and above its centre.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.densities.grids import QuantileGrid
from tlevy_dask.kernels.batch import aligned_zeros, thread_batch
from tlevy_dask.kernels.jit.simd_tables import TERMS
from tlevy_dask.kernels.quantile import (
    FIRST_GUIDE_BIN,
    GUIDE_SHIFT,
    N_GUIDE_BINS,
    PIECE_COLUMNS,
    QuantileConstants,
    fill_by_columns,
    fill_by_rows,
)
from tlevy_dask.kernels.ranges.quantile import (
    LengthParameters,
    SurfaceConstants,
    fill_quantiles,
    fill_surface,
    write_length_parameters,
)
from tlevy_dask.kernels.ranges.surface import SurfaceTables
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.checks import check_grid, check_surface
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler, fill_direct
from tlevy_dask.samplers.sampler import DRAW_METHODS, Costs
from tlevy_dask.samplers.step_range import (
    RangeProposal,
    RangeRequest,
    kernel_arguments,
    lane_parameters,
)
from tlevy_dask.samplers.surface_tables import build_surface_tables, length_parameters

# The numbers of equal guide cells per unit of probability that are tried, in turn. With the last,
# the guide still fits in the second-level cache.
_GUIDE_DENSITIES = (0, 2**12, 2**14, 2**16)
# The pieces that a draw may have to skip on average. Each costs a mispredicted branch, which takes
# as long as two draws.
_MAX_MEAN_SKIPS = 0.03
_MIN_EDGE = 1e-200  # for edges above this, the reciprocal of the width of any piece is finite
_MIN_COLUMNS_BY_ROWS = 64  # from this many steps on, a block is filled faster row by row


@dataclass(frozen=True, eq=False)
class QuantileSampler(FixedStepSampler):
    """Draws by inversion from the quantile ``grid`` of one step length."""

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
            if not _MIN_EDGE <= half.edges[0] < half.edges[-1] <= 1:
                raise ValueError(
                    f"The edges of the {name} quantile grid must be probabilities of at least "
                    f"{_MIN_EDGE:g}, but they run from {half.edges[0]:g} to {half.edges[-1]:g}."
                )

    @property
    def method(self) -> str:
        return "inversion"

    @property
    def tv_error(self) -> float:
        return float(self.grid.tv_error)

    @cached_property
    def constants(self) -> QuantileConstants:
        """The kernel's tables: the pieces of both halves, and the guide to those pieces.

        For each guide cell and each half, the guide gives the piece that holds the start of the
        cell. The kernel starts at that piece, and skips forward to the piece that holds the draw.
        """
        lower, upper = _piece_rows(self.grid.lower), _piece_rows(self.grid.upper)
        density, cell_starts = _guide_cells(np.append(self.grid.lower.edges, self.grid.upper.edges))
        guide = np.empty((len(cell_starts), 2), np.uint32)
        guide[:, 0] = np.searchsorted(lower[:, 0], cell_starts, side="right")
        guide[:, 1] = np.searchsorted(upper[:, 0], cell_starts, side="right") + len(lower)
        pieces = aligned_zeros((len(lower) + len(upper), PIECE_COLUMNS))
        pieces[:, : lower.shape[1]] = np.concatenate([lower, upper])
        return QuantileConstants(guide, pieces, float(self.grid.location), density)

    @property
    def centre_and_width(self) -> tuple[float, float]:
        """The approximate median and interquartile range."""
        lower, upper = self.grid.lower, self.grid.upper
        median = self.grid.location + _interpolate_linearly(lower, 0.5)
        width = _interpolate_linearly(upper, 0.25) - _interpolate_linearly(lower, 0.25)
        return median, abs(width)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        block = request.for_kernel(out.shape[1])
        if len(block.steps) or not out.size:
            fill_direct(self.constants, out, request)
        else:
            # The list of steps is empty, which means consecutive steps. These kernels give the same
            # draws as `fill_direct`, but one call of the random generator serves two paths.
            kernel = fill_by_rows if out.shape[1] >= _MIN_COLUMNS_BY_ROWS else fill_by_columns
            kernel(self.constants, out.reshape(-1), block, thread_batch())


@dataclass(frozen=True, eq=False)
class QuantileRange(RangeProposal):
    """Draws by inversion from a quantile ``surface``, with the uniforms of `QuantileSampler`."""

    surface: Surface

    def __post_init__(self) -> None:
        check_surface("surface", self.surface)

    @property
    def tv_error(self) -> float:
        return float(self.surface.error)

    def costs(self, lengths: Floats) -> Costs:
        return Costs(DRAW_METHODS.index("inversion"), 0, 0.0)

    @cached_property
    def _tables(self) -> SurfaceTables:
        """The surface, rearranged into the look-up tables that the kernels read."""
        return build_surface_tables(self.surface)

    @cached_property
    def _tail_mass_flags(self) -> Ints | None:
        """For each side of each panel, 1 if it tabulates tail masses, and 0 if quantiles.

        ``surface.kinds`` has that flag for each panel, and both sides share it. The kernel has to
        solve for the quantile in a table of tail masses. If the surface has no such table, the
        result is None, and the kernel is compiled without the solver.
        """
        kinds = self.surface.kinds
        return np.repeat(kinds, 2).astype(np.int64) if kinds.any() else None

    def parameters(self, lengths: Floats) -> tuple[Floats, Floats]:
        """Return the `LengthParameters` of each length as a column, and their row of locations."""
        table = length_parameters(write_length_parameters, self._tables, lengths)
        return table, LengthParameters(*table).location

    def constants(self, lane_rows: Floats) -> SurfaceConstants:
        """Return the kernel's constants, which read row k of `parameters` from ``lane_rows[k]``."""
        parameters, scratch = (
            LengthParameters(*lane_rows[: len(LengthParameters._fields)]),
            lane_rows[-3:],
        )
        return SurfaceConstants(self._tables, self._tail_mass_flags, parameters, scratch)

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        # This kernel computes the parameters and the centres itself, so it is given the lengths in
        # place of both.
        columns, flat = kernel_arguments(request.lengths[None], out, request, request.lengths)
        lane_rows = lane_parameters()
        fill_surface(self.constants(lane_rows), lane_rows, columns, flat, thread_batch())

    def quantiles(self, uniforms: Floats, lengths: Floats) -> Floats:
        """Return the quantiles at ``uniforms``, which has a column for each of ``lengths``.

        A negative u stands for the probability 1 + u, which keeps the digits of a far upper tail.
        """
        out = np.array(uniforms, np.float64, order="C")
        self.invert_in_place(out, lengths)
        return out

    def invert_in_place(self, uniforms: Floats, lengths: Floats) -> None:
        """Replace the C-contiguous float64 array ``uniforms`` by the result of `quantiles`."""
        if uniforms.ndim != 2 or uniforms.shape[1:] != lengths.shape:
            raise ValueError(f"uniforms must have {len(lengths)} columns, but {uniforms.shape=}.")
        lane_rows, lengths = lane_parameters(), np.array(lengths, np.float64)
        fill_quantiles(self.constants(lane_rows), lane_rows, lengths, uniforms, thread_batch())


def _guide_cells(edges: Floats) -> tuple[float, Floats]:
    """Choose the cells of the guide table for pieces with these ``edges``.

    The cells cover the tail probabilities from 0 to 1/2. A new cell always starts where the leading
    bits of the probability change, which spaces the cells about evenly in its logarithm and suits
    most laws. A density with a spike, such as that of a short variance gamma step, has thousands
    of pieces in the body of the law. It also needs a new cell wherever ``round(density * p)``
    changes, where ``density`` is a number of equal cells per unit of the probability p.

    A draw has to skip a piece if it falls between an edge and the end of that edge's cell, so the
    sum of those gaps measures the mean number of skips. Returns the first density that makes the
    sum small, or else the largest density, and the probabilities at which the cells start.
    """
    # Shifted back into place, the leading bits of a cell are the float at which the cell starts.
    leading_bits = FIRST_GUIDE_BIN + np.arange(N_GUIDE_BINS, dtype=np.int64)
    logarithmic_starts = (leading_bits << GUIDE_SHIFT).view(np.float64)
    for density in _GUIDE_DENSITIES:
        equal_starts = (np.arange(density // 2) + 0.5) / density
        starts = np.sort(np.append(logarithmic_starts, equal_starts), kind="stable")
        cell_ends = np.append(starts, 0.5)[np.searchsorted(starts, edges)]
        if np.maximum(cell_ends - edges, 0).sum() < _MAX_MEAN_SKIPS:
            break
    return float(density), starts


def _piece_rows(grid: Grid) -> Floats:
    """Return the kernel's row for each piece of one half of a quantile grid.

    A row holds the end of the piece, its start, the reciprocal of its width, and its coefficients
    from the highest power down, padded in front with zeros to ``TERMS`` of them. A constant piece
    is added before the first edge and after the last, so that a probability outside the grid gets
    the value at the nearer end.
    """
    edges, coefficients = grid.edges, grid.coefficients
    rows = np.zeros((len(edges) + 1, 3 + TERMS))
    rows[:-1, 0] = edges
    rows[-1, 0] = np.inf
    rows[1:-1, 1] = edges[:-1]
    rows[1:-1, 2] = 1 / np.diff(edges)
    rows[1:-1, -coefficients.shape[1] :] = coefficients[:, ::-1]
    rows[0, -1] = coefficients[0, 0]
    rows[-1, -1] = np.cumsum(coefficients[-1, ::-1])[-1]  # cumsum fixes the order of the additions
    return rows


def _interpolate_linearly(grid: Grid, tail: float) -> float:
    """Approximate the grid at a tail probability by a straight line between its values at edges."""
    values_at_edges = np.append(grid.coefficients[:, 0], grid.coefficients[-1].sum())
    return float(np.interp(tail, grid.edges, values_at_edges))
