"""The density of an isotropic law in R^d, from its characteristic exponent, by a Hankel transform.

If the characteristic function is phi(k) at frequencies of length k, then the mass per e-fold at the
radius r, which is the density of log |X| at log r, is

    the integral of phi(k) H(k r) / k over k > 0,
    where H(x) = x**(d/2 + 1) J(d/2 - 1, x) / (2**(d/2 - 1) gamma(d/2)) and J is Bessel's function.

The integrand oscillates and may decay very slowly, so it is cut off by a smooth window. That
convolves the density with a kernel whose moments of positive order all vanish, which changes
nothing where the density is smooth on the kernel's scale. The window is widened until several
widths agree, and their differences estimate the error. The radially tempered processes call this.

``jumps.log_mass(r)`` is the log of the Lévy measure's mass per e-fold at the jump length r, and
``jumps.breaks`` are the lengths at which its density is not smooth. ``fit_grid`` fits polynomial
pieces by bisection to a function that returns values and their errors.
"""

import math

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.radial.density import KERNEL_BLOCK_SIZE, RadialDensity
from tlevy_dask.densities.tables.assembly import integrable_end
from tlevy_dask.densities.tolerances import MAX_USABLE_ERROR, float_range_error
from tlevy_dask.measures.measure import Measure, feature_points
from tlevy_dask.piecewise.curve import (
    Curve,
    Extrapolation,
    evaluate_grid,
    extrapolation_of,
    fit_grid,
    graded_edges,
)
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS
from tlevy_dask.piecewise.refine import EPS, panel_points

# The ranges of frequency and of radius.
_MIN_FREQUENCY, _MAX_FREQUENCY = 1e-280, 1e280  # leave room to multiply by a radius
_LOG_DECAYED = -42.0  # the integrand has ended where its log is this far below its peak
_CONSTANT_WITHIN_PHASE = 1e-6  # the density is constant where k r is below this for every k
_LOG_RAREST_JUMP = -45.0  # the log mass per e-fold of the largest jumps that are followed
_RADIUS_MARGIN = 32.0  # sums of jumps end within this multiple of the width or the largest jump

# A window of width w is erfc(k / w - _WINDOW_MIDDLE) / 2.
_WINDOW_MIDDLE = 5.0  # the window is 1/2 at this many widths, and within 1e-12 of 1 at k = 0
_WINDOW_END = 11.0  # at this many widths, the window is below rounding
# w r for the first window, whose kernel has fallen to exp(-(w r)**2 / 4) at the distance r.
_FIRST_WINDOW_PHASE = 8.0
_RELATIVE_WIDTHS = np.array([1, 1.2, 1.44, 1.73])  # the widths that are compared in one round
_WIDENING = 2.5  # the factor by which the widths grow from one round to the next
_PHASE_PER_PANEL = 16.0  # one panel of quadrature is exact across this much of k r
_SUBTRACT_ABOVE = -0.7  # 1 + log phi is subtracted if log phi is above this across the window
_EXP_SERIES = 1 / special.factorial(np.arange(11, 1, -1))  # exact to rounding for |x| < 1/8

# A discontinuity of the Lévy density at b, called a break, makes phi oscillate like cos(k b).
_MAX_BREAK_PHASE = 1e5  # that oscillation is followed up to this value of k b
_BREAK_GRADING = 4.0 ** -np.arange(1, 8)  # log distances from a break, down to what that resolves
_EXPONENT_ROUNDINGS = 4  # a larger misfit of the exponent may be that oscillation, and is resolved

# Tolerances of the mass per e-fold.
_WINDOW_RTOL = 1e-10  # windows that agree to this, relatively, are wide enough
_WINDOW_ATOL = 1e-10  # after the first round, so are windows that agree to this
_FIT_ATOL = 1e-8  # the error of a piece of the table, unless a relative limit below overrides it
_MIN_FIT_RTOL = 10 * _WINDOW_RTOL
_MAX_FIT_RTOL = 1e-8
_MAX_FIT_RTOL_WITH_BREAKS = 1e-4


