"""The times of a simulation, and the step lengths between them."""

import hashlib
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.samplers.stream import MAX_STEPS
from tlevy_dask.simulation.clock import Clock
from tlevy_dask.simulation.dates import Stamps, read_stamps
from tlevy_dask.simulation.durations import nanoseconds

_ROUNDING = 2  # a step inherits up to this many epsilons of its end from two rounded times
_WIDEST_MATCH = 1e-3  # steps further apart than this share differ, however coarse the times are
_DENOMINATOR = 10**9  # a dt that is typed as a decimal or a fraction has a smaller one
_EXACT = 2**53  # whole numbers below this are exact as floats
_HARMLESS = 1e-12  # the share by which the step between two dates may be off


@dataclass(frozen=True, eq=False)
class Mesh:
    """``size`` times: dt, 2 dt, ... with dt the only one of ``lengths``, or else ``times``.

    Step j, which is also the index of its random numbers, has length ``lengths[kinds[j]]``.
    If the times were given as dates or durations, those are the ``stamps``, read by the ``clock``.
    """

    size: int
    lengths: Floats
    times: Floats | None = None
    kinds: Ints | None = None  # None if there is one length
    stamps: np.ndarray | None = None
    clock: Clock | None = None

    @property
    def zeros(self) -> int:
        """1 if the first time is 0, and so ends no step; else 0."""
        return int(self.times is not None and self.times[0] == 0)

    @property
    def dt(self) -> float | None:
        """The length of every step, if they have the same."""
        return float(self.lengths[0]) if len(self.lengths) == 1 else None

    @cached_property
    def recipe(self) -> dict[str, Any]:
        """The arguments that gave this mesh, with a hash in place of the times."""
        if self.times is None:
            return {"n_steps": self.size, "dt": self.dt, "times": None}
        given = self.times.astype("<f8") if self.stamps is None else self.stamps.astype("<i8")
        times = {"count": self.size, "sha256": hashlib.sha256(given.tobytes()).hexdigest()}
        ticks = {} if self.stamps is None else {"dtype": self.stamps.dtype.name}
        return {"n_steps": None, "dt": None, **self.attrs, "times": times | ticks}

    @property
    def attrs(self) -> dict[str, str]:
        """What the labels mean, unless they are the times themselves."""
        return {} if self.clock is None else self.clock.attrs

    @cached_property
    def _ratio(self) -> tuple[float, float]:
        # 7 / 100 is the float that a person types as 0.07, and 7 * 0.01 is not.
        dt = float(self.lengths[0])
        typed = Fraction(dt).limit_denominator(_DENOMINATOR)
        if float(typed) == dt and typed.numerator < _EXACT:
            return float(typed.numerator), float(typed.denominator)
        return dt, 1.0

    def labels(self, columns: Any) -> np.ndarray:
        """The labels of some columns: their stamps, or else their times."""
        return self.elapsed(columns) if self.stamps is None else self.stamps[columns]

    def labels_of(self, times: Floats) -> np.ndarray:
        """The labels that any times would have."""
        return times if self.clock is None else self.clock.labels(times, self.labels(0).dtype)

    def elapsed(self, columns: Any) -> Floats:
        """The times of some columns."""
        if self.times is not None:
            return self.times[columns]
        numerator, denominator = self._ratio
        return (np.asarray(columns) + 1) * numerator / denominator

    def bounds(self, columns: range) -> tuple[Floats, Floats]:
        """When the steps of some columns start and end."""
        places = np.arange(columns.start, columns.stop)
        starts = np.where(places > 0, self.elapsed(np.maximum(places - 1, 0)), 0.0)
        return starts, self.elapsed(places)

    def lengths_of(self, steps: range) -> Floats:
        """The length of each of some steps."""
        if self.kinds is None:
            return np.full(len(steps), self.lengths[0])
        return self.lengths[self.kinds[steps.start : steps.stop]]

    def counts(self) -> Ints:
        """How many steps have each of ``lengths``."""
        return np.array([self.size - self.zeros]) if self.kinds is None else np.bincount(self.kinds)


