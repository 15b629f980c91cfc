"""A measure on the positive half line, resolved into polynomial panels for quadrature.

What goes in is the *log mass* ``log(x * density(x))``, the log of the mass per unit of log x, which
neither overflows at 0 nor underflows in the tail. What comes out are Gauss–Lobatto nodes and
weights, Legendre series on adaptively halved panels, and moments. `processes` describes the jumps
on each side of 0 by a `Measure`, and `densities` integrates it to get the characteristic exponent.

`refine` halves each panel until the residual of its series is within a tolerance, or is under a
noise ceiling and no longer falls. A *break* is a size at which the density jumps or has a kink.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS, legendre_series
from tlevy_dask.piecewise.refine import EPS, JUMP_MARGIN, PanelFit, panel_points, refine

LOG_NEGLIGIBLE_MASS = -200.0  # such a mass stays negligible under the strongest tilt in use
LARGEST_OCTAVE = 1000  # 2**1000 is near the largest float
USER_NOISE = 1e-9  # the relative noise that is accepted in a user's function
SLOPE_STEP = 1e-4  # the step in log x of a finite difference of a log mass
_TAIL_RATIO = 2.0**200  # a tail's power is measured over this ratio, to outlast slow factors
_POWER_TOL = 1e-7  # the least difference between two measured powers that is not rounding
_NEGLIGIBLE_FRACTION = 1e-22  # an error this far below the largest panel needs no refinement
_MIN_VARIANCE_WEIGHT = 1e-16  # except among jumps so small that only high frequencies feel them
_FEATURE_WIDTH = 0.3  # a panel of smaller relative width was made so by a feature of the density


@dataclass(frozen=True)
class Panels:
    """The quadrature rule of a measure, with one row for each panel between ``edges``.

    The integral of f is the sum of ``f(nodes) * exp(log_weights)``. ``series`` is the Legendre
    series of the density times the panel's width, in the form that the Fourier kernel takes.
    """

    edges: Floats
    nodes: Floats
    log_weights: Floats
    series: Complexes


@dataclass(frozen=True, eq=False)
class Measure:
    """The measure of density ``exp(log_mass(x)) / x`` between the first and last of ``edges``.

    Attributes
    ----------
    index
        Below the first edge, ``exp(log_mass(x))`` goes on as ``x**-index``. An index of -inf means
        that there is no mass there.
    unit
        A typical size of jump.
    breaks
        The edges at which the density is not smooth.
    taken_from
        If the density was computed as a difference, the log mass from which something was
        subtracted. The density has the rounding errors of that larger one.
    known_to
        The size beyond which the tail is only a guess.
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
        """Refine ``edges`` until Legendre series resolve ``exp(tilt x)`` times the density.

        The series are those of the tilted density, while the weights are those of the measure
        itself. A panel is accepted when its residual is no more than rounding explains, or is
        negligible: beside the largest panel or, for a negative tilt, below exp(-50). Among sizes
        under 1e-8 of the unit, no residual is negligible.
        """
        largest = 0.0

        def fit_panels(low: Floats, high: Floats) -> PanelFit:
            nonlocal largest
            nodes = panel_points(low, high, NODES)
            # An end node at a break is moved just inside, to read the density on its own side.
            nodes[:, 0] *= 1 + JUMP_MARGIN * np.isin(low, self.breaks)
            nodes[:, -1] *= 1 - JUMP_MARGIN * np.isin(high, self.breaks)
            logs = self.log_mass(nodes.ravel()).reshape(nodes.shape)
            widths = (high - low)[:, None] / nodes
            masses = np.exp(logs + tilt * nodes) * widths
            series, residual = legendre_series(masses)
            peak = masses.max(axis=1)

            # Small jumps count by their variance, and what is far below the rest not at all.
            variance_weight = np.minimum(high / self.unit, 1) ** 2
            largest = max(largest, (peak * variance_weight).max())
            negligible = (
                largest * _NEGLIGIBLE_FRACTION if tilt >= 0 else math.exp(LOG_NEGLIGIBLE_MASS / 4)
            )
            # The relative error of exp(y) is about |y| EPS, and a rounded node adds its slope.
            ulps = 10 + np.minimum(abs(logs), 1e3) + abs(np.log(nodes)) + abs(tilt) * nodes
            value_rounding = (masses * ulps).max(axis=1)
            if self.taken_from:
                value_rounding += np.exp(self.taken_from(low)) * (high - low) / low
            node_rounding = np.ptp(masses, axis=1) * high / (high - low)
            node_rounding = np.minimum(node_rounding, peak / USER_NOISE)  # a jump is not a slope
            tolerance = np.maximum(
                EPS * (value_rounding + node_rounding),
                negligible * (variance_weight > _MIN_VARIANCE_WEIGHT),
            )
            results = nodes, logs + np.log(widths * WEIGHTS), series
            return PanelFit(
                residual,
                tolerance=np.maximum(tolerance, 1e-300),
                noise_ceiling=USER_NOISE * peak,
                results=results,
            )

        with np.errstate(under="ignore", divide="ignore", over="ignore"):
            resolved, _, (nodes, log_weights, series) = refine(fit_panels, edges)
        return Panels(resolved, nodes, log_weights, series)

    def times(self, factor: float) -> "Measure":
        """Return the measure multiplied by ``factor``."""
        log = math.log(factor)
        return replace(self, log_mass=lambda x: self.log_mass(x) + log, edges=self.panels.edges)

    def origin_moments(self, orders: Floats) -> Floats:
        """Return the integrals of ``(x / edges[0])**orders`` below the first edge.

        The measure is a power there, so each is ``exp(log_mass(edges[0])) / (order - index)``, or
        inf if the order is not above the index.
        """
        mass = math.exp(self.log_mass(self.edges[:1])[0])
        if mass == 0 or self.index == -math.inf:
            return np.zeros(orders.shape)
        excess = orders - self.index
        return np.where(excess > 0, mass / np.where(excess > 0, excess, 1), np.inf)

    def moment(self, order: float, low: float = 0.0, high: float = math.inf) -> float:
        """Return the integral of ``x**order`` from ``low`` to ``high``, or inf if it diverges."""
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
        """Return the integral of ``x**order`` past the last edge, or inf if it diverges.

        The tail there is either negligible or a power. So the integrand, per unit of log x, is
        taken to fall as ``x**-decay``, with ``decay`` measured between the edge and a far larger
        size. The integral is then the integrand at the edge divided by ``decay``. It is 0 if the
        last edge is a break, where the support ends, or if either size has no mass.
        """
        x = np.array([self.edges[-1], min(float(self.edges[-1]) * _TAIL_RATIO, 2.0**1020)])
        with np.errstate(over="ignore", under="ignore"):
            logs = self.log_mass(x) + order * np.log(x)
        if not np.isfinite(logs).all() or self.edges[-1] in self.breaks:
            return 0.0
        decay = (logs[0] - logs[1]) / math.log(x[1] / x[0])
        return math.exp(logs[0]) / decay if decay > _POWER_TOL else math.inf


