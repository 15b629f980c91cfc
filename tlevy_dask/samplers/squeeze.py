"""Bounds on an acceptance grid, which decide most proposals and cannot change a decision."""

import math
import sys

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.acceptance import SQUEEZE_BITS, SQUEEZE_SHIFT, Ratio, Ruler
from tlevy_dask.piecewise.grid import Grid

_INNER_OCTAVES = 4  # the ruler turns from even to logarithmic this far inside the bulk's width
_MAX_OCTAVES = 128  # further out lie under 2 % of the proposals, even at alpha = 0.05
_MAX_EXPONENT = 1000  # keeps the ruler among the normal floats
_ROUNDING = 2.0**-40  # far above what rounding can do to a cell's ends or a polynomial's value


def squeeze(grid: Grid, centre: float, width: float) -> Ratio:
    """Prepare ``grid`` for proposals that mostly fall within ``width`` of ``centre``."""
    edges = np.array(grid.edges, np.float64)
    coefficients = np.array(grid.coefficients, np.float64, order="C")
    centre = float(np.clip(centre, edges[0], edges[-1]))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        ruler, marks = _ruler(centre, width, max(edges[-1] - centre, centre - edges[0]))
        slack = _ROUNDING * (abs(centre) + marks)
        near, far = marks - ruler.unit - slack, np.append((marks - ruler.unit + slack)[1:], np.inf)
        starts = np.stack([centre + near, centre - far], axis=1).ravel()
        ends = np.stack([centre + far, centre - near], axis=1).ravel()
        lower, upper = _bounds(edges, coefficients, starts, ends)
        # A bound that overflowed says nothing, and uniforms lie between 0 and 1.
        lower = np.where(lower > 0, np.minimum(lower, 2), 0.0)
        upper = np.where(upper < 2, np.maximum(upper, sys.float_info.min), 2.0)
    bounds = ((upper.view(np.int64) >> 32) + 1) << 32 | lower.view(np.int64) >> 32
    return Ratio(edges, coefficients, ruler, bounds.reshape(-1, 2))


def _ruler(centre: float, width: float, extent: float) -> tuple[Ruler, Floats]:
    """A ruler that reaches past ``extent``, and ``unit + distance`` at the start of each cell."""
    first = min(max(math.frexp(width)[1] - _INNER_OCTAVES, -_MAX_EXPONENT), _MAX_EXPONENT)
    last = min(math.frexp(extent)[1] + 1, first + _MAX_OCTAVES, _MAX_EXPONENT)
    cells = np.arange((max(last - first, 1) << SQUEEZE_BITS) + 1, dtype=np.int64)
    unit = np.float64(math.ldexp(1, first))
    marks = (unit.view(np.int64) + (cells << SQUEEZE_SHIFT)).view(np.float64)
    return Ruler(centre, float(unit), float(marks[-1])), marks


def _bounds(
    edges: Floats, coefficients: Floats, starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """Bounds on a grid over each closed interval from ``starts`` to ``ends``."""
    cuts = np.unique(np.concatenate([edges, starts, ends]).clip(edges[0], edges[-1]))
    piece = np.searchsorted(edges, cuts[:-1], side="right") - 1
    width = np.diff(edges)[piece]
    half = np.diff(cuts) / width / 2
    middle = (cuts[:-1] - edges[piece]) / width + half
    # Taylor's series about the middle of each stretch between two cuts.
    series = coefficients[piece].T.copy()
    for order in range(len(series) - 1):
        for term in range(len(series) - 2, order - 1, -1):
            series[term] += middle * series[term + 1]
    swing = np.zeros_like(half)
    for term in series[:0:-1]:
        swing = (swing + abs(term)) * half
    swing += _ROUNDING * abs(coefficients).sum(axis=1)[piece]

    stretches = np.searchsorted(cuts, np.stack([starts, ends], axis=1), side="right") - 1
    spans = (stretches.clip(0, len(piece) - 1) + np.array([0, 1])).ravel()
    # reduceat also reduces over the gaps between spans, which sorting keeps short.
    by_start = np.argsort(spans[::2], kind="stable")
    spans = spans.reshape(-1, 2)[by_start].ravel()
    lower, upper = np.empty((2, len(starts)))
    lower[by_start] = np.minimum.reduceat(np.append(series[0] - swing, 0), spans)[::2]
    upper[by_start] = np.maximum.reduceat(np.append(series[0] + swing, 0), spans)[::2]
    return lower, upper
