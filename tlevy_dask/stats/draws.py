"""The sets of independent draws that a dataset of paths holds, each with its length of time."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats, Ints
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.stats.inputs import labelled
from tlevy_dask.stats.origin import N_TIMES, SAME_STEP, STEP
from tlevy_dask.stats.times import gaps, kind_of_times, time_text, times_at

EPSILON = float(np.finfo(float).eps)
# Each step length needs a marginal of its own, so only this many are used, spread over the mesh.
MAX_LENGTHS = 16
# A longer mesh is first probed for even steps, at this many places, so that it need not be loaded.
LOADED_TIMES, PROBES = 10**6, 4097
# Steps this close, as a share, are taken for one length: rounding on a mesh of 1e8 times.
ONE_LENGTH = 1e-7
# Neighbouring values differ by the rounding of one chunk's additions at most.
LONGEST_SUM = 2**23
INNOVATIONS = "innovations"


class Draws(NamedTuple):
    """Independent draws of X_t, where the column ``j`` has ``t = lengths[groups[j]]``.

    ``groups`` is None if there is one length, and -1 for a column that is not used. Each draw may
    be off by ``error``, and besides by the share ``rounding`` of itself. If there are several
    lengths, ``steps`` has that of every column.
    """

    name: str
    x: xr.DataArray
    lengths: Floats
    groups: Ints | None
    rounding: float
    error: xr.DataArray | None = None
    steps: Floats | None = None


def draws_in(data: xr.Dataset | xr.DataArray, rate: float = 0.0) -> list[Draws]:
    """Return the increments, and the values at the last time, as far as ``data`` has them.

    For paths that revert at a ``rate``, the innovations take the place of the increments.
    """
    value, increment = _variables(data)
    found = []
    if rate and value is None:
        raise ValueError(
            "ds must hold value, since the increments of an Ornstein–Uhlenbeck process depend on "
            'it. From a fixed start, it is (start + ds.increment.cumsum("time")).rename("value").'
        )
    if increment is not None and not rate:
        found.append(_stored_increments(increment, data.attrs.get("dt")))
    if value is not None and not any(found):
        found.append(_differences(value, rate))
    if value is not None:
        found.append(_last_values(value))
    if not any(found):
        raise ValueError(
            "ds must hold draws over a known, positive length of time, but has only the time 0, "
            "or increments whose steps its times do not tell. Pass all the times, or include "
            'value. For one column x of increments, pass x.drop_vars("time").squeeze(), and the '
            'length of their step as t. If x holds values, pass x.rename("value").'
        )
    return [draws for draws in found if draws]


def warn_if_only_named(x: Any, stacklevel: int) -> None:
    """Warn if nothing but its name says that ``x`` holds increments, since their sums keep it."""
    named = isinstance(x, xr.DataArray) and x.name == "increment" and "time" in x.dims
    if named and N_TIMES not in x.encoding and "dt" not in x.attrs:
        warnings.warn(
            "x is taken for increments by its name alone, which cumsum keeps too. If it holds "
            'values, pass x.rename("value"). If it holds increments, give their step with '
            "x.assign_attrs(dt=...).",
            UserWarning,
            stacklevel=stacklevel + 1,
        )


def project(draws: Draws, u: Floats) -> Draws:
    """Return the inner products of draws in R^d with ``u``."""
    used = np.flatnonzero(u)
    weights = xr.DataArray(u[used], dims="component")
    x = draws.x.isel(component=used)
    error = None if draws.error is None else draws.error.isel(component=used)
    if len(used) > 1:
        # Terms may cancel, which leaves their rounding behind.
        x, rounded = _with_error(x, draws.rounding)
        error = rounded if error is None else error + rounded
    if error is not None:
        error = (error * abs(weights)).sum("component", skipna=False)
    return draws._replace(x=(x * weights).sum("component", skipna=False), error=error)


def _with_error(x: xr.DataArray, share: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return ``x`` in float64 and a bound on its error. What has overflowed may be anything."""
    tiny = float(np.finfo(np.result_type(x.dtype, np.float32)).tiny)
    wide = x.astype(float)
    return wide.where(~np.isinf(wide), 0), share * abs(wide) + tiny


def _variables(data: Any) -> tuple[Any, Any]:
    if isinstance(data, xr.DataArray):
        if data.name in EXTREMES:
            raise ValueError(
                f"The variable {data.name} holds extremes, which do not have the law of the "
                "process. Pass the dataset, or its value."
            )
        pair = (None, data) if data.name == "increment" else (data, None)
    else:
        pair = data.get("value", data.get("tempered")), data.get("increment")
    if all(x is None for x in pair):
        raise ValueError(f"ds must hold value or increment, but holds only {list(data)}.")
    if "time" not in data.coords:
        raise ValueError(
            f"ds must have the coordinate time, but has only {list(data.coords)}. For draws at one "
            "time, pass it as t."
        )
    value, increment = (None if x is None else _paths(x) for x in pair)
    return value, increment


