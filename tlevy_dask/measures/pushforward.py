"""Pushforwards of Lévy measures under linear maps, as measures on the positive half line.

`sum_of_scaled` gives the measure of a weighted sum of independent processes. `project_isotropic`
gives the measure of one coordinate of an isotropic process, from the measure of the lengths of its
jumps, by Gauss–Lobatto quadrature over those lengths. `processes` calls both.

A *log mass* is ``log(x * density(x))``. A `Measure` has one, with ``edges`` that cut its sizes into
panels, a typical size ``unit``, and ``breaks`` at which its density jumps or has a kink. Toward 0,
its mass per unit of log x goes as ``x**-index``; an index of -inf means that there is none.
"""

import math
from collections.abc import Iterable

import numpy as np

from tlevy_dask._numerics import log_sum_exp
from tlevy_dask._types import Floats, Ints
from tlevy_dask.measures.measure import (
    LARGEST_OCTAVE,
    USER_NOISE,
    Measure,
    feature_points,
    measure_of,
)
from tlevy_dask.piecewise.curve import evaluate_grid, fit_grid
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS
from tlevy_dask.piecewise.refine import EPS, clip_inside, limit_log_variation, panel_points

_LOG_UNRESOLVED = -240.0  # a log mass below any that a measure keeps; it needs no accuracy
_LOG_FLOOR = -700.0  # the finite log mass that stands for no mass in a table
_EXTRA_RADII = 2.0**60  # radii over this many times the last edge add nothing to the mass below it
_NEAR_RATIO = 1.5  # up to this ratio r / x, the kernel's singularity at r = x needs the angle
_FLAT_RATIO = 2.0**29  # from this ratio on, 1 - (x / r)**2 rounds to 1
_RADIUS_PER_WIDTH = 2.9  # keeps a panel of radii narrow beside its distance from the singularity
_BLOCK = 128  # sizes x that are handled at once, which bounds the memory


