"""The inversion integral along one vertical line Re w = s of the cumulant function.

With s at the saddle point, the integrand is about as small as the density, so light tails keep
their relative accuracy. In heavy tails phi - 1 takes the place of phi, to the same end.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.densities.fourier.integrand import Integrand, Oscillation
from tlevy_dask.kernels.fourier import WIDE, transform
from tlevy_dask.piecewise.refine import EPS, NODES, Trial, legendre_series, panel_points, refine

_LOWEST = 1e-12  # the first panel ends at this many radians across the line's reach
_UNSEEN = 1e-17  # panels under this many radians across x add nothing to the density there
_NEAR_ONE = 0.5  # phi - 1 is integrated while |log phi| is below this
_NOISY = 1e-12  # relative noise that is put up with in a cumulant function
_ROUGH_FAINT = 1e-14  # share of the integral that a panel may miss by, given a user's function
_RESOLVABLE = 1e20  # radians of an oscillation, past which floats cannot tell x from its place
_MOST_PANELS = 8_000  # an ordinary line has a hundred, and that of a gamma law a thousand


class Spectrum(NamedTuple):
    """A function of frequency, as the panels that the Fourier kernel takes."""

    edges: Floats
    series: Complexes
    slopes: Floats
    noise: Floats

    def invert(self, x: Floats, first: Ints, jump: float = math.nan) -> Floats:
        """Rows of values and of errors. The function is smooth but at the frequency ``jump``."""
        breaks = self.edges == jump
        values, errors = transform(
            self.edges, self.series, self.slopes, breaks, self.noise, -x, first
        )
        return np.array([values.real, errors])

    def followed_by(self, other: "Spectrum") -> "Spectrum":
        """One spectrum from two that share an edge."""
        own: tuple[NDArray[Any], ...] = self._replace(edges=self.edges[:-1])
        return Spectrum(*(np.concatenate(pair) for pair in zip(own, other, strict=True)))

    def narrow(self, k: int) -> tuple[float, float]:
        """The middle and the radius of the x for which panel ``k`` holds few periods."""
        return float(self.slopes[k]), WIDE / float(np.diff(self.edges)[k] / 2)


@dataclass(frozen=True, eq=False)
class Contour:
    """An ``Integrand`` as polynomial panels, ready to be inverted at any x."""

    s: float
    level: float
    main: Spectrum
    subtracted: int  # the number of leading panels that hold phi - 1
    cut_off: float  # the size of the integrand where the panels end
    oscillations: list[tuple[float, Spectrum]] = field(default_factory=list)
    missed: float = 0.0  # the size of the oscillations that were left out

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The density as a log scale, a value on that scale, and the error of the value."""
        edges = self.main.edges
        seam, first = float(edges[self.subtracted]), np.zeros(x.size, np.int64)
        if self.subtracted:
            unseen = np.searchsorted(edges, _UNSEEN / abs(x)) - 1
            first = np.clip(unseen, 0, max(int(np.searchsorted(edges, _UNSEEN * seam)) - 1, 0))
        values, errors = self._invert(x, first)

        def narrow(k: int) -> NDArray[np.bool_]:
            middle, radius = self.main.narrow(k)
            return abs(x - middle) < radius

        if self.subtracted:
            # The 1 that was subtracted; between wide panels it cancels against their edge terms.
            seen = narrow(self.subtracted - 1) | narrow(min(self.subtracted, edges.size - 2))
            values += np.where(seen, seam * np.sinc(np.where(seen, x * seam / np.pi, 0)), 0)
            errors += np.where(seen, 2 * EPS * seam, 0)
        errors += narrow(-1) * self.cut_off * edges[-1]
        errors += EPS * abs(values) * (abs(self.level) + abs(self.s * x))
        return self.level - self.s * x, values / np.pi, errors / np.pi

    def _invert(self, x: Floats, first: Ints) -> Floats:
        if not self.oscillations:
            return self.main.invert(x, first)
        # Far from every oscillation, the terms of the edge at which they set in cancel.
        onset = float(self.oscillations[0][1].edges[0])
        k = int(np.searchsorted(self.main.edges, onset))
        spots = [(0.0, *self.main.narrow(j)) for j in (k - 1, k)]
        spots += [(place, *oscillation.narrow(0)) for place, oscillation in self.oscillations]
        near = abs(x) <= max(abs(place + middle) + radius for place, middle, radius in spots)
        out = np.empty((2, x.size))
        out[:, ~near] = self.main.invert(x[~near], first[~near])
        x, first = x[near], first[near]
        parts = (
            oscillation.invert(x - place, np.zeros_like(first), onset)
            for place, oscillation in self.oscillations
        )
        out[:, near] = self.main.invert(x, np.minimum(first, k - 1), onset) + sum(parts)
        out[1, near] += self.missed / np.maximum(abs(x), 1 / onset)
        return out


