"""Telling apart what keeps a function from being smooth: rounding noise, jumps and kinks."""

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.log_table import LogTable, e_folds, log_points
from tlevy_dask.piecewise.refine import EPS

_STEP = 3e-5  # a relative step over which a smooth function is a cubic
_PLACES = np.array([0.31, 0.67])  # of a panel; one break cannot be at both
_HALVINGS = 24  # of a panel, after which a kink is lost in rounding and a jump is not
_ROUND_DIGITS = 5  # of a place that a person chose
_WIDER = np.array([1 - 1e-12, 1 + 1e-12])  # a jump may lie a rounding away from its round number
_ACROSS = 1e-4 * np.arange(-4, 5)  # relative steps for an eighth difference
_BREAK = 3e-5  # e-folds; a narrower panel closes in on a break
_GRADED = 64  # widths within which a panel is narrow only on account of a break
_APART = 1e-7  # breaks nearer than this share of x are one
_FAINT = -320.0  # the log of values among which a break does not matter


def noise_of(log: RealFunction, low: Floats, high: Floats) -> Floats:
    """The rounding noise of ``log`` on each panel, by fourth differences."""
    steps = np.minimum(e_folds(low, high) / 1e3, _STEP)[:, None, None] * np.arange(-3, 4)
    logs = log(log_points(low, high, _PLACES)[:, :, None] * (1 + steps))
    differences = np.nan_to_num(abs(np.diff(logs, 4)), nan=0, posinf=0)
    return differences.max(axis=2).min(axis=1) / 8


def accidental_jumps(log: RealFunction, low: Floats, high: Floats) -> Floats:
    """The size of a jump of ``log`` on each panel, unless it is at a round number; else 0.

    An adaptive algorithm, such as ``quad``, leaves one wherever it changes its mind.
    """
    x = np.linspace(low, high, 5, axis=1)
    logs, sizes = log(x), []
    sloping = (np.diff(logs) != 0).all(axis=1)  # the steps of a histogram are meant
    for _ in range(_HALVINGS):
        middles = (x[:, :-1] + x[:, 1:]) / 2
        x = np.insert(x, [1, 2, 3, 4], middles, axis=1)
        logs = np.insert(logs, [1, 2, 3, 4], log(middles), axis=1)
        left, right = abs(np.diff(logs, 4))[:, [0, 4]].T
        x, logs = (np.where((left > right)[:, None], a[:, :5], a[:, 4:]) for a in (x, logs))
        sizes.append(np.maximum(left, right))
        if not (sizes[-1] > 1e3 * EPS).any():
            return np.zeros(low.size)
    chosen = [a <= float(f"{a:.{_ROUND_DIGITS}g}") <= b for a, b in x[:, [0, -1]] * _WIDER]
    persists = (sizes[-1] > sizes[-7] / 8) & (sizes[-1] > 1e4 * EPS * (1 + abs(logs[:, 0])))
    return np.where(sloping & persists & ~np.array(chosen) & np.isfinite(sizes[-1]), sizes[-1], 0)


def singularities_of(table: LogTable) -> Floats:
    """Where the panels of ``table`` close in on a jump, a kink or a zero of the function."""
    edges, widths = table.edges, table.widths
    levels = np.pad(table.series[:, 0], 4, constant_values=-np.inf)
    nearby = np.lib.stride_tricks.sliding_window_view(levels, 9).max(axis=1)
    narrow = np.flatnonzero((widths < _BREAK) & (nearby > _FAINT))
    # Of the panels that one last split has made, the break is in that which fits worst.
    keys = np.where(table.errors > 1e3 * np.maximum(widths, EPS), 0, np.round(np.log(widths)) + 50)
    found: list[float] = []
    for k in narrow[np.lexsort((-table.errors[narrow], keys[narrow]))]:
        middle, reach = (edges[k] + edges[k + 1]) / 2, max(_GRADED * widths[k], _APART)
        if all(abs(place / middle - 1) > reach for place in found):
            slack = widths[k] / 2 + 2 * EPS if widths[k] < 16 * EPS else 3 * widths[k]
            found.append(_roundest(middle, slack * middle))
    return np.sort(found)


def are_breaks(function: RealFunction, places: Floats) -> NDArray[np.bool_]:
    """Which singularities of the log are more than a zero at which ``function`` is smooth."""
    values = function(np.outer(places, 1 + _ACROSS))
    touches = values[:, _ACROSS.size // 2] < 1e-6 * values[:, [0, -1]].min(axis=1)
    return ~(touches & (abs(np.diff(values, _ACROSS.size - 1))[:, 0] < 1e-4 * values.max(axis=1)))


def _roundest(x: float, slack: float) -> float:
    rounded = (float(f"{x:.{digits}g}") for digits in range(1, 18))
    return next(point for point in rounded if abs(point - x) <= slack)