def _paths(x: xr.DataArray) -> xr.DataArray:
    x = labelled(x.expand_dims([dim for dim in ("path", "time") if dim not in x.dims]))
    if extra := set(x.dims) - {"path", "time", "component"}:
        raise ValueError(f"ds must hold one process, but also varies along {extra}. Select one.")
    return x.transpose("path", "time", ...)


def _bare(x: xr.DataArray) -> xr.DataArray:
    return x.drop_vars(list(x.coords))


def _rounding(x: xr.DataArray) -> float:
    """Allow for the stored type, and for a drift times a step that is itself rounded."""
    return 4 * float(np.finfo(np.result_type(x.dtype, np.float32)).eps) + SAME_STEP


def _last_values(value: xr.DataArray) -> Draws | None:
    t = float(times_at(value, -1))
    additions = max(value.sizes["time"], value.encoding.get(N_TIMES, 0))
    last = _bare(value).isel(time=[-1])
    rounding = _rounding(value) + additions * EPSILON
    name = f"value at {time_text(value, -1)}"
    return Draws(name, last, np.array([t]), None, rounding) if t > 0 else None


def _stored_increments(x: xr.DataArray, dt: float | None) -> Draws | None:
    skip = int(times_at(x, 0) == 0)
    rest = _bare(x).isel(time=slice(skip, None))
    if not rest.size:
        return None
    if (dt := x.encoding.get(STEP, dt)) is not None:
        return Draws("increments", rest, np.array([dt], float), None, _rounding(x))
    if N_TIMES not in x.encoding:
        # This may be a later stretch of the mesh, so the first step has no known start.
        later = _bare(x).isel(time=slice(1, None))
        return _grouped(later, _gaps(x), _rounding(x)) if later.size else None
    if x.encoding[N_TIMES] != x.sizes["time"]:
        # The times were thinned, so the gaps between them are not the steps of the increments.
        return None
    return _grouped(rest, np.append(times_at(x, 0), gaps(x))[skip:], _rounding(x))


def _differences(value: xr.DataArray, rate: float) -> Draws | None:
    n = value.sizes["time"]
    if n < 2:
        return None
    # Each value is rounded at its own size, which may be far above that of the increment.
    additions = min(value.encoding.get(N_TIMES, n), LONGEST_SUM)
    wide, error = _with_error(_bare(value), _rounding(value) - SAME_STEP + additions * EPSILON)
    later, earlier = {"time": slice(1, None)}, {"time": slice(-1)}
    gaps, before, doubt = _gaps(value), wide[earlier], error[earlier]
    draws = _grouped(wide[later], gaps, SAME_STEP)
    if rate:
        spans = xr.DataArray(rate * gaps, dims="time").squeeze()
        with np.errstate(under="ignore"):
            before = before * np.exp(-spans)
        doubt = doubt + abs(before) * (spans * draws.rounding)  # the steps are rounded too
    name = INNOVATIONS if rate else draws.name
    return draws._replace(name=name, x=draws.x - before, error=error[later] + doubt)


def _gaps(x: xr.DataArray) -> Floats:
    """Return the steps between the times, or the one step of a long even mesh."""
    n = x.sizes["time"]
    if n > LOADED_TIMES and kind_of_times(x) == "f":
        places = np.linspace(0, n - 1, PROBES).astype(np.int64)
        times = times_at(x, places)
        step = (times[-1] - times[0]) / (n - 1)
        if np.allclose(times, times[0] + step * places, rtol=8 * EPSILON, atol=0):
            return np.array([step])
    return gaps(x)


def _grouped(x: xr.DataArray, steps: Floats, rounding: float) -> Draws:
    if not (steps > 0).all():
        raise ValueError(f"The times of ds must increase, but one step is {steps.min():g}.")
    distinct, which = np.unique(steps, return_inverse=True)
    opens = np.concatenate([[True], distinct[1:] > distinct[:-1] * (1 + ONE_LENGTH)])
    lengths, groups = distinct[opens], (np.cumsum(opens) - 1)[which]
    rounding += float(np.max(steps / lengths[groups] - 1))
    steps = lengths[groups]
    if len(lengths) == 1:
        return Draws("increments", x, lengths, None, rounding)
    if len(lengths) > MAX_LENGTHS:
        # Evenly spaced among the sorted steps, so that a common length is never left out.
        picks = np.linspace(0, len(steps) - 1, MAX_LENGTHS).astype(int)
        used = np.unique(np.sort(groups)[picks])
        lengths, groups = (
            lengths[used],
            np.where(np.isin(groups, used), used.searchsorted(groups), -1),
        )
    return Draws("increments", x, lengths, groups, rounding, steps=steps)
