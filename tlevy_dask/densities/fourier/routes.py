"""Routes: ways to write a density near one point as a sum of parts that each keep their digits.

A light tail takes the line through its saddle point. Where that fails, the terms with the heaviest
tail are peeled off, by phi = phi_light + phi_light (phi_rest - 1): the second part is as small as
the jumps that it holds, and the first is treated in the same way again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour import build_contour
from tlevy_dask.densities.fourier.factors import Factor, LessPoint, SomeJump
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.saddle import saddle, strip_end
from tlevy_dask.densities.fourier.terms import CumulantFunction, Term, bounded, total_mass
from tlevy_dask.piecewise.refine import AccuracyError

# A part of the density at some x: a log scale, values on that scale, and their errors.
Line = Callable[[Floats], tuple[Floats, Floats, Floats]]
Route = list[Line]
Terms = tuple[Term, ...]

_NO_ATOM = 800.0  # the chance of none of this many jumps is below floats
_ROUTE_REACH = 1e3  # a route for x serves up to this multiple of x
_RADIANS = 1e20  # across x, at which the line of a part that need not decay is ended
_UNTILTED = 1e-6  # a tilt that is under this across the whole law is none
_ALIKE = 1.5  # tails whose rates are within this factor are peeled off together


def has_atom(terms: Terms) -> bool:
    """Whether the sum of ``terms`` is 0 with a probability that floats can hold."""
    return total_mass(terms) < _NO_ATOM


def without_atom(terms: Terms) -> tuple[Terms, SomeJump | None]:
    """The law of the sum of ``terms`` given that it is not at its atom, as terms and a factor."""
    return ((), SomeJump(terms)) if has_atom(terms) else (terms, None)


def together(terms: Terms, extra: Factor | None) -> Terms:
    """Terms and a factor, as the summands of one cumulant function."""
    return (*terms, extra) if extra else terms


@dataclass(frozen=True)
class Router:
    """Makes routes for a law that lies within ``reach`` of 0; ``body`` is its untilted line."""

    cgf: CumulantFunction
    reach: float
    mode: float
    body: Line

    def toward(self, x: float, side: int, target: float) -> Route:
        """The best route for ``x`` as a point of the tail on ``side``."""
        best: Route = [self.body]
        least = math.inf
        for route in self._peelings(x, side):
            if (error := relative_error(route, x)) < least or least == math.inf:
                best, least = route, error
            if least < target:
                break
        return best

    def _peelings(self, x: float, side: int) -> Iterator[Route]:
        """Routes with ever more terms peeled off."""
        size, weight = 1.1 * abs(x - self.mode), 0.0
        # A Lévy density cannot be tilted its own way until its large jumps are gone.
        terms, rest = _split(self.cgf.terms, size, lambda t: t.by_quadrature and t.side == side)
        peeled = [self.line(terms, 0.0, x, LessPoint(rest))] if rest else []
        while True:
            if bounded(terms, side) and side * x > 0:
                yield [*peeled, partial(nothing, side)]
                return
            plain, extra = without_atom(terms)
            s, _ = saddle(together(plain, extra), x, side)
            s = s if abs(s) * self.reach > _UNTILTED else 0.0
            kept, rest = _heaviest(terms, side, size)
            if not s and not peeled:
                yield [self.body]
            elif s or not (kept and rest):
                chance = extra.log_chance if extra else 0.0
                yield [*peeled, self.line(plain, s, x, extra, weight + chance)]
            if not (kept and rest):
                return
            if has_atom(rest):
                part = SomeJump(rest)
                s, _ = saddle((*kept, part), x, side)
                peeled = [*peeled, self.line(kept, s, x, part, weight + part.log_chance)]
                weight -= part.mass
            else:
                peeled = [*peeled, self.line(kept, s, x, LessPoint(rest), weight)]
                weight += float(LessPoint(rest).real(np.array([s]))[0]) if s else 0.0
            terms = kept

    def line(
        self, terms: Terms, s: float, x: float, extra: Factor | None = None, weight: float = 0.0
    ) -> Line:
        """The line at tilt ``s`` for points near ``x``, times ``exp(weight)``."""
        highest = _RADIANS / abs(x) if extra and x else math.inf
        reach = _ROUTE_REACH * max(abs(x), 1 / abs(s)) if s else self.reach
        try:
            integrand = Integrand(terms, s, extra, weight, highest)
            return build_contour(integrand, min(reach, self.reach), self.cgf.rough)
        except AccuracyError:  # other routes may serve, and the checks on the density will tell
            return partial(nothing, 0)


def _split(terms: Terms, size: float, chosen: Callable[[Term], bool]) -> tuple[Terms, Terms]:
    """The light parts of the ``chosen`` terms with all the others, and what is left of them."""
    pairs = [term.split(size) if chosen(term) else (term, None) for term in terms]
    light, rest = (tuple(pair[k] for pair in pairs if pair[k]) for k in (0, 1))
    return light, rest  # type: ignore[return-value]


def _heaviest(terms: Terms, side: int, size: float) -> tuple[Terms, Terms]:
    """``_split`` for the terms with the heaviest tail toward ``side``."""
    if (end := strip_end(terms, side)) < math.inf:
        return _split(terms, size, lambda term: strip_end((term,), side) <= _ALIKE * end)
    rest = tuple(term for term in terms if term.side != -side and has_atom((term,)))
    return tuple(term for term in terms if not any(term is other for other in rest)), rest


def nothing(side: int, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The line of a part that has no mass on ``side``, and is unknown elsewhere."""
    return np.where(side * x > 0, -np.inf, np.inf), np.zeros(x.size), np.ones(x.size)


def evaluate(route: Route, x: Floats) -> tuple[Floats, Floats]:
    """The logs of the density and of its error. A density lost in its error is set to that."""
    scales, values, errors = np.array([line(x) for line in route]).transpose(1, 0, 2)
    top = scales.max(axis=0)
    shares = np.exp(scales - top)
    value, error = (shares * values).sum(axis=0), (shares * errors).sum(axis=0)
    error = np.maximum(error, -value)
    slack = top + np.log(error)
    return top + np.log(np.maximum(value, error)), np.where(np.isfinite(slack), slack, np.inf)


def relative_error(route: Route, x: float) -> float:
    """That of the density at ``x`` by this route."""
    log, slack = evaluate(route, np.array([x]))
    return float(np.nan_to_num(np.exp(slack[0] - log[0]), nan=np.inf))
