"""Extraction of independent draws with a known marginal law from a dataset of paths.

A dataset gives two such sets: all its increments, and its values at the last time. If it stores no
increments, they are recovered as differences of values. Each set comes with the time t of its law
X_t, and with a bound on the rounding error of its draws, so that a test does not mistake rounding
for a wrong law. `goodness` tests these sets, and `tlevy_dask.plot.laws` draws them.

A `Transition` is the rule X(t + dt) = a X(t) + noise by which paths advance. Its
``increments_are_noise`` is True for a Lévy process, where a = 1. The ``encoding`` of a simulated
variable records the number of times in its whole mesh (`N_TIMES_KEY`), and the step of an even mesh
(`DT_KEY`). Selection keeps the encoding, and arithmetic drops it. `STEP_RTOL` is the relative error
that rounding may cause in the length of a step.
"""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats, Ints
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.simulation.time.step_lengths import merge_close_steps
from tlevy_dask.simulation.transitions import Transition
from tlevy_dask.stats.initial_value import DT_KEY, N_TIMES_KEY, STEP_RTOL
from tlevy_dask.stats.inputs import as_data_array
from tlevy_dask.stats.times import label_kind, time_gaps, time_text, times_at

EPSILON = float(np.finfo(float).eps)
# Each step length needs a marginal of its own, so at most this many lengths are used.
MAX_TESTED_LENGTHS = 16
# A mesh of more times than this is first checked for even steps, at `N_PROBED_TIMES` of its times,
# so that an even mesh need not be loaded.
MAX_LOADED_TIMES, N_PROBED_TIMES = 10**6, 4097
# Steps within this relative difference count as one length. It covers the rounding of differences
# of times on a mesh of 1e8 steps.
SAME_LENGTH_RTOL = 1e-7
# The difference of neighbouring values carries at most the rounding of the additions in one chunk
# of time, which are at most this many.
MAX_ADDITIONS = 2**23
INNOVATIONS = "innovations"


class MarginalDraws(NamedTuple):
    """Independent draws along ``path`` and ``time``, where each time has the law of some X_t.

    Attributes
    ----------
    name
        What the draws are, as the result of the test shows it.
    x
        The draws.
    lengths
        The distinct values of t that are used.
    length_index
        For each time, the position of its t in ``lengths``, or -1 if that t is not used. None if
        all times have the same t.
    rel_error, abs_error
        Rounding may have moved a draw by ``rel_error * abs(x) + abs_error``. None stands for 0.
    steps
        The t of every time, used or not. None if all times have the same t.
    """

    name: str
    x: xr.DataArray
    lengths: Floats
    length_index: Ints | None
    rel_error: float
    abs_error: xr.DataArray | None = None
    steps: Floats | None = None


def extract_draws(data: xr.Dataset | xr.DataArray, transition: Transition) -> list[MarginalDraws]:
    """Return the increments, and then the values at the last time, as far as ``data`` has them.

    If the increments of the ``transition`` depend on the values, as those of an Ornstein–Uhlenbeck
    process do, the innovations X(t + dt) - a X(t) take their place.
    """
    value, increment = _value_and_increment(data)
    if value is None and not transition.increments_are_noise:
        raise ValueError(
            "ds must hold value, since the increments of an Ornstein–Uhlenbeck process depend on "
            'it. From a fixed start, it is (start + ds.increment.cumsum("time")).rename("value").'
        )
    step_draws = last_values = None
    if increment is not None and transition.increments_are_noise:
        step_draws = _stored_increments(increment, data.attrs.get("dt"))
    if value is not None:
        if step_draws is None:
            step_draws = _differences_of_values(value, transition)
        last_values = _last_values(value)
    if step_draws is None and last_values is None:
        raise ValueError(
            "ds must hold draws over a known, positive length of time, but has only the time 0, "
            "or increments whose steps its times do not tell. Pass all the times, or include "
            'value. For one column x of increments, pass x.drop_vars("time").squeeze(), and the '
            'length of their step as t. If x holds values, pass x.rename("value").'
        )
    return [draws for draws in (step_draws, last_values) if draws is not None]


def warn_if_increments_by_name_only(x: object, stacklevel: int) -> None:
    """Warn if only its name says that ``x`` holds increments, since ``cumsum`` keeps the name.

    ``stacklevel`` is the one that the caller would give to `warnings.warn`.
    """
    if not (isinstance(x, xr.DataArray) and x.name == "increment" and "time" in x.dims):
        return
    if N_TIMES_KEY not in x.encoding and "dt" not in x.attrs:
        warnings.warn(
            "x is taken for increments by its name alone, which cumsum keeps too. If it holds "
            'values, pass x.rename("value"). If it holds increments, give their step with '
            "x.assign_attrs(dt=...).",
            UserWarning,
            stacklevel=stacklevel + 1,
        )