@np.errstate(all="ignore")
def isotropic_density(
    exponent: RealFunction, jumps: Measure, dim: int, highest_frequency: float
) -> RadialDensity:
    """Return the law in R^dim whose log characteristic function at length k is ``exponent(k)``.

    ``jumps`` is the Lévy measure of the lengths of its jumps. The characteristic function must have
    decayed by ``highest_frequency``.
    """
    hankel = _HankelTransform(exponent, jumps, dim, highest_frequency)
    max_rtol = _MAX_FIT_RTOL_WITH_BREAKS if jumps.breaks.size else _MAX_FIT_RTOL

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        mass, error = hankel(np.exp(u))
        # A negative mass is wrong by at least its size. A mass below its error is replaced by that.
        error = np.maximum(error, np.maximum(-mass, 1e-300))
        mass = np.maximum(mass, error)
        return np.log(mass), error / mass

    def tolerance(logs: Floats) -> Floats:
        return np.clip(_FIT_ATOL / np.exp(logs), _MIN_FIT_RTOL, max_rtol)

    grid, errors = fit_grid(log_mass, _initial_edges(hankel, jumps), tolerance)
    # Pieces at the far end whose error is too large are dropped, and the tail is extrapolated.
    n_known = np.flatnonzero(errors < MAX_USABLE_ERROR).max(initial=0) + 1
    grid = Grid(grid.edges[: n_known + 1], grid.coefficients[:n_known])
    constant_density = Extrapolation(float(grid.coefficients[0, 0]), slope=-dim, growth_rate=0.0)
    curve = Curve(grid, constant_density, integrable_end(extrapolation_of(grid, 1)))
    return RadialDensity(curve, errors[:n_known], dim)


def _initial_edges(hankel: "_HankelTransform", jumps: Measure) -> Floats:
    """Return the edges in log radius from which the table is bisected.

    Outside the body of the law, edges are added where the Lévy density changes quickly, and across
    the last five e-folds. They also close in geometrically on each break, down to about the width
    of the law, so that the large errors beside a break cannot excuse a wide piece.
    """
    low, high, log_width = np.log([hankel.min_radius, hankel.max_radius, hankel.width])
    extra = [np.unique(np.round(np.log(feature_points(jumps)), 1)), np.arange(high - 5, high, 0.5)]
    for b in jumps.breaks:
        distances = _BREAK_GRADING[hankel.width / b / 4 < _BREAK_GRADING]
        extra.append(math.log(b) + np.concatenate([-distances, distances]))
    edges = np.concatenate(extra)
    return np.union1d(
        graded_edges(low, high, log_width), edges[(edges > log_width) & (edges < high)]
    )


