"""The density of an isotropic law, from its exponent, by a Hankel transform.

The integrand oscillates and may take a long time to die out, so it is cut off by a smooth window.
That blurs the density with a kernel all of whose moments vanish, which changes nothing where the
density is smooth on the kernel's scale. Windows widen until several agree, and what they differ by
is the error.
"""

import math

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.radial_density import Radial
from tlevy_dask.densities.tabulate import falling
from tlevy_dask.measures.images import features
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.curve import Curve, End, end_of, fit, ladder, on_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS, AccuracyError, panel_points

_DECAYED = -42.0  # the log of an integrand that has ended, against its peak
_FLAT = 1e-6  # radians across a radius below which the density is constant
_LAST_JUMP = -45.0  # the log mass per e-fold of the largest jumps that are followed
_REACH = 32.0  # times the width or the largest jump: sums of jumps end before this
_RANGE = 1e-280, 1e280
_RADIANS = 16.0  # of a Bessel function, across which one panel is exact
_NARROWEST = 8.0  # radians; a window this wide leaks exp(-16), and one twice as wide nothing
_WINDOWS = np.array([1, 1.2, 1.44, 1.73])  # the widths that are tried together
_WIDENING = 2.5  # from one such set to the next
_CENTRE = 5.0  # widths up to where a window is 1/2; at 0 it is then within 1e-12 of 1
_END = 11.0  # widths up to where it is below rounding
_RINGING = 1e5  # radians across a break of the Lévy density, up to which its ringing is followed
_GRADING = 4.0 ** -np.arange(1, 8)  # distances from a break, down to what that resolves
_RELATIVE = 1e-10
_ABSOLUTE = 1e-10  # mass per e-fold that is not worth a wider window
_MISFIT = 1e-8  # nor a narrower piece
_KNOWN = 1e-3  # the relative error above which the density is lost
_EXP_SERIES = 1 / special.factorial(np.arange(11, 1, -1))  # exact to rounding up to 1/8
_ROUNDINGS = 4  # in the exponent; any more may be the ringing of a break, which must be followed
_BLOCK = 2**17  # entries of a kernel matrix at a time


@np.errstate(all="ignore")
def isotropic_density(exponent: RealFunction, jumps: Measure, dim: int, highest: float) -> Radial:
    """The law in R^dim whose log characteristic function at length k is ``exponent(k)``.

    ``jumps`` is the Lévy measure of its jumps' lengths. The function has died out by ``highest``.
    """
    transform = _Transform(exponent, jumps, dim, highest)

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        mass, error = transform(np.exp(u))
        error = np.maximum(error, np.maximum(-mass, 1e-300))
        mass = np.maximum(mass, error)
        return np.log(mass), error / mass

    def tolerance(logs: Floats) -> Floats:
        return np.clip(_MISFIT / np.exp(logs), 10 * _RELATIVE, 1e-4 if jumps.breaks.size else 1e-8)

    low, high, middle = np.log([transform.near, transform.far, transform.width])
    marks = np.unique(np.round(np.log(features(jumps)), 1))
    marks = np.concatenate([marks, np.arange(high - 5, high, 0.5), _graded(jumps, transform.width)])
    edges = np.union1d(ladder(low, high, middle), marks[(marks > middle) & (marks < high)])
    grid, errors = fit(log_mass, edges, tolerance)
    # The pieces at the far end that were lost in their error give way to the tail's own decay.
    count = np.flatnonzero(errors < _KNOWN).max(initial=0) + 1
    grid = Grid(grid.edges[: count + 1], grid.coefficients[:count])
    inner = End(float(grid.coefficients[0, 0]), -dim, 0.0)
    return Radial(Curve(grid, inner, falling(end_of(grid, 1))), errors[:count], dim)


def _graded(jumps: Measure, width: float) -> Floats:
    """Edges that close in on each break, so that the errors beside it excuse no wide piece."""
    marks = [np.empty(0)]
    for place in jumps.breaks:
        gaps = _GRADING[width / place / 4 < _GRADING]
        marks.append(math.log(place) + np.concatenate([-gaps, gaps]))
    return np.concatenate(marks)


