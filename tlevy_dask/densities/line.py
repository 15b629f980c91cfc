"""The inversion integral along one vertical line Re w = s of the cumulant function.

With s at the saddle point, the integrand is about as small as the density, so light tails keep
their relative accuracy. In heavy tails phi - 1 takes the place of phi, to the same end.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.refine import EPS, NODES, Trial, legendre_series, refine, spread
from tlevy_dask.densities.terms import Term
from tlevy_dask.kernels.fourier import WIDE, transform

_LOWEST = 1e-12  # the first panel ends at this many radians across the line's reach
_UNSEEN = 1e-17  # panels under this many radians across x add nothing to the density there
_DECAYED = 1e-19  # share of the integral under which the integrand has ended
_NEAR_ONE = 0.5  # phi - 1 is integrated while |log phi| is below this
_NOISY = 1e-12  # relative noise that is put up with in a cumulant function
# A break in the Lévy density makes phi ring for ever, ever more faintly. Past this many radians
# across the break, ringing is resolved ever less, which blurs the density beside the break alone.
_RINGING = 30.0


class Integrand:
    """``exp(K(s + iz) - K(s))`` of ``terms``, times ``expm1`` of the same for ``extra``."""

    def __init__(self, terms: tuple[Term, ...], s: float, extra: Term | None = None) -> None:
        every = (*terms, extra) if extra else terms
        self.s, self.has_extra = s, extra is not None
        levels, self._rises = zip(*(term.tilt(s) for term in every), strict=True)
        self.level = math.fsum(levels)
        self._level_sizes = np.abs(levels)
        self.highest = min(term.highest_frequency for term in every)
        self.farthest_break = max(term.farthest_break for term in every)

    def __call__(self, z: Floats) -> tuple[Complexes, Complexes, Floats]:
        """The log of the first factor, the second factor, and their rounding over the first."""
        rises = np.array([rise(z.ravel()).reshape(z.shape) for rise in self._rises])
        sizes = abs(rises) + self._level_sizes.reshape(-1, *[1] * z.ndim)
        if not self.has_extra:
            return rises.sum(axis=0), np.ones(z.shape, complex), EPS * sizes.sum(axis=0)
        factor = special.expm1(rises[-1])
        rounding = abs(factor) * (1 + sizes[:-1].sum(axis=0)) + sizes[-1] * abs(factor + 1)
        return rises[:-1].sum(axis=0), factor, EPS * rounding

    def octaves(self, lowest: float, per_octave: float) -> tuple[Floats, Complexes, Floats]:
        """Frequencies from ``lowest`` until the integrand ends, its log there, and its size."""
        start = max(math.floor(math.log2(lowest)), -1020)
        z = 2.0 ** np.arange(start, math.log2(self.highest), 1 / per_octave)
        log, factor, _ = self(z)
        size = np.nan_to_num(np.exp(log.real) * abs(factor))
        alive = np.flatnonzero(z * size > _DECAYED * np.maximum.accumulate(z * size))
        stop = alive.max(initial=0) + 2
        return z[:stop], log[:stop], size[:stop]


@dataclass(frozen=True, eq=False)
class Line:
    """An ``Integrand`` as polynomial panels, ready to be inverted at any x."""

    s: float
    level: float
    edges: Floats
    series: Complexes
    slopes: Floats
    noise: Floats
    subtracted: int  # the number of leading panels that hold phi - 1
    cut_off: float  # the size of the integrand where the panels end

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The density as a log scale, a value on that scale, and the error of the value."""
        edges, halves = self.edges, np.diff(self.edges) / 2
        first = np.zeros(x.size, np.int64)
        if self.subtracted:
            unseen = np.searchsorted(edges, _UNSEEN / abs(x)) - 1
            first = np.clip(unseen, 0, max(np.searchsorted(edges, _UNSEEN * self._seam) - 1, 0))
        breaks = np.zeros(edges.size, bool)
        values, errors = transform(edges, self.series, self.slopes, breaks, self.noise, -x, first)
        values = values.real

        def narrow(k: int) -> Floats:
            return abs((self.slopes[k] - x) * halves[k]) < WIDE

        if self.subtracted:
            # The 1 that was subtracted; between wide panels it cancels against their edge terms.
            seen = narrow(self.subtracted - 1) | narrow(min(self.subtracted, halves.size - 1))
            ones = self._seam * np.sinc(np.where(seen, x * self._seam / np.pi, 0))
            values += np.where(seen, ones, 0)
            errors += np.where(seen, 2 * EPS * self._seam, 0)
        errors += narrow(-1) * self.cut_off * edges[-1]
        errors += EPS * abs(values) * (abs(self.level) + abs(self.s * x))
        return self.level - self.s * x, values / np.pi, errors / np.pi

    @property
    def _seam(self) -> float:
        return float(self.edges[self.subtracted])


def build_line(integrand: Integrand, reach: float, rough: bool) -> Line:
    """Resolve ``integrand`` well enough for every |x| up to ``reach``."""
    z, log, size = integrand.octaves(_LOWEST / reach, 4 if rough else 1 / 2)
    near_one = np.logical_and.accumulate(abs(log) < _NEAR_ONE) & (not integrand.has_extra)
    octaves = 2.0 ** np.arange(math.log2(z[0]), math.log2(z[-1]) + 0.5)
    seam = octaves[octaves <= z[near_one].max(initial=0)].max(initial=0)
    # What the integral up to z is at least as large as, for the x that can see z.
    scale = np.maximum.accumulate(z * np.where(z <= seam, abs(log), size))

    def attempt(low: Floats, high: Floats) -> Trial:
        nodes = spread(low, high, NODES)
        log, factor, rounding = integrand(nodes)
        subtracted = (high <= seam)[:, None]
        # Taking out each panel's mean frequency leaves the smooth part, however far the law drifts.
        turn = log.imag[:, -1:] - log.imag[:, :1]
        turn = np.where(subtracted | (abs(turn) < 1), 0, turn)
        whole = np.exp(log - 1j * turn * (NODES - 0.5))
        values = np.nan_to_num(np.where(subtracted, special.expm1(log), whole * factor))
        largest = abs(values).max(axis=1)
        noise = np.nan_to_num(rounding * abs(whole)).max(axis=1) + EPS * largest
        series, residual = legendre_series(values)
        faint = EPS / 8 * scale[np.maximum(np.searchsorted(z, low, side="right") - 1, 0)] / high
        tolerance = np.where(low == 0, np.inf, np.maximum(2 * noise, faint))
        ringing = EPS * (low * integrand.farthest_break / _RINGING) ** 2
        tolerance = np.maximum(tolerance, np.minimum(ringing, 1e-6 * largest))
        width = (high - low)[:, None]
        kept = series * width, (turn / width)[:, 0], noise / 2 + residual
        return Trial(residual, tolerance, _NOISY * largest + 8 * noise, kept)

    edges, _, (series, slopes, noise) = refine(attempt, np.append(0, octaves))
    subtracted = int(np.searchsorted(edges, seam))
    return Line(integrand.s, integrand.level, edges, series, slopes, noise, subtracted, size[-1])
