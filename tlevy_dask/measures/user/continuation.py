"""Continue the table of a user's function past an end at which the function itself goes on.

A table stops where the values overflow, underflow or become noise. A `Tabulation` and that size go
in. An asymptote is fitted to the last smooth part of the table, and a `Continuation` comes out,
which blends the table into the asymptote and estimates the error of doing so. `half_line` calls
this for each end. ``outward`` is -1 for the end toward 0, and 1 for the end toward infinity.

The table holds the log of the function, with an absolute error for each panel. The asymptote is
fitted over a *window* of log x, and its *misfit* is 0 if it fits there within those errors, and
otherwise its largest residual. *Importance* is x f(x) for a density, or g(x) for a tempering
function, weighted down at very small and large sizes; the *peak* is its maximum.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.asymptote import Asymptote, fit_asymptote
from tlevy_dask.measures.user.log_table import LogTable, log_points
from tlevy_dask.measures.user.tabulation import Tabulation
from tlevy_dask.measures.user.thresholds import log_importance

_BLEND_WIDTH = 0.5  # the longest interval of log x over which the table gives way to the asymptote
_EXACT_ERROR = 1e-13  # an error of the table that no asymptote improves on
_STEEPEST_TAIL = 30.0  # a fall that is steeper than exp(-x**30) is the end of the support
_FORM_VISIBLE = 1e-30  # a tail that is known down to this fraction of the peak has shown its form
_EXTRAPOLATION_GAIN = 1e3  # by which a misfit may grow outside the window where it was measured
_FEW_DIGITS = 1e-4  # values with a smaller error can still contradict an asymptote


@dataclass(frozen=True, eq=False)
class Continuation:
    """An ``asymptote`` that replaces a table gradually, from size ``start`` to ``stop``."""

    asymptote: Asymptote
    start: float
    stop: float
    relative_error: float  # its likely error, weighted by its importance beside the peak
    is_guess: bool  # whether the values leave its form in doubt

    def covers(self, x: Floats) -> NDArray[np.bool_]:
        """Return which sizes lie outward of ``start``."""
        return x > self.start if self.stop > self.start else x < self.start

    def apply(self, x: Floats, logs: Floats) -> None:
        """Replace the table's ``logs`` at ``x`` by the asymptote, in place, where it covers them.

        From ``start`` to ``stop`` the table's weight falls from 1 to 0 as a normal tail does. Even
        a tiny jump or kink would add a slowly decaying oscillation to the characteristic exponent.
        """
        covered = np.flatnonzero(self.covers(x))
        if not covered.size:
            return
        blended = self.asymptote(x[covered])
        progress = (np.log(x[covered]) - math.log(self.start)) / math.log(self.stop / self.start)
        k = np.flatnonzero(progress < 1)
        blended[k] += special.ndtr(16 * (0.5 - progress[k])) * (logs[covered[k]] - blended[k])
        logs[covered] = blended


def falls_to_zero(table: LogTable, end: float, outward: int) -> bool:
    """Whether the function falls toward ``end`` as it does into a zero, and not as a tail does.

    At a zero, the slope of the log against log x just before the end is far greater than the whole
    fall over the last 0.3 of log x. The answer is also yes if the support is shorter than that.
    """
    last, near, far = table(end * np.exp(-outward * np.array([1e-13, 1e-5, 0.3])))
    final_slope = (near - last) / 1e-5
    return bool(final_slope > _STEEPEST_TAIL * max(abs(far - last), 1) or far == -np.inf)


def continue_table(
    tabulation: Tabulation, singularities: Floats, end: float, outward: int, upper_bound: float
) -> Continuation:
    """Fit an asymptote to the table before ``end``, and decide where it takes over.

    An asymptote that fits within the errors is more accurate than noisy values. It then takes over
    further in, where the table's error is within ten times the least on the window.

    The window stops short of the ``singularities``, the sizes at which the log is not smooth.
    ``upper_bound`` is inf for a density, and 1 for a tempering function.
    """
    table = tabulation.table
    max_window = 0.999 * _smooth_length(table, singularities, end, outward)
    end *= 1 - outward * 1e-13  # just inside the last panel

    def error(x: Floats) -> Floats:
        return table.errors[table.panel_of(x)]

    def inward(length: float, count: int) -> Floats:
        """Return ``count`` sizes from the end inward, over this ``length`` of log x."""
        return end * np.exp(-outward * np.linspace(0, length, count))

    asymptote = fit_asymptote(table, error, end, outward, max_window)
    misfit = max(asymptote.misfit, _misfit_beyond_end(asymptote, tabulation.coarse_table, outward))
    blend_width, stop = min(_BLEND_WIDTH, asymptote.window / 8), end
    if not misfit:
        x = inward(asymptote.window - blend_width, 64)
        errors = np.minimum.accumulate(error(x))
        stop = x[np.argmax(errors <= max(10 * errors[-1], _EXACT_ERROR))]
    start = stop * math.exp(-outward * blend_width)

    beyond = end * np.exp(outward * np.arange(0.0, 30))
    importance = log_importance(beyond, asymptote(beyond), upper_bound).max()
    weight = math.exp(min(importance - tabulation.log_peak, 0))
    # If noise ends a tail early, a model with several terms would fit whatever its true form is.
    ends_in_noise = outward in tabulation.noise_limits
    overfitted = ends_in_noise and asymptote.powers.size > 3 and weight > _FORM_VISIBLE
    noise = np.median(error(inward(asymptote.window, 9)))
    relative_error = weight * min(_EXTRAPOLATION_GAIN * max(misfit, noise), 1)
    return Continuation(asymptote, start, stop, relative_error, bool(misfit or overfitted))


def _smooth_length(table: LogTable, singularities: Floats, end: float, outward: int) -> float:
    """Return the distance in log x from ``end`` inward to a singularity, a zero or the far end."""
    is_zero = table.series[:, 0] == -np.inf
    zero_edges = [table.edges[:-1][is_zero], table.edges[1:][is_zero]]
    obstacles = np.concatenate([singularities, table.edges[[0, -1]], *zero_edges])
    distances = outward * np.log(end / obstacles)
    return distances[distances > 0].min()


def _misfit_beyond_end(asymptote: Asymptote, coarse_table: LogTable, outward: int) -> float:
    """Check the asymptote against the noisy values beyond its end, while those have a few digits.

    ``coarse_table`` is the table before any panel was split, which reaches on into the noise.
    Return the largest gap, at the middle of a coarse panel, that the panel's error cannot explain,
    or 0. It is divided by ``_EXTRAPOLATION_GAIN``, to be comparable with a misfit in the window.
    """
    edges, errors = coarse_table.edges, coarse_table.errors
    k = np.flatnonzero(outward * np.log(edges[:-1] / asymptote.end) > 0)[::outward]
    k = k[np.logical_and.accumulate(errors[k] < _FEW_DIGITS)]
    x = log_points(edges[k], edges[k + 1], np.array([0.5])).ravel()
    gaps = abs(asymptote(x) - coarse_table(x))
    return float(gaps[gaps > 1e-7 + 1e3 * errors[k]].max(initial=0)) / _EXTRAPOLATION_GAIN
