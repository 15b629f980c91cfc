"""Splitting a Lévy measure at the deep minima of its density, into parts with one mode each.

``jump_count_expansion`` computes a density between two modes by conditioning on the number of jumps
of each term. That works only if the jumps of each term have a single mode, so
``QuadratureJumps.unimodal_parts`` first splits a user's Lévy density here.

A ``Measure`` holds its density nu as ``log_mass(x)`` = log(x nu(x)). Its ``panels`` have a row of
log quadrature weights for each interval between their edges. Below the first edge x nu(x) goes on
as x**-index, so an ``index`` of 0 or more means infinitely many small jumps, and -inf means none.
``unit`` is a typical jump size, and ``breaks`` are the edges at which nu is not smooth.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import LOG_NEGLIGIBLE_MASS, Measure

# A minimum counts if the log density is this far below the modes on both sides. Plain Fourier
# inversion has the digits to resolve a shallower one.
_MIN_LOG_DEPTH = 12.0
# This far below a mode, the log of the Lévy density affects no density that is computed.
_NEGLIGIBLE_LOG_DEPTH = 160.0
_MAX_MODES = 4  # the number of combinations of jump counts grows exponentially with this


def split_at_minima(measure: Measure) -> list[Measure]:
    """Return the unimodal parts of ``measure``, in order of jump size.

    Panels of negligible mass before and between the parts are dropped. The list is empty if the
    whole measure is negligible.
    """
    panels = measure.panels
    edges = panels.edges
    # For each panel, roughly the log of the largest value of x times the density.
    heights = panels.log_weights[:, 1:-1].max(axis=1) - np.log(np.diff(edges) / edges[1:])
    if not heights.max() > LOG_NEGLIGIBLE_MASS:
        return []
    # The reference is the largest height from the unit on, but at least 0. It leaves out the small
    # jumps, whose height may grow without bound.
    cuts = _deep_minima(heights, heights[edges[1:] >= measure.unit].max(initial=0))
    parts = []
    for start, stop in pairwise([0, *cuts, heights.size]):
        threshold = min(heights[start:stop].max(), 0) - _NEGLIGIBLE_LOG_DEPTH
        kept = start + np.flatnonzero(heights[start:stop] > threshold)
        # Infinitely many small jumps, and the tail of the last part, are never trimmed.
        first = kept[0] if start or measure.index < 0 else 0
        last = kept[-1] + 1 if stop < heights.size else stop
        # Where a part reaches a cut untrimmed, its density jumps to 0 from a value that matters.
        breaks = [edges[k] for k, end in ((first, start), (last, stop)) if k == end and k in cuts]
        parts.append(_restricted(measure, edges[first : last + 1], np.array(breaks)))
    return parts


def _deep_minima(heights: Floats, reference: float) -> list[int]:
    """Return the index of the lowest panel in each run of panels far below modes on both sides.

    ``heights`` is the log density on each panel. Modes that are negligible beside the log density
    ``reference`` do not count. Only the first ``_MAX_MODES - 1`` runs are used.
    """
    highest_before = np.maximum.accumulate(heights)
    highest_after = np.maximum.accumulate(heights[::-1])[::-1]
    lower_mode = np.minimum(highest_before, highest_after)
    deep = heights < lower_mode - _MIN_LOG_DEPTH
    deep &= lower_mode > reference - _NEGLIGIBLE_LOG_DEPTH
    runs = np.flatnonzero(np.diff(np.concatenate([[0], deep, [0]]))).reshape(-1, 2)
    return [low + int(np.argmin(heights[low:high])) for low, high in runs[: _MAX_MODES - 1]]


def _restricted(measure: Measure, edges: Floats, new_breaks: Floats) -> Measure:
    """Return ``measure`` restricted to the panels between ``edges``.

    ``new_breaks`` are the ends at which the restriction leaves a discontinuity that matters.
    """
    all_edges = measure.panels.edges
    if edges.size == all_edges.size:
        return measure
    low = edges[0] if edges[0] > all_edges[0] else 0.0
    high = edges[-1] if edges[-1] < all_edges[-1] else math.inf

    def log_mass(x: Floats) -> Floats:
        # The last node of a panel may be rounded to just above its edge.
        return np.where((x >= low) & (x <= high * (1 + 1e-15)), measure.log_mass(x), -np.inf)

    old_breaks = measure.breaks[(measure.breaks >= low) & (measure.breaks <= high)]
    breaks = np.union1d(old_breaks, new_breaks)
    if low in breaks:
        # The oscillation of a break is separated at a panel before it, so add an empty one.
        edges = np.append(low / 2, edges)
    index = -math.inf if low else measure.index
    return replace(measure, log_mass=log_mass, edges=edges, index=index, breaks=breaks)
