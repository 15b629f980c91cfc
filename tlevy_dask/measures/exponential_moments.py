"""Whether a Lévy measure has an exponential moment, and from which sizes of jump that comes."""

import math
import warnings
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import LARGEST_OCTAVE, NEGLIGIBLE_MASS, Measure
from tlevy_dask.piecewise.curve import End

_PER_OCTAVE = 16
_UNDERFLOW = -600.0  # a log mass that ends below this was ended by underflow, not by its law
_EXACT = -1e6  # a log mass down to which adding s x leaves ten digits
_DEEPEST = -1e200  # and one down to which it has its own digits
_SUMMED = -80.0  # the log of an integrand that has died out
_EXPONENTIAL = 0.95  # by how a log mass bends as it underflows, it is sure to be slower than this
_SAME_RATE = 1e-10  # a relative change in a rate of decay that is rounding
_AT_THE_EDGE = 1e-4  # a change in the log integrand, over all that is known, that is none
_SLOWING = 0.97  # a rate of decay that falls to this share in an octave may have no limit
_ASTRAY = 10.0  # e-folds after which a guess is all error; it strays as their square
_ROUNDING = 1e-14  # of an integral, as a share of the integral of its absolute value
_PROMISED = 1e-7  # the error of an exponent: relative, or absolute where it is under 1

Parts = tuple[Measure, Measure | None]


