"""The integrand of the inversion formula on one vertical line, and its parts that ring."""

import math
from collections import Counter

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import Exponent, Term
from tlevy_dask.piecewise.refine import EPS

Factors = tuple[Complexes, Complexes, Floats]
Oscillation = tuple[int, ...]  # the breaks whose ringing is multiplied, with repeats

_DECAYED = 1e-19  # share of the integral under which the integrand has ended
_RINGS_SOFTLY = 0.02  # all ringing in the exponent together; a few powers of it then suffice
_MOST_OSCILLATIONS = 300  # each takes milliseconds; the rest are counted as error


class Integrand:
    """``exp(K(s + iz) - K(s))`` of ``terms``, times ``expm1`` of the same for ``extra``.

    From the frequency ``onset`` on, it is a smooth part plus oscillations: the power series of the
    exponential in the ringing of each break, whose terms are each smooth but for a known phase.
    """

    def __init__(
        self, terms: tuple[Term, ...], s: float, extra: Term | None = None, weight: float = 0.0
    ) -> None:
        every = (*terms, extra) if extra else terms
        self.s, self.has_extra = s, extra is not None
        self._parts = [term.tilt(s) for term in every]
        self.level = math.fsum(part.level for part in self._parts) + weight
        self.highest = min(term.highest_frequency for term in every)
        self._breaks = [oscillation for part in self._parts for oscillation in part.oscillations]
        self._first_extra = len(self._breaks) - (len(self._parts[-1].oscillations) if extra else 0)
        self.onset = math.inf
        if self._breaks:
            self.onset = 2.0 ** math.ceil(math.log2(max(part.onset for part in self._parts)))
            while self._ringing(self.onset).sum() > _RINGS_SOFTLY:
                self.onset *= 2

    def __call__(self, z: Floats, smooth: bool = False, oscillation: Oscillation = ()) -> Factors:
        """The log of the first factor, the second factor, and their rounding over the first."""
        exponents = np.array(
            [_at(part.smooth if smooth else part.exponent, z) for part in self._parts]
        )
        levels = np.abs([part.level for part in self._parts])
        sizes = abs(exponents) + levels.reshape(-1, *[1] * z.ndim)
        # The 1 in expm1 has no oscillation of the extra term's breaks.
        if self.has_extra and max(oscillation, default=-1) < self._first_extra:
            log, factor = exponents[:-1].sum(axis=0), special.expm1(exponents[-1])
            rounding = abs(factor) * (1 + sizes[:-1].sum(axis=0)) + sizes[-1] * abs(factor + 1)
        else:
            log, factor, rounding = (
                exponents.sum(axis=0),
                np.ones(z.shape, complex),
                sizes.sum(axis=0),
            )
        for index, power in Counter(oscillation).items():
            ringing = _at(self._breaks[index][1], z) ** power / math.factorial(power)
            factor, rounding = factor * ringing, (rounding + power * abs(factor)) * abs(ringing)
        return log, factor, EPS * rounding

    def octaves(self, lowest: float, per_octave: float) -> tuple[Floats, Complexes, Floats]:
        """Frequencies from ``lowest`` until the integrand ends, its log there, and its size."""
        start = max(math.floor(math.log2(lowest)), -1020)
        z: Floats = 2.0 ** np.arange(start, math.floor(math.log2(self.highest)), 1 / per_octave)
        log, factor, _ = self(z)
        size: Floats = np.nan_to_num(np.exp(log.real) * abs(factor))
        alive = np.flatnonzero(z * size > _DECAYED * np.maximum.accumulate(z * size))
        stop = alive.max(initial=0) + 2
        return z[:stop], log[:stop], size[:stop]

    def oscillations(self, onset: float) -> tuple[list[tuple[float, Oscillation]], float]:
        """Those that matter from ``onset`` on, with their places, and the share of the rest."""
        sizes = self._ringing(onset)
        extra = sizes[self._first_extra :].sum()
        whole = abs(self(np.array([onset]), smooth=True)[1][0]) + extra
        found: list[tuple[float, Oscillation]] = []
        level: list[tuple[float, Oscillation]] = [(1.0, ())]
        missed = 0.0
        while level:
            longer = []
            for size, oscillation in level:
                for k in range(max(oscillation, default=0), sizes.size):
                    # The extra's ringing is a share of the extra, which may itself be tiny.
                    first = k >= self._first_extra > max(oscillation, default=-1)
                    share = sizes[k] / (whole if first else 1) / (oscillation.count(k) + 1)
                    longer.append((size * share, (*oscillation, k)))
            longer.sort(reverse=True)
            room = max(_MOST_OSCILLATIONS - len(found), 0) if found else len(longer)
            level = [item for item in longer[:room] if item[0] > EPS / 8]
            missed += sum(size for size, _ in longer[len(level) :])
            found += level
        return [
            (sum(self._breaks[k][0] for k in oscillation), oscillation) for _, oscillation in found
        ], missed

    def _ringing(self, z: float) -> Floats:
        return np.array([abs(oscillation(np.array([z]))[0]) for _, oscillation in self._breaks])


def _at(exponent: Exponent, z: Floats) -> Complexes:
    return exponent(z.ravel()).reshape(z.shape)
