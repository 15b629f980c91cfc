"""Warnings for pathwise statistics that are given the wrong one of ``high`` and ``low``.

The variable ``high`` holds the supremum of each step, and ``low`` the infimum. A running maximum
or an upward passage needs suprema, a downward passage needs infima, and a drawdown needs both.
The functions of `drawdown` and `passage` call these checks.

An array counts as extremes if it has one of the two names. If it comes straight from a dataset, the
name also gives the side. Arithmetic keeps the name even where it swaps the sides: ``-ds.low`` holds
the suprema of -X. The side of a derived array is therefore read from its first step, whose
supremum cannot be below the start, and whose infimum cannot be above the start.

An array straight from a dataset has the first time of the mesh in its ``encoding``
(`FIRST_TIME_KEY`), and for an even mesh also the step (`DT_KEY`). Arithmetic drops the encoding.
``initial.value`` is the start of the paths: their value at time 0 if ``initial.at_time_zero``, and
otherwise their first stored value.
"""

import functools
import sys
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.stats.initial_value import DT_KEY, FIRST_TIME_KEY, STEP_RTOL, InitialValue
from tlevy_dask.stats.times import has_process_times, times_at

SUPREMA, INFIMA, UNKNOWN = 1, -1, 0
# A first step within this many rounding errors of the start says nothing about the side.
_START_ROUNDINGS = 16


def warn_if_drawdown_of_extremes(x: xr.DataArray) -> None:
    """Warn if ``x`` holds extremes, since neither side gives a drawdown."""
    if x.name in EXTREMES:
        warnings.warn(
            f"x is named {x.name!r}, so it holds one extreme of each step. A drawdown needs both "
            "the peaks and the troughs, so the result is too small. Pass value, on a fine mesh. "
            'If x does not hold extremes, pass x.rename("value").',
            UserWarning,
            stacklevel=3,
        )


def warn_if_steps_are_skipped(x: xr.DataArray) -> None:
    """Warn if ``x`` holds the extremes of only some steps between its first and last time.

    This can be known only for an even mesh, and for an array straight from a dataset.
    """
    if x.name not in EXTREMES or DT_KEY not in x.encoding or not _has_times(x):
        return
    first, last = times_at(x, [0, -1])
    steps_spanned = round((last - first) / x.encoding[DT_KEY]) + 1
    if steps_spanned > x.sizes["time"]:
        warnings.warn(
            f"x holds the {x.name} of only {x.sizes['time']:,} of the {steps_spanned:,} steps that "
            "it spans, so the extremes of the others go unseen. Pass all the times, and select "
            "from the result.",
            UserWarning,
            stacklevel=3,
        )


def checked_for_side(
    result: xr.Variable, x: xr.DataArray, initial: InitialValue, needed: xr.Variable, statistic: str
) -> xr.Variable:
    """Return ``result``, and warn if ``x`` holds the extremes opposite to those ``needed``.

    ``needed`` is `SUPREMA`, `INFIMA`, or `UNKNOWN` where either will do. ``statistic`` names the
    caller's result in the warning. If the check has to read lazy data, it becomes part of the graph
    of ``result``, and warns when that is computed.
    """
    if x.name not in EXTREMES:
        return result
    side = _detect_side(x, initial)
    if side.chunks is None and needed.chunks is None:
        if message := _wrong_side_message(statistic, side.values, (side * needed).values):
            warnings.warn(message, UserWarning, stacklevel=3)
        return result
    check = functools.partial(_warn_if_opposite, statistic)
    return xr.apply_ufunc(
        check, result, side, needed, dask="parallelized", output_dtypes=[result.dtype]
    )


def _has_times(x: xr.DataArray) -> bool:
    """Tell whether ``x`` has a coordinate ``time`` that gives times of the process."""
    return "time" in x.coords and has_process_times(x)


def _detect_side(x: xr.DataArray, initial: InitialValue) -> xr.Variable:
    """Return `SUPREMA`, `INFIMA` or `UNKNOWN`, for the whole of ``x`` or for each path.

    An array with the simulation's encoding is unchanged, so its name gives the side. Any other
    holds suprema if its first step lies above the initial value, and infima if below.
    """
    if FIRST_TIME_KEY in x.encoding:
        return xr.Variable((), SUPREMA if x.name == "high" else INFIMA)
    column = _column_of_first_step(x, initial)
    if column is None:
        return xr.Variable((), UNKNOWN)
    rise = x.variable.isel(time=column) - initial.value
    tolerance = _START_ROUNDINGS * np.finfo(x.dtype).eps * abs(initial.value)
    return (rise > tolerance) * SUPREMA + (rise < -tolerance) * INFIMA


def _column_of_first_step(x: xr.DataArray, initial: InitialValue) -> int | None:
    """Return the column whose step begins at ``initial``, or None if no column is known to."""
    if not _has_times(x):
        return None
    first, *later = times_at(x, slice(2))
    if first == 0:  # a column at time 0 covers no step, so the first step is the next column
        return 1 if later else None
    # A first time that is further from 0 than from the second may open a later part of the mesh.
    begins_at_zero = not later or first <= (later[0] - first) * (1 + STEP_RTOL)
    return 0 if initial.at_time_zero and begins_at_zero else None


def _wrong_side_message(statistic: str, side: NDArray[Any], agreement: NDArray[Any]) -> str | None:
    """Return the warning, if ``agreement``, which is the side times the side needed, is negative.

    One such path is enough. But if some paths begin above the start and others below, ``x`` does
    not hold the extremes of a first step, and the result is None.
    """
    has_suprema, has_infima = np.any(side == SUPREMA), np.any(side == INFIMA)
    if has_suprema == has_infima or not np.any(agreement < 0):
        return None
    held, missed, wanted = (
        ("supremum", "falls", "infima") if has_suprema else ("infimum", "rises", "suprema")
    )
    return (
        f"x holds the {held} of each step, which does not show how far the path {missed}, so "
        f"{statistic} is wrong. Pass the {wanted}, from a run with the other extreme, or pass "
        'value to see the path on the mesh. If x does not hold extremes, pass x.rename("value").'
    )


def _warn_if_opposite(
    statistic: str, result: NDArray[Any], side: NDArray[Any], needed: NDArray[Any]
) -> NDArray[Any]:
    """Check one block inside a Dask task, and pass ``result`` on, broadcast against the others."""
    if message := _wrong_side_message(statistic, side, side * needed):
        # On a worker, `distributed.warn` also sends the warning to the client.
        sys.modules.get("distributed", warnings).warn(message, UserWarning)
    return np.broadcast_arrays(result, side, needed)[0]