def make_mesh(
    n_steps: Any = None, dt: Any = None, times: Any = None, time_unit: Any = None
) -> Mesh:
    """Check the arguments that describe a mesh, and return it."""
    if times is not None:
        if n_steps is not None or dt is not None:
            raise ValueError(
                f"Give either times or n_steps and dt, but times came with {n_steps=} and {dt=}."
            )
        if (stamps := read_stamps(times)) is not None:
            return _stamped(stamps, time_unit)
        checked = _checked_times(times)
        if time_unit is not None:
            raise ValueError(
                f"time_unit is for dates and durations, but times holds numbers and {time_unit=}. "
                "Leave it out, or pass the dates: those of a Series are its index."
            )
        return _listed(*checked)
    if time_unit is not None:
        raise ValueError(
            f"time_unit is for dates and durations, but there are no times and {time_unit=}. Leave "
            'it out, or pass them, as in times=pd.date_range("2024-01-01", periods=100, freq="D").'
        )
    if n_steps is None or dt is None:
        raise ValueError(f"Give both n_steps and dt, or else times, but {n_steps=} and {dt=}.")
    n_steps, dt = _checks.count("n_steps", n_steps), _checks.magnitude("dt", _as_typed(dt))
    if n_steps > MAX_STEPS:
        raise ValueError(f"n_steps must be at most {MAX_STEPS:,}, but {n_steps=}.")
    return Mesh(n_steps, np.array([dt]))


def _stamped(stamps: Stamps, time_unit: Any) -> Mesh:
    """The mesh of dates or durations, whose steps are alike if they have as many ticks."""
    labels, dated = stamps.labels, stamps.labels.dtype.kind == "M"
    if time_unit is None:
        raise TypeError(
            f"times holds {'dates' if dated else 'durations'}, so time_unit must say how long one "
            'unit of the process\'s time is: time_unit="365D" if its parameters are per year, or '
            'time_unit="1D" if they are per day.'
        )
    clock = Clock(nanoseconds(time_unit), labels[0] if dated else None, stamps.zone)
    if (bad := np.flatnonzero(labels[1:] <= labels[:-1])).size:
        j = bad[0]
        raise ValueError(
            f"times must be strictly increasing, but times[{j}]={clock.text(labels[j])} and "
            f"times[{j + 1}]={clock.text(labels[j + 1])}. Sort them and drop repeats, as "
            "pd.Index(times).unique().sort_values() does."
        )
    times = clock.elapsed(labels)
    if times[0] < 0:
        raise ValueError(f"times must be 0 or more, but times[0]={clock.text(labels[0])}.")
    if times[-1] == 0:
        raise ValueError(
            f"times must hold a time after 0, but holds only {clock.text(labels[0])}, which is "
            "time 0. Give the start, and at least one more."
        )
    times.flags.writeable = labels.flags.writeable = False
    ends = np.append(clock.zero(labels), labels[times > 0])
    ticks = np.diff(ends.view(np.uint64))  # a step of centuries is too long for a timedelta
    _, firsts, places = np.unique(ticks, return_index=True, return_inverse=True)
    leads, kinds = _kinds(firsts[places])
    exact = clock.elapsed(ends[1:][leads], since=ends[:-1][leads])
    # Where it does no harm, a step is rounded as between numbers, which then give the same paths.
    rounded = np.diff(times[times > 0], prepend=0.0)[leads]
    lengths = np.where(np.abs(rounded - exact) <= _HARMLESS * exact, rounded, exact)
    return Mesh(len(times), lengths, times, kinds, labels, clock)