def project_draws(draws: MarginalDraws, u: Floats) -> MarginalDraws:
    """Return the inner products of draws in R^d with ``u``, and the bound on their error."""
    used = np.flatnonzero(u)
    weights = xr.DataArray(u[used], dims="component")
    x = draws.x.isel(component=used)
    abs_error = None if draws.abs_error is None else draws.abs_error.isel(component=used)
    if len(used) > 1:
        # Components may cancel, so their rounding errors are not small relative to their sum.
        x, component_error = _float64_with_error(x, draws.rel_error)
        abs_error = component_error if abs_error is None else abs_error + component_error
    if abs_error is not None:
        abs_error = (abs_error * abs(weights)).sum("component", skipna=False)
    return draws._replace(x=(x * weights).sum("component", skipna=False), abs_error=abs_error)


def float_info(dtype: np.dtype) -> np.finfo:
    """Return the limits of the float type that holds ``dtype``, which is float32 at the least."""
    return np.finfo(np.result_type(dtype, np.float32))


def _float64_with_error(x: xr.DataArray, rel_error: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return ``x`` in float64, and a bound on its absolute error that includes underflow.

    A value that overflowed becomes 0 with an infinite error, so that sums with it give no NaN.
    """
    tiny = float(float_info(x.dtype).tiny)
    x = x.astype(float)
    return x.where(~np.isinf(x), 0), rel_error * abs(x) + tiny


def _value_and_increment(
    data: xr.Dataset | xr.DataArray,
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Return the checked values and increments in ``data``, with None for any that is absent.

    A lone ``DataArray`` holds values unless it is named ``increment``. In the result of
    `decompose`, the values are the variable ``tempered``. Raise for the extremes ``high`` and
    ``low``, for a dataset with neither variable, and for data with no coordinate ``time``.
    """
    pair: tuple[xr.DataArray | None, xr.DataArray | None]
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
    value, increment = (None if x is None else _with_path_and_time(x) for x in pair)
    return value, increment


def _with_path_and_time(x: xr.DataArray) -> xr.DataArray:
    """Return ``x`` with the dimensions (path, time), and then component if it has one."""
    x = as_data_array(x.expand_dims([dim for dim in ("path", "time") if dim not in x.dims]))
    if extra := set(x.dims) - {"path", "time", "component"}:
        raise ValueError(f"ds must hold one process, but also varies along {extra}. Select one.")
    return x.transpose("path", "time", ...)


def _without_coords(x: xr.DataArray) -> xr.DataArray:
    """Drop all coordinates, so that arithmetic pairs entries by position and loads no labels."""
    return x.drop_vars(list(x.coords))


def _stored_rel_error(x: xr.DataArray) -> float:
    """Bound the relative error of a stored draw.

    The bound allows four roundings in the stored type, and `STEP_RTOL` for a drift that was
    multiplied by a rounded step length.
    """
    return 4 * float(float_info(x.dtype).eps) + STEP_RTOL


def _last_values(value: xr.DataArray) -> MarginalDraws | None:
    """Return the values at the last time, or None if that time is not positive.

    Each value is a sum over all steps, so its error bound grows with the number of steps.
    """
    t = float(times_at(value, -1))
    n_additions = max(value.sizes["time"], value.encoding.get(N_TIMES_KEY, 0))
    last = _without_coords(value).isel(time=[-1])
    rel_error = _stored_rel_error(value) + n_additions * EPSILON
    name = f"value at {time_text(value, -1)}"
    return (
        MarginalDraws(name, last, np.array([t]), length_index=None, rel_error=rel_error)
        if t > 0
        else None
    )


def _stored_increments(x: xr.DataArray, dt: float | None) -> MarginalDraws | None:
    """Pair the increments ``x`` with the lengths of their steps, or return None if none is known.

    The step of an even mesh comes from the encoding, or else from the attribute ``dt``. On any
    other mesh the steps are the gaps between the times. A column at time 0 is left out.
    """
    first_column = int(times_at(x, 0) == 0)
    increments = _without_coords(x).isel(time=slice(first_column, None))
    if not increments.size:
        return None
    rel_error = _stored_rel_error(x)
    if (dt := x.encoding.get(DT_KEY, dt)) is not None:
        return MarginalDraws(
            "increments", increments, np.array([dt], float), length_index=None, rel_error=rel_error
        )
    if N_TIMES_KEY not in x.encoding:
        # This may be a later part of the mesh, so the length of the first step is unknown.
        later = _without_coords(x).isel(time=slice(1, None))
        return _group_by_length(later, _step_lengths(x), rel_error) if later.size else None
    if x.encoding[N_TIMES_KEY] != x.sizes["time"]:
        # Some times were dropped, so the gaps between the others need not be the steps.
        return None
    steps = np.append(times_at(x, 0), time_gaps(x))[first_column:]
    return _group_by_length(increments, steps, rel_error)


def _differences_of_values(value: xr.DataArray, transition: Transition) -> MarginalDraws | None:
    """Return X(t + dt) - a X(t) for consecutive times, or None if there is one time.

    The ``transition`` gives the factor a. With a = 1 these are increments, and else innovations.
    Each value is rounded relative to its own size, which may be far larger than the difference. So
    the difference gets an absolute error bound, which is the sum of the bounds of the two values.
    """
    n = value.sizes["time"]
    if n < 2:
        return None
    n_additions = min(value.encoding.get(N_TIMES_KEY, n), MAX_ADDITIONS)
    # The allowance for a rounded step is relative to the difference and not to the values. So it is
    # taken out here, and given to `_group_by_length`.
    rel_error = _stored_rel_error(value) - STEP_RTOL + n_additions * EPSILON
    x, abs_error = _float64_with_error(_without_coords(value), rel_error)
    later, earlier = {"time": slice(1, None)}, {"time": slice(-1)}
    steps = _step_lengths(value)
    previous, previous_error = x[earlier], abs_error[earlier]
    draws = _group_by_length(x[later], steps, rel_error=STEP_RTOL)
    if not transition.increments_are_noise:
        decay_exponent = xr.DataArray(transition.decay_exponents(steps), dims="time").squeeze()
        with np.errstate(under="ignore"):
            previous = previous * np.exp(-decay_exponent)
        # A relative error r in a step changes the decay factor by the fraction -log(a) * r.
        previous_error = previous_error + abs(previous) * (decay_exponent * draws.rel_error)
    name = draws.name if transition.increments_are_noise else INNOVATIONS
    return draws._replace(
        name=name, x=draws.x - previous, abs_error=abs_error[later] + previous_error
    )


def _step_lengths(x: xr.DataArray) -> Floats:
    """Return the gaps between the times of ``x``, or a single gap if the mesh is long and even."""
    n = x.sizes["time"]
    if n > MAX_LOADED_TIMES and label_kind(x) == "f":  # numbers, and not dates or durations
        positions = np.linspace(0, n - 1, N_PROBED_TIMES).astype(np.int64)
        times = times_at(x, positions)
        step = (times[-1] - times[0]) / (n - 1)
        if np.allclose(times, times[0] + step * positions, rtol=8 * EPSILON, atol=0):
            return np.array([step])
    return time_gaps(x)


def _group_by_length(x: xr.DataArray, steps: Floats, rel_error: float) -> MarginalDraws:
    """Return the increments ``x``, grouped by the lengths ``steps`` of their columns.

    Lengths that differ only by rounding are replaced by the smallest of them, and ``rel_error``
    grows by the largest such change. If more than `MAX_TESTED_LENGTHS` lengths remain, some are
    picked, and the columns of the others are marked as unused. Raise unless all steps are positive.
    """
    if not (steps > 0).all():
        raise ValueError(f"The times of ds must increase, but one step is {steps.min():g}.")
    lengths, length_index = np.unique(
        merge_close_steps(steps, SAME_LENGTH_RTOL), return_inverse=True
    )
    rel_error += float(np.max(steps / lengths[length_index] - 1))
    steps = lengths[length_index]
    if len(lengths) == 1:
        return MarginalDraws("increments", x, lengths, length_index=None, rel_error=rel_error)
    if len(lengths) > MAX_TESTED_LENGTHS:
        # Pick evenly among the sorted steps, with repeats, so that a common length is always used.
        picks = np.linspace(0, len(steps) - 1, MAX_TESTED_LENGTHS).astype(int)
        used = np.unique(np.sort(length_index)[picks])
        lengths = lengths[used]
        length_index = np.where(np.isin(length_index, used), used.searchsorted(length_index), -1)
    return MarginalDraws("increments", x, lengths, length_index, rel_error, steps=steps)
