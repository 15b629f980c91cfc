"""Quick densities: Fourier inversion as one convolution on a logarithmic grid.

With z = exp(v) and r = exp(w), r f(±r) is the convolution of the characteristic function with the
kernel u exp(∓iu) / pi, at u = exp(v + w). The Fourier transform of that kernel is a gamma function
(Talman, J. Comput. Phys. 29, 1978), so an FFT gives a pole, a body and a power tail alike, at a
cost that grows with the logarithm of their ratio. The error in r f(r) is absolute.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from tlevy_dask._types import Complexes, Floats, Ints

FLOOR = 1e-10  # of r f(r): far above rounding, so that the likelihood stays smooth
_KERNEL_ENDS = 8.0  # the log of the u from which the band-limited kernel is 0
_LOWEST = 1e-4  # the u under which the characteristic function may be taken for a constant
_PADDING = 23.0  # e-folds below that, over which the kernel falls to rounding
_BAND, _BAND_EDGE = (
    0.75,
    0.045,
)  # shares of Nyquist's frequency: where the kernel is cut, how softly
_FLAT = 1e-6  # a mass per e-fold, and widths from the centre, under both of which f is constant
_FELT = -20.0  # the log of a characteristic function whose phase still matters
_CENTRED_AT = -10.0  # the log of the one whose phase gives the centre
_SPLINE = 5  # the order of interpolation


def frequencies(nearest: float, farthest: float, spacing: float) -> Floats:
    """The frequencies that give a density from ``nearest`` to ``farthest`` from its centre."""
    low, high = math.log(_LOWEST / farthest), _KERNEL_ENDS - math.log(nearest)
    return np.exp(spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1))


@dataclass(frozen=True)
class Densities:
    """Several laws, one a row, as the mass per e-fold at the distances 1 / z from their centres."""

    z: Floats
    spacing: float
    centres: Floats
    nearest: Floats
    masses: Floats  # by side, row and distance

    @classmethod
    def of(cls, z: Floats, spacing: float, log_cf: Complexes) -> "Densities":
        """From the log of each characteristic function at ``frequencies``."""
        centres = _centres(z, log_cf)
        felt = log_cf.real > 2 * _FELT
        cf = np.zeros(log_cf.shape, complex)
        cf[felt] = np.exp((log_cf - 1j * centres[:, None] * z)[felt])
        size = fft.next_fast_len(z.size + math.ceil(_PADDING / spacing), real=True)
        padded = np.empty((2, len(cf), size))
        padded[..., -z.size :] = cf.real, cf.imag
        padded[..., : -z.size] = padded[..., -z.size, None]
        even, odd = fft.irfft(fft.rfft(padded) * _kernels(size, spacing), size)[..., -z.size :]
        masses = np.array([even + odd, even - odd])
        valid = masses.max(axis=0)[:, : -round(_KERNEL_ENDS / spacing)]
        innermost = valid.shape[1] - 1 - np.argmax(valid[:, ::-1] > _FLAT, axis=1)
        nearest = np.minimum(1 / z[innermost], _FLAT / z[np.argmax(valid, axis=1)])
        return cls(z, spacing, centres, np.maximum(nearest, 1 / z[valid.shape[1]]), masses)

    def log_masses(self, rows: Ints, x: Floats) -> tuple[Floats, Floats]:
        """The logs of r f and of r, where r is the distance of ``x`` from the centre of its row."""
        logs = np.log(np.square(self.masses) + FLOOR**2) / 2
        places, log_r = self._places(rows, x)
        return _interpolate(logs, places), log_r

    def cdf(self, rows: Ints, x: Floats) -> Floats:
        """The mass below ``x``, summed from the nearer end; right to about 1e-4 of that tail."""
        beyond = (np.cumsum(self.masses, axis=-1) - self.masses / 2) * self.spacing
        tail = _interpolate(beyond, self._places(rows, x)[0])
        return np.where(x < self.centres[rows], tail, 1 - tail)

    def _places(self, rows: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Where ``x`` lies in the flattened masses, and the log of its distance."""
        y = x - self.centres[rows]
        log_r = np.log(np.maximum(abs(y), self.nearest[rows]))
        column = np.maximum(-(log_r + math.log(self.z[0] / _LOWEST)), 0) - math.log(_LOWEST)
        return column / self.spacing + (rows + (y < 0) * len(self.centres)) * self.z.size, log_r


def _interpolate(values: Floats, places: Floats) -> Floats:
    spline = ndimage.spline_filter1d(values, _SPLINE).ravel()
    flat = ndimage.map_coordinates(spline, [places.ravel()], order=_SPLINE, prefilter=False)
    return flat.reshape(places.shape)


def _centres(z: Floats, log_cf: Complexes) -> Floats:
    """0, where a law of summable jumps is rough, unless the phase about it outruns the grid."""
    turns = np.where(log_cf.real[:, 1:] > _FELT, abs(np.diff(log_cf.imag)), 0).max(axis=1)
    last = z.size - 1 - np.argmax(log_cf.real[:, ::-1] > _CENTRED_AT, axis=1)
    return np.where(turns < 1, 0, log_cf.imag[np.arange(len(last)), last] / z[last])


@lru_cache(maxsize=32)
def _kernels(size: int, spacing: float) -> Complexes:
    """The transforms of u cos(u) / pi and u sin(u) / pi, cut off smoothly."""
    share = 2 * fft.rfftfreq(size)
    s = 1 + 1j * math.pi / spacing * share
    up, down = (np.exp(special.loggamma(s) + sign * 0.5j * math.pi * s) for sign in (1, -1))
    window = special.erfc((share - _BAND) / _BAND_EDGE) / 2
    return np.array([up + down, (up - down) / 1j])[:, None] * window / (2 * math.pi)