class _Transform:
    """The mass per e-fold of radius, and its absolute error, from ``near`` to ``far``."""

    def __init__(self, exponent: RealFunction, jumps: Measure, dim: int, highest: float) -> None:
        self.jumps, self.dim = jumps, dim
        k = np.ldexp(min(highest, _RANGE[1]), np.arange(-1800, 1))
        k = k[k > _RANGE[0]]
        logs = exponent(k)
        weighted = logs + dim * np.log(k)
        last = np.flatnonzero(weighted > weighted.max() + _DECAYED)[-1]
        self.highest = k[min(last + 1, k.size - 1)]
        self.width = math.sqrt(dim) / k[np.argmax(logs < -0.5)]
        sizes = jumps.panels.edges
        largest = sizes[jumps.log_mass(sizes * (1 - 1e-9)) > _LAST_JUMP].max(initial=0)
        self.near, self.far = _FLAT / self.highest, _REACH * max(self.width, largest)
        if highest > _RANGE[1] or logs[0] < -0.5 or not self.far < 1e-20 / _RANGE[0]:
            raise AccuracyError(
                "This law does not fit the range of floating-point numbers. Use a larger alpha, "
                "a less extreme t, or other units."
            )
        breaks = jumps.breaks[jumps.breaks <= self.far]
        self.ringing = _RINGING / breaks.max() if breaks.size else math.inf
        self.lowest = EPS ** (1 / dim) / 2  # radians below which the kernel holds nothing

        def log_cf(u: Floats) -> tuple[Floats, Floats]:
            logs = exponent(np.exp(u))
            return logs, np.where(u > math.log(self.ringing), 1, _ROUNDINGS * EPS * abs(logs))

        octaves = math.ceil(math.log2(self.highest) + math.log2(self.far / self.lowest)) + 1
        edges = np.add(math.log(self.highest), np.arange(-2 * octaves, 1) * (math.log(2) / 2))
        self.table, _ = fit(log_cf, edges)
        self.edges = np.exp(self.table.edges)

    def __call__(self, r: Floats) -> tuple[Floats, Floats]:
        mass, error = np.empty(r.size), np.empty(r.size)
        # Radii share their windows, which are then too wide for most. In more dimensions that
        # costs more digits, so groups are narrower.
        step = 1 if self.dim <= 3 else 1 / 4
        groups = np.floor(np.log2(r) / step)
        for group in np.unique(groups):
            at = np.flatnonzero(groups == group)
            mass[at], error[at] = self._converged(r[at], 2.0 ** (group * step))
        return mass, error

    def _converged(self, r: Floats, least: float) -> tuple[Floats, Floats]:
        """For radii within an octave above ``least``."""
        mass, error = np.zeros(r.size), np.full(r.size, np.inf)
        todo = np.arange(r.size)
        widths: Floats = _NARROWEST / least * _WINDOWS
        while todo.size:
            masses, noises = self._windowed(r[todo], least, widths)
            # Each window is judged by those on both sides, so that no chance agreement counts.
            gaps = abs(np.diff(masses, axis=1))
            blur = np.column_stack([gaps[:, :2].sum(axis=1), gaps[:, 1:].sum(axis=1)])
            best = np.argmin(blur + noises[:, 2:], axis=1)[:, None]
            found, blur, noise = (
                np.take_along_axis(x, best, 1)[:, 0] for x in (masses[:, 2:], blur, noises[:, 2:])
            )
            # Narrow windows may agree on missing something, so wider ones win unless they drown.
            better = (noise < error[todo]) | (abs(found - mass[todo]) > 4 * noise + error[todo])
            mass[todo[better]], error[todo[better]] = found[better], (blur + noise)[better]
            wide = widths[0] * least > _NARROWEST * _WIDENING / 2
            todo = todo[blur > np.maximum(_RELATIVE * abs(found), 4 * noise) + wide * _ABSOLUTE]
            widths = widths * _WIDENING
            if wide and _CENTRE * widths[-1] > min(self.ringing, _RINGING / least):
                break
        return mass, error

    def _windowed(self, r: Floats, least: float, widths: Floats) -> tuple[Floats, Floats]:
        """The transform under each window, and its rounding error."""
        start = self.lowest / max(2 * least, self.width)
        stop = min(_END * widths[-1], self.highest)
        marks = np.append(self.edges, np.arange(0, stop, _RADIANS / (2 * least)))
        edges = np.unique(np.clip(np.append(marks, stop), max(start, self.edges[0]), stop))
        k = panel_points(edges[:-1], edges[1:], NODES).ravel()
        logs = on_grid(self.table, np.log(k))
        # In the tails phi is nearly 1 + log(phi), whose transform is the Lévy density itself.
        tail = stop < self.highest and np.interp(_CENTRE * widths[0], k, logs) > -0.7
        phi = _second_order(logs) if tail else np.exp(logs)
        weights = phi * (np.diff(edges)[:, None] * WEIGHTS).ravel() / k
        weights = weights * special.erfc(k / widths[:, None] - _CENTRE) / 2
        # The phase of the kernel is rounded too, by more the larger it is.
        roundings = weights * (16 + k * least + (0 if tail else abs(logs)))
        masses, step = np.empty((r.size, widths.size)), max(_BLOCK // k.size, 1)
        for first in range(0, r.size, step):
            kernel = _kernel(self.dim, r[first : first + step, None] * k)
            masses[first : first + step] = np.einsum("ik,jk->ij", kernel, weights)
        if tail:
            masses += np.exp(self.jumps.log_mass(r))[:, None]
        roundings *= _kernel(self.dim, r.max() * k)
        return masses, np.broadcast_to(EPS * np.hypot.reduce(roundings, axis=1), masses.shape)


def _second_order(x: Floats) -> Floats:
    """``exp(x) - 1 - x``, without its cancellation."""
    return np.where(abs(x) < 1 / 8, x * x * np.polyval(_EXP_SERIES, x), np.expm1(x) - x)


def _kernel(dim: int, x: Floats) -> Floats:
    """``x**(dim/2 + 1) J(dim/2 - 1, x) / (2**(dim/2 - 1) gamma(dim/2))``."""
    if dim == 1:
        return 2 / np.pi * x * np.cos(x)
    if dim == 2:
        return x * x * special.j0(x)
    if dim == 3:
        return 2 / np.pi * x * x * np.sin(x)
    if dim == 4:
        return x * x * x * special.j1(x) / 2
    # Bessel's recurrence is far quicker than jv, and stable where x is above the order.
    lower, upper = (_kernel(d, x) for d in (2 - dim % 2, 4 - dim % 2))
    for d in range(4 - dim % 2, dim, 2):
        lower, upper = upper, (d - 2) / d * upper - x * x / (d * (d - 2)) * lower
    small, order = x < dim / 2, dim / 2 - 1
    upper[small] = x[small] ** (order + 2) * special.jv(order, x[small])
    upper[small] /= 2**order * math.gamma(dim / 2)
    return upper
