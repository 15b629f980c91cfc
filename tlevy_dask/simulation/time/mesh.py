"""The mesh: the times at which paths are drawn, and the lengths of the steps between them.

`make_mesh` checks the arguments ``n_steps``, ``dt``, ``times`` and ``time_unit``. A *column* is one
time of the mesh, and a *step* ends at each time after 0. So column j ends step j, unless the mesh
begins at time 0, in which case it ends step j - 1. A column's *label* is what the coordinate of a
dataset shows: its date or duration if the user gave those, and otherwise its time.

Dates and durations are together called *stamps*. A *tick* is their resolution, such as a
nanosecond. A *group* is the set of steps that have one length, and so can share a sampler.
"""

import hashlib
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.samplers.stream import MAX_STEPS
from tlevy_dask.simulation.time.conversion import TimeConverter
from tlevy_dask.simulation.time.dates import Stamps, read_stamps
from tlevy_dask.simulation.time.durations import nanoseconds
from tlevy_dask.simulation.time.step_lengths import group_equal_steps, group_rounded_steps

_MAX_DENOMINATOR = 10**9  # a dt that is typed as a decimal or a fraction has a smaller one
_EXACT_INTEGERS = 2**53  # whole numbers below this are exact as floats
_DATE_STEP_RTOL = 1e-12  # the relative error that is harmless in the step between two dates

Columns = int | list[int] | np.ndarray


