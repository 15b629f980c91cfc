"""Fast densities from characteristic functions, by one FFT convolution on a logarithmic grid.

Let f be the density, r the distance from its centre, and phi the characteristic function. With
z = exp(v) and r = exp(w), the inversion formula for r f(±r) is a convolution in v of phi with the
kernel u exp(∓iu) / pi, at u = exp(v + w). The Fourier transform of that kernel is a gamma function
(Talman, J. Comput. Phys. 29, 1978). So one FFT resolves a pole, the bulk and a power tail alike, at
a cost that grows only with the logarithm of the ratio of their scales.

The quantity r f(r) is the probability per unit of log r, and is called the *mass* here. Its error
is absolute, so far out in a light tail it has no correct digits. `likelihood.FftLikelihood` calls
this module once for each law that the search tries.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from tlevy_dask._types import Complexes, Floats, Ints

# Masses are kept above this floor. It is far above rounding, so that the likelihood stays smooth.
MASS_FLOOR = 1e-10
# The band-limited kernel is negligible where log(z r) exceeds this, so the frequencies must reach
# exp(8) / r for the smallest distance r.
_KERNEL_LOG_END = 8.0
# Where z r is below this, phi may be taken as constant, so the frequencies start at 1e-4 / r for
# the largest distance r.
_MIN_PHASE = 1e-4
# The grid is padded by this much in log z, over which the kernel decays to 1e-10, so that the
# circular convolution does not wrap around.
_LOG_PADDING = 23.0
# The kernel's transform is cut off around this fraction of the Nyquist frequency, with this width.
_CUTOFF, _CUTOFF_WIDTH = 0.75, 0.045
# The density is taken as constant near the centre, where both the mass and the distance, relative
# to the distance of the largest mass, are below this.
_CONSTANT_DENSITY_LIMIT = 1e-6
# The phase of phi must be resolved where log |phi| is above the first of these. Below the second,
# phi is set to 0.
_LOG_CF_SIGNIFICANT, _LOG_CF_NEGLIGIBLE = -20.0, -40.0
# A law that must be recentred gets a phase of 0 at the last frequency with log |phi| above this.
_LOG_CF_FOR_CENTRE = -10.0
# Quintic splines make the interpolation error smaller than the error of the transform.
_SPLINE_ORDER = 5


def frequency_grid(nearest: float, farthest: float, spacing: float) -> Floats:
    """Return the frequencies that give a density at distances from ``nearest`` to ``farthest``.

    Their logarithms are consecutive multiples of ``spacing``.
    """
    low, high = math.log(_MIN_PHASE / farthest), _KERNEL_LOG_END - math.log(nearest)
    return np.exp(spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1))


@dataclass(frozen=True)
class LogGridDensities:
    """The masses r f(centre ± r) of several laws at the distances r = 1 / z, which descend.

    ``masses`` has the axes (side, law, distance), and its first side is the right one. Nearer to
    its centre than ``min_distances``, the density of a law is taken as constant.
    """

    z: Floats
    spacing: float
    centres: Floats
    min_distances: Floats
    masses: Floats

    @classmethod
    def from_log_cf(cls, z: Floats, spacing: float, log_cf: Complexes) -> "LogGridDensities":
        """Invert log characteristic functions, one row for each law, on a `frequency_grid`."""
        centres = _choose_centres(z, log_cf)
        nonzero = log_cf.real > _LOG_CF_NEGLIGIBLE
        cf = np.zeros(log_cf.shape, complex)
        cf[nonzero] = np.exp((log_cf - 1j * centres[:, None] * z)[nonzero])

        # Extend phi to lower frequencies as a constant. Its real part gives the even part of the
        # density, and its imaginary part gives the odd part.
        size = fft.next_fast_len(z.size + math.ceil(_LOG_PADDING / spacing), real=True)
        padded = np.empty((2, len(cf), size))
        padded[..., -z.size :] = cf.real, cf.imag
        padded[..., : -z.size] = padded[..., -z.size, None]
        convolved = fft.irfft(fft.rfft(padded) * _kernel_transforms(size, spacing), size)
        even, odd = convolved[..., -z.size :]
        masses = np.array([even + odd, even - odd])
        return cls(z, spacing, centres, _min_distances(z, spacing, masses), masses)

    def log_mass_and_distance(self, laws: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Return log(r f) and log r for each ``x``, under the law whose index is in ``laws``.

        Their difference is the log density. The mass is smoothly kept above `MASS_FLOOR`, and r is
        no less than the law's entry in ``min_distances``.
        """
        log_masses = np.log(np.square(self.masses) + MASS_FLOOR**2) / 2
        positions, log_r = self._grid_positions(laws, x)
        return _interpolate(log_masses, positions), log_r

    def cdf(self, laws: Ints, x: Floats) -> Floats:
        """Return the cdf at each ``x``, under the law whose index is in ``laws``.

        The tail beyond ``x`` is integrated by the trapezoidal rule, to a relative error near 1e-4.
        """
        tail_probabilities = (np.cumsum(self.masses, axis=-1) - self.masses / 2) * self.spacing
        tail = _interpolate(tail_probabilities, self._grid_positions(laws, x)[0])
        return np.where(x < self.centres[laws], tail, 1 - tail)

    def _grid_positions(self, laws: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Return the fractional index of each ``x`` in ``masses.ravel()``, and its log distance.

        The index along the axis of distance is -log(r z[0]) / spacing. A distance beyond the
        reach of the grid, `_MIN_PHASE` / z[0], is read at that reach.
        """
        offset = x - self.centres[laws]
        log_r = np.log(np.maximum(abs(offset), self.min_distances[laws]))
        inside_reach = np.maximum(-(log_r + math.log(self.z[0] / _MIN_PHASE)), 0)
        column = (inside_reach - math.log(_MIN_PHASE)) / self.spacing
        row = laws + (offset < 0) * len(self.centres)
        return column + row * self.z.size, log_r


def _interpolate(values: Floats, positions: Floats) -> Floats:
    """Evaluate splines along the last axis of ``values``, at fractional indices of its ravel."""
    spline = ndimage.spline_filter1d(values, _SPLINE_ORDER).ravel()
    flat = ndimage.map_coordinates(
        spline, [positions.ravel()], order=_SPLINE_ORDER, prefilter=False
    )
    return flat.reshape(positions.shape)


def _choose_centres(z: Floats, log_cf: Complexes) -> Floats:
    """Return, for each law, the point from which its logarithmic grid measures distance.

    That is 0 if possible, since a density may be singular there. If the bulk of a law is far from
    0, its phase changes by a radian or more between neighbouring frequencies, which the grid cannot
    resolve. Such a law is centred on its bulk, at phase / z for the highest frequency z at which
    log |phi| exceeds `_LOG_CF_FOR_CENTRE`.
    """
    significant = log_cf.real[:, 1:] > _LOG_CF_SIGNIFICANT
    largest_phase_step = np.where(significant, abs(np.diff(log_cf.imag)), 0).max(axis=1)
    last = z.size - 1 - np.argmax(log_cf.real[:, ::-1] > _LOG_CF_FOR_CENTRE, axis=1)
    bulk = log_cf.imag[np.arange(len(last)), last] / z[last]
    return np.where(largest_phase_step < 1, 0, bulk)


def _min_distances(z: Floats, spacing: float, masses: Floats) -> Floats:
    """Return, for each law, the distance from its centre within which its density is held constant.

    Near the centre of a bounded density, the mass r f(r) sinks into the error of the transform. The
    result is the least r whose mass exceeds `_CONSTANT_DENSITY_LIMIT`, or that fraction of the r of
    the largest mass if this is smaller. It is at least the smallest distance that the grid
    resolves, which is about exp(`_KERNEL_LOG_END`) / z[-1].
    """
    resolved = masses.max(axis=0)[:, : -round(_KERNEL_LOG_END / spacing)]
    n_resolved = resolved.shape[1]
    last_large = n_resolved - 1 - np.argmax(resolved[:, ::-1] > _CONSTANT_DENSITY_LIMIT, axis=1)
    largest = np.argmax(resolved, axis=1)
    distances = np.minimum(1 / z[last_large], _CONSTANT_DENSITY_LIMIT / z[largest])
    return np.maximum(distances, 1 / z[n_resolved])


@lru_cache(maxsize=32)
def _kernel_transforms(size: int, spacing: float) -> Complexes:
    """Return the Fourier transforms in log u of u cos(u) / pi and u sin(u) / pi, for an rfft.

    They follow from the integral of u**(s - 1) exp(±iu), which is gamma(s) exp(±i pi s / 2). A
    smooth low-pass window removes the oscillations of the kernels that the grid cannot resolve.
    """
    nyquist_fraction = 2 * fft.rfftfreq(size)
    s = 1 + 1j * math.pi / spacing * nyquist_fraction
    plus, minus = (np.exp(special.loggamma(s) + sign * 0.5j * math.pi * s) for sign in (1, -1))
    window = special.erfc((nyquist_fraction - _CUTOFF) / _CUTOFF_WIDTH) / 2
    return np.array([plus + minus, (plus - minus) / 1j])[:, None] * window / (2 * math.pi)
