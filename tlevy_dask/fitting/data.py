"""From the arguments ``data`` and ``dt`` of `fit` to a `WeightedSample`, or to a clear error.

`check_increments` accepts lists and NumPy, pandas, xarray and Dask arrays, and checks their types
and shapes. `read_sample` then reads the values, bins them if they are many, and refuses those that
cannot be independent increments.

A `WeightedSample` holds distinct pairs of an increment x and its step t, with the number of data at
each. The *drift* of a datum is x / t, and the sample's ``scale`` is a robust standard deviation
over its median step.
"""

import math
import warnings
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.fitting.binning import BinnedIncrements
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.simulation.time.step_lengths import merge_close_steps
from tlevy_dask.stats.initial_value import FIRST_TIME_KEY, STEP_RTOL

# Up to this many distinct steps, each can afford a table or a sampler of its own.
MAX_DISTINCT_STEPS = 32
# No family is fitted to fewer data.
MIN_DATA = 10
# More data than this are binned. With more than `MAX_DISTINCT_STEPS` steps the limit is higher,
# since each bin of steps has its own bins of values, and binning fewer data would save nothing.
MAX_UNBINNED, _MAX_UNBINNED_WITH_MANY_STEPS = 50_000, 200_000
# The mantissa bits that name a bin, which give 32 bins for each doubling, or 16 with many steps.
BIN_BITS, _BIN_BITS_WITH_MANY_STEPS = 5, 4
# One task merges the bins of this many blocks.
_SPLIT_EVERY = 16
# This many data are read first, to centre the bins and to check for price levels.
_PILOT_SIZE = 20_000
# A mode within this fraction of the sample's scale from 0 is taken for a pole at exactly 0.
_MODE_AT_ZERO = 1e-6
# Data whose range is below this fraction of their size differ only by rounding.
_CONSTANT_RTOL = 1e-12
# Data look like levels if the rank correlation of neighbours reaches 0.7, and also 4.5 standard
# errors, so that chance is ruled out in a small sample. A correlation of 0.9 is always enough.
_LEVELS_CORRELATION, _LEVELS_STDERRS, _SURE_CORRELATION = 0.7, 4.5, 0.9


