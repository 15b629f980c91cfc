"""Where a path starts, which a dataset does not store."""

import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask import _checks

# Simulated and stored variables describe their whole mesh under these keys of their encoding.
# Unlike the name and the attributes, the encoding survives selection but not arithmetic.
FIRST_TIME, N_TIMES, STEP = "tlevy_first_time", "tlevy_n_times", "tlevy_dt"
# Steps that differ by less than this share are equal but for rounding.
SAME_STEP = 1e-9


class Origin(NamedTuple):
    """The value from which paths start, and when."""

    value: xr.Variable
    time: float


def times_at(x: xr.DataArray | xr.Dataset, places: Any) -> np.ndarray:
    """Return some of the times, without loading the others."""
    if not _numeric_times(x):
        raise TypeError(
            f"The coordinate time must hold numbers, but its dtype is {x['time'].dtype}. Give it "
            "in the unit of the process, as in x.assign_coords(time=(x.time - start) / "
            'np.timedelta64(365, "D")), where start is the date of time 0.'
        )
    return np.asarray(x["time"].variable[places].values, dtype=float)


def _numeric_times(x: xr.DataArray | xr.Dataset) -> bool:
    time = x["time"].variable
    if time.dtype.kind == "O":
        return all(isinstance(t, numbers.Real) for t in time.values.flat)
    return time.dtype.kind in "iuf"


def _first_time(x: xr.DataArray) -> float:
    """Return the first time, or NaN for a label, such as a date, that does not tell it."""
    if _numeric_times(x):
        return float(times_at(x, 0))
    first = x["time"].values[0]
    return 0.0 if isinstance(first, np.timedelta64) and not first else np.nan


def starts_from_zero(x: xr.DataArray) -> bool:
    """Tell whether ``x`` is an untouched path whose mesh reaches back to X_0 = 0."""
    if FIRST_TIME not in x.encoding or x.name == "increment" or "time" not in x.coords:
        return False
    if not _numeric_times(x):
        return bool(x.sizes["time"] == x.encoding.get(N_TIMES))
    first, *second = times_at(x, slice(2))
    thinned = bool(second) and first <= (second[0] - first) * (1 + SAME_STEP)
    return thinned or bool(first == x.encoding[FIRST_TIME])


def find_origin(x: xr.DataArray, start: Any) -> Origin:
    """Resolve the argument ``start`` of a statistic of paths."""
    first = Origin(x.variable.isel(time=0), _first_time(x))
    if isinstance(start, str):
        _checks.one_of("start", start, ["first"])
        return first
    if start is not None:
        return Origin(operand("start", start, x, x.dims[:-1]), 0.0)
    if starts_from_zero(x):
        return Origin(xr.Variable((), 0.0), 0.0)
    if first.time != 0 or "time" not in x.coords:
        warnings.warn(
            "x is derived from a path or cut from one, so its value at time 0 is unknown and is "
            "left out. Pass it, as in start=100 for 100 * exp(ds.value), or pass "
            'start="first" to begin at the first stored time.',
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
