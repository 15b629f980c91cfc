"""The term made of the positive jumps of any Lévy density, by quadrature.

Only real values of the density are used, so it may have jumps and gaps of its own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.measure import LARGEST_OCTAVE, Measure, Panels
from tlevy_dask.densities.terms import Rise, Term
from tlevy_dask.kernels.fourier import transform
from tlevy_dask.kernels.measures import laplace_sum, running_moments

_ORDERS = np.arange(1.0, 20.0)  # 1/20! is below rounding, so the series holds for z x <= 1
_RAMP = 0.04  # width of the smooth cut over its place: sharper ones cost more frequencies
_RAMP_EDGES = 1 + _RAMP * np.arange(-12, 17, 2)  # beyond these the cut is complete to 1e-33
_UNDERFLOW = -600.0  # a log mass this low may have been ended by underflow, not by its law
_SUMMED = -40.0  # the log of an integrand that has died out


@dataclass(frozen=True, eq=False)
class Jumps(Term):
    """The sum of the jumps; if ``compensated``, less the mean of those under the measure's unit."""

    measure: Measure
    compensated: bool

    @property
    def side(self) -> int:
        return 1

    @property
    def pure_jump(self) -> bool:
        return not self.compensated

    @property
    def by_quadrature(self) -> bool:
        return True

    @property
    def highest_frequency(self) -> float:
        if self.measure.index == -math.inf:
            return super().highest_frequency
        return 1 / float(self.measure.edges[0])

    @property
    def farthest_break(self) -> float:
        breaks = self.measure.breaks
        return float(breaks[breaks <= self.measure.edges[-1]].max(initial=0))

    def log_jumps(self, r: Floats) -> Floats:
        return self.measure.log_mass(r)

    def real(self, s: Floats) -> Floats:
        return self._laplace(self.measure.panels, s)

    def cumulant(self, w: Complexes) -> Complexes:
        out = np.full(w.shape, np.inf, complex)
        for s in np.unique(w.real):
            term = self if s <= 0 else self._reaching(s)
            if term is not None:
                level, rise = term.tilt(s)
                z = w.imag[w.real == s]
                values = rise(abs(z))
                out[w.real == s] = level + np.where(z < 0, values.conj(), values)
        return out

    def tilt(self, s: float) -> tuple[float, Rise]:
        measure = self.measure
        panels = measure.resolve(measure.panels.edges, s) if s else measure.panels
        edges, nodes = panels.edges, panels.nodes
        with np.errstate(under="ignore"):
            weights = np.exp(panels.log_weights + s * nodes)
        origin = measure.origin_moments(_ORDERS)
        if self.compensated:
            origin[0] = 0
        taylor = running_moments(edges, nodes, weights, origin) / special.factorial(_ORDERS)
        drifts = np.zeros(edges.size)
        if self.compensated:
            taylor[:, 0] = 0
            drifts = self._drifts(panels, weights, s) + 2 * taylor[0, 1] * edges[0] ** 2 * s
        masses = np.append(np.cumsum(weights.sum(axis=1)[::-1])[::-1], 0)
        breaks = np.isin(edges, np.append(measure.breaks, edges[-1]))
        zeros = np.zeros(edges.size - 1)

        def rise(z: Floats) -> Complexes:
            # Jumps under 1/z by their moments, where exp(izx) - 1 would cancel; the rest by Filon.
            with np.errstate(divide="ignore", over="ignore", under="ignore"):
                first = np.maximum(np.searchsorted(edges, 1 / z, side="right") - 1, 0)
                angle = 1j * np.minimum(z * edges[first], 1)
                small = np.zeros(z.size, complex)
                for column in taylor[first].T[::-1]:
                    small = (small + column) * angle
            large, _ = transform(edges, panels.series, zeros, breaks, zeros, z, first)
            return small + (large - masses[first]) + 1j * z * drifts[first]

        return float(self._laplace(panels, np.array([s]))[0]), rise

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        measure, ramp = self.measure, size * _RAMP_EDGES
        edges = measure.panels.edges
        if ramp[0] >= edges[-1] or ramp[0] <= edges[0]:
            return self, None

        def part(sign: int, keep: Floats, index: float) -> Jumps:
            def log_mass(x: Floats) -> Floats:
                return measure.log_mass(x) + special.log_ndtr(sign * (x / size - 1) / _RAMP)

            cut = replace(measure, log_mass=log_mass, edges=np.union1d(keep, ramp), index=index)
            return replace(self, measure=cut)

        return (
            part(-1, edges[edges < ramp[-1]], measure.index),
            part(1, edges[edges > ramp[0]], -math.inf),
        )

    def _laplace(self, panels: Panels, s: Floats) -> Floats:
        # Panels end at the unit, and the nodes on that edge belong to their own panel.
        small = (panels.edges[1:] <= self.measure.unit) & self.compensated
        first, second = self.measure.origin_moments(_ORDERS[:2])
        v = s * panels.edges[0]
        total = second * v * v / 2 + (0 if self.compensated else first * v)
        for rows, cutoff in ((small, math.inf), (~small, 0.0)):
            nodes, log_weights = panels.nodes[rows].ravel(), panels.log_weights[rows].ravel()
            total += laplace_sum(nodes, log_weights, cutoff, s)
        return total

    def _drifts(self, panels: Panels, tilted: Floats, s: float) -> Floats:
        """At each edge: the tilted first moment below it, less the compensation."""
        nodes = panels.nodes
        small = panels.edges[1:] <= self.measure.unit
        with np.errstate(under="ignore"):
            plain = np.exp(panels.log_weights[small]) * nodes[small]
        gained = (tilted * nodes).sum(axis=1)
        gained[small] = (plain * np.expm1(s * nodes[small])).sum(axis=1)
        owed = np.zeros(panels.edges.size)
        owed[: small.sum()] = np.cumsum(plain.sum(axis=1)[::-1])[::-1]
        return np.append(0, np.cumsum(gained)) - owed

    def _reaching(self, s: float) -> "Jumps | None":
        """This term over all the sizes that matter to E exp(s X); None if that is infinite."""
        measure = self.measure
        x = 2.0 ** np.arange(math.log2(measure.edges[0]), LARGEST_OCTAVE, 1 / 16)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            logs = measure.log_mass(x)
            tilted = logs + s * x
        last = np.flatnonzero(logs > -np.inf)[-1]
        if (logs[last] < _UNDERFLOW or last == x.size - 1) and tilted[last] > _SUMMED:
            return None
        if np.nanmax(tilted[x * s > 1], initial=0) > -_UNDERFLOW:
            return None
        end = x[min(np.flatnonzero(tilted > 2 * _SUMMED).max(initial=0) + 1, x.size - 1)]
        more = x[(x > measure.edges[-1]) & (x <= end)]
        return replace(self, measure=replace(measure, edges=np.append(measure.edges, more)))
