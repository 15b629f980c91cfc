"""Adaptive bisection: halve the panels of an interval until a function is resolved on each.

First edges go in, with a callback that fits many panels at once and reports its errors. The final
edges come out, with whatever the callback computed on each panel. Nearly every table and quadrature
rule of `measures` and `densities` is built by `refine`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.piecewise.polynomials import NODES

EPS = float(np.finfo(float).eps)
# Bisection locates a jump to a relative 8 EPS, so a point moved by this much is on its own side.
JUMP_MARGIN = 16 * EPS
MAX_PANELS = 40_000  # ten times what the hardest law in range takes
_MIN_IMPROVEMENT = 3.0  # halving cuts a truncation error by far more than this, and noise by less
_MAX_LOG_VARIATION = 8.0  # one Lobatto panel integrates exp(f) exactly if f varies by at most this


class AccuracyError(ValueError):
    """A density or a grid could not be brought to the accuracy that is promised."""


class PanelFit(NamedTuple):
    """What the callback of `refine` reports, with one entry or row for each panel."""

    residual: Floats  # the estimated error of the fit
    tolerance: Floats | float  # a residual up to this is accepted
    noise_ceiling: Floats | float  # and so is one up to this, if halving did not reduce it
    results: tuple[np.ndarray, ...]  # arrays of any type, to return for the accepted panels


def refine(
    fit_panels: Callable[[Floats, Floats], PanelFit], edges: Floats, max_panels: int = MAX_PANELS
) -> tuple[Floats, Floats, list[np.ndarray]]:
    """Halve the panels between ``edges`` until ``fit_panels(low, high)`` accepts them all.

    A panel is accepted if its residual is within the tolerance, if the residual is noise that
    halving did not reduce, or if the panel is only a few floats wide, as happens at a jump.
    Return the final edges, the residuals and the callback's results, all in increasing order.
    Raise `AccuracyError` if that takes more than ``max_panels``.
    """
    low, high = edges[:-1], edges[1:]
    parent_residual = np.full(low.size, np.inf)
    finished: list[list[np.ndarray]] = []
    while low.size:
        if low.size + sum(batch[0].size for batch in finished) > max_panels:
            raise AccuracyError(
                f"This law could not be resolved with {max_panels:,} polynomial pieces. Its "
                "parameters are too extreme, or a function given for it is noisy or oscillates."
            )
        residual, tolerance, noise_ceiling, results = fit_panels(low, high)
        stalled = (residual <= noise_ceiling) & (residual * _MIN_IMPROVEMENT > parent_residual)
        indivisible = high - low <= 8 * EPS * np.maximum(abs(low), abs(high))
        accepted = (residual <= tolerance) | stalled | indivisible
        finished.append([array[accepted] for array in (low, residual, *results)])
        low, high = low[~accepted], high[~accepted]
        middle = low / 2 + high / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        parent_residual = np.tile(residual[~accepted], 2)
    starts, *columns = (np.concatenate(column) for column in zip(*finished, strict=True))
    order = np.argsort(starts)
    residuals, *sorted_results = (column[order] for column in columns)
    return np.append(starts[order], edges[-1]), residuals, sorted_results


def limit_log_variation(
    log_function: RealFunction, edges: Floats, floor: float, max_width: RealFunction
) -> Floats:
    """Return edges between which a steep function can be integrated to full relative accuracy.

    Panels are halved until ``log_function`` varies by at most ``_MAX_LOG_VARIATION`` on each, and
    none is wider than ``max_width`` of its upper edge. Variation below ``floor`` does not count.
    """

    def fit_panels(low: Floats, high: Floats) -> PanelFit:
        points = clip_inside(panel_points(low, high, NODES), low, high)
        logs = np.maximum(log_function(points.ravel()).reshape(points.shape), floor)
        variation = np.ptp(logs, axis=1) / _MAX_LOG_VARIATION
        width = (high - low) / max_width(high)
        return PanelFit(np.maximum(variation, width), tolerance=1.0, noise_ceiling=0.0, results=())

    return refine(fit_panels, edges)[0]


def panel_points(low: Floats, high: Floats, fractions: Floats) -> Floats:
    """Return the points at ``fractions`` of each panel, with one row for each panel."""
    return low[:, None] + (high - low)[:, None] * fractions


def clip_inside(points: Floats, low: Floats, high: Floats) -> Floats:
    """Move rows of ``points`` just off the edges of their panels, where a function may jump."""
    margin = np.minimum(JUMP_MARGIN * np.maximum(abs(low), abs(high)), (high - low) / 2)
    return np.clip(points, (low + margin)[:, None], (high - margin)[:, None])


def subdivide(edges: Floats, counts: Ints | Floats) -> Floats:
    """Return the edges after panel k has been cut into ``counts[k]`` equal parts."""
    positions = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(positions[-1] + 1), positions, edges)
