"""The Fourier inversion integral along one vertical line Re w = s, by Filon quadrature.

With K the cumulant function and phi(z) = exp(K(s + iz) - K(s)), the density is

    f(x) = exp(K(s) - s x) / pi * Re of the integral of phi(z) exp(-izx) over z > 0.

``build_contour`` fits Legendre series to phi on adaptive panels, once. Filon's rule then integrates
each series against exp(-izx) exactly, for any x. ``inversion`` and ``contour_choice`` choose s.

The rounding error is proportional to the integrand, so the integrand should be about as small as
the density. In a light tail that is achieved by putting s at the saddle point. In a heavy tail it
is achieved by integrating phi - 1 at the low frequencies where phi is near 1, and adding the
integral of the 1 in closed form.

A discontinuity or kink of a Lévy density at b, called a break, makes phi oscillate like exp(izb) at
all frequencies. Above a frequency called the onset, phi is therefore fitted as a smooth part plus
harmonics, each of which is exp(izb) times a smooth amplitude, for a sum b of breaks.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.densities.fourier.integrand import FrequencyScan, Harmonic, Integrand
from tlevy_dask.kernels.fourier import WIDE_PHASE, filon_transform
from tlevy_dask.piecewise.polynomials import NODES, legendre_series
from tlevy_dask.piecewise.refine import EPS, PanelFit, panel_points, refine

MAX_PHASE = 1e20  # radians; floats cannot resolve a phase z x this large, so integrals end there
_FIRST_PANEL_PHASE = 1e-12  # the first panel ends where z |x| is this for the largest |x|
_NEGLIGIBLE_PHASE = 1e-17  # panels of phi - 1 with z |x| below this add nothing to the density
_SUBTRACT_ONE_BELOW = 0.5  # phi - 1 is integrated while |log phi| is below this
_CGF_NOISE = 1e-12  # the relative noise that is tolerated in a cumulant function
# The share of the whole integral by which one panel may be wrong.
_PANEL_RTOL = EPS / 8
_USER_PANEL_RTOL = 1e-14
_MAX_PANELS = 8_000  # an ordinary contour has a hundred, and that of a gamma law a thousand


class FilonPanels(NamedTuple):
    """A function of frequency, in the form that the compiled Filon rule takes.

    On panel k it is a Legendre ``series[k]`` times a linear phase with the slope ``slopes[k]``.
    ``noise[k]`` estimates the absolute error of its values there.
    """

    edges: Floats
    series: Complexes
    slopes: Floats
    noise: Floats

    def integrate(self, x: Floats, first: Ints, break_at: float = math.nan) -> Floats:
        """Integrate the function times exp(-izx), for each x from its panel ``first`` on.

        Row 0 of the result holds the real parts, and row 1 their errors. The function is taken to
        be smooth across all edges except the frequency ``break_at``.
        """
        is_break = self.edges == break_at
        values, errors = filon_transform(
            self.edges, self.series, self.slopes, is_break, self.noise, -x, first
        )
        return np.array([values.real, errors])

    def followed_by(self, other: "FilonPanels") -> "FilonPanels":
        """Join these panels to ``other``, whose first edge is the last edge of these."""
        return FilonPanels(
            np.concatenate([self.edges[:-1], other.edges]),
            np.concatenate([self.series, other.series]),
            np.concatenate([self.slopes, other.slopes]),
            np.concatenate([self.noise, other.noise]),
        )

    def slow_interval(self, k: int) -> tuple[float, float]:
        """Return the middle and the radius of the x for which panel ``k`` holds few periods.

        For other x, the Filon rule reduces the panel to a term from each end, and omits those terms
        where they cancel against a neighbour's.
        """
        return float(self.slopes[k]), WIDE_PHASE / float(np.diff(self.edges)[k] / 2)


@dataclass(frozen=True, eq=False)
class Contour:
    """An ``Integrand`` as polynomial panels, from which the density follows at any x.

    ``main`` holds the integrand, or above the onset of any harmonics only its smooth part. Each of
    the ``harmonics`` is a pair (b, panels), and stands for exp(izb) times those panels.
    """

    s: float
    log_mgf: float
    main: FilonPanels
    n_subtracted: int  # the number of leading panels that hold phi - 1 in place of phi
    final_modulus: float  # the size of the integrand where the panels end
    harmonics: list[tuple[float, FilonPanels]] = field(default_factory=list)
    omitted_harmonics: float = 0.0  # the size, at the onset, of the harmonics that were left out

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ``log_scale, values, errors``. The density is ``exp(log_scale) * values``."""
        edges = self.main.edges
        subtracted_to = float(edges[self.n_subtracted])
        first = np.zeros(x.size, np.int64)
        if self.n_subtracted:
            # Skip the lowest panels, where phi - 1 is negligible. That needs z to be tiny beside
            # both 1 / |x| and the frequency at which the subtraction ends.
            first = np.searchsorted(edges, _NEGLIGIBLE_PHASE / abs(x)) - 1
            latest = int(np.searchsorted(edges, _NEGLIGIBLE_PHASE * subtracted_to)) - 1
            first = np.clip(first, 0, max(latest, 0))
        values, errors = self._integrate(x, first)

        def holds_few_periods(k: int) -> NDArray[np.bool_]:
            middle, radius = self.main.slow_interval(k)
            return abs(x - middle) < radius

        if self.n_subtracted:
            # Add the integral of the subtracted 1, sin(x z) / x at z = subtracted_to. If both
            # panels at that edge hold many periods, it cancels their end terms, which were omitted.
            needed = holds_few_periods(self.n_subtracted - 1)
            needed |= holds_few_periods(min(self.n_subtracted, edges.size - 2))
            sinc = np.sinc(np.where(needed, x * subtracted_to / np.pi, 0))
            values += np.where(needed, subtracted_to * sinc, 0)
            errors += np.where(needed, 2 * EPS * subtracted_to, 0)
        # The truncation of the integral, and then the rounding of the log scale.
        errors += holds_few_periods(-1) * self.final_modulus * edges[-1]
        errors += EPS * abs(values) * (abs(self.log_mgf) + abs(self.s * x))
        return self.log_mgf - self.s * x, values / np.pi, errors / np.pi

    def _integrate(self, x: Floats, first: Ints) -> Floats:
        """Integrate the main panels and the harmonics against exp(-izx); give values and errors.

        At the onset the main panels jump from the whole integrand to its smooth part, and the
        harmonics begin. For x far from the break b of every harmonic, these contribute only end
        terms at the onset, which cancel. There the main panels alone are integrated, as if smooth.
        """
        if not self.harmonics:
            return self.main.integrate(x, first)
        onset = float(self.harmonics[0][1].edges[0])
        k = int(np.searchsorted(self.main.edges, onset))
        intervals = [(0.0, *self.main.slow_interval(j)) for j in (k - 1, k)]
        intervals += [(b, *panels.slow_interval(0)) for b, panels in self.harmonics]
        near = abs(x) <= max(abs(b + middle) + radius for b, middle, radius in intervals)
        out = np.empty((2, x.size))
        out[:, ~near] = self.main.integrate(x[~near], first[~near])
        x, first = x[near], first[near]
        of_harmonics = sum(
            panels.integrate(x - b, np.zeros_like(first), onset) for b, panels in self.harmonics
        )
        out[:, near] = self.main.integrate(x, np.minimum(first, k - 1), onset) + of_harmonics
        # An amplitude a that was left out would add about a / |x|, and at most a times the onset.
        out[1, near] += self.omitted_harmonics / np.maximum(abs(x), 1 / onset)
        return out


