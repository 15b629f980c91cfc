"""`simulate`, and the labelling of lazy arrays of paths as an xarray dataset.

`decompose` and `open_run` label their arrays here too, so all three give datasets of one form.
"""

import math
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike
from xarray.indexes import PandasIndex

from tlevy_dask.processes import Process
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.plan import make_plan
from tlevy_dask.simulation.sampling import sample
from tlevy_dask.simulation.scheduling.graph import lazy_paths
from tlevy_dask.simulation.scheduling.to_numpy import with_direct_conversion
from tlevy_dask.simulation.time.index import time_index
from tlevy_dask.simulation.transitions import Transition

__all__ = ["as_dataset", "component_labels", "sample", "simulate"]


def simulate(
    process: Process,
    *,
    n_paths: int,
    n_steps: int | None = None,
    dt: float | None = None,
    times: ArrayLike | None = None,
    time_unit: Any = None,
    seed: Any = None,
    method: str = "auto",
    chunks: str | Mapping[str, Any] = "auto",
    dtype: DTypeLike = "float64",
    tol: float | None = None,
    components: Any = None,
    extreme: str | None = None,
) -> xr.Dataset:
    """Paths of a process, as a lazy dataset.

    Grids are built and checked at once. Nothing is drawn until it is computed, on whichever Dask
    scheduler is current, and then only the chunks and variables that are asked for.

    Parameters
    ----------
    process : Process
        The law.
    n_paths : int
        The number of independent paths.
    n_steps, dt : int and float
        The mesh dt, 2 dt, ..., n_steps dt. X_0 = 0 is left out.
    times : array_like
        Increasing times, in place of ``n_steps`` and ``dt``. If the first is 0, so is the first
        column. They may be dates, of which the first is time 0, or durations since time 0. These
        then label the coordinate ``time``.
    time_unit : str or timedelta
        With dates or durations, the length of one unit of the process's time, such as ``"365D"``.
    seed : int, str of digits, SeedSequence, Generator or None
        The increments depend on it, and never on the chunks or the scheduler. None draws entropy,
        which the attribute ``seed`` records.
    method : {"auto", "rejection", "inversion"}
        "auto" takes a direct sampler if the law has one, else rejection while eta dt <= 2, and
        else inversion.
    chunks : "auto" or mapping
        Such as ``{"path": 1000, "time": 500}``; -1 stands for the whole dimension.
    dtype : {"float64", "float32"}
        Of the results. Draws and sums are always made in float64.
    tol : float, optional
        The total-variation error allowed to one increment: by default 1e-9, or 1e-6 for a law made
        from your own function. It also bounds the bias of an extreme, over the scale of its step,
        which is 1e-6 by default.
    components : sequence, optional
        In R^d, a label for each component.
    extreme : {"high", "low"}, optional
        On the line, add this variable: the supremum or the infimum of the continuous path over the
        step that ends at each time, both ends included. Its law is joint with ``value``. Unless
        the path is monotone or Brownian, a seed then gives other paths than without it.

    Returns
    -------
    xarray.Dataset
        ``increment`` and ``value`` over path, time and, in R^d, component. Under rejection also
        ``proposals``, the draws from the original law that each path took.

    See Also
    --------
    run : The same paths, written to a Zarr store.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> ds = tl.simulate(process, n_paths=1000, n_steps=100, dt=0.01, seed=42)
    >>> ds.value.sel(time=slice(0.07, 0.1)).compute().shape
    (1000, 4)
    """
    arguments = check_arguments(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        seed=seed,
        method=method,
        chunks=chunks,
        dtype=dtype,
        tol=tol,
        components=components,
        extreme=extreme,
    )
    plan = make_plan(arguments)
    arrays = lazy_paths(plan, plan.token)
    if not plan.uses_rejection:
        del arrays["proposals"]
    return as_dataset(arrays, plan.layout, plan.transition, plan.attrs)


def as_dataset(
    arrays: Mapping[str, da.Array], layout: Layout, transition: Transition, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label arrays that are over all the dimensions of the layout, or over its paths alone."""
    encoding = _encoding(layout, transition)
    variables = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            variables[name] = xr.Variable("path", array)
        else:
            data = with_direct_conversion(array)
            variables[name] = xr.Variable(layout.dims, data, encoding=encoding)
    return xr.Dataset(variables, _coordinates(layout), dict(attrs))


def _encoding(layout: Layout, transition: Transition) -> dict[str, float]:
    """Describe the whole mesh and the start of the paths, for `tlevy_dask.stats`.

    A variable's encoding, unlike its name and attributes, survives selection but not arithmetic. So
    these entries also tell that an array still holds the paths as they were drawn.

    ``transition.start`` is the value at time 0. It is left out if it is 0, and is recorded as NaN
    if it is random (None). ``mesh.dt`` is None, and left out, unless all steps have one length.
    """
    mesh = layout.mesh
    encoding = {"tlevy_first_time": float(mesh.elapsed(0)), "tlevy_n_times": mesh.size}
    if mesh.dt is not None:
        encoding["tlevy_dt"] = mesh.dt
    if transition.start != 0:
        encoding["tlevy_start"] = math.nan if transition.start is None else transition.start
    return encoding


def _coordinates(layout: Layout) -> xr.Coordinates:
    """Return the coordinates ``path`` and ``time``, and in R^d also ``component``.

    The paths are a range, which takes no memory. Nor does a very long mesh of evenly spaced times,
    whose index computes each time on demand.
    """
    indexes = {
        "path": PandasIndex(pd.RangeIndex(layout.n_paths), "path"),
        "time": time_index(layout.mesh, range(layout.mesh.size), name="time", dim="time"),
    }
    if layout.shape:
        labels = component_labels(layout)
        indexes["component"] = PandasIndex(labels, "component", labels.dtype)
    variables = {name: index.create_variables()[name] for name, index in indexes.items()}
    # For dates or durations, these attributes say how a label converts to a time. On the coordinate
    # they survive arithmetic, and plain xarray reads them from a store.
    variables["time"].attrs = layout.mesh.attrs
    return xr.Coordinates(variables, indexes)


def component_labels(layout: Layout) -> np.ndarray:
    """Return the user's labels of the components, or else 0, 1, ..."""
    return np.array(range(layout.shape[0]) if layout.components is None else layout.components)
