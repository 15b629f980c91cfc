"""Decide whether exp(s x) is integrable under a Lévy measure, and over which sizes to integrate it.

A `Measure` goes in, whose panels stop where its own mass is negligible. The factor exp(s x) can
make far larger jumps matter, so the tail is scanned out to the end of the floats, and its rate of
decay is compared with s. What comes out is the measure with panels far enough out, or None if the
integral is infinite, with a warning where the answer rests on a guess. `densities` calls this to
evaluate a characteristic exponent off the real axis, as `risk_neutral` needs.

A *log mass* is ``log(x * density(x))``, and the *integrand* is exp(s x) times that mass. Beyond the
size ``known_to`` of a measure, a user's function had no digits, so the tail is a *guess*;
``known_to`` is inf if nothing is guessed. A *break* is a jump or a kink of the density.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import LARGEST_OCTAVE, LOG_NEGLIGIBLE_MASS, Measure
from tlevy_dask.piecewise.curve import Extrapolation

_POINTS_PER_OCTAVE = 16  # of the scan; a tail is smooth on that scale
_LOG_UNDERFLOW = -600.0  # a log mass that ends below this was ended by underflow, not by its law
_LOG_CANCELLATION = -1e6  # down to this log mass, adding s x leaves ten digits
_LOG_LOWEST = -1e200  # down to this log mass, the log itself has its digits
_LOG_NEGLIGIBLE_INTEGRAND = -80.0  # the integral may stop where its integrand is below this
_SUBEXPONENTIAL = 0.95  # a tail exp(-x**b) with a measured b under this is surely not exponential
_RATE_RTOL = 1e-10  # a relative change in a rate of decay that is only rounding
_ZERO_TOL = 1e-4  # a fitted rate or power of the integrand that is smaller is taken to be 0
_SLOWING_RATIO = 0.97  # a rate of decay that falls to this fraction in each octave may tend to 0
_GUESS_RANGE = 10.0  # the distance in log x after which a guessed tail is wrong by 100%
_SUM_ROUNDING = 1e-14  # the error of an integral, relative to the integral of its absolute value
_PROMISED_ERROR = 1e-7  # of an exponent: relative, or absolute where the exponent is under 1

# A measure up to some size and, if it matters, exp(s x) times the measure beyond that size.
_Parts = tuple[Measure, Measure | None]


class ExponentialMoments:
    """The integrals of exp(s x) under a measure, judged from a scan of its log mass.

    The scan ends in one of three ways. The support is *bounded* if the mass drops to 0 from an
    ordinary value, and it *underflows* if it drops to 0 from a tiny one. Otherwise the log mass
    stays finite for as long as s x can be added to it.
    """

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        x = 2.0 ** np.arange(math.log2(measure.edges[0]), LARGEST_OCTAVE, 1 / _POINTS_PER_OCTAVE)
        self._x = np.union1d(x, measure.panels.nodes)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            self._logs = logs = measure.log_mass(self._x)
        last = np.flatnonzero(logs > _LOG_CANCELLATION)[-1]
        drops_to_zero = last + 1 < logs.size and logs[last + 1] == -np.inf
        self._bounded = drops_to_zero and logs[last] > _LOG_UNDERFLOW
        self._underflows = drops_to_zero and not self._bounded
        # The index of the last point of the scan at which the log mass can be used.
        self._last = np.flatnonzero(logs > _LOG_UNDERFLOW)[-1] if self._underflows else last

    def parts(self, s: float, oscillates: bool) -> _Parts | None:
        """Return the measures over which to integrate exp(s x), or None if the integral is inf.

        s must be positive. The parts are the measure up to some size and, if it matters, exp(s x)
        times the rest of the measure. An integral that overflows counts as infinite. If the
        integrand also ``oscillates``, because the caller multiplies it by exp(i z x), the integral
        may really be small, and there is a warning. A verdict that is a guess also warns.
        """
        light = self._decays_at_rate(s)
        if light and (parts := self._split(s)):
            if self._guessed_rate_keeps_falling():
                self._warn_of_guess(s, "finite")
            return parts
        # The verdict is a guess unless the integrand grows e-fold over the last known octave.
        known = self._measure.known_to * np.array([0.5, 1])
        if known[1] < math.inf and np.diff(self._measure.log_mass(known) + s * known)[0] < 1:
            self._warn_of_guess(s, "infinite")
        elif light and oscillates and self._overflows(s):
            _warn(
                f"The exponent is given as inf at a distance of {s:.6g} from the real axis, where "
                "its integrand overflows. It may be finite there. Stay nearer to the axis."
            )
        return None

    def warn_of_error(self, s: float, level: float, magnitudes: Floats) -> None:
        """Warn if values of the cumulant function K on the line Re w = s may be inaccurate.

        The values have the absolute values ``magnitudes``, and K(s) is ``level``. One error comes
        from the guessed part of the tail, whose relative error is taken to grow as the square of
        the distance in log x. The other is cancellation among terms as large as K(s).
        """
        beyond = self._x > self._measure.known_to
        distances = np.log(self._x[beyond] / self._measure.known_to)
        relative_errors = np.minimum(distances / _GUESS_RANGE, 1) ** 2
        with np.errstate(under="ignore"):
            guessed = (np.exp(self._log_integrand(s)[beyond]) * relative_errors).max(initial=0)
        cancelled = _SUM_ROUNDING * abs(level)
        error = max(guessed, cancelled)
        if error > _PROMISED_ERROR * max(magnitudes.min(), 1):
            cause = f"It is what is left of terms as large as {level:.1e}. Stay nearer to the axis."
            _warn(
                f"The exponent may be off by {error:.1e} at a distance of {s:.6g} from the real "
                f"axis. {cause if cancelled > guessed else self._reason_for_guess()}"
            )

    def _warn_of_guess(self, s: float, verdict: str) -> None:
        _warn(
            f"The exponential moment of order {s:.6g} is taken to be {verdict}, but that is a "
            f"guess. {self._reason_for_guess()}"
        )

    def _reason_for_guess(self) -> str:
        return (
            f"Beyond jumps of size {self._measure.known_to:.3g} the function given has no digits "
            "left, and the form of its tail is not clear before that. Write it so that nothing "
            "cancels, or cut it off."
        )

    def _overflows(self, s: float) -> bool:
        """Whether exp(s x) times the mass comes near to overflow at some x above 1 / s."""
        return bool(self._log_integrand(s)[self._x > 1 / s].max(initial=0) > -_LOG_UNDERFLOW)

    def _log_integrand(self, s: float) -> Floats:
        """Return log_mass(x) + s x on the scan, and -inf where the log mass cannot be used."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self._x <= self._x[self._last], self._logs + s * self._x, -np.inf)

    def _guessed_rate_keeps_falling(self) -> bool:
        """Whether the tail is a guess, and its rate of decay falls in each octave around its start.

        Such a rate may tend to 0, and then there is no exponential moment. For a log mass of
        -rate x + power log x, the second difference over x, 2x and 4x is -rate x, whatever the
        power is.
        """
        if self._bounded or math.isinf(self._measure.known_to):
            return False
        x = np.ldexp(self._measure.known_to, np.arange(-3, 4))
        rates = -np.diff(self._measure.log_mass(x), 2) / x[:-2]
        return bool(((rates[1:] > 0) & (rates[1:] < rates[:-1] * _SLOWING_RATIO)).all())

    def _decays_at_rate(self, s: float) -> bool:
        """Whether the far tail may fall at least as fast as exp(-s x).

        The rate -log_mass(x) / x is measured at three sizes, equally spaced in log x, up to the
        largest at which the log mass has digits. The last rate must be at least s, and the rates
        must be levelling off. A tail that underflows is only tested for being subexponential.
        The answer is yes if the support is bounded, or if the log mass itself overflows to -inf.
        """
        if self._bounded:
            return True
        if self._underflows:
            return not self._is_subexponential_at_underflow()
        far = np.flatnonzero(self._logs > _LOG_LOWEST)[-1]
        if far + 1 < self._x.size and self._logs[far + 1] == -np.inf:
            return True
        x = self._x[far] * (self._x[self._last] / self._x[far]) ** np.array([0.5, 0.25, 0])
        rates = -self._measure.log_mass(x) / x
        if rates[-1] < s * (1 - _RATE_RTOL):
            return False
        # A rate that falls steadily, as that of exp(-x**0.999) does, tends to 0.
        first_fall, second_fall = -np.diff(np.log(rates))
        return not second_fall > max(first_fall / 2, _RATE_RTOL)

    def _split(self, s: float) -> _Parts | None:
        """Return the `parts` for a light tail, or None if the integral overflows or diverges.

        If the integrand dies out within the scan, the measure only gains edges up to that size, a
        quarter of an octave apart. Otherwise s is at or near the tail's own rate. The measure is
        then cut at the end of the scan, and the rest of the integrand is extrapolated.
        """
        measure, x, last = self._measure, self._x, self._last
        if self._overflows(s):
            return None
        logs = self._log_integrand(s)
        rest = None
        if self._bounded or logs[last] < _LOG_NEGLIGIBLE_INTEGRAND:
            last_needed = np.flatnonzero(logs > _LOG_NEGLIGIBLE_INTEGRAND).max(initial=0)
            last = min(last_needed + 1, x.size - 1)
        elif (rest := _extrapolate_tilted_tail(measure, float(x[last]), s)) is None:
            return None
        more = 2.0 ** np.arange(math.log2(measure.edges[-1]), math.log2(x[last]), 0.25)[1:]
        if rest is None:
            return replace(measure, edges=np.union1d(measure.edges, [*more, x[last]])), None
        edges = np.append(np.union1d(measure.edges[measure.edges < x[last]], more), x[last])
        return replace(measure, edges=edges, breaks=np.union1d(measure.breaks, edges[-1:])), rest

    def _is_subexponential_at_underflow(self) -> bool:
        """Whether the last values before underflow fall as exp(-x**b) with b clearly below 1.

        b is measured from three values. Near a break they say nothing, and the answer is no.
        """
        measure, end = self._measure, self._x[self._last]
        far, near, value = measure.log_mass(end * np.exp([-0.4, -0.2, 0]))
        smooth = not ((measure.breaks > end / 2) & (measure.breaks < 2 * end)).any()
        falls = smooth and far > near > value
        # Against log x, the slope of -x**b grows as exp(b log x), so b is the growth rate.
        return falls and Extrapolation.through(far, near, value, 0.2).growth_rate < _SUBEXPONENTIAL


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _extrapolate_tilted_tail(measure: Measure, start: float, s: float) -> Measure | None:
    """Return exp(s x) times the measure beyond ``start``, or None if its mass is infinite.

    Beyond ``start``, log_mass(x) + s x is lost to cancellation. So it is modelled as
    level - rate (v - 1) - power log v, with v = x / start, through its values at v = 1/4, 1/2 and
    1. The mass is finite if the rate is positive, or is 0 with a positive power.
    """
    v = np.array([0.25, 0.5, 1.0])
    at_quarter, at_half, level = measure.log_mass(start * v) + s * start * v
    rate = -4 * (level - 2 * at_half + at_quarter)
    rate = 0.0 if abs(rate) < _ZERO_TOL else rate
    power = (at_half - level - rate / 2) / math.log(2)
    if rate < 0 or (rate == 0 and power < _ZERO_TOL):
        return None

    def log_mass(x: Floats) -> Floats:
        return level - rate * (x / start - 1) - power * np.log(x / start)

    edges = start * 2.0 ** np.arange(LARGEST_OCTAVE - max(math.log2(start), 0))
    with np.errstate(over="ignore"):
        count = np.count_nonzero(log_mass(edges) > LOG_NEGLIGIBLE_MASS) + 1
    # An index of -inf says that there is no mass below the first edge.
    return Measure(log_mass, edges[: max(count, 2)], index=-math.inf, unit=start, breaks=edges[:1])
