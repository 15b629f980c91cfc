"""Tabulating a function that is known only by its values, as far as those have digits.

Panels are split until the log of the function is a polynomial on each. A panel that does not fit
holds a break, which splitting closes in on, or noise, which it cannot help. The table ends where
noise sets in, unless the function rises again beyond.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.log_table import LogTable, chebyshev_series, e_folds, log_points
from tlevy_dask.measures.roughness import accidental_jumps, noise_of
from tlevy_dask.piecewise.refine import EPS

OCTAVES = 270  # either side of 1; a cube of x is then still a float
FINE_OCTAVES = 40  # either side of 1, where the jumps of any law in use lie
OFFSET = 0.381966  # octaves, so that no round number is an edge, where a kink could hide
FADED = math.log(1e-270)  # a function may end below this, as it is about to underflow
NOISY = 1e-9  # relative noise at which a function has lost its digits
_TINY, _HUGE = 1e-290, 1e290  # values beyond these are as good as 0 and inf
_RISE = math.log(1e3)  # past a noisy stretch, by which a function shows that it has not ended
_FAINT = math.log(1e-4)  # of the largest weight: where a quadrature's absolute tolerance is felt
_SLIGHT = 1e-5  # an accidental jump that is smoothed over
_FAILED = 0.01  # and one at which a quadrature has failed
_LEBESGUE = 10  # an error at one node is this many times what it adds to each term of a series
_DIP = 3e-3  # the share of the values 1% away under which a panel is next to a zero
_CLOSE = 0.03  # e-folds; a panel that does not fit at this width is searched for a jump
_MOST_PANELS = 100_000  # enough for a thousand breaks

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Probe:
    """What was found out about a function."""

    table: LogTable
    invalid: Floats  # in each panel, a size at which the value is out of range, or NaN
    lost: dict[int, float]  # toward 0 (-1) and infinity (1), the size from which it is noise
    peak: float  # the largest of its ``weight``
    coarse: LogTable  # the first panels, which go on into the noise
    adaptive: bool  # whether it is computed to a tolerance

    def misfits(self, most: float) -> Floats:
        """The error of each panel, as a share of the whole function."""
        table = self.table
        shares = np.exp(
            np.minimum(weight(table.edges[1:], table.series[:, 0], most) - self.peak, 0)
        )
        return np.nan_to_num(shares * np.minimum(table.errors, 1) * np.minimum(table.widths, 1))


def weight(x: Floats, logs: Floats, most: float) -> Floats:
    """The log of how much a function counts at ``x``, in which small jumps count by their square.

    Half a power on either side keeps the peak away from extreme sizes, where formulas fail.
    """
    u = np.log(x)
    return logs + math.isinf(most) * u + 2 * np.minimum(u, 0) - abs(u) / 2


def logs_of(values: Floats, most: float) -> Floats:
    """The logs of ``values``: -inf for 0, and NaN for those out of range."""
    valid = (values >= -4 * EPS) & (values <= min(most * (1 + 1e3 * NOISY), _HUGE))
    return np.where(valid, np.log(np.where(values > _TINY, values, 0)), np.nan)


class Prober:
    """Probes a ``function`` of sizes with values up to ``most``, at ``landmarks`` among others."""

    def __init__(self, function: RealFunction, most: float, landmarks: Floats) -> None:
        self._function, self._most, self._adaptive = function, most, False
        coarse = np.linspace(FINE_OCTAVES, OCTAVES, 11)[1:]
        octaves = np.concatenate([-coarse, np.arange(-FINE_OCTAVES, FINE_OCTAVES + 1, 2), coarse])
        self._edges = np.union1d(2.0 ** (octaves + OFFSET), landmarks)
        self._lost: dict[int, float] = {}
        self._floor = -math.inf  # the log of an error, times its weight, that is put up with
        self._x = log_points(self._edges[:-1], self._edges[1:])
        self._logs = self._log(self._x)
        first = _Panels(self._edges[:-1], self._edges[1:], self._x, self._logs)
        self._coarse = LogTable(self._edges, first.series, first.residual)
        central = (abs(np.log2(self._x)) < FINE_OCTAVES + 1) & np.isfinite(self._logs)
        self._weights = np.where(central, weight(self._x, self._logs, most), -np.inf)
        clean = np.where((first.residual < NOISY / 10)[:, None], self._weights, -np.inf)
        self._body = self._x.flat[np.argmax(clean if clean.max() > -np.inf else self._weights)]
        self.trouble = float(self._body)  # a size at which the function has not been resolved

    def run(self, adaptive: bool) -> Probe | None:
        """None if the function cannot be resolved. It may be known to be ``adaptive``."""
        self._adaptive = adaptive
        panels = _Panels(self._edges[:-1], self._edges[1:], self._x, self._logs)
        before, fresh = np.full(panels.low.size, np.inf), np.ones(panels.low.size, bool)
        done: list[list[Floats]] = []
        while True:
            settled = self._settle(panels, before, fresh) | ~self._trusted(panels.low, panels.high)
            done.append([column[settled] for column in panels.columns])
            if settled.all():
                return self._assemble(*map(np.concatenate, zip(*done, strict=True)))
            low, high, close = panels.low[~settled], panels.high[~settled], panels.close[~settled]
            # A break is closed in on by quarters, which takes no more values and half the rounds.
            cuts = log_points(low, high, np.linspace(0, 1, 5))
            cuts[~close, 1], cuts[~close, 3] = cuts[~close, 0], cuts[~close, 2]
            rows, columns = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
            if rows.size + sum(part[0].size for part in done) > _MOST_PANELS:
                self.trouble = float(low[np.argmin(abs(np.log(low / self._body)))])
                return None
            low, high = cuts[rows, columns], cuts[rows, columns + 1]
            before, fresh = panels.residual[~settled][rows], ~close[rows]
            x = log_points(low, high)
            panels = _Panels(low, high, x, self._log(x))

    def _log(self, x: Floats) -> Floats:
        return logs_of(self._function(x), self._most)

    def _trusted(self, low: Floats, high: Floats) -> Mask:
        return (low >= self._lost.get(-1, 0)) & (high <= self._lost.get(1, math.inf))

    @property
    def _peak(self) -> float:
        return float(self._weights[self._x >= self._lost.get(-1, 0)].max(initial=-np.inf))

    def _settle(self, panels: "_Panels", before: Floats, fresh: Mask) -> Mask:
        """Which panels need no splitting. ``before`` is the residual of each one's parent."""
        residual, size = panels.residual, abs(panels.logs).max(axis=1)
        # Of a g near 1, the little that it lacks is what matters.
        ceiling = NOISY * (1 if math.isinf(self._most) else np.minimum(size, 1))
        stalled = (residual < ceiling) & (3 * residual > before) & ~panels.close
        fits = (residual <= panels.rounding) | stalled
        settled = fits & (size < 2 * abs(panels.logs).min(axis=1) + 16)  # or the top loses digits
        settled |= (panels.top < FADED) | (panels.width <= 8 * EPS)
        panels.vanish(panels.top < FADED)
        share = weight(panels.low, panels.top, self._most) - self._peak
        settled |= share + np.log(np.minimum(residual, 1)) < self._floor
        if self._adaptive:
            self._end_early(panels, ~settled & ~panels.close & (residual > _SLIGHT), share)
        k = np.flatnonzero(~settled & ~fits & self._trusted(panels.low, panels.high))
        if k.size:
            noisy, lost = self._judge(panels, k, share[k], fresh[k])
            settled[k] = noisy
            for j in k[lost]:
                settled[j] |= self._end_at(panels.low[j], panels.high[j], panels.top[j])
        return settled

    def _end_early(self, panels: "_Panels", rough: Mask, share: Floats) -> None:
        """Drop what lies beyond a panel on which a quadrature has failed: it is slowest there."""
        for outward, side in ((-1, True), (1, share < _FAINT)):
            k = np.flatnonzero(rough & side & (outward * (panels.low - self._body) > 0))
            k = k[np.argsort(outward * panels.low[k])][:2]
            if k.size:
                low, high = panels.low[k], panels.high[k]
                failed = accidental_jumps(self._log, low, high) > _SLIGHT
                for j in k[failed | np.isfinite(panels.invalid[k])][:1]:
                    edge = (panels.high if outward > 0 else panels.low)[j]
                    self._end_at(edge, edge, panels.top[j])

    def _judge(
        self, panels: "_Panels", k: NDArray[np.intp], share: Floats, fresh: Mask
    ) -> tuple[Mask, Mask]:
        """Which of the panels ``k`` fit as well as noise allows, and which are lost in it."""
        low, high, residual = panels.low[k], panels.high[k], panels.residual[k]
        noise = noise_of(self._log, low, high)
        noisy = residual <= 2 * noise
        # Noise grows as a tail falls, so the start of a steep panel may still have its digits.
        noisy &= (residual < NOISY) | (np.ptp(panels.logs[k], axis=1) < 2) | (high < self._body)
        # Next to a zero of the function, its rounding is that of the values around.
        around = np.fmax.reduce(self._log(np.array([0.99 * low, 1.01 * high])), initial=-np.inf)
        dip = np.where(share > FADED / 3, np.exp(np.minimum(panels.top[k] - around, 0)), 1)
        lost = noisy & ((residual - 30 * panels.rounding[k]) * dip > NOISY)
        noisy |= (
            (np.minimum(residual, 1) * dip < NOISY / 10)
            & (dip < _DIP)
            & (panels.width[k] < _DIP**2)
        )
        search = fresh & panels.close[k] & (noise < residual / 1e3)
        jumps = np.zeros(k.size)
        if (j := np.flatnonzero(search & np.isfinite(residual))).size:
            jumps[j] = accidental_jumps(self._log, low[j], high[j])
        slight = (
            (jumps > 0) & (jumps < (_FAILED if self._adaptive else _SLIGHT)) & (residual < jumps)
        )
        self._adaptive |= bool((slight & (share > 2 * _FAINT)).any())
        tail = (share < _FAINT) & (low > self._body)
        if self._adaptive:
            lost |= (jumps > _SLIGHT) & (tail | (jumps > _FAILED) | (high < self._body))
            lost |= panels.close[k] & np.isfinite(panels.invalid[k]) & (high < self._body)
        # Without that evidence, a step of a size that someone could have meant is taken as meant.
        lost |= tail & (jumps > _SLIGHT) & ((jumps < 0.3) | (share < 2 * _FAINT))
        return noisy | slight, lost

    def _end_at(self, low: float, high: float, top: float) -> bool:
        """End the table before a panel that is lost in noise, unless more lies beyond."""
        outward, edge = (1, low) if high > self._body else (-1, high)
        distance = np.log(self._x / edge)
        # No Lévy density grows faster than this, toward 0 or toward infinity.
        allowed = top - (3.5 if outward < 0 else math.isinf(self._most)) * distance
        beyond = (outward * distance > 0) & (self._weights > -np.inf)
        if (self._logs - allowed)[beyond].max(initial=0) > _RISE:
            self._floor = math.log(EPS)
            return False
        self._lost[outward] = (min if outward > 0 else max)(self._lost.get(outward, edge), edge)
        return True

    def _assemble(
        self, low: Floats, high: Floats, series: Floats, errors: Floats, invalid: Floats
    ) -> Probe | None:
        kept = np.flatnonzero(self._trusted(low, high))
        if not kept.size:
            return None
        kept = kept[np.argsort(low[kept])]
        table = LogTable(np.append(low[kept], high[kept[-1]]), series[kept], errors[kept])
        return Probe(table, invalid[kept], self._lost, self._peak, self._coarse, self._adaptive)