def _is_narrow(number: Any) -> bool:
    """Tell whether ``number`` is one float with fewer digits than a float64."""
    dtype = getattr(number, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return narrow and np.ndim(number) == 0


def _as_typed(number: Any) -> Any:
    """Read a float32 by its shortest digits, so that 0.07 stays 0.07."""
    return float(np.asarray(number).astype(str)) if _is_narrow(number) else number


def _checked_times(times: Any) -> tuple[Floats, float]:
    """Return a float64 copy of ``times``, and the precision in which they were given."""
    if np.ma.is_masked(times):
        raise ValueError("times must not have masked entries. Use times.compressed().")
    try:
        given = np.asarray(times)
    except ValueError:
        raise ValueError("times must be one sequence of numbers, but it is ragged.") from None
    if given.ndim == 2 and given.shape[1] == 1:  # a table of one column
        given = given[:, 0]
    if given.ndim != 1 or not given.size:
        what = f"it has shape {given.shape}" if given.ndim else f"{times=}"
        raise ValueError(f"times must be a sequence of one or more numbers, but {what}.")
    if given.dtype.kind not in "fiu":
        given = np.array([_checks.real(f"times[{j}]", t) for j, t in enumerate(given.tolist())])
    epsilon = float(np.finfo(np.float64).eps)
    if given.dtype.kind == "f" and given.dtype.itemsize < 8:
        # By way of its digits, so that a float32 0.07 is labelled 0.07.
        epsilon, given = float(np.finfo(given.dtype).eps), given.astype(str)
    elif isinstance(times, list | tuple) and (narrow := list(filter(_is_narrow, times))):
        # NumPy has widened these to match their neighbours, as in [0.0, *float32_times].
        epsilon = max(float(np.finfo(t.dtype).eps) for t in narrow)
        given = np.array([_as_typed(t) for t in times])
    checked = given.astype(np.float64) + 0.0  # the sum turns -0.0 into 0.0
    _check_order(checked)
    checked.flags.writeable = False
    return checked, epsilon


def _check_order(times: Floats) -> None:
    if (bad := np.flatnonzero(~(np.isfinite(times) & (times >= 0)))).size:
        j = bad[0]
        raise ValueError(f"times must be finite and 0 or more, but times[{j}]={times[j]}.")
    if (bad := np.flatnonzero(np.diff(times) <= 0)).size:
        j = bad[0]
        raise ValueError(
            f"times must be strictly increasing, but times[{j}]={times[j]} and "
            f"times[{j + 1}]={times[j + 1]}. np.unique sorts them and drops repeats."
        )
    if times[-1] == 0:
        raise ValueError("times must hold a time after 0, but times=[0].")
    steps = np.diff(times, prepend=0.0)
    for j in np.where(steps > 0, steps, np.inf).argmin(), steps.argmax():
        _checks.magnitude(f"times[{j}] - times[{j - 1}]" if j else "times[0]", steps[j])


def _listed(times: Floats, epsilon: float) -> Mesh:
    """Group the steps that differ only by rounding.

    Each group takes the length of its first step, so no step's length depends on later times, and
    a longer run begins with the shorter.
    """
    ends = times[times > 0]
    steps, firsts, places = np.unique(
        np.diff(ends, prepend=0.0), return_index=True, return_inverse=True
    )
    slack = np.minimum(_ROUNDING * epsilon * ends[firsts], _WIDEST_MATCH * steps)
    reach = 2 * slack.max()
    close = np.diff(steps) <= reach
    crowded = np.append(close, False) | np.append(False, close)
    leaders = np.where(crowded, -1, np.arange(len(steps)))
    for first in np.flatnonzero(crowded)[np.argsort(firsts[crowded])]:
        if leaders[first] < 0:
            step = steps[first]
            near = slice(
                steps.searchsorted(step - reach), steps.searchsorted(step + reach, "right")
            )
            same = np.abs(steps[near] - step) <= slack[near] + slack[first]
            leaders[near][same & (leaders[near] < 0)] = first
    leads, kinds = _kinds(firsts[leaders][places])
    return Mesh(len(times), steps[places[leads]], times, kinds)


def _kinds(leader_of_step: Ints) -> tuple[np.ndarray, Ints | None]:
    """Which steps are the first of their length, and the number of each step's length."""
    leads = leader_of_step == np.arange(len(leader_of_step))
    kinds = (np.cumsum(leads) - 1)[leader_of_step]
    return leads, kinds if kinds.any() else None