class IncrementArrays(NamedTuple):
    """Increments ``x`` and steps ``t`` that broadcast against them, as NumPy or Dask arrays.

    Time is the last axis. If all the steps are equal, ``t`` has no dimensions.
    """

    x: Any
    t: Any

    def head(self, count: int) -> "IncrementArrays":
        """Load all the data if there are at most ``count``, or else part of the first chunk.

        The part is filled along the last axis first, so that it keeps runs of consecutive times.
        """
        x, t = self
        sizes = [chunks[0] for chunks in x.chunks] if isinstance(x, da.Array) else x.shape
        if x.size <= count or not all(sizes):  # the first chunk may be empty
            sizes = x.shape
        corner: list[slice] = []
        for size in reversed(sizes):
            corner.insert(0, slice(min(size, count)))
            count = max(count // size, 1)
        if t.ndim:
            t = np.broadcast_to(t, x.shape)[tuple(corner)]
        return IncrementArrays(*dask.compute(x[tuple(corner)], t))


def check_increments(data: Any, dt: Any) -> IncrementArrays:
    """Check the types and the shapes of ``data`` and ``dt``. Lazy increments are not loaded."""
    if isinstance(data, xr.DataArray):
        data, dt = _unwrap_data_array(data, dt)
    x = _as_real_array("data", data)
    if x.size < MIN_DATA:
        raise ValueError(f"A fit needs at least {MIN_DATA} data, but there are only {x.size}.")
    t = _as_steps(dt, x.shape)
    if x.shape[-1] == 1:  # a single column runs along time
        t = np.broadcast_to(t, x.shape).ravel() if t.ndim else t
        x = x.ravel()
    return IncrementArrays(x, t)


def read_sample(data: IncrementArrays) -> WeightedSample:
    """Read and check the data. Large data are binned in one pass, after a pilot sample."""
    many_steps = isinstance(data.t, da.Array) or np.unique(data.t).size > MAX_DISTINCT_STEPS
    unbinned = data.x.size <= (_MAX_UNBINNED_WITH_MANY_STEPS if many_steps else MAX_UNBINNED)
    head = data.head(data.x.size if unbinned else _PILOT_SIZE)
    sample = WeightedSample.from_arrays(*head)
    if not unbinned:
        bits = _BIN_BITS_WITH_MANY_STEPS if many_steps else BIN_BITS
        bins = _bin_all(data, binning_centre(sample), bits)
        sample = WeightedSample.from_arrays(*bins.to_points())
    _check_values(sample)
    _check_not_levels(head)
    return sample


def binning_centre(pilot: WeightedSample) -> float:
    """Return the drift around which bins should be finest: where the density may be singular.

    That is the commonest drift, if more than `MIN_DATA` data share it. Otherwise it is 0 if no two
    data have opposite signs and some lie within one scale of 0, or if their mode is practically 0.
    Failing that, it is the mode. An invalid or very small ``pilot`` gives 0.
    """
    is_valid = np.isfinite(pilot.x).all() and (pilot.t > 0).all()
    if not is_valid or pilot.x.size < MIN_DATA:  # invalid data are refused after the pass
        return 0.0
    if pilot.count(pilot.has_drift(pilot.commonest_drift)) > MIN_DATA:
        return pilot.commonest_drift
    support_ends_at_zero = abs(pilot.x).min() < pilot.scale and np.ptp(np.sign(pilot.x)) < 2
    mode_is_zero = abs(pilot.modal_drift * pilot.median_step) < _MODE_AT_ZERO * pilot.scale
    return 0.0 if support_ends_at_zero or mode_is_zero else pilot.modal_drift


def _bin_all(data: IncrementArrays, centre: float, bits: int) -> BinnedIncrements:
    """Bin all the data. The blocks of a Dask array are binned apart, and merged in a tree."""
    x, t = data
    if not isinstance(x, da.Array):
        return BinnedIncrements.from_block(x, t, centre, bits)
    x_blocks = x.to_delayed().ravel()
    if t.ndim:
        t_blocks = list(_broadcast_with_chunks(t, x).to_delayed().ravel())
    else:
        t_blocks = [float(t)] * x_blocks.size
    parts = [
        dask.delayed(BinnedIncrements.from_block)(x_block, t_block, centre, bits)
        for x_block, t_block in zip(x_blocks, t_blocks, strict=True)
    ]
    while len(parts) > 1:
        groups = (parts[i : i + _SPLIT_EVERY] for i in range(0, len(parts), _SPLIT_EVERY))
        parts = [dask.delayed(BinnedIncrements.merge)(*group) for group in groups]
    return parts[0].compute()


def _broadcast_with_chunks(t: Any, x: da.Array) -> da.Array:
    """Broadcast the steps ``t`` lazily to the shape and the chunks of ``x``."""
    t = da.asarray(t)[(None,) * (x.ndim - t.ndim)]
    chunks = [sizes if length > 1 else 1 for sizes, length in zip(x.chunks, t.shape, strict=True)]
    return da.broadcast_to(t.rechunk(chunks), x.shape, chunks=x.chunks)


def _unwrap_data_array(x: xr.DataArray, dt: Any) -> tuple[Any, Any]:
    """Return the plain arrays of ``x`` and ``dt``, aligned by dimension and with time last.

    A simulated mesh that starts at time 0 has a first increment of 0 over no time, which is
    dropped, together with its entry in ``dt``.
    """
    if x.sizes.get("component", 1) > 1:
        raise ValueError(
            f"data must be of one process on the line, but has {x.sizes['component']} components. "
            "Select one, as in .isel(component=0)."
        )
    x = x.transpose(..., "time", missing_dims="ignore")
    if isinstance(dt, xr.DataArray):
        dt = dt.variable.set_dims(x.dims).data if dt.ndim else dt.data
    # Simulated variables keep the first time of their mesh in the encoding, under this key.
    simulated = FIRST_TIME_KEY in x.encoding and x.name == "increment" and "time" in x.indexes
    if simulated and x.encoding[FIRST_TIME_KEY] == 0 == x["time"].values[0]:
        if np.shape(dt)[-1:] == (x.sizes["time"],):
            dt = (dt if hasattr(dt, "dtype") else np.asarray(dt))[..., 1:]
        x = x.isel(time=slice(1, None))
    return x.data, dt


def _as_real_array(name: str, given: Any) -> Any:
    """Return the argument ``name`` as a NumPy or Dask array of real numbers, or raise.

    Masked entries, None and pandas' NA become NaN, which is counted and refused later.
    """
    if isinstance(given, xr.Dataset):
        names = ", ".join(map(str, given.data_vars))
        raise TypeError(
            f"{name} must be one variable, such as ds.increment, but is a Dataset of {names}."
        )
    if len(columns := getattr(given, "columns", ())) > 1:
        raise ValueError(f"{name} must be one column, but has {list(columns)}. Select one.")
    if hasattr(given, "to_dask_array"):
        given = given.to_dask_array(lengths=True)
    if isinstance(given, da.Array):
        array = given.copy().compute_chunk_sizes() if math.isnan(given.size) else given
    elif isinstance(given, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    else:
        array = np.asarray(given)
        if array.dtype == object and array.ndim:
            array = np.where(pd.isna(array), np.nan, array)
            if not any(isinstance(entry, str) for entry in array.flat):
                array = array.astype(float)
    if array.dtype.kind in "mM":
        raise TypeError(
            f"{name} must hold numbers, but its dtype is {array.dtype}. Divide durations by the "
            'unit of time, as in np.diff(dates) / np.timedelta64(365, "D").'
        )
    if array.dtype.kind not in "iuf":
        problem = f"its dtype is {array.dtype}" if array.ndim else f"{name}={given!r}"
        raise TypeError(f"{name} must be an array of real numbers, but {problem}.")
    return array


def _as_steps(dt: Any, shape: tuple[int, ...]) -> Any:
    """Return ``dt`` as an array that broadcasts to data of the given ``shape``, or raise.

    Steps that differ only by rounding are made equal, and if all are equal the result has no
    dimensions. A large Dask array stays lazy, and its values are checked after binning.
    """
    if np.ndim(dt) == 0 and not isinstance(dt, pd.Timedelta | np.timedelta64):
        return np.array(_checks.magnitude("dt", dt))
    t = _as_real_array("dt", dt.to_numpy() if isinstance(dt, pd.Timedelta) else dt)
    if t.ndim == 1 and shape == (*t.shape, 1):  # a vector of steps for one column of data
        t = t[:, None]
    lengths = zip(t.shape[::-1], shape[::-1], strict=False)
    if t.ndim > len(shape) or any(of_t not in (1, of_data) for of_t, of_data in lengths):
        raise ValueError(
            f"dt must be one number or one for each datum, but has shape {t.shape} and data has "
            f"shape {shape}."
        )
    if isinstance(t, da.Array) and t.size > _MAX_UNBINNED_WITH_MANY_STEPS:
        return t
    t = np.asarray(t, float)
    _check_steps(t)
    t = merge_close_steps(t, STEP_RTOL)
    return t if np.ptp(t) else np.array(t.flat[0])


def _check_steps(t: Floats) -> None:
    """Raise unless every step is positive and finite."""
    invalid = t[~((t > 0) & np.isfinite(t))]
    if invalid.size:
        raise ValueError(
            f"Each step in dt must be positive and finite, but one is {invalid[0]:g}. Put the data "
            "in the order of time, and leave out repeated times."
        )


def _check_values(sample: WeightedSample) -> None:
    """Raise if a step is invalid, an increment is not finite, or x or x / t is constant."""
    _check_steps(sample.t)
    if n_bad := sample.count(~np.isfinite(sample.x)):
        raise ValueError(
            f"data must be finite, but {n_bad:,} of {sample.n:,} are NaN or infinite. Leave them "
            "out, as dropna() does; the difference of a series begins with a NaN. If this is an "
            "unfinished run, finish it with tl.resume."
        )
    for values in (sample.x, sample.drift_counts[0]):
        if np.ptp(values) <= _CONSTANT_RTOL * abs(values).max():
            raise ValueError(
                f"The data are constant, at {sample.x[0]:g} a step, so there is no law to fit. "
                "Check that this is the right column."
            )


def _check_not_levels(head: IncrementArrays) -> None:
    """Raise if the data look like prices or paths, which a user may pass in place of increments.

    Levels have a high rank correlation between neighbours in time. So have increments that were
    sorted, which are valid data. Monotone data are therefore accepted, with a warning if they are
    nonnegative, since they could then be a running total. Series shorter than `MIN_DATA` pass.
    """
    x = head.x / head.t
    if x.shape[-1] < MIN_DATA:
        return
    correlation = _lag_one_rank_correlation(x)
    beyond_chance = max(_LEVELS_CORRELATION, _LEVELS_STDERRS / math.sqrt(x.size))
    if correlation < min(beyond_chance, _SURE_CORRELATION):
        return
    advice = (
        "Pass increments: np.diff(np.log(prices)) of prices, or ds.increment of paths. On the "
        "command line, give --prices, or --differences for levels that may be 0 or below."
    )
    changes = np.diff(head.x)
    if not ((changes >= 0).all() or (changes <= 0).all()):
        raise ValueError(
            "The data look like price levels, and not like independent increments: each follows "
            f"the last, with a rank correlation of {correlation:.2f}. {advice}"
        )
    if (head.x >= 0).all():
        message = f"The data are in order of size. If they are levels, the fit is wrong. {advice}"
        warnings.warn(message, UserWarning, stacklevel=4)


def _lag_one_rank_correlation(x: Floats) -> float:
    """Return the correlation of the ranks of neighbours along the last axis, pooled over rows."""
    centred_ranks = stats.rankdata(x, axis=-1) - (x.shape[-1] + 1) / 2
    later, earlier = centred_ranks[..., 1:], centred_ranks[..., :-1]
    sum_of_squares = float(np.square(later).sum() + np.square(earlier).sum()) / 2
    return float((later * earlier).sum()) / sum_of_squares if sum_of_squares else 0.0
