"""The integrand of the Fourier inversion formula on one vertical line Re w = s.

It is exp(K(s + iz) - K(s)), the characteristic function of some terms under the Esscher tilt by s,
times an optional ``TransformFactor``. ``contour`` fits polynomial panels to it as a function of z.

A discontinuity or kink of a Lévy density at b, called a break, adds an oscillation exp(izb) a(z)
to K, with a smooth amplitude a that decays slowly. No polynomial can follow that for ever. So above
a frequency, the onset, the exponential is expanded in powers of the oscillations:

    exp(smooth + sum of exp(i z b_k) a_k) = exp(smooth) * sum over (n_1, n_2, ...) of
                                            exp(i z sum of n_k b_k) * product of a_k**n_k / n_k!

Each term of that series is called a harmonic. It is smooth apart from its known phase, and is
integrated on its own.

A term's ``tilt`` gives K(s) as ``log_mgf``, and K(s + iz) - K(s) as ``function``, which is also its
``smooth_part`` plus its ``oscillations``, the pairs (b, a). A factor is a transform that is not of
the form exp(K), such as phi - 1 or that of a law given at least one jump. Values are
``ScaledValues``, which stand for exp(log) * multiplier with the error |exp(log)| * rounding.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.factors import ScaledValues, TransformFactor
from tlevy_dask.densities.fourier.terms import FrequencyFunction, Terms
from tlevy_dask.piecewise.refine import EPS

# A harmonic, as the sorted indices of its oscillations: (0, 0, 2) has n_0 = 2 and n_2 = 1.
Harmonic = tuple[int, ...]

_DECAYED = 1e-19  # the integrand has ended where z times its modulus is this share of its maximum
_LOWEST_OCTAVE = -1020  # just above the subnormal floats
# The onset is raised until the amplitudes add up to this, so that a few powers of them suffice.
_MAX_AMPLITUDE = 0.02
# A few breaks have few harmonics of each order. If their amplitudes decay slowly, as at a pole of
# the Lévy density, a larger sum is accepted once the onset has been raised by _RELAX_AFTER.
_FEW_BREAKS = 2
_RELAX_AFTER = 8.0
_RELAXED_MAX_AMPLITUDE = 0.25
_MAX_HARMONICS = 300  # each takes milliseconds; any others are counted as error
# Where the log modulus is this far below its envelope, a peak may lie unseen between two nodes.
_HIDDEN_PEAK_DEPTH = 10.0
_PEAK_WIDTHS_PER_PANEL = 32.0  # a panel this many times as wide as a peak has a node on the peak
_MAX_EXTRA_EDGES = 100_000  # more panels than a contour may have, so that the contour is refused


class FrequencyScan(NamedTuple):
    """An integrand at geometrically spaced frequencies ``z``, up to where it has decayed."""

    z: Floats
    log: Complexes  # the log of the integrand; a factor is included only if it is a probability
    envelope: Floats  # a bound on the modulus near each frequency
    extra_edges: Floats  # panel edges without which a narrow peak might be missed


class Integrand:
    """The integrand for ``terms`` times ``factor`` times ``exp(log_weight)``, at the tilt ``s``.

    Its values are divided by ``exp(log_mgf)``, so that for a probability law they start at 1. It
    can be evaluated up to ``highest_frequency``. Its expansion in harmonics holds from ``onset``
    on, which is inf if there are no breaks.
    """

    def __init__(
        self,
        terms: Terms,
        s: float,
        factor: TransformFactor | None = None,
        log_weight: float = 0.0,
        highest_frequency: float = math.inf,
    ) -> None:
        self.s = s
        self.is_probability = factor is None or factor.is_probability
        summands = (*terms, factor) if factor else terms
        self.highest_frequency = min(highest_frequency, *(t.highest_frequency for t in summands))
        self._tilts = [term.tilt(s) for term in terms]
        self._factor = factor.tilted(s) if factor else None
        # The mean number of jumps of each term after the tilt; inf unless it is compound Poisson.
        self._tilted_masses = [
            term.mass + tilt.log_mgf for term, tilt in zip(terms, self._tilts, strict=True)
        ]
        # The oscillations of the terms come first, and then those of the factor.
        self._oscillations = [each for tilt in self._tilts for each in tilt.oscillations]
        self._n_term_oscillations = len(self._oscillations)
        self.log_mgf = math.fsum(tilt.log_mgf for tilt in self._tilts) + log_weight
        earliest_onset = max((tilt.onset for tilt in self._tilts), default=0.0)
        if self._factor:
            self._oscillations += self._factor.oscillations
            self.log_mgf += self._factor.log_mgf
            earliest_onset = max(earliest_onset, self._factor.onset)
        self.onset = self._choose_onset(earliest_onset) if self._oscillations else math.inf

    def _choose_onset(self, earliest: float) -> float:
        """Return the first power of 2 from ``earliest`` on at which the amplitudes are small.

        The series of harmonics is a power series in the amplitudes, so it then converges quickly.
        """
        onset = 2.0 ** math.ceil(math.log2(earliest))
        relax_from = _RELAX_AFTER * onset if len(self._oscillations) <= _FEW_BREAKS else math.inf
        while True:
            limit = _MAX_AMPLITUDE if onset < relax_from else _RELAXED_MAX_AMPLITUDE
            if not self._amplitudes(onset).sum() > limit:
                return onset
            onset *= 2

    def __call__(self, z: Floats, smooth: bool = False, harmonic: Harmonic = ()) -> ScaledValues:
        """Return the integrand at the frequencies ``z``, with its rounding error.

        With ``smooth``, return one ``harmonic`` without its phase. The empty harmonic is the smooth
        part of the integrand.
        """
        return self._multiply(z, self._exponents(z, smooth), smooth, harmonic)

    def _exponents(self, z: Floats, smooth: bool) -> list[Complexes]:
        """Return K(s + iz) - K(s) for each term, or with ``smooth`` only its smooth part."""
        return [_apply(tilt.smooth_part if smooth else tilt.function, z) for tilt in self._tilts]

    def _multiply(
        self, z: Floats, exponents: list[Complexes], smooth: bool, harmonic: Harmonic
    ) -> ScaledValues:
        """Multiply exp of the terms' ``exponents``, the factor, and the amplitudes of ``harmonic``.

        The rounding error is propagated to first order. Each exponent is a difference of two values
        of K, and is taken to be wrong by the machine epsilon times their size.
        """
        log, log_rounding = np.zeros(z.shape, complex), np.zeros(z.shape)
        for exponent, tilt in zip(exponents, self._tilts, strict=True):
            log += exponent
            log_rounding += abs(exponent) + abs(tilt.log_mgf)
        multiplier, rounding = np.ones(z.shape, complex), log_rounding
        if self._factor:
            # The last flag asks for the function that multiplies powers of the factor's own
            # oscillations, in place of the factor's smooth part.
            factor = self._factor.values(z.ravel(), smooth, self._involves_factor(harmonic))
            log = log + factor.log.reshape(z.shape)
            multiplier = factor.multiplier.reshape(z.shape)
            rounding = factor.rounding.reshape(z.shape) + abs(multiplier) * log_rounding
        for index, power in Counter(harmonic).items():
            _, amplitude = self._oscillations[index]
            coefficient = _apply(amplitude, z) ** power / math.factorial(power)
            rounding = (rounding + power * abs(multiplier)) * abs(coefficient)
            multiplier = multiplier * coefficient
        return ScaledValues(log, multiplier, EPS * rounding)

    def _involves_factor(self, harmonic: Harmonic) -> bool:
        """Return whether any oscillation in ``harmonic`` comes from the factor, not from a term."""
        return max(harmonic, default=-1) >= self._n_term_oscillations

    def scan(self, lowest: float, per_octave: float) -> FrequencyScan:
        """Sample the integrand from the frequency ``lowest`` up to where it has decayed for good.

        Jumps of nearly one size make the integrand return in a narrow peak whenever their phases
        agree, and a geometric scan steps over those peaks. So decay is judged by an envelope, in
        which the characteristic function of a jump is replaced by its modulus. Where the integrand
        is far below that envelope, evenly spaced edges are proposed that let no peak slip through.
        """
        first_octave = max(math.floor(math.log2(lowest)), _LOWEST_OCTAVE)
        last_octave = math.floor(math.log2(self.highest_frequency))
        z: Floats = 2.0 ** np.arange(first_octave, last_octave, 1 / per_octave)
        exponents = self._exponents(z, smooth=False)
        log, multiplier, _ = self._multiply(z, exponents, smooth=False, harmonic=())
        depth = np.zeros(z.size)  # of the log modulus below the log envelope
        for exponent, mass in zip(exponents, self._tilted_masses, strict=True):
            # The exponent of a compound Poisson term is mass * (psi - 1), where psi is the
            # characteristic function of one jump.
            if mass < math.inf:
                depth += np.nan_to_num(abs(exponent + mass) - (exponent.real + mass))
        envelope: Floats = np.nan_to_num(np.exp(log.real + depth) * abs(multiplier))
        if self._factor and self._factor.log_envelope:
            of_terms, of_factor = sum(exponents).real, self._factor.log_envelope(z)
            depth += np.nan_to_num(of_factor - (log.real - of_terms))
            envelope = np.maximum(envelope, np.nan_to_num(np.exp(of_terms + of_factor)))
        matters = np.flatnonzero(z * envelope > _DECAYED * np.maximum.accumulate(z * envelope))
        if self._factor and self.is_probability:
            log = log + np.log(multiplier)

        extra_edges = np.empty(0)
        may_hide_peak = matters[depth[matters] > _HIDDEN_PEAK_DEPTH]
        if may_hide_peak.size:
            # Every peak is about as wide as the one at z = 0, measured where it is exp(-1/2).
            step = _PEAK_WIDTHS_PER_PANEL * z[np.argmax(log.real < -0.5)]
            count = min(2 * z[may_hide_peak[-1]] / step, _MAX_EXTRA_EDGES)
            extra_edges = step * np.arange(1, count)
        stop = matters.max(initial=0) + 2
        return FrequencyScan(z[:stop], log[:stop], envelope[:stop], extra_edges)

    def harmonics(self, onset: float) -> tuple[list[tuple[float, Harmonic]], float]:
        """List the harmonics that matter above the frequency ``onset``.

        Return pairs (b, harmonic), where the harmonic has the phase exp(izb), and the total size of
        those left out, relative to the integrand. Harmonics are generated order by order, each from
        one of the order before, until they are below rounding or too many.
        """
        amplitudes = self._amplitudes(onset)
        # The factor may itself be tiny, so its oscillations are measured against its own size.
        factor_size = amplitudes[self._n_term_oscillations :].sum()
        if self._factor:
            # These are the smooth part, and the function that multiplies the oscillations.
            smooth = self._factor.values(np.array([onset]), True, False)
            carrier = self._factor.values(np.array([onset]), True, True)
            factor_size += float(abs(smooth.multiplier * np.exp(smooth.log - carrier.log))[0])

        kept: list[tuple[float, Harmonic]] = []  # each with its relative size
        last_order: list[tuple[float, Harmonic]] = [(1.0, ())]
        omitted = 0.0
        while last_order:
            candidates = []
            for size, harmonic in last_order:
                for k in range(max(harmonic, default=0), amplitudes.size):
                    of_factor = k >= self._n_term_oscillations
                    unit = factor_size if of_factor and not self._involves_factor(harmonic) else 1
                    ratio = amplitudes[k] / unit / (harmonic.count(k) + 1)
                    candidates.append((size * ratio, (*harmonic, k)))
            candidates.sort(reverse=True)
            # The limit on the number of harmonics does not apply to those of the first order.
            room = max(_MAX_HARMONICS - len(kept), 0) if kept else len(candidates)
            last_order = [(size, each) for size, each in candidates[:room] if size > EPS / 8]
            omitted += sum(size for size, _ in candidates[len(last_order) :])
            kept += last_order
        breaks = [b for b, _ in self._oscillations]
        return [(sum(breaks[k] for k in harmonic), harmonic) for _, harmonic in kept], omitted

    def _amplitudes(self, z: float) -> Floats:
        """Return the modulus of each oscillation at the frequency ``z``."""
        return np.array([abs(amplitude(np.array([z]))[0]) for _, amplitude in self._oscillations])


def _apply(function: FrequencyFunction, z: Floats) -> Complexes:
    """Apply a function of 1-d arrays to an array of any shape."""
    return function(z.ravel()).reshape(z.shape)
