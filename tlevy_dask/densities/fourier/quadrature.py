"""The term made of the positive jumps of any Lévy density, by quadrature.

Only real values of the density are used, so it may have jumps and gaps of its own.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.densities.fourier.moments import row_series, running_moments
from tlevy_dask.densities.fourier.terms import Exponent, Term, Tilted
from tlevy_dask.densities.fourier.valleys import cut_at_valleys
from tlevy_dask.kernels.fourier import WIDE, transform
from tlevy_dask.kernels.measures import laplace_sum
from tlevy_dask.measures.exponential_moments import Tail
from tlevy_dask.measures.measure import Measure, Panels

_ORDERS = np.arange(1.0, 20.0)  # 1/20! is below rounding, so the series holds for z x <= 1
_RAMP = 0.04  # width of the smooth cut over its place: sharper ones cost more frequencies
_RAMP_EDGES = 1 + _RAMP * np.arange(-18, 17, 2)  # beyond these the cut is complete to 1e-57
_UNTILTED = 1e-6  # s x below which a jump counts as 0 in choosing a contour
_FAR_OCTAVES = 0.25  # the width of panels that only a far tail feels
_UNFELT = -90.0  # the log mass of jumps that no density in range can feel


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

    @cached_property
    def mass(self) -> float:
        return math.inf if self.compensated or self.measure.index >= 0 else self.measure.moment(0)

    @property
    def sizes(self) -> tuple[float, float]:
        panels, breaks = self.measure.panels, self.measure.breaks
        alive = np.flatnonzero(np.isfinite(panels.log_weights[:, 1:-1]).any(axis=1))
        least, most = panels.edges[
            [alive.min(initial=len(panels.nodes) - 1), alive.max(initial=0) + 1]
        ]
        # Anywhere but at a break, the density has only underflowed.
        return least if least in breaks else 0.0, most if most in breaks else math.inf

    def log_jumps(self, r: Floats) -> Floats:
        return self.measure.log_mass(r)

    def largest_jump(self, log_mass: float) -> float:
        panels = self.measure.panels
        logs = self.log_jumps(panels.nodes.ravel())
        return float(panels.nodes.ravel()[logs > log_mass].max(initial=panels.edges[0]))

    def real(self, s: Floats) -> Floats:
        return self._laplace(self.measure.panels, s)

    def cgf(self, w: Complexes) -> Complexes:
        out = np.full(w.shape, np.inf, complex)
        tail = Tail(self.measure) if (w.real > 0).any() else None
        for s in np.unique(w.real):
            z = w.imag[w.real == s]
            if parts := tail.parts(s, z.any()) if tail and s > 0 else (self.measure, None):
                near, rest = parts
                tilted = replace(self, measure=near).tilt(s)
                values = tilted.level + tilted.exponent(abs(z))
                if rest:
                    values += rest.moment(0) + Jumps(rest, False).tilt(0.0).exponent(abs(z))
                if tail and s > 0:
                    tail.warn_of_error(s, tilted.level, np.abs(values))
                out[w.real == s] = np.where(z < 0, values.conj(), values)
        return out

    def tilt(self, s: float) -> Tilted:
        measure = self.measure
        panels = measure.resolve(measure.panels.edges, s) if s else measure.panels
        return self._transform(panels, s, measure.origin_moments(_ORDERS))

    def jump_real(self, s: Floats) -> Floats:
        return self._log_laplace(self.measure.panels, s) - math.log(self.mass)

    def jump_tilt(self, s: float) -> Tilted:
        # Panels are resolved against a mass of about 1, however little the tilt leaves.
        measure = self.measure
        log = float(self._log_laplace(measure.panels, np.array([s]))[0])
        scaled = replace(measure, log_mass=lambda x: measure.log_mass(x) - log)
        panels = scaled.resolve(measure.panels.edges, s)
        origin = np.zeros(_ORDERS.size + 1)
        if measure.index > -math.inf:
            origin = scaled.origin_moments(np.append(0, _ORDERS))
        own = self._transform(panels, s, origin[1:], origin[0])
        weight = 1 / own.level
        return Tilted(
            log + float(np.log(own.level)) - math.log(self.mass),
            lambda z: weight * own.exponent(z),
            lambda z: weight * own.smooth(z),
            own.oscillations_times(weight),
            own.onset,
        )

    def _log_laplace(self, panels: Panels, s: Floats) -> Floats:
        """The log of the integral of exp(s x), for a finite measure."""
        nodes, logs = panels.nodes.ravel(), panels.log_weights.ravel()
        tiny = nodes * abs(s).max(initial=0) < _UNTILTED
        below = np.append(np.log(self.measure.origin_moments(np.zeros(1))), logs[tiny])
        own = ~tiny & (logs > -np.inf)
        logs = np.append(special.logsumexp(below), logs[own]) + s[:, None] * np.append(
            0, nodes[own]
        )
        top = logs.max(axis=1)
        return top + np.log(np.exp(np.maximum(logs - top[:, None], _UNFELT)).sum(axis=1))

    def _transform(
        self, panels: Panels, s: float, origin: Floats, below: float | None = None
    ) -> Tilted:
        """The integral of exp((s + iz) x) as ``tilt`` has it, given the ``origin`` moments.

        With the mass ``below`` the first edge it is the whole integral, and its level is the mass.
        """
        measure, edges, nodes = self.measure, panels.edges, panels.nodes
        with np.errstate(under="ignore"):
            weights = np.exp(panels.log_weights + s * nodes)
        if self.compensated:
            origin[0] = 0
        taylor = running_moments(edges, nodes, weights, origin) / special.factorial(_ORDERS)
        drifts = np.zeros(edges.size)
        if self.compensated:
            taylor[:, 0] = 0
            drifts = self._drifts(panels, weights, s) + 2 * taylor[0, 1] * edges[0] ** 2 * s
        if below is None:
            masses = -np.append(np.cumsum(weights.sum(axis=1)[::-1])[::-1], 0)
            level = float(self._laplace(panels, np.array([s]))[0])
        else:
            masses = np.cumsum(np.append(below, weights.sum(axis=1)))
            level = masses[-1]
        breaks = np.isin(edges, measure.breaks)
        zeros, count = np.zeros(edges.size - 1), edges.size - 1

        def fourier(z: Floats, start: int, stop: int, first: Ints, place: float = 0.0) -> Complexes:
            """Over panels ``start`` to ``stop``. An end inside the measure is left open."""
            marked = breaks[start : stop + 1].copy()
            marked[[0, -1]] &= [start == 0, stop == count]
            rows, moved = slice(start, stop), edges[start : stop + 1] - place
            return transform(
                moved, panels.series[rows], zeros[rows], marked, zeros[rows], z, first
            )[0]

        def exponent(z: Floats, stop: int = count) -> Complexes:
            # Jumps under 1/z by their moments, where exp(izx) - 1 would cancel; the rest by Filon.
            with np.errstate(divide="ignore", over="ignore", under="ignore"):
                first = np.maximum(np.searchsorted(edges, 1 / z, side="right") - 1, 0)
                small = row_series(taylor, first, np.minimum(z * edges[first], 1))
            return small + (fourier(z, 0, stop, first) + masses[first]) + 1j * z * drifts[first]

        def amplitude(start: int, stop: int, place: float) -> Exponent:
            return lambda z: fourier(z, start, stop, np.zeros(z.size, np.int64), place)

        places = np.flatnonzero(np.isin(edges[1:], measure.breaks)) + 1
        if not places.size:
            return Tilted(level, exponent, exponent)
        # The widest panel before each break parts its oscillation from what comes before.
        widths = np.diff(edges)
        cuts = [low + int(np.argmax(widths[low:high])) for low, high in pairwise([0, *places])]
        spans = zip(edges[places], pairwise([*cuts, count - 1]), strict=True)
        oscillations = tuple(
            (place, amplitude(start, last + 1, place)) for place, (start, last) in spans
        )
        onset = 2.01 * WIDE / widths[cuts].min()
        return Tilted(level, exponent, partial(exponent, stop=cuts[0] + 1), oscillations, onset)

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

        rest = part(1, edges[edges > ramp[0]], -math.inf)
        felt = rest.measure.panels.log_weights.max() > _UNFELT
        return part(-1, edges[edges < ramp[-1]], measure.index), rest if felt else None

    def reaching(self, size: float) -> Term:
        edges = self.measure.panels.edges
        more = np.exp2(np.arange(math.log2(edges[-1]), math.log2(2 * size), _FAR_OCTAVES)[1:])
        return replace(self, measure=replace(self.measure, edges=np.append(edges, more)))

    def modes(self) -> tuple[tuple[Term, ...], float]:
        if not (parts := cut_at_valleys(self.measure)):
            return (), 0.0
        first, *later = parts
        # A mode of finite mass is compound Poisson, which it shows only without compensation.
        plain = later if first.index >= 0 else parts
        own = [replace(self, measure=first)] if first.index >= 0 else []
        owed = sum(part.moment(1, 0.0, part.unit) for part in plain) if self.compensated else 0.0
        return (*own, *(Jumps(part, False) for part in plain)), -owed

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
