"""Lévy measures on the line that are images of others: of an isotropic one, or of several."""

import math
from collections.abc import Iterable

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.measures.measure import LARGEST_OCTAVE, Measure, measure_of
from tlevy_dask.piecewise.curve import fit, on_grid
from tlevy_dask.piecewise.panels import gentle_edges, inside
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS, panel_points

_FAINT = -240.0  # a log mass below any that a measure follows
_NONE = -700.0  # the log mass that stands for none in a table
_BEYOND = 2.0**60  # radii this many times a jump add nothing to its mass
_NEAR = 1.5  # radii up to this many times a jump feel the end of the sphere
_FAR = 2.0**29  # from this many times a jump on, the sphere is flat to rounding
_NOISY = 1e-9  # noise that is put up with in the log of a user's function
_BLOCK = 128  # jumps at a time
_FINE = 0.3  # a panel narrower than this share of its place marks a feature


def summed(multiples: Iterable[tuple[float, Measure]]) -> Measure:
    """The sum of some measures, each with its jumps multiplied by a positive factor."""
    pairs = list(multiples)

    def log_mass(x: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            sizes = [np.clip(x / factor, 2.0**-1020, 2.0**1020) for factor, _ in pairs]
        logs = [measure.log_mass(size) for size, (_, measure) in zip(sizes, pairs, strict=True)]
        return np.logaddexp.reduce(logs, axis=0)

    return measure_of(
        log_mass,
        max(measure.index for _, measure in pairs),
        max(factor * measure.unit for factor, measure in pairs),
        np.unique(np.concatenate([factor * measure.breaks for factor, measure in pairs])),
        np.concatenate([factor * features(measure) for factor, measure in pairs]),
        min(factor * measure.known_to for factor, measure in pairs),
    )


def features(measure: Measure) -> Floats:
    """The places at which a measure changes too quickly to be found from octaves."""
    edges = measure.panels.edges
    return edges[1:][np.diff(edges) < _FINE * edges[:-1]]


@np.errstate(all="ignore")
def projected(radii: Measure, dim: int) -> Measure:
    """One side of a coordinate, for jumps whose length has the measure ``radii`` in R^dim."""
    if dim == 1:
        return radii.times(0.5)
    coordinate = _CoordinateMass(radii, dim)
    # Without its power at 0, the log is flat over most octaves.
    index, first, last = (
        max(radii.index, -1.0),
        radii.edges[0],
        min(radii.edges[-1], coordinate.end),
    )

    def level(u: Floats) -> tuple[Floats, Floats]:
        logs = np.maximum(coordinate(np.exp(u)), _NONE)
        return logs + index * u, np.where(logs < _FAINT, 1, 4 * EPS * (4 + abs(logs) + abs(u)))

    octaves = radii.unit * 2.0 ** np.arange(-LARGEST_OCTAVE, LARGEST_OCTAVE)
    edges = np.unique(np.clip(np.append(octaves, [first, last, *radii.breaks]), first, last))
    table, _ = fit(level, np.unique(np.log(edges)), noisy=_NOISY)
    ends = np.array([last])
    share = (
        float((coordinate(ends) - radii.log_mass(ends))[0]) if last < coordinate.end else -math.inf
    )

    def log_mass(x: Floats) -> Floats:
        out = on_grid(table, np.log(np.clip(x, first, last))) - index * np.log(x)
        beyond = x > last
        out[beyond] = radii.log_mass(x[beyond]) + share if math.isfinite(share) else -np.inf
        return out

    return measure_of(log_mass, index, radii.unit, radii.breaks, known_to=radii.known_to)


class _CoordinateMass:
    """The log mass per e-fold of r cos(theta), by quadrature over the radii r above it."""

    def __init__(self, radii: Measure, dim: int) -> None:
        self.radii, self.dim = radii, dim
        self.constant = math.lgamma(dim / 2) - math.lgamma((dim - 1) / 2) - math.log(math.pi) / 2
        edges = radii.panels.edges
        more = edges[-1] * 2.0 ** np.arange(1, math.log2(min(_BEYOND, 2.0**1020 / edges[-1])))
        edges = gentle_edges(radii.log_mass, np.append(edges, more), _FAINT, lambda r: r / 2.9)
        low, high = edges[:-1], edges[1:]
        nodes = inside(panel_points(low, high, NODES), low, high)
        logs = radii.log_mass(nodes.ravel()).reshape(nodes.shape)
        count = np.flatnonzero((logs > -np.inf).any(axis=1))[-1] + 1
        self.edges, self.nodes, self.end = edges[: count + 1], nodes[:count], float(edges[count])
        shares = (high - low)[:, None] * WEIGHTS / nodes
        self.logs = (logs + np.log(shares) - np.log(nodes))[:count]
        panels = np.logaddexp.reduce(self.logs, axis=1)
        self.beyond = np.append(np.logaddexp.accumulate(panels[::-1])[::-1], -np.inf)

    def __call__(self, x: Floats) -> Floats:
        out, order = np.empty(x.size), np.argsort(x)
        seams = np.minimum(np.searchsorted(self.edges, _NEAR * x), len(self.nodes))
        for start in range(0, x.size, _BLOCK):
            at = order[start : start + _BLOCK]
            out[at] = self._far(x[at], seams[at])
        return np.logaddexp(out, self._near(x, seams)) + self.constant

    def _far(self, x: Floats, seams: Ints) -> Floats:
        """The part from the panels after each seam, whose nodes all jumps share."""
        first, stop = seams[0], min(np.searchsorted(self.edges, _FAR * x[-1]), len(self.nodes))
        cosines = np.minimum(x[:, None, None] / self.nodes[first:stop], 1 / _NEAR)
        logs = self.logs[first:stop] + (self.dim - 3) / 2 * np.log1p(-(cosines**2))
        logs[np.arange(first, stop) < seams[:, None]] = -np.inf
        sums = _log_sum(logs.reshape(x.size, -1))
        return np.logaddexp(sums, self.beyond[stop]) + np.log(x)

    def _near(self, x: Floats, seams: Ints) -> Floats:
        """The part up to each seam, over the angle, in which the sphere's end is smooth."""
        firsts = np.searchsorted(self.edges, x, side="right") - 1
        counts = np.maximum(seams - firsts, 0)
        owners = np.repeat(np.arange(x.size), counts)
        panels = firsts[owners] + np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]
        jumps, low, high = x[owners], self.edges[panels], self.edges[panels + 1]
        gaps = (np.maximum(edge - jumps, 0) / jumps for edge in (low, high))
        start, stop = (np.arctan(np.sqrt(gap * (gap + 2))) for gap in gaps)
        angles = panel_points(start, stop, NODES)
        radii = inside(jumps[:, None] / np.cos(angles), low, high)
        weights = (stop - start)[:, None] * WEIGHTS * np.sin(angles) ** (self.dim - 2)
        logs = self.radii.log_mass(radii.ravel()).reshape(radii.shape) + np.log(weights)
        out = np.full(x.size, -np.inf)
        np.logaddexp.at(out, owners, _log_sum(logs))
        return out


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=1, initial=2 * _NONE)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
