"""The hash by which a store recognises a user's function, since a store cannot hold its code.

The hash is the SHA-256 of rounded values at fixed sizes, and of the places of the function's breaks
(its jumps and kinks). `fingerprint_of_values` calls the function itself, and needs exact values.
`fingerprint_of_tables` serves any other function. `UserFunction` chooses between them.
A *size* is the absolute value of a jump, a *probe* is a size at which the function is read, and the
``upper_bound`` of a function is 1 for a tempering function and inf for a density.

Stores hold these hashes, so no result here may change: not the probes, the constants or the search
for breaks. This module therefore shares no code or constant with the tabulation of users'
functions, even where the two look alike.
"""

import hashlib
import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.user.formula import UserCallable
from tlevy_dask.piecewise.polynomials import NODES, legendre_series
from tlevy_dask.piecewise.refine import EPS, PanelFit, panel_points, refine

_VALUE_BITS = 30  # are kept of each value: the last bits of NumPy's functions depend on the CPU
_TABLE_BITS = 20  # are kept of a value that was extrapolated, or computed to a tolerance
_OFFSET = 0.381966  # shifts the probes off round numbers, where a function may jump
_EXTREME_SIZE = 1e15  # beyond this size, and below its inverse, values that overflow are left out
_NEGLIGIBLE_MASS = 1e-10  # and so they are once x f(x) has fallen this low
_FAINT_TAIL = 1e-4  # a tail this low is left out from where it is noisy
_NOISE_RTOL = 1e-9  # a function with more relative noise than this is noisy
_BREAK_WIDTH = 1e-4  # only a break makes the relative width of a panel smaller than this
_NEGLIGIBLE_VALUE = 1e-150  # among smaller values, neither noise nor breaks count
_LEAST_AT_BREAK = _NEGLIGIBLE_VALUE * 1e10  # a break is hashed only if a value at it exceeds this
_MAX_PANELS = 40_000  # in the search for breaks; a function that needs more is hashed by its tables


def fingerprint_of_values(function: UserCallable, signs: Iterable[int], upper_bound: float) -> str:
    """Return the hash of a NumPy function at fixed probes on the sides ``signs``, and its breaks.

    Raises
    ------
    ValueError, TypeError, ArithmeticError
        If the function is not in [0, ``upper_bound``] and exact at all the probes that count.
    """

    def values(sign: int, sizes: Floats) -> Floats:
        found = np.asarray(function((sign * sizes).ravel()))
        return np.broadcast_to(found, sizes.size).astype(float).reshape(sizes.shape)

    with np.errstate(all="ignore"):
        sides = [_numbers_to_hash(partial(values, sign), upper_bound) for sign in signs]
        return _digest(sides, _VALUE_BITS)


def fingerprint_of_tables(sides: Iterable[tuple[RealFunction, Floats]]) -> str:
    """Return the hash of any other function, from the tabulated log and the breaks of each side.

    Only the probes within a factor exp(20) of the peak of x f(x) min(x, 1)**2 count. The values at
    the others depend too much on rounding. The index of the first probe that counts is hashed too.
    """
    x = 2.0 ** ((np.arange(-640, 640) + _OFFSET) / 16)
    numbers = []
    for log, breaks in sides:
        logs = log(x)
        importance = logs + np.log(x) + 2 * np.minimum(np.log(x), 0)
        counted = importance > importance.max() - 20
        numbers.append(np.concatenate([np.exp(logs[counted]), breaks, [np.argmax(counted)]]))
    return _digest(numbers, _TABLE_BITS)


def _digest(sides: list[Floats], bits: int) -> str:
    """Return 32 hexadecimal digits of the SHA-256 of some arrays, rounded to ``bits`` bits.

    The rounded numbers are scaled down so that none overflows, and the tiniest are hashed as 0.
    """
    digest = hashlib.sha256()
    for numbers in sides:
        fraction, exponent = np.frexp(numbers)
        rounded = np.ldexp(np.round(np.ldexp(fraction, bits)), exponent - 64)
        digest.update(np.where(rounded < 1e-200, 0, rounded).astype("<f8").tobytes())
    return digest.hexdigest()[:32]