class Tail:
    """The log mass of a measure from its smallest jumps out to the end of the floats."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        x = 2.0 ** np.arange(math.log2(measure.edges[0]), LARGEST_OCTAVE, 1 / _PER_OCTAVE)
        self._x = np.union1d(x, measure.panels.nodes)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            self._logs = logs = measure.log_mass(self._x)
        last = np.flatnonzero(logs > _EXACT)[-1]
        stops = last + 1 < logs.size and logs[last + 1] == -np.inf
        self._bounded = stops and logs[last] > _UNDERFLOW
        self._underflows = stops and not self._bounded
        self._last = np.flatnonzero(logs > _UNDERFLOW)[-1] if self._underflows else last

    def parts(self, s: float, oscillates: bool) -> Parts | None:
        """For s > 0, the parts of the integral of exp(s x); None if it is infinite or overflows.

        They are the measure up to some size and, if it matters, exp(s x) times the rest of it.
        An integral that ``oscillates`` may be small although its integrand overflows.
        """
        light = self._falls_as_fast(s)
        if light and (parts := self._split(s)):
            if self._still_slowing():
                self._warn_of_guess(s, "finite")
            return parts
        known = self._measure.known_to * np.array([0.5, 1])
        if known[1] < math.inf and np.diff(self._measure.log_mass(known) + s * known)[0] < 1:
            self._warn_of_guess(s, "infinite")
        elif light and oscillates and self._overflows(s):
            _warn(
                f"The exponent is given as inf at a distance of {s:.6g} from the real axis, where "
                "its integrand overflows. It may be finite there. Stay nearer to the axis."
            )
        return None

    def warn_of_error(self, s: float, level: float, sizes: Floats) -> None:
        """Of integrals of these ``sizes`` on the line Re w = s, on which K(s) is ``level``."""
        beyond = self._x > self._measure.known_to
        strays = np.minimum(np.log(self._x[beyond] / self._measure.known_to) / _ASTRAY, 1) ** 2
        with np.errstate(under="ignore"):
            guessed = (np.exp(self._tilted(s)[beyond]) * strays).max(initial=0)
        cancelled = _ROUNDING * abs(level)
        if (error := max(guessed, cancelled)) > _PROMISED * max(sizes.min(), 1):
            cause = f"It is what is left of terms as large as {level:.1e}. Stay nearer to the axis."
            _warn(
                f"The exponent may be off by {error:.1e} at a distance of {s:.6g} from the real "
                f"axis. {cause if cancelled > guessed else self._why_guessed()}"
            )

    def _warn_of_guess(self, s: float, verdict: str) -> None:
        _warn(
            f"The exponential moment of order {s:.6g} is taken to be {verdict}, but that is a "
            f"guess. {self._why_guessed()}"
        )

    def _why_guessed(self) -> str:
        return (
            f"Beyond jumps of size {self._measure.known_to:.3g} the function given has no digits "
            "left, and the form of its tail is not clear before that. Write it so that nothing "
            "cancels, or cut it off."
        )

    def _overflows(self, s: float) -> bool:
        return bool(self._tilted(s)[self._x > 1 / s].max(initial=0) > -_UNDERFLOW)

    def _tilted(self, s: float) -> Floats:
        """The log of the integrand, and -inf where that has lost its digits."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self._x <= self._x[self._last], self._logs + s * self._x, -np.inf)

    def _still_slowing(self) -> bool:
        """Whether a guessed tail falls at an ever lower rate, both before and in the guess."""
        if self._bounded or math.isinf(self._measure.known_to):
            return False
        # A second difference over octaves is blind to a power.
        x = np.ldexp(self._measure.known_to, np.arange(-3, 4))
        rates = -np.diff(self._measure.log_mass(x), 2) / x[:-2]
        return bool(((rates[1:] > 0) & (rates[1:] < rates[:-1] * _SLOWING)).all())

    def _falls_as_fast(self, s: float) -> bool:
        """Whether the tail falls as fast as exp(-s x), in the end."""
        if self._bounded:
            return True
        if self._underflows:
            return not self._bends_slowly()
        far = np.flatnonzero(self._logs > _DEEPEST)[-1]
        if far + 1 < self._x.size and self._logs[far + 1] == -np.inf:
            return True
        x = self._x[far] * (self._x[self._last] / self._x[far]) ** np.array([0.5, 0.25, 0])
        rates = -self._measure.log_mass(x) / x
        if rates[-1] < s * (1 - _SAME_RATE):
            return False
        # A rate that falls steadily, as that of exp(-x**0.999) does, has no limit but 0.
        first, second = -np.diff(np.log(rates))
        return not second > max(first / 2, _SAME_RATE)

    def _split(self, s: float) -> Parts | None:
        """The ``parts``, for a tail that is light enough; None if they are too large for floats."""
        measure, x, last = self._measure, self._x, self._last
        if self._overflows(s):
            return None
        tilted = self._tilted(s)
        rest = None
        if self._bounded or tilted[last] < _SUMMED:
            last = min(np.flatnonzero(tilted > _SUMMED).max(initial=0) + 1, x.size - 1)
        elif (rest := _tilted_rest(measure, float(x[last]), s)) is None:
            return None
        more = 2.0 ** np.arange(math.log2(measure.edges[-1]), math.log2(x[last]), 0.25)[1:]
        if rest is None:
            return replace(measure, edges=np.union1d(measure.edges, [*more, x[last]])), None
        edges = np.append(np.union1d(measure.edges[measure.edges < x[last]], more), x[last])
        return replace(measure, edges=edges, breaks=np.union1d(measure.breaks, edges[-1:])), rest

    def _bends_slowly(self) -> bool:
        measure, end = self._measure, self._x[self._last]
        far, near, value = measure.log_mass(end * np.exp([-0.4, -0.2, 0]))
        smooth = not ((measure.breaks > end / 2) & (measure.breaks < 2 * end)).any()
        falls = smooth and far > near > value
        return falls and End.through(far, near, value, 0.2).bend < _EXPONENTIAL


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _tilted_rest(measure: Measure, start: float, s: float) -> Measure | None:
    """exp(s x) times the measure beyond ``start``, as a power times an exponential."""
    v = np.array([0.25, 0.5, 1.0])
    first, second, level = measure.log_mass(start * v) + s * start * v
    rate = -4 * (level - 2 * second + first)
    rate = 0.0 if abs(rate) < _AT_THE_EDGE else rate
    power = (second - level - rate / 2) / math.log(2)
    if rate < 0 or (rate == 0 and power < _AT_THE_EDGE):
        return None

    def log_mass(x: Floats) -> Floats:
        return level - rate * (x / start - 1) - power * np.log(x / start)

    edges = start * 2.0 ** np.arange(LARGEST_OCTAVE - max(math.log2(start), 0))
    with np.errstate(over="ignore"):
        count = np.count_nonzero(log_mass(edges) > NEGLIGIBLE_MASS) + 1
    return Measure(log_mass, edges[: max(count, 2)], -math.inf, start, edges[:1])
