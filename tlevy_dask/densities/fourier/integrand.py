"""The integrand of the inversion formula on one vertical line, and its parts that ring."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.factors import Factor, Values
from tlevy_dask.densities.fourier.terms import Exponent, Term
from tlevy_dask.piecewise.refine import EPS

Oscillation = tuple[int, ...]  # the breaks whose ringing is multiplied, with repeats

_DECAYED = 1e-19  # share of the integral under which the integrand has ended
_RINGS_SOFTLY = 0.02  # all ringing in the exponent together; a few powers of it then suffice
_RINGS = 0.25  # will do for a few breaks whose ringing fades slowly, as that of a pole does
_FEW_BREAKS = 2
_LATE = 8.0  # times the earliest onset
_MOST_OSCILLATIONS = 300  # each takes milliseconds; the rest are counted as error
_MOST_MARKS = 100_000  # more than any contour may have, so that it is refused
_HIDDEN = 10.0  # e-folds under its envelope at which an integrand may hide a peak between nodes
_PEAK_WIDTHS = 32.0  # a panel this many times as wide as a peak has a node on it


class Survey(NamedTuple):
    """An integrand at frequencies ``z`` that reach to its end."""

    z: Floats
    log: Complexes
    size: Floats  # a bound on the modulus near each frequency
    marks: Floats  # edges without which a peak might be missed


class Integrand:
    """``exp(K(s + iz) - K(s))`` of ``terms``, times the same line of a ``Factor``.

    From the frequency ``onset`` on, it is a smooth part plus oscillations: the power series of the
    exponential in the ringing of each break, whose terms are each smooth but for a known phase.
    """

    def __init__(
        self,
        terms: tuple[Term, ...],
        s: float,
        extra: Factor | None = None,
        weight: float = 0.0,
        highest: float = math.inf,
    ) -> None:
        every = (*terms, extra) if extra else terms
        self.s, self.is_law = s, extra is None or extra.is_law
        self.highest = min(highest, *(term.highest_frequency for term in every))
        self._parts = [term.tilt(s) for term in terms]
        self._extra = extra.on_line(s) if extra else None
        self._masses = [
            term.mass + part.level for term, part in zip(terms, self._parts, strict=True)
        ]
        self._breaks = [oscillation for part in self._parts for oscillation in part.oscillations]
        self._first_extra = len(self._breaks)
        self.level = math.fsum(part.level for part in self._parts) + weight
        onset = max((part.onset for part in self._parts), default=0.0)
        if self._extra:
            self._breaks += self._extra.oscillations
            self.level, onset = self.level + self._extra.level, max(onset, self._extra.onset)
        self.onset = math.inf
        if self._breaks:
            self.onset = 2.0 ** math.ceil(math.log2(onset))
            late = _LATE * self.onset if len(self._breaks) <= _FEW_BREAKS else math.inf
            while self._ringing(self.onset).sum() > (
                _RINGS_SOFTLY if self.onset < late else _RINGS
            ):
                self.onset *= 2

    def __call__(self, z: Floats, smooth: bool = False, oscillation: Oscillation = ()) -> Values:
        """The integrand, or from the onset on its smooth part or one oscillation."""
        return self._values(z, self._exponents(z, smooth), smooth, oscillation)

    def _exponents(self, z: Floats, smooth: bool) -> list[Complexes]:
        return [_at(part.smooth if smooth else part.exponent, z) for part in self._parts]

    def _values(
        self, z: Floats, exponents: list[Complexes], smooth: bool, oscillation: Oscillation
    ) -> Values:
        log, sizes = np.zeros(z.shape, complex), np.zeros(z.shape)
        for exponent, part in zip(exponents, self._parts, strict=True):
            log += exponent
            sizes += abs(exponent) + abs(part.level)
        factor, rounding = np.ones(z.shape, complex), sizes
        if self._extra:
            rings = max(oscillation, default=-1) >= self._first_extra
            own = self._extra.values(z.ravel(), smooth, rings)
            log, factor = log + own[0].reshape(z.shape), own[1].reshape(z.shape)
            rounding = own[2].reshape(z.shape) + abs(factor) * sizes
        for index, power in Counter(oscillation).items():
            ringing = _at(self._breaks[index][1], z) ** power / math.factorial(power)
            factor, rounding = factor * ringing, (rounding + power * abs(factor)) * abs(ringing)
        return log, factor, EPS * rounding

    def octaves(self, lowest: float, per_octave: float) -> Survey:
        """Survey the frequencies from ``lowest`` on."""
        start = max(math.floor(math.log2(lowest)), -1020)
        z: Floats = 2.0 ** np.arange(start, math.floor(math.log2(self.highest)), 1 / per_octave)
        exponents = self._exponents(z, False)
        log, factor, _ = self._values(z, exponents, False, ())
        # Jumps of nearly one size bring the integrand back, each time that their phases agree.
        hidden = np.zeros(z.size)
        for exponent, mass in zip(exponents, self._masses, strict=True):
            if mass < math.inf:
                hidden += np.nan_to_num(abs(exponent + mass) - (exponent.real + mass))
        size: Floats = np.nan_to_num(np.exp(log.real + hidden) * abs(factor))
        if self._extra and self._extra.envelope:
            own = self._extra.envelope(z)
            hidden += np.nan_to_num(own - (log.real - sum(exponents).real))
            size = np.maximum(size, np.nan_to_num(np.exp(sum(exponents).real + own)))
        alive = np.flatnonzero(z * size > _DECAYED * np.maximum.accumulate(z * size))
        if self._extra and self.is_law:
            log = log + np.log(factor)
        stop, marks = alive.max(initial=0) + 2, np.empty(0)
        if (combed := alive[hidden[alive] > _HIDDEN]).size:
            step = _PEAK_WIDTHS * z[np.argmax(log.real < -0.5)]
            marks = step * np.arange(1, min(2 * z[combed[-1]] / step, _MOST_MARKS))
        return Survey(z[:stop], log[:stop], size[:stop], marks)

    def oscillations(self, onset: float) -> tuple[list[tuple[float, Oscillation]], float]:
        """Those that matter from ``onset`` on, with their places, and the share of the rest."""
        sizes = self._ringing(onset)
        whole = sizes[self._first_extra :].sum()
        if self._extra:
            plain, rung = (self._extra.values(np.array([onset]), True, r) for r in (False, True))
            whole += float(abs(plain[1] * np.exp(plain[0] - rung[0]))[0])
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
