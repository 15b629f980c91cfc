"""The tempering function of a Rosiński measure on the positive half line (Section 6).

With R that measure, the Lévy density is ``x**(-1 - alpha)`` times the integral of
``y**alpha exp(-(x / y)**p) R(dy)``, which is sigma times q(x).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.kernels.measures import log_mixture
from tlevy_dask.measures.asymptote import fit_asymptote
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.curve import Curve, End, end_of, fit, ladder
from tlevy_dask.piecewise.refine import EPS, subdivide

_OCTAVES = 100  # of scales on either side of the unit; a density is a power beyond
_TABULATED = 70 * math.log(2)  # e-folds over which those scales give q exactly
_VANISHED = -900.0  # a log of q that underflows
_NO_SCALE = -1100.0  # a log mass of scales that adds nothing to a q above that
_STEEPEST = 20.0  # e-folds of mass that one panel of scales may span
_CROWD = 0.25 ** np.arange(1, 11)  # shares short of a break; they resolve log q down to -1e6
_NOISY = 1e-13  # the rounding of a sum over all scales
_TAIL_ERROR = 1e-11  # of the log of q, far down a light tail
_FEW_ATOMS = 16  # up to here the sum is cheaper than a table of it


@dataclass(frozen=True, eq=False)
class Rosinski:
    """Atoms at increasing ``log_scales``, with the logs of ``y**alpha`` times their masses.

    ``mass`` is that of the whole measure, which the atoms miss if it is infinite. If it is
    ``unbounded``, there are ever larger scales, too faint to be among the atoms.
    """

    p: float
    log_scales: Floats
    log_weights: Floats
    mass: float
    unit: float
    unbounded: bool = False

    @classmethod
    def of_atoms(cls, alpha: float, p: float, scales: Floats, masses: Floats) -> "Rosinski":
        logs, order = np.log(scales), np.argsort(scales)
        weights = np.log(masses) + alpha * logs
        unit = float(scales[np.argmax(weights)])
        return cls(p, logs[order], weights[order], math.fsum(masses), unit)

    @classmethod
    def of_density(cls, alpha: float, p: float, measure: Measure) -> "Rosinski":
        """Atoms at quadrature nodes, close enough together to integrate ``exp(-(x / y)**p)``."""
        steps = math.ceil(p)
        grid = measure.unit * 2.0 ** (np.arange(-_OCTAVES * steps, _OCTAVES * steps + 1) / steps)
        # Far out, q comes from the scales just under a break, so panels crowd toward it.
        crowd = np.outer(measure.breaks, 1 - _CROWD).ravel()
        edges = np.union1d(np.append(measure.panels.edges, crowd), grid)
        edges = edges[(edges >= grid[0]) & (edges <= grid[-1])]
        # It also comes from scales of tiny mass, which must not fall steeply within a panel.
        with np.errstate(over="ignore"):
            levels = np.maximum(measure.log_mass(edges), _NO_SCALE)
        last = np.flatnonzero(levels > _NO_SCALE).max(initial=0) + 2
        edges = edges[: max(last, int(np.searchsorted(edges, measure.panels.edges[-1])) + 1)]
        counts = np.ceil(abs(np.diff(levels[: edges.size])) / _STEEPEST).clip(1)
        edges = subdivide(edges, counts)
        panels = measure.resolve(edges, 0.0)
        logs = np.log(panels.nodes.ravel())
        weights = panels.log_weights.ravel() + alpha * logs
        below = measure.moment(alpha, 0, edges[0])
        above = measure.moment(alpha, edges[-1]) if edges[-1] < measure.edges[-1] else 0.0
        with np.errstate(divide="ignore"):
            weights[[0, -1]] = np.logaddexp(weights[[0, -1]], np.log([below, above]))
        kept = weights > -np.inf
        scales, mass = np.maximum.accumulate(logs[kept]), measure.moment(0)
        with np.errstate(over="ignore"):
            unbounded = bool(measure.log_mass(2 * edges[-1:])[0] > -np.inf)
        return cls(p, scales, weights[kept], mass, measure.unit, unbounded)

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
        """The log of q."""
        scales, weights = self.p * self.log_scales, self.log_weights - math.log(self.sigma)
        plain = np.cumsum(np.exp(weights)[::-1].astype(np.longdouble))[::-1].astype(float)
        with np.errstate(divide="ignore"):
            rests = np.where(
                plain > 1e-280, np.log(plain), np.logaddexp.accumulate(weights[::-1])[::-1]
            )
        return self._tabulated(
            lambda u: log_mixture(
                scales, weights, rests, np.minimum(self.p * u - scales[-1], 700) + scales[-1]
            )
        )

    @cached_property
    def log_removed(self) -> RealFunction:
        """The log of 1 - q."""
        weights = self.log_weights - math.log(self.sigma)

        def exact(u: Floats) -> Floats:
            blocks = np.array_split(u, 1 + u.size * weights.size // 2**18)
            terms = (
                log_one_minus_exp(self.p * (block[:, None] - self.log_scales)) for block in blocks
            )
            return np.concatenate([special.logsumexp(term + weights, axis=1) for term in terms])

        return self._tabulated(exact)

    def _tabulated(self, exact: Callable[[Floats], Floats]) -> RealFunction:
        """A function of x that agrees to rounding with ``exact`` of log x."""
        if self.discrete:
            return lambda x: exact(np.log(x))
        middle = math.log(self.unit)
        # For a small p, q is still short of 1 far below the smallest scale.
        low = self.log_scales[0] - 40 / self.p
        probes = np.arange(
            middle, middle + _TABULATED + 45 * max(1 / self.p - 1, 0), 0.5 / max(self.p, 1)
        )
        values = exact(probes)
        high = probes[
            min(
                np.searchsorted(-values, -_VANISHED) if values[-1] < _VANISHED else probes.size,
                probes.size - 1,
            )
        ]
        with np.errstate(all="ignore"):
            grid, _ = fit(
                lambda u: (exact(u), np.full(u.size, EPS)),
                ladder(low, high, middle),
                lambda log: np.full(log.size, 2 * EPS),
                _NOISY,
            )
            start = end_of(grid, -1)
            flat = abs(start.value) < 1
            curve = Curve(grid, End(start.value, 0.0 if flat else -self.p, 0.0), end_of(grid, 1))
        if values[-1] >= _VANISHED:
            return lambda x: np.minimum(curve(np.log(x)), 0)
        end, tail = math.exp(high), self._light_tail(exact, curve)

        def log_q(x: Floats) -> Floats:
            out = np.minimum(curve(np.log(x)), 0)
            out[x > end] = tail(x[x > end])
            return out

        return log_q

    def _light_tail(self, exact: RealFunction, curve: Curve) -> RealFunction:
        """The log of q where it underflows but decides the exponential moments."""
        if not self.unbounded:
            return lambda x: exact(np.log(x))
        # Further in, the scales that matter are all among the atoms.
        known = math.exp(curve.solve(np.array([_VANISHED / 2]))[0])
        return fit_asymptote(
            lambda x: exact(np.log(x)), lambda x: np.full(x.size, _TAIL_ERROR), known, 1, 1.5
        )


def log_one_minus_exp(v: Floats) -> Floats:
    """``log(1 - exp(-exp(v)))``: the log of 1 - q for one scale, to full precision."""
    inner = np.log(-np.expm1(-np.exp(np.clip(v, -40, 40))))
    return np.where(v < -40, v, inner)