def origin_index(log_mass: RealFunction) -> float:
    """Return the a for which ``exp(log_mass(x))`` goes as ``x**-a`` at 0, or -inf if it is 0 there.

    The index is the slope between the sizes 2**-260 and 2**-200, which a user's function is
    tabulated down to.
    """
    with np.errstate(all="ignore"):
        smaller, larger = log_mass(2.0 ** np.array([-260.0, -200.0]))
    if smaller == -math.inf:
        return -math.inf
    # At a whole index a moment begins to diverge, so that must not be missed by rounding.
    index = float(smaller - larger) / math.log(2.0**60)
    return float(round(index)) if abs(index - round(index)) < _POWER_TOL else round(index, 13)


def measure_of(
    log_mass: RealFunction,
    index: float,
    unit: float = 1.0,
    breaks: Floats | None = None,
    features: Floats | None = None,
    known_to: float = math.inf,
) -> Measure:
    """Return the `Measure` with this log mass, with an edge at each octave that has any mass.

    ``features`` are further edges, at narrow peaks or dips that could fall between the nodes of a
    whole octave. The other arguments are the attributes of `Measure`.
    """
    # The first edge is low enough for the power law to hold below it, and for the characteristic
    # function of any step to have decayed by the frequency that is its inverse.
    octaves_below = int(np.clip(80 / index, 130, 900)) if index > 0 else 900
    breaks = np.empty(0) if breaks is None else breaks
    with np.errstate(over="ignore", under="ignore"):
        octaves: Floats = np.ldexp(unit, np.arange(-octaves_below, LARGEST_OCTAVE))
        edges = octaves[(octaves > 2.0**-LARGEST_OCTAVE) & (octaves < 2.0**LARGEST_OCTAVE)]
        edges = np.union1d(edges, breaks if features is None else np.append(breaks, features))
        logs = log_mass(edges * (1 - JUMP_MARGIN))
    # Even a measure that is negligible throughout must be seen to fall, or its moments diverge.
    threshold = min(LOG_NEGLIGIBLE_MASS, np.fmax.reduce(logs) + LOG_NEGLIGIBLE_MASS / 2)
    with_mass = np.flatnonzero(logs > threshold)
    last = max(with_mass[-1] if with_mass.size else 0, np.searchsorted(edges, unit))
    return Measure(log_mass, edges[: last + 2], index, unit, breaks, known_to=known_to)


def feature_points(measure: Measure) -> Floats:
    """Return the sizes at which a density changes too quickly to be found from whole octaves.

    They are the upper edges of its narrow panels. A measure that is derived from this one passes
    them to `measure_of`.
    """
    edges = measure.panels.edges
    return edges[1:][np.diff(edges) < _FEATURE_WIDTH * edges[:-1]]
