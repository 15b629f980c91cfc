"""The density of a law at any points, to a known relative error, by Fourier inversion.

One line serves the body. Where its error is too large a share of the density, another route is
made for that point. A light tail takes the line through its saddle point. Any other is split, by
phi = phi_light + phi_light (phi_rest - 1): the first part has a saddle point, and the second is
as small as the jumps that it holds.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour import build_contour
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.saddle import saddle, strip_end, tail_end
from tlevy_dask.densities.fourier.terms import CumulantFunction, Term, bounded
from tlevy_dask.piecewise.refine import AccuracyError

# A part of the density at some x: a log scale, values on that scale, and their errors.
Line = Callable[[Floats], tuple[Floats, Floats, Floats]]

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
_MOST_ROUTES = 150
_MOST_MISSES = 12  # routes that fail at their own points, which are then beyond saving
_MOST_ROUGH_MISSES = 3  # a rough law's such points lie in gaps
_RESOLVED = 1e9  # widths from 0 at which the phase has lost too many digits for any check
_ROUTE_REACH = 1e3  # a route for x serves up to this multiple of x


class FourierInverter:
    """Evaluates the density of the sum of a law's terms, and says where it lives.

    ``ends`` bound the mass that is not negligible, ``centre`` is the point from which to measure
    distances, and within ``flat`` of it the density is constant or a power, or beyond floats with
    a mass of about ``spike``.
    """

    def __init__(self, cgf: CumulantFunction) -> None:
        self.cgf = cgf
        self.ends = {1: self._end(1)}
        self.ends[-1] = -self.ends[1] if cgf.symmetric else self._end(-1)
        self._reach = max(abs(end) for end in self.ends.values())
        if not 0 < self._reach < math.inf:
            raise beyond_floats()
        integrand = Integrand(cgf.terms, 0.0)
        self._mode, self.width = self._locate(integrand)
        if not abs(self._mode) < _RESOLVED * self.width:
            raise AccuracyError(
                f"This law, of width {self.width:.3g}, lies too far out, at {self._mode:.3g}, to "
                "be resolved in float64. Use a shorter t, or the normal law that it is close to."
            )
        body = build_contour(integrand, self._reach, cgf.rough)
        self._routes: list[list[Line]] = [[body]]
        self._tried: list[float] = []
        self._misses = 0
        self.flat = max(1e-15 / body.main.edges[-1], 1e3 / integrand.highest, NEAREST)
        self.spike = math.exp(integrand(np.array([_MASS_FREQUENCY / self.flat]))[0][0].real)
        self._target = _ROUGH_TARGET if cgf.rough else _TARGET
        self.centre = 0.0 if self._centres_on_zero() else self._mode

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The log density at ``x``, and its relative error."""
        log, error = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        slack = np.full(x.size, np.inf)  # the log of the absolute error
        todo, tried = np.arange(x.size), 0
        while todo.size:
            if tried == len(self._routes) and not self._add_route(x[todo], log[todo]):
                break
            new_log, new_slack = _evaluate(self._routes[tried], x[todo])
            better = new_slack < slack[todo]
            log[todo[better]], slack[todo[better]] = new_log[better], new_slack[better]
            error = np.exp(slack - log)
            todo, tried = np.flatnonzero(~(error <= self._targets(x, log))), tried + 1
        return log, error

    def _targets(self, x: Floats, log: Floats) -> Floats:
        """The relative error to aim at, for the log density at ``x``."""
        # Next to the centre little mass means a far tail only if the support ends there.
        at_edge = self.centre == 0 and any(bounded(self.cgf.terms, side) for side in (1, -1))
        distance = np.maximum(abs(x - self.centre), 0 if at_edge else self.width)
        return np.where(log + np.log(distance) < FLOOR, _DEEP_TARGET, self._target)

    def _facing(self, side: int) -> tuple[Term | None, tuple[Term, ...]]:
        """The term with the jumps toward ``side``, and the others."""
        own = next((term for term in self.cgf.terms if term.side == side), None)
        return own, tuple(term for term in self.cgf.terms if term is not own)

    def _end(self, side: int) -> float:
        terms = self.cgf.terms
        floor = FLOOR if any(term.by_quadrature for term in terms) else DEEP_FLOOR
        own, others = self._facing(side)
        if own is None or (floor == DEEP_FLOOR and strip_end(terms, side) > 0):
            return tail_end(terms, side, floor)
        size = max(own.largest_jump(FLOOR), NEAREST)
        if size >= FARTHEST:
            return side * FARTHEST
        light, _ = own.split(size)
        if light is not None:
            return tail_end((*others, light), side, FLOOR)
        return side * (size + (max(side * tail_end(others, side, FLOOR), 0) if others else 0))

    def _locate(self, integrand: Integrand) -> tuple[float, float]:
        """A point near the mode, and the width of the law around it."""
        z, log, _ = integrand.octaves(1e-3 / self._reach, 1)
        k = min(int(np.searchsorted(np.maximum.accumulate(-log.real), 0.5)), z.size - 1)
        return 0.0 if self.cgf.symmetric else float(log.imag[k] / z[k]), float(1 / z[k])

    def _centres_on_zero(self) -> bool:
        """Whether 0 is a rough point that matters, with each side in reach or plainly empty."""
        terms = self.cgf.terms
        return (
            all(term.pure_jump for term in terms)
            and all(side * self.ends[side] > 0 or bounded(terms, side) for side in (1, -1))
            and abs(self._mode) < _FAR_FROM_ZERO * self.width
        )

    def _add_route(self, x: Floats, log: Floats) -> bool:
        """Make a route for the most probable of the points ``x`` that has not had one."""
        fresh = np.ones(x.size, bool)
        for point in self._tried:
            fresh &= abs(x - point) > 0.02 * min(abs(point - self.centre), abs(point))
        most_misses = _MOST_ROUGH_MISSES if self.cgf.rough else _MOST_MISSES
        if not fresh.any() or len(self._routes) > _MOST_ROUTES or self._misses >= most_misses:
            return False
        point = float(x[fresh][np.argmax(log[fresh])])
        self._tried.append(point)
        self._routes.append(self._route(point))
        at = np.array([point])
        log, slack = _evaluate(self._routes[-1], at)
        error = float(np.exp(slack - log)[0])
        if self._targets(at, log)[0] < error < _GOOD_ENOUGH:
            self._target = min(2 * error, _GOOD_ENOUGH)  # as near alpha = 2: none will do better
        self._misses += not error <= self._targets(at, log)[0]
        return True

    def _route(self, x: float) -> list[Line]:
        """The route for the tail in which ``x`` lies, which near the mode may be either."""
        side = 1 if x > self._mode else -1
        first = self._route_toward(x, side)
        if _relative_error(first, x) < self._target or abs(x - self._mode) > 10 * self.width:
            return first
        return min(first, self._route_toward(x, -side), key=lambda route: _relative_error(route, x))

    def _route_toward(self, x: float, side: int) -> list[Line]:
        terms = self.cgf.terms
        own, others = self._facing(side)
        if own is None or not own.by_quadrature:
            s, _ = saddle(terms, x, side)
            plain = [self._line(terms, s, x)] if s else self._routes[0]
            if own is None or not others or _relative_error(plain, x) < _TARGET / 10:
                return plain
            routes = plain, [self._line(others, s, x, own), *self._light(others, x, side, own, s)]
            return min(routes, key=lambda route: _relative_error(route, x))
        light, rest = own.split(1.1 * abs(x - self._mode))
        kept = (*others, light) if light else others
        lines = self._light(kept, x, side, rest, 0.0)
        return [*lines, self._line(kept, 0.0, x, rest)] if rest else lines

    def _light(
        self, terms: tuple[Term, ...], x: float, side: int, rest: Term | None, rest_tilt: float
    ) -> list[Line]:
        """The line for the light part of a split, weighted as ``rest`` at its tilt requires."""
        if bounded(terms, side) and side * x > 0:
            return [partial(_nothing, side)]
        weight = float(rest.real(np.array([rest_tilt]))[0]) if rest and rest_tilt else 0.0
        s, _ = saddle(terms, x, side)
        return [self._line(terms, s, x, weight=weight)]

    def _line(
        self,
        terms: tuple[Term, ...],
        s: float,
        x: float,
        extra: Term | None = None,
        weight: float = 0.0,
    ) -> Line:
        integrand = Integrand(terms, s, extra, weight)
        reach = _ROUTE_REACH * max(abs(x), 1 / abs(s)) if s else self._reach
        try:
            return build_contour(integrand, min(reach, self._reach), self.cgf.rough)
        except AccuracyError:  # other routes may serve, and the checks on the density will tell
            return partial(_nothing, 0)


def beyond_floats() -> AccuracyError:
    return AccuracyError(
        "This law does not fit the range of floating-point numbers. Use a larger alpha, a less "
        "extreme t, or other units."
    )


def _nothing(side: int, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The line of a part that has no mass on ``side``, and is unknown elsewhere."""
    return np.where(side * x > 0, -np.inf, np.inf), np.zeros(x.size), np.ones(x.size)


def _evaluate(route: list[Line], x: Floats) -> tuple[Floats, Floats]:
    """The logs of the density and of its error. A density lost in its error is set to that."""
    scales, values, errors = np.array([line(x) for line in route]).transpose(1, 0, 2)
    top = scales.max(axis=0)
    shares = np.exp(scales - top)
    value, error = (shares * values).sum(axis=0), (shares * errors).sum(axis=0)
    error = np.maximum(error, -value)
    slack = top + np.log(error)
    return top + np.log(np.maximum(value, error)), np.where(np.isfinite(slack), slack, np.inf)


def _relative_error(route: list[Line], x: float) -> float:
    log, slack = _evaluate(route, np.array([x]))
    return float(np.nan_to_num(np.exp(slack[0] - log[0]), nan=np.inf))