def build_contour(integrand: Integrand, max_distance: float, user_defined: bool) -> Contour:
    """Fit panels to ``integrand`` that are accurate enough for every |x| up to ``max_distance``.

    The panels start as octaves of frequency, and are bisected where needed. A ``user_defined`` law
    is scanned more densely, and is held to a looser tolerance.
    """
    # The scan has log phi, and a bound on |phi| called the envelope, at the frequencies z.
    scan = integrand.scan(
        _FIRST_PANEL_PHASE / max_distance, per_octave=4 if user_defined else 1 / 2
    )
    z = scan.z
    octaves = 2.0 ** np.arange(math.log2(z[0]), math.ceil(math.log2(z[-1])) + 1)
    # Only the transform of a probability law is sure to start at 1.
    subtracted_to = _end_of_subtraction(scan, octaves) if integrand.is_probability else 0.0
    onset = max(integrand.onset, octaves[0])
    if onset == subtracted_to:  # each of the two jumps in the panels needs an edge of its own
        onset *= 2
    moduli = np.where(z <= subtracted_to, abs(scan.log), scan.envelope)
    fitter = _PanelFitter(
        integrand,
        subtracted_to,
        onset,
        z,
        integral_sizes=np.maximum.accumulate(z * moduli),
        rtol=_USER_PANEL_RTOL if user_defined else _PANEL_RTOL,
    )

    below_onset, above_onset = np.append(0, octaves[octaves <= onset]), octaves[octaves >= onset]
    extra_edges = scan.extra_edges[scan.extra_edges < below_onset[-1]]
    main = fitter.panels(np.union1d(below_onset, extra_edges))
    harmonics, omitted = [], 0.0
    if above_onset.size > 1:
        main = main.followed_by(fitter.panels(above_onset))
        listed, omitted_share = integrand.harmonics(onset)
        for b, harmonic in listed:
            # A harmonic ends where its phase z b passes MAX_PHASE, but has at least one panel.
            n_edges = max(np.count_nonzero(above_onset * abs(b) < MAX_PHASE), 2)
            harmonics.append((b, fitter.panels(above_onset[:n_edges], harmonic)))
        omitted = omitted_share * scan.envelope[min(np.searchsorted(z, onset), z.size - 1)]
    n_subtracted = int(np.searchsorted(main.edges, subtracted_to))
    return Contour(
        integrand.s, integrand.log_mgf, main, n_subtracted, scan.envelope[-1], harmonics, omitted
    )


