"""Where a path starts, which a dataset does not store."""

import math
import warnings
from typing import Any, NamedTuple

import xarray as xr

from tlevy_dask import _checks
from tlevy_dask.stats.times import kind_of_times, labels_at, tells_times, times_at, zero_label

# Simulated and stored variables describe their whole mesh under these keys of their encoding.
# Unlike the name and the attributes, the encoding survives selection but not arithmetic.
FIRST_TIME, N_TIMES, STEP = "tlevy_first_time", "tlevy_n_times", "tlevy_dt"
# The value at time 0, where that need not be 0; NaN if each path drew its own.
START = "tlevy_start"
# Steps that differ by less than this share are equal but for rounding.
SAME_STEP = 1e-9


class Origin(NamedTuple):
    """The value from which paths start, and whether that is at time 0 or at the first label."""

    value: xr.Variable
    at_zero: bool


def _is_at_time_0(x: xr.DataArray) -> bool:
    """Tell whether the first label is known to be that of time 0."""
    if "time" not in x.coords or not (tells_times(x) or kind_of_times(x) == "m"):
        return False
    return bool(labels_at(x, 0) == zero_label(x))


def known_start(x: xr.DataArray) -> float | None:
    """Return the value at time 0 of an untouched path whose mesh reaches back to it."""
    start = x.encoding.get(START, 0.0)
    return start if _reaches_back(x) and not math.isnan(start) else None


def _reaches_back(x: xr.DataArray) -> bool:
    if FIRST_TIME not in x.encoding or x.name == "increment" or "time" not in x.coords:
        return False
    if not tells_times(x):
        return bool(x.sizes["time"] == x.encoding.get(N_TIMES))
    first, *second = times_at(x, slice(2))
    thinned = bool(second) and first <= (second[0] - first) * (1 + SAME_STEP)
    return thinned or bool(first == x.encoding[FIRST_TIME])


def find_origin(x: xr.DataArray, start: Any) -> Origin:
    """Resolve the argument ``start`` of a statistic of paths."""
    first = Origin(x.variable.isel(time=0), False)
    if isinstance(start, str):
        _checks.one_of("start", start, ["first"])
        return first
    if start is not None:
        return Origin(operand("start", start, x, x.dims[:-1]), True)
    if (known := known_start(x)) is not None:
        return Origin(xr.Variable((), known), True)
    if not _is_at_time_0(x):
        why, example = (
            ("has a stationary start", "(ds.value - ds.increment).isel(time=0)")
            if _reaches_back(x)
            else ("is derived from a path or cut from one", "100 for 100 * exp(ds.value)")
        )
        warnings.warn(
            f"x {why}, so its value at time 0 is unknown and is left out. Pass it, as in "
            f'start={example}, or pass start="first" to begin at the first stored time.',
            UserWarning,
            stacklevel=3,
        )
    return first


def operand(name: str, value: Any, x: xr.DataArray, dims: Any = None) -> xr.Variable:
    """Return a number, or a ``DataArray`` labelled like ``x`` and over no more than ``dims``."""
    if not isinstance(value, xr.DataArray):
        return xr.Variable((), _checks.real(name, value))
    if dims is not None and not set(value.dims) <= set(dims):
        raise ValueError(f"{name} may vary along {dims} only, but varies along {value.dims}.")
    try:
        xr.align(x, value, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"{name} must have the labels of x, in order, but: {error}") from None
    return value.variable
