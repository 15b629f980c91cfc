"""The density of a law at any points, to a known relative error, by Fourier inversion.

One line serves the body. Where its error is too large a share of the density, another route is
made for that point.
"""

import math
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour import build_contour
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.routes import (
    Route,
    Router,
    evaluate,
    together,
    without_atom,
)
from tlevy_dask.densities.fourier.saddle import strip_end, tail_end
from tlevy_dask.densities.fourier.terms import CumulantFunction, Term, bounded
from tlevy_dask.densities.fourier.troughs import Troughs
from tlevy_dask.measures.measure import origin_index
from tlevy_dask.piecewise.refine import AccuracyError

DEEP_FLOOR = -720.0  # a light tail with a closed form is followed until it underflows
FLOOR = -45.0  # any other, to a mass of 3e-20: below what 64 random bits can reach
FARTHEST = 1e250  # densities beyond this would underflow
NEAREST = 1e-290
_MASS_FREQUENCY = math.exp(-np.euler_gamma)  # phi(this / x) is nearest to the mass within x
_FAR_FROM_ZERO = 8.0  # widths; a law that far away has no mass to speak of near its rough point
_TARGET = 1e-9  # of the error estimate, which is some ten times the error
_GOOD_ENOUGH = 4e-8  # where the target is out of reach
_ROUGH_TARGET = 1e-7
_DEEP_TARGET = 1e-5  # for densities far below the promised range
_FAINT_TARGET = 0.1  # a faint density must still not be noise
_MOST_ROUTES = 250
_MOST_MISSES = 12  # routes that fail at their own points, which are then beyond saving
_MOST_ROUGH_MISSES = 3  # a rough law's such points lie in gaps
_RESOLVED = 1e9  # widths from 0 at which the phase has lost too many digits for any check
_FAR_FROM_ATOM = 100.0  # widths; beside an atom, even a faint density is asked for
_PROMISED_MASS = -31.0  # the log of a tail that is safely beyond the promised range
_TROUGH_FLOOR = -135.0  # the log mass per width down to which a trough is followed
_POWER_LAW = 1e-15  # of the width, and of a second jump: the density of one small jump is a power
_BESIDE_CORNER = 1e-3  # no line helps where the density itself falls to 0
_MOST_GAPS = 1_000
GAP = -800.0  # the log density that stands for none


