"""A measure on the positive half line, from its density, as adaptive polynomial panels.

Densities are handled as ``log(x * density(x))``, the log of the mass per e-fold of x, which neither
overflows at 0 nor underflows in the tail.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.piecewise.refine import (
    EPS,
    NODES,
    WEIGHTS,
    Trial,
    legendre_series,
    panel_points,
    refine,
)

NEGLIGIBLE_MASS = -200.0  # log of a mass that stays negligible under the strongest tilt in use
LARGEST_OCTAVE = 1000  # 2**1000 is near the largest float
_NUDGE = 16 * EPS  # keeps end nodes on their own side of a jump, which is located to 8 EPS
_NOISY = 1e-9  # relative noise that is put up with in a user's function
_LEVER = 2.0**200  # sizes over which the decay of a tail is measured, past any slow factor
_CONVERGES = 1e-7  # the least decay per e-fold that can be told from none


@dataclass(frozen=True)
class Panels:
    """Quadrature nodes and Fourier series of a measure, one row a panel."""

    edges: Floats
    nodes: Floats
    log_weights: Floats
    series: Complexes


@dataclass(frozen=True, eq=False)
class Measure:
    """The measure of density ``exp(log_mass(x)) / x`` between the first and last of ``edges``.

    Below the first edge it goes on as ``x**-index``; an index of -inf means that it stops.
    ``breaks`` are the edges at which the density is not smooth. If the density is a difference,
    it has the rounding errors of the log mass that it was ``taken_from``. Beyond ``known_to``
    the tail is a guess.
    """

    log_mass: RealFunction
    edges: Floats
    index: float
    unit: float = 1.0
    breaks: Floats = field(default_factory=lambda: np.empty(0))
    taken_from: RealFunction | None = None
    known_to: float = math.inf

    @cached_property
    def panels(self) -> Panels:
        """Panels that resolve the density."""
        return self.resolve(self.edges, 0.0)

    def resolve(self, edges: Floats, tilt: float) -> Panels:
        """Panels whose series resolve ``exp(tilt x)`` times the density; weights are untilted."""
        largest = 0.0

        def attempt(low: Floats, high: Floats) -> Trial:
            nonlocal largest
            nodes = panel_points(low, high, NODES)
            nodes[:, 0] *= 1 + _NUDGE * np.isin(low, self.breaks)
            nodes[:, -1] *= 1 - _NUDGE * np.isin(high, self.breaks)
            logs = self.log_mass(nodes.ravel()).reshape(nodes.shape)
            widths = (high - low)[:, None] / nodes
            masses = np.exp(logs + tilt * nodes) * widths
            series, residual = legendre_series(masses)
            size = masses.max(axis=1)
            # Small jumps count by their variance, and what is far below the rest not at all.
            share = np.minimum(high / self.unit, 1) ** 2
            largest = max(largest, (size * share).max())
            digits = 10 + np.minimum(abs(logs), 1e3) + abs(np.log(nodes)) + abs(tilt) * nodes
            rounding = (masses * digits).max(axis=1)
            if self.taken_from:
                rounding += np.exp(self.taken_from(low)) * (high - low) / low
            faint = largest * 1e-22 if tilt >= 0 else math.exp(NEGLIGIBLE_MASS / 4)
            jitter = np.minimum(np.ptp(masses, axis=1) * high / (high - low), size / _NOISY)
            tolerance = np.maximum(EPS * (rounding + jitter), faint * (share > 1e-16))
            kept = nodes, logs + np.log(widths * WEIGHTS), series
            return Trial(residual, np.maximum(tolerance, 1e-300), _NOISY * size, kept)

        with np.errstate(under="ignore", divide="ignore", over="ignore"):
            resolved, _, (nodes, log_weights, series) = refine(attempt, edges)
        return Panels(resolved, nodes, log_weights, series)

    def times(self, factor: float) -> "Measure":
        """The measure multiplied by ``factor``."""
        log = math.log(factor)
        return replace(self, log_mass=lambda x: self.log_mass(x) + log, edges=self.panels.edges)

    def origin_moments(self, orders: Floats) -> Floats:
        """The integrals of ``(x / edges[0])**orders`` below the first edge."""
        mass = math.exp(self.log_mass(self.edges[:1])[0])
        if mass == 0 or self.index == -math.inf:
            return np.zeros(orders.shape)
        excess = orders - self.index
        return np.where(excess > 0, mass / np.where(excess > 0, excess, 1), np.inf)

    def moment(self, order: float, low: float = 0.0, high: float = math.inf) -> float:
        """The integral of ``x**order`` from ``low`` to ``high``; inf if it diverges."""
        if low >= high:
            return 0.0 if low == high else -self.moment(order, high, low)
        ends = [end for end in (low, high) if self.edges[0] < end < self.edges[-1]]
        panels = self.resolve(np.union1d(self.panels.edges, ends), 0.0) if ends else self.panels
        inside = (panels.edges[:-1] >= low) & (panels.edges[1:] <= high)
        with np.errstate(over="ignore", under="ignore"):
            logs = panels.log_weights[inside] + order * np.log(panels.nodes[inside])
            total = float(np.exp(logs).sum())
        if low == 0:
            below = float(self.origin_moments(np.array([float(order)]))[0])
            total += below if math.isinf(below) else below * float(self.edges[0]) ** order
        return total + (self._moment_beyond(order) if high == math.inf else 0.0)

    def _moment_beyond(self, order: float) -> float:
        """The part of a moment past the last edge, where the tail is a power or negligible."""
        x = np.array([self.edges[-1], min(float(self.edges[-1]) * _LEVER, 2.0**1020)])
        with np.errstate(over="ignore", under="ignore"):
            logs = self.log_mass(x) + order * np.log(x)
        if not np.isfinite(logs).all() or self.edges[-1] in self.breaks:
            return 0.0
        decay = (logs[0] - logs[1]) / math.log(x[1] / x[0])
        return math.exp(logs[0]) / decay if decay > _CONVERGES else math.inf


def origin_index(log_mass: RealFunction) -> float:
    """The a for which the mass per e-fold goes as ``x**-a`` at 0; -inf if it vanishes there."""
    with np.errstate(all="ignore"):
        deep, shallow = log_mass(2.0 ** np.array([-260.0, -200.0]))
    if deep == -math.inf:
        return -math.inf
    # At a whole index a moment begins to diverge, so that must not be missed by rounding.
    index = float(deep - shallow) / math.log(2.0**60)
    return float(round(index)) if abs(index - round(index)) < _CONVERGES else round(index, 13)


def measure_of(
    log_mass: RealFunction,
    index: float,
    unit: float = 1.0,
    breaks: Floats | None = None,
    features: Floats | None = None,
    known_to: float = math.inf,
) -> Measure:
    """The measure over every octave that matters. ``features`` are edges not to be missed."""
    # Deep enough for the power law to hold, and for frequencies at which any step has decayed.
    depth = int(np.clip(80 / index, 130, 900)) if index > 0 else 900
    breaks = np.empty(0) if breaks is None else breaks
    with np.errstate(over="ignore", under="ignore"):
        octaves: Floats = np.ldexp(unit, np.arange(-depth, LARGEST_OCTAVE))
        edges = octaves[(octaves > 2.0**-LARGEST_OCTAVE) & (octaves < 2.0**LARGEST_OCTAVE)]
        edges = np.union1d(edges, breaks if features is None else np.append(breaks, features))
        logs = log_mass(edges * (1 - _NUDGE))
    # Even a measure that is negligible throughout must be seen to fall, or its moments diverge.
    alive = np.flatnonzero(logs > min(NEGLIGIBLE_MASS, np.fmax.reduce(logs) + NEGLIGIBLE_MASS / 2))
    last = max(alive[-1] if alive.size else 0, np.searchsorted(edges, unit))
    return Measure(log_mass, edges[: last + 2], index, unit, breaks, known_to=known_to)
