"""Tell apart what keeps a function from being smooth: rounding noise, jumps, kinks and zeros.

The tool is the high-order finite difference, which is nearly 0 for a smooth function. Noise shows
in it everywhere, a jump shows at one place however small the step is, and a kink shows less as the
step shrinks. `tabulation` asks about panels on which its series do not fit. `half_line` asks where
a finished table is singular, and which of those places are *breaks*: jumps or kinks of the function
itself, and not only of its log.

A `LogTable` has a Chebyshev series for the log on each panel, with its error and its width in
log x. The first coefficient of a series is about the mean of the log on its panel.
"""

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.user.log_table import LogTable, log_points, log_width
from tlevy_dask.piecewise.refine import EPS

_NOISE_STEP = 3e-5  # a relative step over which a smooth function is a cubic, to rounding
_NOISE_FRACTIONS = np.array([0.31, 0.67])  # of a panel; a single break cannot be at both
_HALVINGS = 24  # of a panel, after which a kink is lost in rounding and a jump is not
_ROUND_DIGITS = 5  # a place with no more significant digits was chosen by a person
_WIDENING = np.array([1 - 1e-12, 1 + 1e-12])  # a jump may lie a rounding away from its round number
_STENCIL = 1e-4 * np.arange(-4, 5)  # relative steps for an eighth difference
_SINGULAR_WIDTH = 3e-5  # in log x; only a singularity makes a panel narrower than this
_GRADING_WIDTHS = 64  # a panel within this many of its widths of a singularity is narrow by it
_MIN_SEPARATION = 1e-7  # singularities at a smaller relative distance are one
_LOG_NEGLIGIBLE = -320.0  # among values with a lower log, a singularity does not matter


def noise_level(log: RealFunction, low: Floats, high: Floats) -> Floats:
    """Estimate the rounding noise of ``log`` on each panel from ``low`` to ``high``.

    Fourth differences with a tiny step leave only noise, magnified about eightfold. They are taken
    at two places in the panel, and the smaller result is used in case a break lies at the other.
    """
    step = np.minimum(log_width(low, high) / 1e3, _NOISE_STEP)
    offsets = step[:, None, None] * np.arange(-3, 4)
    logs = log(log_points(low, high, _NOISE_FRACTIONS)[:, :, None] * (1 + offsets))
    differences = np.nan_to_num(abs(np.diff(logs, 4)), nan=0, posinf=0)
    return differences.max(axis=2).min(axis=1) / 8


def spurious_jumps(log: RealFunction, low: Floats, high: Floats) -> Floats:
    """Return the height of a jump of ``log`` that its author did not mean, or 0, for each panel.

    An adaptive algorithm, such as ``quad``, leaves a small jump wherever it changes its number of
    subdivisions. The jump is found by bisection, which keeps the half with the larger fourth
    difference. That difference stays about the height of a jump, while for a kink it shrinks with
    the step. A jump is taken as meant if it is at a round number, or if the function has level
    parts, as a histogram has.
    """
    x = np.linspace(low, high, 5, axis=1)
    logs = log(x)
    never_level = (np.diff(logs) != 0).all(axis=1)
    heights = []
    for _ in range(_HALVINGS):
        middles = (x[:, :-1] + x[:, 1:]) / 2
        x = np.insert(x, [1, 2, 3, 4], middles, axis=1)
        logs = np.insert(logs, [1, 2, 3, 4], log(middles), axis=1)
        left, right = abs(np.diff(logs, 4))[:, [0, 4]].T
        keep_left = (left > right)[:, None]
        x = np.where(keep_left, x[:, :5], x[:, 4:])
        logs = np.where(keep_left, logs[:, :5], logs[:, 4:])
        heights.append(np.maximum(left, right))
        if not (heights[-1] > 1e3 * EPS).any():  # only rounding is left on every panel
            return np.zeros(low.size)
    height = heights[-1]
    brackets = x[:, [0, -1]] * _WIDENING
    at_round_number = np.array([a <= float(f"{a:.{_ROUND_DIGITS}g}") <= b for a, b in brackets])
    # Over six halvings, the difference at a kink would have fallen 64-fold.
    is_jump = (height > heights[-7] / 8) & (height > 1e4 * EPS * (1 + abs(logs[:, 0])))
    return np.where(never_level & is_jump & ~at_round_number & np.isfinite(height), height, 0)


def find_singularities(table: LogTable) -> Floats:
    """Return the sizes at which the function of ``table`` has a jump, a kink, a zero or a pole.

    Refinement leaves a cluster of ever narrower panels around each. The narrowest panel of a
    cluster locates the singularity, which is given as the roundest number within its uncertainty.
    A panel is ignored if it and its four neighbours on each side have negligible values.
    """
    edges, widths = table.edges, table.widths
    levels = np.pad(table.series[:, 0], 4, constant_values=-np.inf)
    highest_nearby = np.lib.stride_tricks.sliding_window_view(levels, 9).max(axis=1)
    narrow = np.flatnonzero((widths < _SINGULAR_WIDTH) & (highest_nearby > _LOG_NEGLIGIBLE))
    # Panels that hold a jump come first, and then the others from the narrowest on. Among panels
    # that one last split has made, the singularity is in the one that fits worst.
    # The error at a kink shrinks with the width, so an error far above the width shows a jump.
    holds_jump = table.errors > 1e3 * np.maximum(widths, EPS)
    ranks = np.where(holds_jump, 0, np.round(np.log(widths)) + 50)
    found: list[float] = []
    for k in narrow[np.lexsort((-table.errors[narrow], ranks[narrow]))]:
        middle = (edges[k] + edges[k + 1]) / 2
        separation = max(_GRADING_WIDTHS * widths[k], _MIN_SEPARATION)
        if all(abs(place / middle - 1) > separation for place in found):
            uncertainty = widths[k] / 2 + 2 * EPS if widths[k] < 16 * EPS else 3 * widths[k]
            found.append(_roundest_number(middle, uncertainty * middle))
    return np.sort(found)


def are_breaks(function: RealFunction, singularities: Floats) -> NDArray[np.bool_]:
    """Return which ``singularities`` of the log are also jumps or kinks of ``function`` itself.

    The others are zeros at which the function is smooth, as sin(x)**2 is at pi. There its value is
    far below those on both sides, and its eighth difference is small.
    """
    values = function(np.outer(singularities, 1 + _STENCIL))
    is_zero = values[:, _STENCIL.size // 2] < 1e-6 * values[:, [0, -1]].min(axis=1)
    is_smooth = abs(np.diff(values, _STENCIL.size - 1))[:, 0] < 1e-4 * values.max(axis=1)
    return ~(is_zero & is_smooth)


def _roundest_number(x: float, tolerance: float) -> float:
    """Return ``x`` rounded to the fewest significant digits that keep it within ``tolerance``."""
    rounded = (float(f"{x:.{digits}g}") for digits in range(1, 18))
    return next(point for point in rounded if abs(point - x) <= tolerance)