class FourierInverter:
    """Evaluates the density of the sum of a law's terms, and says where it lives.

    ``ends`` bound the mass that is not negligible, ``centre`` is the point from which to measure
    distances, and within ``flat`` of it the density is constant or a power, or beyond floats with
    a mass of about ``spike``. If the law has an atom, the density is that given some jump.
    It may have ``gaps``, ``corners`` and narrow ``modes``. Far tails get fewer digits, unless it is
    wanted ``everywhere``, and no digits of a mass under ``faint`` are sought.
    """

    def __init__(self, cgf: CumulantFunction, everywhere: bool = False, faint: float = 0.0) -> None:
        self.cgf, self._faint = cgf, faint
        plain, self._jumped = without_atom(cgf.terms)
        self._log_chance = self._jumped.log_chance if self._jumped else 0.0
        self.ends = self._ends(
            FLOOR if faint or any(t.by_quadrature for t in cgf.terms) else DEEP_FLOOR
        )
        self._reach = max(abs(end) for end in self.ends.values())
        if not 0 < self._reach < math.inf:
            raise beyond_floats()
        integrand = Integrand(plain, 0.0, self._jumped, self._log_chance)
        self._mode, self.width = self._locate(integrand)
        if not abs(self._mode) < _RESOLVED * self.width:
            raise AccuracyError(
                f"This law, of width {self.width:.3g}, lies too far out, at {self._mode:.3g}, to "
                "be resolved in float64. Use a shorter t, or the normal law that it is close to."
            )
        nearest = self._power_law_within()
        integrand.highest = min(integrand.highest, 1e18 / nearest)
        body = build_contour(integrand, self._reach, cgf.rough)
        self._router = Router(cgf, self._reach, self._mode, body)
        self._troughs = Troughs(self._router, bool(body.oscillations))
        self._routes: list[Route] = [[body]]
        self._tried: list[float] = []
        self._misses, self._counting_helps = (
            {True: 0, False: 0},
            False,
        )  # right of the mode, and left
        # Beside an atom the integrand never ends, so the cut at its last panel is felt further out.
        radians = 1e6 if self._jumped else 1e3
        self.flat = max(1e-15 / body.main.edges[-1], radians / integrand.highest, nearest)
        log, factor, _ = integrand(np.array([_MASS_FREQUENCY / self.flat]))
        self.spike = float(abs(np.exp(log[0]) * factor[0])) if self.flat < 1e-200 or plain else 0.0
        self._target = _ROUGH_TARGET if cgf.rough else _TARGET
        self.centre = 0.0 if self._centres_on_zero() else self._mode
        self.gaps = self._gaps() if self.centre == 0 else np.empty(0)
        self.corners = np.append(
            self.gaps, [place for place, _ in body.oscillations] if self._jumped else []
        )
        self.modes = self._troughs.modes(lambda terms: self._locate(Integrand(terms, 0.0))[0])
        self._everywhere = everywhere
        self._promised = self._promised_range()

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The log density at ``x``, and its relative error."""
        log, error = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        slack = np.full(x.size, np.inf)  # the log of the absolute error
        empty = np.searchsorted(self.gaps, x) % 2 == 1
        todo, tried = np.flatnonzero(~empty), 0
        while todo.size:
            if tried == len(self._routes) and not self._add_route(x[todo], log[todo]):
                break
            new_log, new_slack = self._evaluate(self._routes[tried], x[todo])
            better = new_slack < slack[todo]
            log[todo[better]], slack[todo[better]] = new_log[better], new_slack[better]
            error = np.exp(slack - log)
            todo, tried = np.flatnonzero(~(error <= self._targets(x, log)) & ~empty), tried + 1
        log[empty], error[empty] = GAP, 0.0
        return log, error

    def _evaluate(self, route: Route, x: Floats) -> tuple[Floats, Floats]:
        log, slack = evaluate(route, x)
        return log - self._log_chance, slack - self._log_chance

    def _targets(self, x: Floats, log: Floats) -> Floats:
        """The relative error to aim at, for the log density at ``x``."""
        # Next to the centre little mass means a far tail only if the support ends there.
        at_edge = self.centre == 0 and any(bounded(self.cgf.terms, side) for side in (1, -1))
        distance = np.maximum(abs(x - self.centre), 0 if at_edge else self.width)
        mass = log + np.log(distance)
        inside = (self._promised[0] < x) & (x < self._promised[1])
        targets = np.where(
            (mass < (DEEP_FLOOR if self._everywhere else FLOOR)) & ~inside,
            _DEEP_TARGET,
            self._target,
        )
        targets = np.fmax(targets, np.minimum(self._faint / np.exp(mass), _FAINT_TARGET))
        bottom = inside & (mass < _TROUGH_FLOOR) & np.isfinite(mass)
        bottom &= (abs(x) > self.width) | self.cgf.rough
        return np.where(bottom, np.inf, targets)

    def _ends(self, floor: float) -> dict[int, float]:
        high = self._end(1, floor)
        return {1: high, -1: -high if self.cgf.symmetric else self._end(-1, floor)}

    def _end(self, side: int, floor: float) -> float:
        """Where a light tail has the log mass ``floor`` left, and a heavy one at most FLOOR."""
        lights: list[Term] = []
        jump, heavy_floor = 0.0, max(floor, FLOOR) + self._log_chance
        for term in self.cgf.terms:
            if term.side != side or not (term.by_quadrature or strip_end((term,), side) == 0):
                lights.append(term)
                continue
            size = max(term.largest_jump(heavy_floor), NEAREST)
            if size >= FARTHEST:
                return side * FARTHEST
            light = term.split(size)[0]
            lights += [light] if light else []
            jump = jump if light and term.by_quadrature else max(jump, size)
        if not lights:
            return side * jump
        light_terms = together(*without_atom(tuple(lights))) if self._jumped else tuple(lights)
        end = tail_end(light_terms, side, floor)
        return side * (jump + max(side * end, 0)) if jump else end

    def _promised_range(self) -> tuple[float, float]:
        """Where the density is promised however small it is, if it can have troughs."""
        if all(term.mass == math.inf for term in self.cgf.terms):
            return 0.0, 0.0
        ends = self._ends(_PROMISED_MASS)
        if self._jumped and self._jumped.mass < -_PROMISED_MASS:
            return min(ends[-1], 0.0), max(ends[1], 0.0)
        return ends[-1], ends[1]

    def _locate(self, integrand: Integrand) -> tuple[float, float]:
        """A point near the mode, and the width of the law around it."""
        z = integrand.octaves(1e-3 / self._reach, 1).z
        log, factor, _ = integrand(z)
        decay = np.maximum.accumulate(-log.real - np.log(abs(factor)))
        k = min(int(np.searchsorted(decay, 0.5)), z.size - 1)
        phases = log.imag + np.angle(factor)
        for j in np.flatnonzero(factor[1 : k + 1] != 1) + 1:  # a phase doubles with the frequency
            phases[j] += math.tau * round((2 * phases[j - 1] - phases[j]) / math.tau)
        return 0.0 if self.cgf.symmetric else float(phases[k] / z[k]), float(1 / z[k])

    def _power_law_within(self) -> float:
        """The distance from an atom within which the density is that of one small jump."""
        terms = self.cgf.terms
        if not (self._jumped and (len(terms) == 1 or self.cgf.rough or _start_alike(terms))):
            return NEAREST
        z = 2.0 ** np.arange(math.log2(1 / _POWER_LAW / self.width), math.log2(1 / NEAREST), 4)
        z = z[z < self._jumped.highest_frequency]
        second = self._jumped.mass * abs(self._jumped.jump_tilt(0.0).exponent(z))
        return 1 / float(z[second < _POWER_LAW].min(initial=1 / NEAREST))

    def _gaps(self) -> Floats:
        """The ends, in pairs, of the intervals that no sum of jumps of one sign can reach."""
        terms = self.cgf.terms
        side = terms[0].side
        if not (self._jumped and side and bounded(terms, -side)):
            return np.empty(0)
        least, most = min(t.sizes[0] for t in terms), max(t.sizes[1] for t in terms)
        n = np.arange(1, _MOST_GAPS)
        pairs = np.column_stack([np.append(0, n * most), np.append(least, (n + 1) * least)])
        return np.sort(side * pairs[pairs[:, 0] < pairs[:, 1]].ravel())

    def _centres_on_zero(self) -> bool:
        """Whether 0 is a rough point that matters, with each side in reach or plainly empty."""
        terms = self.cgf.terms
        return (
            all(term.pure_jump for term in terms)
            and all(side * self.ends[side] > 0 or bounded(terms, side) for side in (1, -1))
            and abs(self._mode) < (_FAR_FROM_ATOM if self._jumped else _FAR_FROM_ZERO) * self.width
        )

    def _add_route(self, x: Floats, log: Floats) -> bool:
        """Make a route for the most probable of the points ``x`` that has not had one."""
        fresh = np.ones(x.size, bool)
        for corner in self.corners[self.corners != 0]:
            fresh &= abs(x - corner) > _BESIDE_CORNER * abs(corner)
        for point in self._tried:
            fresh &= abs(x - point) > 0.02 * min(abs(point - self.centre), abs(point))
        most_misses = _MOST_ROUGH_MISSES if self.cgf.rough else _MOST_MISSES
        fresh &= np.where(x > self._mode, self._misses[True], self._misses[False]) < most_misses
        if not fresh.any() or len(self._routes) > _MOST_ROUTES:
            return False
        point = float(x[fresh][np.argmax(log[fresh])])
        self._tried.append(point)
        self._routes.append(self._route(point))
        at = np.array([point])
        log, slack = self._evaluate(self._routes[-1], at)
        error = float(np.exp(slack - log)[0])
        if self._targets(at, log)[0] < error < _GOOD_ENOUGH:
            self._target = min(2 * error, _GOOD_ENOUGH)  # as near alpha = 2: none will do better
        self._misses[point > self._mode] += not error <= self._targets(at, log)[0]
        return True

    def _route(self, x: float) -> Route:
        """The route for the tail in which ``x`` lies, for the other tail, or for a trough."""
        side, aim = 1 if x > self._mode else -1, self._target / 10
        makers = [lambda: self._router.toward(x, side, aim)]
        if abs(x - self._mode) <= 10 * self.width:
            makers.append(lambda: self._router.toward(x, -side, aim))
        counting = partial(self._troughs.route, x)
        makers.insert(0 if self._counting_helps else len(makers), counting)
        best, least, at = self._routes[0], math.inf, np.array([x])
        for make in makers:
            if not (route := make()):
                continue
            log, slack = self._evaluate(route, at)
            if slack[0] < least:
                best, least = route, slack[0]
            if np.exp(slack - log) <= self._targets(at, log):
                self._counting_helps |= make is counting
                break
        return best


def _start_alike(terms: tuple[Term, ...]) -> bool:
    """Whether the Lévy densities have one power at 0, which no pair of jumps outweighs there."""
    if not all(term.by_quadrature for term in terms):
        return False
    indices = {origin_index(term.log_jumps) for term in terms}
    return len(indices) == 1 and min(indices) >= -1


def beyond_floats() -> AccuracyError:
    return AccuracyError(
        "This law does not fit the range of floating-point numbers. Use a larger alpha, a less "
        "extreme t, or other units."
    )