def build_contour(integrand: Integrand, reach: float, rough: bool) -> Contour:
    """Resolve ``integrand`` well enough for every |x| up to ``reach``."""
    z, log, size, marks = integrand.octaves(_LOWEST / reach, 4 if rough else 1 / 2)
    # One step past where phi is near 1, lest a panel whose phi is all but 1 be left whole.
    near_one = np.append(True, abs(log[:-1]) < _NEAR_ONE) & (abs(log) < _NEAR_ONE * 4**2)
    near_one = np.logical_and.accumulate(near_one) & integrand.is_law
    octaves = 2.0 ** np.arange(math.log2(z[0]), math.ceil(math.log2(z[-1])) + 1)
    seam = octaves[octaves <= z[near_one].max(initial=0)].max(initial=0)
    onset = max(integrand.onset, octaves[0])
    onset *= 2 if onset == seam else 1
    # What the integral up to z is at least as large as, for the x that can see z.
    scale = np.maximum.accumulate(z * np.where(z <= seam, abs(log), size))

    def resolve(edges: Floats, oscillation: Oscillation = ()) -> Spectrum:
        def attempt(low: Floats, high: Floats) -> Trial:
            log, factor, rounding = integrand(
                panel_points(low, high, NODES), edges[0] >= onset, oscillation
            )
            subtracted = (high <= seam)[:, None] & (not oscillation)
            # Less each panel's mean frequency, what is left is smooth, however far the law drifts.
            turn = log.imag[:, -1:] - log.imag[:, :1]
            turn = np.where(subtracted | (abs(turn) < 1), 0, turn)
            whole = np.exp(log - 1j * turn * (NODES - 0.5))
            less_one = special.expm1(log) * factor + (factor - 1) if subtracted.any() else 0
            values = np.nan_to_num(np.where(subtracted, less_one, whole * factor))
            largest = abs(values).max(axis=1)
            noise = np.nan_to_num(rounding * abs(whole)).max(axis=1) + EPS * largest
            series, residual = legendre_series(values)
            faint = scale[np.maximum(np.searchsorted(z, low, side="right") - 1, 0)] / high
            faint *= _ROUGH_FAINT if rough else EPS / 8
            tolerance = np.where(low == 0, np.inf, np.maximum(2 * noise, faint))
            width = (high - low)[:, None]
            kept = series * width, (turn / width)[:, 0], noise / 2 + residual
            return Trial(residual, tolerance, _NOISY * largest + 8 * noise + 1e3 * faint, kept)

        resolved, _, columns = refine(attempt, edges, _MOST_PANELS)
        return Spectrum(resolved, *columns)

    edges, smooth = np.append(0, octaves[octaves <= onset]), octaves[octaves >= onset]
    main = resolve(np.union1d(edges, marks[marks < edges[-1]]))
    oscillations, missed = [], 0.0
    if smooth.size > 1:
        main = main.followed_by(resolve(smooth))
        found, share = integrand.oscillations(onset)
        for place, oscillation in found:
            count = max(np.count_nonzero(smooth * abs(place) < _RESOLVABLE), 2)
            oscillations.append((place, resolve(smooth[:count], oscillation)))
        missed = share * size[min(np.searchsorted(z, onset), z.size - 1)]
    subtracted = int(np.searchsorted(main.edges, seam))
    return Contour(integrand.s, integrand.level, main, subtracted, size[-1], oscillations, missed)
