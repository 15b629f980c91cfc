"""The value of paths at time 0, which a dataset does not store.

A running maximum, a drawdown and a passage time all depend on that value, and pictures of paths
begin at it. It comes from the user's argument ``start``, or else from the ``encoding`` that
simulated and stored variables carry. The encoding survives selection but not arithmetic, unlike
the name and the attributes. So an array that has the encoding holds the simulated values unchanged.

A *label* is an entry of the coordinate ``time``: a number, a date or a duration. A *time* is a
number in the unit of the process. `has_process_times` tells whether the labels give such times.
"""

import math
import warnings
from collections.abc import Hashable
from typing import Literal, NamedTuple

import xarray as xr

from tlevy_dask import _checks
from tlevy_dask.stats.times import has_process_times, label_kind, labels_at, times_at, zero_label

Start = float | xr.DataArray | Literal["first"] | None

# Keys of the encoding, which describe the whole simulated mesh. Only an even mesh has a dt.
FIRST_TIME_KEY, N_TIMES_KEY, DT_KEY = "tlevy_first_time", "tlevy_n_times", "tlevy_dt"
# The key of the value at time 0, where that need not be 0. It is NaN if each path drew its own.
START_KEY = "tlevy_start"
# Step lengths within this relative difference are taken to differ only by rounding.
STEP_RTOL = 1e-9


class InitialValue(NamedTuple):
    """The value from which paths start, and whether that is at time 0 or at the first label."""

    value: xr.Variable
    at_time_zero: bool


def resolve_start(x: xr.DataArray, start: Start) -> InitialValue:
    """Turn the argument ``start`` of a pathwise statistic into the initial value of ``x``.

    ``x`` has ``time`` as its last dimension. If ``start`` is None and the value at time 0 is
    unknown, the paths begin at their first stored value, with a warning unless that is at time 0.
    """
    first_stored = InitialValue(x.variable.isel(time=0), at_time_zero=False)
    if isinstance(start, str):
        _checks.one_of("start", start, ["first"])
        return first_stored
    if start is not None:
        return InitialValue(as_aligned_variable("start", start, x, x.dims[:-1]), at_time_zero=True)
    if (known := known_start(x)) is not None:
        return InitialValue(xr.Variable((), known), at_time_zero=True)
    if not _first_label_is_time_zero(x):
        if _is_unchanged_from_time_zero(x):
            reason, example = "has a stationary start", "(ds.value - ds.increment).isel(time=0)"
        else:
            reason = "is derived from a path or cut from one"
            example = "100 for 100 * exp(ds.value)"
        warnings.warn(
            f"x {reason}, so its value at time 0 is unknown and is left out. Pass it, as in "
            f'start={example}, or pass start="first" to begin at the first stored time.',
            UserWarning,
            stacklevel=3,
        )
    return first_stored


def known_start(x: xr.DataArray) -> float | None:
    """Return the value at time 0 that the encoding gives for all paths of ``x``, or None."""
    start = x.encoding.get(START_KEY, 0.0)
    return start if _is_unchanged_from_time_zero(x) and not math.isnan(start) else None


def as_aligned_variable(
    name: str, value: object, x: xr.DataArray, allowed_dims: tuple[Hashable, ...] | None = None
) -> xr.Variable:
    """Check the argument ``name``, and return it in a form that broadcasts against ``x``.

    ``value`` must be a number, or a ``DataArray`` that has the labels of ``x``. If ``allowed_dims``
    is given, it may vary only along those.
    """
    if not isinstance(value, xr.DataArray):
        return xr.Variable((), _checks.real(name, value))
    if allowed_dims is not None and not set(value.dims) <= set(allowed_dims):
        raise ValueError(
            f"{name} may vary along {allowed_dims} only, but varies along {value.dims}."
        )
    try:
        xr.align(x, value, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"{name} must have the labels of x, in order, but: {error}") from None
    return value.variable


def _first_label_is_time_zero(x: xr.DataArray) -> bool:
    """Tell whether the first column of ``x`` is known to be at time 0."""
    # Durations (the kind "m") need no unit for this, since a duration of 0 is time 0 in any unit.
    if "time" not in x.coords or not (has_process_times(x) or label_kind(x) == "m"):
        return False
    return bool(labels_at(x, 0) == zero_label(x))


def _is_unchanged_from_time_zero(x: xr.DataArray) -> bool:
    """Tell whether ``x`` holds simulated values, unchanged, whose first step begins at time 0.

    That is so if ``x`` keeps the first time of the mesh. It is also so for every k-th time, which
    is recognised by a first time no further from 0 than from the second time. If the labels cannot
    be converted to times, ``x`` must keep all the times.
    """
    if FIRST_TIME_KEY not in x.encoding or x.name == "increment" or "time" not in x.coords:
        return False
    if not has_process_times(x):
        return bool(x.sizes["time"] == x.encoding.get(N_TIMES_KEY))
    first, *later = times_at(x, slice(2))
    is_every_kth_time = bool(later) and first <= (later[0] - first) * (1 + STEP_RTOL)
    return is_every_kth_time or bool(first == x.encoding[FIRST_TIME_KEY])
