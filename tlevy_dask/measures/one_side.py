"""A user's function on one side of 0: its table, its breaks, and its continuation at both ends."""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.continuation import Continuation, continuation, plunges
from tlevy_dask.measures.formula import Formula
from tlevy_dask.measures.log_table import LogTable, log_points
from tlevy_dask.measures.poles import blunted, find_poles
from tlevy_dask.measures.probe import (
    FADED,
    FINE_OCTAVES,
    NOISY,
    OFFSET,
    Probe,
    Prober,
    logs_of,
    weight,
)
from tlevy_dask.measures.roughness import are_breaks, singularities_of

_PER_OCTAVE = 96  # values that the table is checked against: no feature of 1% of x is missed
_INTEGRALS_SKIP = 8  # an integral is slow to compute, and has no such features
_EXTREME = 1e15  # beyond this size, and its inverse, a formula may fail without blame
_DEAD = math.log(1e-10)  # so may one whose weight has fallen this low
_DOUBT = 1e-5  # the share of a function that a continuation may be off by
_FAINT_TAIL = 1e-4  # a tail this low is continued in any case
_BESIDE = 1e-9  # a relative step across a break
_ROUNDED = 1e-6  # e-folds beside a zero in which rounding may make a function negative
_MISFIT = 3e-8  # the noise that is put up with in the body of a function
_NARROW = 0.3  # e-folds; a panel narrower than this marks a feature that octaves could miss


@dataclass(frozen=True, eq=False)
class OneSide:
    """A function of the size of a jump, at most ``most``. Its tail is a guess past ``known_to``."""

    table: LogTable
    continuations: tuple[Continuation, ...]
    most: float
    breaks: Floats
    features: Floats
    known_to: float
    exact: bool  # whether no value was lost in noise, or computed to a tolerance
    witnesses: Floats  # sizes at which a change in the function would show
    testimony: Floats  # its values there

    def log(self, x: Floats) -> Floats:
        """The log of the function."""
        sizes = x.ravel()
        logs = self.table(sizes)
        for end in self.continuations:
            end.apply(sizes, logs)
        return np.minimum(logs, math.log(self.most)).reshape(x.shape)

    def mended(self, x: Floats, values: Floats) -> Floats:
        """The function's own ``values`` at ``x``, with ours in the place of those that failed."""
        ours, failed = np.exp(self.log(x)), np.isnan(logs_of(values, self.most))
        for end in self.continuations:
            failed |= end.covers(x) & ~np.isclose(values, ours, NOISY, 0)
        return np.where(failed, ours, values)

    @property
    def vanishes(self) -> bool:
        return not self.table.positive.size

    @property
    def key(self) -> bytes:
        """The same for two sides only if their tables are."""
        return self.table.edges.tobytes() + self.table.series.tobytes()


@np.errstate(all="ignore")
def one_side(formula: Formula, sign: int, most: float, landmarks: Floats) -> OneSide:
    """Probe and check ``formula`` at ``sign`` times all sizes, those of ``landmarks`` included."""
    return _Reader(formula, sign, most).read(landmarks)