@dataclass(frozen=True, eq=False)
class Mesh:
    """``size`` times: those in ``times``, or else dt, 2 dt, ... with dt = ``lengths[0]``.

    ``lengths`` holds the distinct step lengths. Step j, which is also the index of its random
    numbers, has the length ``lengths[groups[j]]``. If the times were given as dates or durations,
    those are the ``stamps``, and the ``converter`` turns them into times.
    """

    size: int
    lengths: Floats
    times: Floats | None = None
    groups: Ints | None = None  # None if there is one length
    stamps: np.ndarray | None = None
    converter: TimeConverter | None = None

    @property
    def first_step_column(self) -> int:
        """The column at which step 0 ends: 1 if the mesh begins at time 0, and otherwise 0."""
        return int(self.times is not None and self.times[0] == 0)

    @property
    def n_steps(self) -> int:
        return self.size - self.first_step_column

    @property
    def dt(self) -> float | None:
        """The length of every step, if they all have the same."""
        return float(self.lengths[0]) if len(self.lengths) == 1 else None

    @cached_property
    def recipe(self) -> dict[str, Any]:
        """The arguments that gave this mesh, as JSON, with a hash in place of the times."""
        if self.times is None:
            return {"n_steps": self.size, "dt": self.dt, "times": None}
        given = self.times.astype("<f8") if self.stamps is None else self.stamps.astype("<i8")
        times = {"count": self.size, "sha256": hashlib.sha256(given.tobytes()).hexdigest()}
        if self.stamps is not None:
            times["dtype"] = self.stamps.dtype.name
        return {"n_steps": None, "dt": None, **self.attrs, "times": times}

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes that say what the labels mean; none if they are the times themselves."""
        return {} if self.converter is None else self.converter.attrs

    @cached_property
    def _dt_as_ratio(self) -> tuple[float, float]:
        """dt as the numerator and the denominator that the user probably meant, or else over 1.

        The seventh time for dt = 0.01 is then computed as 7 / 100. That is the float which a person
        types as 0.07, and 7 * 0.01 is not.
        """
        dt = float(self.lengths[0])
        ratio = Fraction(dt).limit_denominator(_MAX_DENOMINATOR)
        if float(ratio) == dt and ratio.numerator < _EXACT_INTEGERS:
            return float(ratio.numerator), float(ratio.denominator)
        return dt, 1.0

    def labels(self, columns: Columns) -> np.ndarray:
        """Return the labels of some columns."""
        return self.elapsed(columns) if self.stamps is None else self.stamps[columns]

    def labels_of(self, times: Floats) -> np.ndarray:
        """Return the labels that any times would have, whether or not they are on the mesh."""
        if self.converter is None:
            return times
        return self.converter.labels(times, self.labels(0).dtype)

    def elapsed(self, columns: Columns) -> Floats:
        """Return the times of some columns, in the unit of the process."""
        if self.times is not None:
            return self.times[columns]
        numerator, denominator = self._dt_as_ratio
        return (np.asarray(columns) + 1) * numerator / denominator

    def steps_of(self, columns: range) -> range:
        """Return the steps that end at some columns. A column at time 0 has none."""
        offset = self.first_step_column
        return range(max(columns.start - offset, 0), columns.stop - offset)

    def bounds(self, steps: range) -> tuple[Floats, Floats]:
        """Return the times at which some steps start, and those at which they end."""
        columns = np.arange(steps.start, steps.stop) + self.first_step_column
        starts = np.where(columns > 0, self.elapsed(np.maximum(columns - 1, 0)), 0.0)
        return starts, self.elapsed(columns)

    def lengths_of(self, steps: range) -> Floats:
        """Return the length of each of some steps."""
        if self.groups is None:
            return np.full(len(steps), self.lengths[0])
        return self.lengths[self.groups[steps.start : steps.stop]]

    def counts(self) -> Ints:
        """Return how many steps have each of ``lengths``."""
        return np.array([self.n_steps]) if self.groups is None else np.bincount(self.groups)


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
            return _mesh_of_stamps(stamps, time_unit)
        numbers, epsilon = _checked_times(times)
        if time_unit is not None:
            raise ValueError(
                f"time_unit is for dates and durations, but times holds numbers and {time_unit=}. "
                "Leave it out, or pass the dates: those of a Series are its index."
            )
        return _mesh_of_numbers(numbers, epsilon)
    if time_unit is not None:
        raise ValueError(
            f"time_unit is for dates and durations, but there are no times and {time_unit=}. Leave "
            'it out, or pass them, as in times=pd.date_range("2024-01-01", periods=100, freq="D").'
        )
    if n_steps is None or dt is None:
        raise ValueError(f"Give both n_steps and dt, or else times, but {n_steps=} and {dt=}.")
    n_steps, dt = _checks.count("n_steps", n_steps), _checks.magnitude("dt", _widen_by_digits(dt))
    if n_steps > MAX_STEPS:
        raise ValueError(f"n_steps must be at most {MAX_STEPS:,}, but {n_steps=}.")
    return Mesh(n_steps, np.array([dt]))


def _mesh_of_stamps(stamps: Stamps, time_unit: Any) -> Mesh:
    """Check that dates or durations increase from time 0, and return their mesh."""
    labels, dated = stamps.labels, stamps.labels.dtype.kind == "M"
    if time_unit is None:
        raise TypeError(
            f"times holds {'dates' if dated else 'durations'}, so time_unit must say how long one "
            'unit of the process\'s time is: time_unit="365D" if its parameters are per year, or '
            'time_unit="1D" if they are per day.'
        )
    # The first date is time 0, whereas durations count from a duration of 0.
    converter = TimeConverter(
        nanoseconds(time_unit), origin=labels[0] if dated else None, zone=stamps.zone
    )
    if (bad := np.flatnonzero(labels[1:] <= labels[:-1])).size:
        j = bad[0]
        raise ValueError(
            f"times must be strictly increasing, but times[{j}]={converter.text(labels[j])} and "
            f"times[{j + 1}]={converter.text(labels[j + 1])}. Sort them and drop repeats, as "
            "pd.Index(times).unique().sort_values() does."
        )
    times = converter.elapsed(labels)
    if times[0] < 0:
        raise ValueError(f"times must be 0 or more, but times[0]={converter.text(labels[0])}.")
    if times[-1] == 0:
        raise ValueError(
            f"times must hold a time after 0, but holds only {converter.text(labels[0])}, which is "
            "time 0. Give the start, and at least one more."
        )
    times.flags.writeable = labels.flags.writeable = False
    ends = np.append(converter.zero(labels), labels[times > 0])  # of the steps, after time 0
    ticks = np.diff(ends.view(np.uint64))  # a step of centuries is too long for a timedelta
    first_steps, groups = group_equal_steps(ticks)
    exact = converter.elapsed(ends[1:][first_steps], since=ends[:-1][first_steps])
    # Where it does no harm, a length is the difference of two float times. Dates then give the very
    # paths that their elapsed times give as numbers.
    rounded = np.diff(times[times > 0], prepend=0.0)[first_steps]
    lengths = np.where(np.abs(rounded - exact) <= _DATE_STEP_RTOL * exact, rounded, exact)
    return Mesh(len(times), lengths, times, groups, labels, converter)


def _mesh_of_numbers(times: Floats, epsilon: float) -> Mesh:
    """Return the mesh of checked times, which came with the relative precision ``epsilon``.

    Steps that differ only by the rounding of the times all get the length of the first of them.
    """
    ends = times[times > 0]
    lengths = np.diff(ends, prepend=0.0)
    first_steps, groups = group_rounded_steps(lengths, ends, epsilon)
    return Mesh(len(times), lengths[first_steps], times, groups)


def _is_narrow_float(number: Any) -> bool:
    """Tell whether ``number`` is one float with fewer digits than a float64."""
    dtype = getattr(number, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return narrow and np.ndim(number) == 0


def _widen_by_digits(number: Any) -> Any:
    """Turn a float32 or float16 into the float64 that prints alike, so that 0.07 stays 0.07."""
    return float(np.asarray(number).astype(str)) if _is_narrow_float(number) else number


def _checked_times(times: Any) -> tuple[Floats, float]:
    """Check ``times``; return a float64 copy, and the machine epsilon of the type they came in."""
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
    elif isinstance(times, list | tuple) and (narrow := list(filter(_is_narrow_float, times))):
        # NumPy has widened these to match their neighbours, as in [0.0, *float32_times].
        epsilon = max(float(np.finfo(t.dtype).eps) for t in narrow)
        given = np.array([_widen_by_digits(t) for t in times])
    checked = given.astype(np.float64) + 0.0  # the sum turns -0.0 into 0.0
    _check_order(checked)
    checked.flags.writeable = False
    return checked, epsilon


def _check_order(times: Floats) -> None:
    """Refuse times unless they increase from 0 or more, by steps that are neither tiny nor huge."""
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
    shortest, longest = np.where(steps > 0, steps, np.inf).argmin(), steps.argmax()
    for j in shortest, longest:  # each must lie between 1e-50 and 1e50
        _checks.magnitude(f"times[{j}] - times[{j - 1}]" if j else "times[0]", steps[j])
