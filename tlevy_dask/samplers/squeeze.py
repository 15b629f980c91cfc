"""Squeezes: cheap bounds on an acceptance ratio, which decide most tests of a rejection sampler.

A proposal y is accepted if a uniform u is below the tabulated ratio at y, and evaluating the table
is the slow part of that test. If u is below a lower bound on the ratio, or above an upper bound,
the table need not be evaluated. The bounds allow for rounding, so they never change a decision.

A `Grid` is a piecewise polynomial in y, with a row of coefficients for each piece, lowest power
first. A `Surface` also depends on the step length. Its lengths are cut into *panels*, and each
panel has two *sides*, for proposals below and above the centre, and side k has ``counts[k]``
pieces.

The samplers of `rejection` call `grid_squeeze` or `surface_squeeze` once on each worker.
"""

import math
import sys

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.acceptance import SQUEEZE_BITS, SQUEEZE_SHIFT, AcceptanceTable, SqueezeBins
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.surface import Surface

# The cells are about equal within 2**-4 of the proposals' width, and grow geometrically beyond.
_INNER_OCTAVES = 4
_MAX_OCTAVES = 128  # under 2 % of the proposals lie further out, even at alpha = 0.05
_MAX_EXPONENT = 1000  # keeps the ends of the cells among the normal floats
_ROUNDING_MARGIN = 2.0**-40  # far above the relative rounding error of a cell's end or a polynomial
# How far a surface's lower bound may lie under the ratio at the centre. About this share more of
# the tests evaluate the surface, and in return the bound holds over a wide range of proposals.
_MAX_BOUND_DROP = 0.03


def grid_squeeze(grid: Grid, centre: float, width: float) -> AcceptanceTable:
    """Return ``grid`` with a lower and an upper bound for each cell of a partition of the line.

    Most proposals fall within ``width`` of ``centre``. The cells are small there, and grow in
    proportion to the distance further out, so that they also cover heavy tails.
    """
    edges = np.array(grid.edges, np.float64)
    coefficients = np.array(grid.coefficients, np.float64, order="C")
    centre = float(np.clip(centre, edges[0], edges[-1]))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        extent = max(edges[-1] - centre, centre - edges[0])
        cells, knots = _geometric_cells(centre, width, extent)
        # The distances of each cell's ends from the centre, widened to allow for rounding.
        margin = _ROUNDING_MARGIN * (abs(centre) + knots)
        near = knots - cells.unit - margin
        far = np.append((knots - cells.unit + margin)[1:], np.inf)
        # Each cell to the right of the centre is followed by its mirror image on the left.
        starts = np.stack([centre + near, centre - far], axis=1).ravel()
        ends = np.stack([centre + far, centre - near], axis=1).ravel()
        lower, upper = _bounds_on_intervals(edges, coefficients, starts, ends)
        # Uniforms lie between 0 and 1, so the bounds 0 and 2 decide nothing. They replace NaN.
        # Neither bound is left negative, so dropping its low bits rounds it down.
        lower = np.where(lower > 0, np.minimum(lower, 2), 0.0)
        upper = np.where(upper < 2, np.maximum(upper, sys.float_info.min), 2.0)
    # One 64-bit word holds the leading 32 bits of both bounds. The upper bound is rounded up and
    # takes the high half, and the lower bound is rounded down and takes the low half.
    upper_bits = (upper.view(np.int64) >> 32) + 1
    lower_bits = lower.view(np.int64) >> 32
    packed = upper_bits << 32 | lower_bits
    return AcceptanceTable(edges, coefficients, cells, packed.reshape(-1, 2))


def _geometric_cells(centre: float, width: float, extent: float) -> tuple[SqueezeBins, Floats]:
    """Partition the distances from ``centre``, out to about ``extent``, into cells.

    The kernel finds the cell of a proposal from the leading bits of the float ``unit + distance``,
    where ``unit`` is a power of two somewhat below ``width``. So every doubling of that sum has the
    same number of cells, ``2**SQUEEZE_BITS``, and ``SQUEEZE_SHIFT`` trailing bits are ignored. The
    last cell has no end, and begins once ``extent`` is covered or after ``_MAX_OCTAVES`` doublings.

    Returns the kernel's description of the cells, and ``unit + distance`` at the start of each.
    """
    first_exponent = min(max(math.frexp(width)[1] - _INNER_OCTAVES, -_MAX_EXPONENT), _MAX_EXPONENT)
    last_exponent = min(math.frexp(extent)[1] + 1, first_exponent + _MAX_OCTAVES, _MAX_EXPONENT)
    n_octaves = max(last_exponent - first_exponent, 1)
    indices = np.arange((n_octaves << SQUEEZE_BITS) + 1, dtype=np.int64)
    unit = np.float64(math.ldexp(1, first_exponent))
    knots = (unit.view(np.int64) + (indices << SQUEEZE_SHIFT)).view(np.float64)
    return SqueezeBins(centre, float(unit), float(knots[-1])), knots


