"""From whatever holds the data to a `Sample`, or to a message that says what is wrong with them."""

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
from tlevy_dask.fitting.cells import Cells
from tlevy_dask.fitting.sample import Sample, even_steps
from tlevy_dask.stats.initial_value import FIRST_TIME_KEY

FEW_STEPS = 32  # distinct steps, of which each can have a table of its own
FEWEST = 10  # data, for any family
KEPT = 50_000  # data that are kept as they are; more go into cells
_KEPT_WITH_MANY_STEPS = 200_000  # whose cells would be about as many
_BITS, _BITS_WITH_MANY_STEPS = 5, 4  # of the mantissa that a cell keeps
_MERGED = 16  # blocks whose cells one task merges
_PILOT = 20_000  # data that are looked at before the pass
_NEAR_ZERO = 1e-6  # sizes from 0 within which a mode is a pole at 0
_LIKE_LEVELS, _CHANCE = 0.7, 4.5  # a rank correlation of neighbours, and its standard errors


class Data(NamedTuple):
    """Increments, lazy or not, and steps that broadcast against them. Time is the last axis."""

    x: Any
    t: Any

    def head(self, count: int) -> "Data":
        """About ``count`` data from the first block, in memory and as rows in the order of time."""
        x, t = self
        sizes = [chunks[0] for chunks in x.chunks] if isinstance(x, da.Array) else x.shape
        sizes = x.shape if x.size <= count or not all(sizes) else sizes
        corner: list[slice] = []
        for size in reversed(sizes):
            corner.insert(0, slice(min(size, count)))
            count = max(count // size, 1)
        if t.ndim:
            t = np.broadcast_to(t, x.shape)[tuple(corner)]
        return Data(*dask.compute(x[tuple(corner)], t))


def data_of(data: Any, dt: Any) -> Data:
    """Check the types and the shapes, and read nothing but a vector of steps."""
    if isinstance(data, xr.DataArray):
        data, dt = _of_data_array(data, dt)
    x = _array("data", data)
    if x.size < FEWEST:
        raise ValueError(f"A fit needs at least {FEWEST} data, but there are only {x.size}.")
    t = _steps(dt, x.shape)
    if x.shape[-1] == 1:  # a column
        x, t = x.ravel(), (np.broadcast_to(t, x.shape).ravel() if t.ndim else t)
    return Data(x, t)


def sample_of(data: Data) -> Sample:
    """Read the data, in one pass and a look at its first block."""
    many = isinstance(data.t, da.Array) or np.unique(data.t).size > FEW_STEPS
    whole = data.x.size <= (_KEPT_WITH_MANY_STEPS if many else KEPT)
    head = data.head(data.x.size if whole else _PILOT)
    sample = Sample.of(*head)
    if not whole:
        sample = Sample.of(*_cells(data, centre_of(sample), bits_for(many)).points())
    _check(sample)
    _refuse_levels(head)
    return sample


def bits_for(many_steps: bool) -> int:
    """How fine the cells of values are. With many steps, each has a row of cells of its own."""
    return _BITS_WITH_MANY_STEPS if many_steps else _BITS


def centre_of(pilot: Sample) -> float:
    """The drift about which cells are finest: where a law of such data would be rough."""
    if not (np.isfinite(pilot.x).all() and (pilot.t > 0).all()) or pilot.x.size < FEWEST:
        return 0.0
    if pilot.count(pilot.on(pilot.tie)) > FEWEST:
        return pilot.tie
    from_zero = abs(pilot.x).min() < pilot.size and np.ptp(np.sign(pilot.x)) < 2
    return (
        0.0 if from_zero or abs(pilot.mode * pilot.step) < _NEAR_ZERO * pilot.size else pilot.mode
    )


def _cells(data: Data, centre: float, bits: int) -> Cells:
    x, t = data
    if not isinstance(x, da.Array):
        return Cells.of(x, t, centre, bits)
    blocks = x.to_delayed().ravel()
    steps: Any = [float(t)] * blocks.size if not t.ndim else _like(t, x).to_delayed().ravel()
    parts = [
        dask.delayed(Cells.of)(*pair, centre, bits) for pair in zip(blocks, steps, strict=True)
    ]
    while len(parts) > 1:
        groups = (parts[i : i + _MERGED] for i in range(0, len(parts), _MERGED))
        parts = [dask.delayed(Cells.merge)(*group) for group in groups]
    return parts[0].compute()


def _like(t: Any, x: da.Array) -> da.Array:
    t = da.asarray(t)[(None,) * (x.ndim - t.ndim)]
    t = t.rechunk([own if size > 1 else 1 for own, size in zip(x.chunks, t.shape, strict=True)])
    return da.broadcast_to(t, x.shape, chunks=x.chunks)


def _of_data_array(x: xr.DataArray, dt: Any) -> tuple[Any, Any]:
    if x.sizes.get("component", 1) > 1:
        raise ValueError(
            f"data must be of one process on the line, but has {x.sizes['component']} components. "
            "Select one, as in .isel(component=0)."
        )
    x = x.transpose(..., "time", missing_dims="ignore")
    if isinstance(dt, xr.DataArray):
        dt = dt.variable.set_dims(x.dims).data if dt.ndim else dt.data
    # A mesh that starts at time 0 has a first increment of 0, over no time.
    simulated = FIRST_TIME_KEY in x.encoding and x.name == "increment" and "time" in x.indexes
    if simulated and x.encoding[FIRST_TIME_KEY] == 0 == x["time"].values[0]:
        if np.shape(dt)[-1:] == (x.sizes["time"],):
            dt = (dt if hasattr(dt, "dtype") else np.asarray(dt))[..., 1:]
        x = x.isel(time=slice(1, None))
    return x.data, dt


def _array(name: str, given: Any) -> Any:
    """A NumPy or a Dask array of real numbers."""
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
        if array.dtype == object and array.ndim:  # None and pandas' NA become NaN
            array = np.where(pd.isna(array), np.nan, array)
            array = array if any(isinstance(v, str) for v in array.flat) else array.astype(float)
    if array.dtype.kind in "mM":
        raise TypeError(
            f"{name} must hold numbers, but its dtype is {array.dtype}. Divide durations by the "
            'unit of time, as in np.diff(dates) / np.timedelta64(365, "D").'
        )
    if array.dtype.kind not in "iuf":
        shown = f"its dtype is {array.dtype}" if array.ndim else f"{name}={given!r}"
        raise TypeError(f"{name} must be an array of real numbers, but {shown}.")
    return array


def _steps(dt: Any, shape: tuple[int, ...]) -> Any:
    if np.ndim(dt) == 0 and not isinstance(dt, pd.Timedelta | np.timedelta64):
        return np.array(_checks.magnitude("dt", dt))
    t = _array("dt", dt.to_numpy() if isinstance(dt, pd.Timedelta) else dt)
    t = t[:, None] if shape == (*t.shape, 1) and t.ndim == 1 else t
    pairs = zip(t.shape[::-1], shape[::-1], strict=False)
    if t.ndim > len(shape) or any(own not in (1, size) for own, size in pairs):
        raise ValueError(
            f"dt must be one number or one for each datum, but has shape {t.shape} and data has "
            f"shape {shape}."
        )
    if isinstance(t, da.Array) and t.size > _KEPT_WITH_MANY_STEPS:
        return t
    t = np.asarray(t, float)
    _check_steps(t)
    t = even_steps(t)
    return t if np.ptp(t) else np.array(t.flat[0])


def _check_steps(t: Any) -> None:
    if (wrong := t[~((t > 0) & np.isfinite(t))]).size:
        raise ValueError(
            f"Each step in dt must be positive and finite, but one is {wrong[0]:g}. Put the data "
            "in the order of time, and leave out repeated times."
        )


def _check(sample: Sample) -> None:
    _check_steps(sample.t)
    if lost := sample.count(~np.isfinite(sample.x)):
        raise ValueError(
            f"data must be finite, but {lost:,} of {sample.n:,} are NaN or infinite. Leave them "
            "out, as dropna() does; the difference of a series begins with a NaN. If this is an "
            "unfinished run, finish it with tl.resume."
        )
    for values in (sample.x, sample.drifts[0]):
        if np.ptp(values) <= 1e-12 * abs(values).max():
            raise ValueError(
                f"The data are constant, at {sample.x[0]:g} a step, so there is no law to fit. "
                "Check that this is the right column."
            )


def _refuse_levels(head: Data) -> None:
    """Independent increments do not follow their neighbours, as prices and paths do."""
    x = head.x / head.t
    if x.shape[-1] < FEWEST:
        return
    ranks = stats.rankdata(x, axis=-1) - (x.shape[-1] + 1) / 2
    later, earlier = ranks[..., 1:], ranks[..., :-1]
    spread = float(np.square(later).sum() + np.square(earlier).sum()) / 2
    correlation = float((later * earlier).sum()) / spread if spread else 0.0
    if correlation < min(max(_LIKE_LEVELS, _CHANCE / math.sqrt(x.size)), 0.9):
        return
    advice = (
        "Pass increments: np.diff(np.log(prices)) of prices, or ds.increment of paths. On the "
        "command line, give --prices."
    )
    rises = np.diff(head.x)
    if not ((rises >= 0).all() or (rises <= 0).all()):
        raise ValueError(
            "The data look like price levels, and not like independent increments: each follows "
            f"the last, with a rank correlation of {correlation:.2f}. {advice}"
        )
    if (head.x >= 0).all():  # sorted claims, or their running total
        message = f"The data are in order of size. If they are levels, the fit is wrong. {advice}"
        warnings.warn(message, UserWarning, stacklevel=4)