class _Panels:
    """The series through the ``logs`` at the nodes ``x`` of some panels."""

    def __init__(self, low: Floats, high: Floats, x: Floats, logs: Floats) -> None:
        self.low, self.high, self.width = low, high, e_folds(low, high)
        self.close = self.width < _CLOSE
        self.top = np.fmax.reduce(logs, axis=1, initial=-np.inf)
        whole = np.isfinite(logs.sum(axis=1))
        self.logs = np.where(whole[:, None], logs, 0)
        self.series, residual = chebyshev_series(self.logs)
        self.residual = np.where(whole, residual, np.inf)
        self.vanish(~whole)
        nearest = np.argmin(np.where(np.isnan(logs), abs(np.log(x)), np.inf), axis=1)
        self.invalid = np.where(np.isnan(logs).any(axis=1), x[np.arange(low.size), nearest], np.nan)
        # Of the values, and of the nodes. A jump spoils the slope on one half only.
        rise = np.minimum(np.ptp(self.logs[:, :8], axis=1), np.ptp(self.logs[:, -8:], axis=1))
        self.rounding = EPS * (2 + abs(self.logs).max(axis=1) + 5 * rise / self.width)

    def vanish(self, where: Mask) -> None:
        self.series[where] = 0
        self.series[where, 0] = -np.inf

    @property
    def columns(self) -> list[Floats]:
        errors = np.where(
            self.top > -np.inf, np.maximum(_LEBESGUE * self.residual, self.rounding), 0
        )
        return [self.low, self.high, self.series, errors, self.invalid]