def _bounds_on_intervals(
    edges: Floats, coefficients: Floats, starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """Return lower and upper bounds of a piecewise polynomial on each ``[starts[i], ends[i]]``.

    The edges of the pieces and the ends of the intervals together cut the line into segments, each
    inside one piece. On a segment of half-width h, the polynomial is expanded about the midpoint as
    ``sum(a[k] x**k)``, so it differs from ``a[0]`` by at most ``sum(|a[k]| h**k for k >= 1)``. The
    bounds of an interval are the extremes of those of its segments, with a margin for rounding.
    Outside ``edges`` the function keeps its end values, so the first or last segment serves there.
    """
    cuts = np.unique(np.concatenate([edges, starts, ends]).clip(edges[0], edges[-1]))
    piece = np.searchsorted(edges, cuts[:-1], side="right") - 1
    # Each polynomial's variable runs from 0 to 1 over its piece, and these are in that variable.
    piece_widths = np.diff(edges)[piece]
    half_widths = np.diff(cuts) / piece_widths / 2
    midpoints = (cuts[:-1] - edges[piece]) / piece_widths + half_widths

    # Repeated synthetic division gives the Taylor coefficients about the midpoints.
    taylor = coefficients[piece].T.copy()
    for order in range(len(taylor) - 1):
        for power in range(len(taylor) - 2, order - 1, -1):
            taylor[power] += midpoints * taylor[power + 1]
    deviation = np.zeros_like(half_widths)
    for coefficient in taylor[:0:-1]:
        deviation = (deviation + abs(coefficient)) * half_widths
    deviation += _ROUNDING_MARGIN * abs(coefficients).sum(axis=1)[piece]

    # For each interval, the index of its first segment and the index after its last.
    segments = np.searchsorted(cuts, np.stack([starts, ends], axis=1), side="right") - 1
    slices = segments.clip(0, len(piece) - 1) + np.array([0, 1])
    # reduceat also reduces over the gap from each slice to the next. Those results are dropped, and
    # sorting keeps the gaps short. The appended 0 makes the index after the last segment valid.
    by_start = np.argsort(slices[:, 0], kind="stable")
    indices = slices[by_start].ravel()
    lower, upper = np.empty((2, len(starts)))
    lower[by_start] = np.minimum.reduceat(np.append(taylor[0] - deviation, 0), indices)[::2]
    upper[by_start] = np.maximum.reduceat(np.append(taylor[0] + deviation, 0), indices)[::2]
    return lower, upper


def surface_squeeze(surface: Surface) -> Floats:
    """Return one lower bound on an acceptance surface for each side of each panel of step lengths.

    The surface's variable v is the logarithm of a proposal's scaled distance from the centre, and
    the ratio is nearly flat for small v. The result is a flat array of pairs ``(v_max, bound)``:
    for v below ``v_max``, and every step length of the panel, the ratio is above ``bound``.

    Both variables of a piece's polynomial lie in [-1, 1], so the polynomial is at least its
    constant term minus the absolute values of all other coefficients. ``v_max`` is the end of the
    initial run of pieces whose bounds stay close to the bound of the first piece.
    """
    constant_terms = surface.coefficients[:, 0, 0]
    absolute_sums = abs(surface.coefficients).sum(axis=(1, 2))
    piece_bounds = constant_terms + abs(constant_terms) - absolute_sums * (1 + _ROUNDING_MARGIN)
    side_starts = np.cumsum(surface.counts).astype(int)[:-1]
    bounds_by_side = np.split(piece_bounds, side_starts)
    ends_by_side = np.split(surface.pieces[:, 1], side_starts)
    pairs = []
    for bounds, ends in zip(bounds_by_side, ends_by_side, strict=True):
        last = np.logical_and.accumulate(bounds >= bounds[0] - _MAX_BOUND_DROP).sum() - 1
        pairs += [ends[last], bounds[: last + 1].min()]
    return np.array(pairs)
