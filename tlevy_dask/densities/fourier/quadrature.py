"""The term made of the positive jumps of any Lévy density nu, by quadrature.

Its cumulant function is the Lévy–Khintchine integral

    K(w) = integral of (exp(w x) - 1 - w x [x <= unit]) nu(x) dx over x > 0,

where the last summand, the compensation, is optional. For real w the integral is a sum over the
Gauss–Lobatto nodes of the measure's panels. Along a line Re w = s it is a ``LevyIntegral`` of
exp(s x) nu(x). Only values of nu at real x are used, so nu may have discontinuities and gaps. The
triplets of ``processes`` use this term for every law that has no closed form.

A ``Measure`` holds nu as ``log_mass(x)`` = log(x nu(x)). Its ``panels`` have a row of nodes and log
weights for each interval between their edges, and ``resolve(edges, s)`` refines them for exp(s x)
nu(x). Below the first edge x nu(x) goes on as x**-index, and an ``index`` of -inf means that there
is no mass there. ``origin_moments`` are the moments of that part, in units of the edge. ``unit`` is
a typical jump size, and ``breaks`` are the edges at which nu is not smooth.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from tlevy_dask._numerics import log_sum_exp
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.levy_integral import LevyIntegral, cumulative_moments
from tlevy_dask.densities.fourier.terms import NEGLIGIBLE_TILT, EsscherTilt, Term, Terms
from tlevy_dask.densities.fourier.unimodal_split import split_at_minima
from tlevy_dask.kernels.measures import laplace_sum
from tlevy_dask.measures.exponential_moments import ExponentialMoments
from tlevy_dask.measures.measure import Measure, Panels

_TAYLOR_ORDERS = np.arange(1.0, 20.0)  # 1/20! is below rounding, so these suffice for z x <= 1
# The relative width of the smooth cutoff in ``split``. A sharper one needs higher frequencies.
_CUTOFF_WIDTH = 0.04
# Panel edges across the cutoff, relative to its middle. Beyond them it is within 1e-57 of 0 or 1.
_CUTOFF_EDGES = 1 + _CUTOFF_WIDTH * np.arange(-18, 17, 2)
_EXTENSION_OCTAVES = 0.25  # the width of the panels that ``extended_to`` adds
_LOG_NEGLIGIBLE_WEIGHT = -90.0  # jumps this rare change no density in the tabulated range


@dataclass(frozen=True, eq=False)
class QuadratureJumps(Term):
    """The sum of the jumps of a Lévy ``measure`` on the positive half line.

    If ``compensated``, the mean of the jumps up to the measure's unit is subtracted.
    """

    measure: Measure
    compensated: bool

    @property
    def side(self) -> int:
        return 1

    @property
    def is_sum_of_jumps(self) -> bool:
        return not self.compensated

    @property
    def by_quadrature(self) -> bool:
        return True

    @property
    def highest_frequency(self) -> float:
        # Jumps below the first edge are known only by their moments, which need z x <= 1.
        if self.measure.index == -math.inf:
            return super().highest_frequency
        return 1 / float(self.measure.edges[0])

    @cached_property
    def mass(self) -> float:
        return math.inf if self.compensated or self.measure.index >= 0 else self.measure.moment(0)

    @property
    def jump_size_bounds(self) -> tuple[float, float]:
        panels, breaks = self.measure.panels, self.measure.breaks
        with_mass = np.flatnonzero(np.isfinite(panels.log_weights[:, 1:-1]).any(axis=1))
        smallest = panels.edges[with_mass.min(initial=len(panels.nodes) - 1)]
        largest = panels.edges[with_mass.max(initial=0) + 1]
        # A density that ends anywhere but at a break has only underflowed.
        return smallest if smallest in breaks else 0.0, largest if largest in breaks else math.inf

    def log_jump_intensity(self, r: Floats) -> Floats:
        return self.measure.log_mass(r)

    def largest_jump(self, log_mass: float) -> float:
        panels = self.measure.panels
        sizes = panels.nodes.ravel()
        return float(sizes[self.log_jump_intensity(sizes) > log_mass].max(initial=panels.edges[0]))

    def real_cgf(self, s: Floats) -> Floats:
        return self._real_cgf_on(self.measure.panels, s)

    def cgf(self, w: Complexes) -> Complexes:
        """Return K(w), one line Re w = s at a time; inf where exp(s x) nu(x) is not integrable."""
        out = np.full(w.shape, np.inf, complex)
        tail = ExponentialMoments(self.measure) if (w.real > 0).any() else None
        for s in np.unique(w.real):
            on_line = w.real == s
            z = w.imag[on_line]
            # For s > 0, jumps beyond the panels may matter. They come as a second measure, which
            # is already multiplied by exp(s x). There are no parts if the integral diverges.
            parts = tail.parts(s, oscillates=z.any()) if tail and s > 0 else (self.measure, None)
            if not parts:
                continue
            near, far = parts
            tilt = replace(self, measure=near).tilt(s)
            values = tilt.log_mgf + tilt.function(abs(z))
            if far:
                values += far.moment(0) + QuadratureJumps(far, False).tilt(0.0).function(abs(z))
            if tail and s > 0:
                tail.warn_of_error(s, tilt.log_mgf, np.abs(values))
            out[on_line] = np.where(z < 0, values.conj(), values)
        return out

    def tilt(self, s: float) -> EsscherTilt:
        """Return K(s), and K(s + iz) - K(s) as a function of z."""
        measure = self.measure
        panels = measure.resolve(measure.panels.edges, s) if s else measure.panels
        exponent = self._tilted_integral(panels, s, measure.origin_moments(_TAYLOR_ORDERS))
        return exponent.as_tilt(float(self._real_cgf_on(panels, np.array([s]))[0]))

    def real_jump_cgf(self, s: Floats) -> Floats:
        return self._log_tilted_mass(s) - math.log(self.mass)

    def jump_tilt(self, s: float) -> EsscherTilt:
        """Return log E exp(s J) for one jump J, and its characteristic function after that tilt."""
        # The tolerances of the panels assume a mass of about 1, so the tilted measure is normalised
        # first: roughly before it is resolved, and exactly afterwards.
        measure = self.measure
        log_total = float(self._log_tilted_mass(np.array([s]))[0])
        normalised = replace(measure, log_mass=lambda x: measure.log_mass(x) - log_total)
        panels = normalised.resolve(measure.panels.edges, s)
        moments_below = np.zeros(_TAYLOR_ORDERS.size + 1)
        if measure.index > -math.inf:
            moments_below = normalised.origin_moments(np.append(0, _TAYLOR_ORDERS))
        integral = self._tilted_integral(panels, s, moments_below[1:], moments_below[0])
        total = integral.constants[-1]  # the mass below the last edge
        tilt = integral.as_tilt(log_total + float(np.log(total)) - math.log(self.mass))
        weight = 1 / total
        return replace(
            tilt,
            function=lambda z: weight * tilt.function(z),
            smooth_part=lambda z: weight * tilt.smooth_part(z),
            oscillations=tilt.oscillations_times(weight),
        )

    def _log_tilted_mass(self, s: Floats) -> Floats:
        """Return the log of the integral of exp(s x) nu(x) for each s. The mass must be finite.

        To save work, the nodes at which exp(s x) is about 1 for every s are merged with the mass
        below the first edge into one node at 0.
        """
        panels = self.measure.panels
        nodes, log_weights = panels.nodes.ravel(), panels.log_weights.ravel()
        merged = nodes * abs(s).max(initial=0) < NEGLIGIBLE_TILT
        log_mass_below = np.log(self.measure.origin_moments(np.zeros(1)))
        log_mass_at_zero = special.logsumexp(np.append(log_mass_below, log_weights[merged]))
        kept = ~merged & (log_weights > -np.inf)
        nodes = np.append(0, nodes[kept])
        log_weights = np.append(log_mass_at_zero, log_weights[kept])
        return log_sum_exp(log_weights + s[:, None] * nodes, floor=_LOG_NEGLIGIBLE_WEIGHT)

    def _tilted_integral(
        self, panels: Panels, s: float, moments_below: Floats, mass_below: float | None = None
    ) -> LevyIntegral:
        """Return K(s + iz) - K(s) as a function of z, from panels that resolve exp(s x) nu(x).

        ``moments_below`` are the moments of orders 1, 2, ... of the jumps below the first edge, in
        units of that edge. If their mass ``mass_below`` is given too, the function is instead the
        plain integral of exp((s + iz) x) nu(x).
        """
        edges, nodes = panels.edges, panels.nodes
        with np.errstate(under="ignore"):
            weights = np.exp(panels.log_weights + s * nodes)
        if self.compensated:
            moments_below[0] = 0
        # Row p has the Taylor coefficients of the integral over the jumps below edge p. The result
        # at z takes one row of these, and the same row of the constants and the drifts.
        taylor = cumulative_moments(edges, nodes, weights, moments_below)
        taylor = taylor / special.factorial(_TAYLOR_ORDERS)
        drifts = np.zeros(edges.size)
        if self.compensated:
            # The first moment may diverge at 0, so it is combined with the compensation. Below the
            # first edge, the tilt adds s times the second moment to it.
            taylor[:, 0] = 0
            drift_below = 2 * taylor[0, 1] * edges[0] ** 2 * s
            drifts = self._compensated_first_moments(panels, weights, s) + drift_below
        panel_masses = weights.sum(axis=1)
        if mass_below is None:
            # Filon's rule integrates exp(izx) over the large jumps, so their -1 is still owed.
            constants = -np.append(np.cumsum(panel_masses[::-1])[::-1], 0)
        else:
            # The Taylor series gives exp(izx) - 1 over the small jumps, so their +1 is still owed.
            constants = np.cumsum(np.append(mass_below, panel_masses))
        is_break = np.isin(edges, self.measure.breaks)
        return LevyIntegral(edges, panels.series, is_break, taylor, constants, drifts)

    def _real_cgf_on(self, panels: Panels, s: Floats) -> Floats:
        """Return K(s) for real s, by the quadrature rule of ``panels``.

        The jumps below the first edge enter through their first two moments.
        """
        # The unit is an edge. Compensation goes by panel, since both its panels have a node there.
        compensated = (panels.edges[1:] <= self.measure.unit) & self.compensated
        first, second = self.measure.origin_moments(_TAYLOR_ORDERS[:2])
        v = s * panels.edges[0]
        total = second * v * v / 2 + (0 if self.compensated else first * v)
        # ``laplace_sum`` adds weight * (exp(s x) - 1 - s x [x < compensate_below]) over the nodes.
        for rows, compensate_below in ((compensated, math.inf), (~compensated, 0.0)):
            nodes, log_weights = panels.nodes[rows].ravel(), panels.log_weights[rows].ravel()
            total += laplace_sum(nodes, log_weights, compensate_below, s)
        return total

    def _compensated_first_moments(
        self, panels: Panels, tilted_weights: Floats, s: float
    ) -> Floats:
        """For each edge, integrate x exp(s x) nu(x) up to it, minus x nu(x) up to the unit.

        Where the two ranges overlap, x (exp(s x) - 1) nu(x) is integrated, so that nothing cancels.
        """
        nodes = panels.nodes
        below_unit = panels.edges[1:] <= self.measure.unit
        with np.errstate(under="ignore"):
            untilted = np.exp(panels.log_weights[below_unit]) * nodes[below_unit]
        by_panel = (tilted_weights * nodes).sum(axis=1)
        by_panel[below_unit] = (untilted * np.expm1(s * nodes[below_unit])).sum(axis=1)
        compensation_above = np.zeros(panels.edges.size)
        compensation_above[: below_unit.sum()] = np.cumsum(untilted.sum(axis=1)[::-1])[::-1]
        return np.append(0, np.cumsum(by_panel)) - compensation_above

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        """Split the jumps at about ``size`` into the smaller and the larger ones.

        The cutoff is a normal cdf, because a sharp one would make both exponents oscillate. The
        larger ones are None if they are negligible. If the cutoff does not begin within the panels,
        the result is the whole term and None.
        """
        measure, cutoff_edges = self.measure, size * _CUTOFF_EDGES
        edges = measure.panels.edges
        if cutoff_edges[0] >= edges[-1] or cutoff_edges[0] <= edges[0]:
            return self, None

        def part(sign: int, kept_edges: Floats, index: float) -> QuadratureJumps:
            """Return the jumps above the cutoff if ``sign`` is 1, and those below it if -1."""

            def log_mass(x: Floats) -> Floats:
                return measure.log_mass(x) + special.log_ndtr(sign * (x / size - 1) / _CUTOFF_WIDTH)

            all_edges = np.union1d(kept_edges, cutoff_edges)
            cut = replace(measure, log_mass=log_mass, edges=all_edges, index=index)
            return replace(self, measure=cut)

        small = part(-1, edges[edges < cutoff_edges[-1]], measure.index)
        large = part(1, edges[edges > cutoff_edges[0]], -math.inf)
        if large.measure.panels.log_weights.max() > _LOG_NEGLIGIBLE_WEIGHT:
            return small, large
        return small, None

    def extended_to(self, size: float) -> Term:
        """Return the same term, with panels added to about twice ``size`` if they end before it."""
        edges = self.measure.panels.edges
        octaves = np.arange(math.log2(edges[-1]), math.log2(2 * size), _EXTENSION_OCTAVES)
        edges = np.append(edges, np.exp2(octaves[1:]))
        return replace(self, measure=replace(self.measure, edges=edges))

    def unimodal_parts(self) -> tuple[Terms, float]:
        """Return terms with unimodal Lévy densities, and a constant, that add up to this term."""
        parts = split_at_minima(self.measure)
        if not parts:
            return (), 0.0
        # Only the first part can have infinite mass. The others are compound Poisson, and count as
        # such only if they are not compensated, so their compensation moves into the constant.
        if parts[0].index >= 0:
            infinite, finite = [replace(self, measure=parts[0])], parts[1:]
        else:
            infinite, finite = [], parts
        compensation = 0.0
        if self.compensated:
            compensation = sum(part.moment(1, 0.0, part.unit) for part in finite)
        return (*infinite, *(QuadratureJumps(part, False) for part in finite)), -compensation
