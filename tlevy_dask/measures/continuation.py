"""Whether a function really ends where its table does, and how it goes on if not."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.asymptote import Asymptote, fit_asymptote
from tlevy_dask.measures.log_table import LogTable, log_points
from tlevy_dask.measures.probe import Probe, weight

_SEAM = 0.5  # e-folds over which the table gives way to the asymptote
_EXACT = 1e-13  # an error of the table that no asymptote improves on
_PLUNGE = 30.0  # a tail that falls faster than exp(-x**this) is the end of the support
_IN_SIGHT = 1e-30  # a share of its peak down to which a tail has shown its form
_LEVERAGE = 1e3  # by which a misfit may grow outside the stretch on which it was measured


@dataclass(frozen=True, eq=False)
class Continuation:
    """An ``asymptote``, which takes over from a table between the sizes ``start`` and ``stop``."""

    asymptote: Asymptote
    start: float
    stop: float
    doubt: float  # its likely error, as a share of the whole function
    is_guess: bool  # whether the values leave its form in doubt

    def covers(self, x: Floats) -> NDArray[np.bool_]:
        return x > self.start if self.stop > self.start else x < self.start

    def apply(self, x: Floats, logs: Floats) -> None:
        """Put it in the place of ``logs``, smoothly: a seam would ring in the exponent."""
        where = np.flatnonzero(self.covers(x))
        if where.size:
            far = self.asymptote(x[where])
            way = (np.log(x[where]) - math.log(self.start)) / math.log(self.stop / self.start)
            k = np.flatnonzero(way < 1)
            far[k] += special.ndtr(16 * (0.5 - way[k])) * (logs[where[k]] - far[k])
            logs[where] = far


def plunges(table: LogTable, end: float, outward: int) -> bool:
    """Whether the function falls to ``end`` as it does to a zero, and not as a tail does."""
    last, near, far = table(end * np.exp(-outward * np.array([1e-13, 1e-5, 0.3])))
    return bool((near - last) / 1e-5 > _PLUNGE * max(abs(far - last), 1) or far == -np.inf)


def continuation(
    probe: Probe, singularities: Floats, end: float, outward: int, most: float
) -> Continuation:
    """The way past ``end``, from the smooth stretch of the table before it."""
    table = probe.table
    vanishes = table.series[:, 0] == -np.inf
    stops = np.concatenate([singularities, table.edges[[0, -1]], table.edges[:-1][vanishes]])
    stops = np.append(stops, table.edges[1:][vanishes])
    distances = outward * np.log(end / stops)
    longest = 0.999 * distances[distances > 0].min()
    end *= 1 - outward * 1e-13

    def error(x: Floats) -> Floats:
        return table.errors[table.panel_of(x)]

    asymptote = fit_asymptote(table, error, end, outward, longest)
    seam, stop = min(_SEAM, asymptote.stretch / 8), end
    misfit = max(asymptote.misfit, _disagreement(asymptote, probe.coarse, outward))
    if not misfit:  # it is better than the values, where those are noisy
        x = end * np.exp(-outward * np.linspace(0, asymptote.stretch - seam, 64))
        errors = np.minimum.accumulate(error(x))
        stop = x[np.argmax(errors <= max(10 * errors[-1], _EXACT))]
    beyond = end * np.exp(outward * np.arange(0.0, 30))
    share = math.exp(min(weight(beyond, asymptote(beyond), most).max() - probe.peak, 0))
    start = stop * math.exp(-outward * seam)
    # A long series fits anything over the little that noise leaves in sight.
    overfitted = outward in probe.lost and asymptote.powers.size > 3 and share > _IN_SIGHT
    noise = np.median(error(end * np.exp(-outward * np.linspace(0, asymptote.stretch, 9))))
    doubt = share * min(_LEVERAGE * max(misfit, noise), 1)
    return Continuation(asymptote, start, stop, doubt, bool(misfit or overfitted))


def _disagreement(asymptote: Asymptote, coarse: LogTable, outward: int) -> float:
    """By how much it misses the values beyond its end, as far as those have a few digits."""
    k = np.flatnonzero(outward * np.log(coarse.edges[:-1] / asymptote.end) > 0)[::outward]
    k = k[np.logical_and.accumulate(coarse.errors[k] < 1e-4)]
    x = log_points(coarse.edges[k], coarse.edges[k + 1], np.array([0.5])).ravel()
    gaps = abs(asymptote(x) - coarse(x))
    return float(gaps[gaps > 1e-7 + 1e3 * coarse.errors[k]].max(initial=0)) / _LEVERAGE
