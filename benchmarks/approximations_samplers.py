"""Three approximate samplers of CGMY, in vectorised NumPy, and how far each is from the true law.

All three draw a Poisson number of terms from the stable jumps above a cut-off, and are centred to
the true mean. Their exponents are known, so their distance is computed and has no sampling noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_BATCH_TERMS = 2**15  # at a time, so that the temporaries stay in cache
_WINDOW = 16.0  # holds all but 1e-15 of the laws that are compared


@dataclass(frozen=True)
class CompoundPoisson:
    """The jumps above the cut-off, by thinning stable jumps; the rest give way to their mean."""

    process: object  # a CGMY whose Y is 1/2 or 3/2
    t: float
    terms: float  # the mean number in one draw, on both sides together

    name = "compound Poisson"

    @property
    def cutoff(self):
        return (2 * self.t * self.process.C / self.process.Y / self.terms) ** (1 / self.process.Y)

    @property
    def sides(self):
        return ((1, self.process.M), (-1, self.process.G))

    def sample(self, rng, n):
        out = np.full(n, self.drift())
        for sign, lam in self.sides:
            counts = rng.poisson(self.candidates(lam), n)
            batch = max(int(_BATCH_TERMS / self.terms), 1)
            for start in range(0, n, batch):
                some = counts[start : start + batch]
                ends = np.cumsum(some)
                jumps = np.append(self.jumps(rng, lam, ends[-1]), 0.0)
                out[start : start + batch] += (
                    sign * (some > 0) * np.add.reduceat(jumps, ends - some)
                )
        return out

    def stable_jumps(self, rng, n):
        return self.cutoff * np.exp(rng.standard_exponential(n) / self.process.Y)

    def candidates(self, lam):
        return self.terms / 2 * np.exp(-lam * self.cutoff)

    def jumps(self, rng, lam, n):
        sizes = self.stable_jumps(rng, n)
        return sizes * (lam * (sizes - self.cutoff) < rng.standard_exponential(n))

    def tail(self, lam, x, moment=0):
        """t times the integral of ``y**moment`` over the true jumps above x."""
        order = moment - self.process.Y
        return self.t * self.process.C * lam**-order * _upper_gamma(order, lam * x)

    def kept_tail(self, lam, x):
        """The mean number of this sampler's jumps above x, for x below the cut-off."""
        return self.tail(lam, self.cutoff) + 0 * x

    def drift(self):
        x, weights = self._nodes(0)
        total = self.process.marginal(self.t).mean()
        for sign, lam in self.sides:
            above = self.tail(lam, self.cutoff, 1) - self.cutoff * self.tail(lam, self.cutoff)
            total -= sign * (above + weights @ self.kept_tail(lam, x))
        return total

    def lost_exponent(self, z):
        """The true exponent of X_t less this sampler's."""
        x, weights = self._nodes(z.max())
        waves = np.expm1(1j * np.outer(z, x))
        total = 0
        for sign, lam in self.sides:
            side = 1j * z * (waves @ (weights * (self.tail(lam, x) - self.kept_tail(lam, x))))
            total += side if sign > 0 else side.conj()
        return total

    def atom(self):
        """The chance of no jump at all."""
        return np.exp(-sum(self.kept_tail(lam, self.cutoff * 1e-30) for _, lam in self.sides))

    def _nodes(self, frequency):
        """Gauss's rule on (0, cut-off) in the root of x, which makes the integrands smooth."""
        s, weights = special.roots_legendre(40 + int(frequency * self.cutoff))
        s = (s + 1) / 2
        return self.cutoff * s**2, self.cutoff * s * weights

    def distance(self, frequency):
        """The Kolmogorov distance from the true law, by Fourier inversion up to ``frequency``."""
        step, atom, centre = 2 * np.pi / _WINDOW, self.atom(), self.drift()
        z = np.arange(step / 2, frequency, step)
        exponent = self.t * self.process.exponent(z) - 1j * z * centre
        difference = np.exp(exponent - self.lost_exponent(z)) - atom - np.exp(exponent)
        # Gil-Pelaez's formula by the midpoint rule, at points even on both sides of the atom.
        size = 1 << int(np.log2(len(z)) + 5)
        x = np.fft.fftfreq(size, 1 / _WINDOW)
        sums = np.fft.fft(difference / z, size) * np.exp(-0.5j * step * x)
        gap = -step / np.pi * sums.imag
        return max(abs(gap + np.sign(x) * atom / 2).max(), abs(gap[0]) + atom / 2)


class WithBrownianTerm(CompoundPoisson):
    """The small jumps are replaced by a normal draw of their variance (Asmussen and Rosiński)."""

    name = "compound Poisson and Brownian"

    def variance(self):
        order = 2 - self.process.Y
        sides = (lam**-order * special.gammainc(order, lam * self.cutoff) for _, lam in self.sides)
        return self.t * self.process.C * special.gamma(order) * sum(sides)

    def sample(self, rng, n):
        return super().sample(rng, n) + np.sqrt(self.variance()) * rng.standard_normal(n)

    def lost_exponent(self, z):
        return super().lost_exponent(z) + self.variance() * z**2 / 2

    def atom(self):
        return 0.0


class ShotNoise(CompoundPoisson):
    """Rosiński's series, whose terms are the lesser of a stable jump and ``E U**(1/Y) / lam``."""

    name = "shot-noise series"

    def candidates(self, lam):
        return self.terms / 2

    def jumps(self, rng, lam, n):
        caps = rng.standard_exponential(n) * np.exp(rng.standard_exponential(n) / -self.process.Y)
        return np.minimum(self.stable_jumps(rng, n), caps / lam)

    def kept_tail(self, lam, x):
        return self.tail(lam, x) * (x / self.cutoff) ** self.process.Y


def _upper_gamma(order, x):
    if order > 0:
        return special.gamma(order) * special.gammaincc(order, x)
    return (_upper_gamma(order + 1, x) - x**order * np.exp(-x)) / order
