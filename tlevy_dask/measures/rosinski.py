"""The tempering function q of a Rosiński measure R on the positive half line.

The Lévy density of a p-tempered stable law is ``x**(-1 - alpha) sigma q(x)``, where

    sigma q(x) = integral of y**alpha exp(-(x / y)**p) R(dy),    q(0) = 1.

So q is a mixture over *scales* y. R goes in as atoms, or as a density that is replaced by atoms at
quadrature nodes. Functions for log q and log(1 - q) come out. They sum over the atoms if those are
few, and otherwise read a table of that sum. The tempered stable families of `processes` call this.

See Section 6 of M. Grabchak, *Rejection Sampling for Tempered Lévy Processes*, arXiv:1806.00671.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.kernels.measures import log_mixture
from tlevy_dask.measures.asymptote import fit_asymptote
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.curve import (
    Curve,
    Extrapolation,
    extrapolation_of,
    fit_grid,
    graded_edges,
)
from tlevy_dask.piecewise.refine import EPS, subdivide

_SCALE_OCTAVES = 100  # atoms cover this many on either side of the unit; beyond, R is a power
_TABLE_LENGTH = 70 * math.log(2)  # in log x above the unit, over which those atoms give q exactly
_LOG_UNDERFLOW = -900.0  # the table ends at this log q, where q itself has underflowed
_LOG_NEGLIGIBLE_SCALES = -1100.0  # scales of this log mass add nothing to a q above that
_MAX_LOG_VARIATION = 20.0  # of the mass of R within one panel of scales
_GRADING = 0.25 ** np.arange(1, 11)  # relative distances below a break; they resolve log q to -1e6
_SUM_ROUNDING = 1e-13  # the error of the log of a sum over all scales
_TAIL_ERROR = 1e-11  # the error of log q, far down a light tail
_FEW_ATOMS = 16  # up to here the sum is cheaper than a table of it
_MAX_TERMS = 2**18  # that are held in memory at once in a sum over scales
_LOG_SATURATED = 40  # exp(-40) is below rounding, so 1 - exp(-z) is z for a log z under -40


@dataclass(frozen=True, eq=False)
class RosinskiMeasure:
    """A Rosiński measure as atoms at increasing scales y.

    ``log_weights`` are the logs of ``y**alpha`` times the masses of the atoms. ``mass`` is the mass
    of the whole measure, which the atoms miss if it is infinite, and ``unit`` is a typical scale.
    If the measure is ``unbounded``, it has ever larger scales, of too little mass to be atoms.
    """

    p: float
    log_scales: Floats
    log_weights: Floats
    mass: float
    unit: float
    unbounded: bool = False

    @classmethod
    def of_atoms(cls, alpha: float, p: float, scales: Floats, masses: Floats) -> "RosinskiMeasure":
        """Return the measure with these ``masses`` at these ``scales``, in any order."""
        log_scales, order = np.log(scales), np.argsort(scales)
        log_weights = np.log(masses) + alpha * log_scales
        unit = float(scales[np.argmax(log_weights)])
        return cls(p, log_scales[order], log_weights[order], math.fsum(masses), unit)

    @classmethod
    def of_density(cls, alpha: float, p: float, measure: Measure) -> "RosinskiMeasure":
        """Replace ``measure`` by atoms at quadrature nodes that integrate ``exp(-(x / y)**p)``.

        The weight of the scales outside the panels is added to the first and the last atom.
        """
        edges = _scale_edges(measure, p)
        panels = measure.resolve(edges, tilt=0.0)
        log_scales = np.log(panels.nodes.ravel())
        log_weights = panels.log_weights.ravel() + alpha * log_scales
        below = measure.moment(alpha, 0, edges[0])
        above = measure.moment(alpha, edges[-1]) if edges[-1] < measure.edges[-1] else 0.0
        with np.errstate(divide="ignore"):
            log_weights[[0, -1]] = np.logaddexp(log_weights[[0, -1]], np.log([below, above]))
        kept = log_weights > -np.inf
        log_scales = np.maximum.accumulate(log_scales[kept])  # rounding can swap shared end nodes
        mass = measure.moment(0)
        with np.errstate(over="ignore"):
            unbounded = bool(measure.log_mass(2 * edges[-1:])[0] > -np.inf)
        return cls(p, log_scales, log_weights[kept], mass, measure.unit, unbounded)

    @property
    def discrete(self) -> bool:
        """Whether the atoms are few enough to be taken one by one."""
        return self.log_scales.size <= _FEW_ATOMS

    @cached_property
    def sigma(self) -> float:
        """The intensity of the original stable law on this side."""
        return math.fsum(np.exp(self.log_weights))

    @cached_property
    def log_kept(self) -> RealFunction:
        """The function log q(x): the log of the probability that a jump of size x is kept."""
        scales = self.p * self.log_scales  # the logs of y**p
        weights = self.log_weights - math.log(self.sigma)
        # The weight of the atoms from each one on: in extended precision, or in logs if it is tiny.
        tail_sums = np.cumsum(np.exp(weights)[::-1].astype(np.longdouble))[::-1].astype(float)
        with np.errstate(divide="ignore"):
            in_logs = np.logaddexp.accumulate(weights[::-1])[::-1]
            log_tail_sums = np.where(tail_sums > 1e-280, np.log(tail_sums), in_logs)

        def exact(u: Floats) -> Floats:
            """Return the log of the sum of weight * exp(-(x / y)**p), at x = exp(u)."""
            capped = np.minimum(self.p * u - scales[-1], 700) + scales[-1]  # or exp would overflow
            return log_mixture(scales, weights, log_tail_sums, capped)

        return self._tabulate(exact)

    @cached_property
    def log_removed(self) -> RealFunction:
        """The function log(1 - q(x)), as a sum of positive terms, so it is exact near x = 0."""
        weights = self.log_weights - math.log(self.sigma)

        def exact(u: Floats) -> Floats:
            sums = []
            for block in np.array_split(u, 1 + u.size * weights.size // _MAX_TERMS):
                terms = log_one_minus_exp(self.p * (block[:, None] - self.log_scales))
                sums.append(special.logsumexp(terms + weights, axis=1))
            return np.concatenate(sums)

        return self._tabulate(exact)

    def _tabulate(self, exact: RealFunction) -> RealFunction:
        """Return a quick function of x that agrees to rounding with the slow ``exact(log x)``.

        ``exact`` is log q or log(1 - q). With few atoms it is used as it is. Otherwise it is fitted
        by piecewise polynomials in log x, which are extrapolated at both ends. If q underflows,
        the table stops there, and `_light_tail` takes over. Tabulated logs are capped at 0.
        """
        if self.discrete:
            return lambda x: exact(np.log(x))
        middle = math.log(self.unit)
        # For a small p, q is still short of 1 far below the smallest scale, and falls slowly.
        low = self.log_scales[0] - _LOG_SATURATED / self.p
        furthest = middle + _TABLE_LENGTH + 45 * max(1 / self.p - 1, 0)
        probes = np.arange(middle, furthest, 0.5 / max(self.p, 1))
        values = exact(probes)
        underflows = values[-1] < _LOG_UNDERFLOW
        n_above = np.searchsorted(-values, -_LOG_UNDERFLOW) if underflows else probes.size
        high = probes[min(n_above, probes.size - 1)]
        with np.errstate(all="ignore"):
            grid, _ = fit_grid(
                lambda u: (exact(u), np.full(u.size, EPS)),
                graded_edges(low, high, middle),
                tolerance=lambda log: np.full(log.size, 2 * EPS),
                noise_tol=_SUM_ROUNDING,
            )
            # Toward 0, log q is constant, while log(1 - q) falls as p log x. The first value tells
            # which this is: log q is about 0 there, and log(1 - q) is -40 or less.
            first_value = extrapolation_of(grid, outward=-1).value
            slope = 0.0 if abs(first_value) < 1 else -self.p
            curve = Curve(
                grid,
                low=Extrapolation(first_value, slope, growth_rate=0.0),
                high=extrapolation_of(grid, outward=1),
            )
        if not underflows:
            return lambda x: np.minimum(curve(np.log(x)), 0)
        end, tail = math.exp(high), self._light_tail(exact, curve)

        def log_q(x: Floats) -> Floats:
            out = np.minimum(curve(np.log(x)), 0)
            out[x > end] = tail(x[x > end])
            return out

        return log_q

    def _light_tail(self, exact: RealFunction, curve: Curve) -> RealFunction:
        """Return log q for the sizes at which q underflows but still decides exponential moments.

        If all scales are among the atoms, their sum is exact. Otherwise the sum misses the largest
        scales, which dominate far out. An asymptote is then fitted further in, where log q is half
        of ``_LOG_UNDERFLOW`` and the atoms still hold all the scales that matter. ``exact`` and
        its table ``curve`` both give log q as a function of log x.
        """
        if not self.unbounded:
            return lambda x: exact(np.log(x))
        end = math.exp(curve.solve(np.array([_LOG_UNDERFLOW / 2]))[0])
        return fit_asymptote(
            lambda x: exact(np.log(x)),
            lambda x: np.full(x.size, _TAIL_ERROR),
            end,
            outward=1,
            max_window=1.5,
        )


def _scale_edges(measure: Measure, p: float) -> Floats:
    """Return the edges of panels of scales y on which ``exp(-(x / y)**p)`` can be integrated.

    That factor turns from 0 to 1 within about 1 / p of an octave, so there are at least p panels
    to an octave. For a large x the integral comes from the largest scales. So the panels are graded
    toward each break from below, go on into scales of tiny mass, and are cut where the mass falls
    steeply. ``measure`` is R: its ``breaks`` are the jumps and kinks of its density, its ``unit``
    is a typical scale, and its ``log_mass`` is the log of its mass per unit of log y.
    """
    per_octave = math.ceil(p)
    count = _SCALE_OCTAVES * per_octave
    grid = measure.unit * 2.0 ** (np.arange(-count, count + 1) / per_octave)
    graded = np.outer(measure.breaks, 1 - _GRADING).ravel()
    edges = np.union1d(np.append(measure.panels.edges, graded), grid)
    edges = edges[(edges >= grid[0]) & (edges <= grid[-1])]
    with np.errstate(over="ignore"):
        logs = np.maximum(measure.log_mass(edges), _LOG_NEGLIGIBLE_SCALES)
    n_with_mass = np.flatnonzero(logs > _LOG_NEGLIGIBLE_SCALES).max(initial=0) + 2
    n_in_measure = int(np.searchsorted(edges, measure.panels.edges[-1])) + 1
    edges = edges[: max(n_with_mass, n_in_measure)]
    counts = np.ceil(abs(np.diff(logs[: edges.size])) / _MAX_LOG_VARIATION).clip(1)
    return subdivide(edges, counts)


def log_one_minus_exp(v: Floats) -> Floats:
    """Return ``log(1 - exp(-exp(v)))``, which is log(1 - q) for one scale, to full precision."""
    inner = np.log(-np.expm1(-np.exp(np.clip(v, -_LOG_SATURATED, _LOG_SATURATED))))
    return np.where(v < -_LOG_SATURATED, v, inner)