def sum_of_scaled(terms: Iterable[tuple[float, Measure]]) -> Measure:
    """Return the sum of some measures, after the jumps of each are multiplied by a factor > 0."""
    pairs = list(terms)

    def log_mass(x: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            sizes = [np.clip(x / factor, 2.0**-1020, 2.0**1020) for factor, _ in pairs]
        logs = [measure.log_mass(size) for size, (_, measure) in zip(sizes, pairs, strict=True)]
        return np.logaddexp.reduce(logs, axis=0)

    return measure_of(
        log_mass,
        index=max(measure.index for _, measure in pairs),
        unit=max(factor * measure.unit for factor, measure in pairs),
        breaks=np.unique(np.concatenate([factor * measure.breaks for factor, measure in pairs])),
        features=np.concatenate([factor * feature_points(measure) for factor, measure in pairs]),
        known_to=min(factor * measure.known_to for factor, measure in pairs),
    )


@np.errstate(all="ignore")
def project_isotropic(radii: Measure, dim: int) -> Measure:
    """Return the measure of the positive values of one coordinate of isotropic jumps in R^dim.

    ``radii`` is the measure of the lengths of the jumps. The quadrature is slow, so its result is
    tabulated against log x. Past the table, the log mass is that of ``radii`` plus a constant,
    which is exact for a tail that is a power.
    """
    if dim == 1:
        return radii.times(0.5)
    coordinate = _CoordinateMass(radii, dim)
    index = max(radii.index, -1.0)  # long jumps at right angles give a positive density at 0
    first, last = radii.edges[0], min(radii.edges[-1], coordinate.largest_radius)

    def detrended(u: Floats) -> tuple[Floats, Floats]:
        """Return the log mass at exp(u) without its power at 0, and the error of that value."""
        logs = np.maximum(coordinate(np.exp(u)), _LOG_FLOOR)
        # An error of 1 tells `fit_grid` that a value need not be resolved.
        errors = np.where(logs < _LOG_UNRESOLVED, 1, 4 * EPS * (4 + abs(logs) + abs(u)))
        return logs + index * u, errors

    octaves = radii.unit * 2.0 ** np.arange(-LARGEST_OCTAVE, LARGEST_OCTAVE)
    edges = np.unique(np.clip(np.append(octaves, [first, last, *radii.breaks]), first, last))
    table, _ = fit_grid(detrended, np.unique(np.log(edges)), noise_tol=USER_NOISE)
    tail_offset = -math.inf
    if last < coordinate.largest_radius:
        end = np.array([last])
        tail_offset = float((coordinate(end) - radii.log_mass(end))[0])

    def log_mass(x: Floats) -> Floats:
        out = evaluate_grid(table, np.log(np.clip(x, first, last))) - index * np.log(x)
        beyond = x > last
        if math.isfinite(tail_offset):
            out[beyond] = radii.log_mass(x[beyond]) + tail_offset
        else:
            out[beyond] = -np.inf
        return out

    return measure_of(log_mass, index, radii.unit, radii.breaks, known_to=radii.known_to)


class _CoordinateMass:
    """The log mass of x = r cos(theta), one coordinate of a jump of length r in any direction.

    In d dimensions, c = cos(theta) has the density C (1 - c**2)**((d - 3) / 2), where
    C = Gamma(d / 2) / (Gamma((d - 1) / 2) sqrt(pi)). So the mass per unit of log x is

        C * integral over r > x of (x / r) (1 - (x / r)**2)**((d - 3) / 2) radii(dr).

    The kernel is singular at r = x. The integral is therefore split at the first edge above
    ``_NEAR_RATIO * x``. Below that edge it is taken over the angle, and above it over r.
    """

    def __init__(self, radii: Measure, dim: int) -> None:
        self._radii, self._dim = radii, dim
        self._log_c = math.lgamma(dim / 2) - math.lgamma((dim - 1) / 2) - math.log(math.pi) / 2

        edges = radii.panels.edges
        more = edges[-1] * 2.0 ** np.arange(1, math.log2(min(_EXTRA_RADII, 2.0**1020 / edges[-1])))
        # Panels are halved until they are narrow, and one Lobatto rule integrates the mass of each.
        edges = limit_log_variation(
            radii.log_mass, np.append(edges, more), _LOG_UNRESOLVED, lambda r: r / _RADIUS_PER_WIDTH
        )
        low, high = edges[:-1], edges[1:]
        nodes = clip_inside(panel_points(low, high, NODES), low, high)
        logs = radii.log_mass(nodes.ravel()).reshape(nodes.shape)
        count = np.flatnonzero((logs > -np.inf).any(axis=1))[-1] + 1  # up to the last with mass
        self._edges, self._nodes = edges[: count + 1], nodes[:count]
        self.largest_radius = float(edges[count])

        # The logs of the quadrature weights of radii(dr) / r, and of their sums from each panel on.
        log_x_weights = (high - low)[:, None] * WEIGHTS / nodes
        self._log_weights = (logs + np.log(log_x_weights) - np.log(nodes))[:count]
        by_panel = np.logaddexp.reduce(self._log_weights, axis=1)
        self._log_tail_sums = np.append(np.logaddexp.accumulate(by_panel[::-1])[::-1], -np.inf)

    def __call__(self, x: Floats) -> Floats:
        far, order = np.empty(x.size), np.argsort(x)
        splits = np.minimum(np.searchsorted(self._edges, _NEAR_RATIO * x), len(self._nodes))
        for start in range(0, x.size, _BLOCK):
            block = order[start : start + _BLOCK]
            far[block] = self._far_integral(x[block], splits[block])
        return np.logaddexp(far, self._near_integral(x, splits)) + self._log_c

    def _far_integral(self, x: Floats, splits: Ints) -> Floats:
        """Return the log of the integral over the panels from ``splits`` on, for increasing ``x``.

        ``splits`` has, for each x, the index of the edge at which the integral is split.
        The kernel is smooth there, so all x share the nodes of the panels. Beyond ``_FLAT_RATIO``
        times the largest x the kernel is x / r, and a stored sum stands for all further panels.
        """
        first = splits[0]
        stop = min(np.searchsorted(self._edges, _FLAT_RATIO * x[-1]), len(self._nodes))
        cosines = np.minimum(x[:, None, None] / self._nodes[first:stop], 1 / _NEAR_RATIO)
        logs = self._log_weights[first:stop] + (self._dim - 3) / 2 * np.log1p(-(cosines**2))
        logs[np.arange(first, stop) < splits[:, None]] = -np.inf
        sums = _log_row_sums(logs.reshape(x.size, -1))
        return np.logaddexp(sums, self._log_tail_sums[stop]) + np.log(x)

    def _near_integral(self, x: Floats, splits: Ints) -> Floats:
        """Return the log of the integral over the radii from each ``x`` up to its edge ``splits``.

        With r = x / cos(theta), the integrand is exp(log_mass(r)) sin(theta)**(d - 2), which is
        smooth in theta. Each pair of an x and a panel of radii gets a Lobatto rule of its own.
        """
        firsts = np.searchsorted(self._edges, x, side="right") - 1
        counts = np.maximum(splits - firsts, 0)
        owners = np.repeat(np.arange(x.size), counts)  # for each pair, the index of its x
        panels = firsts[owners] + np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]
        sizes, low, high = x[owners], self._edges[panels], self._edges[panels + 1]
        # tan(theta)**2 = gap (gap + 2) for gap = r / x - 1, which keeps its digits near r = x.
        gaps = (np.maximum(edge - sizes, 0) / sizes for edge in (low, high))
        start, stop = (np.arctan(np.sqrt(gap * (gap + 2))) for gap in gaps)
        angles = panel_points(start, stop, NODES)
        radii = clip_inside(sizes[:, None] / np.cos(angles), low, high)
        weights = (stop - start)[:, None] * WEIGHTS * np.sin(angles) ** (self._dim - 2)
        logs = self._radii.log_mass(radii.ravel()).reshape(radii.shape) + np.log(weights)
        out = np.full(x.size, -np.inf)
        np.logaddexp.at(out, owners, _log_row_sums(logs))
        return out


def _log_row_sums(logs: Floats) -> Floats:
    """Return log(sum(exp(row))) for each row, which is -inf for a row that is empty or all -inf."""
    return log_sum_exp(logs, shift=logs.max(axis=1, initial=2 * _LOG_FLOOR))