def _end_of_subtraction(scan: FrequencyScan, octaves: Floats) -> float:
    """Return the one of ``octaves`` up to which phi is near 1, so that phi - 1 is integrated.

    The range goes one scanned frequency past the last at which |log phi| is small, so that no panel
    on which phi is almost 1 is left unsubtracted. Over that step of at most two octaves, log phi
    may grow as z**2.
    """
    after_small = np.append(True, abs(scan.log[:-1]) < _SUBTRACT_ONE_BELOW)
    near_one = after_small & (abs(scan.log) < _SUBTRACT_ONE_BELOW * 4**2)
    last = scan.z[np.logical_and.accumulate(near_one)].max(initial=0)
    return octaves[octaves <= last].max(initial=0)


@dataclass(frozen=True, eq=False)
class _PanelFitter:
    """Fits Legendre series to an integrand, or to one of its harmonics, by adaptive bisection.

    Panels up to the frequency ``subtracted_to`` hold phi - 1. Panels from ``onset`` on hold the
    smooth part or a harmonic. ``integral_sizes`` is the size of the integral up to each frequency
    in ``scanned``, and one panel may add an error of ``rtol`` times that size.
    """

    integrand: Integrand
    subtracted_to: float
    onset: float
    scanned: Floats
    integral_sizes: Floats
    rtol: float

    def panels(self, edges: Floats, harmonic: Harmonic = ()) -> FilonPanels:
        """Bisect the panels between ``edges``, which all lie on one side of the onset."""
        smooth = edges[0] >= self.onset
        refined_edges, _, columns = refine(
            lambda low, high: self._fit_panels(low, high, smooth, harmonic), edges, _MAX_PANELS
        )
        return FilonPanels(refined_edges, *columns)

    def _fit_panels(self, low: Floats, high: Floats, smooth: bool, harmonic: Harmonic) -> PanelFit:
        """Fit a series on each panel from ``low`` to ``high``, and say how well it must fit.

        A panel is accepted if its last coefficients are within the rounding of the values, or are
        negligible in the whole integral. If bisection has stopped helping, a larger residual is
        accepted as noise.
        """
        # The integrand is exp(log) * multiplier, with the error |exp(log)| * rounding.
        log, multiplier, rounding = self.integrand(panel_points(low, high, NODES), smooth, harmonic)
        subtracted = (high <= self.subtracted_to)[:, None] & (not harmonic)
        # A law far from 0 has a fast linear phase. The Filon rule takes that phase exactly, so it
        # is removed here, and what is left is smooth.
        phase_change = log.imag[:, -1:] - log.imag[:, :1]
        phase_change = np.where(subtracted | (abs(phase_change) < 1), 0, phase_change)
        exponential = np.exp(log - 1j * phase_change * (NODES - 0.5))
        minus_one = special.expm1(log) * multiplier + (multiplier - 1) if subtracted.any() else 0
        values = np.nan_to_num(np.where(subtracted, minus_one, exponential * multiplier))
        series, residual = legendre_series(values)

        largest = abs(values).max(axis=1)
        noise = np.nan_to_num(rounding * abs(exponential)).max(axis=1) + EPS * largest
        scan_index = np.maximum(np.searchsorted(self.scanned, low, side="right") - 1, 0)
        negligible = self.integral_sizes[scan_index] / high * self.rtol
        # The first panel is too short to matter, and phi may be singular at z = 0.
        tolerance = np.where(low == 0, np.inf, np.maximum(2 * noise, negligible))
        noise_ceiling = _CGF_NOISE * largest + 8 * noise + 1e3 * negligible
        width = (high - low)[:, None]
        columns = series * width, (phase_change / width)[:, 0], noise / 2 + residual
        return PanelFit(residual, tolerance, noise_ceiling, columns)