def _numbers_to_hash(function: RealFunction, upper_bound: float) -> Floats:
    """Return what identifies one side: its values at the probes, its breaks, and any cutoff.

    The probes are the Lobatto nodes of fixed panels from 2**-269 to 2**269. Panels are dropped from
    both ends where the formula overflows at a size that does not matter. The cutoff is the size at
    which the tail becomes noisy, or else at which it was dropped while it was still positive
    and short of ``_EXTREME_SIZE``. Nothing beyond the cutoff is hashed. Raise ValueError if a value
    that is hashed is out of range.
    """

    def checked(x: Floats) -> Floats:
        values = function(x)
        in_range = (values >= -4 * EPS) & (values <= upper_bound * (1 + 1e-9))
        if not (in_range & np.isfinite(values)).all():
            raise ValueError("The function is out of range.")
        return np.clip(values, 0, upper_bound)

    central, outer = (np.arange(-320, 320) + _OFFSET) / 8, np.arange(40, 270) + _OFFSET
    edges = 2.0 ** np.concatenate([-outer[::-1], central, outer])
    probes = panel_points(edges[:-1], edges[1:], NODES)
    values = function(probes)

    failed = ~np.isfinite(values).all(axis=1)
    first = np.flatnonzero(failed & (edges[1:] < 1 / _EXTREME_SIZE)).max(initial=-1) + 1
    after_negligible = np.append(False, values[:-1, -1] * edges[1:-1] < _NEGLIGIBLE_MASS)
    may_fail = (after_negligible & (edges[:-1] > 1)) | (edges[:-1] > _EXTREME_SIZE)
    stop = np.flatnonzero(failed & may_fail).min(initial=failed.size)
    edges, probes = edges[first : stop + 1], probes[first:stop].ravel()

    ends_early = edges[-1] < _EXTREME_SIZE and function(edges[-1:])[0] > 0
    cutoff = _noise_onset(function, probes, upper_bound)
    if not cutoff and ends_early:
        cutoff = float(edges[-1])
    if cutoff:
        edges, probes = np.append(edges[edges < cutoff], cutoff), probes[probes < cutoff]
    return np.concatenate(
        [checked(probes), _find_breaks(checked, edges), [cutoff] if cutoff else []]
    )


def _noise_onset(function: RealFunction, probes: Floats, upper_bound: float) -> float | None:
    """Return the first probe at which the function is noisy, or None if it never is.

    A probe is irregular if the fourth differences of both the function and its log are large over
    a tiny step. A break makes one or two probes irregular, and noise at least three out of nine.
    Raise ValueError unless the noise starts in a faint tail: x f(x) for a density, or g(x), is
    under ``_FAINT_TAIL`` there, and no later value is twice as large.
    """
    stencil = function(np.outer(1 + 1e-6 * np.arange(-2, 3), probes))
    values = stencil[2]
    irregular = abs(np.diff(stencil, 4, axis=0)[0]) > _NOISE_RTOL * values
    irregular &= ~(abs(np.diff(np.log(stencil), 4, axis=0)[0]) < _NOISE_RTOL)
    clustered = np.convolve(irregular, np.ones(9), "same") > 2
    noisy = irregular & clustered & (values > _NEGLIGIBLE_VALUE)
    if not noisy.any():
        return None
    first = np.argmax(noisy)
    onset, tail = float(probes[first]), values[first:]
    mass = tail[0] * (onset if math.isinf(upper_bound) else 1)
    if not (0 < mass < _FAINT_TAIL and tail.max() < 2 * tail[0]):
        raise ValueError("The function is noisy.")
    return onset


def _find_breaks(function: RealFunction, edges: Floats) -> list[float]:
    """Return the places of the jumps and kinks of ``function`` between ``edges``.

    Panels are halved until a Legendre series fits each to rounding. That leaves a cluster of very
    narrow panels around each break, and the narrowest panel of the cluster locates it. No series
    fits a jump, so there `refine` stops halving only when a panel is a few floats wide. It raises a
    ValueError if it needs more than ``_MAX_PANELS``.
    """

    def fit_panels(low: Floats, high: Floats) -> PanelFit:
        values = function(panel_points(low, high, NODES))
        _, residual = legendre_series(values)
        peak = values.max(axis=1)
        # Rounding a node x changes the value by EPS times x times the slope. Across a jump, the
        # apparent slope grows as the panel narrows, so it is capped, or it would excuse the jump.
        node_rounding = np.minimum(np.ptp(values, axis=1) * high / (high - low), peak / _NOISE_RTOL)
        rounding = 1e3 * EPS * peak + EPS * node_rounding
        tolerance = np.where(peak < _NEGLIGIBLE_VALUE, np.inf, rounding)
        # A residual up to the noise ceiling is accepted too, if halving did not reduce it.
        return PanelFit(residual, tolerance, noise_ceiling=_NOISE_RTOL * peak, results=(peak,))

    refined, _, (peaks,) = refine(fit_panels, edges, _MAX_PANELS)
    widths = np.diff(refined) / refined[1:]
    narrow = np.flatnonzero(widths < _BREAK_WIDTH)
    gaps = np.diff(np.log(refined[narrow]))
    clusters = np.split(narrow, np.flatnonzero(gaps > 4 * _BREAK_WIDTH) + 1)
    return [
        _locate_break(function, refined, cluster[np.argmin(widths[cluster])])
        for cluster in clusters
        if cluster.size and peaks[cluster].max() > _LEAST_AT_BREAK
    ]


def _locate_break(function: RealFunction, edges: Floats, k: int) -> float:
    """Return the roundest number that could be the place of the break at panel ``k``.

    If the panel is only a few floats wide, the break is a jump, and lies in the steepest of this
    panel and its two neighbours. Otherwise it is a kink, within two widths of the upper edge.
    """
    near = edges[max(k - 1, 0) : k + 3]
    steepest = int(np.argmax(abs(np.diff(function(near))) / np.diff(near)))
    place = float(near[steepest] + near[steepest + 1]) / 2
    uncertainty = float(edges[k + 1] - edges[k])
    if uncertainty > 64 * EPS * place:
        place, uncertainty = float(edges[k + 1]), 2 * uncertainty
    rounded = (float(f"{place:.{digits}g}") for digits in range(1, 18))
    return next(point for point in rounded if abs(point - place) <= uncertainty)