class _HankelTransform:
    """Evaluates the mass per e-fold at radii from ``min_radius`` to ``max_radius``.

    The constructor finds the scales of the law, of which ``width`` is that of its body. It also
    tabulates the exponent against log k, since each transform needs it at many frequencies. It
    raises ``AccuracyError`` if the frequencies that the law needs are beyond the range of floats.
    """

    def __init__(
        self, exponent: RealFunction, jumps: Measure, dim: int, highest_frequency: float
    ) -> None:
        self._jumps, self._dim = jumps, dim
        k = np.ldexp(min(highest_frequency, _MAX_FREQUENCY), np.arange(-1800, 1))
        k = k[k > _MIN_FREQUENCY]
        log_phi = exponent(k)
        log_integrand = log_phi + dim * np.log(k)  # per unit of log k, at the radius 0
        last = np.flatnonzero(log_integrand > log_integrand.max() + _LOG_DECAYED)[-1]
        self._decayed_at = k[min(last + 1, k.size - 1)]
        # For a normal law, phi is exp(-1/2) where k is one over the standard deviation.
        self.width = math.sqrt(dim) / k[np.argmax(log_phi < -0.5)]
        sizes = jumps.panels.edges
        # The Lévy density is read just below each edge, since it may be cut off there.
        largest_jump = sizes[jumps.log_mass(sizes * (1 - 1e-9)) > _LOG_RAREST_JUMP].max(initial=0)
        self.min_radius = _CONSTANT_WITHIN_PHASE / self._decayed_at
        self.max_radius = _RADIUS_MARGIN * max(self.width, largest_jump)
        # A law is too wide if phi has fallen already at the lowest frequency, or if k r is not
        # negligible there at the largest radius.
        too_wide = log_phi[0] < -0.5 or not self.max_radius < 1e-20 / _MIN_FREQUENCY
        if highest_frequency > _MAX_FREQUENCY or too_wide:
            raise float_range_error()
        breaks = jumps.breaks[jumps.breaks <= self.max_radius]
        # Above this frequency, the oscillation that a break causes is not resolved.
        self._resolved_to = _MAX_BREAK_PHASE / breaks.max() if breaks.size else math.inf
        self._negligible_phase = EPS ** (1 / dim) / 2  # below it, H(x) ~ x**dim is under rounding
        self._log_phi = self._tabulate_exponent(exponent)
        self._log_phi_edges = np.exp(self._log_phi.edges)

    def _tabulate_exponent(self, exponent: RealFunction) -> Grid:
        """Fit the exponent against log k to within rounding, on all frequencies that are needed.

        Above the resolved frequencies the values are declared unknown, which stops the bisection.
        """

        def values_and_errors(u: Floats) -> tuple[Floats, Floats]:
            values = exponent(np.exp(u))
            rounding = _EXPONENT_ROUNDINGS * EPS * abs(values)
            return values, np.where(u > math.log(self._resolved_to), 1, rounding)

        span = math.log2(self._decayed_at) + math.log2(self.max_radius / self._negligible_phase)
        half_octaves = np.arange(-2 * (math.ceil(span) + 1), 1) * (math.log(2) / 2)
        return fit_grid(values_and_errors, np.add(math.log(self._decayed_at), half_octaves))[0]

    def __call__(self, r: Floats) -> tuple[Floats, Floats]:
        """Return the mass per e-fold at the radii ``r``, and its absolute error."""
        mass, error = np.empty(r.size), np.empty(r.size)
        # Similar radii share their windows, which are then wider than most of them need. That costs
        # more digits in higher dimensions, so the groups are smaller there.
        octaves_per_group = 1 if self._dim <= 3 else 1 / 4
        groups = np.floor(np.log2(r) / octaves_per_group)
        for group in np.unique(groups):
            at = np.flatnonzero(groups == group)
            lower_bound = 2.0 ** (group * octaves_per_group)
            mass[at], error[at] = self._widen_until_converged(r[at], lower_bound)
        return mass, error

    def _widen_until_converged(self, r: Floats, lower_bound: float) -> tuple[Floats, Floats]:
        """Return the mass per e-fold and its error, for radii within an octave of ``lower_bound``.

        Each round computes the transform under four windows. A wider window has less bias but more
        rounding error. A radius is finished once its bias is within the tolerance or the rounding.
        From the second round on, the widening also stops when the next windows would pass
        ``_MAX_BREAK_PHASE`` at this radius or at the largest break.
        """
        mass, error = np.zeros(r.size), np.full(r.size, np.inf)
        todo = np.arange(r.size)
        widths: Floats = _FIRST_WINDOW_PHASE / lower_bound * _RELATIVE_WIDTHS
        past_first_round = False
        while todo.size:
            masses, roundings = self._windowed_transforms(r[todo], lower_bound, widths)
            value, bias, rounding = _best_window(masses, roundings)
            # Prefer the wider window unless its rounding dominates: narrow ones can share a bias.
            # A value that differs from the earlier one by more than both errors shows such a bias.
            contradicts = abs(value - mass[todo]) > 4 * rounding + error[todo]
            better = (rounding < error[todo]) | contradicts
            mass[todo[better]], error[todo[better]] = value[better], (bias + rounding)[better]
            allowed = np.maximum(_WINDOW_RTOL * abs(value), 4 * rounding)
            todo = todo[bias > allowed + past_first_round * _WINDOW_ATOL]
            widths = widths * _WIDENING
            highest_useful = min(self._resolved_to, _MAX_BREAK_PHASE / lower_bound)
            if past_first_round and _WINDOW_MIDDLE * widths[-1] > highest_useful:
                break
            past_first_round = True
        return mass, error

    def _windowed_transforms(
        self, r: Floats, lower_bound: float, widths: Floats
    ) -> tuple[Floats, Floats]:
        """Return the transform and its rounding error, with a row a radius and a column a window.

        The integral is a Gauss–Lobatto sum, on panels that resolve both the exponent and the
        kernel. At radii in the tail, phi is close to 1 + log phi wherever the window is open. The
        transform of that part is the Lévy density, so it is added exactly and only the rest is
        integrated.
        """
        start = max(
            self._negligible_phase / max(2 * lower_bound, self.width), self._log_phi_edges[0]
        )
        stop = min(_WINDOW_END * widths[-1], self._decayed_at)
        kernel_edges = np.arange(0, stop, _PHASE_PER_PANEL / (2 * lower_bound))
        edges = np.concatenate([self._log_phi_edges, kernel_edges, [stop]])
        edges = np.unique(np.clip(edges, start, stop))
        k = panel_points(edges[:-1], edges[1:], NODES).ravel()
        log_phi = evaluate_grid(self._log_phi, np.log(k))
        in_tail = (
            stop < self._decayed_at
            and np.interp(_WINDOW_MIDDLE * widths[0], k, log_phi) > _SUBTRACT_ABOVE
        )
        phi = _exp_remainder(log_phi) if in_tail else np.exp(log_phi)
        weights = phi * (np.diff(edges)[:, None] * WEIGHTS).ravel() / k
        weights = weights * special.erfc(k / widths[:, None] - _WINDOW_MIDDLE) / 2

        masses = np.empty((r.size, widths.size))
        block_size = max(KERNEL_BLOCK_SIZE // k.size, 1)
        for first in range(0, r.size, block_size):
            block = slice(first, first + block_size)
            kernel = _hankel_kernel(self._dim, r[block, None] * k)
            masses[block] = np.einsum("ik,jk->ij", kernel, weights)
        if in_tail:
            masses += np.exp(self._jumps.log_mass(r))[:, None]
        # Each term has a few roundings of its own, those of its phase k r, and those of log phi.
        # They are independent, so they add in quadrature.
        roundings = weights * (16 + k * lower_bound + (0 if in_tail else abs(log_phi)))
        roundings *= _hankel_kernel(self._dim, r.max() * k)
        return masses, np.broadcast_to(EPS * np.hypot.reduce(roundings, axis=1), masses.shape)


def _best_window(masses: Floats, roundings: Floats) -> tuple[Floats, Floats, Floats]:
    """Choose in each row the better of the two widest of four windows, in order of width.

    Return its value, its bias and its rounding error. The bias of a window is estimated by the sum
    of the last two differences that lead up to it, so that one chance agreement does not count.
    """
    differences = abs(np.diff(masses, axis=1))
    biases = np.column_stack([differences[:, :2].sum(axis=1), differences[:, 1:].sum(axis=1)])
    rows, best = np.arange(len(masses)), np.argmin(biases + roundings[:, 2:], axis=1)
    return masses[rows, 2 + best], biases[rows, best], roundings[rows, 2 + best]


def _exp_remainder(x: Floats) -> Floats:
    """Return ``exp(x) - 1 - x``, by its Taylor series where the difference would cancel."""
    return np.where(abs(x) < 1 / 8, x * x * np.polyval(_EXP_SERIES, x), np.expm1(x) - x)


def _hankel_kernel(dim: int, x: Floats) -> Floats:
    """Return H(x) = ``x**(dim/2 + 1) J(dim/2 - 1, x) / (2**(dim/2 - 1) gamma(dim/2))``.

    Above four dimensions, the three-term recurrence of the Bessel functions raises the dimension by
    2 at a time. It is far quicker than ``jv``, which is used only for the small x at which the
    recurrence is unstable.
    """
    if dim == 1:
        return 2 / np.pi * x * np.cos(x)
    if dim == 2:
        return x * x * special.j0(x)
    if dim == 3:
        return 2 / np.pi * x * x * np.sin(x)
    if dim == 4:
        return x * x * x * special.j1(x) / 2
    lower, upper = (_hankel_kernel(d, x) for d in (2 - dim % 2, 4 - dim % 2))
    for d in range(4 - dim % 2, dim, 2):
        lower, upper = upper, (d - 2) / d * upper - x * x / (d * (d - 2)) * lower
    small, order = x < dim / 2, dim / 2 - 1
    upper[small] = x[small] ** (order + 2) * special.jv(order, x[small])
    upper[small] /= 2**order * math.gamma(dim / 2)
    return upper
