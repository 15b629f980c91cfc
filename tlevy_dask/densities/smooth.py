"""A tabulated density on the line, with both tails and their inverses.

Each side of a centre is a curve of log mass per e-fold against log distance, which holds a spike
of width 1e-60 and a tail at 1e200 to the same relative accuracy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import PAST_THE_TABLE, PROMISED, Density
from tlevy_dask.densities.doubts import Doubts, warn_of_guess
from tlevy_dask.densities.fourier.far import far_log_tail
from tlevy_dask.densities.fourier.routes import has_atom
from tlevy_dask.densities.fourier.saddle import deep_log_density, strip_end
from tlevy_dask.densities.fourier.terms import CumulantFunction, Term, bounded, total_mass
from tlevy_dask.densities.sides import Side
from tlevy_dask.piecewise.curve import Curve, End

Mask = NDArray[np.bool_]

_SLOW_LIMIT = 100.0  # e-folds of distance over which a slow rise to a limit shows
_NO_BEND = 1e-3  # of a log tail against log distance; a lognormal tail has thirty times this
_STEEP_POWER = 100.0  # past this, a tail that seems straight is more likely to be light
_UNKNOWN = CumulantFunction(())


@dataclass(frozen=True, eq=False)
class SmoothDensity(Density):
    """A law without atoms, as its two ``sides``."""

    sides: dict[int, Side]
    location: float
    centre: float
    support: tuple[float, float]
    error: float
    cgf: CumulantFunction = _UNKNOWN
    promise: float = PROMISED
    doubts: Doubts | None = None
    gaps: Floats = field(default_factory=lambda: np.empty(0))  # the ends of each, as offsets

    @property
    def origin(self) -> float:
        return self.location + self.centre

    @property
    def origin_parts(self) -> tuple[float, float]:
        return self.location, self.centre

    @property
    def terms(self) -> tuple[Term, ...]:
        """Those of the law, if they have closed forms."""
        return () if any(term.by_quadrature for term in self.cgf.terms) else self.cgf.terms

    @property
    def faint(self) -> float:
        return max(side.faint for side in self.sides.values())

    @property
    def symmetric(self) -> bool:
        return self.sides.get(1) is self.sides.get(-1)

    @property
    def marks(self) -> Floats:
        edges = [sign * np.exp(side.per_e_fold.grid.edges) for sign, side in self.sides.items()]
        return np.unique(np.concatenate([[0.0], *edges]))

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for sign, side in self.sides.items():
            index = np.flatnonzero((sign * y > 0) & (sign * y < sign * self.support[sign > 0]))
            u = np.log(abs(y[index]))
            out[index] = side.per_e_fold(u) - u
        out[y == 0] = max(_log_at_centre(side.per_e_fold) for side in self.sides.values())
        if self.gaps.size:
            left, right = (np.searchsorted(self.gaps, y, side) for side in ("left", "right"))
            out[left * right % 2 == 1] = -np.inf
        return out

    @np.errstate(all="ignore")
    def deep_logpdf(self, x: Floats) -> Floats:
        """``logpdf`` of x itself, by Chernoff's bound where a light tail is past the table."""
        out, y = self.logpdf(x - self.origin), x - self.location
        if (lost := out < PAST_THE_TABLE).any() and self.terms:
            for side, (start, level, bound) in self._deep_tails.items():
                where = lost & (side * y > side * start) & np.isfinite(y)
                where &= (side * y < 0) | (not bounded(self.terms, side))
                out[where] = level + bound(y[where])
        return out

    @cached_property
    def _deep_tails(self) -> dict[int, tuple[float, float, RealFunction]]:
        """For each light tail: where it starts, and the constant and the shape of its log."""
        tails = {}
        for side in (side for side in (1, -1) if strip_end(self.terms, side)):
            y = self.quantile(np.exp([PAST_THE_TABLE]), side)
            bound = deep_log_density(self.terms, side)
            level = self.logpdf(y) - bound(y + self.centre)
            tails[side] = float(y[0] + self.centre), float(level[0]), bound
        return tails

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        ahead, behind = self.sides.get(toward), self.sides.get(-toward)
        r = toward * y
        out = np.where(np.isnan(y), np.nan, ahead.total if ahead else 0.0)
        if ahead:
            index = np.flatnonzero(r > 0)
            out[index] = ahead.mass(r[index], beyond=True)
        if behind:
            index = np.flatnonzero(r < 0)
            out[index] += behind.mass(-r[index], beyond=False)
        out[r >= toward * self.support[toward > 0]] = 0
        if toward * self.support[toward < 0] != 0:
            out[r <= toward * self.support[toward < 0]] = 1
        return np.minimum(out, 1)

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        y, outer = x - self.origin, toward in self.sides
        out, u = np.log(self.tail(y, toward)), np.log(abs(y))
        # A tail ends far from the centre, or at the centre if that is where the support ends.
        curve = self.sides[toward].beyond if outer else self.sides[-toward].within
        end, edges = curve.high if outer else curve.low, curve.grid.edges
        edge = 0.0 if np.isfinite(self.support[toward > 0]) else np.inf
        inside = toward * (x - self.location) < edge
        past = inside & ((toward * y > 0) & (u > edges[-1]) if outer else u < edges[0])
        lost = past | (inside & (out < PAST_THE_TABLE))
        out[lost] = curve(u[lost])
        if lost.any() and self.cgf.terms and not _is_power(self.cgf, toward, end):
            rough = self.deep_logpdf(x[lost]) if self.terms else out[lost]
            far = far_log_tail(self.cgf, x[lost] - self.location, toward, rough)
            out[lost] = np.where(np.isnan(far), rough, far)
            if (guessed := np.isnan(far) & past[lost]).any() and not self.terms:
                warn_of_guess(int(guessed.sum()))
        return np.where((x < self.location) == (toward > 0), np.maximum(out, self._log_atom), out)

    @property
    def _log_atom(self) -> float:
        """That of an atom at ``location`` that is too small for floats."""
        return -math.inf if has_atom(self.cgf.terms) else -total_mass(self.cgf.terms)

    def logpmf(self, y: Floats) -> Floats:
        return np.where(y == self.location - self.origin, self._log_atom, super().logpmf(y))

    def log_slack(self, y: Floats, toward: int) -> Floats:
        return self.doubts.log_slack(self, y, toward) if self.doubts else super().log_slack(y, 0)

    @np.errstate(all="ignore")
    def logpdf_at(self, mass: Floats, toward: int) -> Floats:
        out = np.full(mass.size, np.nan)
        for sign, where, u in self._log_radii(mass, toward):
            u[u == -np.inf] = self.sides[sign].per_e_fold.grid.edges[0]  # the centre, by rounding
            out[where] = self.sides[sign].per_e_fold(u) - u
        return out

    def _log_radii(self, mass: Floats, toward: int) -> Iterator[tuple[int, Mask, Floats]]:
        """For each side: its sign, the masses with quantiles on it, and their log distances."""
        ahead, behind = self.sides.get(toward), self.sides.get(-toward)
        total = ahead.total if ahead else 0.0
        valid = (mass >= 0) & (mass <= 1)
        own = valid & (mass < total if behind else True)
        if ahead:
            within = total - mass[own] if behind else 1 - mass[own]
            yield toward, own, ahead.log_radius(within, mass[own])
        if behind:
            other = valid & ~own
            yield -toward, other, behind.log_radius(mass[other] - total, 1 - mass[other])

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        out = np.full(mass.size, np.nan)
        for sign, where, u in self._log_radii(mass, toward):
            out[where] = sign * np.exp(u)
        out[mass == 0], out[mass == 1] = self.support[toward > 0], self.support[toward < 0]
        return np.clip(out, *self.support)


def _is_power(cgf: CumulantFunction, toward: int, end: End) -> bool:
    """Whether a tail goes on from the ``end`` of its table as a power."""
    return strip_end(cgf.terms, toward) == 0 or (end.bend < _NO_BEND and end.slope > -_STEEP_POWER)


def _log_at_centre(curve: Curve) -> float:
    """The limit of the log density at distance 0."""
    if curve.low.slope < -1 or curve.low.bend:
        return -math.inf
    u = curve.grid.edges[0] + _SLOW_LIMIT * np.arange(3)
    logs = curve(u) - u
    near, far = np.diff(np.exp(logs - logs[0]))
    if u[-1] > -_SLOW_LIMIT or not near < -1e-9:
        return float(logs[0]) if curve.low.slope == -1 else math.inf
    # Still rising where floats end, as a variance-gamma density can: Aitken's extrapolation.
    return float(logs[0] + np.log1p(near**2 / (near - far))) if far < near * 1.000001 else math.inf
