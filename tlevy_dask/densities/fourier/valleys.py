"""Cutting a Lévy measure into parts with one mode each, so that their jumps can be counted."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import NEGLIGIBLE_MASS, Measure

_DEPTH = 12.0  # e-folds under the modes on both sides; inversion sees into a shallower valley
_UNFELT = 160.0  # e-folds under a mode at which no trough that is followed feels the density
_MOST_MODES = 4  # the sets of counts grow as a power of this


def cut_at_valleys(measure: Measure) -> list[Measure]:
    """The parts in order of size, without the stretches of negligible mass before and between."""
    panels = measure.panels
    edges, logs = panels.edges, (panels.log_weights[:, 1:-1]).max(axis=1)
    logs = logs - np.log(np.diff(edges) / edges[1:])  # about the largest mass per e-fold
    if not logs.max() > NEGLIGIBLE_MASS:
        return []
    rims = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
    deep = (logs < rims - _DEPTH) & (
        rims > logs[edges[1:] >= measure.unit].max(initial=0) - _UNFELT
    )
    valleys = np.flatnonzero(np.diff(np.concatenate([[0], deep, [0]]))).reshape(-1, 2)
    cuts = [low + int(np.argmin(logs[low:high])) for low, high in valleys[: _MOST_MODES - 1]]
    parts = []
    for start, stop in pairwise([0, *cuts, logs.size]):
        felt = start + np.flatnonzero(logs[start:stop] > min(logs[start:stop].max(), 0) - _UNFELT)
        first = felt[0] if start or measure.index < 0 else 0
        last = felt[-1] + 1 if stop < logs.size else stop
        own = [edges[k] for k, cut in ((first, start), (last, stop)) if k == cut and k in cuts]
        parts.append(_between(measure, edges[first : last + 1], np.array(own)))
    return parts


def _between(measure: Measure, edges: Floats, cuts: Floats) -> Measure:
    """The measure on ``edges`` alone. At ``cuts`` it is still felt, so those become breaks."""
    whole = measure.panels.edges
    if edges.size == whole.size:
        return measure
    low = edges[0] if edges[0] > whole[0] else 0.0
    high = edges[-1] if edges[-1] < whole[-1] else math.inf

    def log_mass(x: Floats) -> Floats:
        return np.where((x >= low) & (x <= high * (1 + 1e-15)), measure.log_mass(x), -np.inf)

    breaks = np.union1d(measure.breaks[(measure.breaks >= low) & (measure.breaks <= high)], cuts)
    # An empty panel before a break gives its oscillation somewhere to set in.
    edges = np.append(low / 2, edges) if low in breaks else edges
    index = -math.inf if low else measure.index
    return replace(measure, log_mass=log_mass, edges=edges, index=index, breaks=breaks)