@dataclass(frozen=True)
class _Reader:
    formula: Formula
    sign: int
    most: float

    def read(self, landmarks: Floats) -> OneSide:
        function: RealFunction = self._at
        probe = self._probe(function, landmarks)
        if (missed := self._missed(probe)).size:
            landmarks = np.union1d(landmarks, missed)
            probe = self._probe(function, landmarks)
        places = singularities_of(probe.table)
        if places.size and math.isinf(self.most) and (bounded := self._without_poles(places)):
            probe = self._probe(bounded, landmarks)
            places = singularities_of(probe.table)
        ends = {outward: self._open_end(probe, outward) for outward in (-1, 1)}
        low, high = ends[-1] or 0.0, ends[1] or math.inf
        self._check_range(probe, low, high)
        places = places[(places > low * 1.001) & (places < high / 1.001)]
        breaks = places[are_breaks(lambda x: np.exp(probe.table(x)), places)]
        continued = {
            outward: continuation(probe, places, end, outward, self.most)
            for outward, end in ends.items()
            if end
        }
        for outward, end in continued.items():
            if end.doubt > _DOUBT and not self._is_faint_tail(end, outward):
                raise self._noise_error(end.asymptote.end)
        if (misfits := probe.misfits(self.most)).max() > _MISFIT and not probe.adaptive:
            raise self._noise_error(probe.table.edges[np.argmax(misfits)])
        table, tail = probe.table, continued.get(1)
        known_to = tail.stop if tail and tail.is_guess else math.inf
        features = np.union1d(_features(table, places, low, high), landmarks)
        witnesses = np.append(probe.coarse.edges, np.outer(breaks, [1 - _BESIDE, 1 + _BESIDE]))
        witnesses = np.append(witnesses, features)
        ways, exact = tuple(continued.values()), not (probe.lost or probe.adaptive)
        testimony = self._at(witnesses)
        return OneSide(
            table, ways, self.most, breaks, features, known_to, exact, witnesses, testimony
        )

    def _at(self, sizes: Floats) -> Floats:
        return self.formula(self.sign * sizes)

    def _probe(self, function: RealFunction, landmarks: Floats) -> Probe:
        prober = Prober(function, self.most, landmarks)
        probe = prober.run(adaptive=self.formula.integrates)
        if probe is None:
            raise self._noise_error(prober.trouble)
        return probe

    def _missed(self, probe: Probe) -> Floats:
        """Sizes that show a narrow feature which fell between the nodes of the table."""
        table, steps = probe.table, FINE_OCTAVES * _PER_OCTAVE
        x = 2.0 ** ((np.arange(-steps, steps) + OFFSET) / _PER_OCTAVE)
        x = x[x > table.edges[0]][:: _INTEGRALS_SKIP if probe.adaptive else 1]
        panels, logs = table.panel_of(x), logs_of(self._at(x), self.most)
        unseen = np.isnan(logs) & np.isnan(probe.invalid[panels]) & (table(x) > FADED)
        gaps = abs(np.fmax(logs, FADED) - np.maximum(table(x), FADED))
        # A quadrature is off in narrow windows, by more than it says.
        allowed = 0.1 if probe.adaptive else 1e3 * NOISY + 30 * table.errors[panels]
        beyond = x > table.edges[-1]
        rise = logs - table(x) + math.isinf(self.most) * np.log(x / table.edges[-1])
        missed = np.where(beyond, rise > math.log(1e3), (gaps > allowed) | unseen)
        runs = np.split(k := np.flatnonzero(missed), np.flatnonzero(np.diff(k) > 1) + 1)
        return np.array([x[run[np.argmax(gaps[run])]] for run in runs if run.size])

    def _without_poles(self, breaks: Floats) -> RealFunction | None:
        def masked(sizes: Floats) -> Floats:
            return np.nan_to_num(self._at(sizes), nan=0, posinf=0)

        poles = find_poles(masked, breaks)
        for pole in poles:
            if pole.power > 1 - 1e-6:
                raise ValueError(
                    f"{self.formula.name} has infinite mass at x = {self.sign * pole.place:.6g}, "
                    f"where it grows like distance**{-pole.power:.4g}. A pole must be integrable."
                )
        return blunted(self._at, poles) if poles else None

    def _open_end(self, probe: Probe, outward: int) -> float | None:
        """The size at which the table stops although the function goes on, if it does."""
        table = probe.table
        if not (positive := table.positive).size:
            return None
        k = positive[-1] + 1 if outward > 0 else positive[0]
        end = float(table.edges[k])
        if k in (0, table.errors.size):
            return end
        last, after = end * (1 - outward * _BESIDE), end * (1 + outward * _BESIDE)
        level = table(np.array([last]))
        if plunges(table, end, outward):
            return None
        if table.widths[k - (outward < 0)] > _BESIDE or level[0] < FADED + 20:
            return end if outward > 0 else None  # it has faded out
        before, beyond = (self.formula.range_errors(self.sign * size) for size in (last, after))
        if beyond - before:
            return end
        value = self._at(np.array([after]))[0]
        if not np.isnan(logs_of(value, self.most)):
            return None
        share = weight(np.array([last]), level, self.most)[0] - probe.peak
        if not 1 / _EXTREME < end < _EXTREME or (share < _DEAD and not np.isfinite(value)):
            return end
        if not self.formula.failure or self.formula.is_outside_math_domain(self.sign * after):
            return None
        if share > math.log(_FAINT_TAIL):  # as an interpolant does outside its data
            raise ValueError(
                f"{self.formula.name} raises an error from x = {self.sign * end:.6g} on: "
                f"{self.formula.failure} Return 0 where there are no jumps."
            ) from self.formula.failure
        return end

    def _check_range(self, probe: Probe, low: float, high: float) -> None:
        """Refuse values out of range between the sizes ``low`` and ``high``."""
        table = probe.table
        x = np.where(table.widths > _ROUNDED, probe.invalid, np.nan)
        wrong = (x > max(low, 1 / _EXTREME)) & (x < min(high, _EXTREME))
        for run in np.split(k := np.flatnonzero(wrong), np.flatnonzero(np.diff(k) > 1) + 1):
            if run.size:
                self._check_value(float(x[run][np.argmin(abs(np.log(x[run])))]), table)
        if math.isfinite(self.most):
            x = log_points(table.edges[:-1], table.edges[1:])
            excess = table(x) - math.log(self.most) - 3 * table.errors[:, None]
            if (x := x[(excess > NOISY) & (x > low) & (x < high)]).size:
                raise self._range_error(float(x[np.argmin(abs(np.log(x)))]))

    def _check_value(self, size: float, table: LogTable) -> None:
        """Let pass a failure that stands for 0: amid zeros, or outside the domain of ``math``."""
        if not np.isfinite(self._at(np.array([size]))[0]):
            x = self.sign * size
            if self.formula.is_outside_math_domain(x):
                return
            alone = (table(size * np.geomspace(0.95, 1.05, 21)) < _DEAD * 10).all()
            if alone and (self.formula.range_errors(x) or self.formula.failure):
                return
        raise self._range_error(size)

    def _is_faint_tail(self, end: Continuation, outward: int) -> bool:
        x = end.stop * np.exp(np.arange(30.0))
        masses = end.asymptote(x) + math.isinf(self.most) * np.log(x)
        return outward > 0 and masses.max() < math.log(_FAINT_TAIL)

    def _range_error(self, size: float) -> ValueError:
        sizes = np.array([*(float(f"{size:.{digits}g}") for digits in (1, 2, 3)), size])
        values = self._at(sizes)
        wrong = np.append(~(logs_of(values, self.most) <= math.log(self.most) + NOISY)[:-1], True)
        name, size, value = self.formula.name, sizes[wrong][0], values[wrong][0]
        found = f"{name}({self.sign * size:.6g}) = {value:.12g}"
        if value > _EXTREME**2:
            found += ", so it has no bound there; use abs(x) for both sides"
        elif np.isnan(value):
            found += "; choose a side or a range with np.where, or use abs(x) for both sides"
        if math.isinf(self.most):
            return ValueError(f"{name} must be finite and 0 or more, but {found}.")
        return ValueError(
            f"{name} must lie in [0, 1] everywhere, but {found}. Tempering can only remove jumps."
        )

    def _noise_error(self, size: float) -> ValueError:
        return ValueError(
            f"{self.formula.name} is noisy, oscillates fast or fails from about x = "
            f"{self.sign * size:.3g} on, before it has settled into a form that can be continued. "
            "Compute it in float64 and so that nothing cancels or overflows, as with -np.expm1(-x) "
            "for 1 - np.exp(-x), and give quad epsabs=0 and a small epsrel."
        )


def _features(table: LogTable, singularities: Floats, low: float, high: float) -> Floats:
    """The edges that a measure must have: around narrow features, and between inexact panels."""
    edges, widths = table.edges[1:-1], table.widths
    marked = (widths < _NARROW) | (table.errors > 1e-12 * (1 + abs(table.series[:, 0])))
    kept = (marked[1:] | marked[:-1]) & (table(edges) > FADED / 2) & (edges > low) & (edges < high)
    for place in singularities:  # the panels there are narrow on its account
        distances = abs(np.log(edges / place))
        kept &= (distances > 0.1) & (distances > 8 * np.minimum(widths[1:], widths[:-1]))
    return edges[kept]
